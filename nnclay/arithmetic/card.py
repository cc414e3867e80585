"""What a model says about itself: inputs, targets, credit, caveats and measured error."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.display import factor_text, rounded
from nnclay.errors import InputError
from nnclay.soil.derive import Rule
from nnclay.soil.quantities import (
    ADDED_STRESS,
    QUANTITIES,
    STAGE_QUANTITIES,
    STRAIN,
    STRESS,
    Quantity,
    labelled,
)

Json = dict[str, Any]
GAP_CODE = -1  # the code of a category that was not recorded
UNKNOWN_CODE = -2  # the code of a category that the model has never seen
# A value on the edge of a range may lie this far past it once it has been through float32.
FLOAT32_ROUNDING = 2e-7
_NAMED_VOIDS = 3


@dataclass(frozen=True)
class Variable:
    """An input or target. `low` and `high` are the range the model knows; None is unbounded."""

    name: str
    unit: str = ""
    low: float | None = None
    high: float | None = None
    categories: tuple[str, ...] = ()  # a category's code is its position
    optional: bool = False  # a network can predict without it; an equation omits the targets that need it
    checked: bool = True  # whether the physical limits of the soil quantity with this name apply
    direction: int = 0  # 1 or −1: every target is made to rise or fall with it
    whole: bool = False  # it is a count or a flag, so a fraction is out of domain
    # The training table's header with its unit, if it was converted or only soil=True gave it this meaning.
    header: str = ""
    often_zero: bool = False  # a target that training often found at zero, so a prediction there is in domain

    @property
    def quantity(self) -> Quantity | None:
        """The soil quantity that this is. It is None for other data, even under a name such as `stress`."""
        if (self.name, self.unit) == (STRAIN, "%"):  # only the strain of a load step has a unit
            return STAGE_QUANTITIES[STRAIN]
        known = QUANTITIES.get(self.name)
        return known if known and not self.categories and self.checked else None

    @property
    def label(self) -> str:
        """The name with its unit. A column that only shares a soil quantity's name has none."""
        return labelled(self.name, self.unit) if self.quantity or self.unit else self.name

    @property
    def is_boolean(self) -> bool:
        """Whether its categories are false and true, whose codes are then 0 and 1."""
        return [name.lower() for name in self.categories] == ["false", "true"]

    @property
    def is_flag(self) -> bool:
        return self.is_boolean or (self.whole and (self.low, self.high) == (0, 1))

    def is_gap(self, values: Array) -> Array:
        return values == GAP_CODE if self.categories else np.isnan(values)

    @property
    def possible_range(self) -> tuple[float, float]:
        """The lowest and highest value, or category code, that is physically possible."""
        if self.categories:
            return GAP_CODE if self.optional else 0, len(self.categories) - 1
        return (self.quantity.low, self.quantity.high) if self.quantity else (-np.inf, np.inf)

    @property
    def known_range(self) -> str:
        if self.categories:
            return ", ".join(self.categories)
        if self.is_flag:
            return "0 or 1"
        unit = f" {self.unit}".rstrip() + ", whole" * self.whole
        if self.low is not None and self.high is not None:
            return f"{self.low:.5g} to {self.high:.5g}{unit}"
        if self.low is not None:
            return f"{self.low:.5g}{unit} or more"
        return "" if self.high is None else f"up to {self.high:.5g}{unit}"


def is_about_soil(variables: Sequence[Variable]) -> bool:
    return any(variable.quantity for variable in variables)


def is_of_load_steps(inputs: Sequence[Variable], targets: Sequence[Variable]) -> bool:
    """Whether these are the variables of a model of the strain in a load step (see `load_steps`)."""
    given = {variable.name for variable in inputs}
    return [(v.name, v.unit) for v in targets] == [(STRAIN, "%")] and {STRESS, ADDED_STRESS} <= given


def range_ends(variables: Sequence[Variable]) -> Array:
    """The variables' lowest and highest known values, as two rows, widened by what float32 can round away."""
    low = np.array([-np.inf if variable.low is None else variable.low for variable in variables], dtype=float)
    high = np.array(
        [np.inf if variable.high is None else variable.high for variable in variables], dtype=float
    )
    return np.array([low - FLOAT32_ROUNDING * np.abs(low), high + FLOAT32_ROUNDING * np.abs(high)])


def combination_flags(combinations: Sequence[str]) -> Array:
    """Turn texts such as "101" into a matrix of ones and zeros, with one row for each text."""
    return np.array([list(map(float, digits)) for digits in combinations])


def may_derive(rule: Rule, goal: str, inputs: Mapping[str, Variable], saturated: bool = False) -> bool:
    """Whether `rule` may be used as a step in deriving the input `goal` of a network.

    A required input may always be derived. An optional one is better left missing than derived in a way that
    could reverse a monotonic constraint, or derived by an assumption, which would pass for a measurement. The
    exception is a network of `saturated` soils that does not take the rule's source itself.
    """
    if goal not in inputs or not inputs[goal].optional:
        return True
    if rule.assumption and (not saturated or rule.sources[0] in inputs):
        return False
    steered = [name for name in rule.sources if name in inputs and inputs[name].direction]
    kept = [rule.slope(name) * inputs[name].direction == inputs[goal].direction for name in steered]
    return all(kept) and (rule.name == goal or not steered)


@dataclass(frozen=True)
class Scope:
    """The part of the inputs in which one target was measured, if that is narrower than the model's
    ranges.
    """

    target: str
    ranges: tuple[Variable, ...] = ()  # inputs with a narrower range, or with fewer categories
    needs: tuple[str, ...] = ()  # optional inputs that must be measured to tell whether a row is in `ranges`
    unvalidated: tuple[str, ...] = ()  # the card's `combinations` that too few of this target's rows had


@dataclass(frozen=True)
class Void:
    """A part of the inputs' ranges in which nothing was tested. A row in it is out of domain."""

    inside: tuple[Variable, ...] = ()  # each of these inputs lies within the given range or categories
    outside: tuple[Variable, ...] = ()  # and each of these does not
    tests: int = 0  # how many training rows lie in it: none, or too few to validate
    advice: str = ""  # what to do about a row in it

    @property
    def remark(self) -> str:
        untested = f"{'too little' if self.tests else 'nothing'} was tested with {self}"
        return f"{untested}: {self.advice}" if self.advice else untested

    def __str__(self) -> str:
        conditions = [f"{part.name} {part.known_range}" for part in self.inside]
        return " and ".join(
            conditions + [f"{part.name} other than {part.known_range}" for part in self.outside]
        )


@dataclass(frozen=True)
class Tie:
    """A linear relation that some inputs keep in every training row, as the fractions of a mixture do."""

    names: tuple[str, ...]
    weights: tuple[float, ...]
    total: float  # the weighted sum of those inputs
    tolerance: float  # a row whose sum is further off than this is out of domain

    def __str__(self) -> str:
        terms = [
            f"{'−' if weight < 0 else '+'} {f'{abs(weight):.5g} × '.removeprefix('1 × ')}{name}"
            for name, weight in zip(self.names, self.weights, strict=True)
        ]
        return f"{' '.join(terms).removeprefix('+ ')} = {self.total:.6g}"


def error_size(figures: Json, unit: str) -> str:
    """One target's stated error: its RMSE, or its median relative error if it spans decades."""
    if "median_relative_error" in figures:
        return f"{rounded(100 * figures['median_relative_error'], 2)} %"
    return f"{figures['rmse']:.3g} {unit}".rstrip()


def _variables(stored: list[Json]) -> tuple[Variable, ...]:
    return tuple(Variable(**{**fields, "categories": tuple(fields["categories"])}) for fields in stored)


@dataclass(frozen=True)
class ModelCard:
    """A model's description of itself. It is stored in every checkpoint and export."""

    name: str
    inputs: tuple[Variable, ...]
    targets: tuple[Variable, ...]
    summary: str = ""
    credit: str = ""
    caveats: tuple[str, ...] = ()
    row_note: str = ""  # repeated in the note of every prediction
    unusual_note: str = "an unusual combination of inputs"
    error: Json = field(default_factory=dict)  # method, rows, soils, and statistics per target
    level: float | None = None  # the level of the intervals; None if there are none
    fingerprint: Json = field(default_factory=dict)  # see arithmetic.fingerprint
    # The validated combinations of optional inputs, one digit each: "101" lacks the second.
    combinations: tuple[str, ...] = ()
    meant_for: str = ""  # the kind of soil, where the inputs cannot tell
    scopes: tuple[Scope, ...] = ()
    # Whether w0 and e0 may stand for each other by assuming saturation, as in all models before version 3.
    saturated: bool = True
    needs_one_of: tuple[str, ...] = ()  # optional inputs, of which a row must have at least one
    # The correlation between the errors of two layers of one hole. None if it was not measured.
    layer_correlation: float | None = None
    voids: tuple[Void, ...] = ()
    ties: tuple[Tie, ...] = ()

    def __post_init__(self) -> None:
        names = [variable.name for variable in self.inputs] + self.output_names
        repeated = sorted({name for name in names if names.count(name) > 1})
        if repeated:
            raise InputError(f"'{repeated[0]}' would name two inputs or results. Rename that column.")

    @property
    def input_names(self) -> list[str]:
        return [variable.name for variable in self.inputs]

    @property
    def target_names(self) -> list[str]:
        return [variable.name for variable in self.targets]

    @property
    def output_names(self) -> list[str]:
        """The result columns, in order, without `note`."""
        kinds = ("pred",) if self.level is None else ("pred", "lo", "hi")
        return [f"{name}_{kind}" for name in self.target_names for kind in kinds] + ["in_domain"]

    @property
    def is_about_soil(self) -> bool:
        return is_about_soil(self.inputs + self.targets)

    @property
    def is_of_load_steps(self) -> bool:
        return is_of_load_steps(self.inputs, self.targets)

    @property
    def group_noun(self) -> str:
        return "soil" if self.is_about_soil else "group"

    @cached_property
    def known_ranges(self) -> Array:
        """The inputs' lowest and highest known values, as two rows."""
        return range_ends(self.inputs)

    @cached_property
    def namesakes(self) -> frozenset[str]:
        """The names of the inputs that are not soil quantities, even if they are spelt like one."""
        return frozenset(variable.name for variable in self.inputs if variable.quantity is None)

    @cached_property
    def imputable(self) -> tuple[Variable, ...]:
        """The optional inputs of a network."""
        return tuple(v for v in self.inputs if v.optional) if self.combinations else ()

    @cached_property
    def combination_matrix(self) -> Array:
        return combination_flags(self.combinations)

    def no_intervals(self) -> InputError:
        return InputError(f"{self.name} has no intervals, so a level cannot be chosen.")

    def derives_by(self, rule: Rule, goal: str) -> bool:
        return not self.imputable or may_derive(
            rule, goal, {v.name: v for v in self.inputs if v.quantity}, self.saturated
        )

    def outside(self, columns: Mapping[str, Array]) -> Array:
        """A mask, of shape (inputs, rows), of the values outside their known range.

        A gap is never outside.
        """
        values = np.array([columns[variable.name] for variable in self.inputs])
        low, high = self.known_ranges[:, :, None]
        return (values < low) | (values > high)

    @property
    def relative_targets(self) -> Array:
        """A mask of the targets whose error is stated as a ratio, because they span several decades."""
        stated = self.error.get("targets", {})
        return np.array(["median_relative_error" in stated.get(name, {}) for name in self.target_names])

    @property
    def error_line(self) -> str:
        """The measured error in one sentence; empty if none was measured."""
        if not self.error:
            return ""
        units = {variable.name: variable.unit for variable in self.targets}
        tests, sizes = "tests" if self.is_about_soil else "rows", {"RMSE": list[str](), "Median error": []}
        for name, figures in self.error["targets"].items():
            text = f"{name} {error_size(figures, units[name])}"
            if figures.get("factor"):
                text += f", within {factor_text(figures['factor'])} for 90 % of {tests}"
            if "as_tested" in figures:
                as_tested = error_size(figures["as_tested"], units[name])
                text += f" {self.error['untested']['where']} (an estimate), and {as_tested} on those tested"
            sizes["Median error" if "median_relative_error" in figures else "RMSE"].append(text)
        stated = ". ".join(f"{kind}: {'; '.join(texts)}" for kind, texts in sizes.items() if texts)
        basis = f"{self.error['method']}; {self.error['rows']} row{'s' * (self.error['rows'] != 1)}"
        if self.is_about_soil or self.error["soils"] != self.error["rows"]:
            basis += f", {self.error['soils']} {self.group_noun}s"
        return f"{stated} ({basis})."

    @property
    def voids_line(self) -> str:
        """One sentence that names the untested regions inside the ranges; empty if there are none."""
        if not self.voids:
            return ""
        unnamed = len(self.voids) - _NAMED_VOIDS
        more = f"; and in {unnamed} more such places" if unnamed > 0 else ""
        places = "; with ".join(map(str, self.voids[:_NAMED_VOIDS]))
        return f"Because of untested regions, a row is out of domain with {places}{more}."

    @property
    def ties_line(self) -> str:
        """One sentence that names the relations among the inputs; empty if there are none."""
        return f"A row is in domain only if {'; and '.join(map(str, self.ties))}." if self.ties else ""

    @property
    def format_version(self) -> int:
        """The oldest format version that can hold this card."""
        if self.ties or any(v.whole or v.header or v.often_zero for v in self.inputs + self.targets):
            return 6
        if self.voids:
            return 5
        if self.needs_one_of or self.is_of_load_steps:
            return 4
        return 3 if self.scopes or not self.saturated else 2

    def to_json(self) -> Json:
        since = {"scopes": 3, "saturated": 3, "needs_one_of": 4, "layer_correlation": 4, "voids": 5}
        since |= {"whole": 6, "header": 6, "often_zero": 6, "ties": 6}
        version = self.format_version
        return asdict(self, dict_factory=lambda pairs: {k: v for k, v in pairs if since.get(k, 2) <= version})

    @classmethod
    def from_json(cls, stored: Json) -> ModelCard:
        tuples: Json = {role: _variables(stored[role]) for role in ("inputs", "targets")}
        tuples |= {name: tuple(stored.get(name, ())) for name in ("caveats", "combinations", "needs_one_of")}
        tuples["scopes"] = tuple(
            Scope(
                scope["target"],
                _variables(scope["ranges"]),
                tuple(scope["needs"]),
                tuple(scope["unvalidated"]),
            )
            for scope in stored.get("scopes", ())
        )
        tuples["voids"] = tuple(
            Void(
                _variables(void["inside"]), _variables(void["outside"]), void["tests"], void.get("advice", "")
            )
            for void in stored.get("voids", ())
        )
        tuples["ties"] = tuple(
            Tie(tuple(tie["names"]), tuple(tie["weights"]), tie["total"], tie["tolerance"])
            for tie in stored.get("ties", ())
        )
        return cls(**stored | tuples)
