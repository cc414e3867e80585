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
_MOST_UNEVEN = 30  # the largest target's range over the smallest's


def suits_matlabs_limits(half_ranges: Array) -> bool:
    """Whether targets whose ranges have these half-widths can be trained in their own units."""
    least, most = _ORDINARY_HALF_RANGES
    return bool(
        least <= half_ranges.min() and half_ranges.max() <= min(most, _MOST_UNEVEN * half_ranges.min())
    )


def with_errors_times(result: TrainingResult, factor: float) -> TrainingResult:
    """The same result, with every squared error and gradient in its history multiplied by `factor`."""
    names = ("gradient", "train_mse", "validation_mse", "test_mse")
    history = [
        row._replace(**{name: getattr(row, name) * factor for name in names}) for row in result.history
    ]
    return replace(result, history=history)
