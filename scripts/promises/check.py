"""One case trained on many draws, and every promise measured on fresh rows."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nnclay import InputError, run_study
from nnclay.models.networks import NetworkModel, as_surrogate
from nnclay.reader import load_table
from nnclay.runs import steps
from nnclay.runs.config import parse_config
from nnclay.sitework.calibration import calibrate_model
from nnclay.studies.validation import cross_validate
from nnclay.training.distillation.compact import compact_model
from nnclay.training.pipeline import fit_model
from nnclay.training.preparation.selection import select
from promises import simulator
from promises.cases import Case
from promises.exports import export_gap

COVERAGE, MOST_WIDTH, RMSE_SLACK, MOST_FAR_IN_DOMAIN = (0.85, 0.96), 1.5, 0.2, 0.01
_SOILS, _SITES, _SITE_SOILS, _FRESH_SOILS = 80, 6, 20, 500
_NETWORKS = {
    "default": {},
    "lm": {"hidden": [3], "max_epochs": 100},
    "bayes": {"hidden": [3], "max_epochs": 100},
    "torch": {"hidden": [16], "max_epochs": 60},
}


def _sections(case: Case) -> dict[str, Any]:
    """The config's [model], and for a grid its [sweep]."""
    if not case.grid:
        return {"model": {"trainer": case.trainer, **_NETWORKS[case.trainer]}}
    trainer = "bayes" if case.trainer == "default" else case.trainer
    (neurons,), epochs = _NETWORKS[trainer]["hidden"], _NETWORKS[trainer]["max_epochs"]
    sweep = {"trainers": [trainer], "neurons": [neurons - 1, neurons], "repeats": 1}
    return {"sweep": sweep, "model": {"max_epochs": epochs}}


def trained(case: Case, table: pd.DataFrame, seed: int) -> NetworkModel:
    """The model of the case. A plain one skips the steps of `nnclay train` that do not change it."""
    data = {
        "targets": [name for name in ("A", "B", *simulator.SHARED) if name in table],
        "inputs": ["w0", "e0", "Ip", *(["kind"] if case.categories else [])],
        "group": "soil",
        "optional": simulator.OPTIONAL if case.gaps or case.calibration == "gaps" else [],
        "site": "site" if case.sites else None,
        "weight": "weight" if case.weights else None,
        "rising": ["Ip"] if case.directions else [],
        "falling": ["w0"] if case.directions else [],
    }
    config = parse_config({"data": data, "seed": seed, "jobs": 1, **_sections(case)})
    if case.grid or case.retrained:
        came_later = table["soil"] >= (2 * _SOILS // 3 if case.retrained else _SOILS)
        run = run_study(config, table=table[~came_later])
        if case.retrained:
            run = run.retrain(table[came_later], progress=False)
        return as_surrogate(run.pick("default") if case.grid and case.trainer == "default" else run.model)
    settings, spec = config.data, config.model.spec(monotone=case.directions)
    selection = select(
        load_table(table), settings.targets, settings.inputs, settings.group, roles=settings.roles()
    )
    fit, held_out = fit_model(selection.data, spec, seed), cross_validate(selection.data, spec, seed)
    return NetworkModel.of(steps.described(fit, held_out, selection, config).surrogate)


def _reversals(model: NetworkModel, fresh: pd.DataFrame, rng: np.random.Generator) -> int:
    """Rows in which a step in an input moves a target the wrong way, with spare columns in the table."""
    count, spare = 0, fresh.assign(Sr=np.where(rng.random(len(fresh)) < 0.5, 80.0, np.nan), wP=22.0)
    spare = spare[[*model.card.input_names, "Gs", "Sr", "wP"]]
    for name, direction in simulator.DIRECTIONS.items():
        before = model.predict(spare)
        after = model.predict(spare.assign(**{name: spare[name] + rng.uniform(0, 5, len(spare))}))
        for target in model.card.target_names:
            count += int((direction * (after[f"{target}_pred"] - before[f"{target}_pred"]) < -1e-9).sum())
    return count


@dataclass(frozen=True, eq=False)
class Draw:
    rows: pd.DataFrame  # one per fresh row and target
    far_in_domain: float
    reversals: int
    export_gap: float
    compact_refused: bool


def _fresh_rows(model: NetworkModel, fresh: pd.DataFrame, like_the_tests: pd.Series) -> pd.DataFrame:
    found, parts = model.predict_table(fresh[[*model.card.input_names, "Gs"]]), []
    for name in model.card.target_names:
        measurable = fresh["true_Ip"] <= (simulator.HIGHEST_IP_OF_B if name == "B" else np.inf)
        columns = {
            "target": name,
            "has_gaps": fresh[model.card.input_names].isna().any(axis=1),
            "in_domain": found["in_domain"],
            "error": found[f"{name}_pred"] - fresh[name],
            "half_width": (
                found[f"{name}_hi"].where(fresh[name] > found[f"{name}_pred"], found[f"{name}_lo"])
                - found[f"{name}_pred"]
            ).abs(),
            "stated_for": measurable & like_the_tests,
            "stated": model.card.error["targets"][name]["rmse"],
        }
        parts.append(pd.DataFrame(columns))
    return pd.concat(parts)


def run_draw(case: Case, seed: int, with_workbook: bool = False) -> Draw:
    rng = np.random.default_rng(seed)
    table = simulator.simulate(case, rng, _SOILS, simulator.site_biases(case, rng, _SITES), case.gaps)
    model = trained(case, simulator.as_measured(table, case, rng), seed)
    biases, gaps = simulator.site_biases(case, rng, _FRESH_SOILS), case.gaps or case.calibration == "gaps"
    if case.calibration:
        biases = simulator.calibration_bias(rng)
        tests = simulator.as_measured(simulator.simulate(case, rng, _SITE_SOILS, biases, False), case, rng)
        tests = tests.drop(columns="e0") if case.calibration == "gaps" else tests
        model = NetworkModel.of(calibrate_model(model, load_table(tests), group="soil").model)
    refused = False
    if case.compact:
        try:
            model = compact_model(model)
        except InputError:
            refused = True
    fresh = simulator.simulate(case, rng, _FRESH_SOILS, biases, gaps)
    # A stated error is for rows with the gaps of those that it was measured on.
    like_the_tests = pd.Series(True, fresh.index)
    if case.calibration:
        like_the_tests = fresh["Ip"].notna() & (fresh["e0"].isna() == (case.calibration == "gaps"))
    far = fresh["Ip"] > simulator.HIGHEST_IP_OF_B + 5 if case.targets else fresh["w0"] > 0
    far_rows = fresh[far] if case.targets else fresh.assign(w0=fresh["w0"] + 40)
    with tempfile.TemporaryDirectory() as folder:
        gap = (
            export_gap(model, case.export, fresh, Path(folder))
            if with_workbook or case.export != "xlsx"
            else 0.0
        )
    return Draw(
        _fresh_rows(model, fresh, like_the_tests),
        float(model.predict(far_rows[model.card.input_names])["in_domain"].mean()),
        _reversals(model, fresh, rng) if case.directions else 0,
        gap,
        refused,
    )


@dataclass(frozen=True)
class Outcome:
    """The lists have one figure per target, and the first two also for complete rows and those with gaps."""

    coverages: list[float]
    widths: list[float]  # over what the errors call for
    stated_over_fresh: list[float]
    far_in_domain: float
    reversals: int
    export_gap: float
    compact_refusals: int

    @classmethod
    def of(cls, draws: Sequence[Draw]) -> Outcome:
        rows = pd.concat([draw.rows for draw in draws])
        rows["score"] = rows["error"].abs() / rows["half_width"]
        scores = [part for _, part in rows[rows["in_domain"]].groupby(["target", "has_gaps"])["score"]]
        by_target = [part for _, part in rows[rows["stated_for"]].groupby("target")]
        return cls(
            [float((part <= 1).mean()) for part in scores],
            [float(1 / part.quantile(0.9)) for part in scores],
            [
                float(np.sqrt((part["stated"] ** 2).mean() / (part["error"] ** 2).mean()))
                for part in by_target
            ],
            float(np.mean([draw.far_in_domain for draw in draws])),
            sum(draw.reversals for draw in draws),
            max(draw.export_gap for draw in draws),
            sum(draw.compact_refused for draw in draws),
        )

    def broken(self) -> list[str]:
        kept = {
            "coverage": bool(self.coverages)
            and all(COVERAGE[0] <= figure <= COVERAGE[1] for figure in self.coverages),
            "width": all(figure <= MOST_WIDTH for figure in self.widths),
            "stated RMSE": all(abs(figure - 1) <= RMSE_SLACK for figure in self.stated_over_fresh),
            "domain": self.far_in_domain <= MOST_FAR_IN_DOMAIN,
            "directions": not self.reversals,
            "export": self.export_gap <= 1,
        }
        return [promise for promise, holds in kept.items() if not holds]
