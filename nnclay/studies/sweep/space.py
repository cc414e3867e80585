"""The networks that a search may try, and the good ones that it starts from."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, make_dataclass
from typing import TYPE_CHECKING, Any

from nnclay.arithmetic.transfers import require_monotone, transfer_name
from nnclay.errors import InputError
from nnclay.studies.sweep.shapes import parse_shapes
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.feature_engineering import choose_features
from nnclay.training.trainers.least_squares import require_trainable
from nnclay.training.trainers.spec import SETTINGS, NetworkSpec, network_spec, with_defaults_before_0_4

if TYPE_CHECKING:
    import optuna

# What search 1 did differently, for the studies that began with it.
FIRST_SEARCH: dict[str, Any] = {
    "output_transfers": ("purelin", "tansig"),
    "optimizers": ("adamw", "lbfgs"),
    **dict.fromkeys(("logs", "derived", "skip", "relevance"), (False,)),
    "links": ("identity",),
    "losses": ("squared",),
    "networks": (1,),
}
_USUAL = {
    "logs": True,
    "derived": True,
    "skip": True,
    "link": "sqrt",
    "loss": "squared",
    "output_transfer": "purelin",
}
_BAYES = _USUAL | {
    "trainer": "bayes",
    "hidden_transfer": "tansig",
    "depth": 1,
    "neurons": 6,
    "caution": 3.0,
    "relevance": True,
    "networks": 4,
}
_TORCH = _USUAL | {
    "trainer": "torch",
    "hidden_transfer": "relu",
    "depth": 2,
    "torch_neurons": 64,
    "optimizer": "adam",
    "weight_decay": 0.15,
    "learning_rate": 0.01,
}
# Near the recipes of the default model, and the PyTorch defaults.
_STARTS = (
    _BAYES,
    _TORCH | {"link": "identity"},
    _USUAL | {"trainer": "lm", "hidden_transfer": "tansig", "depth": 1, "neurons": 3, "networks": 4},
    _BAYES | {"hidden_transfer": "relu", "neurons": 12},
    _BAYES | {"neurons": 10, "caution": 1.5, "link": "identity", "skip": False, "derived": False},
    _TORCH | {"weight_decay": 0.4},
    _BAYES | {"link": "log", "skip": False, "derived": False},
    _BAYES | {"neurons": 2, "caution": 8.0, "link": "identity", "logs": False},
)


SEARCHES = {name: record.search for name, record in SETTINGS.items() if record.search}
# A field for each setting that a search can vary, under its key in [sweep].
_Searched: Any = make_dataclass(
    "_Searched", [(search.key, tuple, search.values) for search in SEARCHES.values()], frozen=True
)


@dataclass(frozen=True)
class SearchSpace(_Searched):
    neurons: tuple[int, int] = (2, 25)  # of the first layer; each further one has half as many
    torch_neurons: tuple[int, int] = (8, 128)
    depth: int = 2
    shapes: tuple[str, ...] = ()  # the only ones to try, in place of those three
    max_epochs: int = 200
    device: str = "cpu"
    is_before_0_4: bool = False  # a study from before 0.4 keeps the PyTorch defaults of that time

    def _choices(self) -> dict[str, tuple[Any, ...]]:
        choices = {
            name: getattr(self, search.key) for name, search in SEARCHES.items() if not search.is_range
        }
        for name in ("hidden_transfer", "output_transfer"):
            choices[name] = tuple(dict.fromkeys(map(transfer_name, choices[name])))
        return choices | {"shape": self.shapes}

    def _ranges(self) -> dict[str, tuple[Any, Any]]:
        ranges = {name: getattr(self, search.key) for name, search in SEARCHES.items() if search.is_range}
        decay = self.weight_decay or ((0.02, 2.0) if self.optimizers == ("adam",) else (1e-5, 0.3))
        sizes = {"neurons": self.neurons, "torch_neurons": self.torch_neurons, "depth": (1, self.depth)}
        return ranges | sizes | {"weight_decay": decay}

    def suggest(self, trial: optuna.Trial) -> None:
        choices, ranges = self._choices(), self._ranges()

        def pick(name: str) -> Any:
            if name in choices:
                return trial.suggest_categorical(name, choices[name])
            if name == "depth" or name.endswith("neurons"):
                return trial.suggest_int(name, *ranges[name], log=name != "depth")
            return trial.suggest_float(name, *ranges[name], log=True)

        # Stored studies draw in this order, so a further setting must come last.
        method, _ = pick("trainer"), pick("hidden_transfer")
        depth = pick("shape").count("x") + 1 if self.shapes else pick("depth")
        if method == "torch":
            *_, method = map(pick, ("torch_neurons", "weight_decay", "optimizer")[bool(self.shapes) :])
            names = ["learning_rate", "batch_size"]
        else:
            output, *_ = map(pick, ("output_transfer", "neurons")[: 1 if self.shapes else 2])
            names = ["caution", "relevance", *["networks"] * (depth == 1 and output == "purelin")]
        names += ["logs", "derived", "link", "skip", "loss"]
        names += [
            name
            for name, search in SEARCHES.items()
            if not search.values and name not in (*names, "weight_decay")
        ]
        if (
            method not in ("lm", "bayes")
            and not self.is_before_0_4
            and choices["output_transfer"] != ("purelin",)
        ):
            names.append("output_transfer")
        for name in names:
            if method in SETTINGS[name].methods and (name in ranges or choices[name]):
                pick(name)

    def starts(self) -> list[dict[str, Any]]:
        """The good first trials, clipped to this space's ranges.

        A choice that it lacks is left to the sampler.
        """
        choices, ranges, starts = self._choices(), self._ranges(), []
        for start in _STARTS:
            if start["trainer"] not in self.trainers:
                continue
            kept = {name: value for name, value in start.items() if value in choices.get(name, ())}
            for name, (low, high) in ranges.items():
                if name in start:
                    kept[name] = min(max(start[name], low), high)
            starts.append(kept)
        return starts

    def settings(self, params: Mapping[str, Any]) -> dict[str, Any]:
        settings = dict(params)
        if "shape" in settings:
            return {"hidden": parse_shapes(settings.pop("shape"))[0], **settings}
        first = settings.pop("torch_neurons" if settings["trainer"] == "torch" else "neurons")
        depth = settings.pop("depth")
        return settings | {"hidden": tuple(max(min(first, 2), first >> layer) for layer in range(depth))}

    def spec(self, settings: Mapping[str, Any]) -> NetworkSpec:
        shared = {"max_epochs": self.max_epochs, "errors_in_units": False, "device": self.device}
        return network_spec(
            shared | (with_defaults_before_0_4(settings) if self.is_before_0_4 else dict(settings))
        )

    def require_trainable(self, data: Dataset) -> None:
        """Refuse now what would be refused in the middle of the sweep."""
        if any(variable.direction for variable in data.inputs):
            require_monotone(self._choices()["hidden_transfer"] + self._choices()["output_transfer"])
        shapes: list[dict[str, Any]] = [{"shape": shape} for shape in self.shapes]
        for size in shapes or [{"torch_neurons": self.torch_neurons[1], "depth": self.depth}]:
            self.spec(self.settings({"trainer": "torch", **size}))  # it refuses a network beyond any memory
        if set(self.trainers) - {"torch"}:
            sizes = shapes or [{"neurons": self.neurons[1], "depth": self.depth}]
            inputs = len(choose_features(data, any(self.derived)))
            try:
                for size in sizes:
                    spec = self.spec(self.settings({"trainer": "lm", "skip": any(self.skip), **size}))
                    require_trainable(spec.architecture(inputs, len(data.targets)))
            except InputError as error:
                raise InputError(f"The largest network of this sweep cannot be trained. {error}") from error
