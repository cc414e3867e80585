"""From the columns a user has to the inputs a model takes: derive, encode, and find the gaps."""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from nnclay.arithmetic.card import GAP_CODE, UNKNOWN_CODE, ModelCard, Variable
from nnclay.arithmetic.notes import Notes
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, listing
from nnclay.soil.derive import (
    ASSUMING_NOTES,
    DERIVABLE,
    Rule,
    obtainable,
    sources_of,
    usable_rules,
    wanted,
)
from nnclay.soil.quantities import MINERAL, mineral_name

BOOLEANS = {"false": "0", "true": "1"}


def _defaults_to_unknown(variable: Variable) -> bool:
    return variable.name == MINERAL and "unknown" in variable.categories


def missing_inputs(card: ModelCard, given: Collection[str]) -> list[str]:
    """The inputs that are neither given, derivable nor optional."""
    missing: list[str] = []
    if not any(obtainable(name, given) for name in card.needs_one_of):
        missing += card.needs_one_of[:1]
    for variable in card.inputs:
        if not (obtainable(variable.name, given) or variable.optional or _defaults_to_unknown(variable)):
            missing.append(variable.name)
    return missing


def wanted_by(card: ModelCard, name: str) -> str:
    """The name of a missing input for a message, together with the columns that would do in its place."""
    return " or ".join(card.needs_one_of) if name in card.needs_one_of else wanted(name)


def require_inputs(
    card: ModelCard, given: Collection[str], source: str = "The input", mend: str = ""
) -> None:
    if not missing_inputs(card, given) and not any(obtainable(name, given) for name in card.input_names):
        raise InputError(
            f"{source} has no column {' or '.join(map(wanted, card.input_names))}, which {card.name} "
            f"predicts from. It has: {listing(list(given), 20)}.{mend}"
        )
    missing = missing_inputs(card, given)
    if missing:
        raise InputError(
            f"{source} has no column {', '.join(wanted_by(card, name) for name in missing)}, which "
            f"{card.name} needs. "
            f"It has: {listing(list(given), 20)}.{mend}"
        )


def named_columns(data: Any) -> Any:
    """A Polars frame or Arrow table as a dict of columns. Anything else comes back as it is."""
    if hasattr(data, "keys") or not hasattr(data, "schema"):
        return data
    names = data.column_names if hasattr(data, "column_names") else data.columns
    return {name: data[name].to_numpy() for name in names}


def as_numbers(name: str, values: Any) -> Array:
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array(
            [_as_number(name, row, v) for row, v in enumerate(np.asarray(values, object).ravel())]
        )
    if numbers.ndim > 1:
        raise InputError(f"Column {name} has shape {numbers.shape}; give one value per row.")
    return numbers if numbers.ndim else numbers.reshape(1)


def _as_number(name: str, row: int, value: object) -> float:
    text = category_text(value)
    try:
        return float(BOOLEANS.get(text.lower(), text)) if text else np.nan
    except ValueError:
        raise InputError(
            f"Column {name} holds the text {text!r} in row {row + 1}; it must be a number."
        ) from None


def category_text(value: object) -> str:
    """One spelling for a category, whether it came as 2, 2.0 or " 2". A gap becomes the empty string."""
    if isinstance(value, float | np.floating):
        if value != value:  # NaN
            return ""
        return str(int(value)) if float(value).is_integer() else str(value)
    return "" if value is None or type(value).__name__ in ("NAType", "NaTType") else str(value).strip()


def _gist(text: str) -> str | float:
    """What the spellings of one category share, such as Steel and steel, or 1, 1.0 and TRUE."""
    try:
        return float(BOOLEANS.get(text.lower(), text))
    except ValueError:
        return text.lower()


def category_code(variable: Variable, cell: object) -> int:
    """The code of a cell's category. Its case, or how a number is written, is ignored unless that would match
    several categories.
    """
    text = category_text(cell)
    if variable.name == MINERAL and text not in variable.categories:
        text = mineral_name(text) if text or _defaults_to_unknown(variable) else ""
    if text in variable.categories:
        return variable.categories.index(text)
    matches = [code for code, known in enumerate(variable.categories) if _gist(known) == _gist(text)]
    if len(matches) == 1:
        return matches[0]
    return UNKNOWN_CODE if text else GAP_CODE


class Inputs:
    """Reads columns by name from a dict or DataFrame, deriving what is absent and noting that it did."""

    def __init__(self, data: Any, card: ModelCard, allows: Callable[[Rule, str], bool] | None = None) -> None:
        self._allows = allows or card.derives_by
        data = named_columns(data)
        if not hasattr(data, "keys"):
            raise InputError(f"Give a dict or DataFrame with the columns {', '.join(card.input_names)}.")
        self._data = data
        self._given = data.keys()
        complete = all(variable.name in self._given for variable in card.inputs)
        if not complete:
            require_inputs(card, self._given)
        self.rows = -1
        self.numbers: dict[str, Array] = {}  # every numeric column used, sources included
        self._remarks: list[tuple[Array | None, str]] = []
        self.columns = self._read_columns(card)
        if self.rows < 0:  # all that was given serves only derivations that this model does not allow
            self.rows = len(np.atleast_1d(data[next(iter(self._given))]))
        if not complete:
            for variable in card.inputs:
                if variable.name not in self.columns:
                    self.columns[variable.name] = self._absent(variable)
            self._name_missing_sources(card)
        self.quantities = {
            name: values for name, values in self.numbers.items() if name not in card.namesakes
        }
        self.as_given = not self._remarks
        self.notes = Notes(self.rows)
        self.assumed: list[Array] = []  # masks of the rows in which an input rests on an assumption
        for remark, rows in self._merged_remarks().items():
            self.notes.add(rows, remark)
            if remark in ASSUMING_NOTES and rows is not None:
                self.assumed.append(rows)

    def _read_columns(self, card: ModelCard) -> dict[str, Array]:
        """Every input that is given or can be derived, with categories as their codes."""
        columns = {}
        for variable in card.inputs:
            if variable.categories and variable.name in self._given:
                columns[variable.name] = self._codes(variable)
        for variable in card.inputs:
            if not variable.categories and self._obtainable(variable.name):
                columns[variable.name] = self.numbers[variable.name] = self._fill(variable.name, (), None)
        return columns

    def _merged_remarks(self) -> dict[str, Array | None]:
        """The rows of each remark, where None is all. Two inputs may have needed the same derivation."""
        merged: dict[str, Array | None] = {}
        for rows, remark in self._remarks:
            earlier = merged.get(remark)
            merged[remark] = rows if earlier is None or rows is None else earlier | rows
        return merged

    @classmethod
    def of_quantities(
        cls, data: Any, names: Collection[str], allows: Callable[[Rule, str], bool] | None = None
    ) -> Inputs:
        """Read or derive numeric columns by name, where there is no model that asks for them."""
        return cls(data, ModelCard("", tuple(map(Variable, names)), ()), allows)

    def _name_missing_sources(self, card: ModelCard) -> None:
        """Trace each gap in a derived input to the user's own empty cells, which are what the user
        can mend.
        """
        empty: dict[str, Array] = {}
        required = {v.name for v in card.inputs if not v.optional}  # their gaps are reported anyway
        for name in sorted(required - set(self._given), key=card.input_names.index):
            gaps = np.isnan(self.columns[name])
            for source in sorted(sources_of(name, self._given) - required) if gaps.any() else ():
                source_gaps = np.isnan(as_numbers(source, self._data[source]))
                empty[source] = empty.get(source, False) | (gaps & source_gaps)
        self._remarks += [(rows, f"{source} is missing") for source, rows in empty.items()]

    def _rules(self, name: str, pending: tuple[str, ...]) -> list[Rule]:
        goal = pending[0] if pending else name
        return [rule for rule in usable_rules(name, self._given, pending) if self._allows(rule, goal)]

    def _obtainable(self, name: str) -> bool:
        return name in self._given or bool(self._rules(name, ()))

    def _counted(self, name: str, values: Array) -> Array:
        if self.rows not in (-1, len(values)):
            raise InputError(f"Column {name} has {len(values)} values, and those before it have {self.rows}.")
        self.rows = len(values)
        return values

    def _absent(self, variable: Variable) -> Array:
        if not _defaults_to_unknown(variable):
            return np.full(self.rows, GAP_CODE if variable.categories else np.nan)
        self._remarks.append((None, "mineral taken as unknown"))
        return np.full(self.rows, variable.categories.index("unknown"))

    def _fill(self, name: str, pending: tuple[str, ...], needed: Array | None) -> Array:
        """Column `name`, with its gaps in the `needed` rows (None: all) filled from other columns."""
        values = self._counted(name, as_numbers(name, self._data[name])) if name in self._given else None
        if values is not None and (name not in DERIVABLE or not np.isnan(values).any()):
            return values
        for rule in self._rules(name, pending):
            gaps = needed if values is None else np.isnan(values) & (True if needed is None else needed)
            if gaps is not None and not gaps.any():
                break
            derived, filled = self._derive(rule, (*pending, name), gaps)
            values = np.where(filled, derived, np.nan if values is None else values)
        return np.full(self.rows, np.nan) if values is None else values

    def _derive(self, rule: Rule, pending: tuple[str, ...], gaps: Array | None) -> tuple[Array, Array]:
        """Apply one rule to the rows with `gaps`.

        Returns its values, and a mask of the rows that it fills.
        """
        earlier = len(self._remarks)
        sources = [self._fill(source, pending, gaps) for source in rule.sources]
        with np.errstate(all="ignore"):
            derived = rule.compute(*sources)
        filled = ~np.isnan(derived) & (True if gaps is None else gaps)
        # What was derived on the way matters only in the rows that this rule could fill.
        self._remarks[earlier:] = [
            (filled if rows is None else rows & filled, remark) for rows, remark in self._remarks[earlier:]
        ]
        if filled.any():
            self._remarks.append((filled, rule.note))
        for source, column in zip(rule.sources, sources, strict=True):
            self.numbers[source] = np.where(filled, column, self.numbers.get(source, np.nan))
        return derived, filled

    def _codes(self, variable: Variable) -> Array:
        """The category codes of an input.

        A gap, or a category that the model does not know, gets a negative code.
        """
        cells = self._counted(
            variable.name, np.atleast_1d(np.asarray(self._data[variable.name], dtype=object))
        )
        listed = cells.tolist()
        codes = {cell: category_code(variable, cell) for cell in set(listed)}
        column = np.fromiter(map(codes.__getitem__, listed), dtype=np.int64, count=len(listed))
        if UNKNOWN_CODE in codes.values():
            self._remarks.append(
                (column == UNKNOWN_CODE, f"{variable.name} is none of {listing(variable.categories)}")
            )
        if GAP_CODE in codes.values() and not variable.optional:
            self._remarks.append((column == GAP_CODE, f"{variable.name} is missing"))
        return column
