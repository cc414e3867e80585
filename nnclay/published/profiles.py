"""Settlement and heave of a layered profile (Eqs. 2-20 to 2-23 and 2-29 to 2-31 of Habibbeygi 2019).

Thicknesses and results are in metres. Stresses are effective, in kPa, at the middle of each layer.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from nnclay.errors import InputError


def _require_positive(layer: object, *names: str) -> None:
    for name in names:
        value = getattr(layer, name)
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be a positive number; got {value!r}.")


@dataclass(frozen=True)
class Movement:
    layers: tuple[float, ...]

    @property
    def total(self) -> float:
        return math.fsum(self.layers)


@dataclass(frozen=True)
class CompressibleLayer:
    """A layer that settles. Stresses are effective, in kPa, at its middle.

    Parameters
    ----------
    thickness : float
        In metres.
    e0 : float
        The initial void ratio.
    Cc : float
        The compression index.
    stress : float
        Before loading.
    added_stress : float
        What the load adds.
    Cr : float, default=None
        The recompression index, which `preconsolidation` needs.
    preconsolidation : float, default=None
        Without it, the layer is normally consolidated.
    """

    thickness: float
    e0: float
    Cc: float
    stress: float
    added_stress: float
    Cr: float | None = None
    preconsolidation: float | None = None

    def __post_init__(self) -> None:
        _require_positive(self, "thickness", "e0", "Cc", "stress", "Cr", "preconsolidation")
        if not 0 <= self.added_stress < math.inf:
            raise InputError(f"added_stress must be zero or more; got {self.added_stress!r}.")
        if self.preconsolidation is not None and (self.Cr is None or self.preconsolidation < self.stress):
            raise InputError("preconsolidation needs Cr, and cannot be below the present stress.")

    def settlement(self) -> float:
        final, knee = self.stress + self.added_stress, self.preconsolidation or self.stress
        reloading = (self.Cr or 0.0) * math.log10(min(final, knee) / self.stress)
        change = reloading + self.Cc * math.log10(max(final, knee) / knee)
        if change >= self.e0:
            raise InputError(
                f"The void ratio would fall from {self.e0} by {change:.3g}: Cc cannot hold that far."
            )
        return self.thickness * change / (1 + self.e0)


@dataclass(frozen=True)
class SwellingLayer:
    """A layer that heaves. Stresses are in kPa, at its middle.

    Give `Cs` and `e0` (Eq. 2-29), or `heave_index` (Eq. 2-31). The final stress is overburden + added_stress
    − pore_pressure (Eq. 2-30).

    Parameters
    ----------
    thickness : float
        In metres.
    swell_pressure : float
        The stress under which it would not swell.
    overburden : float
        The total stress before construction.
    Cs : float, default=None
        The swelling index.
    e0 : float, default=None
        The initial void ratio.
    heave_index : float, default=None
        The strain per tenfold fall in stress.
    added_stress : float, default=0.0
        Negative for an excavation.
    pore_pressure : float, default=0.0
        In the final state.
    """

    thickness: float
    swell_pressure: float
    overburden: float
    Cs: float | None = None
    e0: float | None = None
    heave_index: float | None = None
    added_stress: float = 0.0
    pore_pressure: float = 0.0

    def __post_init__(self) -> None:
        _require_positive(self, "thickness", "swell_pressure", "Cs", "e0", "heave_index", "final_stress")
        if (self.Cs is None) == (self.heave_index is None) or (self.Cs is not None and self.e0 is None):
            raise InputError("Give either Cs and e0, or heave_index.")

    @property
    def final_stress(self) -> float:
        return self.overburden + self.added_stress - self.pore_pressure

    def heave(self) -> float:
        """The layer's heave in m. It is positive upward, though Eq. 2-29 prints it negative.

        A layer loaded past its swelling pressure gives 0: it must not hide the heave of the others.
        """
        index = self.heave_index or (self.Cs or 0.0) / (1 + (self.e0 or 0.0))
        return self.thickness * index * max(math.log10(self.swell_pressure / self.final_stress), 0.0)


def settlement(layers: Sequence[CompressibleLayer]) -> Movement:
    """The consolidation settlement of a layered profile.

    Parameters
    ----------
    layers : list of CompressibleLayer
        In any order.

    Returns
    -------
    Movement
        With the `total` and that of each of the `layers`, in metres.

    Examples
    --------
    >>> round(settlement([CompressibleLayer(2.0, e0=1.0, Cc=0.4, stress=50, added_stress=450)]).total, 3)
    0.4
    """
    return Movement(tuple(layer.settlement() for layer in layers))


def heave(layers: Sequence[SwellingLayer]) -> Movement:
    """The heave, positive upward, of a layered profile.

    Parameters
    ----------
    layers : list of SwellingLayer
        In any order.

    Returns
    -------
    Movement
        With the `total` and that of each of the `layers`, in metres.

    Examples
    --------
    >>> round(heave([SwellingLayer(1.0, swell_pressure=200, overburden=20, Cs=0.1, e0=1.0)]).total, 3)
    0.05
    """
    return Movement(tuple(layer.heave() for layer in layers))
