"""One self-contained ONNX file from a Surrogate, and the Surrogate back from it."""

from __future__ import annotations

import json
from dataclasses import replace

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from nnclay._version import __version__
from nnclay.arithmetic.card import Json
from nnclay.arithmetic.derivatives import compute_gradient
from nnclay.arithmetic.ops import HUGE
from nnclay.arithmetic.serialisation import deserialise, serialise
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.errors import InputError
from nnclay.export.exportable import (
    Exportable,
    card_lines,
    evaluated,
    input_text,
    output_texts,
    runtime_advice,
)
from nnclay.export.onnx_graph import OnnxOps
from nnclay.export.onnx_session import CHECKSUM_KEY, METADATA_KEY, OnnxSession, checksum
from nnclay.files import StrPath, atomic_path
from nnclay.soil.checks import oversaturated

# The onnx library's own defaults are refused by runtimes in use.
OPSET = 17
IR_VERSION = 8
_MODEL_KEY = "nnclay.recipe"  # holds the serialised Surrogate; released files have it under this name
_SLIGHT = 0.3  # rounding matters once it exceeds this share of an interval's half-width
_ROUNDING_CAVEAT = (
    "Its intervals were widened to cover the rounding of float32. In float64 they are narrower."
)


def _description(model: Exportable, dtype: type) -> Json:
    """What `Predictor` and other readers find in the metadata."""
    card = model.card
    description = {
        "format_version": card.format_version,
        "card": card.to_json(),
        "precision": np.dtype(dtype).name,
    }
    if not isinstance(model, Surrogate):
        return description | {"equation": model.stored()}
    description |= {
        "format_version": model.format_version,
        "floor": [-HUGE] * len(card.targets) if model.floor is None else model.floor.tolist(),
        "quantiles": None if model.interval is None else model.interval.quantiles.tolist(),
    }
    for name in ("lower_quantiles", "least_shares"):
        if getattr(model.interval, name, None) is not None:
            description[name] = getattr(model.interval, name).tolist()
    if model.target_domains:
        parts, arrays = serialise((model.target_domains, model.imputer))
        description["target_domains"] = {
            "parts": parts,
            "arrays": {key: array.tolist() for key, array in arrays.items()},
        }
    return description


def _build(surrogate: Exportable, dtype: type, gradient: bool) -> onnx.ModelProto:
    card = surrogate.card
    serialised, arrays = serialise(surrogate) if isinstance(surrogate, Surrogate) else (None, {})
    texts = output_texts(card, gradient)
    ops = OnnxOps(dtype, arrays, [*card.input_names, *texts])
    inputs, columns = [], {}
    for variable in card.inputs:
        element_type = TensorProto.INT64 if variable.categories else ops.element_type
        inputs.append(helper.make_tensor_value_info(variable.name, element_type, ["N"], input_text(variable)))
        number = (
            ops.node("Cast", variable.name, to=ops.element_type) if variable.categories else variable.name
        )
        columns[variable.name] = ops.node("Unsqueeze", number, ops.constant([1], np.int64))
    outputs = []
    for name, value in evaluated(surrogate, ops, columns, gradient).items():
        is_flag = name == "in_domain"
        column = ops.node("Cast", value, to=TensorProto.BOOL) if is_flag else value
        ops.node("Squeeze", column, ops.constant([1], np.int64), output=name)
        outputs.append(
            helper.make_tensor_value_info(
                name, TensorProto.BOOL if is_flag else ops.element_type, ["N"], texts[name]
            )
        )
    model = helper.make_model(
        helper.make_graph(ops.nodes, "nnclay", inputs, outputs, ops.initializers),
        opset_imports=[helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="nnclay",
        producer_version=__version__,
        doc_string="\n".join([*card_lines(card), runtime_advice(dtype is np.float32)]),
    )
    others = {name: array.tolist() for name, array in arrays.items() if name not in ops.used_arrays}
    stored = {"model": serialised, "prefix": ops.prefix, "arrays": others}
    text = json.dumps(_description(surrogate, dtype), separators=(",", ":"))
    metadata = {METADATA_KEY: text, CHECKSUM_KEY: checksum(model.SerializeToString(), text)}
    helper.set_model_props(model, metadata | {_MODEL_KEY: json.dumps(stored, separators=(",", ":"))})
    onnx.checker.check_model(model, full_check=True)
    return model


def _disagreement(surrogate: Exportable, file: OnnxSession, dtype: type, stored: bool = False) -> str | None:
    """The first result in which the file departs from the NumPy model, if any."""
    columns = surrogate.trial_inputs()
    expected, found = surrogate.compute(columns), file.compute(columns)
    too_wet = oversaturated(columns)
    if stored and too_wet is not None:  # older graphs lack this test
        found["in_domain"] = np.where(too_wet, expected["in_domain"], found["in_domain"])
    sizes = {target.name: abs(target.high or 0) for target in surrogate.card.targets}
    for name, values in expected.items():
        if name == "in_domain":
            # Rounding may move a row that lies on the very edge.
            same = (values != found[name]).mean() <= (0.02 if dtype is np.float32 else 0)
        else:
            # The target's own size counts too, for a model that predicts next to nothing.
            size = max(np.abs(np.nan_to_num(values)).max(), sizes[name.rpartition("_")[0]])
            same = np.allclose(
                found[name],
                values,
                rtol=0,
                atol=(1e-3 if dtype is np.float32 else 1e-9) * size,
                equal_nan=True,
            )
        if not same:
            return name
    return None


def _wrong_derivative(model: Exportable, file: OnnxSession, dtype: type) -> str | None:
    """The first derivative in which the file departs from the NumPy model, if any."""
    columns = model.trial_inputs()
    expected = compute_gradient(model.calculate, model.card, columns)
    found = dict(zip(expected, file.run(list(expected), columns), strict=True))
    for name, values in expected.items():
        tolerance = (1e-2 if dtype is np.float32 else 1e-6) * np.abs(np.nan_to_num(values)).max()
        # Rounding may move a row to the other side of a kink.
        if np.isclose(found[name], values, rtol=0, atol=tolerance, equal_nan=True).mean() < 0.98:
            return name
    return None


def _allowing_for_rounding(model: Surrogate, file: OnnxSession) -> Surrogate:
    """The model with wider intervals, if the float32 file's rounding is not far smaller than they are."""
    if model.interval is None:
        return model
    columns, are_relative = model.trial_inputs(), model.card.relative_targets
    exact, rounded = model.compute(columns), file.compute(columns)
    errors = np.zeros(len(are_relative))
    for index, name in enumerate(model.card.target_names):
        predicted = exact[f"{name}_pred"]
        gaps = np.abs(rounded[f"{name}_pred"] - predicted)
        if np.mean(gaps > _SLIGHT * (exact[f"{name}_hi"] - predicted)) > 0.05:
            errors[index] = np.nanquantile(
                gaps / (np.abs(predicted).clip(1e-300) if are_relative[index] else 1), 0.98
            )
    if not errors.any():
        return model
    card = replace(model.card, caveats=(*model.card.caveats, _ROUNDING_CAVEAT))
    return replace(model, card=card, interval=model.interval.allowing_for(errors, are_relative))


def export_onnx(surrogate: Exportable, path: StrPath, float32: bool = False, gradient: bool = False) -> None:
    """Write the file. It is put in place only after onnxruntime has reproduced the NumPy results."""
    dtype = np.float32 if float32 else np.float64

    def written(model: Exportable) -> OnnxSession:
        partial.write_bytes(_build(model, dtype, gradient).SerializeToString())
        return OnnxSession(partial, threads=1)

    with atomic_path(path) as partial:
        file = written(surrogate)
        if float32 and isinstance(surrogate, Surrogate):
            widened = _allowing_for_rounding(surrogate, file)
            if widened is not surrogate:
                surrogate, file = widened, written(widened)
        name = _disagreement(surrogate, file, dtype)
        if gradient and not name:
            name = _wrong_derivative(surrogate, file, dtype)
        if name:
            advice = " Export in float64." if float32 else ""
            raise InputError(f"{path} was not written: its {name} differs from the model's.{advice}")


def surrogate_from_onnx(file: OnnxSession) -> Surrogate:
    """The Surrogate behind an exported file, for calibrating it or exporting it in another form."""
    try:
        model = onnx.load_model_from_string(file.content)
        stored = json.loads({entry.key: entry.value for entry in model.metadata_props}[_MODEL_KEY])
        inline = [t for t in model.graph.initializer if t.data_location != TensorProto.EXTERNAL]
        arrays = {t.name.removeprefix(stored["prefix"]): numpy_helper.to_array(t) for t in inline}
        surrogate = deserialise(stored["model"], arrays | stored["arrays"])
        single = any(tensor.data_type == TensorProto.FLOAT for tensor in inline)
        if file.card.level is not None:
            surrogate = surrogate.at_level(file.card.level)
        name = _disagreement(surrogate, file, np.float32 if single else np.float64, stored=True)
        if name:
            raise ValueError(f"its graph and its description differ in {name}")
    except Exception as error:
        raise InputError(
            f"The networks in {file.path} cannot be read back ({error}). Use its checkpoint."
        ) from error
    return surrogate
