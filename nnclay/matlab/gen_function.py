"""Reads the text that MATLAB's genFunction writes. It is parsed as data and never run."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from nnclay.arithmetic.network import Layer
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.scaling import Scaling
from nnclay.errors import InputError
from nnclay.matlab.network import MatlabNetwork, matlab_layer

_CONSTANT = re.compile(
    r"(?<![\w.])(b\d+|[IL]W\d+_\d+|[xy]\d+_step\d+[._]\w+)[ \t]*=(?!=)[ \t]*(\[[^\[\]]*\]|[^;\n]*)([^;\n]?)"
)
_NUMBER = re.compile(r"[-+]?((\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?|Inf|NaN)")
_Constants = dict[str, Array]


def _matrix(name: str, text: str) -> Array:
    """Parse a MATLAB matrix literal, such as `[1 2; 3 4]`. `name` is used in the error."""
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", text.strip("[] \t")) if row.strip()]
    is_ragged = len(set(map(len, rows))) > 1
    if is_ragged or not all(_NUMBER.fullmatch(cell) for row in rows for cell in row):
        raise InputError(f"{name} is not a plain matrix of numbers")
    return np.array(rows, dtype=float).reshape(len(rows), -1 if rows else 0)


def _constants(code: str) -> _Constants:
    """The weights, biases and processing settings that the code assigns, by name."""
    constants: _Constants = {}
    for name, value, trailing in _CONSTANT.findall(code):
        key = name.replace(".", "_")
        if key in constants or trailing.strip():
            raise InputError(f"{name} is assigned twice, or is not a plain matrix of numbers")
        constants[key] = _matrix(name, value)
    return constants


def _steps(constants: _Constants, port: str) -> list[_Constants]:
    """The settings of each processing step, in order, for the inputs (`port` "x") or the outputs ("y")."""
    steps: dict[int, _Constants] = {}
    for name, value in constants.items():
        match = re.fullmatch(rf"{port}1_step(\d+)_(\w+)", name)
        if match:
            steps.setdefault(int(match[1]), {})[match[2]] = value.ravel()
    return [steps[number] for number in sorted(steps)]


def _scaling(steps: list[_Constants], size: int, what: str) -> tuple[Scaling, Array]:
    """The scaling of a mapminmax or mapstd step, and the range of the training values as (size, 2).

    Only mapminmax reveals that range, as xoffset to xoffset + (1 − ymin)/gain. Otherwise it is NaN.
    """
    unknown = np.full((size, 2), np.nan)
    if not steps:
        return Scaling(np.zeros(size), np.ones(size)), unknown
    step = steps[0]
    if len(steps) > 1 or step.keys() not in ({"xoffset", "gain", "ymin"}, {"xoffset", "gain", "ymean"}):
        raise InputError(f"its {what} have a processing step other than mapminmax, mapstd or constant inputs")
    base = step.get("ymin", step.get("ymean", np.empty(0)))
    if len(step["gain"]) != size or len(step["xoffset"]) != size or len(base) != 1 or not step["gain"].all():
        raise InputError(f"the scaling of its {what} does not fit its weights")
    scaling = Scaling(step["xoffset"], step["gain"], float(base[0]))
    if "ymin" not in step or base[0] not in (-1, 0):
        return scaling, unknown
    # The gain is printed to 15 figures, so the range is widened a little to hold the largest training value.
    highest = step["xoffset"] + (1 - base) / step["gain"] * (1 + 1e-12)
    return scaling, np.column_stack([step["xoffset"], highest])


def _transfer(code: str, number: int, weights: str) -> str:
    """The name of a layer's transfer function, after checking that it is applied to weights·input + bias."""
    lines = re.findall(rf"(?<![\w.])a{number}[ \t]*=([^\n;]*)", code)
    if len(lines) != 1:
        raise InputError(f"the line that computes layer {number} is missing or repeated")
    line = re.sub(r"\s", "", lines[0])
    called = re.fullmatch(r"(\w+)_apply\((.*)\)", line)
    signal = r"[xX](p1|1?(\{1,ts\})?)" if number == 1 else f"a{number - 1}"
    bias = rf"(repmat\(b{number},1,\w+\)|b{number})"
    if not re.fullmatch(rf"({bias}\+)?{weights}\*{signal}(\+{bias})?", called[2] if called else line):
        raise InputError(f"layer {number} is not a plain weighted sum (it may have delays or be edited)")
    return called[1] if called else "purelin"


def _code(content: bytes) -> str:
    """Decode a MATLAB source file, remove its comments, and join its continued lines."""
    is_utf16 = content[:2] in (b"\xff\xfe", b"\xfe\xff")
    text = re.sub(r"\r\n?", "\n", content.decode("utf-16" if is_utf16 else "latin-1", "replace"))
    text = re.sub(r"(?ms)^[ \t]*%\{[ \t]*$.*?(^[ \t]*%\}[ \t]*$|\Z)", "", text)
    return re.sub(r"\.\.\.[^\n]*\n?", " ", re.sub(r"%[^\n]*", "", text))


def _layers(code: str, constants: _Constants) -> list[Layer]:
    """Build the layers from the weights IW1_1, LW2_1, LW3_2 and so on, and refuse any other connection."""
    if "IW1_1" not in constants:
        raise InputError("it is neither a MAT-file nor the output of genFunction: IW1_1 is not assigned")
    chain = ["IW1_1"]
    while (name := f"LW{len(chain) + 1}_{len(chain)}") in constants:
        chain.append(name)
    expected = rf"b[1-{min(len(chain), 9)}]|[xy]1_step.*"
    extra = [name for name in constants if name not in chain and not re.fullmatch(expected, name)]
    if extra:
        raise InputError(
            f"its layers do not form one plain chain with one input and output (it has {extra[0]})"
        )
    layers = []
    for number, name in enumerate(chain, 1):
        if f"b{number}" not in constants and re.search(rf"\bb{number}\b", code):
            raise InputError(f"b{number} is used and not assigned")
        bias = constants.get(f"b{number}", np.zeros(len(constants[name]))).ravel()
        layers.append(matlab_layer(constants[name], bias, _transfer(code, number, name)))
    return layers


def _kept_inputs(step: _Constants, width: int) -> tuple[Array, int]:
    """Read a `removeconstantrows` step: the positions of the inputs that it keeps, and the count of all."""
    rows = np.concatenate([step["keep"], step.get("remove", []), step.get("xrows", [])])
    if len(step["keep"]) != width or not len(rows) or not np.isin(rows, np.arange(1, 10_000)).all():
        raise InputError("its list of kept inputs does not fit its weights")
    return step["keep"].astype(int) - 1, int(rows.max())


def read_function(path: Path) -> MatlabNetwork:
    """Read the network in a file that genFunction wrote."""
    code = _code(path.read_bytes())
    constants = _constants(code)
    layers = _layers(code, constants)
    width = layers[0].weights.shape[1]
    input_steps, output_steps = _steps(constants, "x"), _steps(constants, "y")
    kept, count = np.arange(width), width
    if input_steps and "keep" in input_steps[0]:
        kept, count = _kept_inputs(input_steps.pop(0), width)
    for port, steps, action in (("x", input_steps, "apply"), ("y", output_steps, "reverse")):
        if not steps and re.search(rf"map(minmax|std)_{action}\(", code):
            raise InputError(f"it scales its data, and the {port}1_step constants are missing")
    input_scaling, kept_ranges = _scaling(input_steps, width, "inputs")
    output_scaling, _ = _scaling(output_steps, len(layers[-1].bias), "outputs")
    ranges = np.full((count, 2), np.nan)
    ranges[kept] = kept_ranges
    return MatlabNetwork(tuple(layers), kept, input_scaling, output_scaling, ranges)
