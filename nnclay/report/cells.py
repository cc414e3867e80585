"""Records as rows of text, for the page and the terminal."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from nnclay.display import percent, rounded
from nnclay.sitework.baselines import MEAN
from nnclay.sitework.comparison import NETWORK, OWN, Comparison, Contender
from nnclay.studies.sensitivity import Effect
from nnclay.studies.sweep.shapes import shape_text

Records = Sequence[Mapping[str, Any]]
_LEADERS = 6
_TRANSFER_COLUMNS = ("transfer", "hidden_transfer", "output", "output_transfer")


def _behind(comparison: Comparison, contender: Contender) -> str:
    gap, low, high = comparison.behind_the_best(contender)
    if contender is comparison.ranking[0] or gap != gap:
        return ""
    return rounded(gap, 2) + (f" ({rounded(low, 2)} to {rounded(high, 2)})" if low == low else "")


def ranking_records(comparison: Comparison, rated: bool) -> Records:
    """The columns that decide. Livneh's rating is for soils only."""
    target = comparison.target
    return [
        {
            "model": contender.name,
            "rows": contender.scores.rows,
            f"RMSE [{target.unit}]" if target.unit else "RMSE": rounded(contender.scores.rmse),
            "bias": rounded(contender.scores.bias, 2),
            "R²": f"{contender.scores.r2:.2f}",
            **({"rating": contender.scores.rating} if rated else {}),
            **(
                {"behind the best (95 %)": _behind(comparison, contender)}
                if comparison.has_own_models
                else {}
            ),
            "note": contender.note,
        }
        for contender in comparison.ranking
    ]


def leading_records(comparison: Comparison, rated: bool) -> Records:
    """For a terminal: the leaders, and wherever the user's models, the network and the mean stand."""
    records = list(ranking_records(comparison, rated))
    always = (NETWORK, MEAN, *(contender.name for contender in comparison.ranking if contender.kind == OWN))
    return records[:_LEADERS] + [own for own in records[_LEADERS:] if own["model"] in always]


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
    """Of a search."""
    shown = ("trial", "score", "trainer", "hidden_transfer", "neurons", "depth", "link", "logs", "skip")
    return [{name.removeprefix("hidden_"): own[name] for name in shown if name in own} for own in leaders]


def grid_records(sweep: Mapping[str, Any]) -> Records:
    """From the `sweep` of metrics.json: the best size of each kind of network, and the winner."""
    winner, by_line = sweep["winner"], dict[tuple[str, ...], list[Mapping[str, Any]]]()
    kind = ("trainer", "transfer", "output_transfer")
    won = (
        winner["trainer"],
        winner["hidden_transfer"],
        winner["output_transfer"],
        shape_text(winner["hidden"]),
    )
    for record in sweep["grid"]:
        if record["rmse"] is not None:
            by_line.setdefault((record["target"], *(record[name] for name in kind)), []).append(record)
    return [
        {"target": target, **dict(zip(("trainer", "transfer", "output"), line, strict=True))}
        | {"neurons": r["neurons"], "RMSE": f"{rounded(r['rmse'])} ± {rounded(r['rmse_se'], 2)}"}
        | {
            "training": rounded(r["train_rmse"]),
            "note": "winner" if (*line, str(r["neurons"])) == won else "",
        }
        for (target, *line), own in sorted(by_line.items(), key=lambda item: item[0][0])
        for r in own
        if (*line, str(r["neurons"])) == won or r is min(own, key=lambda other: other["rmse"])
    ]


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
