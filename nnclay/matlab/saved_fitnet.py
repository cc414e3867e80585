"""Reads a saved `fitnet` from a .mat file."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.errors import InputError, listing
from nnclay.matlab.mat_file import Struct, read_variables
from nnclay.matlab.network import MatlabNetwork, matlab_layer
from nnclay.tables.limits import MAX_COLUMNS


def _items(value: Any) -> list[Any]:
    """The cells of a cell array in MATLAB's order; any other value counts as one cell."""
    if isinstance(value, list):
        return value
    return [] if isinstance(value, np.ndarray) and not value.size else [value]


def _vector(value: Any) -> Array:
    return np.asarray(value, dtype=float).ravel()


def _processing(port: Struct, what: str) -> tuple[Array, Scaling]:
    """Combine the processing steps of a network's input or output into one map, x·gain + shift.

    Returns the positions of the values that are kept, and their scaling. `what` is "inputs" or "outputs".
    """
    size = _vector(port["size"])[0]
    if not 0 < size <= MAX_COLUMNS:
        raise InputError(
            f"it has {size:g} {what}, and 1 to {MAX_COLUMNS:,} are read; it may be untrained or damaged"
        )
    kept = np.arange(int(size))
    gain, shift = np.ones(len(kept)), np.zeros(len(kept))
    for name, settings in zip(_items(port["processFcns"]), _items(port["processSettings"]), strict=True):
        if _vector(settings.get("no_change", 0)).any():
            continue
        if name == "removeconstantrows" and what == "inputs":
            rows = _vector(settings["keep"]).astype(int) - 1
            kept, gain, shift = kept[rows], gain[rows], shift[rows]
        elif name in ("mapminmax", "mapstd") and "gain" in settings:
            base = _vector(settings["ymin" if name == "mapminmax" else "ymean"])
            step_gain = _vector(settings["gain"])
            gain = gain * step_gain
            shift = (shift - _vector(settings["xoffset"])) * step_gain + base
        else:
            raise InputError(
                f"its {what} are processed by {name}; only mapminmax, mapstd and constant inputs are read"
            )
    return kept, Scaling(-shift / gain, gain)


def _require_plain_chain(net: Struct, depth: int) -> None:
    """Raise unless each layer feeds only the next, by a weighted sum and without delays."""
    if _vector(net["numInputs"])[0] != 1:
        raise InputError("it has several input groups")
    if any(
        _vector(net.get(name, 0)).any() for name in ("numInputDelays", "numLayerDelays", "numFeedbackDelays")
    ):
        raise InputError("it has time delays")
    chain = (
        np.array_equal(_vector(net["inputConnect"]), np.eye(depth)[0])
        and np.array_equal(net["layerConnect"], np.eye(depth, k=-1))
        and np.array_equal(_vector(net["outputConnect"]), np.eye(depth)[-1])
    )
    if not chain:
        raise InputError("its layers do not form one plain chain (it may be a cascade or recurrent network)")
    for part in _items(net["layers"]) + _items(net["inputWeights"]) + _items(net["layerWeights"]):
        for key, usual in (("netInputFcn", "netsum"), ("weightFcn", "dotprod")):
            if isinstance(part, dict) and part.get(key, usual) != usual:
                raise InputError(f"it uses {part[key]} in place of {usual}")


def _convert(net: Struct) -> MatlabNetwork:
    """Take the layers, scalings and input ranges out of a MATLAB network object."""
    version = str(net.get("version", "unknown"))
    if version not in ("7", "8"):
        raise InputError(
            f"its network format is version {version}, and only 7 and 8 are read. "
            "Load and save it in a newer MATLAB"
        )
    descriptions = _items(net["layers"])
    depth = len(descriptions)
    if depth > 100:
        raise InputError(f"it has {depth:,} layers, and at most 100 are read")
    _require_plain_chain(net, depth)
    # LW is a depth × depth cell array in column order. Its cell (i, i − 1) feeds layer i.
    matrices = [
        _items(net["IW"])[0],
        *(_items(net["LW"])[(index - 1) * depth + index] for index in range(1, depth)),
    ]
    layers = []
    for description, matrix, bias in zip(descriptions, matrices, _items(net["b"]), strict=True):
        weights = np.asarray(matrix, dtype=float)
        biases = _vector(bias) if bias.size else np.zeros(len(weights))
        layers.append(matlab_layer(weights, biases, description["transferFcn"]))
    inputs = _items(net["inputs"])[0]
    kept, input_scaling = _processing(inputs, "inputs")
    _, output_scaling = _processing(_items(net["outputs"])[-1], "outputs")
    ranges = np.asarray(inputs["range"], dtype=float).reshape(-1, 2)
    return MatlabNetwork(tuple(layers), kept, input_scaling, output_scaling, ranges)


def _networks(name: str, value: Any) -> Iterator[tuple[str, Struct]]:
    """Every network in a variable, by its MATLAB path. The fitting app saves `results.Network`."""
    if isinstance(value, dict) and {"IW", "LW", "b"} <= value.keys():
        yield name, value
    elif isinstance(value, dict):
        for field, inner in value.items():
            yield from _networks(f"{name}.{field}", inner)
    elif isinstance(value, list):
        for number, inner in enumerate(value, 1):
            yield from _networks(f"{name}{{{number}}}", inner)


def read_mat(path: Path, variable: str | None) -> MatlabNetwork:
    """Read the network called `variable` from a .mat file, or the file's only network if that is None."""
    try:
        variables = read_variables(path.read_bytes())
        by_path = dict(pair for name, value in variables.items() for pair in _networks(name, value))
        networks = list(by_path)
        if variable is not None and variable not in networks:
            raise InputError(
                f"it holds no network named '{variable}' (networks: {listing(networks) or 'none'})"
            )
        if not networks:
            raise InputError(
                f"it holds no fitnet (variables: {listing(list(variables)) or 'none'}). For a network saved "
                "as an opaque object, run genFunction(net, 'net.m') in MATLAB and import that"
            )
        if variable is None and len(networks) > 1:
            raise InputError(f"it holds several networks ({listing(networks)}). Choose one with --variable")
        return _convert(by_path[variable or networks[0]])
    except InputError:
        raise
    except (
        struct.error,
        zlib.error,
        LookupError,
        TypeError,
        ValueError,
        AttributeError,
        ArithmeticError,
        RecursionError,
    ) as error:
        raise InputError(
            f"it is damaged, or its network is incomplete ({type(error).__name__}: {error})"
        ) from error
