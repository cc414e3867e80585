"""A table as read: each column's cells as they came, and its values in our units."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, listing, suggestion
from nnclay.soil.checks import Anomaly
from nnclay.soil.derive import obtainable, sources_of
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import (
    ALL_QUANTITIES,
    BOUNDED,
    INTRINSIC,
    LOWER_BOUND,
    MINERAL,
    QUANTITIES,
    mineral_name,
)
from nnclay.tables.interpretation.meaning import Meaning, find_header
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
    fault: str = ""  # the first cell that should be a number and is not
    in_file: bool = True
    needs_decimal: bool = False  # the fault is a number that reads two ways

    @property
    def gaps(self) -> Array:
        return np.isnan(self.values) if self.meaning.numeric else self.values == ""


def computed_column(name: str, values: Array) -> Column:
    """One that a reader adds. Numbers are in our unit."""
    if values.dtype == object:
        return Column(Meaning(name, name, False), values.tolist(), values)
    quantity = name if name in ALL_QUANTITIES else None
    cells = ["" if np.isnan(value) else f"{value:.6g}" for value in values.tolist()]
    return Column(Meaning(name, name, True, quantity), cells, values)


def _number(cell: str, meaning: Meaning) -> tuple[str, float, str]:
    """A cell's new spelling, its value, and what is wrong with it."""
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
        return cell, np.nan, f"but {meaning.quantity} is no percentage. Remove the percent sign or format."
    if has_percent and meaning.factor != 1:
        return text + "%", float(text), ""
    return text, float(text) * meaning.factor, ""


def parse_column(meaning: Meaning, cells: Sequence[str], rows: Sequence[int]) -> Column:
    if not meaning.numeric:
        labels = {cell: "" if tidy(cell).lower() in _LABEL_GAPS else tidy(cell) for cell in set(cells)}
        if meaning.quantity == MINERAL:
            labels = {cell: mineral_name("" if is_gap(cell) else text) for cell, text in labels.items()}
        return Column(meaning, cells, np.array([labels[cell] for cell in cells], dtype=object))
    values = plain_floats(cells) if meaning.decimal in (".", UNPROVEN_POINT) else None
    if values is not None:
        column = Column(meaning, cells, values * meaning.factor)
    else:
        # A stored number and a typed one may look alike and yet be read differently.
        parsed = {key: _number(key[0], meaning) for key in {(cell, type(cell)) for cell in cells}}
        results = [parsed[cell, type(cell)] for cell in cells]
        column = Column(meaning, [r[0] for r in results], np.array([r[1] for r in results], dtype=float))
        for row, (cell, _, problem) in zip(rows, results, strict=True):
            if problem:
                column.fault = f"row {row}: column '{meaning.header}' holds {cell[:40]!r}, {problem}"
                column.needs_decimal = problem is _TWO_WAYS
                break
    return column


def empty_nonplastic_zeros(columns: dict[str, Column]) -> Array | None:
    """Laboratories write 0 for the limits of a soil that is not plastic. Returns the rows where one did."""
    limits = {
        n: columns[n].values for n in ("wL", "wP", "Ip") if n in columns and columns[n].meaning.quantity
    }
    zeros = {name: limits[name] == 0 for name in ("wL", "wP") if name in limits}
    rows = np.logical_or.reduce(list(zeros.values()))
    if not rows.any():
        return None
    index = limits.get("Ip")
    if index is not None:  # a spreadsheet has subtracted those zeros
        index[rows & ((index == 0) | (index == limits.get("wL")))] = np.nan
    for name, zero in zeros.items():
        limits[name][zero] = np.nan
    return rows


@dataclass
class Table:
    source: str
    description: str
    columns: dict[str, Column]
    row_numbers: Array  # as in the file
    notices: list[str]
    remarks: list[tuple[Array, str]] = field(default_factory=list)  # about some rows
    cautions: list[tuple[Array, str]] = field(default_factory=list)  # these put their rows out of domain
    file_column: str | None = None  # names each row's file, if there are several
    keeps_lower_bounds: bool = False  # as measurements
    curves: list[Interpretation] = field(default_factory=list)  # one per row, if they were read from stages

    def __len__(self) -> int:
        return len(self.row_numbers)

    def account(self) -> list[str]:
        """What a command says about its table: the notices, and the columns taken for ours."""
        meanings = [column.meaning for column in self.columns.values() if column.in_file]
        taken = [
            f"'{m.header}' as {m.quantity}" + ("" if m.factor == 1 else f" (× {m.factor:g})")
            for m in meanings
            if m.quantity and m.header != m.quantity
        ]
        return [*self.notices, f"Read {', '.join(taken)}."] if taken else list(self.notices)

    def worded(self, anomaly: Anomaly) -> str:
        """The anomaly, with the file's own names for the columns behind it."""
        quantities = self.quantities()
        behind = [
            s for n in anomaly.names for s in ([n] if n in quantities else sorted(sources_of(n, quantities)))
        ]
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
        """As `find`, but a quantity that follows from the columns will do, and failure is an error."""
        name = self.find(spelling)
        if name:
            return name
        quantity = read_heading(spelling).quantity
        if quantity is not None:
            self.require_settled([quantity])
            if obtainable(quantity, self.columns):
                return quantity
        headers = [column.meaning.header for column in self.columns.values()]
        raise InputError(
            f"{self.source} has no column '{spelling}' to use as {role}. It has: {listing(headers, 20)}."
            + suggestion(spelling, [*headers, *self.columns])
        )

    def require_settled(self, names: Iterable[str]) -> None:
        """Raise if reading these, or what they would be derived from, rests on a guess."""
        claimed = {c.meaning.claims for c in self.columns.values() if c.meaning.claims}
        needed: set[str] = set()
        for name in names:
            complete = name in self.columns and not self.columns[name].gaps.any()
            needed |= {name} if complete else {name} | sources_of(name, claimed | self.columns.keys())
        for name, column in self.columns.items():
            meaning = column.meaning
            if meaning.claims in needed or (name in needed and not meaning.usable_as_given):
                raise InputError(f"{self.source}: {meaning.doubt}")
            if name in needed and column.fault:
                raise InputError(f"{self.source}, {column.fault}")

    def _sound(self, name: str) -> Array:
        values = self.columns[name].values
        if name in ("e100", "e1000") and INTRINSIC in self.columns:
            return np.where(self.not_intrinsic(name), np.nan, values)
        return values

    def values(self) -> dict[str, Array]:
        """Every column whose reading is settled."""
        return {
            n: self._sound(n) for n, c in self.columns.items() if c.meaning.usable_as_given and not c.fault
        }

    def quantities(self) -> dict[str, Array]:
        """The numeric soil quantities."""
        return {
            n: self._sound(n) for n, c in self.columns.items() if c.meaning.quantity and c.meaning.numeric
        }

    def quantity(self, name: str) -> Array:
        """Its values; all gaps if the table lacks it."""
        return self.quantities().get(name, np.full(len(self), np.nan))

    def take(self, rows: Array) -> Table:
        """The rows at these positions, which may repeat."""
        positions = rows.tolist()
        return replace(
            self,
            columns={
                name: replace(own, cells=[own.cells[row] for row in positions], values=own.values[rows])
                for name, own in self.columns.items()
            },
            row_numbers=self.row_numbers[rows],
            notices=list(self.notices),
            remarks=[(marked[rows], text) for marked, text in self.remarks],
            cautions=[(marked[rows], text) for marked, text in self.cautions],
            curves=[self.curves[row] for row in positions] if self.curves else [],
        )

    def with_constant(self, name: str, value: float) -> Table:
        """A copy in which a quantity has one value in every row."""
        column = Column(
            Meaning(name, name, True, name), [""] * len(self), np.full(len(self), value), in_file=False
        )
        return replace(self, columns=self.columns | {name: column})

    def _marked(self, name: str, word: str) -> Array:
        if name not in self.columns:
            return np.zeros(len(self), dtype=bool)
        return np.array([cell.strip().lower() == word for cell in self.columns[name].cells])

    def lower_bounds(self, name: str) -> Array:
        """The rows in which an oedometer test gave only a lower bound of this result."""
        return self._marked(LOWER_BOUND, "true") & (name in BOUNDED)

    def not_intrinsic(self, name: str) -> Array:
        """The rows in which this is a natural clay's void ratio, and not the quantity of that name."""
        return self._marked(INTRINSIC, "false") & (name in ("e100", "e1000"))

    def rows_named(self, rows: Array, most: int = 8) -> str:
        numbers = self.row_numbers[rows].tolist()
        if self.file_column is not None:
            files = self.columns[self.file_column].values[rows]
            numbers = [f"{number} of {file}" for number, file in zip(numbers, files, strict=True)]
        numbers = list(dict.fromkeys(numbers))  # the load steps of a test all have its row
        return ("row " if len(numbers) == 1 else "rows ") + listing(numbers, most)

    def cleaned(self) -> dict[str, Array]:
        """All columns under our names and units. One that is not all numbers stays text."""
        self.require_settled(
            n for n, c in self.columns.items() if c.meaning.quantity or not c.meaning.usable_as_given
        )
        for column in self.columns.values():
            if column.needs_decimal:
                raise InputError(f"{self.source}, {column.fault}")
        return {n: np.array(c.cells, dtype=object) if c.fault else c.values for n, c in self.columns.items()}

    def to_frame(self) -> pd.DataFrame:
        import pandas as pd

        cleaned = self.cleaned()
        return pd.DataFrame(
            {n: np.where(v == "", np.nan, v) if v.dtype == object else v for n, v in cleaned.items()}
        )
