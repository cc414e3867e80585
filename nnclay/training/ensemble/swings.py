"""Finds the recipes whose networks fit the levels of a designed study and swing wildly between them.

Held-out rows lie on the levels too, so their errors cannot show this.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from nnclay.arithmetic.features import FeatureValues
from nnclay.arithmetic.member import Member
from nnclay.arithmetic.ops import NUMPY, Array
from nnclay.arithmetic.scaling import on_error_scale
from nnclay.training.ensemble.candidates import Candidate
from nnclay.training.ensemble.folds import Folds
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.level_lines import level_lines
from nnclay.training.preparation.levels import inputs_to_follow

# A swing is wild if it is this many times both the best recipe's error and what the levels leave uncertain.
_WILD = 2.0


class SwingTest:
    """Compares how far each candidate swings between the levels with the errors on the levels.

    Every error here is a root mean square, after each target's has been divided by its standard deviation.
    """

    def __init__(self, folds: Folds, errors: Mapping[Candidate, Array]) -> None:
        self._folds, self._deviations = folds, folds.link.apply(folds.real.y).std(axis=0).clip(1e-300)
        self._on_levels = {candidate: self._size(error[: folds.tests]) for candidate, error in errors.items()}
        stepped = inputs_to_follow(folds.real, min(self._on_levels.values()))
        # Between only two levels a row is out of domain, so a swing there harms no one.
        self._lines = [lines for lines in level_lines(folds.real, stepped).values() if len(lines.levels) > 2]
        self._between: dict[Candidate, tuple[float, float]] = {}  # each one's swing and uncertainty

    def _size(self, errors: Array) -> float:
        return float(np.sqrt(np.mean((errors / self._deviations) ** 2)))

    def _swing_and_uncertainty(self, outputs: Callable[[FeatureValues, int], Array]) -> tuple[float, float]:
        """A model's swing and the uncertainty between levels. Those of the stepped inputs add in squares."""

        def predict(rows: Dataset) -> Array:
            predicted = outputs(rows.feature_values(self._folds.imputer), len(rows))
            return on_error_scale(predicted, np.array(self._folds.link.name == "log"))

        by_input = [
            [self._size(part) for part in lines.errors(predict, for_intervals=False)] for lines in self._lines
        ]
        swing, uncertainty = np.linalg.norm(by_input, axis=0).tolist()
        return swing, uncertainty

    def _of_first_fold(self, candidate: Candidate) -> tuple[float, float]:
        """Measure a candidate that has no members by the network of its first fold."""
        return self._swing_and_uncertainty(lambda values, rows: candidate.held_out(values, np.zeros(rows)))

    def _of_members(self, members: Sequence[Member]) -> tuple[float, float]:
        return self._swing_and_uncertainty(
            lambda values, _: np.mean([member.outputs(NUMPY, values) for member in members], axis=0)
        )

    def wild(self, members: Mapping[Candidate, Sequence[Member]]) -> set[Candidate]:
        """Return the candidates whose finished `members` swing by far more than the best recipe's error."""
        if not self._lines:
            return set()
        self._between |= {candidate: self._of_members(networks) for candidate, networks in members.items()}
        if all(self._between[candidate][0] <= _WILD * min(self._on_levels.values()) for candidate in members):
            return set()
        for candidate in self._on_levels.keys() - self._between.keys():
            self._between[candidate] = self._of_first_fold(candidate)
        totals = {
            candidate: np.hypot(error, self._between[candidate][0])
            for candidate, error in self._on_levels.items()
        }
        best = min(totals, key=totals.__getitem__)
        limit = _WILD * max(totals[best], self._between[best][1])
        return {candidate for candidate in members if self._between[candidate][0] > limit}
