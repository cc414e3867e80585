"""Records a Surrogate's arithmetic as spreadsheet formulas, for one row.

Each step is one row of the Calculation sheet; its constants are rows of the Weights sheet.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from openpyxl.utils import get_column_letter

from nnclay.arithmetic.ops import Array, Value
from nnclay.errors import InputError

_MOST_COLUMNS = 16_383
_FORMULAS = {
    "add": "{0}+{1}",
    "sub": "{0}-{1}",
    "mul": "{0}*{1}",
    "div": "{0}/{1}",
    "min": "MIN({0},{1})",
    "max": "MAX({0},{1})",
    "abs": "ABS({0})",
    "exp": "EXP({0})",
    "log": "LN({0})",
    "sqrt": "SQRT({0})",
    "tansig": "TANH({0})",
    "logsig": "0.5+0.5*TANH(0.5*{0})",
    "relu": "MAX({0},0)",
    "at_most": "IF({0}<={1},1,0)",
    "equal": "IF({0}={1},1,0)",
    "measured": "IF(ISNUMBER({0}),1,0)",
    "or_else": "IF(ISNUMBER({0}),{0},{1})",
    "keep_if": "IF({0}>0,{1},NA())",
}


@dataclass(frozen=True)
class Cells:
    """Neighbouring cells in one row. Column A holds the row's label."""

    row: int
    width: int
    sheet: str = ""

    def cell(self, index: int = 0) -> str:
        return f"{self.sheet}{get_column_letter(2 + min(index, self.width - 1))}{self.row}"

    @property
    def span(self) -> str:
        return f"{self.cell(0)}:{get_column_letter(1 + self.width)}{self.row}"


class FormulaOps:
    def __init__(self, named_arrays: Mapping[str, Array]) -> None:
        self.steps: list[tuple[str, list[str]]] = []
        self.constants: list[tuple[str, list[float]]] = []
        self._names = {id(array): name.removeprefix("model.") for name, array in named_arrays.items()}

    def step(self, label: str, formulas: list[str]) -> Cells:
        if len(formulas) > _MOST_COLUMNS:
            raise InputError(f"A layer of {len(formulas):,} neurons is too wide for a spreadsheet.")
        self.steps.append((label, formulas))
        return Cells(len(self.steps), len(formulas))

    def _stored(self, value: Value, label: str | None = None) -> Cells:
        if isinstance(value, Cells):
            return value
        self.constants.append((label or self._names.get(id(value), "constant"), np.ravel(value).tolist()))
        return Cells(len(self.constants), np.size(value), "Weights!")

    def apply(self, name: str, *operands: Value) -> Cells:
        rows = [self._stored(operand) for operand in operands]
        width = max(row.width for row in rows)
        return self.step(name, [_FORMULAS[name].format(*(row.cell(i) for row in rows)) for i in range(width)])

    def dense(self, rows: Cells, weights: Array, bias: Array | None = None) -> Cells:
        name = self._names.get(id(weights), "weights")
        sums = [
            f"SUMPRODUCT({rows.span},{self._stored(w, f'{name}[{i}]').span})" for i, w in enumerate(weights)
        ]
        if bias is not None:
            biases = self._stored(bias)
            sums = [f"{total}+{biases.cell(index)}" for index, total in enumerate(sums)]
        return self.step(name, sums)

    def join(self, blocks: Sequence[Cells]) -> Cells:
        return self.step("join", [block.cell(index) for block in blocks for index in range(block.width)])

    def reduce(self, name: str, rows: Cells) -> Cells:
        return self.step(name, [f"{name.upper()}({rows.span})"])

    def column(self, rows: Cells, index: int) -> Cells:
        return self.step("column", [rows.cell(index)])
