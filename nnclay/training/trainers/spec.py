"""The settings of one network, whichever trainer fits it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Any

from nnclay.arithmetic.transfers import transfer_name
from nnclay.errors import InputError, listing, suggestion
from nnclay.training.preparation.links import LINKS
from nnclay.training.trainers.architecture import Architecture

TRAINERS = ("lm", "bayes", "torch")
OPTIMIZERS = ("adam", "adamw", "lbfgs")
LOSSES = ("squared", "huber")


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
    # As MATLAB does, where the targets' sizes allow it. See `error_units`.
    errors_in_units: bool = True
    caution: float = 1.0  # bayes: multiplies the estimated noise, and so the regularisation
    # The rest is for the PyTorch trainer.
    optimizer: str = "adamw"  # "adam" trains on all rows while its rate falls to zero, and never stops early
    learning_rate: float = 0.01
    weight_decay: float = 1e-3
    batch_size: int = 256
    patience: int = 40
    device: str = "cpu"

    # For every trainer.
    logs: bool = False  # of the positive inputs
    derived: bool = False  # add soil quantities that follow from the inputs
    link: str = "identity"  # for targets that are positive throughout
    skip: bool = False  # a linear path from the inputs to the output
    loss: str = "squared"
    networks: int = 1  # this many starts are averaged
    relevance: bool = False  # bayes: a decay for each input

    def __post_init__(self) -> None:
        require("trainer", self.trainer, self.trainer in TRAINERS, f"one of {', '.join(TRAINERS)}")
        require("optimizer", self.optimizer, self.optimizer in OPTIMIZERS, f"one of {', '.join(OPTIMIZERS)}")
        require("link", self.link, self.link in LINKS, f"one of {', '.join(LINKS)}")
        require("loss", self.loss, self.loss in LOSSES, " or ".join(LOSSES))

        sound = len(self.hidden) > 0 and all(isinstance(size, Integral) and size > 0 for size in self.hidden)
        require("hidden", self.hidden, sound, "one or more positive whole numbers")
        for name, least in (("max_epochs", 0), ("batch_size", 1), ("patience", 1), ("networks", 1)):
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
        side_by_side = len(self.hidden) == 1 and self.output_transfer == "purelin"
        require(
            "networks",
            self.networks,
            self.networks == 1 or side_by_side,
            "1, unless there is one hidden layer and a linear output",
        )

    def architecture(self, inputs: int, outputs: int) -> Architecture:
        transfers = (self.hidden_transfer,) * len(self.hidden) + (self.output_transfer,)
        return Architecture((inputs, *map(int, self.hidden), outputs), transfers, self.skip)

    @property
    def stops_early(self) -> bool:
        return self.trainer == "lm" or (self.trainer == "torch" and self.optimizer != "adam")

    def __str__(self) -> str:
        trainers = {
            "lm": "Levenberg-Marquardt",
            "bayes": "Bayesian regularisation",
            "torch": f"PyTorch {self.optimizer}",
        }
        neurons = " + ".join(map(str, self.hidden))
        extras = {
            f"mean of {self.networks} starts": self.networks > 1,
            "log inputs": self.logs,
            "derived inputs": self.derived,
            f"{self.link} target": self.link != "identity",
            "skip path": self.skip,
            "Huber loss": self.loss == "huber",
        }
        shape = [f"{neurons} {self.hidden_transfer} neurons", f"{self.output_transfer} output"]
        return ", ".join([*shape, trainers[self.trainer], *(name for name, used in extras.items() if used)])


_TUNED_TORCH = NetworkSpec(
    "torch",
    (64, 64),
    "relu",
    max_epochs=120,
    optimizer="adam",
    weight_decay=0.6,
    batch_size=64,
    logs=True,
    derived=True,
    skip=True,
)
_SETTINGS = [field.name for field in fields(NetworkSpec)]
_OF_EARLY_STOPPING = {"patience", "weight_decay"}


def network_spec(settings: Mapping[str, Any], monotone: bool = False) -> NetworkSpec:
    """From a user's settings. Those left out suit the trainer and its optimiser."""
    unknown = [name for name in settings if name not in _SETTINGS]
    if unknown:
        raise InputError(
            f"A network has no setting "
            f"'{unknown[0]}'.{suggestion(str(unknown[0]), _SETTINGS) or f' It has {listing(_SETTINGS, 30)}.'}"
        )
    given = dict(settings)
    if "hidden" in given:
        given["hidden"] = (
            tuple(given["hidden"]) if isinstance(given["hidden"], Iterable) else (given["hidden"],)
        )
    optimizer = given.get("optimizer", "adamw" if given.keys() & _OF_EARLY_STOPPING else "adam")
    if given.get("trainer") != "torch" or optimizer != "adam":
        return NetworkSpec(**given)
    if monotone:  # with positive weights only, ReLU layers could not level off
        given.setdefault("hidden_transfer", "tansig")
    if transfer_name(given.get("hidden_transfer", "relu")) == "purelin":
        given = {"logs": False, "derived": False} | given  # a linear network is asked for to be linear
    return replace(_TUNED_TORCH, **given)
