"""The points of design curves, and how they are written as a table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.oedometer.curve import Interpretation
from nnclay.soil.quantities import ABOUT_THE_TEST, NOTE
from nnclay.tables.interpretation.labels import depth_column
from nnclay.tables.interpretation.table import Table
from nnclay.tables.writing.writer import Piece


@dataclass(frozen=True, eq=False)
class Curves:
    """One curve per row of a table. The arrays of points are (rows, loads)."""

    load_name: str
    value_name: str
    limit_name: str  # the stress at which a curve starts or stops holding
    loads: Array
    values: Array
    limits: Array
    in_domain: Array
    notes: Array
    labels: dict[str, Array]  # the row number and the table's text columns
    names: list[str]  # one per curve
    band: tuple[Array, Array] | None = None  # from the model's interval
    warnings: list[str] = field(default_factory=list)
    measured: Sequence[Interpretation] = ()  # one per curve, if the table has oedometer tests
    corners: Array | None = None  # the value at each limit, where two straight lines meet there

    @property
    def is_of_swell(self) -> bool:
        return self.value_name == "swell"

    def piece(self) -> Piece:
        each = len(self.loads)
        results = {
            self.load_name: np.tile(self.loads, len(self.values)),
            self.value_name: self.values.ravel(),
            **({"e_lo": self.band[0].ravel(), "e_hi": self.band[1].ravel()} if self.band else {}),
            self.limit_name: self.limits.repeat(each),
            "in_domain": self.in_domain.ravel(),
            "note": self.notes.ravel(),
        }
        return {
            f"{name}_input" if name in results else name: v.repeat(each) for name, v in self.labels.items()
        } | results


def label_columns(table: Table) -> dict[str, Array]:
    """The columns that say which row of the table a curve belongs to."""
    texts = {
        c.meaning.header: np.array(c.cells, dtype=object)
        for c in table.columns.values()
        if (not c.meaning.numeric or c is depth_column(table))
        and c.in_file
        and not (table.curves and c.meaning.name in (*ABOUT_THE_TEST, NOTE))
    }
    return {"file_row": table.row_numbers} | {
        name: cells for name, cells in texts.items() if name != "file_row"
    }
