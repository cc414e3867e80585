"""The damped least-squares step, from whichever of two equivalent systems is smaller.

With targets t, outputs y, weights w, residuals e = t − y and the Jacobian J = ∂y/∂w, the step d minimises

    ‖e − J·d‖² + damping·‖d‖² + decay·‖w + d‖²
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs, dtrtri

from nnclay.arithmetic.ops import Array


def _factor(lower: Array, diagonal: float | Array, clean: bool = False) -> Array | None:
    """The Cholesky factor of a Fortran-ordered lower triangle plus a diagonal. None if that is singular."""
    transposed = lower.T.copy()
    along = transposed.ravel()[:: len(lower) + 1]
    along += diagonal
    factor, failed = dpotrf(transposed.T, 1, clean, 1)  # lower, in place
    return None if failed else factor


def _inverse_diagonal(lower: Array, diagonal: float | Array) -> Array | None:
    """The diagonal of (`lower` + `diagonal`)⁻¹: the column sums of the squares of its inverted factor."""
    factor = _factor(lower, diagonal, clean=True)
    if factor is None:
        return None
    inverse, _ = dtrtri(factor, lower=1, overwrite_c=1)
    return np.einsum("ij,ij->j", inverse, inverse)


@dataclass(slots=True)
class PrimalSystem:
    """The normal equations with one row for each weight. `decay` may differ from weight to weight.

    (JᵀJ + damping + decay)·d = Jᵀe − decay·w
    """

    weights: Array
    gradient: Array  # Jᵀe
    gram: Array  # JᵀJ

    def step(self, damping: float | Array, decay: float | Array | None = None) -> Array | None:
        factor = _factor(self.gram, damping if decay is None else damping + decay)
        if factor is None:
            return None
        return dpotrs(factor, self.gradient if decay is None else self.gradient - decay * self.weights, 1)[0]

    def determined(self, decay: float | Array) -> Array | None:
        """How far the data determine each weight i, from 0 to 1: 1 − decay·((JᵀJ + decay)⁻¹)ᵢᵢ.

        The sum is MacKay's γ, the effective number of weights.
        """
        inverse = _inverse_diagonal(self.gram, decay)
        return None if inverse is None else 1 - decay * inverse


@dataclass(slots=True)
class DualSystem:
    """The normal equations with one row for each residual, by the Woodbury identity.

    With λ = damping + decay and c = decay/λ, the step is d = Jᵀ(JJᵀ + λ)⁻¹(e + c·Jw) − c·w.
    """

    weights: Array
    gradient: Array
    gram: Array  # JJᵀ
    residuals: Array
    transposed_times: Callable[[Array], Array]  # v ↦ Jᵀv
    times_weights: Callable[[], Array]  # Jw

    def step(self, damping: float | Array, decay: float | Array | None = None) -> Array | None:
        factor = _factor(self.gram, damping if decay is None else damping + decay)
        if factor is None:
            return None
        if decay is None:
            return self.transposed_times(dpotrs(factor, self.residuals, 1)[0])
        share = decay / (damping + decay)
        solved = dpotrs(factor, self.residuals + share * self.times_weights(), 1)[0]
        return self.transposed_times(solved) - share * self.weights

    def determined(self, decay: float | Array) -> Array | None:
        """Return MacKay's γ = Σᵢ(1 − decay·((JJᵀ + decay)⁻¹)ᵢᵢ), divided evenly among the weights.

        Unlike the primal system, this one gives only the sum.
        """
        inverse = _inverse_diagonal(self.gram, decay)
        if inverse is None:
            return None
        return np.full(len(self.weights), (1 - decay * inverse).sum() / len(self.weights))


System = PrimalSystem | DualSystem
