"""Messages for a column whose unit is in doubt. Each names the option that settles the doubt."""

from __future__ import annotations

import re

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.soil.names import Heading, names_a_density
from nnclay.soil.quantities import ALL_QUANTITIES, GRAVITY
from nnclay.soil.units import known_units

# A column of percentages whose median is below this value looks like one of fractions.
_FRACTION_BELOW = {"wL": 6.0, "w0": 2.5, "wP": 2.5, "Ip": 2.0, "wS": 1.0, "clay": 1.0, "Sr": 1.1, "n0": 1.0}
_UNIT_WEIGHTS = ("gamma_d", "gamma_d_max")


def map_option(header: str, meaning: str) -> str:
    """A --map option that gives a column this meaning, quoted so that it can be pasted into a shell."""
    escaped = re.sub(r'["$`\\]', r"\\\g<0>", header)
    return f'--map "{escaped}={meaning}"'


def _density_unit(given: Array) -> str:
    """Infer the unit of a dry density from its values. The usual units differ enough in size for that."""
    median = np.median(given)
    if median <= 3:
        return "Mg/m3"
    if median < 35:
        return "kN/m3"
    return "pcf" if median < 200 else "kg/m3"


def implied_unit(heading: Heading, given: Array) -> str:
    """The unit of a dry density that states none, if its values allow only Mg/m³. Otherwise an empty text."""
    is_bare_density = heading.quantity in _UNIT_WEIGHTS and not heading.unit and names_a_density(heading)
    return "Mg/m3" if is_bare_density and len(given) and _density_unit(given) == "Mg/m3" else ""


def mixed_stress_doubt(header: str, quantity: str, other_header: str, unit: str) -> str:
    """The message for a stress without a unit, in a table whose other stresses are not in kPa."""
    return (
        f"'{header}' states no unit, and '{other_header}' is in {unit}. Say which it is in: "
        f"{map_option(header, f'{quantity}[{unit}]')} or {map_option(header, f'{quantity}[kPa]')}."
    )


def unknown_unit_doubt(header: str, quantity: str, unit: str, given: Array) -> str:
    """The message for a header that names a quantity with a unit that cannot be converted."""
    if (quantity, unit) == ("Cc", "%"):
        return (
            f"'{header}' may be clay content, since the compression index has no unit. "
            f"Say which: {map_option(header, 'clay')} or {map_option(header, 'Cc')}."
        )
    problem = f"'{header}' looks like {quantity}, but '{unit}' is not a known unit for it."
    if quantity in _UNIT_WEIGHTS and len(given):
        likely = _density_unit(given)
        return f"{problem} Its values fit {likely}: {map_option(header, f'{quantity}[{likely}]')}."
    # Any unit proposed here would be a guess, and users paste what is proposed.
    units = ", ".join(known_units(ALL_QUANTITIES[quantity].unit))
    return (
        f"{problem} Map it to {quantity}[UNIT], with one of {units}; "
        f"or, if it is something else, give {map_option(header, '')}."
    )


def _fraction_doubt(header: str, quantity: str, median: float) -> str:
    return (
        f"'{header}' holds values near {median:.3g}, which look like fractions, and {quantity} is in "
        f"percent. Say which they are: {map_option(header, f'{quantity}[fraction]')} or "
        f"{map_option(header, f'{quantity}[%]')}."
    )


def strain_doubt(header: str, given: Array) -> str:
    """The message for load-step strains without a unit that look like fractions. Otherwise an empty text."""
    return _fraction_doubt(header, "strain", np.median(given)) if len(given) and given.max() < 0.5 else ""


def scale_doubt(header: str, quantity: str, factor: float, given: Array) -> str:
    """The message for values that are implausible in the unit that was assumed. Otherwise an empty text.

    `given` holds the values as they are in the file, and `factor` converts them to our unit.
    """
    given = given[given > 0]
    if not len(given):
        return ""
    median = factor * np.median(given)
    are_whole = quantity not in ("wL", "Sr") and (given == given.round()).all()
    if median < _FRACTION_BELOW.get(quantity, 0) and factor * given.max() < 8 and not are_whole:
        return _fraction_doubt(header, quantity, median)
    # Peat is lighter than any clay, so a density that is said to be in Mg/m³ may be as low as it likes.
    is_light = factor == GRAVITY and median < 35
    if quantity in _UNIT_WEIGHTS and not (3 < median < 35 or is_light):
        return (
            f"'{header}' holds values near {np.median(given):.4g}, unlikely for "
            f"{'kN/m³' if factor == 1 else 'its stated unit'}. "
            f"State the unit: {map_option(header, f'{quantity}[{_density_unit(given)}]')}."
        )
    return ""
