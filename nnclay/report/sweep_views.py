"""How the terminal and the report show each kind of sweep."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

from nnclay.arithmetic.card import Json
from nnclay.report.cells import Records, grid_records, trial_records

_LEADERS = 10
_THESIS_COLUMNS = (
    *("hidden_transfer", "output_transfer", "epoch", "neurons"),
    *("train_mse", "validation_mse", "test_mse"),
)


def _best_first(trials: Records) -> Records:
    complete = [trial for trial in trials if trial["score"] is not None and trial.get("feasible", True)]
    return sorted(complete, key=lambda trial: trial["score"])


def _best_trials(trials: Records) -> Records:
    best = _best_first(trials)[:_LEADERS]
    return [{name: value for name, value in trial.items() if name != "state"} for trial in best]


def _best_of_each_pair(trials: Records) -> Records:
    """The best size for each pair of transfer functions, as in the thesis's Table 12-2."""
    best = {
        (trial["hidden_transfer"], trial["output_transfer"]): trial for trial in _best_first(trials)[::-1]
    }
    return [{name: best[pair][name] for name in _THESIS_COLUMNS} for pair in sorted(best)]


def _rule_of_a_grid(sweep: Json) -> str:
    metric = sweep.get("metric_column", "rmse")
    if metric == "rmse":
        return "The winner is the smallest network within one standard error of the best."
    return f"The winner is the network with the lowest {metric}."


@dataclass(frozen=True)
class SweepView:
    heading: str  # stands above the table in a terminal
    table: Callable[[Json], Records]  # takes the `sweep` of metrics.json
    caption: str  # of the figure
    leaders: Callable[[Records], Records] = _best_trials  # takes the rows of trials.csv
    terminal_rows: int | None = None
    rule: Callable[[Json], str] = lambda sweep: ""  # says how the winner was chosen
    footnote: str = ""  # stands below the table in a terminal
    folded: tuple[str, str] = ("", "")  # a title, and the key in `sweep` of the report's longer table


VIEWS = {
    "sizes": SweepView(
        "The best size of each kind, ± one standard error (grid.csv has every cell):",
        grid_records,
        "Cross-validated error against neuron count, ± one standard error.",
        rule=_rule_of_a_grid,
        footnote="These errors are for choosing, and so are partly luck. The one to quote follows.",
        folded=("Every cell", "grid"),
    ),
    "thesis": SweepView(
        "The best size for each pair of transfer functions, as in Table 12-2 of the thesis:",
        lambda sweep: sweep["leaders"],
        "Validation error against neuron count, for each pair of transfer functions.",
        _best_of_each_pair,
    ),
    "search": SweepView(
        "The best trials (a lower score is better; trials.csv has every setting):",
        lambda sweep: trial_records(sweep["leaders"]),
        "Each complete trial's score against its neuron count.",
        terminal_rows=5,
        folded=("All their settings", "leaders"),
    ),
}
