"""A model of the strain in a load step, from `stress` to `stress + added_stress`.

Its networks give the strain per doubling of the stress. That is multiplied by the doublings, so no load gives
no strain.
"""

from __future__ import annotations

import math

from nnclay.arithmetic.features import Feature
from nnclay.soil.quantities import ADDED_STRESS, STRESS

_LEAST_STRESS = 1.0  # kPa; from none at all, any load would be infinitely many doublings
_RATIO: Feature = ("add", ("div", ("max", ADDED_STRESS, 0.0), ("max", STRESS, _LEAST_STRESS)), 1.0)
DOUBLINGS: Feature = ("div", ("log", _RATIO), math.log(2))
DIVISOR: Feature = ("max", DOUBLINGS, 1e-9)
# What the interval of one doubling is multiplied by. A small step may lie wholly before yield or after it,
# which a doubling averages over, so its interval shrinks more slowly than its strain.
WIDTH: Feature = ("max", DOUBLINGS, ("sqrt", ("mul", DOUBLINGS, ("sqrt", DOUBLINGS))))
