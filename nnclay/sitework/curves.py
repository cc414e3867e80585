"""Turns predictions into design curves: void ratio against stress, and swell against surcharge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nnclay.errors import InputError, listing
from nnclay.model.base import Model
from nnclay.model.inputs import missing_inputs
from nnclay.model.notes import with_remarks
from nnclay.model.ops import Array
from nnclay.published.catalogue import catalogue, equation_model
from nnclay.tables.predicting import predict_rows
from nnclay.tables.table import Table
from nnclay.tables.writer import Piece

DEFAULT_LINE = "habibbeygi-2018-line"
_STRESSES = (1.0, 2.0, 5.0, 10.0, 25.0, 50.0, 100.0, 200.0, 400.0, 800.0, 1000.0, 1600.0)
_SURCHARGES = (1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 400.0)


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

    def piece(self) -> Piece:
        each = len(self.loads)
        results = {
            self.load_name: np.tile(self.loads, len(self.values)),
            self.value_name: self.values.ravel(),
            self.limit_name: self.limits.repeat(each),
            "in_domain": self.in_domain.ravel(),
            "note": self.notes.ravel(),
        }
        return {
            f"{name}_input" if name in results else name: v.repeat(each) for name, v in self.labels.items()
        } | results


def _labels(table: Table) -> dict[str, Array]:
    texts = {
        c.meaning.header: np.array(c.cells, dtype=object)
        for c in table.columns.values()
        if not c.meaning.numeric and c.in_file
    }
    return {"file_row": table.row_numbers} | {
        name: cells for name, cells in texts.items() if name != "file_row"
    }


def _yield_stress(table: Table) -> Array:
    """As measured, or else by Hong et al. (2010)."""
    given, hong = table.quantities(), equation_model("hong-2010-yield")
    found = (
        np.full(len(table), np.nan)
        if missing_inputs(hong.card, given)
        else hong.predict(given)["yield_stress_pred"]
    )
    return np.where(np.isnan(given.get("yield_stress", found)), found, given.get("yield_stress", found))


def _compression(model: Model, table: Table, stresses: Array, line: str) -> Curves:
    lines = [name for name, entry in catalogue().items() if "Iv" in entry.outputs]
    if line not in lines:
        raise InputError(f"--line must be one of {listing(lines)}; got '{line}'.")
    results = predict_rows(model, table)
    constants = {}
    for name in ("e100", "Cc"):
        if name not in model.card.target_names and name not in table.quantities():
            raise InputError(
                f"A compression curve needs {name}, "
                f"which neither {model.card.name} nor {table.source} gives. Try zeng-2015."
            )
        constants[name] = (
            results[f"{name}_pred"] if name in model.card.target_names else table.quantities()[name]
        )
    limits, points = _yield_stress(table), []
    for stress in stresses:
        on_line = equation_model(line).predict({"stress": np.full(len(table), stress), **constants})
        below = stress < limits
        findings = [(below, "below the remoulded yield stress, where the curve does not hold")]
        findings += [
            (
                np.isnan(limits),
                "the yield stress is unknown (it needs e0 and eL); the curve holds only above it",
            )
        ]
        findings += [(on_line["note"] == note, note) for note in set(on_line["note"]) - {""}]
        points.append(
            (
                on_line["e_at_stress_pred"],
                results["in_domain"] & on_line["in_domain"] & ~below,
                with_remarks(results["note"], findings),
            )
        )
    values, in_domain, notes = map(np.column_stack, zip(*points, strict=True))
    return Curves(
        "stress",
        "e",
        "yield_stress",
        stresses,
        values,
        limits,
        in_domain & ~np.isnan(values),
        notes,
        _labels(table),
    )


def _swelling(model: Model, table: Table, surcharges: Array) -> Curves:
    points = [predict_rows(model, table.with_constant("surcharge", surcharge)) for surcharge in surcharges]
    values, in_domain, notes = (
        np.column_stack([point[name] for point in points]) for name in ("swell_pred", "in_domain", "note")
    )
    limits = points[0].get("swell_pressure_pred", np.full(len(table), np.nan))
    return Curves(
        "surcharge", "swell", "swell_pressure", surcharges, values, limits, in_domain, notes, _labels(table)
    )


def design_curves(
    model: Model, table: Table, loads: Sequence[float] = (), line: str = DEFAULT_LINE
) -> Curves:
    """The kind of curve follows from what the model predicts. `loads` are in kPa."""
    if not all(0 < load < np.inf for load in loads):
        raise InputError(f"Stresses must be positive; got {listing(loads)}.")
    card = model.card
    if "swell" in card.target_names and "surcharge" in card.input_names:
        return _swelling(model, table, np.unique(loads or _SURCHARGES))
    if {"e100", "Cc"} & set(card.target_names):
        return _compression(model, table, np.unique(loads or _STRESSES), line)
    raise InputError(
        f"{card.name} gives no curve. Use a model of e100 and Cc, such as zeng-2015, or one of swell under "
        "a surcharge, such as livneh-2012."
    )
