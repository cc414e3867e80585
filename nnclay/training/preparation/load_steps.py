"""Training on the load steps of oedometer tests. `arithmetic.load_steps` has the model's form."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nnclay.arithmetic.card import Variable
from nnclay.arithmetic.features import Feature
from nnclay.arithmetic.load_steps import DIVISOR, DOUBLINGS
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError
from nnclay.soil.quantities import ADDED_STRESS, STRAIN, STRESS
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.grouping import identical_rows

_MOST_JOINED = 4  # four steps make a sixteenfold rise in stress, as under a fill on shallow clay
_SAME_STRESS = 1e-4  # the relative tolerance within which one step ends where the next begins
_LEAST_STRAIN = 0.01  # % per doubling; a reading of zero is rounding, and has no logarithm


def holds_load_steps(data: Dataset) -> bool:
    has_load = any(variable.name == ADDED_STRESS and variable.checked for variable in data.inputs)
    return has_load and STRAIN in data.target_names and STRESS in data.columns


def _as_load_step_input(variable: Variable) -> Variable:
    if variable.name not in (STRESS, ADDED_STRESS):
        return variable
    return replace(variable, unit="kPa", checked=True, direction=int(variable.name == ADDED_STRESS))


def as_load_steps(data: Dataset) -> Dataset:
    """Check a dataset of load steps, and mark it as one.

    Every model of it then gives no strain without a load, and more strain under a larger load.
    """
    if len(data.targets) > 1:
        raise InputError(
            "The strain of a load step needs a model of its own. Train the other targets separately."
        )
    for variable in data.inputs:
        if variable.name in (STRESS, ADDED_STRESS) and not (data.columns[variable.name] > 0).all():
            raise InputError(
                f"A load step needs a {variable.name} above zero. Leave out the rows without one."
            )
        if variable.name in (STRESS, ADDED_STRESS) and variable.optional:
            raise InputError(f"{variable.name} cannot be optional: it is what makes a load step.")
        if (variable.name, variable.direction) in ((STRESS, 1), (STRESS, -1), (ADDED_STRESS, -1)):
            raise InputError(
                f"{variable.name} cannot be given that direction. The strain of a load step always rises "
                "with added_stress, and stress takes no direction."
            )
    inputs = tuple(map(_as_load_step_input, data.inputs))
    return replace(data, inputs=inputs, targets=(replace(data.targets[0], unit="%"),))


def with_longer_steps(data: Dataset) -> Dataset:
    """Append rows that join two or more successive steps of a test into one longer step.

    A test nearly always doubles the load, but a foundation may raise it by any factor.
    """
    if not data.is_of_load_steps:
        return data
    stress, added = data.columns[STRESS], data.columns[ADDED_STRESS]
    specimens = identical_rows(data.without(STRESS).without(ADDED_STRESS).x)
    order = np.lexsort((stress, specimens, data.groups))
    before, after = order[:-1], order[1:]
    joins = (data.groups[before] == data.groups[after]) & (specimens[before] == specimens[after])
    joins &= np.isclose((stress + added)[before], stress[after], rtol=_SAME_STRESS)
    following = np.full(len(data), -1)
    following[before[joins]] = after[joins]
    first = last = np.arange(len(data))
    runs = [(first, added, data.y)]
    for _ in range(_MOST_JOINED - 1):
        goes_on = following[last] >= 0
        first, last = first[goes_on], following[last[goes_on]]
        runs.append((first, runs[-1][1][goes_on] + added[last], runs[-1][2][goes_on] + data.y[last]))
    rows, loads, strains = map(np.concatenate, zip(*runs, strict=True))
    longer = replace(data.take(rows), y=strains)
    longer.columns[ADDED_STRESS][:] = loads
    return longer


def exposure_of(data: Dataset) -> Feature | None:
    """The feature that multiplies a network's outputs: the doublings of a load step, or else None."""
    return DOUBLINGS if data.is_of_load_steps else None


def exposures(data: Dataset) -> Array:
    """Each row's exposure as (rows, 1): the doublings of its stress for a load step, and otherwise 1."""
    return data.feature_values().value(DIVISOR) if data.is_of_load_steps else np.ones((len(data), 1))


def per_exposure(data: Dataset) -> Dataset:
    """Turn the strain of each load step into strain per doubling, which is what the networks learn.

    A step of d < 1 doublings has its weight multiplied by d², since rounding dominates its strain.
    """
    if not data.is_of_load_steps:
        return data
    doublings = exposures(data)
    weights = doublings[:, 0].clip(max=1) ** 2 * (1.0 if data.sample_weight is None else data.sample_weight)
    return replace(data, y=(data.y / doublings).clip(_LEAST_STRAIN), sample_weight=weights)
