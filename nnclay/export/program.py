"""Records a model's arithmetic for one row as a list of steps, which the source back ends print."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nnclay._version import __version__
from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.ops import Array, Value
from nnclay.export.exportable import Exportable, card_lines, evaluated, input_text, output_texts

_COMMENT_WIDTH = 104


@dataclass(frozen=True, eq=False)
class Constant:
    number: int
    values: Array

    @property
    def width(self) -> int:
        return self.values.size


@dataclass(frozen=True, eq=False)
class Step:
    """A few numbers that follow from earlier steps and from constants."""

    number: int
    kind: str  # input, dense, join, column, a name in ELEMENTWISE, or a reduction such as "reduce min"
    operands: tuple[Step | Constant, ...]
    width: int
    index: int = 0  # which input or column the step takes


@dataclass
class Program:
    """An `Ops` that records each call as a step. `of` keeps only the steps that an output depends on."""

    steps: list[Step] = field(default_factory=list)
    outputs: dict[str, Step] = field(default_factory=dict)
    _constants: dict[tuple[tuple[int, ...], bytes], Constant] = field(default_factory=dict)

    @classmethod
    def of(cls, model: Exportable, gradient: bool = False) -> Program:
        program = cls()
        columns = {
            name: program._add("input", (), 1, index) for index, name in enumerate(model.card.input_names)
        }
        results = evaluated(model, program, columns, gradient)
        program.outputs = {name: results[name] for name in output_texts(model.card, gradient)}
        needed = set(program.outputs.values())
        for step in reversed(program.steps):
            needed.update(
                operand for operand in step.operands if isinstance(operand, Step) and step in needed
            )
        program.steps = [step for step in program.steps if step in needed]
        return program

    @property
    def constants(self) -> list[Constant]:
        return list(
            {
                operand: None
                for step in self.steps
                for operand in step.operands
                if isinstance(operand, Constant)
            }
        )

    def _operand(self, value: Value) -> Step | Constant:
        if isinstance(value, Step | Constant):
            return value
        values = np.asarray(value, dtype=float)
        return self._constants.setdefault(
            (values.shape, values.tobytes()), Constant(len(self._constants), values)
        )

    def _add(self, kind: str, operands: Sequence[Value], width: int, index: int = 0) -> Step:
        self.steps.append(Step(len(self.steps), kind, tuple(map(self._operand, operands)), width, index))
        return self.steps[-1]

    def apply(self, name: str, *operands: Value) -> Step:
        recorded = list(map(self._operand, operands))
        return self._add(name, recorded, max(operand.width for operand in recorded))

    def dense(self, rows: Step, weights: Array, bias: Array | None = None) -> Step:
        return self._add(
            "dense", (rows, weights, np.zeros(len(weights)) if bias is None else bias), len(weights)
        )

    def join(self, blocks: Sequence[Value]) -> Step:
        recorded = list(map(self._operand, blocks))
        return self._add("join", recorded, sum(block.width for block in recorded))

    def reduce(self, name: str, rows: Step) -> Step:
        return self._add(f"reduce {name}", (rows,), 1)

    def column(self, rows: Step, index: int) -> Step:
        return self._add("column", (rows,), 1, index)


def wrapped(text: str, indent: str = "") -> list[str]:
    return textwrap.wrap(text, _COMMENT_WIDTH, initial_indent=indent, subsequent_indent=2 * indent)


def description(card: ModelCard, usage: Sequence[str], gradient: bool) -> list[str]:
    """The lines of a source file's opening comment. None holds a line break or a hidden character."""
    inputs = [f"{variable.name}: {input_text(variable)}" for variable in card.inputs]
    outputs = [f"{name}: {text}" for name, text in output_texts(card, gradient).items()]
    # Python looks for an encoding in the first two lines, so no user's text may stand there.
    lines = [f"Written by nnclay {__version__}. Do not edit it; export the model again.", ""]
    sections = {"": [f"{card.name}.", *card_lines(card), *usage], "Inputs:": inputs, "Results:": outputs}
    for title, texts in sections.items():
        if title:
            lines += ["", title]
        for text in texts:
            lines += wrapped("".join(c if c.isprintable() else " " for c in text), "  " if title else "")
    return lines
