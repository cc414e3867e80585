"""Every setting of one network, each declared once.

Configs, sweeps and the manual's table are built from these records, and the estimators' signatures are tested
against them.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

from nnclay.arithmetic.transfers import require_monotone, transfer_name
from nnclay.errors import InputError, listing, suggestion
from nnclay.training.preparation.links import LINKS
from nnclay.training.trainers.architecture import Architecture
from nnclay.training.trainers.setting import METHODS, OPTIMIZERS, Search, Setting, require, setting

TRAINERS = ("lm", "bayes", "torch")
LOSSES = ("squared", "huber")
IDLE_PATIENCE = "patience has no effect, since a validation_fraction of 0 leaves no rows to watch."
_ADAMS, _EITHER = ("adam", "adamw"), (True, False)
_FOR_AN_EARLY_STOP = 0.2  # of the groups


def _with_torch(default: Any) -> dict[str, Any]:
    return dict.fromkeys(OPTIMIZERS, default)


@dataclass(frozen=True)
class NetworkSpec:
    trainer: str = setting(
        str,
        "lm",
        "Levenberg-Marquardt, Bayesian regularisation or PyTorch.",
        choices=TRAINERS,
        search=Search("trainers", TRAINERS),
    )
    hidden: tuple[int, ...] = setting(
        tuple, (9,), "The neurons of each hidden layer.", by_method=_with_torch((64, 64)), least=1
    )
    hidden_transfer: str = setting(
        str,
        "tansig",
        "The transfer function of the hidden layers. With directions, PyTorch's default is tansig too.",
        by_method=_with_torch("relu"),
        search=Search("transfers", ("tansig", "logsig", "relu", "purelin")),
    )
    output_transfer: str = setting(
        str,
        "purelin",
        "The transfer function of the output layer.",
        search=Search("output_transfers", ("purelin",)),
    )
    max_epochs: int = setting(
        int, 1000, "Training ends after this many epochs.", by_method={"adam": 120}, least=0
    )
    # As MATLAB does, where the targets' sizes allow it. See `error_units`. It is no setting of the user's.
    errors_in_units: bool = True
    caution: float = setting(
        float,
        1.0,
        "Multiplies the estimated noise, and so the regularisation.",
        methods=("bayes",),
        above=0,
        search=Search("caution", (0.5, 10.0), is_range=True),
    )
    optimizer: str = setting(
        str,
        "adam",
        "With adam, the learning rate falls to zero by the last epoch. With adamw, it stays as it is.",
        methods=OPTIMIZERS,
        choices=OPTIMIZERS,
        search=Search("optimizers", ("adam",)),
    )
    learning_rate: float = setting(
        float,
        0.01,
        "The first step size.",
        methods=_ADAMS,
        above=0,
        search=Search("learning_rate", (1e-3, 5e-2), is_range=True),
    )
    weight_decay: float = setting(
        float,
        1e-3,
        "The penalty on large weights. With adam, it is divided by the number of rows.",
        methods=OPTIMIZERS,
        by_method={"adam": 0.6},
        least=0,
        search=Search("weight_decay", is_range=True),  # by default, a range that suits the optimisers
    )
    batch_size: int = setting(
        int,
        256,
        "The rows in each step.",
        methods=_ADAMS,
        by_method={"adam": 64},
        least=1,
        search=Search("batch_sizes"),
    )
    patience: int | None = setting(
        int,
        40,
        "Training stops once the validation error has not fallen for this many epochs.",
        methods=("lm", *OPTIMIZERS),
        by_method={"lm": 6, "adam": None},
        least=1,
        search=Search("patience"),
    )
    device: str = setting(str, "cpu", "cuda, auto or any other PyTorch device.", methods=OPTIMIZERS)
    logs: bool = setting(
        bool,
        False,
        "Take logarithms of the positive inputs. The default is false for a purelin network.",
        by_method=_with_torch(True),
        search=Search("logs", _EITHER),
    )
    derived: bool = setting(
        bool,
        False,
        "Add the missing Atterberg limit, and w0 or e0 over wL. The default is false for a purelin network.",
        by_method=_with_torch(True),
        search=Search("derived", _EITHER),
    )
    link: str = setting(
        str,
        "identity",
        "The function of the targets that is fitted, if they are all positive.",
        choices=LINKS,
        search=Search("links", LINKS),
    )
    skip: bool = setting(
        bool,
        False,
        "Add a linear path from the inputs to the output.",
        by_method=_with_torch(True),
        search=Search("skip", _EITHER),
    )
    loss: str = setting(
        str, "squared", "huber heeds outliers less.", choices=LOSSES, search=Search("losses", LOSSES)
    )
    networks: int = setting(
        int,
        1,
        "This many starts are averaged. It takes one hidden layer and a purelin output.",
        least=1,
        search=Search("networks", (4,)),
    )
    relevance: bool = setting(
        bool,
        False,
        "Give each input a weight decay of its own.",
        methods=("bayes",),
        search=Search("relevance", (True,)),
    )
    validation_fraction: float = setting(
        float,
        _FOR_AN_EARLY_STOP,
        "The share of groups set aside to record a validation error. Except with bayes, the epoch with the "
        "lowest is kept. With a patience, adam's default is 0.2 too.",
        by_method={"bayes": 0.0, "adam": 0.0},
        least=0,
        below=1,
        search=Search("validation_fractions"),
    )
    dropout: float = setting(
        float,
        0.0,
        "The share of hidden neurons that each training step leaves out at random.",
        methods=_ADAMS,
        least=0,
        below=1,
        search=Search("dropout"),
    )

    def __post_init__(self) -> None:
        if self.validation_fraction is None and self.patience is not None and self.trainer == "torch":
            object.__setattr__(self, "validation_fraction", _FOR_AN_EARLY_STOP)
        for name, record in SETTINGS.items():
            value = getattr(self, name)
            require(name, value, value is None or record.accepts(value), record.expected)
        for name in ("trainer", "optimizer", *SETTINGS):  # the first two decide the other defaults
            if getattr(self, name) is None:
                object.__setattr__(self, name, SETTINGS[name].default_for(self.method))
        for name in ("hidden_transfer", "output_transfer"):
            object.__setattr__(self, name, transfer_name(getattr(self, name)))
        side_by_side = len(self.hidden) == 1 and self.output_transfer == "purelin"
        require(
            "networks",
            self.networks,
            self.networks == 1 or side_by_side,
            "1, unless there is one hidden layer and a linear output",
        )

    @property
    def method(self) -> str:
        """One of `METHODS`."""
        return self.optimizer if self.trainer == "torch" else self.trainer

    def architecture(self, inputs: int, outputs: int) -> Architecture:
        transfers = (self.hidden_transfer,) * len(self.hidden) + (self.output_transfer,)
        return Architecture((inputs, *map(int, self.hidden), outputs), transfers, self.skip)

    def described(self, spellings: Mapping[str, str]) -> str:
        """In words, with each transfer function that is among the `spellings` spelled that way."""
        trainers = {
            "lm": "Levenberg-Marquardt",
            "bayes": "Bayesian regularisation",
            "torch": f"PyTorch {self.optimizer}",
        }
        hidden, output = (spellings.get(name, name) for name in (self.hidden_transfer, self.output_transfer))
        extras = {
            f"mean of {self.networks} starts": self.networks > 1,
            "log inputs": self.logs,
            "derived inputs": self.derived,
            f"{self.link} target": self.link != "identity",
            "skip path": self.skip,
            "Huber loss": self.loss == "huber",
            f"dropout {self.dropout}": self.dropout and self.method in _ADAMS,
        }
        shape = [f"{' + '.join(map(str, self.hidden))} {hidden} neurons", f"{output} output"]
        return ", ".join([*shape, trainers[self.trainer], *(name for name, used in extras.items() if used)])

    def __str__(self) -> str:
        return self.described({})


SETTINGS: dict[str, Setting] = {
    field.name: field.metadata["setting"] for field in fields(NetworkSpec) if field.metadata
}


def network_spec(settings: Mapping[str, Any], monotone: bool = False) -> NetworkSpec:
    """From a user's settings. Those left out take their defaults. `monotone`: inputs have directions."""
    for name in settings.keys() - SETTINGS.keys() - {"errors_in_units"}:
        hint = suggestion(str(name), list(SETTINGS)) or f" It has {listing(list(SETTINGS), 30)}."
        raise InputError(f"A network has no setting '{name}'.{hint}")
    given = {name: value for name, value in settings.items() if value is not None}
    if "hidden" in given:
        given["hidden"] = (
            tuple(given["hidden"]) if isinstance(given["hidden"], Iterable) else (given["hidden"],)
        )
    if monotone:  # with positive weights only, ReLU layers could not level off
        given.setdefault("hidden_transfer", "tansig")
    if transfer_name(given.get("hidden_transfer", "tansig")) == "purelin":
        given = {"logs": False, "derived": False} | given
    spec = NetworkSpec(**given)
    if monotone:
        require_monotone((spec.hidden_transfer, spec.output_transfer))
    return spec


def idle_settings(given: Mapping[str, Any], specs: Sequence[NetworkSpec]) -> list[str]:
    """A warning for each `given` setting that departs from its default and acts on none of the `specs`."""
    warnings, methods = [], [method for method in METHODS if any(spec.method == method for spec in specs)]
    for name, value in given.items():
        record = SETTINGS.get(name)
        if record is None or value is None or all(value == record.default_for(method) for method in methods):
            continue
        if not set(methods) & set(record.methods):
            warnings.append(
                f"{name} has no effect with {' or '.join(methods)}. It is for {', '.join(record.methods)}."
            )
        elif name == "patience" and not any(spec.validation_fraction for spec in specs):
            warnings.append(IDLE_PATIENCE)
    return warnings


def with_defaults_before_0_4(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Stored settings with what they meant before version 0.4 written out, to give the same network.

    A weight_decay or a patience then chose adamw, which had a smaller network, and only it and lbfgs had
    a patience.
    """
    older = dict(settings)
    if older.get("trainer") == "torch" and older.keys() & {"weight_decay", "patience"}:
        older.setdefault("optimizer", "adamw")
    if older.get("trainer") != "torch" or older.get("optimizer", "adam") == "adam":
        return {name: value for name, value in older.items() if name != "patience"}
    return {
        "hidden": (9,),
        "hidden_transfer": "tansig",
        "logs": False,
        "derived": False,
        "skip": False,
    } | older
