"""Turns predictions into design curves: void ratio against stress, and swell against surcharge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.inputs import missing_inputs
from nnclay.arithmetic.notes import with_remarks
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, listing
from nnclay.models.base import Model
from nnclay.models.equation import equation_model
from nnclay.models.table_prediction import predict_rows, unused_column_warnings
from nnclay.published.catalogue import catalogue
from nnclay.settlement.unread_columns import unread_column_warnings, without_layer_columns
from nnclay.sitework.curve_points import Curves, label_columns
from nnclay.sitework.intact_curves import curves_from_cc, curves_from_strains
from nnclay.soil.quantities import ADDED_STRESS, STRESS
from nnclay.tables.interpretation.labels import row_labels
from nnclay.tables.interpretation.table import Table

DEFAULT_LINE = "habibbeygi-2018-line"
_STRESSES = (1.0, 2.0, 5.0, 10.0, 25.0, 50.0, 100.0, 200.0, 400.0, 800.0, 1000.0, 1600.0)
_NATURAL_STRESSES = (10.0, 25.0, 50.0, 100.0, 200.0, 400.0, 800.0)
_SURCHARGES = (1.0, 2.0, 5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 400.0)


def _yield_stress(table: Table) -> Array:
    """The remoulded yield stress: as measured, or else by the equation of Hong et al. (2010)."""
    given, hong = table.quantities(), equation_model("hong-2010-yield")
    found = (
        np.full(len(table), np.nan)
        if missing_inputs(hong.card, given)
        else hong.predict_matched(given)["yield_stress_pred"]
    )
    return np.where(np.isnan(given.get("yield_stress", found)), found, given.get("yield_stress", found))


def _compression(model: Model, table: Table, stresses: Array, line: str) -> Curves:
    """The intrinsic compression curve e = e100 + Cc × Iv, where the void index Iv comes from `line`."""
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
        on_line = equation_model(line).predict_matched({"stress": np.full(len(table), stress), **constants})
        below = stress < limits
        remarks = [(below, "below the remoulded yield stress, where the curve does not hold")]
        remarks += [
            (
                np.isnan(limits),
                "the yield stress is unknown (it needs e0 and eL); the curve holds only above it",
            )
        ]
        remarks += [(on_line["note"] == note, note) for note in set(on_line["note"]) - {""}]
        points.append(
            (
                on_line["e_at_stress_pred"],
                results["in_domain"] & on_line["in_domain"] & ~below,
                with_remarks(results["note"], remarks),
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
        label_columns(table),
        row_labels(table),
    )


def _swelling(model: Model, table: Table, surcharges: Array) -> Curves:
    """Curves of swell against surcharge."""
    points = [predict_rows(model, table.with_constant("surcharge", surcharge)) for surcharge in surcharges]
    values, in_domain, notes = (
        np.column_stack([point[name] for point in points]) for name in ("swell_pred", "in_domain", "note")
    )
    limits = points[0].get("swell_pressure_pred", np.full(len(table), np.nan))
    return Curves(
        "surcharge",
        "swell",
        "swell_pressure",
        surcharges,
        values,
        limits,
        in_domain,
        notes,
        label_columns(table),
        row_labels(table),
    )


def design_curves(
    model: Model, table: Table, loads: Sequence[float] = (), line: str = DEFAULT_LINE
) -> Curves:
    """One curve for each row of the table, at `loads` in kPa.

    Its kind follows from what the model predicts.
    """
    if not all(0 < load < np.inf for load in loads):
        raise InputError(f"Stresses must be positive; got {listing(loads)}.")
    curves = _curves(model, table, loads, line)
    supplied = [STRESS, ADDED_STRESS] if model.card.is_of_load_steps else ["surcharge"] * curves.is_of_swell
    for name in supplied:
        table = table.with_constant(name, 1.0)
    warnings = unused_column_warnings(without_layer_columns(table), model.card) + curves.warnings
    if model.card.is_of_load_steps:
        warnings += unread_column_warnings(table, model.card)
    return replace(curves, warnings=warnings, measured=table.curves)


def starts_at_e0(card: ModelCard) -> bool:
    """Whether the model's curve is that of the intact soil, so that it can be compared with an oedometer
    test.
    """
    return card.is_of_load_steps or ("Cc" in card.target_names and "e100" not in card.target_names)


def _curves(model: Model, table: Table, loads: Sequence[float], line: str) -> Curves:
    card = model.card
    if card.is_of_load_steps:
        return curves_from_strains(model, table, np.unique(loads or _NATURAL_STRESSES))
    if "swell" in card.target_names and "surcharge" in card.input_names:
        return _swelling(model, table, np.unique(loads or _SURCHARGES))
    has_e100 = "e100" in card.target_names or not np.isnan(table.quantities().get("e100", np.nan)).all()
    if "Cc" in card.target_names and not has_e100:
        return curves_from_cc(model, table, np.unique(loads or _NATURAL_STRESSES))
    if {"e100", "Cc"} & set(card.target_names):
        return _compression(model, table, np.unique(loads or _STRESSES), line)
    raise InputError(
        f"{card.name} gives no curve. Use strain-natural, a model of Cc such as zeng-2015, or one of swell "
        "under a surcharge, such as livneh-2012."
    )
