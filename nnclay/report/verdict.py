"""What a job found, in plain words."""

from __future__ import annotations

import numpy as np

from nnclay.errors import counted
from nnclay.model.card import Variable
from nnclay.report.cells import percent
from nnclay.report.findings import Findings
from nnclay.sitework.comparison import LINEAR, NETWORK, Comparison, Contender
from nnclay.studies.metrics import Scores, rmse
from nnclay.tables.display import rounded

SYNTHETIC_WARNING = (
    "SYNTHETIC DATA: these figures show that the method runs. They say nothing about real soils."
)
_FEW_SOILS = 20


def _size(value: float, target: Variable) -> str:
    return f"{rounded(value)} {target.unit}".rstrip()


def _rated(scores: Scores) -> str:
    if np.isnan(scores.se_sy):
        return "It cannot be rated, since the measurements do not vary."
    return f"That rates {scores.rating} on Livneh's scale (SE/SY {scores.se_sy:.2f}, R² {scores.r2:.2f})."


def _duel(comparison: Comparison, ours: Contender, other: Contender, who: str) -> str:
    rows = ~np.isnan(ours.predicted + other.predicted + comparison.measured)
    if not rows.any():
        return f"It shares no rows with {who}."
    own, theirs = (rmse(comparison.measured[rows], contender.predicted[rows]) for contender in (ours, other))
    outcome = (
        "is level with"
        if abs(own - theirs) <= 0.02 * theirs
        else "beats"
        if own < theirs
        else "does not beat"
    )
    fitted = ", which may have been fitted to these very rows" * other.saw_these_rows
    sizes = f"RMSE {_size(own, comparison.target)} against {_size(theirs, comparison.target)}"
    return f"The model {outcome} {who}{fitted}: {sizes} on the same {counted(int(rows.sum()), 'row')}."


def _about_target(findings: Findings, index: int) -> list[str]:
    comparison, held_out = findings.comparisons[index], findings.held_out
    target, ours, equation = comparison.target, comparison.named(NETWORK), comparison.first("equation")
    if held_out is None or ours is None:
        best = comparison.fair_best()
        among = " of those that never saw these rows" * (best is not comparison.ranking[0])
        return [
            f"For {target.name}, {best.name} does best here{among}, "
            f"with an error of about {_size(best.scores.rmse, target)} "
            f"(RMSE on {counted(best.scores.rows, 'row')}). {_rated(best.scores)}",
            f"No network was trained: {findings.selection.shortfall}. "
            "nnclay calibrate adapts a model to few tests.",
        ]
    scores = held_out.scores(index)
    where = (
        "a new soil"
        if findings.sweep is None or findings.sweep.by_soil
        else "a soil it has seen (new soils will be worse)"
    )
    lines = [
        f"Expect an error of about {_size(scores.rmse, target)} in {target.name} on {where} (RMSE). "
        f"{_rated(scores)}"
    ]
    if equation is None:
        lines.append(f"No published equation predicts {target.name} from these columns.")
    else:
        lines.append(_duel(comparison, ours, equation, f"the best published equation, {equation.name}"))
    if (linear := comparison.named(LINEAR)) is not None:
        lines.append(_duel(comparison, ours, linear, "a linear fit"))
    if (coverage := held_out.coverage(index)) is not None:
        lines.append(
            f"Its {held_out.models[0][0].card.level:.0%} intervals held "
            f"{coverage:.0%} of those measurements.".replace("%", " %")
        )
    if useful := [
        t for t in findings.worth_of_tests if t["target"] == target.name and t["lowers_error_by"] > 0
    ]:
        doubt = "" if useful[0]["clear"] else ", though that could be chance"
        lines.append(
            f"Of the optional inputs, {useful[0]['input']} is most worth measuring: "
            f"it lowers the error by {percent(useful[0]['lowers_error_by'])}{doubt}."
        )
    if findings.random_split is held_out:
        lines.append(
            "A random split is the same as the grouped one here, as no soil has several different rows."
        )
    elif findings.random_split is not None:
        lines.append(
            "A random split of rows, which lets the model see each soil, "
            f"gives {_size(findings.random_split.scores(index).rmse, target)} "
            f"against {_size(scores.rmse, target)} grouped by soil. Trust the grouped figure."
        )
    return lines


def verdict(findings: Findings) -> list[str]:
    lines = [SYNTHETIC_WARNING] * findings.synthetic
    for index in range(len(findings.comparisons)):
        lines += _about_target(findings, index)
    if (sweep := findings.sweep) is not None:
        pairs = ", ".join(
            f"{t.name} {_size(sweep.held_out.scores(i).rmse, t)} against "
            f"{_size(sweep.default_held_out.scores(i).rmse, t)}"
            for i, t in enumerate(sweep.held_out.data.targets)
        )
        outcome = (
            "beat the default model"
            if sweep.beat_default
            else "did not beat the default model (nnclay train)"
        )
        doubt = "" if sweep.gap_is_clear else " The gap could be chance."
        lines.append(f"The sweep's winner ({sweep.winner}) {outcome}: RMSE in {pairs}.{doubt}")
    if (held_out := findings.held_out) is not None:
        data = held_out.data
        rough = " With so few soils, these figures are rough." * (data.n_soils < _FEW_SOILS)
        lines.append(
            f"Measured on {counted(len(data), 'row')} of {counted(data.n_soils, 'soil')}: "
            f"{held_out.method}.{rough}"
        )
    return lines + [warning for warning in findings.selection.warnings if "possible leak" in warning]
