"""The units in which Levenberg-Marquardt measures its errors.

MATLAB measures them in the targets' own units, and compares them with fixed limits on the gradient and the
damping. Those limits suit targets of ordinary size. A permeability in m/s stops training at epoch 0, and a
stress in Pa drowns every other target, so such targets are measured in halves of their ranges instead.
"""

from __future__ import annotations

from dataclasses import replace

from nnclay.arithmetic.ops import Array
from nnclay.training.trainers.result import TrainingResult

_ORDINARY_HALF_RANGES = (0.05, 2000.0)
_MOST_UNEVEN = 30  # the most by which one target's range may exceed another's, as a factor


def suits_matlabs_limits(half_ranges: Array) -> bool:
    """Whether targets whose ranges have these half-widths can be trained in their own units."""
    least, most = _ORDINARY_HALF_RANGES
    return bool(
        least <= half_ranges.min() and half_ranges.max() <= min(most, _MOST_UNEVEN * half_ranges.min())
    )


def with_errors_times(result: TrainingResult, factor: float) -> TrainingResult:
    """Return a copy of the result with each squared error and gradient in its history times `factor`."""
    history = [
        row._replace(
            gradient=row.gradient * factor,
            train_mse=row.train_mse * factor,
            validation_mse=row.validation_mse * factor,
            test_mse=row.test_mse * factor,
        )
        for row in result.history
    ]
    return replace(result, history=history)
