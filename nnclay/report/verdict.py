"""What a job found, in plain words."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from nnclay.arithmetic.card import Json, Variable, error_size
from nnclay.display import factor_text, percent, rounded
from nnclay.errors import counted, listing
from nnclay.report.findings import Findings
from nnclay.report.retraining import retraining_lines, retraining_warnings
from nnclay.report.statement import FAIR, GOOD, NEUTRAL, OUTCOMES, POOR, Statement, size
from nnclay.report.sweep_verdict import about_the_choice, about_the_sweep, against_the_default
from nnclay.sitework.baselines import LINEAR, MEAN, POWER_LAW
from nnclay.sitework.comparison import NETWORK, OWN, Comparison, Contender
from nnclay.soil.quantities import USUAL_GS
from nnclay.studies.metrics import FEWEST_RATED_SOILS, NOT_RATED, Scores, rmse
from nnclay.studies.outside_test import OutsideTest
from nnclay.studies.validation import HeldOut
from nnclay.training.pipeline import are_fitted_in_logs
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.slips import suspect_text
from nnclay.training.uncertainty.stated_error import error_factor, median_relative_error

SYNTHETIC_WARNING = (
    "SYNTHETIC DATA: these figures show that the method runs. They say nothing about real measurements."
)
_BY_RATING = {"excellent": GOOD, "good": GOOD, "fair": FAIR, "poor": POOR, "very poor": POOR}
_BY_OUTCOME = {-1: GOOD, 0: FAIR, 1: POOR}
_FEW_GROUPS, _NAMED_SLIPS = 20, 8
_COVERAGE_SLACK = 0.07


def _rated(scores: Scores, data: Dataset) -> str:
    if np.isnan(scores.se_sy):
        return "It cannot be rated, since the measurements do not vary."
    if not data.is_about_soil:
        return f"R² is {scores.r2:.2f}."
    if scores.rating == NOT_RATED:
        return f"It is not rated, since a rating needs at least {FEWEST_RATED_SOILS} soils."
    return f"That rates {scores.rating} on Livneh's scale (SE/SY {scores.se_sy:.2f}, R² {scores.r2:.2f})."


def _error_grade(comparison: Comparison, best: Contender, data: Dataset) -> str:
    if not best.is_fair:
        return POOR
    grade = _BY_RATING.get(best.scores.rating, NEUTRAL) if data.is_about_soil else NEUTRAL
    baseline = comparison.best_baseline()
    # A good rating means little if a line does better.
    if grade == GOOD and baseline is not None and comparison.outcome(best, baseline) > 0:
        return FAIR
    return grade


def _duel(
    comparison: Comparison, noun: str, ours: Contender, other: Contender, who: str, label: str
) -> Statement:
    """Say whether our model beats `other`, which the text calls `who`."""
    rows = comparison.shared_rows(ours, other)
    if not rows.any():
        return Statement(f"It shares no rows with {who}.")
    our_rmse, their_rmse = (
        rmse(comparison.measured[rows], contender.predicted[rows]) for contender in (ours, other)
    )
    if other.assumes_gs:
        who += f" (with Gs taken as {USUAL_GS})"
    if other.saw_these_rows:
        who += ", which may have been fitted to these very rows"
    sizes = f"RMSE {size(our_rmse, comparison.target)} against {size(their_rmse, comparison.target)}"
    result = comparison.outcome(ours, other)
    shared = counted(int(rows.sum()), comparison.row_noun)
    text = f"The model {OUTCOMES[result]} {who}: {sizes} on the same {shared}."
    if not result and comparison.groups is not None:
        text += f" {counted(len(np.unique(comparison.groups[rows])), noun)} cannot tell them apart."
    return Statement(text, label, _BY_OUTCOME[result])


def _about_skipped_rivals(comparison: Comparison) -> list[Statement]:
    by_need: dict[str, list[str]] = {}
    for name, columns in comparison.lacking.items():
        by_need.setdefault(columns, []).append(name)
    needs = [f"{' and '.join(names)}, as the table lacks {columns}" for columns, names in by_need.items()]
    return [Statement(f"These leading models could not be compared: {'; '.join(needs)}.")] if needs else []


def _leader(comparison: Comparison, data: Dataset) -> Statement:
    name, best = comparison.target.name, comparison.ranking[0]
    basis = f"RMSE on {counted(best.scores.rows, 'row')}"
    if best.assumes_gs:
        basis += f", with Gs taken as {USUAL_GS}"
    error = f"an error of about {size(best.scores.rmse, comparison.target)} ({basis})"
    if not best.is_fair:
        return Statement(
            f"For {name}, no model can be judged fairly on these tests; each one's note says why.",
            "Error",
            POOR,
        )
    if comparison.nothing_beats_the_mean:
        return Statement(
            f"For {name}, nothing beats the mean of the tests, which has {error}.", "Error", POOR
        )
    level = [
        rival.name
        for rival in comparison.ranking[1:]
        if rival.is_fair and not comparison.outcome(best, rival)
    ]
    if MEAN in level:
        text = f"For {name}, no model is shown to beat the mean of the tests. {best.name} has {error}"
        return Statement(f"{text}, but these tests are too few or too alike to rely on that.", "Error", FAIR)
    is_lowest = min(rival.scores.rmse for rival in comparison.ranking) == best.scores.rmse
    among = "" if is_lowest else " among those that can be judged fairly"
    tie = f" It is level with {listing(level, 3)}." if level else ""
    text = f"For {name}, {best.name} does best here{among}, with {error}.{tie} {_rated(best.scores, data)}"
    return Statement(text, "Error", _error_grade(comparison, best, data))


def _without_a_network(findings: Findings, comparison: Comparison) -> list[Statement]:
    advice = "nnclay calibrate adapts a model to few tests."
    return [
        _leader(comparison, findings.selection.data),
        *_about_skipped_rivals(comparison),
        Statement(f"No network was trained: {findings.selection.shortfall}. {advice}"),
    ]


def _against_others(
    findings: Findings, comparison: Comparison, ours: Contender, noun: str
) -> list[Statement]:
    lines, target = [], comparison.target
    equation = comparison.first("equation")
    if equation is not None:
        which = "the best published equation" if equation.is_fair else "the nearest published equation"
        if equation.scores.r2 < 0 and not equation.saw_these_rows:  # beating it would prove nothing
            text = f"Even {which}, {equation.name}, does worse than the mean of these tests."
            lines.append(Statement(text, "Equations"))
        else:
            lines.append(_duel(comparison, noun, ours, equation, f"{which}, {equation.name}", "Equations"))
    elif target.quantity and not findings.synthetic:
        lines.append(Statement(f"No published equation predicts {target.name} from these columns."))
    lines += _about_skipped_rivals(comparison)
    lines += [
        _duel(comparison, noun, ours, rival, f"your {rival.name}", "Your models")
        for rival in comparison.ranking
        if rival.kind == OWN
    ]
    baseline = comparison.best_baseline()
    if baseline is not None:
        who = {MEAN: "the mean", LINEAR: "a linear fit", POWER_LAW: "a power law"}[baseline.name]
        lines.append(
            _duel(comparison, noun, ours, baseline, f"{who}, the best of the plain baselines", "Baselines")
        )
    if comparison.nothing_beats_the_mean:
        lines.append(Statement(f"Nothing beats the mean of {target.name}: these inputs do not predict it."))
    return lines


def coverage_is_off(held_out: HeldOut, index: int) -> bool:
    level, coverage = held_out.models[0][0].card.level, held_out.coverage(index)
    return level is not None and coverage is not None and abs(coverage - level) > _COVERAGE_SLACK


def _about_intervals(held_out: HeldOut, index: int) -> list[Statement]:
    level, coverage = held_out.models[0][0].card.level, held_out.coverage(index)
    if level is None or coverage is None:
        return []
    line = f"Its {percent(level)} intervals held {percent(coverage)} of those measurements."
    if not coverage_is_off(held_out, index):
        return [Statement(line, "Intervals", GOOD)]
    interval = held_out.models[0][0].interval
    if coverage > level and interval and interval.local and interval.local.covers_untested_places:
        return [
            Statement(
                f"{line} They are wider than these rows need, because they also cover untested places.",
                "Intervals",
                GOOD,
            )
        ]
    groups = len(np.unique(held_out.data.fold_groups))
    by_chance = abs(coverage - level) < 2 * math.sqrt(level * (1 - level) / groups)
    caveat = f", or {counted(groups, held_out.data.held_out_noun)} are too few to tell" if by_chance else ""
    warning = f"Warning: they are too {'narrow' if coverage < level else 'wide'}{caveat}."
    return [Statement(f"{line} {warning}", "Intervals", POOR)]


def _about_untested_intervals(findings: Findings) -> list[Statement]:
    if findings.selection.data.split is None or not (findings.fit and findings.fit.surrogate.card.level):
        return []
    return [Statement("Its intervals were set on those same rows, and no others are left to test them on.")]


def _named_values(findings: Findings, records: list[Json], are_slips: bool) -> str:
    """A sentence for each of the first few suspect values."""
    sentences = []
    for record in records[:_NAMED_SLIPS]:
        text = suspect_text(record["where"], record["measured"], record["predicted"], are_slips)
        sentences.append(f"{text[0].upper()}{text[1:]}.")
    if len(records) > _NAMED_SLIPS:
        sentences.append(f"metrics.json has {len(records) - _NAMED_SLIPS} more.")
    if findings.retraining:
        sentences.append("Rows are counted in this run's table.parquet.")
    return " ".join(sentences)


def _about_slips(findings: Findings, held_out: HeldOut, index: int) -> list[Statement]:
    target, fit = held_out.data.targets[index], findings.fit
    records = [record for record in findings.slip_records if record["target"] == target.name]
    if not records:
        return []
    scores, them = held_out.scores(index, findings.slips), "it" if len(records) == 1 else "them"
    fate = ""
    if fit is not None and fit.slips is not None:
        fate = f" The model did not learn from {them}; give --slips keep if it should."
    elif fit is not None:
        fate = f" The model has learned from {them}."
    text = (
        f"Check {counted(len(records), 'value')} of {target.name} for a typing error. "
        f"{_named_values(findings, records, are_slips=True)}{fate} Without {them}, the error is "
        f"{size(scores.rmse, target)}. {_rated(scores, held_out.data)} The other figures include {them}."
    )
    return [Statement(text, "Suspect values", POOR)]


def _about_unexplained(findings: Findings, target: Variable) -> list[Statement]:
    records = [record for record in findings.unexplained_records if record["target"] == target.name]
    if not records:
        return []
    text = (
        f"Check {counted(len(records), 'value')} of {target.name} that held-out predictions cannot explain. "
        f"{_named_values(findings, records, are_slips=False)} Such values may be rare events, so they count "
        "in the training, the error and the intervals. If one is wrong, correct the table."
    )
    return [Statement(text, "Unexplained values", POOR)]


def _about_other_splits(findings: Findings, held_out: HeldOut, index: int) -> list[Statement]:
    target, data = held_out.data.targets[index], held_out.data
    lines = []
    if findings.known_sites is not None:
        error = size(findings.known_sites.scores(index).rmse, target)
        lines.append(
            Statement(
                f"On a new {data.group_noun} from the sites it knows, the error is {error}.", is_aside=True
            )
        )
    if data.group_noun == "row":
        return lines
    if findings.random_split is held_out:
        lines.append(
            Statement(
                f"A random split is the same as the grouped one here, as no {data.group_noun} has several "
                f"different rows.",
                is_aside=True,
            )
        )
    elif findings.random_split is not None:
        lines.append(
            Statement(
                f"A random split of rows, which lets the model see each {data.held_out_noun}, "
                f"gives about {size(findings.random_split.scores(index).rmse, target)} "
                f"against {size(held_out.scores(index).rmse, target)} "
                f"{data.how_held_out}. Trust the grouped figure.",
                is_aside=True,
            )
        )
    return lines


def _about_optional_tests(findings: Findings, target: Variable) -> list[Statement]:
    useful = [t for t in findings.worth_of_tests if t["target"] == target.name and t["lowers_error_by"] > 0]
    if not useful:
        return []
    caveat = "" if useful[0]["clear"] else ", though that could be chance"
    gain = percent(useful[0]["lowers_error_by"])
    return [
        Statement(
            f"Of the inputs that may be left empty, {useful[0]['input']} is most worth measuring: it lowers "
            f"the error by {gain}{caveat}."
        )
    ]


def _about_more_data(findings: Findings, index: int) -> list[Statement]:
    curve, data = findings.learning_curve, findings.selection.data
    if curve is None:
        return []
    found, nouns = curve.last_doubling(index), f"{data.held_out_noun}s"
    if found is None:
        return [Statement(f"There are too few {nouns} for a learning curve.")]
    half, whole, gain, is_clear = found
    step = f"going from {half.groups} to {whole.groups} {nouns}"
    change = (
        f"{'lowered' if gain > 0 else 'raised'} the error in {data.target_names[index]} by "
        f"{percent(abs(gain))}"
    )
    if is_clear and curve.levels_off(index):
        return [Statement(f"More {nouns} may help little: {step} {change}, but the curve then levels off.")]
    if is_clear:
        return [Statement(f"More {nouns} would probably help: {step} {change}.")]
    doubt = "and these tests show no clear gain"
    return [Statement(f"It is unclear whether more {nouns} would help: {step} {change}, {doubt}.")]


def _in_relative_terms(findings: Findings, held_out: HeldOut, index: int, where: str) -> str:
    """State the error of a target that spans decades in percent, since its RMSE reflects only the largest
    values.
    """
    name, rows = held_out.data.target_names[index], held_out.known(index)
    measured, predicted = held_out.data.y[rows, index], held_out.predicted[rows, index]
    median, factor = median_relative_error(measured, predicted), error_factor(measured, predicted)
    within = "" if factor is None else f"; 90 % of rows are within {factor_text(factor)}"
    text = (
        f"Expect an error of about {rounded(100 * median, 2)} % in {name} on {where} (the median){within}. "
        f"{name} spans decades, so an RMSE reflects only its largest values."
    )
    if findings.fit is not None and not are_fitted_in_logs(findings.fit.surrogate)[index]:
        text += ' To fit its small values too, use the default model, or link = "log" in a config.'
    return text


def _away_from_tested_points(findings: Findings, target: Variable) -> list[Statement]:
    """State the error between the levels or curves of a designed study, which held-out rows cannot show."""
    error = findings.fit.surrogate.card.error if findings.fit else {}
    error = error.get("cross_validation", error)
    figures = error.get("targets", {}).get(target.name, {})
    if "as_tested" not in figures:
        return []
    where = error["untested"]["where"]
    text = f"{where.capitalize()}, expect about {error_size(figures, target.unit)} in {target.name}. "
    if findings.test is None:
        text += (
            "That estimate is the one to quote for a new point, and the intervals widen to match. The "
            "comparisons below are on held-out rows, which lie on tested levels or curves."
        )
    else:
        text += (
            "That is an estimate from the training rows. The test set shows it only if it has such points."
        )
    return [Statement(text, "Untested points")]


def _about_the_domain(findings: Findings) -> list[Statement]:
    card = findings.fit and findings.fit.surrogate.card
    return [Statement(line) for line in (card.voids_line, card.ties_line) if line] if card else []


def _on_the_test_set(findings: Findings, test: OutsideTest, index: int) -> list[Statement]:
    """State one target's error, rivals and coverage on the test set."""
    held_out, comparison = test.held_out, findings.test_comparisons[index]
    target, ours, scores = comparison.target, comparison.named(NETWORK), test.scores[comparison.target.name]
    assert ours is not None and findings.held_out is not None
    where = "rows like those of the test set"
    error = f"Expect an error of about {size(scores['rmse'], target)} in {target.name} on {where} (RMSE)."
    if findings.selection.data.relative_targets[index]:
        error = _in_relative_terms(findings, held_out, index, where)
    grade = _error_grade(comparison, ours, held_out.data)
    inside = f"{percent(scores['in_domain'])} of the test rows are in the model's domain."
    estimate = size(findings.held_out.scores(index).rmse, target)
    other = f"Without the test set, the error is estimated at {estimate}"
    return [
        Statement(f"{error} {_rated(held_out.scores(index), held_out.data)} {inside}", "Error", grade),
        *_against_others(findings, comparison, ours, held_out.data.held_out_noun),
        *_about_intervals(held_out, index),
        Statement(f"{other} ({findings.held_out.method}).", is_aside=True),
    ]


def _about_target(findings: Findings, index: int) -> list[Statement]:
    comparison, held_out = findings.comparisons[index], findings.held_out
    target, ours = comparison.target, comparison.named(NETWORK)
    if held_out is None or ours is None:
        return _without_a_network(findings, comparison)
    scores, noun = held_out.scores(index), held_out.data.held_out_noun
    where = f"a new {noun}"
    if held_out.data.has_fixed_split:
        where = "rows held out as in your split" if held_out.data.times is None else "later rows"
    if findings.sweep is not None and not findings.sweep.by_group:
        where = f"a {noun} it has seen (new {noun}s will be worse)"
    away = _away_from_tested_points(findings, target)
    if away:
        where = "the levels or curves that were tested"
    error = f"Expect an error of about {size(scores.rmse, target)} in {target.name} on {where} (RMSE)."
    if findings.selection.data.relative_targets[index]:
        error = _in_relative_terms(findings, held_out, index, where)
    default, grade = against_the_default(findings, index), _error_grade(comparison, ours, held_out.data)
    measured = [
        *away,
        Statement(f"{error} {_rated(scores, held_out.data)}", "Error", grade, is_aside=bool(away)),
        *_against_others(findings, comparison, ours, noun),
        *(_about_intervals(held_out, index) or _about_untested_intervals(findings)),
    ]
    if findings.test is not None:
        measured = [*_on_the_test_set(findings, findings.test, index), *away]
    return [
        *(statement for statement in default if statement.label),
        *_about_slips(findings, held_out, index),
        *_about_unexplained(findings, target),
        *measured,
        *_about_optional_tests(findings, target),
        *_about_other_splits(findings, held_out, index),
        *(statement for statement in default if not statement.label),
        *about_the_choice(findings, index),
        *_about_more_data(findings, index),
    ]


def _about_the_basis(held_out: HeldOut) -> Statement:
    data = held_out.data.take(np.unique(held_out.rows, return_index=True)[1])
    groups = "" if data.group_noun == "row" else f" of {counted(data.n_groups, data.group_noun)}"
    repeats = f" in {len(held_out.data):,} predictions" if len(held_out.data) > len(data) else ""
    text = f"Measured on {counted(len(data), 'row')}{groups}{repeats}: {held_out.method}."
    rough = (
        f" With so few {data.group_noun}s, these figures are rough." if data.n_groups < _FEW_GROUPS else ""
    )
    return Statement(text + rough)


def statements(findings: Findings) -> list[Statement]:
    """Everything that the verdict and the opening of the report say."""
    found = []
    for index, comparison in enumerate(findings.comparisons):
        found += [
            replace(statement, target=comparison.target.name) for statement in _about_target(findings, index)
        ]
    found += _about_the_domain(findings) + about_the_sweep(findings)
    found += map(Statement, retraining_lines(findings.retraining or {}))
    if findings.test is not None:
        found = [*(Statement(text, "Test set", POOR) for text in findings.test.warnings), *found]
        found.append(_about_the_basis(findings.test.held_out))
    elif findings.held_out is not None:
        found.append(_about_the_basis(findings.held_out))
    found = [*(Statement(text, "Split", POOR) for text in findings.selection.flattery), *found]
    if findings.synthetic:  # no colour may suggest that the figures mean something
        found = [
            Statement(SYNTHETIC_WARNING, "Data", POOR),
            *(replace(statement, grade=NEUTRAL) for statement in found),
        ]
    return [*retraining_warnings(findings.retraining), *found, *map(Statement, findings.selection.leaks)]


def verdict(findings: Findings) -> list[str]:
    """The verdict as the terminal and metrics.json give it, with one text for each statement."""
    return [statement.text for statement in statements(findings) if not statement.is_aside]
