"""A model's derivatives as a table, with warnings where they would mislead."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.derivatives import compute_gradient, gradient_names
from nnclay.arithmetic.inputs import Inputs
from nnclay.arithmetic.ops import Array
from nnclay.errors import counted, listing
from nnclay.export.exportable import Exportable
from nnclay.models.callers_units import as_given

if TYPE_CHECKING:
    from nnclay.models.base import Model


def _unit_per(target_unit: str, input_unit: str) -> str:
    return f"{target_unit or 'units'} per {input_unit or 'unit'}" if target_unit or input_unit else ""


def _with_callers_units(
    card: ModelCard, derivatives: dict[str, Array], headers: list[str]
) -> tuple[dict[str, str], list[tuple[str, str]]]:
    """Add each derivative that involves a converted column once more, in the caller's units.

    Returns the unit of every derivative, and the two names of each that was added.
    """
    variables = {variable.name: variable for variable in card.targets + card.inputs}
    givens = {name: as_given(variable, headers) for name, variable in variables.items()}
    units, converted = {}, []
    for name, (target, by) in gradient_names(card).items():
        units[name] = _unit_per(variables[target].unit, variables[by].unit)
        top, bottom = givens[target], givens[by]
        if (top.factor, bottom.factor) != (1, 1):
            callers = f"d_{top.header}_d_{bottom.header}"
            derivatives[callers] = derivatives[name] * bottom.factor / top.factor
            units[callers] = _unit_per(top.unit, bottom.unit)
            converted.append((name, callers))
    return units, converted


def gradient_table(
    model: Model, calculation: Exportable, columns: Any, given: Any, headers: list[str]
) -> pd.DataFrame:
    """The table that `Model.gradient` returns.

    `columns` is the user's data, `given`, under the model's names in place of its `headers`.
    """
    results, inputs = model.predict_matched(columns), Inputs(columns, model.card).columns
    outside = np.flatnonzero(~results["in_domain"])
    if len(outside):
        warnings.warn(
            f"Out of the model's domain: {counted(len(outside), 'row')}, whose derivatives are not to be "
            f"relied on. The first is at position {outside[0]}: {results['note'][outside[0]]}.",
            stacklevel=3,
        )
    numeric = [variable.name for variable in model.card.inputs if not variable.categories]
    derived = [name for name in numeric if name not in columns and not np.isnan(inputs[name]).all()]
    if derived:
        warnings.warn(
            f"The model takes {listing(derived)}, which came from your other columns. The derivatives by its "
            f"other inputs hold {listing(derived)} fixed.",
            stacklevel=3,
        )
    derivatives = compute_gradient(calculation.calculate, model.card, inputs)
    for name, (target, _) in gradient_names(model.card).items():
        derivatives[name][np.isnan(results[f"{target}_pred"])] = np.nan
    units, converted = _with_callers_units(model.card, derivatives, headers)
    if converted:
        own, callers = converted[0]
        warnings.warn(
            f"nnclay converted some of your columns, so {own} is in {units[own]}. The derivative in your "
            f"units is '{callers}', in {units[callers]}.",
            stacklevel=3,
        )
    table = pd.DataFrame(derivatives, index=given.index if isinstance(given, pd.DataFrame) else None)
    table.attrs["units"] = units
    return table
