"""Round inputs for a worked example."""

from __future__ import annotations

import math

import numpy as np

from nnclay.arithmetic.card import Variable
from nnclay.arithmetic.constraints import constrained
from nnclay.arithmetic.ops import NUMPY, Array
from nnclay.arithmetic.surrogate import Surrogate

_DRAWS = 2048
_NARROWING = (0.3, 0.1, 0.03)  # the spread of each further round of draws, relative to the first


def _rounded(variable: Variable, values: Array) -> Array:
    """Round the values to a hundredth of the variable's range, or finer."""
    span = 2.0 if variable.low is None or variable.high is None else variable.high - variable.low
    if variable.categories or span <= 0:
        return values
    return values.round(2 - math.floor(math.log10(span)))


def _deepest_row(model: Surrogate, drawn: dict[str, Array]) -> dict[str, float]:
    """The drawn row that lies nearest the centre of the domain, after rounding."""
    columns = {variable.name: _rounded(variable, drawn[variable.name]) for variable in model.card.inputs}
    columns = constrained(model.card, columns)
    results = model.compute(columns)
    is_empty = np.isnan(results[model.card.output_names[0]])
    penalty = 1e3 * ~results["in_domain"] + 1e3 * is_empty
    if model.domain is not None:
        penalty += model.domain.distance(NUMPY, model.values_of(columns))[:, 0]
    return {name: float(column[penalty.argmin()]) for name, column in columns.items()}


def example_row(model: Surrogate) -> dict[str, float]:
    """A made-up row deep in the domain, found by a random search that narrows."""
    drawn = model.trial_inputs(_DRAWS, gaps=False)
    offsets = {}
    for variable in model.card.inputs:
        values = drawn[variable.name]
        offsets[variable.name] = np.zeros(len(values)) if variable.categories else values - values.mean()
    best = _deepest_row(model, drawn)
    for spread in _NARROWING:
        best = _deepest_row(model, {name: best[name] + spread * offset for name, offset in offsets.items()})
    return best
