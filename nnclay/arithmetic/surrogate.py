"""A Surrogate: one or more networks with their scaling, interval and domain."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from nnclay.arithmetic import load_steps
from nnclay.arithmetic.card import GAP_CODE, ModelCard
from nnclay.arithmetic.constraints import constrained, constraint_tests
from nnclay.arithmetic.domain import Bounds, Domain
from nnclay.arithmetic.features import FeatureValues
from nnclay.arithmetic.imputation import Imputer, feature_values
from nnclay.arithmetic.interval import Interval, at_least_a_share, quantile_at, widening_for
from nnclay.arithmetic.member import Member
from nnclay.arithmetic.ops import HUGE, NUMPY, Array, Ops, Results, Value
from nnclay.arithmetic.scopes import TargetDomains, differences_from, outside_target_domains, scope_tests
from nnclay.arithmetic.trial_rows import trial_inputs
from nnclay.arithmetic.voids import clear_of_voids
from nnclay.old_paths import with_fields_renamed
from nnclay.soil.checks import HEAVIEST_GS, HIGHEST_SATURATION, ORDERED_PAIRS
from nnclay.soil.quantities import GRAVITY

if TYPE_CHECKING:
    import torch

_BLOCK_ROWS = 2048


@dataclass(frozen=True, eq=False, repr=False)
class Surrogate:
    """A model's whole arithmetic: its networks, the imputation before them, and the interval and domain."""

    card: ModelCard
    members: tuple[Member, ...]
    domain: Domain | None = None
    interval: Interval | None = None
    floor: Array | None = None  # per target: no prediction or bound is lower
    shift: Array | None = None  # added to each target by a site calibration
    imputer: Imputer | None = None  # for optional inputs
    target_domains: TargetDomains = ()  # further tests, each for a target that has a scope in the card

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles from before 0.3 call the imputer `filler`."""
        vars(self).update(with_fields_renamed(state, filler="imputer"))

    @property
    def format_version(self) -> int:
        """The oldest format version that can hold this model, so that older releases open whatever
        they can.
        """
        versions = [layer.format_version for member in self.members for layer in member.network.layers]
        if self.interval is not None and self.interval.local is not None:
            versions.append(self.interval.local.format_version)
        elif self.interval is not None and not self.interval.is_symmetric:
            versions.append(4)
        return max([self.card.format_version, *versions])

    def at_level(self, level: float) -> Self:
        if self.interval is None:
            raise self.card.no_intervals()
        quantile_at(self.interval.quantiles, level)
        return replace(self, card=replace(self.card, level=level))

    @cached_property
    def _possible_bounds(self) -> Bounds:
        return Bounds.finite(*np.transpose([variable.possible_range for variable in self.card.inputs]))

    @cached_property
    def _known_bounds(self) -> Bounds:
        return Bounds.finite(*self.card.known_ranges)

    def _unless_estimated(
        self, ops: Ops, values: FeatureValues, test: Value, names: tuple[str, str]
    ) -> Value:
        """Make a test of two inputs pass wherever one of them was imputed, since it then says nothing."""
        for variable in self.card.imputable:
            if variable.name in names:
                test = ops.apply("max", test, values.value(("sub", 1.0, ("measured", variable.name))))
        return test

    def _tests(self, ops: Ops, values: FeatureValues) -> tuple[Value, Value]:
        """Whether a row can be predicted at all, and whether each input is in its known range."""
        inputs = values.block(self.card.input_names)

        possible = [self._possible_bounds.hold(ops, inputs)]
        numeric = {v.name for v in self.card.inputs if v.quantity}
        for pair in ORDERED_PAIRS:
            if set(pair) <= numeric:
                possible.append(self._unless_estimated(ops, values, values.value(("at_most", *pair)), pair))
        if len(self.card.imputable) == len(self.card.inputs):
            possible.append(ops.reduce("max", self._measured(values)))
        if self.card.needs_one_of:
            needed = values.block([("measured", name) for name in self.card.needs_one_of])
            possible.append(ops.reduce("max", needed))
        return ops.reduce("min", ops.join(possible)), self._known_bounds.hold(ops, inputs)

    def _measured(self, values: FeatureValues) -> Value:
        return values.block([("measured", variable.name) for variable in self.card.imputable])

    def widening(self, ops: Ops, values: FeatureValues) -> Value:
        """How far a row's gaps widen each target's interval."""
        assert self.interval is not None and self.interval.widening is not None
        # The validated combinations that hold all that the row has.
        lacking = ops.dense(self._measured(values), 1 - self.card.combination_matrix)
        return widening_for(ops, self.interval.widening, ops.apply("at_most", lacking, 0.5))

    def spread(self, ops: Ops, values: FeatureValues, prediction: Value, distance: Value | None) -> Value:
        """The spread that the interval of a row without gaps would have."""
        assert self.interval is not None
        if not self.card.is_of_load_steps:
            return self.interval.spread(ops, prediction, distance)
        per_doubling = ops.apply("div", prediction, values.value(load_steps.DIVISOR))
        return ops.apply(
            "mul", self.interval.spread(ops, per_doubling, distance), values.value(load_steps.WIDTH)
        )

    def _water_fits(self, ops: Ops, values: FeatureValues) -> list[Value]:
        """The test of `soil.checks.oversaturated`, for a model that takes both its inputs."""
        if not {"w0", "gamma_d"} <= set(self.card.input_names) - self.card.namesakes:
            return []
        water = ("mul", "gamma_d", ("add", ("mul", "w0", HEAVIEST_GS), HIGHEST_SATURATION))
        fits = values.value(("at_most", water, HIGHEST_SATURATION * HEAVIEST_GS * GRAVITY))
        return [self._unless_estimated(ops, values, fits, ("w0", "gamma_d"))]

    def values_of(self, columns: Mapping[str, Array]) -> FeatureValues:
        return feature_values(
            NUMPY, {name: column[:, None] for name, column in columns.items()}, self.imputer
        )

    def central(self, ops: Ops, values: FeatureValues) -> Value:
        """The prediction of every target, before it is raised to the floor."""
        total = self.members[0].contribution(ops, values)
        for member in self.members[1:]:
            total = ops.apply("add", total, member.contribution(ops, values))
        return total if self.shift is None else ops.apply("add", total, self.shift)

    def _input_tests(self, ops: Ops, values: FeatureValues) -> list[Value]:
        """The domain's tests of combinations of inputs: too much water, constraints, unvalidated gaps,
        voids and scopes.
        """
        tests = self._water_fits(ops, values) + constraint_tests(ops, values, self.card)
        if self.card.imputable:
            differences = differences_from(ops, self._measured(values), self.card.combination_matrix)
            tests.append(ops.apply("at_most", differences, 0.5))
        if self.card.voids:
            tests.append(clear_of_voids(ops, values, self.card))
        for scope in self.card.scopes:
            tests += scope_tests(ops, values, self.card, scope)
        for _, domain in self.target_domains:
            tests.append(ops.apply("at_most", domain.distance(ops, values), 1.0))
        return tests

    def _bounds(
        self, ops: Ops, values: FeatureValues, prediction: Value, distance: Value | None
    ) -> tuple[Value, Value, list[Value]]:
        """The interval's lower and upper bounds, and the further domain tests that come with its
        local part.
        """
        interval, level, tests = self.interval, self.card.level, list[Value]()
        assert interval is not None and level is not None
        spread = self.spread(ops, values, prediction, distance)
        if interval.widening is not None:
            spread = ops.apply("mul", spread, self.widening(ops, values))
        if interval.local is not None:
            spread, tests = interval.local.widen(ops, values, prediction, spread)
        lower_quantiles, upper_quantiles = interval.sides
        below = ops.apply("mul", spread, quantile_at(lower_quantiles, level))
        above = ops.apply("mul", spread, quantile_at(upper_quantiles, level))
        lower = ops.apply("sub", prediction, below)
        if interval.least_shares is not None:
            lower = at_least_a_share(ops, lower, prediction, quantile_at(interval.least_shares, level))
        if self.floor is not None:
            lower = ops.apply("max", lower, self.floor)
        return lower, ops.apply("add", prediction, above), tests

    def calculate(self, ops: Ops, columns: Mapping[str, Value]) -> dict[str, Value]:
        """The whole calculation, from one column per input to one per result."""
        values = feature_values(ops, columns, self.imputer)
        possible, in_range = self._tests(ops, values)
        tests = [possible, in_range, *self._input_tests(ops, values)]
        prediction = self.central(ops, values)
        if self.floor is not None:
            lowest = np.where([target.often_zero for target in self.card.targets], -HUGE, self.floor)
            tests.append(ops.apply("at_most", lowest, prediction))
            prediction = ops.apply("max", prediction, self.floor)
        distance = None
        if self.domain is not None:
            distance = self.domain.distance(ops, values)
            tests.append(ops.apply("at_most", distance, 1.0))
        kinds = {"pred": prediction}
        if self.interval is not None and self.card.level is not None:
            kinds["lo"], kinds["hi"], local_tests = self._bounds(ops, values, prediction, distance)
            tests += local_tests
        results = {
            f"{name}_{kind}": ops.apply("keep_if", possible, ops.column(block, index))
            for index, name in enumerate(self.card.target_names)
            for kind, block in kinds.items()
        }
        return {**results, "in_domain": ops.reduce("min", ops.join(tests))}

    def compute(self, columns: dict[str, Array]) -> Results:
        rows = len(next(iter(columns.values())))
        results = {name: np.empty(rows) for name in self.card.output_names}
        with np.errstate(all="ignore"):
            for start in range(0, rows, _BLOCK_ROWS):
                block = slice(start, start + _BLOCK_ROWS)
                inputs = {name: values[block, None].astype(float) for name, values in columns.items()}
                for name, values in self.calculate(NUMPY, inputs).items():
                    results[name][block] = values[:, 0]
        return {**results, "in_domain": results["in_domain"] > 0}

    def unlike_targets(self, columns: Mapping[str, Array]) -> dict[str, Array]:
        """Map each target that has a domain of its own to a mask of the rows outside that domain."""
        return outside_target_domains(self.target_domains, self.imputer, columns)

    def judged_for(self, target: str) -> Self:
        """A copy of the model whose `in_domain` ignores the scopes of all other targets."""
        card = replace(self.card, scopes=tuple(scope for scope in self.card.scopes if scope.target == target))
        domains = tuple((name, domain) for name, domain in self.target_domains if name == target)
        return replace(self, card=card, target_domains=domains)

    def unchecked(self, columns: Mapping[str, Array]) -> Array:
        """The predictions, of shape (rows, targets), even for rows that are physically impossible."""
        rows = len(next(iter(columns.values())))
        predictions = np.empty((rows, len(self.card.targets)))
        with np.errstate(all="ignore"):
            for start in range(0, rows, _BLOCK_ROWS):
                block = slice(start, start + _BLOCK_ROWS)
                inputs = {name: values[block].astype(float) for name, values in columns.items()}
                predictions[block] = self.central(NUMPY, self.values_of(inputs))
        return predictions if self.floor is None else np.maximum(predictions, self.floor)

    def _from_matrix(self, ops: Ops, matrix: Value) -> Value:
        numeric = [variable for variable in self.card.inputs if not variable.categories]
        columns = {variable.name: ops.column(matrix, index) for index, variable in enumerate(numeric)}
        start = len(numeric)
        for variable in self.card.inputs:
            if variable.categories:  # with no indicator set, the code is that of a gap
                flags = [ops.column(matrix, start + code) for code in range(len(variable.categories))]
                counted = ops.apply("mul", ops.join(flags), np.arange(1.0, len(flags) + 1))
                columns[variable.name] = ops.apply("add", ops.reduce("sum", counted), GAP_CODE)
                start += len(flags)
        prediction = self.central(ops, feature_values(ops, columns, self.imputer))
        return prediction if self.floor is None else ops.apply("max", prediction, self.floor)

    def to_torch(self) -> torch.nn.Module:
        """A float64 module from inputs to targets, in their own units and without intervals or checks.

        Its columns are the numeric inputs in order, then one indicator for each category.
        """
        from nnclay.arithmetic.torch_module import CalculationModule

        module = CalculationModule(self._from_matrix, sum(len(v.categories) or 1 for v in self.card.inputs))
        module.requires_grad_(False)  # the filling of gaps is no network, and stays as it was fitted
        for layer in module.layers_of(self.trainable_weights()):
            layer.requires_grad_(True)
        return module

    def trainable_weights(self) -> list[Array]:
        """The weight matrices of the networks, in the order in which they are used.

        The members' shares are left out, since a gradient step in them would add one target to another that
        has quite different units.
        """
        arrays = []
        for network in (member.network for member in self.members):
            arrays += [layer.weights for layer in network.layers if layer.is_trainable]
            arrays += [] if network.skip is None else [network.skip]
        return arrays

    def trial_inputs(self, rows: int = 256, gaps: bool = True) -> dict[str, Array]:
        """Made-up inputs across and beyond the known ranges, in every category, for checking an export."""
        drawn = trial_inputs(self.card.inputs, rows, gaps)
        # Some rows break the constraints, so that those tests are checked too.
        return {
            name: np.where(np.arange(len(values)) % 4, values, drawn[name])
            for name, values in constrained(self.card, drawn).items()
        }
