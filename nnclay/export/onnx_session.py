"""Opens and runs an exported ONNX file. It imports only NumPy and onnxruntime."""

from __future__ import annotations

import copy
import hashlib
import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import onnxruntime

from nnclay.arithmetic.card import Json, ModelCard
from nnclay.arithmetic.checkpoint import MAX_MODEL_BYTES
from nnclay.arithmetic.interval import quantile_at
from nnclay.arithmetic.ops import Array, Results
from nnclay.errors import InputError, require_version
from nnclay.files import StrPath, require_file

FORMAT_VERSION = 6  # the newest; each file is written in the oldest version that holds its model
METADATA_KEY = "nnclay"
CHECKSUM_KEY = "nnclay.sha256"
# Bounds the memory of an ensemble's hidden layers, and keeps them near the cache.
_BLOCK_ROWS = 4096
_DTYPES = {"tensor(double)": np.float64, "tensor(float)": np.float32, "tensor(int64)": np.int64}


def _graph_bytes(content: bytes) -> bytes:
    """The graph (field 7) of a serialised ONNX model, found without the onnx library."""
    position = 0

    def varint() -> int:
        nonlocal position
        value = shift = 0
        while True:
            byte, position = content[position], position + 1
            value, shift = value | (byte & 0x7F) << shift, shift + 7
            if byte < 0x80:
                return value

    while True:
        field, kind = divmod(varint(), 8)
        size = varint() * (kind == 2)  # the other fields at this level are plain numbers
        if field == 7:
            return content[position : position + size]
        position += size


def checksum(content: bytes, description: str) -> str:
    """Hash the graph and its description. ONNX has no checksum, so a changed weight would go unnoticed."""
    return hashlib.sha256(_graph_bytes(content) + description.encode()).hexdigest()


def _open_session(content: bytes, threads: int, path: Path) -> onnxruntime.InferenceSession:
    options = onnxruntime.SessionOptions()
    options.log_severity_level = 4
    options.intra_op_num_threads = threads
    # The optimiser of onnxruntime 1.20 and 1.21 fails on older exports, whose nodes have no names.
    for level in (options.graph_optimization_level, onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL):
        options.graph_optimization_level = level
        try:
            # From bytes, so that the file cannot make the runtime read other files.
            return onnxruntime.InferenceSession(
                content, options, providers=["CPUExecutionProvider"], enable_fallback=0
            )
        except Exception as error:  # onnxruntime's exceptions share no narrower base
            reason = " ".join(str(error).split())[:300]
    raise InputError(
        f"{path} is damaged, is not an ONNX file, or needs a newer onnxruntime than "
        f"{onnxruntime.__version__}, which says: {reason}"
    )


class OnnxSession:
    """An exported file in onnxruntime, with the card from its metadata."""

    def __init__(self, path: StrPath, level: float | None = None, threads: int = 0) -> None:
        self.path = Path(path) / "model.onnx" if Path(path).is_dir() else Path(path)
        require_file(self.path, MAX_MODEL_BYTES, "model file")
        self.content, self._threads = self.path.read_bytes(), threads
        self.session = _open_session(self.content, threads, self.path)
        try:
            self._read_description(self.content)
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(
                f"{self.path} has no sound nnclay description: it is damaged, or another tool exported it."
            ) from error
        self._widening: Array | None = None
        if level is not None:
            self._set_level(level)

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the file's content, so it works where the file is not."""
        return {name: value for name, value in vars(self).items() if name != "session"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.session = _open_session(self.content, self._threads, self.path)

    def _read_description(self, content: bytes) -> None:
        metadata = self.session.get_modelmeta().custom_metadata_map
        self._description = json.loads(metadata[METADATA_KEY])
        require_version(self._description.get("format_version"), FORMAT_VERSION, self.path)
        if metadata[CHECKSUM_KEY] != checksum(content, metadata[METADATA_KEY]):
            raise InputError(f"{self.path} is damaged or was changed since its export. Export it again.")
        self.card = ModelCard.from_json(self._description["card"])
        self._dtypes = {node.name: _DTYPES[node.type] for node in self.session.get_inputs()}
        self._outputs = self.card.output_names  # a file may also have derivatives

    @property
    def stored_equation(self) -> Json | None:
        """The description of the equation that the file was traced from, if it was."""
        return self._description.get("equation")

    def _set_level(self, level: float) -> None:
        exported = self._description["card"]["level"]
        if exported is None:
            raise self.card.no_intervals()
        upper = np.array(self._description["quantiles"])
        lower = np.array(self._description.get("lower_quantiles", upper))
        # Both sides are found from the upper one, which no floor has cut.
        below = quantile_at(lower, level) / quantile_at(upper, exported)
        above = quantile_at(upper, level) / quantile_at(upper, exported)
        shares = quantile_at(np.array(self._description.get("least_shares", 0 * upper)), level)
        self._widening = np.column_stack([below, above, shares])
        self.card = replace(self.card, level=level)

    def at_level(self, level: float) -> Self:
        other = copy.copy(self)
        other._set_level(level)
        return other

    def run(self, outputs: list[str], columns: Mapping[str, Array]) -> list[Array]:
        """Run the graph in blocks of rows, and return the named outputs. There must be at least one row."""
        feed = {name: np.ascontiguousarray(columns[name], dtype) for name, dtype in self._dtypes.items()}
        rows = len(next(iter(feed.values())))
        if rows <= _BLOCK_ROWS:
            return self.session.run(outputs, feed)
        blocks = [
            self.session.run(outputs, {n: v[start : start + _BLOCK_ROWS] for n, v in feed.items()})
            for start in range(0, rows, _BLOCK_ROWS)
        ]
        return [np.concatenate(parts) for parts in zip(*blocks, strict=True)]

    def compute(self, columns: dict[str, Array]) -> Results:
        if len(next(iter(columns.values()))) == 0:
            return {name: np.empty(0, bool if name == "in_domain" else float) for name in self._outputs}
        results = dict(zip(self._outputs, self.run(self._outputs, columns), strict=True))
        if self._widening is not None:
            self._widen(results, self._widening)
        return results

    def unlike_targets(self, columns: Mapping[str, Array]) -> dict[str, Array]:
        """Map each target to the rows outside its own domain.

        The graph has one flag for all, so NumPy tests that.
        """
        stored = self._description.get("target_domains")
        if stored is None:
            return {}
        from nnclay.arithmetic.scopes import outside_target_domains
        from nnclay.arithmetic.serialisation import deserialise_parts

        domains, imputer = deserialise_parts(stored["parts"], stored["arrays"])
        return outside_target_domains(domains, imputer, columns)

    def _widen(self, results: Results, widening: Array) -> None:
        floors = self._description["floor"]
        for name, (below, above, share), floor in zip(self.card.target_names, widening, floors, strict=True):
            prediction = results[f"{name}_pred"]
            reach = results[f"{name}_hi"] - prediction
            least = np.where((share > 0) & (prediction >= 0), share * prediction, floor)
            results[f"{name}_lo"] = np.maximum(prediction - below * reach, least)
            results[f"{name}_hi"] = prediction + above * reach
