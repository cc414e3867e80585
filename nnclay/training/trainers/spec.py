"""Every setting of one network, each declared once.

Configs, sweeps and the manual's table are built from these records, and the estimators' signatures are tested
against them.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields
from itertools import pairwise
from typing import Any

from nnclay.arithmetic.transfers import require_monotone, transfer_name
from nnclay.errors import InputError, listing, suggestion
from nnclay.training.preparation.links import LINKS
from nnclay.training.thresholds import JUDGED_ROWS
from nnclay.training.trainers.architecture import Architecture
from nnclay.training.trainers.setting import METHODS, OPTIMIZERS, Search, Setting, require, setting

TRAINERS = ("lm", "bayes", "torch")
LOSSES = ("squared", "huber")
IDLE_PATIENCE = "patience has no effect, since a validation_fraction of 0 leaves no rows to watch."
_IN_BATCHES, _EITHER = ("adam", "adamw", "soap"), (True, False)
LARGE_FROM = 2000  # with this many rows, PyTorch's default optimiser is soap
_BATCH_OF_SOAP, _LEAST_BATCHES, _WATCHED_BY_SOAP = 512, 8, 0.1
_STEPS_PER_EPOCH = (12, 200)  # an epoch of soap is one pass over the rows, within these bounds
_MOST_NEURONS, _MOST_WEIGHTS = 50_000, 50_000_000  # the folds of a larger network would not fit in memory
_FOR_AN_EARLY_STOP = 0.2  # the usual validation_fraction


def _with_torch(default: Any) -> dict[str, Any]:
    return dict.fromkeys(OPTIMIZERS, default)


@dataclass(frozen=True)
class NetworkSpec:
    """The settings of one network. Each that is left as None takes the default of the training method."""

    trainer: str = setting(
        str,
        "lm",
        "This chooses Levenberg-Marquardt, Bayesian regularisation or PyTorch.",
        choices=TRAINERS,
        search=Search("trainers", TRAINERS),
    )
    hidden: tuple[int, ...] = setting(
        tuple,
        (9,),
        "This is the number of neurons in each hidden layer.",
        by_method=_with_torch((64, 64)) | {"soap": (128, 128, 128)},
        least=1,
    )
    hidden_transfer: str = setting(
        str,
        "tansig",
        "The hidden layers use this transfer function. With a monotonic constraint, the default is tansig "
        "for PyTorch too.",
        by_method=_with_torch("relu") | {"soap": "gelu"},
        search=Search("transfers", ("tansig", "logsig", "relu", "purelin")),
    )
    output_transfer: str = setting(
        str,
        "purelin",
        "The output layer uses this transfer function.",
        search=Search("output_transfers", ("purelin",)),
    )
    max_epochs: int = setting(
        int, 1000, "Training ends after this many epochs.", by_method={"adam": 120, "soap": 36}, least=0
    )
    # Whether errors are measured in the targets' own units, as in MATLAB (see `error_units`).
    errors_in_units: bool = True
    caution: float = setting(
        float,
        1.0,
        "The estimated noise is multiplied by this, so a larger value regularises more.",
        methods=("bayes",),
        above=0,
        search=Search("caution", (0.5, 10.0), is_range=True),
    )
    optimizer: str = setting(
        str,
        "adam",
        f"PyTorch trains with this optimiser. From {LARGE_FROM:,} rows, the default is soap, except in "
        "a search. With adam and soap, the learning rate falls to zero by the last epoch, and with adamw it "
        "stays constant.",
        methods=OPTIMIZERS,
        choices=OPTIMIZERS,
        search=Search("optimizers", ("adam",)),
    )
    learning_rate: float = setting(
        float,
        0.01,
        "The optimiser starts with this step size.",
        methods=_IN_BATCHES,
        above=0,
        search=Search("learning_rate", (1e-3, 5e-2), is_range=True),
    )
    weight_decay: float = setting(
        float,
        1e-3,
        "This is the penalty on large weights. With adam, it is divided by the number of rows.",
        methods=OPTIMIZERS,
        by_method={"adam": 0.6, "soap": 0.03},
        least=0,
        search=Search("weight_decay", is_range=True),  # by default, a range that suits the optimisers
    )
    batch_size: int = setting(
        int,
        256,
        "Each training step uses this many rows.",
        methods=_IN_BATCHES,
        by_method={"adam": 64, "soap": _BATCH_OF_SOAP},
        least=1,
        search=Search("batch_sizes"),
    )
    patience: int | None = setting(
        int,
        40,
        "Training stops once the validation error has not fallen for this many epochs.",
        methods=("lm", *OPTIMIZERS),
        by_method={"lm": 6, "adam": None, "soap": None},
        least=1,
        search=Search("patience"),
    )
    device: str = setting(
        str,
        "cpu",
        "PyTorch trains on this device, such as cpu or cuda. With auto, it uses cuda if that is available.",
        methods=OPTIMIZERS,
    )
    logs: bool = setting(
        bool,
        False,
        "If true, positive inputs enter as logarithms. With purelin hidden layers, the default is false.",
        by_method=_with_torch(True) | {"soap": False},
        search=Search("logs", _EITHER),
    )
    derived: bool = setting(
        bool,
        False,
        "If true, the network also gets the third Atterberg limit, and w0 or e0 divided by wL. With purelin "
        "hidden layers, the default is false.",
        by_method=_with_torch(True) | {"soap": False},
        search=Search("derived", _EITHER),
    )
    link: str = setting(
        str,
        "identity",
        "The network is fitted to this function of the targets, if they are all positive.",
        choices=LINKS,
        search=Search("links", LINKS),
    )
    skip: bool = setting(
        bool,
        False,
        "If true, a linear path leads from the inputs straight to the output layer.",
        by_method=_with_torch(True) | {"soap": False},
        search=Search("skip", _EITHER),
    )
    loss: str = setting(
        str,
        "squared",
        "Training minimises this loss. Outliers have less influence with huber.",
        choices=LOSSES,
        search=Search("losses", LOSSES),
    )
    networks: int = setting(
        int,
        1,
        "This many networks are trained from different starts, and averaged. A value above 1 needs a single "
        "hidden layer and a purelin output.",
        least=1,
        search=Search("networks", (4,)),
    )
    relevance: bool = setting(
        bool,
        False,
        "If true, each input gets its own weight decay, so that irrelevant inputs fade.",
        methods=("bayes",),
        search=Search("relevance", (True,)),
    )
    validation_fraction: float = setting(
        float,
        _FOR_AN_EARLY_STOP,
        "This share of the rows is set aside, in whole groups unless with soap, to measure a validation "
        "error. Except with bayes, the epoch with the lowest validation error is kept. If a patience is "
        "given, the default is 0.2 for adam too.",
        by_method={"bayes": 0.0, "adam": 0.0, "soap": _WATCHED_BY_SOAP},
        least=0,
        below=1,
        search=Search("validation_fractions"),
    )
    dropout: float = setting(
        float,
        0.0,
        "Each training step leaves out this share of the hidden neurons, at random.",
        methods=_IN_BATCHES,
        least=0,
        below=1,
        search=Search("dropout"),
    )
    squash: bool = setting(
        bool,
        False,
        "If true, each numeric input is centred on its median, scaled by its interquartile range and passed "
        "through asinh, so that far values have little pull. It levels off past the training rows. With "
        "purelin hidden layers, the default is false.",
        by_method={"soap": True},
        search=Search("squash"),
    )
    bins: int = setting(
        int,
        1,
        "Above 1, an input also enters as a ramp over each of this many quantile bins, if those fit held-out "
        "rows clearly better than a few coarse ramps do. With purelin hidden layers, the default is 1.",
        by_method={"soap": 48},
        least=1,
        search=Search("bins"),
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
        sizes = [int(size) for size in self.hidden]
        fits = max(sizes) <= _MOST_NEURONS and sum(map(math.prod, pairwise(sizes))) <= _MOST_WEIGHTS
        limits = (
            f"at most {_MOST_NEURONS:,} neurons in a layer, and {_MOST_WEIGHTS:,} weights between the layers"
        )
        require("hidden", self.hidden, fits, limits)
        side_by_side = len(self.hidden) == 1 and self.output_transfer == "purelin"
        require(
            "networks",
            self.networks,
            self.networks == 1 or side_by_side,
            "1, unless there is one hidden layer and a linear output",
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Give the settings that an older pickle lacks their defaults."""
        vars(self).update({name: record.default for name, record in SETTINGS.items()} | state)

    @property
    def method(self) -> str:
        """The trainer or, for PyTorch, its optimiser. It is one of `METHODS`."""
        return self.optimizer if self.trainer == "torch" else self.trainer

    def architecture(self, inputs: int, outputs: int) -> Architecture:
        transfers = (self.hidden_transfer,) * len(self.hidden) + (self.output_transfer,)
        return Architecture((inputs, *map(int, self.hidden), outputs), transfers, self.skip)

    def described(self, spellings: Mapping[str, str]) -> str:
        """Describe the network in words.

        `spellings` gives other names by which to show transfer functions.
        """
        trainers = {
            "lm": "Levenberg-Marquardt",
            "bayes": "Bayesian regularisation",
            "torch": f"PyTorch {self.optimizer}",
        }
        hidden = spellings.get(self.hidden_transfer, self.hidden_transfer)
        output = spellings.get(self.output_transfer, self.output_transfer)
        extras = {
            f"mean of {self.networks} starts": self.networks > 1,
            "log inputs": self.logs,
            "derived inputs": self.derived,
            "squashed inputs": self.squash,
            f"up to {self.bins} bins": self.bins > 1,
            f"{self.link} target": self.link != "identity",
            "skip path": self.skip,
            "Huber loss": self.loss == "huber",
            f"dropout {self.dropout}": self.dropout and self.method in _IN_BATCHES,
        }
        shape = [f"{' + '.join(map(str, self.hidden))} {hidden} neurons", f"{output} output"]
        return ", ".join([*shape, trainers[self.trainer], *(name for name, used in extras.items() if used)])

    def __str__(self) -> str:
        return self.described({})


SETTINGS: dict[str, Setting] = {
    field.name: field.metadata["setting"] for field in fields(NetworkSpec) if field.metadata
}


def steps_per_soap_epoch(rows: int, batch_size: int) -> int:
    return min(max(rows // batch_size, _STEPS_PER_EPOCH[0]), _STEPS_PER_EPOCH[1])


def _for_a_large_table(rows: int) -> dict[str, Any]:
    """The settings of soap that depend on the number of rows."""
    settings: dict[str, Any] = {
        "batch_size": min(_BATCH_OF_SOAP, 2 ** int(math.log2(max(rows / _LEAST_BATCHES, 32)))),
        "validation_fraction": min(_WATCHED_BY_SOAP, JUDGED_ROWS / rows),
    }
    return settings | ({"hidden": (64, 64, 64)} if rows < 2 * LARGE_FROM else {})


def network_spec(settings: Mapping[str, Any], monotone: bool = False, rows: int | None = None) -> NetworkSpec:
    """Check a user's settings and make a NetworkSpec of them. Those left out take their defaults.

    `monotone` says whether any input has a monotonic constraint. Given the table's `rows`, a PyTorch network
    gets the defaults that suit its size.
    """
    for name in settings.keys() - SETTINGS.keys() - {"errors_in_units"}:
        hint = suggestion(str(name), list(SETTINGS)) or f" It has {listing(list(SETTINGS), 30)}."
        raise InputError(f"A network has no setting '{name}'.{hint}")
    given = {name: value for name, value in settings.items() if value is not None}
    if "hidden" in given:
        hidden = given["hidden"]
        given["hidden"] = tuple(hidden) if isinstance(hidden, Iterable) else (hidden,)
    if rows and given.get("trainer") == "torch":
        given.setdefault("optimizer", "soap" if rows >= LARGE_FROM else "adam")
        given = (_for_a_large_table(rows) if given["optimizer"] == "soap" else {}) | given
    if monotone:  # with positive weights only, ReLU layers could not level off
        given.setdefault("hidden_transfer", "tansig")
    if transfer_name(given.get("hidden_transfer", "tansig")) == "purelin":
        given = {"logs": False, "derived": False, "squash": False, "bins": 1} | given
    spec = NetworkSpec(**given)
    if monotone:
        require_monotone((spec.hidden_transfer, spec.output_transfer))
    return spec


def idle_settings(given: Mapping[str, Any], specs: Sequence[NetworkSpec]) -> list[str]:
    """Warn of each `given` setting that differs from its default but has no effect on any of the `specs`."""
    in_use = {spec.method for spec in specs}
    methods = [method for method in METHODS if method in in_use]
    warnings = []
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
    """Fill in the defaults of releases before 0.4, so that settings stored then give the same network.

    Back then, giving a weight_decay or a patience chose adamw, whose default network was smaller. Only adamw
    and lbfgs took a patience.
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
