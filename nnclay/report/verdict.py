"""What a job found, in plain words."""

from __future__ import annotations

import math

import numpy as np

from nnclay.arithmetic.card import Variable
from nnclay.display import percent, rounded
from nnclay.errors import counted
from nnclay.report.findings import Findings
from nnclay.sitework.baselines import LINEAR, MEAN, POWER_LAW
from nnclay.sitework.comparison import NETWORK, Comparison, Contender
from nnclay.studies.metrics import FEWEST_RATED_SOILS, NOT_RATED, Scores, gap_is_clear, rmse
from nnclay.studies.validation import HeldOut

SYNTHETIC_WARNING = (
    "SYNTHETIC DATA: these figures show that the method runs. They say nothing about real soils."
)
_OUTCOMES = {-1: "beats", 0: "is level with", 1: "does not beat"}
_FEW_SOILS = 20
_LEVEL_WITHIN = 0.02  # two errors this close are a draw
_COVERAGE_SLACK = 0.07


def size(value: float, target: Variable) -> str:
    return f"{rounded(value)} {target.unit}".rstrip()


def _rated(scores: Scores, noun: str) -> str:
    if np.isnan(scores.se_sy):
        return "It cannot be rated, since the measurements do not vary."
    if scores.rating == NOT_RATED:
        return f"It is not rated, as that takes {FEWEST_RATED_SOILS} {noun}s."
    return f"That rates {scores.rating} on Livneh's scale (SE/SY {scores.se_sy:.2f}, R² {scores.r2:.2f})."


def outcome(own: float, theirs: float) -> int:
    """−1 if the first error is the smaller, 0 for a draw, else 1."""
    if abs(own - theirs) <= _LEVEL_WITHIN * theirs:
        return 0
    return -1 if own < theirs else 1


def _duel(comparison: Comparison, ours: Contender, other: Contender, who: str) -> str:
    rows = ~np.isnan(ours.predicted + other.predicted + comparison.measured)
    if not rows.any():
        return f"It shares no rows with {who}."
    own, theirs = (rmse(comparison.measured[rows], contender.predicted[rows]) for contender in (ours, other))
    if other.saw_these_rows:
        who += ", which may have been fitted to these very rows"
    sizes = f"RMSE {size(own, comparison.target)} against {size(theirs, comparison.target)}"
    verb = _OUTCOMES[outcome(own, theirs)]
    return f"The model {verb} {who}: {sizes} on the same {counted(int(rows.sum()), 'row')}."


def _without_a_network(findings: Findings, comparison: Comparison) -> list[str]:
    target, best = comparison.target, comparison.ranking[0]
    error = f"an error of about {size(best.scores.rmse, target)} (RMSE on {counted(best.scores.rows, 'row')})"
    if not best.is_fair:
        line = f"For {target.name}, no model is a fair match for these tests; see each one's note."
    elif comparison.nothing_beats_the_mean:
        line = f"For {target.name}, nothing beats the mean of the tests, which has {error}."
    else:
        among = (
            " of those that are a fair match"
            if min(c.scores.rmse for c in comparison.ranking) < best.scores.rmse
            else ""
        )
        rated = _rated(best.scores, findings.selection.data.group_noun)
        line = f"For {target.name}, {best.name} does best here{among}, with {error}. {rated}"
    return [
        line,
        f"No network was trained: {findings.selection.shortfall}. nnclay calibrate adapts a model to few "
        f"tests.",
    ]


def _against_others(findings: Findings, comparison: Comparison, ours: Contender) -> list[str]:
    lines, target = [], comparison.target
    equation = comparison.first("equation")
    if equation is not None:
        which = "the best published equation" if equation.is_fair else "the nearest published equation"
        lines.append(_duel(comparison, ours, equation, f"{which}, {equation.name}"))
    elif target.quantity and not findings.synthetic:
        lines.append(f"No published equation predicts {target.name} from these columns.")
    baseline = comparison.best_baseline()
    if baseline is not None:
        who = {MEAN: "the mean", LINEAR: "a linear fit", POWER_LAW: "a power law"}[baseline.name]
        lines.append(_duel(comparison, ours, baseline, f"{who}, the best of the plain baselines"))
    if comparison.nothing_beats_the_mean:
        lines.append(f"Nothing beats the mean of {target.name}: these inputs do not predict it.")
    return lines


def coverage_is_off(held_out: HeldOut, index: int) -> bool:
    level, coverage = held_out.models[0][0].card.level, held_out.coverage(index)
    return level is not None and coverage is not None and abs(coverage - level) > _COVERAGE_SLACK


def _about_intervals(held_out: HeldOut, index: int) -> list[str]:
    level, coverage = held_out.models[0][0].card.level, held_out.coverage(index)
    if level is None or coverage is None:
        return []
    line = f"Its {percent(level)} intervals held {percent(coverage)} of those measurements."
    if not coverage_is_off(held_out, index):
        return [line]
    groups = len(np.unique(held_out.data.fold_groups))
    by_chance = abs(coverage - level) < 2 * math.sqrt(level * (1 - level) / groups)
    caveat = f", or {counted(groups, held_out.data.held_out_noun)} are too few to tell" if by_chance else ""
    return [f"{line} Warning: they are too {'narrow' if coverage < level else 'wide'}{caveat}."]


def _about_other_splits(findings: Findings, held_out: HeldOut, index: int) -> list[str]:
    target, data = held_out.data.targets[index], held_out.data
    lines = []
    if findings.known_sites is not None:
        error = size(findings.known_sites.scores(index).rmse, target)
        lines.append(f"On a new {data.group_noun} from the sites it knows, the error is {error}.")
    if findings.random_split is held_out:
        lines.append(
            f"A random split is the same as the grouped one here, as no {data.group_noun} has several "
            f"different rows."
        )
    elif findings.random_split is not None:
        lines.append(
            f"A random split of rows, which lets the model see each {data.held_out_noun}, "
            f"gives about {size(findings.random_split.scores(index).rmse, target)} "
            f"against {size(held_out.scores(index).rmse, target)} grouped by {data.held_out_noun}. Trust the "
            f"grouped figure."
        )
    return lines


def _about_optional_tests(findings: Findings, target: Variable) -> list[str]:
    useful = [t for t in findings.worth_of_tests if t["target"] == target.name and t["lowers_error_by"] > 0]
    if not useful:
        return []
    caveat = "" if useful[0]["clear"] else ", though that could be chance"
    gain = percent(useful[0]["lowers_error_by"])
    return [
        f"Of the optional inputs, {useful[0]['input']} is most worth measuring: it lowers the error by "
        f"{gain}{caveat}."
    ]


def _about_sweep(findings: Findings, index: int) -> list[str]:
    sweep = findings.sweep
    if sweep is None:
        return []
    data, rows = sweep.held_out.data, sweep.held_out.known(index)
    winner, default = (
        (own.predicted - data.y)[rows, index] ** 2 for own in (sweep.tested["winner"], sweep.default_held_out)
    )
    outcome = (
        "beat the default model"
        if winner.mean() < default.mean()
        else "did not beat the default model (nnclay train)"
    )
    sizes = " against ".join(size(math.sqrt(own.mean()), data.targets[index]) for own in (winner, default))
    caveat = "" if gap_is_clear(winner, default, data.fold_groups[rows]) else " The gap could be chance."
    return [
        f"The sweep's winner ({sweep.winner}) {outcome}: RMSE in {data.target_names[index]} {sizes}.{caveat}"
    ]


def _about_keeping(findings: Findings) -> list[str]:
    sweep = findings.sweep
    if sweep is None:
        return []
    lines, test = [], f"the test {sweep.held_out.data.held_out_noun}s"
    if sweep.kept != "winner":
        kept = "a mix of the best trials" if sweep.kept == "mix" else "the default model"
        lines.append(f"The exported model is {kept}, which was chosen without {test}.")
    if sweep.looks > 1:
        lines.append(
            f"This sweep was continued, so {test} have been looked at more than once ({sweep.looks} times). "
            "If you went on until the error pleased you, it is now too low."
        )
    return lines


def _about_target(findings: Findings, index: int) -> list[str]:
    comparison, held_out = findings.comparisons[index], findings.held_out
    target, ours = comparison.target, comparison.named(NETWORK)
    if held_out is None or ours is None:
        return _without_a_network(findings, comparison)
    scores, noun = held_out.scores(index), held_out.data.held_out_noun
    where = f"a new {noun}"
    if findings.sweep is not None and not findings.sweep.by_soil:
        where = f"a {noun} it has seen (new {noun}s will be worse)"
    return [
        f"Expect an error of about {size(scores.rmse, target)} in {target.name} on {where} (RMSE). "
        f"{_rated(scores, held_out.data.group_noun)}",
        *_against_others(findings, comparison, ours),
        *_about_intervals(held_out, index),
        *_about_optional_tests(findings, target),
        *_about_other_splits(findings, held_out, index),
        *_about_sweep(findings, index),
    ]


def verdict(findings: Findings) -> list[str]:
    lines = [SYNTHETIC_WARNING] if findings.synthetic else []
    for index in range(len(findings.comparisons)):
        lines += _about_target(findings, index)
    lines += _about_keeping(findings)
    held_out = findings.held_out
    if held_out is not None:
        data = held_out.data
        rough = (
            f" With so few {data.group_noun}s, these figures are rough." if data.n_soils < _FEW_SOILS else ""
        )
        lines.append(
            f"Measured on {counted(len(data), 'row')} of {counted(data.n_soils, data.group_noun)}: "
            f"{held_out.method}.{rough}"
        )
    return [*lines, *findings.selection.leaks]
