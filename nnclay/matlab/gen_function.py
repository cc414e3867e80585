"""Reads the text that MATLAB's genFunction writes. It is parsed as data and never run."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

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
    rows = [row.replace(",", " ").split() for row in re.split(r"[;\n]", text.strip("[] \t")) if row.strip()]
    if (
        any(not _NUMBER.fullmatch(cell) for row in rows for cell in row)
        or len({len(row) for row in rows}) > 1
    ):
        raise InputError(f"{name} is not a plain matrix of numbers")
    return np.array(rows, dtype=float).reshape(len(rows), -1 if rows else 0)


def _constants(code: str) -> _Constants:
    constants: _Constants = {}
    for name, value, trailing in _CONSTANT.findall(code):
        key = name.replace(".", "_")
        if key in constants or trailing.strip():
            raise InputError(f"{name} is assigned twice, or is not a plain matrix of numbers")
        constants[key] = _matrix(name, value)
    return constants


def _steps(constants: _Constants, port: str) -> list[_Constants]:
    steps: dict[int, _Constants] = {}
    for name, value in constants.items():
        found = re.fullmatch(rf"{port}1_step(\d+)_(\w+)", name)
        if found:
            steps.setdefault(int(found[1]), {})[found[2]] = value.ravel()
    return [steps[number] for number in sorted(steps)]


def _scaling(steps: list[_Constants], size: int, what: str) -> tuple[Scaling, Array]:
    """The scaling, and the range of the values it was fitted on where that follows."""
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
    # The gain is printed to 15 figures, so the training rows on the edge need a hair of room.
    return scaling, np.column_stack(
        [step["xoffset"], step["xoffset"] + (1 - base) / step["gain"] * (1 + 1e-12)]
    )


def _transfer(code: str, number: int, weights: str) -> str:
    lines = re.findall(rf"(?<![\w.])a{number}[ \t]*=([^\n;]*)", code)
    if len(lines) != 1:
        raise InputError(f"the line that computes layer {number} was not found once")
    line = re.sub(r"\s", "", lines[0])
    called = re.fullmatch(r"(\w+)_apply\((.*)\)", line)
    signal = r"[xX](p1|1?(\{1,ts\})?)" if number == 1 else f"a{number - 1}"
    bias = rf"(repmat\(b{number},1,\w+\)|b{number})"
    if not re.fullmatch(rf"({bias}\+)?{weights}\*{signal}(\+{bias})?", called[2] if called else line):
        raise InputError(f"layer {number} is not a plain weighted sum (it may have delays or be edited)")
    return called[1] if called else "purelin"


def read_function(path: Path) -> MatlabNetwork:
    content = path.read_bytes()
    text = (
        content.decode("utf-16", "replace")
        if content[:2] in (b"\xff\xfe", b"\xfe\xff")
        else content.decode("latin-1")
    )
    text = re.sub(r"(?ms)^[ \t]*%\{[ \t]*$.*?(^[ \t]*%\}[ \t]*$|\Z)", "", re.sub(r"\r\n?", "\n", text))
    code = re.sub(r"\.\.\.[^\n]*\n?", " ", re.sub(r"%[^\n]*", "", text))
    constants = _constants(code)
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
    width = layers[0].weights.shape[1]
    steps, kept, count = _steps(constants, "x"), np.arange(width), width
    if steps and "keep" in steps[0]:
        constant_rows = steps.pop(0)
        rows = np.concatenate(
            [constant_rows["keep"], constant_rows.get("remove", []), constant_rows.get("xrows", [])]
        )
        if (
            len(constant_rows["keep"]) != width
            or not len(rows)
            or not np.isin(rows, np.arange(1, 10_000)).all()
        ):
            raise InputError("its list of kept inputs does not fit its weights")
        kept, count = constant_rows["keep"].astype(int) - 1, int(rows.max())
    output_steps = _steps(constants, "y")
    for port, found in (("x", steps), ("y", output_steps)):
        if not found and re.search(rf"map(minmax|std)_{'apply' if port == 'x' else 'reverse'}\(", code):
            raise InputError(f"it scales its data, and the {port}1_step constants are missing")
    before, kept_ranges = _scaling(steps, width, "inputs")
    after, _ = _scaling(output_steps, len(layers[-1].bias), "outputs")
    ranges = np.full((count, 2), np.nan)
    ranges[kept] = kept_ranges
    return MatlabNetwork(tuple(layers), kept, before, after, ranges)
