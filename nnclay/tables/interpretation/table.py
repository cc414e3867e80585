"""A table as read: each column's cells as they came, and its values in our units."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.decisions import GIVEN, Decision, as_typed
from nnclay.errors import InputError, listing, suggestion
from nnclay.soil.checks import Anomaly
from nnclay.soil.derive import obtainable, sources_of
from nnclay.soil.evidence import if_not_soil
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import (
    ALL_QUANTITIES,
    BOUNDED,
    INTRINSIC,
    LOWER_BOUND,
    MINERAL,
    QUANTITIES,
    labelled,
    mineral_name,
)
from nnclay.tables.interpretation.meaning import Meaning, find_header
from nnclay.tables.joined_cells import cells_at
from nnclay.tables.numbers import (
    UNPROVEN_POINT,
    AmbiguousNumberError,
    is_gap,
    plain_floats,
    plain_number,
    tidy,
)

if TYPE_CHECKING:
    import pandas as pd

    from nnclay.oedometer.curve import Interpretation

_TWO_WAYS = "which may have a decimal or a thousands mark. Give --decimal . or --decimal ,"
_LABEL_GAPS = ("", "-", "–", "n/a", "#n/a", "nan")  # "None" and "NP" can be categories


@dataclass
class Column:
    meaning: Meaning
    cells: Sequence[str]  # numbers are respelled with a decimal point, in the file's unit
    values: Array  # floats with NaN for a gap, or text with "" for a gap
    fault: str = ""  # describes the first cell that should be a number and is not
    in_file: bool = True  # False for a constant that was added, as by --set
    needs_decimal: bool = False  # the fault is a number such as 1,234, which --decimal would settle

    @property
    def gaps(self) -> Array:
        return np.isnan(self.values) if self.meaning.numeric else self.values == ""

    @property
    def as_read(self) -> Array:
        """The values, or the cells if some are numbers and some are not, as dates may be."""
        return np.array(self.cells, dtype=object) if self.fault else self.values


def computed_column(name: str, values: Array) -> Column:
    """Make a column of values that a reader has worked out. Numbers must be in our unit."""
    if values.dtype == object:
        return Column(Meaning(name, name, False), values.tolist(), values)
    quantity = name if name in ALL_QUANTITIES else None
    cells = ["" if np.isnan(value) else f"{value:.6g}" for value in values.tolist()]
    return Column(Meaning(name, name, True, quantity), cells, values)


def _number(cell: str, meaning: Meaning) -> tuple[str, float, str]:
    """Parse one cell into its new spelling, its value in our unit, and a text that says what is wrong."""
    if is_gap(cell):
        return tidy(cell), np.nan, ""
    try:
        number = plain_number(cell, meaning.decimal)
    except AmbiguousNumberError:
        return cell, np.nan, _TWO_WAYS
    if number is None:
        return cell, np.nan, "which is not a number. Correct it, or leave the cell empty."
    text, has_percent = number
    if has_percent and meaning.quantity and ALL_QUANTITIES[meaning.quantity].unit != "%":
        return cell, np.nan, f"but {meaning.quantity} is not a percentage. Remove the percent sign or format."
    if has_percent and meaning.factor != 1:
        return text + "%", float(text), ""
    return text, float(text) * meaning.factor, ""


def _text_column(meaning: Meaning, cells: Sequence[str]) -> Column:
    """Parse a column of text. Gaps become empty, and minerals get our names."""
    labels = {}
    for cell in set(cells):
        label = "" if tidy(cell).lower() in _LABEL_GAPS else tidy(cell)
        if meaning.quantity == MINERAL:
            label = mineral_name("" if is_gap(cell) else label)
        labels[cell] = label
    return Column(meaning, cells, np.array([labels[cell] for cell in cells], dtype=object))


def parse_column(meaning: Meaning, cells: Sequence[str], rows: Sequence[int]) -> Column:
    """Parse a column's cells into values in our unit. `rows` holds their row numbers, for messages.

    A cell that should be a number and is not becomes NaN, and the first such cell is the column's `fault`.
    """
    if not meaning.numeric:
        return _text_column(meaning, cells)
    values = plain_floats(cells) if meaning.decimal in (".", UNPROVEN_POINT) else None
    if values is not None:
        return Column(meaning, cells, values * meaning.factor)
    # A cell that is stored as a number and one that is text may look alike, and yet be read differently.
    distinct = {(cell, type(cell)) for cell in cells}
    parsed = {(cell, kind): _number(cell, meaning) for cell, kind in distinct}
    results = [parsed[cell, type(cell)] for cell in cells]
    spellings = [spelling for spelling, _, _ in results]
    column = Column(meaning, spellings, np.array([value for _, value, _ in results], dtype=float))
    for row, (cell, _, problem) in zip(rows, results, strict=True):
        if problem:
            column.fault = f"row {row}: column '{meaning.header}' holds {cell[:40]!r}, {problem}"
            column.needs_decimal = problem is _TWO_WAYS
            break
    return column


def empty_nonplastic_zeros(columns: dict[str, Column]) -> Array | None:
    """Replace Atterberg limits of 0 by gaps, in place, since 0 is written for a soil that is not plastic.

    Returns a mask of the rows that changed, or None if none did.
    """
    limits = {
        name: columns[name].values
        for name in ("wL", "wP", "Ip")
        if name in columns and columns[name].meaning.quantity
    }
    zeros = {name: limits[name] == 0 for name in ("wL", "wP") if name in limits}
    rows = np.logical_or.reduce(list(zeros.values()))
    if not rows.any():
        return None
    Ip = limits.get("Ip")
    if Ip is not None:  # a spreadsheet has subtracted those zeros
        Ip[rows & ((Ip == 0) | (Ip == limits.get("wL")))] = np.nan
    for name, zero in zeros.items():
        limits[name][zero] = np.nan
    return rows


@dataclass
class Table:
    """The columns of a file, by our names, with the messages that arose in reading them."""

    source: str
    description: str
    columns: dict[str, Column]
    row_numbers: Array  # as in the file
    notices: list[str]  # messages about how the whole table was read
    remarks: list[tuple[Array, str]] = field(default_factory=list)  # each is a row mask and a note
    cautions: list[tuple[Array, str]] = field(default_factory=list)  # remarks that put rows out of domain
    file_column: str | None = None  # the column that names each row's file, if there are several
    keeps_lower_bounds: bool = False  # results that are only lower bounds count as measurements
    curves: list[Interpretation] = field(default_factory=list)  # one per row, if they were read from stages
    soil: Decision | None = None  # whether it is about soil; None if the command takes that for granted

    @property
    def if_not_soil(self) -> str:
        return if_not_soil(self.soil)

    @property
    def decisions(self) -> list[Decision]:
        """The decisions on whether the table is about soil, and on each column that is a soil quantity."""
        decisions = [self.soil] if self.soil else []
        for meaning in (column.meaning for column in self.columns.values() if column.in_file):
            if meaning.quantity:
                scale = "" if meaning.factor == 1 else f", from {meaning.unit} × {meaning.factor:g}"
                evidence = GIVEN if meaning.told else "Its header names that quantity."
                option = f"map={as_typed({meaning.header: ''})} or soil=False"
                decided = labelled(meaning.quantity) + scale
                decisions.append(Decision("soil quantity", meaning.header, decided, evidence, option))
        return decisions

    def __len__(self) -> int:
        return len(self.row_numbers)

    def account(self) -> list[str]:
        """The lines that a command prints about its table: the notices, and how columns were renamed."""
        meanings = [column.meaning for column in self.columns.values() if column.in_file]
        taken = []
        for meaning in meanings:
            if meaning.quantity and meaning.header != meaning.quantity:
                scale = "" if meaning.factor == 1 else f" (× {meaning.factor:g})"
                taken.append(f"'{meaning.header}' as {meaning.quantity}{scale}")
        return [*self.notices, f"Read {', '.join(taken)}.{self.if_not_soil}"] if taken else list(self.notices)

    def worded(self, anomaly: Anomaly) -> str:
        """Describe an anomaly, with the file's headers of its columns if they differ from our names."""
        quantities = self.quantities()
        behind = []
        for name in anomaly.names:
            behind += [name] if name in quantities else sorted(sources_of(name, quantities))
        headers = [self.columns[name].meaning.header for name in dict.fromkeys(behind)]
        if headers == list(anomaly.names) or not headers:
            return anomaly.text
        noun = "column" if len(headers) == 1 else "columns"
        return f"{anomaly.text} ({noun} {listing([repr(header) for header in headers])})"

    def find(self, spelling: str) -> str | None:
        """The name of the column that a user means, by the file's spelling or ours."""
        if spelling in self.columns:
            return spelling
        names = {column.meaning.header: name for name, column in self.columns.items()}
        header = find_header(spelling, list(names))
        # "Cc" must not find a column "Cc [%]" whose meaning is in doubt.
        if header is not None and (
            spelling not in QUANTITIES or self.columns[names[header]].meaning.quantity == spelling
        ):
            return names[header]
        quantity = read_heading(spelling).quantity
        return quantity if quantity in self.columns else None

    def resolve(self, spelling: str, role: str) -> str:
        """Find the column or derivable quantity that a user means. The error, if any, names its `role`."""
        name = self.find(spelling)
        if name:
            return name
        quantity = read_heading(spelling).quantity
        if quantity is not None:
            self.require_settled([quantity])
            if obtainable(quantity, self.quantities()):
                return quantity
        headers = [column.meaning.header for column in self.columns.values()]
        raise InputError(
            f"{self.source} has no column '{spelling}' to use as {role}. It has: {listing(headers, 20)}."
            + suggestion(spelling, [*headers, *self.columns])
        )

    def require_settled(self, names: Iterable[str]) -> None:
        """Raise if one of these columns, or one that it would be derived from, is in doubt or unreadable."""
        claimed = {column.meaning.claims for column in self.columns.values() if column.meaning.claims}
        needed: set[str] = set()
        for name in names:
            complete = name in self.columns and not self.columns[name].gaps.any()
            needed |= {name} if complete else {name} | sources_of(name, claimed | self.columns.keys())
        for name, column in self.columns.items():
            meaning = column.meaning
            if meaning.claims in needed or (name in needed and not meaning.usable_as_given):
                raise InputError(f"{self.source}: {meaning.doubt}{self.if_not_soil}")
            if name in needed and column.fault:
                hint = self.if_not_soil if meaning.quantity and column.gaps.all() else ""
                raise InputError(f"{self.source}, {column.fault}{hint}")

    def _usable_values(self, name: str) -> Array:
        """A column's values, with gaps for any e100 or e1000 that was measured on a natural clay."""
        values = self.columns[name].values
        if name in ("e100", "e1000") and INTRINSIC in self.columns:
            return np.where(self.not_intrinsic(name), np.nan, values)
        return values

    def values(self) -> dict[str, Array]:
        """The values of every usable column, by name.

        A column that is unsettled or unreadable is left out.
        """
        return {
            name: self._usable_values(name)
            for name, column in self.columns.items()
            if column.meaning.usable_as_given and not column.fault
        }

    def quantities(self) -> dict[str, Array]:
        """The values of the numeric soil quantities, by name."""
        return {
            name: self._usable_values(name)
            for name, column in self.columns.items()
            if column.meaning.quantity and column.meaning.numeric
        }

    def quantity(self, name: str) -> Array:
        """The values of one soil quantity, which are all NaN if the table lacks it."""
        return self.quantities().get(name, np.full(len(self), np.nan))

    def take(self, rows: Array) -> Table:
        """A table of the rows at these positions, which may repeat."""
        positions = rows.tolist()
        columns = {
            name: replace(column, cells=cells_at(column.cells, positions), values=column.values[rows])
            for name, column in self.columns.items()
        }
        curves = [self.curves[row] for row in positions] if self.curves else []
        return replace(
            self,
            columns=columns,
            row_numbers=self.row_numbers[rows],
            notices=list(self.notices),
            remarks=[(marked[rows], text) for marked, text in self.remarks],
            cautions=[(marked[rows], text) for marked, text in self.cautions],
            curves=curves,
        )

    def with_constant(self, name: str, value: float) -> Table:
        """A copy in which a quantity has one value in every row."""
        column = Column(
            Meaning(name, name, True, name), [""] * len(self), np.full(len(self), value), in_file=False
        )
        return replace(self, columns=self.columns | {name: column})

    def _marked(self, name: str, word: str) -> Array:
        """Mask the rows in which the column `name` holds `word`."""
        if name not in self.columns:
            return np.zeros(len(self), dtype=bool)
        return np.array([cell.strip().lower() == word for cell in self.columns[name].cells])

    def lower_bounds(self, name: str) -> Array:
        """Mask the rows in which an oedometer test gave only a lower bound of the result `name`."""
        return self._marked(LOWER_BOUND, "true") & (name in BOUNDED)

    def not_intrinsic(self, name: str) -> Array:
        """Mask the rows in which `name`, if it is e100 or e1000, is a natural clay's and so not intrinsic."""
        return self._marked(INTRINSIC, "false") & (name in ("e100", "e1000"))

    def rows_named(self, rows: Array, most: int = 8) -> str:
        """Name some rows for a message by their numbers in the file, as in "rows 3, 7"."""
        numbers = self.row_numbers[rows].tolist()
        if self.file_column is not None:
            files = self.columns[self.file_column].values[rows]
            numbers = [f"{number} of {file}" for number, file in zip(numbers, files, strict=True)]
        numbers = list(dict.fromkeys(numbers))  # the load steps of a test all have its row
        return ("row " if len(numbers) == 1 else "rows ") + listing(numbers, most)

    def cleaned(self) -> dict[str, Array]:
        """All the columns under our names and in our units. A doubt that makes a column unusable is an error.

        An ordinary column with words among its numbers is returned as text.
        """
        self.require_settled(
            name
            for name, column in self.columns.items()
            if column.meaning.quantity or not column.meaning.usable_as_given
        )
        for column in self.columns.values():
            if column.needs_decimal:
                raise InputError(f"{self.source}, {column.fault}")
        return {name: column.as_read for name, column in self.columns.items()}

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        columns = self.cleaned()
        for name, values in columns.items():
            if values.dtype == object:
                columns[name] = np.where(values == "", np.nan, values)
        return pd.DataFrame(columns)
