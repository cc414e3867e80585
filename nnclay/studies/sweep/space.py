"""The networks that a search may try."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from nnclay.errors import InputError
from nnclay.model.network import transfer_name
from nnclay.training.dataset import Dataset
from nnclay.training.encoding import choose_features
from nnclay.training.least_squares import require_trainable
from nnclay.training.spec import TRAINERS, NetworkSpec

if TYPE_CHECKING:
    import optuna


@dataclass(frozen=True)
class SearchSpace:
    trainers: tuple[str, ...] = TRAINERS
    transfers: tuple[str, ...] = ("tansig", "logsig", "relu", "purelin")
    neurons: tuple[int, int] = (2, 25)  # of the first layer; each further one has half as many
    torch_neurons: tuple[int, int] = (8, 128)
    depth: int = 2
    learning_rate: tuple[float, float] = (1e-3, 5e-2)
    max_epochs: int = 200
    device: str = "cpu"

    def suggest(self, trial: optuna.Trial) -> None:
        trainer = trial.suggest_categorical("trainer", self.trainers)
        trial.suggest_categorical("hidden_transfer", tuple(dict.fromkeys(map(transfer_name, self.transfers))))
        trial.suggest_int("depth", 1, self.depth)
        if trainer != "torch":
            trial.suggest_categorical("output_transfer", ("purelin", "tansig"))
            trial.suggest_int("neurons", *self.neurons, log=True)
            if trainer == "bayes":
                trial.suggest_float("caution", 0.5, 10.0, log=True)
            return
        trial.suggest_int("torch_neurons", *self.torch_neurons, log=True)
        trial.suggest_float("weight_decay", 1e-5, 0.3, log=True)
        if trial.suggest_categorical("optimizer", ("adamw", "lbfgs")) == "adamw":
            trial.suggest_float("learning_rate", *self.learning_rate, log=True)

    def spec(self, params: Mapping[str, Any]) -> NetworkSpec:
        settings = dict(params)
        first = settings.pop("torch_neurons" if settings["trainer"] == "torch" else "neurons")
        hidden = tuple(max(min(first, 2), first >> layer) for layer in range(settings.pop("depth")))
        return NetworkSpec(
            hidden=hidden, max_epochs=self.max_epochs, errors_in_units=False, device=self.device, **settings
        )

    def require_trainable(self, data: Dataset) -> None:
        """Refuse now what would be refused in the middle of the sweep."""
        if set(self.trainers) - {"torch"}:
            largest = self.spec({"trainer": "lm", "neurons": self.neurons[1], "depth": self.depth})
            try:
                require_trainable(largest.architecture(len(choose_features(data)), len(data.targets)))
            except InputError as error:
                raise InputError(f"The largest network of this sweep cannot be trained. {error}") from error
