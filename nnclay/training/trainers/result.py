"""What a trainer returns."""

from __future__ import annotations

from dataclasses import dataclass

from nnclay.arithmetic.network import Network

HISTORY_COLUMNS = ("epoch", "mu", "gradient", "train_mse", "validation_mse", "test_mse")
HistoryRow = tuple[int, float, float, float, float, float]


@dataclass(frozen=True)
class TrainingResult:
    network: Network
    history: list[HistoryRow]  # NaN where a column does not apply
    best_epoch: int  # the epoch whose weights were kept
    stop_reason: str
    effective_weights: float | None = None  # MacKay's γ, from Bayesian regularisation
