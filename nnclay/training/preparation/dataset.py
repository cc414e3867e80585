"""The training data as arrays: rows of inputs and targets, each of which belongs to a group."""

from __future__ import annotations

import hashlib
import json
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nnclay.arithmetic.card import GAP_CODE, ModelCard, Variable, is_about_soil, is_of_load_steps
from nnclay.arithmetic.features import FeatureValues
from nnclay.arithmetic.imputation import Imputer
from nnclay.arithmetic.ops import HUGE, NUMPY, Array
from nnclay.old_paths import with_fields_renamed
from nnclay.soil.derive import ASSUMABLE
from nnclay.soil.quantities import ADDED_STRESS
from nnclay.training.preparation.decades import spans_decades, zeros_warning
from nnclay.training.preparation.design import Design
from nnclay.training.preparation.user_split import UserSplit
from nnclay.training.thresholds import SELDOM

_FEWEST_GROUPS, _FEWEST_ROWS = 2, 8
_UNSTUDIED = Design()


def _with_range(variable: Variable, column: Array) -> Variable:
    if variable.categories or np.isnan(column).all():
        return variable
    return replace(variable, low=float(np.nanmin(column)), high=float(np.nanmax(column)))


def _is_often_zero(values: Array) -> bool:
    values = values[~np.isnan(values)]
    return bool((values == 0).sum() > max(1, SELDOM * len(values)) and values.min() == 0)


@dataclass(frozen=True, eq=False)
class Dataset:
    inputs: tuple[Variable, ...]
    targets: tuple[Variable, ...]
    x: Array  # (rows, inputs); a category is its code. Only optional inputs have gaps
    y: Array  # (rows, targets); NaN where a target was not measured
    groups: Array  # rows with the same number are never split between training and testing
    sample_weight: Array | None = None
    sites: Array | None = None  # if given, folds hold out whole sites
    keeps_slips: bool = False  # whether the default model learns from values that look like typing errors
    split: UserSplit | None = None  # if given, it decides the folds that test a model
    design: Design = _UNSTUDIED

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(with_fields_renamed(state, soils="groups"))

    def __len__(self) -> int:
        return len(self.x)

    @property
    def n_groups(self) -> int:
        return len(np.unique(self.groups))

    @property
    def times(self) -> Array | None:
        """Each row's rank in time, if the user gave an order."""
        return None if self.split is None else self.split.times

    @property
    def fold_groups(self) -> Array:
        """The number of each row's block in time, or else its site, or else its group. A drawn fold holds
        these out whole.
        """
        if self.split is not None and self.split.short_blocks is not None:
            return self.split.short_blocks
        return self.groups if self.sites is None else self.sites

    @property
    def inner_groups(self) -> Array:
        """What the inner folds hold out whole: the blocks of the user's split, or else the `fold_groups`."""
        return self.fold_groups if self.split is None or self.split.blocks is None else self.split.blocks

    @property
    def has_fixed_split(self) -> bool:
        return self.split is not None and self.split.is_fixed

    @property
    def is_enough_to_train(self) -> bool:
        """Whether every target has enough rows and groups to train a model on."""
        for values in self.y.T:
            measured = self.take(~np.isnan(values))
            if len(measured) < _FEWEST_ROWS or len(np.unique(measured.fold_groups)) < _FEWEST_GROUPS:
                return False
        return True

    @property
    def is_about_soil(self) -> bool:
        return is_about_soil(self.inputs + self.targets)

    @property
    def is_of_load_steps(self) -> bool:
        return is_of_load_steps(self.inputs, self.targets)

    @property
    def group_noun(self) -> str:
        """The word that messages use for one group: "soil", "group", or "row" if each is one row."""
        if self.is_about_soil:
            return "soil"
        return "row" if self.n_groups == len(self) else "group"

    @property
    def held_out_noun(self) -> str:
        if self.times is not None:
            return "time block"
        return self.group_noun if self.sites is None else "site"

    @property
    def how_held_out(self) -> str:
        if self.has_fixed_split:
            return "on the given split" if self.times is None else "in time order"
        noun = self.held_out_noun
        return f"by {noun}" if noun in ("group", "row") else f"grouped by {noun}"

    @property
    def weights(self) -> Array:
        """Each row's weight in a fit, with a mean of 1."""
        weights = np.ones(len(self)) if self.sample_weight is None else self.sample_weight
        if self.sites is not None:
            # A site's tests err together, so its weight grows only with the square root of their number.
            weights = weights / np.sqrt(np.bincount(self.sites, weights)[self.sites])
        return weights / weights.mean()

    @property
    def measured(self) -> Array:
        """A mask of shape (rows, inputs) that is true where the input was measured."""
        gaps = [variable.is_gap(column) for variable, column in zip(self.inputs, self.x.T, strict=True)]
        return ~np.array(gaps, bool).reshape(-1, len(self)).T

    @property
    def has_optional_inputs(self) -> bool:
        return any(variable.optional for variable in self.inputs)

    @property
    def columns(self) -> dict[str, Array]:
        return {variable.name: self.x[:, index] for index, variable in enumerate(self.inputs)}

    @property
    def target_names(self) -> list[str]:
        return [variable.name for variable in self.targets]

    @property
    def relative_targets(self) -> Array:
        """A mask of the targets whose errors are measured as ratios: by default, those that span decades."""
        if self.design.stated.ratios is not None:
            return np.full(len(self.targets), self.design.stated.ratios and not self.is_of_load_steps)
        return np.array([spans_decades(y) and not self.is_of_load_steps for y in self.y.T], dtype=bool)

    @property
    def target_warnings(self) -> list[str]:
        return [
            text
            for name, y in zip(self.target_names, self.y.T, strict=True)
            for text in zeros_warning(name, y)
            if self.design.stated.ratios is None
        ]

    def take(self, rows: Array | slice) -> Dataset:
        weights = None if self.sample_weight is None else self.sample_weight[rows]
        sites = None if self.sites is None else self.sites[rows]
        return replace(
            self,
            x=self.x[rows],
            y=self.y[rows],
            groups=self.groups[rows],
            sample_weight=weights,
            sites=sites,
            split=self.split and self.split.take(rows),
            design=self.design.take(rows),
        )

    def with_gaps(self, gaps: Array) -> Dataset:
        """Return a copy in which the cells of the mask `gaps` are marked as not measured."""
        marks = [GAP_CODE if variable.categories else np.nan for variable in self.inputs]
        return replace(self, x=np.where(gaps, marks, self.x))

    def leaving_out(self, rows: Array) -> Dataset:
        return self.take(np.setdiff1d(np.arange(len(self)), rows))

    def without(self, *names: str) -> Dataset:
        """Return a copy without the inputs of those names."""
        kept = [index for index, variable in enumerate(self.inputs) if variable.name not in names]
        inputs = tuple(self.inputs[index] for index in kept)
        design = self.design.without(names) if names else self.design
        return replace(self, inputs=inputs, x=self.x[:, kept], design=design)

    def feature_values(self, imputer: Imputer | None = None) -> FeatureValues:
        """The rows' features. None is remembered, as those of all the recipes would fill the memory."""
        columns = {name: values[:, None] for name, values in self.columns.items()}
        filled = columns if imputer is None else imputer.complete(NUMPY, columns)
        return FeatureValues(NUMPY, filled, remembers=False)

    def floor(self) -> Array:
        """The lowest prediction allowed for each target: zero if it is never negative here, else no limit.

        The strain of a load step always gets zero, since a negative one is only rounding.
        """
        return np.where((self.y < 0).any(axis=0) & (not self.is_of_load_steps), -HUGE, 0.0)

    def card(self, name: str, summary: str) -> ModelCard:
        """Start a model card, with the range of each input and target in these rows."""
        # Nothing shows that these soils are saturated. That matters only if an input could be derived by
        # assuming that they are.
        could_assume = any(variable.quantity and variable.name in ASSUMABLE for variable in self.inputs)
        inputs = tuple(map(_with_range, self.inputs, self.x.T))
        targets = tuple(
            replace(_with_range(target, y), often_zero=_is_often_zero(y) and not self.is_of_load_steps)
            for target, y in zip(self.targets, self.y.T, strict=True)
        )
        if self.is_of_load_steps:
            inputs = tuple(
                replace(variable, low=0.0) if variable.name == ADDED_STRESS else variable
                for variable in inputs
            )
        return ModelCard(name, inputs, targets, summary, saturated=not could_assume, ties=self.design.ties)

    def digest(self) -> str:
        """The SHA-256 of the names, values, groups and split. The format of the file has no say in it."""
        names = [[variable.name, variable.categories] for variable in (*self.inputs, *self.targets)]
        digest = hashlib.sha256(json.dumps(names).encode())
        for array in (self.x, self.y, self.groups, self.sample_weight, self.sites):
            if array is not None:
                digest.update(np.ascontiguousarray(array, dtype="<f8").tobytes())
        if self.split is not None:
            digest.update(f"{self.split.count} folds".encode())
            for name, array in (("parts", self.split.parts), ("times", self.split.times)):
                if array is not None:
                    digest.update(name.encode() + np.ascontiguousarray(array, dtype="<i4").tobytes())
        return digest.hexdigest()
