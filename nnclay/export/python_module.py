"""A model as one Python file that needs only the standard library."""

from __future__ import annotations

import json
import math

from nnclay.arithmetic.card import GAP_CODE, UNKNOWN_CODE
from nnclay.export.exportable import Exportable
from nnclay.export.program import Constant, Program, Step, description, wrapped
from nnclay.files import StrPath, write_text

_USAGE = (
    "Call predict(**inputs), which returns a dict of the results. Give a category by its name, and None or "
    "nothing for an optional input that was not measured. An impossible input gives NaN."
)
# Python raises where NumPy gives NaN or infinity.
_EXPRESSIONS = {
    "add": "a + b",
    "sub": "a - b",
    "mul": "a * b",
    "div": "a / b if b else a * math.copysign(math.inf, b)",
    "min": "a if a < b or a != a else b",
    "max": "a if a > b or a != a else b",
    "abs": "abs(a)",
    "exp": "math.inf if a > 709.78 else math.exp(a)",
    "log": "math.log(a) if a > 0 else -math.inf if a == 0 else math.nan",
    "sqrt": "math.sqrt(a) if a >= 0 else math.nan",
    "tansig": "math.tanh(a)",
    "logsig": "0.5 + 0.5 * math.tanh(0.5 * a)",
    "relu": "0.0 if a < 0 else a",
    "at_most": "float(a <= b)",
    "equal": "float(a == b)",
    "measured": "float(a == a)",
    "or_else": "a if a == a else b",
    "keep_if": "b if a > 0 else math.nan",
}
_RUNTIME = f'''
def _pairs(a, b):
    return zip(a * len(b) if len(a) == 1 else a, b * len(a) if len(b) == 1 else b)


def _dense(row, weights, bias):
    width = len(row)
    return [sum(map(mul, row, weights[width * i : width * (i + 1)])) + b for i, b in enumerate(bias)]


def _number(name, value):
    is_gap = value is None or value != value
    if name not in CATEGORIES:
        return math.nan if is_gap else float(value)
    if is_gap:
        return {GAP_CODE:.1f}
    if [text.lower() for text in CATEGORIES[name]] == ["false", "true"] and value in (0, 1):
        return float(value)
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    return float(CATEGORIES[name].index(text)) if text in CATEGORIES[name] else {UNKNOWN_CODE:.1f}


def predict(**inputs):
    """The results for one row. The comment at the top of this file describes them."""
    unknown = [name for name in inputs if name not in INPUTS]
    missing = [name for name in INPUTS if name not in inputs and name not in OPTIONAL]
    if unknown or missing:
        raise TypeError(f"The inputs are {{INPUTS}}. Unknown: {{unknown}}; missing: {{missing}}.")
    results = dict(zip(OUTPUTS, _calculate([_number(name, inputs.get(name)) for name in INPUTS])))
    return {{**results, "in_domain": results["in_domain"] > 0}}
'''


def _literal(value: float) -> str:
    return repr(value) if math.isfinite(value) else f'float("{value}")'


def _name(operand: Step | Constant) -> str:
    return f"v{operand.number}" if isinstance(operand, Step) else f"_C{operand.number}"


def _expression(step: Step) -> str:
    names = list(map(_name, step.operands))
    if step.kind == "input":
        return f"[row[{step.index}]]"
    if step.kind == "column":
        return f"[{names[0]}[{step.index}]]"
    if step.kind == "join":
        return f"[{', '.join(f'*{name}' for name in names)}]"
    if step.kind == "dense":
        return f"_dense({', '.join(names)})"
    if step.kind.startswith("reduce"):
        name = step.kind.removeprefix("reduce ")
        return f"[reduce(lambda a, b: {_EXPRESSIONS['add' if name == 'sum' else name]}, {names[0]})]"
    source = f"a in {names[0]}" if len(names) == 1 else f"a, b in _pairs({', '.join(names)})"
    return f"[{_EXPRESSIONS[step.kind]} for {source}]"


def export_python_module(model: Exportable, path: StrPath, gradient: bool = False) -> None:
    program, card = Program.of(model, gradient), model.card
    names = {
        "INPUTS": card.input_names,
        "OPTIONAL": [variable.name for variable in card.inputs if variable.optional],
        "CATEGORIES": {v.name: list(map(str, v.categories)) for v in card.inputs if v.categories},
        "OUTPUTS": list(program.outputs),
    }
    lines = [f"# {line}".rstrip() for line in description(card, [_USAGE], gradient)]
    lines += ["", "import math", "from functools import reduce", "from operator import mul", ""]
    # The trip through JSON turns NumPy's strings into plain ones.
    lines += [f"{name} = {json.loads(json.dumps(value))!a}" for name, value in names.items()]
    lines += ["", _RUNTIME, "", "def _calculate(row):"]
    lines += [f"    {_name(step)} = {_expression(step)}" for step in program.steps]
    lines += [f"    return {' + '.join(map(_name, program.outputs.values()))}", "", ""]
    for constant in program.constants:
        numbers = wrapped(", ".join(map(_literal, constant.values.ravel().tolist())), "  ")
        lines += [f"{_name(constant)} = [", *numbers, "]"]
    write_text(path, "\n".join(lines) + "\n")
