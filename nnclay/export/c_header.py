"""A model as one C99 header, also valid C++, that needs only math.h."""

from __future__ import annotations

import hashlib
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

from nnclay.arithmetic.card import GAP_CODE, UNKNOWN_CODE, ModelCard
from nnclay.export.exportable import Exportable
from nnclay.export.program import Constant, Program, Step, description, wrapped
from nnclay.files import StrPath, write_text

_EXPRESSIONS = {
    "add": "{0} + {1}",
    "sub": "{0} - {1}",
    "mul": "{0} * {1}",
    "div": "{0} / {1}",
    # fmin and fmax would drop a NaN.
    "min": "{0} < {1} || isnan({0}) ? {0} : {1}",
    "max": "{0} > {1} || isnan({0}) ? {0} : {1}",
    "abs": "fabs({0})",
    "exp": "exp({0})",
    "log": "log({0})",
    "sqrt": "sqrt({0})",
    "tansig": "tanh({0})",
    "logsig": "0.5 + 0.5 * tanh(0.5 * {0})",
    "relu": "{0} < 0 ? 0 : {0}",
    "at_most": "{0} <= {1}",
    "equal": "{0} == {1}",
    "measured": "!isnan({0})",
    "or_else": "isnan({0}) ? {1} : {0}",
    "keep_if": "{0} > 0 ? {1} : NAN",
}
_COMMENT_MARKS = re.compile(r"(?<=\*)(?=/)|(?<=/)(?=\*)|(?<=\?)(?=\?)")  # also trigraphs


def _identifier(text: str) -> str:
    """Make a C identifier.

    Signs and foreign letters are spelt out, so that Δu differs from u, and -1 from 1.
    """
    signed = re.sub(r"(?<!\w)[-−]|[-−](?!\w)", "_minus_", unicodedata.normalize("NFKD", text)).replace(
        "+", "_plus_"
    )
    words = [c if c.isascii() else f"_{unicodedata.name(c, 'x').split()[-1]}_" * c.isalnum() for c in signed]
    return re.sub(r"[^A-Za-z0-9]+", "_", "".join(words)).strip("_")[:40]


def _commented(text: str) -> str:
    return _COMMENT_MARKS.sub(" ", "".join(c if c.isprintable() else " " for c in text).replace("\\", "/"))


def _literal(value: float) -> str:
    if math.isfinite(value):
        return repr(value)
    if math.isnan(value):
        return "NAN"
    return "INFINITY" if value > 0 else "-INFINITY"


def _enums(card: ModelCard, outputs: Sequence[str], prefix: str) -> Iterator[str]:
    taken: set[str] = set()

    def enum(stem: str, names: Sequence[str], *last: str) -> str:
        members = {}
        # Names that are valid in C come first, so that they keep their spelling in a clash.
        for position in sorted(
            range(len(names)), key=lambda index: _identifier(names[index]) != names[index]
        ):
            member = f"{prefix}_{stem}_{_identifier(names[position]) or position}"
            while member in taken:
                member += f"_at{position}"
            taken.add(member)
            members[position] = f"/* {_commented(names[position])} */ {member} = {position}"
        return (
            "enum {\n    " + ",\n    ".join([*(members[index] for index in sorted(members)), *last]) + "\n};"
        )

    yield enum("IN", card.input_names, f"{prefix}_INPUTS = {len(card.inputs)}")
    yield enum("OUT", outputs, f"{prefix}_OUTPUTS = {len(outputs)}")
    for position, variable in enumerate(card.inputs):
        if variable.categories:
            yield enum(_identifier(variable.name) or f"input{position}", variable.categories)


def _places(program: Program) -> dict[Step, int]:
    """The offset of each step in one working array.

    Room is reused, so that an ensemble fits a small stack.
    """
    last_use = {operand: step.number for step in program.steps for operand in step.operands}
    places: dict[Step, int] = {}
    live: list[Step] = []
    for step in program.steps:
        live = [
            earlier
            for earlier in live
            if last_use.get(earlier, -1) >= step.number or earlier in program.outputs.values()
        ]
        start = 0
        for other in sorted(live, key=places.__getitem__):
            if places[other] - start >= step.width:
                break
            start = places[other] + other.width
        places[step] = start
        live.append(step)
    return places


class _Printer:
    def __init__(self, program: Program, card: ModelCard) -> None:
        self.places, self.card = _places(program), card

    def at(self, operand: Step | Constant, index: str | int = 0) -> str:
        """The C expression for one number of a step or constant. A single number serves for any index."""
        if isinstance(operand, Constant):
            return (
                f"({_literal(operand.values.item())})"
                if operand.width == 1
                else f"c{operand.number}[{index}]"
            )
        start = self.places[operand]
        if isinstance(index, int) or operand.width == 1:
            return f"v[{start + (index if isinstance(index, int) else 0)}]"
        return f"v[{start} + {index}]"

    def _input(self, step: Step) -> str:
        given = f"in[{step.index}]"
        if self.card.inputs[step.index].categories:
            return f"isnan({given}) ? {GAP_CODE} : {given} == floor({given}) ? {given} : {UNKNOWN_CODE}"
        return given

    def lines(self, step: Step) -> Iterator[str]:
        def each(width: int, statement: str) -> str:
            return f"for (int i = 0; i < {width}; i++) {statement}" if width > 1 else statement

        result, first = self.at(step, "i"), step.operands[0] if step.operands else step
        if step.kind == "input":
            yield f"{result} = {self._input(step)};"
        elif step.kind == "column":
            yield f"{result} = {self.at(first, step.index)};"
        elif step.kind == "join":
            start = self.places[step]
            for block in step.operands:
                yield each(block.width, f"v[{start}{' + i' * (block.width > 1)}] = {self.at(block, 'i')};")
                start += block.width
        elif step.kind == "dense":
            _, weights, bias = step.operands
            yield f"for (int i = 0; i < {step.width}; i++) {{"
            yield "    double sum = 0;"
            product = f"{self.at(weights, f'{first.width} * i + j')} * {self.at(first, 'j')}"
            yield f"    for (int j = 0; j < {first.width}; j++) sum += {product};"
            yield f"    {result} = sum + {self.at(bias, 'i')};"
            yield "}"
        elif step.kind.startswith("reduce"):
            name = step.kind.removeprefix("reduce ")
            expression = _EXPRESSIONS["add" if name == "sum" else name].format(result, self.at(first, "i"))
            yield f"{result} = {self.at(first)};"
            if first.width > 1:
                yield f"for (int i = 1; i < {first.width}; i++) {result} = {expression};"
        else:
            expression = _EXPRESSIONS[step.kind].format(*(self.at(operand, "i") for operand in step.operands))
            yield each(step.width, f"{result} = {expression};")


def _body(program: Program, card: ModelCard) -> Iterator[str]:
    printer = _Printer(program, card)
    for constant in program.constants:
        if constant.width > 1:
            yield f"static const double c{constant.number}[{constant.width}] = {{"
            yield from wrapped(", ".join(map(_literal, constant.values.ravel().tolist())), "  ")
            yield "};"
    yield f"double v[{max(start + step.width for step, start in printer.places.items())}];"
    for step in program.steps:
        yield from printer.lines(step)
    for position, step in enumerate(program.outputs.values()):
        yield f"out[{position}] = {printer.at(step)};"


def export_c_header(model: Exportable, path: StrPath, gradient: bool = False) -> None:
    """Write the model as a C header.

    Its names begin with the file's, so several models can share a program.
    """
    stem = _identifier(Path(path).stem)
    name = stem if stem[:1].isalpha() else f"model_{stem}".rstrip("_")
    prefix, card = name.upper(), model.card
    usage = [
        f"Call {name}_predict(in, out) with double in[{prefix}_INPUTS] and out[{prefix}_OUTPUTS], in "
        "the order "
        "below. Give a category by its code, and NAN for an input that was not measured. An impossible "
        "input, or a missing one that is not optional, gives NAN."
    ]
    comment = map(_commented, description(card, usage, gradient))
    program = Program.of(model, gradient)
    body = [f"    {line}" for line in _body(program, card)]
    # Two different models of one name then fail to compile, where a plain guard would drop the second.
    guard = f"{prefix}_H{hashlib.sha256(repr(body).encode()).hexdigest()[:12].upper()}"
    lines = [
        "/*",
        *(f" * {line}".rstrip() for line in comment),
        " */",
        f"#ifndef {guard}\n#define {guard}\n\n#include <math.h>\n",
        "#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__",
        '#error "This model needs NaN. Compile it without -ffast-math."\n#endif\n',
        *_enums(card, list(program.outputs), prefix),
        f"\nstatic inline void {name}_predict(const double *in, double *out)\n{{",
        *body,
        "}\n\n#endif\n",
    ]
    write_text(path, "\n".join(lines))
