"""Doubts about a column's unit, each with the option that settles it."""

from __future__ import annotations

import re

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.soil.quantities import ALL_QUANTITIES
from nnclay.soil.units import known_units

# Below these, the values of a percentage look like fractions.
_FRACTION_BELOW = {"wL": 6.0, "w0": 2.5, "wP": 2.5, "Ip": 2.0, "wS": 1.0, "clay": 1.0, "Sr": 1.1, "n0": 1.0}
_UNIT_WEIGHTS = ("gamma_d", "gamma_d_max")


def map_option(header: str, meaning: str) -> str:
    """The option as it must be typed into a shell."""
    escaped = re.sub(r'["$`\\]', r"\\\g<0>", header)
    return f'--map "{escaped}={meaning}"'


def _density_unit(given: Array) -> str:
    """The usual units of a dry density lie far enough apart for the values to tell."""
    middle = np.median(given)
    return "Mg/m3" if middle <= 3 else "kN/m3" if middle < 35 else "pcf" if middle < 200 else "kg/m3"


def unknown_unit_doubt(header: str, quantity: str, unit: str, given: Array) -> str:
    if (quantity, unit) == ("Cc", "%"):
        return (
            f"'{header}' may be clay content, since the compression index has no unit. "
            f"Say which: {map_option(header, 'clay')} or {map_option(header, 'Cc')}."
        )
    problem = f"'{header}' looks like {quantity}, but '{unit}' is no unit we know for it."
    if quantity in _UNIT_WEIGHTS and len(given):
        likely = _density_unit(given)
        return f"{problem} Its values fit {likely}: {map_option(header, f'{quantity}[{likely}]')}."
    # Any unit proposed here would be a guess, and users paste what is proposed.
    units = ", ".join(known_units(ALL_QUANTITIES[quantity].unit))
    return (
        f"{problem} Map it to {quantity}[UNIT], with one of {units}; "
        f"or, if it is something else, give {map_option(header, '')}."
    )


def _fraction_doubt(header: str, quantity: str, middle: float) -> str:
    return (
        f"'{header}' holds values near {middle:.3g}, which look like fractions, and {quantity} is in "
        f"percent. Say which they are: {map_option(header, f'{quantity}[fraction]')} or "
        f"{map_option(header, f'{quantity}[%]')}."
    )


def strain_doubt(header: str, given: Array) -> str:
    """For the strains of load steps that state no unit."""
    return _fraction_doubt(header, "strain", np.median(given)) if len(given) and given.max() < 0.5 else ""


def scale_doubt(header: str, quantity: str, factor: float, given: Array) -> str:
    """A doubt about the unit, where the `given` values do not fit the one assumed."""
    given = given[given > 0]
    if not len(given):
        return ""
    middle = factor * np.median(given)
    whole = quantity not in ("wL", "Sr") and (given == given.round()).all()
    if middle < _FRACTION_BELOW.get(quantity, 0) and factor * given.max() < 8 and not whole:
        return _fraction_doubt(header, quantity, middle)
    if quantity in _UNIT_WEIGHTS and not 3 < middle < 35:
        return (
            f"'{header}' holds values near {np.median(given):.4g}, unlikely for "
            f"{'kN/m³' if factor == 1 else 'its stated unit'}. "
            f"State the unit: {map_option(header, f'{quantity}[{_density_unit(given)}]')}."
        )
    return ""
