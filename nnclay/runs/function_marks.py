"""Marks (short hashes) that tell one version of a user's function from the next, by what it does.

A sweep stores the marks of its space, sampler and metric, and resumes only if they are unchanged.
"""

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
    """A sampler that draws by the trial's number and the parameter's name alone, whatever Optuna's
    version.
    """

    def infer_relative_search_space(self, study: Any, trial: Any) -> dict[str, BaseDistribution]:
        return {}

    def sample_relative(self, study: Any, trial: Any, search_space: Any) -> dict[str, Any]:
        return {}

    def sample_independent(self, study: Any, trial: Any, param_name: str, param_distribution: Any) -> Any:
        share = random.Random(f"{trial.number} {param_name}").random()
        if isinstance(param_distribution, CategoricalDistribution):
            return param_distribution.choices[int(share * len(param_distribution.choices))]
        low, high, step = param_distribution.low, param_distribution.high, param_distribution.step
        if step is None:
            return low + share * (high - low)
        n_values = round((high - low) / step) + 1
        return min(low + step * int(share * n_values), high)


def _described(distribution: Any) -> list[Any]:
    if isinstance(distribution, CategoricalDistribution):
        return [str(choice) for choice in distribution.choices]
    return [distribution.low, distribution.high, distribution.step, distribution.log]


def _rounded(value: Any) -> Any:
    """The value as plain JSON with six digits to each float, since the last digits may differ between
    machines.
    """
    text = json.dumps(value, default=lambda array: array.tolist(), sort_keys=True)
    return json.loads(text, parse_float=lambda digits: f"{float(digits):.6g}")


def _probed(space: Callable[..., Any]) -> tuple[list[dict[str, Any]], list[Any]]:
    """Call the space on made-up trials.

    Returns the distributions that each suggested from, and its settings.
    """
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
                {
                    name: _rounded(_described(distribution))
                    for name, distribution in trial.distributions.items()
                }
            )
    return distributions, results


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:12]


def space_mark(space: Callable[..., Any]) -> str:
    """Hash the distributions that a space suggests from, and the settings it returns unless those
    are random.
    """
    (distributions, results), (_, again) = _probed(space), _probed(space)
    return _digest([distributions, results if results == again else None])


def sampler_mark(sampler: Any, space: Callable[..., Any]) -> str | None:
    """Hash a sampler's grid, and what its constraints say of made-up trials. None if it has neither."""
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
    """Hash a metric's scores on made-up values, or its source if those scores fail or are random."""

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
    """Mark a function by its source and the plain values that it holds, as releases before 0.3 did."""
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
