"""Records as rows of text, for the page and the terminal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from nnclay.display import percent, rounded
from nnclay.sitework.baselines import MEAN
from nnclay.sitework.comparison import NETWORK, OWN, Comparison, Contender
from nnclay.studies.sensitivity import Effect
from nnclay.studies.sweep.shapes import shape_text
from nnclay.training.trainers.spec import SETTINGS

Records = Sequence[Mapping[str, Any]]
_LEADERS = 6
_TRANSFER_COLUMNS = ("transfer", "hidden_transfer", "output", "output_transfer")


def _behind(comparison: Comparison, contender: Contender) -> str:
    gap, low, high = comparison.behind_the_best(contender)
    if contender is comparison.ranking[0] or gap != gap:
        return ""
    return rounded(gap, 2) + (f" ({rounded(low, 2)} to {rounded(high, 2)})" if low == low else "")


def ranking_records(comparison: Comparison, rated: bool) -> Records:
    """A comparison's ranking with its main statistics.

    Livneh's rating is shown only if `rated`, for soils.
    """
    unit, records = comparison.target.unit, []
    for contender in comparison.ranking:
        record = {
            "model": contender.name,
            "rows": contender.scores.rows,
            f"RMSE [{unit}]" if unit else "RMSE": rounded(contender.scores.rmse),
            "bias": rounded(contender.scores.bias, 2),
            "R²": f"{contender.scores.r2:.2f}",
        }
        if rated:
            record["rating"] = contender.scores.rating
        if comparison.has_own_models:
            record["behind the best (95 %)"] = _behind(comparison, contender)
        records.append(record | {"note": contender.note})
    return records


def leading_records(comparison: Comparison, rated: bool) -> Records:
    """The ranking for a terminal: the leaders, and also the user's models, the network and the mean."""
    records = list(ranking_records(comparison, rated))
    always = (NETWORK, MEAN, *(contender.name for contender in comparison.ranking if contender.kind == OWN))
    return records[:_LEADERS] + [record for record in records[_LEADERS:] if record["model"] in always]


def statistics_records(comparison: Comparison) -> Records:
    by_name = {contender.name: contender.scores for contender in comparison.ranking}
    return [
        {
            "model": name,
            "SE/SY": f"{scores.se_sy:.2f}",
            "slope": f"{scores.slope:.2f}",
            "intercept": scores.intercept,
            "Kendall τ": f"{scores.kendall_tau:.2f}",
            "KS (p)": f"{scores.ks:.2f} ({scores.ks_p:.2f})",
            "pred/meas 10/50/90 %": f"{scores.ratio_10:.2f} / {scores.ratio_50:.2f} / {scores.ratio_90:.2f}",
        }
        for name, scores in by_name.items()
    ]


def as_typed(records: Records, spellings: Mapping[str, str]) -> Records:
    """The records, with each transfer function spelled as the user did."""
    return [
        {
            column: spellings.get(value, value) if column in _TRANSFER_COLUMNS else value
            for column, value in record.items()
        }
        for record in records
    ]


def trial_records(leaders: Records) -> Records:
    """The main settings of a search's best trials."""
    shown = ("trial", "score", "trainer", "hidden_transfer", "neurons", "depth", "link", "logs", "skip")
    return [
        {name.removeprefix("hidden_"): trial[name] for name in shown if name in trial} for trial in leaders
    ]


def further_axes(grid: Records) -> list[str]:
    """The settings that a grid varies besides the trainer, the transfers and the neurons."""
    return [name for name in grid[0] if name in SETTINGS and name not in ("trainer", "output_transfer")]


def is_cell_of(record: Mapping[str, Any], spec: Mapping[str, Any]) -> bool:
    """Whether a row of grid.csv is that of the network with these settings."""
    named = {**spec, "transfer": spec["hidden_transfer"]}
    axes = ("trainer", "transfer", "output_transfer", *further_axes([record]))
    return str(record["neurons"]) == shape_text(spec["hidden"]) and all(record[a] == named[a] for a in axes)


def grid_records(sweep: Mapping[str, Any]) -> Records:
    """The best size of each kind of network, and the winner, from the `sweep` of metrics.json.

    The target and the output transfer are shown only where the grid has several.
    """
    grid, by_kind = sweep["grid"], dict[tuple[Any, ...], list[Mapping[str, Any]]]()
    labels = [
        name
        for name in ("target", "trainer", "transfer", "output_transfer", *further_axes(grid))
        if name not in ("target", "output_transfer") or len({record[name] for record in grid}) > 1
    ]
    for record in sorted(grid, key=lambda record: record["target"]):
        if record["rmse"] is not None:
            by_kind.setdefault(tuple(record[name] for name in labels), []).append(record)
    shown, metric = [], sweep.get("metric_column", "rmse")
    for records in by_kind.values():
        best = min(records, key=lambda record: record[metric])
        for record in records:
            has_won = is_cell_of(record, sweep["winner"])
            if has_won or record is best:
                row = {name.removesuffix("_transfer"): record[name] for name in (*labels, "neurons")}
                if metric != "rmse":
                    row[metric] = rounded(record[metric])
                row["RMSE"] = f"{rounded(record['rmse'])} ± {rounded(record['rmse_se'], 2)}"
                shown.append(
                    row | {"training": rounded(record["train_rmse"]), "note": "winner" if has_won else ""}
                )
    return shown


def effect_records(effects: Sequence[Effect], brief: bool = False) -> Records:
    """One row per target and input, with each study's figure as mean ± deviation."""
    titles = {
        "train_mse": "training MSE",
        "validation_mse": "validation MSE",
        "test_mse": "test MSE",
        "rho": "Spearman ρ",
        "first": "Sobol' first",
        "total": "Sobol' total",
    }
    rows: dict[tuple[str, str], dict[str, str]] = {}
    for effect in sorted(effects, key=lambda effect: (effect.target, effect.study)):
        if brief and effect.measure in ("train_mse", "validation_mse", "first"):
            continue
        title = (
            titles.get(effect.measure)
            or f"RMSE rise, {'left out' if effect.study == 'exclusion' else 'shuffled'}"
        )
        row = rows.setdefault((effect.target, effect.input), {"target": effect.target, "input": effect.input})
        mean, sd = rounded(effect.mean), rounded(effect.sd)
        row[title] = mean if effect.splits == 1 else f"{mean} ± {sd}"
    return list(rows.values())


def pattern_records(patterns: Records) -> Records:
    return [
        {
            "target": p["target"],
            "missing": p["missing"],
            "rows": p["rows"],
            "RMSE": p["rmse"],
            "in the interval": percent(p["coverage"]),
        }
        for p in patterns
    ]


def worth_records(tests: Records) -> Records:
    return [
        {
            "target": test["target"],
            "test": test["input"],
            "rows": test["rows"],
            "RMSE without": test["rmse_without"],
            "RMSE with": test["rmse_with"],
            "lowers the error by": percent(test["lowers_error_by"])
            + ("" if test["clear"] else " (may be chance)"),
        }
        for test in tests
    ]
