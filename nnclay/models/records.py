"""Predictions from and to plain JSON values, as a web service has them."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

from nnclay.arithmetic.card import Json, ModelCard
from nnclay.arithmetic.ops import Results
from nnclay.errors import InputError
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import QUANTITIES

_Cell = Real | Decimal | str | None


def _problem(record: Any, card: ModelCard) -> str:
    if not isinstance(record, Mapping):
        return f"a record must be a dict of inputs; got {type(record).__name__}"
    categorical = [variable.name for variable in card.inputs if variable.categories]
    for name, value in record.items():
        is_used = name in card.input_names or read_heading(str(name)).quantity is not None
        is_flag = isinstance(value, bool) and name not in categorical
        if is_used and (is_flag or not isinstance(value, _Cell)):
            return f"{name} must be one number or text; got {type(value).__name__}"
    return ""


def _refused(card: ModelCard, problem: str) -> Json:
    return {**dict.fromkeys(card.output_names), "in_domain": False, "note": problem}


def _for_json(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _predicted(predict: Callable[[Any], Results], card: ModelCard, records: Sequence[Json]) -> list[Json]:
    """Predict records that have the same keys. If one is refused, it is found by halving the list."""
    try:
        results = predict({name: [record[name] for record in records] for name in records[0]})
    except (ValueError, OverflowError) as error:
        if len(records) == 1:
            return [_refused(card, str(error))]
        halves = records[: len(records) // 2], records[len(records) // 2 :]
        return [row for half in halves for row in _predicted(predict, card, half)]
    columns = [list(map(_for_json, values.tolist())) for values in results.values()]
    return [dict(zip(results, row, strict=True)) for row in zip(*columns, strict=True)]


def predict_records(predict: Callable[[Any], Results], card: ModelCard, records: Iterable[Any]) -> list[Json]:
    if isinstance(records, Mapping | str) or not isinstance(records, Iterable):
        raise InputError("Give a list of dicts, one for each row. For one row, that is [record].")
    rows: dict[int, Json] = {}
    batches: dict[object, dict[int, Json]] = {}
    for position, record in enumerate(records):
        problem = _problem(record, card)
        if problem:
            rows[position] = _refused(card, problem)
            continue
        cells = {str(key): value for key, value in record.items() if isinstance(value, _Cell)}
        # Other spellings are judged by their values, and no record may affect how another is read.
        is_plain = all(name in card.input_names or name in QUANTITIES for name in cells)
        batches.setdefault(frozenset(cells) if is_plain else position, {})[position] = cells
    with warnings.catch_warnings(action="ignore"):  # each is in its rows' notes too
        for batch in batches.values():
            rows |= dict(zip(batch, _predicted(predict, card, list(batch.values())), strict=True))
    return [rows[position] for position in sorted(rows)]
