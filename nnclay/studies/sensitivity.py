"""What each input is worth: exclusion, permutation, Spearman's rho, and the data's summary statistics."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.stats import rankdata

from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.errors import InputError, listing, suggestion
from nnclay.models.equation import Equation
from nnclay.models.networks import NetworkModel
from nnclay.models.sobol import sobol_indices
from nnclay.progress import log
from nnclay.published.reference import MINERAL_CODES
from nnclay.studies.metrics import mean_where_known
from nnclay.studies.thesis_protocol import ThesisSplit
from nnclay.studies.workers import Workers
from nnclay.training.pipeline import central_predictions, fit_bare
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.held_out import study_folds
from nnclay.training.preparation.splits import Fold, seed_for
from nnclay.training.trainers.spec import NetworkSpec

ALL_INPUTS = "(all kept)"
_MOST_SHUFFLES, _ENOUGH_DRAWS = 10, 600  # few rows are shuffled several times, to even out the luck
_MOST_SHUFFLED_ROWS, _SOBOL_SAMPLES = 2000, 1024
Trainer = Callable[[Dataset, int], Callable[[Dataset], Array]]
Exclusions = str | Sequence[str | Sequence[str]]
_Outcome = tuple[dict[str, Array], dict[str, Array]]  # MSE by part of the split; rise in RMSE by input


@dataclass(frozen=True)
class Effect:
    """One figure of a study: its mean and standard deviation over the splits."""

    study: str  # exclusion, permutation, spearman or sobol
    target: str
    input: str
    measure: str
    mean: float
    sd: float = np.nan
    splits: int = 1


def summary_statistics(data: Dataset) -> list[dict[str, Any]]:
    """The range, mean, median, standard deviation and mode of each column, as in the thesis's Table 12-1."""
    rows = []
    for variable, values in zip(data.inputs + data.targets, np.hstack([data.x, data.y]).T, strict=True):
        values = values[~variable.is_gap(values)]
        if len(values) < 2:
            continue
        distinct, counts = np.unique(values, return_counts=True)
        mode = float(distinct[counts.argmax()])
        row: dict[str, Any] = {"column": variable.name, "unit": variable.unit, "rows": len(values)}
        figures: dict[str, Any] = {
            "min": np.min,
            "max": np.max,
            "mean": np.mean,
            "median": np.median,
            "sd": partial(np.std, ddof=1),
        }
        row |= {
            name: None if variable.categories else float(figure(values)) for name, figure in figures.items()
        }
        rows.append(row | {"mode": variable.categories[int(mode)] if variable.categories else mode})
    return rows


def spearman(data: Dataset) -> list[Effect]:
    """Spearman's rank correlation of each input with each target.

    A category has no order, and so gets none. Minerals are ranked by the reference network's codes.
    """
    effects = []
    for variable, values in zip(data.inputs, data.x.T, strict=True):
        measured = ~variable.is_gap(values)
        if variable.categories:
            if not set(variable.categories) <= MINERAL_CODES.keys():
                continue
            values = np.array([MINERAL_CODES[name] for name in variable.categories])[values.astype(int)]
        for name, target in zip(data.target_names, data.y.T, strict=True):
            rows = measured & ~np.isnan(target)
            if rows.sum() > 2 and np.ptp(values[rows]) > 0 and np.ptp(target[rows]) > 0:
                rho = float(np.corrcoef(rankdata(values[rows]), rankdata(target[rows]))[0, 1])
                effects.append(Effect("spearman", name, variable.name, "rho", rho))
    return effects


def _mse(predict: Callable[[Dataset], Array], data: Dataset) -> Array:
    return mean_where_known((predict(data) - data.y) ** 2)


def _rises(predict: Callable[[Dataset], Array], data: Dataset, test: Array, seed: int) -> dict[str, Array]:
    """The rise in test RMSE when an input takes other rows' values.

    They come from the whole table, since the few groups of a test fold may hardly differ.
    """
    rng = np.random.default_rng(seed)
    shuffles = int(np.clip(_ENOUGH_DRAWS // len(test), 1, _MOST_SHUFFLES))
    rows = np.tile(rng.permutation(test)[:_MOST_SHUFFLED_ROWS], shuffles)
    base, rises = np.sqrt(_mse(predict, data.take(rows))), {}
    for index, variable in enumerate(data.inputs):
        shuffled = data.take(rows)
        # Gaps stay where they are: the question is what the values are worth.
        measured = shuffled.measured[:, index]
        shuffled.x[measured, index] = rng.choice(data.x[data.measured[:, index], index], measured.sum())
        rises[variable.name] = np.sqrt(_mse(predict, shuffled)) - base
    return rises


def _summarised(study: str, data: Dataset, name: str, measure: str, by_split: list[Array]) -> list[Effect]:
    """One effect for each target: the mean and standard deviation of a measure over the splits."""
    effects = []
    for target, values in zip(data.target_names, np.array(by_split).T, strict=True):
        known = values[~np.isnan(values)]
        if len(known):
            deviation = float(known.std(ddof=1)) if len(known) > 1 else np.nan
            effects.append(Effect(study, target, name, measure, float(known.mean()), deviation, len(known)))
    return effects


def _permutation_effects(data: Dataset, rises: Sequence[dict[str, Array]]) -> list[Effect]:
    return [
        effect
        for variable in data.inputs
        for effect in _summarised(
            "permutation", data, variable.name, "rmse_rise", [r[variable.name] for r in rises]
        )
    ]


def permutation_importance(
    data: Dataset, models: Sequence[tuple[Surrogate, Fold]], seed: int
) -> list[Effect]:
    """The rise in RMSE when each input is shuffled, for fitted models that each come with their fold."""
    return _permutation_effects(
        data, [_rises(partial(central_predictions, m), data, fold.test, seed) for m, fold in models]
    )


def sobol_effects(model: NetworkModel | Equation, seed: int) -> list[Effect]:
    """The model's Sobol' indices, or none if they are not valid, as happens with correlated inputs."""
    try:
        found = sobol_indices(model, {}, _SOBOL_SAMPLES, seed)
    except InputError as error:
        log.info("Sobol' indices are left out. %s", error)
        return []
    if found.caveat:
        log.info("Sobol' indices are left out, as too many combinations of the inputs are out of domain.")
        return []
    return [
        # A 95 % interval is four standard deviations wide.
        Effect(
            "sobol", row["target"], row["input"], kind, row[kind], (row[f"{kind}_hi"] - row[f"{kind}_lo"]) / 4
        )
        for row in found.records
        for kind in ("first", "total")
    ]


def _spec_predictor(spec: NetworkSpec | None, data: Dataset, seed: int) -> Callable[[Dataset], Array]:
    return partial(central_predictions, fit_bare(data, spec, seed))


def _model_outcome(data: Dataset, fold: Fold, train: Trainer, seed: int, shuffle: bool) -> _Outcome:
    seen = data.take(fold.train)
    predict = train(seen, seed)
    errors = {"train_mse": _mse(predict, seen), "test_mse": _mse(predict, data.take(fold.test))}
    return errors, _rises(predict, data, fold.test, seed) if shuffle else {}


def _thesis_outcome(data: Dataset, groups: Array, seed: int, shuffle: bool) -> _Outcome:
    split = ThesisSplit.of(data, seed, groups)
    predict = split.best_size(seed).predict
    parts = {"train_mse": split.seen.take(split.parts[0]), "validation_mse": split.seen.take(split.parts[1])}
    errors = {name: _mse(predict, rows) for name, rows in (parts | {"test_mse": split.test}).items()}
    return errors, _rises(predict, data, split.test_rows, seed) if shuffle else {}


def excluded_sets(
    exclude: Exclusions | None, data: Dataset, find: Callable[[str], str | None] = lambda name: name
) -> list[list[str]]:
    """The sets of inputs to leave out in turn. By default, each input is a set by itself.

    A text such as "wL+wP" is a set too. `find` gives the dataset's name for a user's spelling.
    """
    inputs = list(data.columns)
    if exclude is None:
        return [[name] for name in inputs if len(inputs) > 1]

    def named(spelling: str) -> str:
        name = spelling if spelling in inputs else find(spelling.strip())
        if name is None or name not in inputs:
            hint = suggestion(spelling, inputs) or f" The inputs are: {listing(inputs, 20)}."
            raise InputError(f"exclude names '{spelling}', which is not an input.{hint}")
        return name

    sets = []
    for entry in [exclude] if isinstance(exclude, str) else exclude:
        if isinstance(entry, str) or not isinstance(entry, Iterable):
            entry = str(entry)
            entry = [entry] if entry in inputs or find(entry) in inputs else entry.split("+")
        sets.append(list(dict.fromkeys(named(str(spelling)) for spelling in entry)))
    if not sets or not all(0 < len(names) < len(inputs) for names in sets):
        raise InputError("Each set in exclude must name at least one input, and leave at least one.")
    return sets


def sensitivity_study(
    data: Dataset,
    spec: NetworkSpec | Trainer | None = None,
    splits: int = 5,
    seed: int = 0,
    workers: Workers | None = None,
    thesis_groups: Array | None = None,
    excluded: Sequence[Sequence[str]] | None = None,
) -> list[Effect]:
    """Train again without each input (Table 12-3) on the same splits, and shuffle each in the full model.

    The model is the default, or `spec`. With `thesis_groups` (the rows to keep together) it is the
    thesis's instead: a tansig network whose size is searched anew each time. `excluded` gives the sets of
    inputs to leave out, in place of each by itself. A split of the user's is used once, whatever `splits` is.
    """
    sets = excluded_sets(None, data) if excluded is None else excluded
    variants = {ALL_INPUTS: data} | {"+".join(names): data.without(*names) for names in sets}
    train = spec if callable(spec) else partial(_spec_predictor, spec)
    folds = study_folds(data, seed, splits)
    tasks = [
        partial(_model_outcome, variant, fold, train, seed_for(seed, 2, index), variant is data)
        if thesis_groups is None
        else partial(_thesis_outcome, variant, thesis_groups, seed_for(seed, 3, index), variant is data)
        for index, fold in enumerate(folds)
        for variant in variants.values()
    ]
    outcomes = (workers or Workers()).map("Exclusion study", tasks)
    full, effects = outcomes[:: len(variants)], []
    for position, name in enumerate(variants):
        by_split = [errors for errors, _ in outcomes[position :: len(variants)]]
        for measure in by_split[0]:
            effects += _summarised("exclusion", data, name, measure, [errors[measure] for errors in by_split])
        # Paired by split, which removes the luck of the split from the spread.
        rises = [
            np.sqrt(reduced["test_mse"]) - np.sqrt(complete["test_mse"])
            for reduced, (complete, _) in zip(by_split, full, strict=True)
        ]
        effects += _summarised("exclusion", data, name, "rmse_rise", rises)
    return effects + _permutation_effects(data, [rises for _, rises in full])
