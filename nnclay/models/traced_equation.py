"""A published equation on `Ops`, for export. Its function is traced as it is written."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import or_
from typing import Any

import numpy as np

from nnclay.arithmetic.card import Json, ModelCard, Variable
from nnclay.arithmetic.ops import HUGE, NUMPY, Array, Ops, Results, Value
from nnclay.arithmetic.tracing import Traced, UntraceableError, all_of
from nnclay.arithmetic.trial_rows import trial_inputs
from nnclay.errors import InputError
from nnclay.models.calibration_file import calibration_json
from nnclay.models.equation import Equation, call_by_name
from nnclay.soil.checks import ORDERED_PAIRS, oversaturated
from nnclay.soil.quantities import MINERAL, MINERALS, QUANTITIES


def _outside(value: Traced, low: float, high: float) -> Traced:
    return (value < max(low, -HUGE)) | (value > min(high, HUGE))


def _input(ops: Ops, variable: Variable, column: Value) -> tuple[Traced, Traced]:
    """Clip an input to its possible range.

    Also returns a flag for rows where it is impossible or wrongly missing.
    """
    known = ops.apply("measured", column)
    given = Traced(ops, ops.apply("or_else", column, 1.0), known)
    low, high = np.clip(variable.possible_range, -HUGE, HUGE).tolist()
    held = Traced(ops, ops.apply("max", ops.apply("min", given.value, high), low), known)
    impossible = _outside(given, low, high)
    return held, impossible if variable.optional else impossible | ~Traced(ops, known)


@dataclass(frozen=True, eq=False)
class TracedEquation:
    equation: Equation

    @cached_property
    def card(self) -> ModelCard:
        """The equation's card, with the values of its coefficients added to the caveats."""
        card = self.equation.card
        return replace(card, caveats=(*self.equation.coefficient_lines(), *card.caveats))

    def _call(self, function: Callable[..., Any], values: Mapping[str, Any], like: Traced) -> list[Traced]:
        """Trace one of the equation's functions. One that takes a mineral by name is traced once for each."""

        def outputs(mineral: Mapping[str, str]) -> list[Traced]:
            returned = call_by_name(function, {**values, **mineral})
            returned = returned if isinstance(returned, tuple) else [returned]
            return [value if isinstance(value, Traced) else like.constant(float(value)) for value in returned]

        if MINERAL not in function.__code__.co_varnames[: function.__code__.co_argcount]:
            return outputs({})
        chosen = outputs({MINERAL: MINERALS[0]})
        for code, name in enumerate(MINERALS[1:], 1):
            is_this = values[MINERAL] == code
            chosen = [is_this.where(*pair) for pair in zip(outputs({MINERAL: name}), chosen, strict=True)]
        return chosen

    def calculate(self, ops: Ops, columns: Mapping[str, Value]) -> dict[str, Value]:
        """The results of `predict`. Where the formula is singular, it gives NaN and is out of domain."""
        entry, card = self.equation.entry, self.card
        read = {v.name: _input(ops, v, columns[v.name]) for v in card.inputs}
        values: dict[str, Any] = {name: held for name, (held, _) in read.items()}
        faults = [fault for _, fault in read.values()]
        faults += [
            values[smaller] > values[larger]
            for smaller, larger in ORDERED_PAIRS
            if {smaller, larger} <= values.keys()
        ]
        refused, too_wet = reduce(or_, faults), oversaturated(values)
        flags: list[Any] = [refused] if too_wet is None else [refused, too_wet]
        flags += [
            _outside(values[v.name], *ends)
            for v, ends in zip(card.inputs, card.known_ranges.T.tolist(), strict=True)
        ]
        fitted = {"c": self.equation.coefficients} if self.equation.coefficients else {}
        results, given = {}, []
        for name, output in zip(
            entry.outputs, self._call(entry.function, values | fitted, refused), strict=True
        ):
            alpha, beta = self.equation.adjustments.get(name, (0.0, 1.0))
            values[name] = output = alpha + beta * output
            if name not in card.target_names:  # a refit keeps only what it was fitted to
                continue
            limits = (QUANTITIES[name].low, QUANTITIES[name].high) if name in QUANTITIES else (-HUGE, HUGE)
            unsound = _outside(output, *limits)
            if output.sound is not None:
                unsound |= Traced(ops, all_of(ops, (~Traced(ops, output.sound)).value, output.known))
            flags.append(unsound)
            given.append(Traced(ops, all_of(ops, (~(unsound | refused)).value, output.known)))
            results[f"{name}_pred"] = ops.apply("keep_if", given[-1].value, output.value)
        flags += [self._call(caution.applies, values, refused)[0] for caution in entry.cautions]
        return results | {"in_domain": (~reduce(or_, flags) & reduce(or_, given)).value}

    def compute(self, columns: dict[str, Array]) -> Results:
        inputs = {name: column[:, None].astype(float) for name, column in columns.items()}
        with np.errstate(all="ignore"):
            results = {name: block[:, 0] for name, block in self.calculate(NUMPY, inputs).items()}
        return results | {"in_domain": results["in_domain"] > 0}

    def example(self) -> dict[str, float]:
        return self.equation.example()

    def trial_inputs(self) -> dict[str, Array]:
        """Random rows for checking an export. An input without a range is tried around its worked value."""

        def ranged(variable: Variable, worked: float) -> Variable:
            worked = 1.0 if np.isnan(worked) else worked
            low, high = sorted((worked / 2, 2 * worked))
            if None in (variable.low, variable.high):
                return replace(variable, low=low, high=high)
            return variable

        example = self.example()
        return trial_inputs([ranged(variable, example[variable.name]) for variable in self.card.inputs])

    def stored(self) -> Json:
        return calibration_json(self.equation)


def traced(equation: Equation) -> TracedEquation:
    """Trace an equation for export, and check that the trace gives the same results as its function."""
    model = TracedEquation(equation)
    columns = model.trial_inputs()
    try:
        found = model.compute(columns)
    except (TypeError, AttributeError) as error:
        reason = error if isinstance(error, UntraceableError) else "it does more than arithmetic"
        raise InputError(f"{equation.card.name} cannot be exported, as {reason}.") from error
    for name, expected in equation.compute(columns).items():
        rows = found[name] if name == "in_domain" else ~np.isnan(found[name])
        if not np.allclose(found[name][rows], expected[rows], rtol=1e-9, atol=1e-12):
            raise InputError(f"{equation.card.name} cannot be exported: traced, it gives another {name}.")
    return model
