"""What a trainer returns."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

from nnclay.arithmetic.network import Network


class HistoryRow(NamedTuple):
    """The figures of one epoch. NaN marks a figure that the trainer does not have."""

    epoch: int
    mu: float = math.nan
    gradient: float = math.nan
    train_mse: float = math.nan
    validation_mse: float = math.nan
    test_mse: float = math.nan


@dataclass(frozen=True)
class TrainingResult:
    network: Network
    history: list[HistoryRow]
    best_epoch: int  # the epoch whose weights were kept
    stop_reason: str
    effective_weights: float | None = None  # MacKay's γ, from Bayesian regularisation
