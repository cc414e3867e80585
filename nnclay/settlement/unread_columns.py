"""Warns of the columns in a table of layers that nothing reads, since one may be a measurement."""

from __future__ import annotations

from dataclasses import replace

from nnclay.arithmetic.card import ModelCard
from nnclay.errors import listing
from nnclay.models.unused_columns import spare_columns
from nnclay.settlement.ground import unit_weight_column
from nnclay.settlement.lengths import extent_columns, thickness_columns
from nnclay.settlement.two_lines import KINDS, ocr_column
from nnclay.soil.quantities import SAMPLE_DEPTH
from nnclay.tables.interpretation.advice import map_option
from nnclay.tables.interpretation.table import Table

RESULTS = (*(f"{name}_{kind}" for name in ("settlement", "total") for kind in KINDS), "in_domain")
_OTHER_RESULTS = ("yield_stress", "Crc", "mv")  # results of an oedometer test that a user may expect to count


def without_layer_columns(table: Table) -> Table:
    """The table without the columns that describe a layer and not its soil, or that `settle` wrote."""
    used = [*thickness_columns(table), *extent_columns(table), ocr_column(table), unit_weight_column(table)]
    others = {
        name: column
        for name, column in table.columns.items()
        if name not in (SAMPLE_DEPTH, "unit_weight", *RESULTS) and not any(column is known for known in used)
    }
    return replace(table, columns=others)


def unread_column_warnings(table: Table, card: ModelCard) -> list[str]:
    spare = spare_columns(without_layer_columns(table), card, table.values())
    spare |= {name: table.columns[name] for name in _OTHER_RESULTS if name in table.columns}
    headers = [
        repr(column.meaning.header)
        for column in spare.values()
        if column.meaning.numeric and not column.gaps.all()
    ]
    if not headers:
        return []
    advice = f"If one is preconsolidation, OCR, Cc or Cr, name it as in {map_option('COLUMN', 'OCR')}."
    return [f"These columns are not used: {listing(headers)}. {advice}"]
