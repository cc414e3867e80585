"""Tells one version of a user's function from the next, by what it does."""

from __future__ import annotations

import hashlib
import inspect
import json
import random
import warnings
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import optuna
from optuna.distributions import BaseDistribution, CategoricalDistribution

from nnclay.studies.sweep.own_sampler import constraints_of, grid_of
from nnclay.studies.sweep.plan import Trial
from nnclay.studies.sweep.store import quiet_optuna, study_in_memory

_PROBES = 40


class _Probe(optuna.samplers.BaseSampler):
    """Draws by the trial's number and the parameter's name alone, so no version of Optuna changes it."""

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, BaseDistribution]:
        return {}

    def sample_relative(self, study: Any, trial: Any, search_space: Any) -> dict[str, Any]:
        return {}

    def sample_independent(self, study: Any, trial: Any, param_name: str, param_distribution: Any) -> Any:
        share, own = random.Random(f"{trial.number} {param_name}").random(), param_distribution
        if isinstance(own, CategoricalDistribution):
            return own.choices[int(share * len(own.choices))]
        if own.step is None:
            return own.low + share * (own.high - own.low)
        return min(own.low + own.step * int(share * (round((own.high - own.low) / own.step) + 1)), own.high)


def _described(own: Any) -> list[Any]:
    if isinstance(own, CategoricalDistribution):
        return [str(choice) for choice in own.choices]
    return [own.low, own.high, own.step, own.log]


def _rounded(value: Any) -> Any:
    """The last digits of a float may differ between machines."""
    text = json.dumps(value, default=lambda own: own.tolist(), sort_keys=True)
    return json.loads(text, parse_float=lambda digits: f"{float(digits):.6g}")


def _probed(space: Callable[..., Any]) -> tuple[list[dict[str, Any]], list[Any]]:
    """For each made-up trial, the distributions that the space suggests from and the settings it returns."""
    distributions, results = [], []
    with quiet_optuna():
        study = study_in_memory(sampler=_Probe())
        for _ in range(_PROBES):
            trial = study.ask()
            try:
                results.append(_rounded(space(trial)))
            except Exception as error:  # the real trial will report it
                results.append(type(error).__name__)
            distributions.append(
                {name: _rounded(_described(own)) for name, own in trial.distributions.items()}
            )
    return distributions, results


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


def space_mark(space: Callable[..., Any]) -> str:
    """Its settings count too, unless they differ from one call to the next."""
    (distributions, results), (_, again) = _probed(space), _probed(space)
    return _digest([distributions, results if results == again else None])


def sampler_mark(sampler: Any, space: Callable[..., Any]) -> str | None:
    """Of its grid, and of what its constraints say of made-up trials. None if it has neither."""
    grid, constraints = grid_of(sampler), constraints_of(sampler)

    def verdicts(trial: optuna.Trial) -> Any:
        space(trial)
        frozen = trial.study.trials[-1]
        frozen.value = 1 / (1 + trial.number)
        return constraints and [float(value) for value in constraints(frozen)]

    if grid is None and constraints is None:
        return None
    return _digest([repr(grid), _probed(verdicts)[1] if constraints else None])


def metric_mark(metric: Callable[..., Any]) -> str:
    def scores() -> Any:
        try:
            return _rounded(
                [float(metric(measured, measured[::-1] * 0.3 + measured * 0.8)) for measured in samples]
            )
        except Exception as error:  # the real trial will report it
            return type(error).__name__

    samples = [scale * np.linspace(1.0, 9.0, 17) for scale in (0.01, 1.0, 100.0)]
    found = scores()
    return _digest(found) if isinstance(found, list) and found == scores() else source_mark(metric)


def has_changed(space: Callable[..., Any], trials: Iterable[Trial]) -> bool:
    """Whether the space suggests from other distributions than it did in these trials."""
    for trial in trials:
        again = optuna.trial.FixedTrial(trial.params, trial.number)
        try:
            with warnings.catch_warnings(action="ignore"):  # about a value outside the new distribution
                space(again)
        except Exception:
            if trial.state == "complete":
                return True
        if trial.state == "complete" and again.distributions != trial.distributions:
            return True
    return False


def _simple(values: Iterable[Any]) -> str:
    return repr([value for value in values if isinstance(value, bool | int | float | str | tuple)])


def source_mark(function: Any) -> str:
    """How releases before 0.3 marked a function: by its source and the plain values it holds."""
    if isinstance(function, partial):
        return f"{source_mark(function.func)} {_simple([*function.args, *function.keywords.values()])}"
    if not inspect.isfunction(function):
        return type(function).__name__
    try:
        text = " ".join(inspect.getsource(function).split())
    except OSError:
        text = repr(function.__code__.co_code) + _simple(function.__code__.co_consts)
    text += _simple(inspect.getclosurevars(function).nonlocals.values())
    return f"{function.__name__} {hashlib.sha256(text.encode()).hexdigest()[:12]}"
