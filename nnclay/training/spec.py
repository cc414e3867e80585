"""The settings of one network, whichever trainer fits it."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Integral

from nnclay.errors import InputError
from nnclay.model.network import transfer_name
from nnclay.training.architecture import Architecture

TRAINERS = ("lm", "bayes", "torch")
OPTIMIZERS = ("adamw", "lbfgs")


def require(name: str, value: object, holds: bool, expected: str) -> None:
    if not holds:
        raise InputError(f"{name} must be {expected}; got {value!r}.")


@dataclass(frozen=True)
class NetworkSpec:
    trainer: str = "lm"
    hidden: tuple[int, ...] = (9,)
    hidden_transfer: str = "tansig"
    output_transfer: str = "purelin"
    max_epochs: int = 1000
    # MATLAB weighs errors in the targets' own units, so a target with large numbers drowns the others.
    errors_in_units: bool = True
    caution: float = 1.0  # bayes: multiplies the estimated noise, and so the regularisation
    # The rest is for the PyTorch trainer.
    optimizer: str = "adamw"
    learning_rate: float = 0.01
    weight_decay: float = 1e-3
    batch_size: int = 256
    patience: int = 40
    device: str = "cpu"

    def __post_init__(self) -> None:
        require("trainer", self.trainer, self.trainer in TRAINERS, f"one of {', '.join(TRAINERS)}")
        require("optimizer", self.optimizer, self.optimizer in OPTIMIZERS, " or ".join(OPTIMIZERS))
        sound = len(self.hidden) > 0 and all(isinstance(size, Integral) and size > 0 for size in self.hidden)
        require("hidden", self.hidden, sound, "one or more positive whole numbers")
        for name, least in (("max_epochs", 0), ("batch_size", 1), ("patience", 1)):
            value = getattr(self, name)
            require(
                name,
                value,
                isinstance(value, Integral) and int(value) >= least,
                f"a whole number from {least}",
            )
        require("learning_rate", self.learning_rate, self.learning_rate > 0, "positive")
        require("weight_decay", self.weight_decay, self.weight_decay >= 0, "zero or more")
        for name in ("hidden_transfer", "output_transfer"):
            object.__setattr__(self, name, transfer_name(getattr(self, name)))

    def architecture(self, inputs: int, outputs: int) -> Architecture:
        transfers = (self.hidden_transfer,) * len(self.hidden) + (self.output_transfer,)
        return Architecture((inputs, *map(int, self.hidden), outputs), transfers)

    def __str__(self) -> str:
        trainers = {
            "lm": "Levenberg-Marquardt",
            "bayes": "Bayesian regularisation",
            "torch": f"PyTorch {self.optimizer}",
        }
        neurons = " + ".join(map(str, self.hidden))
        return (
            f"{neurons} {self.hidden_transfer} neurons, {self.output_transfer} output, "
            f"{trainers[self.trainer]}"
        )
