"""The protocol of the thesis's Appendix F: one 70/15/15 split, and a search over neuron counts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.grouping import identical_rows
from nnclay.training.preparation.splits import THESIS_SHARES, divide
from nnclay.training.threads import single_thread
from nnclay.training.trainers.network_fit import NetworkFit, ScaledData, fit_least_squares, validation_mse
from nnclay.training.trainers.spec import NetworkSpec

NEURONS = range(5, 26)
TRANSFERS = ("logsig", "purelin", "tansig")  # in the order of Table 12-2


def split_groups(data: Dataset, by_group: bool) -> Array:
    """The rows that a split keeps together: the data's groups or, as in the thesis, only duplicate rows."""
    return data.fold_groups if by_group else identical_rows(data.x)


def ungrouped(data: Dataset) -> Dataset:
    """The data without its groups, sites and split, so that a split keeps only duplicate rows together."""
    return replace(data, groups=split_groups(data, by_group=False), sites=None, split=None)


@dataclass(frozen=True, eq=False)
class ThesisSplit:
    """One split into training, validation and test rows.

    Unlike MATLAB's, its scaling never sees the test rows.
    """

    seen: Dataset
    scaled: ScaledData
    parts: tuple[Array, Array]  # training and validation rows, within `seen`
    test_rows: Array
    test: Dataset

    @classmethod
    def of(cls, data: Dataset, seed: int, groups: Array) -> ThesisSplit:
        train, validation, test = divide(groups, THESIS_SHARES, np.random.default_rng(seed))
        seen = data.take(np.concatenate([train, validation]))
        parts = (np.arange(len(train)), np.arange(len(train), len(seen)))
        return cls(seen, ScaledData.of(seen, NetworkSpec()), parts, test, data.take(test))

    def fit(self, spec: NetworkSpec, seed: int) -> NetworkFit:
        with single_thread():
            return fit_least_squares(self.scaled, spec, self.parts, seed)

    def best_size(self, seed: int) -> NetworkFit:
        """The tansig network with the lowest validation error."""
        return min((self.fit(NetworkSpec(hidden=(size,)), seed) for size in NEURONS), key=validation_mse)
