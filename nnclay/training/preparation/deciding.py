"""Decides whether a table was designed or observed, unless the user has said so."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import chdtr

from nnclay.arithmetic.ops import Array
from nnclay.decisions import GIVEN, Decision
from nnclay.errors import InputError, counted, listing
from nnclay.training.preparation.curves import FEWEST_POINTS, series_of, unlabelled_curves
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.decades import has_one_sign
from nnclay.training.preparation.design import Curves, Design, Stated
from nnclay.training.preparation.grouping import identical_rows
from nnclay.training.preparation.input_kinds import is_flag, may_be_a_count, with_kinds
from nnclay.training.preparation.levels import (
    FEW_LEVELS,
    aliased_inputs,
    are_balanced,
    fills_ranges,
    find_stepped,
)
from nnclay.training.preparation.ties import find_ties
from nnclay.training.thresholds import NEARLY_ALL, RARE


def _unevenness_of(counts: Array, cells: float) -> float:
    """Pearson's χ² of the `counts` against equal counts in that many cells. Any further cells are empty.

    A count is only known to within its rounding, whose variance of 1/12 is added. Without it, a few rows that
    split evenly by luck would pass for a design.
    """
    expected = counts.sum() / cells
    return float((counts @ counts + cells / 12) / expected - counts.sum())


def _more_even_than_chance(codes: Sequence[Array]) -> bool:
    """Whether the levels of these inputs are used more evenly than random draws would use them.

    That is so if χ² lies in its lower tail: for one input, for all of them, or for their combinations.
    """
    tests = [(column.max(), _unevenness_of(np.bincount(column), column.max() + 1)) for column in codes]
    tests.append(tuple(np.sum(tests, axis=0)))
    cells = math.prod(column.max() + 1.0 for column in codes)
    if len({len(column) for column in codes}) == 1 and cells <= len(codes[0]) ** 2:
        combinations = identical_rows(np.column_stack(codes) * 1.0)
        tests.append((cells - 1, _unevenness_of(np.bincount(combinations), cells)))
    return any(chdtr(freedom, statistic) < RARE for freedom, statistic in tests)


def _is_a_count(data: Dataset, index: int) -> bool:
    variable = data.inputs[index]
    return variable.name in data.design.stated.integers or may_be_a_count(variable, data.x[:, index])


def _by_levels(data: Dataset, stepped: Mapping[int, Array], is_even: bool) -> str:
    """The evidence that someone chose the levels of the stepped inputs, or an empty text.

    Observed tables hold counts too, and a calendar uses its hours and months evenly. So whole levels show a
    design only if the other inputs look chosen as well.
    """
    factors = [index for index in stepped if not is_flag(data.x[:, index])]
    fractional = [index for index in factors if not _is_a_count(data, index)]
    names = listing([data.inputs[index].name for index in factors])
    is_all_levels = not _free_inputs(data, stepped)
    are_plain = all(codes.max() < FEW_LEVELS or are_balanced(codes * 1.0) for codes in stepped.values())
    if fractional and is_all_levels and are_plain:
        return f"Every numeric input takes a few levels that recur: {names}."
    telling = factors if is_all_levels or is_even else fractional
    if telling and data.times is None and _more_even_than_chance([stepped[index] for index in telling]):
        return f"The levels of {names} are used more evenly than chance would use them."
    return ""


def _free_inputs(data: Dataset, fixed: Collection[int]) -> int:
    """Count the numeric inputs that vary, besides those at the positions `fixed`."""
    varies = np.fmax.reduce(data.x) > np.fmin.reduce(data.x)
    return sum(varies[i] and i not in fixed and not v.categories for i, v in enumerate(data.inputs))


def _follow_from_a_count(data: Dataset, settings: list[int]) -> bool:
    """Whether all the `settings` only rise or only fall with one count among them, as its square does."""
    steps = np.sign(np.diff(np.unique(data.x[:, settings], axis=0), axis=0))
    return bool(steps.all() and (steps == steps[:1]).all()) and any(_is_a_count(data, i) for i in settings)


def _by_curves(data: Dataset, curves: Curves | None, stepped: Collection[int]) -> str:
    """The evidence that the rows were run as curves, or an empty text.

    Observed rows share combinations of levels too. But many of those occur only once or twice, or their rows
    differ in several other inputs.
    """
    if curves is None:
        return ""
    are_long = np.mean(np.bincount(curves.of_row) >= FEWEST_POINTS) >= NEARLY_ALL
    if _follow_from_a_count(data, curves.families[0][0]):
        return ""
    if not curves.are_drawn and (not are_long or _free_inputs(data, [*stepped, *curves.families[0][0]]) > 1):
        return ""
    settings = listing([data.inputs[index].name for index in curves.families[0][0]])
    return f"The rows form {curves.count:,} curves, each with its own {settings}."


def _design(data: Dataset, stated: str) -> Design:
    if data.is_of_load_steps:  # their model is made for steps of any size
        return Design()
    stepped, is_even = find_stepped(data), stated == "designed" or (stated == "auto" and fills_ranges(data))
    series = None if stated == "observed" else series_of(data)
    curves = None if stated == "observed" else unlabelled_curves(data, series)
    if stated != "auto":
        is_designed, evidence = stated == "designed", GIVEN
    elif series is not None:
        is_designed, evidence = True, "The rows vary one input at a time."
    else:
        evidence = _by_curves(data, curves, stepped) or _by_levels(data, stepped, is_even)
        is_designed = bool(evidence)
        evidence = evidence or "The rows form no curves, and no input's levels look chosen."
    kind, other = ("designed", "observed") if is_designed else ("observed", "designed")
    decisions = [Decision("design", "", kind, evidence, f'design="{other}"')]
    if is_even and not is_designed:
        evidence = "The inputs fill their ranges evenly and hardly correlate, as a simulation's runs do."
        decisions.append(Decision("intervals", "", "made for every corner", evidence, 'design="observed"'))
    return Design(
        is_designed,
        is_even or series is not None,
        tuple(data.inputs[index].name for index in stepped),
        curves if is_designed else None,
        aliased_inputs(data, stepped) if is_designed else (),
        tuple(decisions),
    )


def on_groups(data: Dataset, how: str, are_given: bool) -> Decision:
    """The decision on which rows are held out together. `how` is the phrase of `find_groups`."""
    option = "groups=… or soil=False" if data.is_about_soil and not are_given else "groups=…"
    evidence = GIVEN if are_given else f"They were {how}."
    return Decision("groups", "", counted(data.n_groups, data.group_noun), evidence, option)


def _on_ratios(data: Dataset) -> Iterator[Decision]:
    """For each target, whether its errors count as ratios or as differences."""
    for name, y, is_relative in zip(data.target_names, data.y.T, data.relative_targets, strict=True):
        if is_relative and not has_one_sign(y):
            raise InputError(f"ratios needs each target to stay above zero or below it, and {name} does not.")
        evidence = "It spans several decades." if is_relative else "It does not span decades with one sign."
        yield Decision(
            "errors",
            name,
            "ratios" if is_relative else "differences",
            evidence if data.design.stated.ratios is None else GIVEN,
            f"ratios={not is_relative}",
        )


def with_design(data: Dataset, stated: Stated | None = None) -> Dataset:
    """Decide how the rows came about, and the kind of each input. Groups and split must be in place."""
    stated = stated or data.design.stated
    data = replace(data, design=Design(stated=stated))
    design = _design(data, stated.design)
    inputs, kinds = with_kinds(data, design.is_designed)
    ties = () if data.is_of_load_steps else find_ties(data)
    evidence = "Every row keeps it, to within its rounding. A row that breaks it is out of domain."
    tied = [
        Decision("tie", ", ".join(t.names), str(t), evidence, "inputs=[…] without one of them") for t in ties
    ]
    decisions = (*design.decisions, *kinds, *tied, *_on_ratios(data))
    return replace(data, inputs=inputs, design=replace(design, decisions=decisions, ties=ties, stated=stated))
