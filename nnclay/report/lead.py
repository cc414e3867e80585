"""The few lines that a report opens with for each target, each with how good it is."""

from __future__ import annotations

from dataclasses import dataclass

from nnclay.display import percent
from nnclay.errors import counted
from nnclay.report.findings import Findings
from nnclay.report.verdict import coverage_is_off, outcome, size
from nnclay.sitework.comparison import NETWORK
from nnclay.studies.metrics import FEWEST_RATED_SOILS

GOOD, FAIR, POOR, NEUTRAL = "good", "fair", "poor", ""
_BY_RATING = {"excellent": GOOD, "good": GOOD, "fair": FAIR, "poor": POOR, "very poor": POOR}
_BY_OUTCOME = {
    -1: (GOOD, "the model is better"),
    0: (FAIR, "level with the model"),
    1: (POOR, "the model is worse"),
}


@dataclass(frozen=True)
class Line:
    label: str
    text: str
    grade: str = NEUTRAL


def lead_lines(findings: Findings, index: int) -> list[Line]:
    comparison, held_out = findings.comparisons[index], findings.held_out
    best, target = comparison.named(NETWORK) or comparison.ranking[0], comparison.target
    label = "Error (RMSE)" if best.name == NETWORK else f"Error of {best.name} (RMSE)"
    grade = _BY_RATING.get(best.scores.rating, NEUTRAL) if best.is_fair else POOR
    lines = [Line(label, f"{size(best.scores.rmse, target)}: {best.scores.rating}", grade)]
    baseline = comparison.best_baseline()
    if baseline is not None and baseline is not best:
        grade, words = _BY_OUTCOME[outcome(best.scores.rmse, baseline.scores.rmse)]
        if grade == POOR and lines[0].grade == GOOD:  # a good rating means little if a line does better
            lines[0] = Line(label, lines[0].text, FAIR)
        lines.append(
            Line("Best baseline", f"{baseline.name}, {size(baseline.scores.rmse, target)}: {words}", grade)
        )
    if held_out is None:
        return [*lines, Line("Measured on", counted(best.scores.rows, "row"))]
    coverage = held_out.coverage(index)
    if coverage is not None:
        level = percent(held_out.models[0][0].card.level)
        lines.append(
            Line(
                f"{level} intervals held",
                percent(coverage),
                POOR if coverage_is_off(held_out, index) else GOOD,
            )
        )
    data = held_out.data
    basis = (
        f"{counted(best.scores.rows, 'row')} of {counted(data.n_soils, data.group_noun)}; {held_out.method}"
    )
    if findings.synthetic:
        return [
            *(Line(line.label, line.text) for line in lines),
            Line("Measured on", f"synthetic data: {basis}", POOR),
        ]
    return [*lines, Line("Measured on", basis, FAIR if data.n_soils < FEWEST_RATED_SOILS else NEUTRAL)]
