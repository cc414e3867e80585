"""A Surrogate as plain JSON plus named arrays. Checkpoints and ONNX files both store this."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np

from nnclay.arithmetic.card import Json, ModelCard
from nnclay.arithmetic.domain import Domain, Region
from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.interval import Interval
from nnclay.arithmetic.local_spread import LearnedSpread, Levels, Leverage, LocalSpread
from nnclay.arithmetic.member import Member
from nnclay.arithmetic.network import Layer, Network
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.arithmetic.surrogate import Surrogate

# The only classes a file can name. These names and their fields are the file format.
_PARTS: dict[str, Any] = {
    **{
        part.__name__: part for part in (Surrogate, Member, Network, Layer, Scaling, Domain, Region, Interval)
    },
    **{part.__name__: part for part in (LocalSpread, Leverage, Levels, LearnedSpread)},
    "Filler": Imputer,
}
_STORED_NAMES = {"imputer": "filler"}  # any other field is stored under its own name
# Stored only where they are used, so that version 2 can hold every other model.
_LATER_FIELDS = (
    "target_domains",
    "exposure",
    "lower_quantiles",
    "least_shares",
    "local",
    "learned",
    "widest",
)
_FIELD_NAMES = {stored: name for name, stored in _STORED_NAMES.items()}


def _is_unused(value: Any) -> bool:
    return value is None or (isinstance(value, tuple) and not value)


def serialise(parts: Any) -> tuple[Any, dict[str, Array]]:
    """Turn a Surrogate, or a tuple of some of its parts, into JSON and the arrays that the JSON names."""
    arrays: dict[str, Array] = {}

    def store(value: Any, path: str) -> Any:
        if isinstance(value, np.ndarray):
            arrays[path] = value
            return {"array": path}
        if isinstance(value, ModelCard):
            return {"card": value.to_json()}
        if isinstance(value, tuple):
            return [store(item, f"{path}.{index}") for index, item in enumerate(value)]
        for name, part in _PARTS.items():
            if isinstance(value, part):
                values = {_STORED_NAMES.get(f.name, f.name): getattr(value, f.name) for f in fields(value)}
                unused = [
                    f.name for f in fields(value) if f.name in _LATER_FIELDS and _is_unused(values[f.name])
                ]
                stored = {
                    key: store(item, f"{path}.{key}") for key, item in values.items() if key not in unused
                }
                return {"part": name, **stored}
        return value

    return store(parts, "model"), arrays


def deserialise_parts(serialised: Any, arrays: Mapping[str, Array]) -> Any:
    def load(value: Any) -> Any:
        if isinstance(value, list):
            return tuple(map(load, value))
        if not isinstance(value, dict):
            return value
        if "array" in value:
            array = np.asarray(arrays[value["array"]], dtype=float)
            if not np.isfinite(array).all():
                raise ValueError(f"{value['array']} holds numbers that are not finite")
            return array
        if "part" in value:
            arguments = {
                _FIELD_NAMES.get(str(key), str(key)): load(value[key]) for key in value.keys() - {"part"}
            }
            return _PARTS[value["part"]](**arguments)
        return ModelCard.from_json(value["card"])

    return load(serialised)


def deserialise(serialised: Json, arrays: Mapping[str, Array]) -> Surrogate:
    """Rebuild and try out a Surrogate. Whatever is wrong with it raises here, not later."""
    surrogate = deserialise_parts(serialised, arrays)
    if not isinstance(surrogate, Surrogate):
        raise ValueError("it holds no model")
    if (surrogate.interval is None) != (surrogate.card.level is None):
        raise ValueError("its interval is incomplete")
    surrogate.compute(surrogate.trial_inputs(2))
    return surrogate
