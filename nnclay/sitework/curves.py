"""Turns predictions into design curves: void ratio against stress, and swell against surcharge."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.inputs import missing_inputs
from nnclay.arithmetic.notes import with_remarks
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, counted, listing
from nnclay.models.base import Model
from nnclay.models.equation import equation_model
from nnclay.models.table_prediction import predict_rows, unused_column_warnings
from nnclay.oedometer.curve import Interpretation
from nnclay.published.catalogue import catalogue
from nnclay.published.equations.compression_lines import hong_2010_yield
from nnclay.soil.quantities import ABOUT_THE_TEST, ADDED_STRESS, NOTE, STRAIN, STRESS, USUAL_GS
from nnclay.tables.interpretation.labels import depth_column, row_labels
from nnclay.tables.interpretation.table import Table, computed_column
from nnclay.tables.interpretation.usual_gs import derived_with_usual_gs
from nnclay.tables.writing.writer import Piece

DEFAULT_LINE = "habibbeygi-2018-line"
_STRESSES = (1.0, 2.0, 5.0, 10.0, 25.0, 50.0, 100.0, 200.0, 400.0, 800.0, 1000.0, 1600.0)
_NATURAL_STRESSES = (10.0, 25.0, 50.0, 100.0, 200.0, 400.0, 800.0)
_SEATING_STRESS = 10.0  # kPa; e0 is taken to hold there, unless the table gives the present stress
_ASSUMED_KNEE = 50.0  # kPa

_BETTER_MODEL = "use strain-natural, which needs none"
_NORMALLY_CONSOLIDATED = (
    f"no preconsolidation is given, so the clay is taken as normally consolidated; {_BETTER_MODEL}"
)
_UNKNOWN_KNEE = f"no preconsolidation is given, so {_ASSUMED_KNEE:g} kPa is assumed; {_BETTER_MODEL}"
_LEAST_SHARE_OF_E0 = 0.4  # virgin lines flatten out at about this share of e0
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
    names: list[str]  # one per curve
    band: tuple[Array, Array] | None = None  # from the model's interval
    warnings: list[str] = field(default_factory=list)
    measured: Sequence[Interpretation] = ()  # one per curve, if the table has oedometer tests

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


def _labels(table: Table) -> dict[str, Array]:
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
        _labels(table),
        row_labels(table),
    )


def _knee(model: Model, table: Table, e0: Array) -> tuple[Array, Array, list[tuple[Array, str]]]:
    """The stress from which Cc holds, the rows in which that is a guess, and what was assumed."""
    given, nothing = table.quantities(), np.full(len(table), np.nan)
    first = given.get("preconsolidation", nothing)
    knee = np.where(np.isnan(first), given.get("yield_stress", nothing), first)
    guesses = {_NORMALLY_CONSOLIDATED: given.get("stress", nothing)}
    if model.card.name.startswith("cc-reconstituted"):
        guesses = {
            "the curve starts at the remoulded yield stress of hong-2010-yield": np.asarray(
                hong_2010_yield(e0, derived_with_usual_gs(table, "eL")[0])
            )
        }
    guesses[_UNKNOWN_KNEE] = np.full(len(table), _ASSUMED_KNEE)
    assumptions = []
    for text, guess in guesses.items():
        assumptions.append((~(knee > 0) & (guess > 0), text))
        knee = np.where(knee > 0, knee, guess)
    guessed = np.logical_or.reduce([rows for rows, text in assumptions if text.endswith(_BETTER_MODEL)])
    is_bound = table.lower_bounds("preconsolidation") & (first > 0)
    return knee, guessed, [*assumptions, (is_bound, "the measured preconsolidation is only a lower bound")]


def _initial_void_ratio(model: Model, table: Table) -> tuple[Array, list[tuple[Array, str]]]:
    table.require_settled(["e0"])
    e0, assumed_gs = derived_with_usual_gs(table, "e0")
    if np.isnan(e0).all():
        raise InputError(
            f"A curve from {model.card.name} starts at e0, and {table.source} gives neither e0 nor w0."
        )
    return e0, [(assumed_gs, f"e0 rests on Gs = {USUAL_GS}")]


def _starting_stress(table: Table) -> Array:
    """The stress at which each row's void ratio is taken to be e0."""
    present = table.quantity(STRESS)
    return np.where(present > 0, present, _SEATING_STRESS)


def _told(assumptions: list[tuple[Array, str]]) -> list[str]:
    return [f"In {counted(int(rows.sum()), 'row')}, {text}." for rows, text in assumptions if rows.any()]


def _anchors(table: Table, e0: Array) -> tuple[Array, Array, Array]:
    """A stress and a void ratio that each curve goes through, and a mask of the rows where they were
    measured.

    An oedometer test's first stage is used if there is one, because the first load also beds the specimen in,
    and no model of load steps has learned that.
    """
    stress, e, is_measured = _starting_stress(table), e0.copy(), np.zeros(len(table), dtype=bool)
    for row, test in enumerate(table.curves):
        if len(test.envelope):
            stress[row], e[row], is_measured[row] = (
                test.stress[test.envelope[0]],
                test.e[test.envelope[0]],
                True,
            )
    return stress, e, is_measured


def _from_strains(model: Model, table: Table, stresses: Array) -> Curves:
    """Curves from a model of strain. Each point is reached from the curve's anchor in one load step."""
    (e0, assumptions), points = _initial_void_ratio(model, table), []
    start, first_e, is_measured = _anchors(table, e0)
    is_present = table.quantity(STRESS) > 0
    assumptions += [
        (is_measured, "the curve goes through the test's first stage"),
        (
            ~is_measured & ~is_present,
            f"e0 is taken to hold at {_SEATING_STRESS:g} kPa, as no stress is given",
        ),
    ]
    for stress in stresses:
        step = {STRESS: np.minimum(start, stress), ADDED_STRESS: np.abs(stress - start)}
        columns = table.columns | {name: computed_column(name, values) for name, values in step.items()}
        points.append(predict_rows(model, replace(table, columns=columns)))
    found = {name: np.column_stack([point[name] for point in points]) for name in points[0]}
    is_unloading = (stresses < start[:, None]) & ~is_measured[:, None]
    per_percent = np.where(is_unloading, np.nan, np.sign(stresses - start[:, None]) * (1 + e0[:, None]) / 100)
    values, *bounds = (
        first_e[:, None] - per_percent * found.get(f"{STRAIN}_{kind}", np.nan)
        for kind in ("pred", "hi", "lo")
    )
    lower, upper = np.minimum(*bounds), np.maximum(*bounds)
    notes = [
        with_remarks(
            of_model, [*assumptions, (below, "below the stress of e0"), (e <= 0, "no voids would be left")]
        )
        for of_model, below, e in zip(found["note"].T, is_unloading.T, values.T, strict=True)
    ]
    return Curves(
        "stress",
        "e",
        "preconsolidation",
        stresses,
        np.where(values > 0, values, np.nan),
        np.full(len(table), np.nan),
        found["in_domain"] & (values > 0),
        np.column_stack(notes),
        _labels(table),
        row_labels(table),
        None if model.card.level is None else (lower.clip(0), upper),
        _told(assumptions),
    )


def _from_initial_state(model: Model, table: Table, stresses: Array) -> Curves:
    """Two straight lines in log stress: Cr from e0 to the preconsolidation pressure, and Cc beyond it."""
    table.require_settled(["e0", "Cr", "preconsolidation"])
    results, given, nothing = predict_rows(model, table), table.quantities(), np.full(len(table), np.nan)
    e0, about_e0 = _initial_void_ratio(model, table)
    (knee, guessed, assumptions), Cr = _knee(model, table, e0), given.get("Cr", nothing)
    assumptions += [*about_e0, (np.isnan(Cr), "no Cr is given, so the curve is level up to its bend")]
    start = np.fmin(_starting_stress(table), knee)[:, None]
    reloaded = e0[:, None] - np.nan_to_num(Cr)[:, None] * np.log10(
        np.minimum(stresses, knee[:, None]) / start
    )
    decades = np.log10(np.maximum(stresses / knee[:, None], 1))
    values, lower, upper = (
        reloaded - results.get(f"Cc_{kind}", nothing)[:, None] * decades for kind in ("pred", "hi", "lo")
    )
    lower, upper = (np.where(decades > 0, bound, np.nan) for bound in (lower, upper))  # Cr has no interval
    too_far = values < _LEAST_SHARE_OF_E0 * e0[:, None]
    notes = with_remarks(results["note"], [*assumptions, (np.isnan(e0), "e0 is missing")])
    return Curves(
        "stress",
        "e",
        "preconsolidation",
        stresses,
        np.where(values > 0, values, np.nan),
        knee,
        (results["in_domain"] & ~guessed)[:, None] & ~too_far & ~np.isnan(values),
        np.column_stack(
            [with_remarks(notes, [(rows, "Cc does not hold this far below e0")]) for rows in too_far.T]
        ),
        _labels(table),
        row_labels(table),
        None if model.card.level is None else (lower.clip(0), upper),
        _told(assumptions),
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
        _labels(table),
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
    warnings = unused_column_warnings(table, model.card) + curves.warnings
    return replace(curves, warnings=warnings, measured=table.curves)


def starts_at_e0(card: ModelCard) -> bool:
    """Whether the model's curve is that of the intact soil, so that it can be compared with an oedometer
    test.
    """
    return card.is_of_load_steps or ("Cc" in card.target_names and "e100" not in card.target_names)


def _curves(model: Model, table: Table, loads: Sequence[float], line: str) -> Curves:
    card = model.card
    if card.is_of_load_steps:
        return _from_strains(model, table, np.unique(loads or _NATURAL_STRESSES))
    if "swell" in card.target_names and "surcharge" in card.input_names:
        return _swelling(model, table, np.unique(loads or _SURCHARGES))
    has_e100 = "e100" in card.target_names or not np.isnan(table.quantities().get("e100", np.nan)).all()
    if "Cc" in card.target_names and not has_e100:
        return _from_initial_state(model, table, np.unique(loads or _NATURAL_STRESSES))
    if {"e100", "Cc"} & set(card.target_names):
        return _compression(model, table, np.unique(loads or _STRESSES), line)
    raise InputError(
        f"{card.name} gives no curve. Use strain-natural, a model of Cc such as zeng-2015, or one of swell "
        "under a surcharge, such as livneh-2012."
    )
