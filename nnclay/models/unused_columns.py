"""Finds columns that a model ignores but that may be meant for it, since a misspelt input looks
like a gap.
"""

from __future__ import annotations

import difflib
from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.errors import listing
from nnclay.soil.derive import RULES, obtainable
from nnclay.soil.names import key, names_an_identifier, read_heading, spellings_of
from nnclay.soil.quantities import ABOUT_THE_TEST
from nnclay.tables.formats.ags.groups import SPECIMEN_KEY
from nnclay.tables.interpretation.advice import map_option
from nnclay.tables.interpretation.labels import depth_column
from nnclay.tables.interpretation.table import Column, Table

_LOOKALIKES = str.maketrans("l1o", "ii0")
_PLAUSIBLE = 0.9  # a column may be an input if this share of its values lies in that input's range
_SHORT, _LONG = 2, 10  # lengths of a name: a short one allows few typing errors, and a long one two


def _edits(first: str, second: str) -> int:
    """The Damerau-Levenshtein distance: letters added, dropped, changed, or swapped with a neighbour."""
    costs = np.add.outer(np.arange(len(first) + 1), np.arange(len(second) + 1)).tolist()
    for i in range(1, len(first) + 1):
        for j in range(1, len(second) + 1):
            changed = costs[i - 1][j - 1] + (first[i - 1] != second[j - 1])
            costs[i][j] = min(costs[i - 1][j] + 1, costs[i][j - 1] + 1, changed)
            if i > 1 and j > 1 and first[i - 2 : i] == second[j - 2 : j][::-1]:
                costs[i][j] = min(costs[i][j], costs[i - 2][j - 2] + 1)
    return int(costs[-1][-1])


def _is_slip(typed: str, meant: str, is_own_name: bool) -> bool:
    if abs(len(typed) - len(meant)) > 2 or not typed or not meant:
        return False
    if len(meant) > _SHORT:
        return _edits(typed, meant) <= (1 if len(meant) < _LONG else 2)
    # One changed letter makes another quantity: K0 is no slip for e0, nor pH for PL.
    if typed.translate(_LOOKALIKES) == meant.translate(_LOOKALIKES):
        return True
    if not is_own_name:
        return False
    return typed in (meant[::-1], meant[0] + meant) or typed[:-1] == meant


def nearly_named(header: str, names: Collection[str]) -> str | None:
    """The one of `names` that the header seems a misspelling of."""
    typed = key(read_heading(header).name)
    for name in names:
        if _is_slip(typed, key(name), is_own_name=True):
            return name
    for name in names:
        if any(_is_slip(typed, spelling, is_own_name=False) for spelling in spellings_of(name)):
            return name
    return None


@dataclass(frozen=True)
class UnusedColumns:
    misspelt: dict[str, str] = field(default_factory=dict)  # from the table's name to the model's
    warnings: list[str] = field(default_factory=list)

    @property
    def remarks(self) -> list[str]:
        """The remarks on misspelt columns, which go into the note of every row."""
        return [f"{name} is not used: did you mean {meant}?" for name, meant in self.misspelt.items()]


def _absent_names(card: ModelCard, given: Collection[str]) -> list[str]:
    """The inputs without a column, followed by the absent columns from which they could be derived."""
    absent = [name for name in card.input_names if name not in given]
    lacking = {name for name in absent if name not in card.namesakes and not obtainable(name, given)}
    sources = [source for rule in RULES if rule.name in lacking for source in rule.sources]
    return list(dict.fromkeys(absent + [source for source in sources if source not in given]))


def spare_columns(table: Table, card: ModelCard, given: Collection[str]) -> dict[str, Column]:
    """The table's columns that are not an input, a result, a known quantity or a label."""
    known = {*card.target_names, *card.output_names, *SPECIMEN_KEY, *ABOUT_THE_TEST}
    known |= {table.find(name) or name for name in card.input_names if name in given}
    depth = depth_column(table)
    return {
        name: column
        for name, column in table.columns.items()
        if name not in known
        and column.meaning.quantity is None
        and read_heading(name).quantity not in given
        and column is not depth
        and not names_an_identifier(name)
    }


def _fit(column: Column, variable: Variable) -> tuple[float, float]:
    """How well a column would serve as an input: by its values, and then by its name."""
    values = column.values[~column.gaps]
    low, high = variable.possible_range
    low, high = (
        low if variable.low is None else variable.low,
        high if variable.high is None else variable.high,
    )
    in_range = float(np.mean((low <= values) & (values <= high)))
    return round(in_range, 1), difflib.SequenceMatcher(
        None, key(column.meaning.header), key(variable.name)
    ).ratio()


def _joining_advice(header: str, name: str) -> str:
    return f"If '{header}' is {name}, rename it or give {map_option(header, name)}."


def _about_optional_inputs(absent: list[Variable], numeric: list[Column]) -> str:
    column, variable = max(((c, v) for c in numeric for v in absent), key=lambda pair: _fit(*pair))
    advice = _joining_advice(column.meaning.header, variable.name)
    if _fit(column, variable)[0] < _PLAUSIBLE:  # users paste what is proposed
        advice = f"If one of those is an input, rename it or give {map_option('COLUMN', variable.name)}."
    headers = listing([repr(spare.meaning.header) for spare in numeric])
    return (
        f"No column gives the optional {listing([missing.name for missing in absent])}, and nothing uses "
        f"{headers}. {advice}"
    )


def _missing_optional_numbers(
    card: ModelCard, given: Collection[str], misspelt: Collection[str]
) -> list[Variable]:
    numbers = [variable for variable in card.inputs if variable.optional and not variable.categories]
    return [
        variable
        for variable in numbers
        if not (obtainable(variable.name, given) or variable.name in misspelt)
    ]


def unused_columns(table: Table, card: ModelCard, given: Collection[str]) -> UnusedColumns:
    """Find misspelt and otherwise unused columns.

    `given` holds the names that the model finds in the table.
    """
    absent = _absent_names(card, given)
    if not absent:
        return UnusedColumns()
    misspelt, warnings, numeric = {}, [], []
    categorical = [
        variable.name for variable in card.inputs if variable.categories and variable.name in absent
    ]
    for name, column in spare_columns(table, card, given).items():
        meant = nearly_named(name, absent if column.meaning.numeric else categorical)
        if meant is not None:
            misspelt[name] = meant
            warnings.append(f"'{name}' is not used. {_joining_advice(column.meaning.header, meant)}")
        elif column.meaning.numeric and not column.gaps.all():
            numeric.append(column)
    optional = _missing_optional_numbers(card, given, misspelt.values())
    if optional and numeric:
        warnings.append(_about_optional_inputs(optional, numeric))
    return UnusedColumns(misspelt, warnings)
