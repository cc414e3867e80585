"""An old model, tested on the rows that came after it."""

from __future__ import annotations

import numpy as np
from scipy import stats

from nnclay.arithmetic.card import Json, ModelCard, Variable
from nnclay.arithmetic.ops import Array, Results
from nnclay.models.evaluation import target_scores
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.uncertainty.stated_error import median_relative_error

_MOVED_BY, _MOSTLY_INSIDE = 0.5, 0.2  # in standard deviations of the old rows; as a share of the new rows


def _measured(variable: Variable, data: Dataset) -> Dataset:
    return data.take(~variable.is_gap(data.columns[variable.name]))


def _movement(variable: Variable, old: Dataset, new: Dataset) -> Json | None:
    """Compare an input's values in the new rows with those in the old, and say whether it has moved."""
    old, new = _measured(variable, old), _measured(variable, new)
    before, after = old.columns[variable.name], new.columns[variable.name]
    if not len(before) or not len(after):
        return None
    record: Json = {"input": variable.name, "old_mean": None, "new_mean": None}
    if variable.categories:
        outside = float(np.mean(~np.isin(after, before)))
        return record | {"outside": outside, "moved": outside > 0}
    outside = float(np.mean((after < before.min()) | (after > before.max())))
    # The mean of a few groups strays by chance.
    least = max(_MOVED_BY, stats.norm.ppf(0.975) / np.sqrt(new.n_groups)) * before.std()
    moved = outside > _MOSTLY_INSIDE or abs(after.mean() - before.mean()) > least
    means = {"old_mean": float(before.mean()), "new_mean": float(after.mean())}
    return record | means | {"outside": outside, "moved": bool(moved)}


def _of_target(target: Variable, measured: Array, results: Results, card: ModelCard) -> Json:
    scores = target_scores(target.name, measured, results)
    if not scores["rows"]:
        return {"rows": 0}
    stated = card.error.get("targets", {}).get(target.name, {})
    rows = ~np.isnan(measured + results[f"{target.name}_pred"])
    if "median_relative_error" in stated and measured[rows].any():
        found = median_relative_error(measured[rows], results[f"{target.name}_pred"][rows])
        scores |= {"median_relative_error": found, "stated_relative_error": stated["median_relative_error"]}
    return scores | {
        "unit": target.unit,
        "stated_rmse": stated.get("rmse"),
        "interval_coverage": scores["coverage"],
    }


def fresh_test(data: Dataset, is_new: Array, results: Results, card: ModelCard) -> Json:
    """Score the old model on the new rows. `results` holds its predictions for every row of the data."""
    old, new = data.take(~is_new), data.take(is_new)
    results = {name: values[is_new] for name, values in results.items()}
    return {
        "rows": len(new),
        "of_known_soils": int(np.isin(new.groups, old.groups).sum()),
        "out_of_domain": float(np.mean(~results["in_domain"])),
        "targets": {
            t.name: _of_target(t, y, results, card) for t, y in zip(data.targets, new.y.T, strict=True)
        },
        "inputs": list(filter(None, (_movement(variable, old, new) for variable in data.inputs))),
    }
