"""The next tests to run: those that would most lower the model's uncertainty over its ranges.

The model's error is taken for a Gaussian process, whose size at each row is the model's own uncertainty
there. Each suggestion is the candidate that most lowers that process's mean variance (Cohn, 1996). The
process is then conditioned on it, which keeps the next suggestion away.
"""

from __future__ import annotations

import warnings
import zlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import qmc

from nnclay.arithmetic.card import ModelCard
from nnclay.arithmetic.constraints import broken_constraints, constrained
from nnclay.arithmetic.ops import NUMPY, Array
from nnclay.arithmetic.scaling import on_error_scale
from nnclay.arithmetic.voids import void_rows
from nnclay.errors import InputError
from nnclay.models.callers_units import as_given
from nnclay.models.sampling import listed_values, rows_at
from nnclay.soil.checks import HIGHEST_SATURATION, suspect
from nnclay.soil.quantities import USUAL_GS
from nnclay.training.uncertainty.ellipsoids import rows_in_regions

if TYPE_CHECKING:
    from nnclay.models.networks import NetworkModel

MOST_SUGGESTIONS = 500
_EVEN_ROWS = 1024  # over which the variance is averaged; as many more candidates lean toward the edges
_PAST_THE_EDGE = 0.15  # candidates are drawn this share past each range, and put back on its edge
_LEAST_RELEVANCE = 0.5  # so that an input which seems idle is still varied
_LENGTH = 0.5  # the process's length scale, as a share of the diagonal of the ranges
_LEAST_GAP = 0.5  # the least distance between two suggestions, as a share of the widest gap left
_REDRAWS, _FAR = 4, 2.0  # a row is far at twice the distance at which the domain ends
_MOST_TESTED, _NOISE = 1000, 1e-4
Columns = dict[str, Array]


def _taken(columns: Columns, rows: Array | list[int]) -> Columns:
    return {name: values[rows] for name, values in columns.items()}


def _distances(model: NetworkModel, rows: Columns) -> Array:
    """How far each row lies from the way in which the inputs vary together, where the domain ends at 1.

    Each input is first clipped to its training range, since going past that is no fault of a suggestion.
    """
    if model.domain is None:
        return np.zeros(len(next(iter(rows.values()))))
    ends = zip(model.card.input_names, *model.card.known_ranges, strict=True)
    clipped = {name: rows[name].clip(low, high) for name, low, high in ends}
    return np.asarray(model.domain.distance(NUMPY, model.values_of(clipped))[:, 0])


def _are_possible(model: NetworkModel, rows: Columns) -> Array:
    """A mask of the rows that keep the ties and get a prediction, and that a soil could have."""
    card = model.card
    faults = [mask for mask, _ in broken_constraints(card, rows)]
    soil = {name: values for name, values in rows.items() if name not in card.namesakes}
    faults += [anomaly.rows for anomaly in suspect(soil) if anomaly.names]  # the contradictions
    if soil.keys() >= {"w0", "e0"}:
        faults.append(soil["w0"] * soil.get("Gs", USUAL_GS) > HIGHEST_SATURATION * soil["e0"])
    is_finite = np.isfinite(model.compute(rows)[f"{card.target_names[0]}_pred"])
    return np.asarray(~np.any([~is_finite, *faults], axis=0))


def _like_the_data(model: NetworkModel, rows: Columns, rng: np.random.Generator) -> Columns:
    """Replace each row that lies outside the domain's ellipsoids by one that is drawn from them."""
    rows = constrained(model.card, rows)
    for _ in range(_REDRAWS):
        outside = _distances(model, rows) > 1
        if not outside.any():
            break
        drawn = rows_in_regions(model.domain, len(outside), rng)
        for variable in (variable for variable in model.card.inputs if variable.name in drawn):
            name = variable.name
            rows[name] = np.where(outside, np.clip(drawn[name], variable.low, variable.high), rows[name])
        rows = constrained(model.card, rows)
    return rows


def _candidates(
    model: NetworkModel, ranges: Mapping[str, Any], rng: np.random.Generator
) -> tuple[Columns, Array]:
    """Draw the possible rows to choose among. Also returns a mask of those that are spread evenly.

    The inputs that have no `ranges` vary together as they did in training.
    """
    card = model.card
    points = qmc.Sobol(len(card.inputs), seed=rng).random(2 * _EVEN_ROWS)
    is_even = np.arange(len(points)) < _EVEN_ROWS
    points[~is_even] = (points[~is_even] * (1 + 2 * _PAST_THE_EDGE) - _PAST_THE_EDGE).clip(0, 1)
    wanted = {name: values for name, values in rows_at(card, points, ranges).items() if name in ranges}
    rows = _like_the_data(model, rows_at(card, points, {}), rng)
    is_usual = (_distances(model, rows) <= 1) | bool(ranges)
    numeric = [v.name for v in card.inputs if v.name in ranges and (v.is_flag or not v.categories)]
    limits = {name: (wanted[name].min(), wanted[name].max()) for name in numeric}
    choices = {name: np.unique(wanted[name]) for name in numeric if listed_values(ranges[name])}
    rows = constrained(card, rows | wanted, limits, choices)
    flags = {variable.name for variable in card.inputs if variable.is_flag} - ranges.keys()
    for void, inside in zip(card.voids, void_rows(card, rows), strict=True):
        if {part.name for part in void.inside + void.outside} <= flags:  # they may exclude each other
            is_usual &= ~inside
    distinct = np.unique(np.column_stack(list(rows.values())), axis=0, return_index=True)[1]
    kept = np.intersect1d(distinct, np.flatnonzero(is_usual & _are_possible(model, rows)))
    return _taken(rows, kept), is_even[kept]


def _over_its_median(values: Array) -> Array:
    """Divide each target's values by their median, and average over the targets."""
    medians = np.median(values, axis=0)
    return (values / np.where(medians > 0, medians, 1)).mean(axis=1)


def _uncertainty(model: NetworkModel, rows: Columns) -> Array:
    """The model's uncertainty at each row, from its interval's width and its networks' disagreement.

    Each of the two is divided by its median, and they are added in quadrature.
    """
    results, names = model.compute(rows), model.card.target_names
    predicted = np.column_stack([results[f"{name}_pred"] for name in names])
    scale = np.where(model.card.relative_targets, np.abs(predicted).clip(1e-300), 1)
    widths = np.ones(predicted.shape)
    if model.card.level is not None:
        widths = np.column_stack([results[f"{name}_hi"] - results[f"{name}_lo"] for name in names]) / scale
    values, variance = model.values_of(rows), np.zeros(predicted.shape)
    for member in model.members if len(model.members) > 1 else ():
        shares = np.abs(member.shares).sum(axis=1)
        alone = member.outputs(NUMPY, values) @ member.shares.T / np.where(shares == 0, 1, shares)
        variance += shares * ((alone - predicted) / scale) ** 2
    return np.hypot(_over_its_median(widths), _over_its_median(np.sqrt(variance)))


def _relevances(model: NetworkModel, rows: Columns, rng: np.random.Generator) -> Array:
    """How far shuffling each input moves the predictions, relative to the input that moves them most."""
    are_relative = model.card.relative_targets
    predicted = on_error_scale(model.unchecked(rows), are_relative)
    deviations, moves = predicted.std(axis=0).clip(1e-300), []
    for name, values in rows.items():
        shuffled = on_error_scale(model.unchecked(rows | {name: rng.permutation(values)}), are_relative)
        moves.append(np.nanmean(np.abs(shuffled - predicted) / deviations))
    return (np.array(moves) / (max(moves) or 1)).clip(_LEAST_RELEVANCE)


def _positions(card: ModelCard, rows: Columns, even_rows: Columns, relevances: Array) -> Array:
    """Each row's coordinates, in length scales of the process. A value counts by its rank among `even_rows`.

    Two categories are as far apart as the ends of a range.
    """
    blocks = []
    for variable, relevance in zip(card.inputs, relevances, strict=True):
        values, ordered = rows[variable.name][:, None], np.sort(even_rows[variable.name])
        if variable.categories:
            blocks.append(relevance * (values == np.arange(len(variable.categories))) / np.sqrt(2))
        else:
            blocks.append(relevance * np.interp(values, ordered, np.linspace(0, 1, len(ordered))))
    return np.hstack(blocks) / (_LENGTH * np.linalg.norm(relevances))


def _matern(first: Array, second: Array) -> Array:
    """The Matérn 5/2 kernel, (1 + r + r²/3)·exp(−r) with r = √5 × distance, between two sets of points."""
    r = np.sqrt(5) * cdist(first, second)
    return (1 + r + r**2 / 3) * np.exp(-r)


def suggested_rows(
    model: NetworkModel, count: int, ranges: Mapping[str, Any], tested: Columns | None, seed: int
) -> Columns:
    """Choose `count` rows to test, with the most useful first.

    `tested` holds rows whose results are known, or soon will be.
    """
    if not isinstance(count, int | np.integer) or not 1 <= count <= MOST_SUGGESTIONS:
        raise InputError(f"Ask for 1 to {MOST_SUGGESTIONS} suggestions; got {count!r}.")
    # A model that was trained again draws other candidates, and so does not repeat its suggestions.
    rng = np.random.default_rng(
        [seed, zlib.crc32(model.trainable_weights()[-1].astype(np.float32).tobytes())]
    )
    rows, is_even = _candidates(model, ranges, rng)
    if len(is_even) < count or not is_even.any():
        ties = f" {model.card.ties_line}".rstrip()
        raise InputError(f"Only {len(is_even)} different possible rows were found within the ranges.{ties}")
    relevances = _relevances(model, _taken(rows, np.flatnonzero(is_even)[:256]), rng)
    even_rows = _taken(rows, is_even)
    positions = _positions(model.card, rows, even_rows, relevances)
    covariance = _matern(positions, positions)
    if tested is not None:
        known = _positions(model.card, tested, even_rows, relevances)
        known = rng.permutation(known[np.isfinite(known).all(axis=1)])[:_MOST_TESTED]
        across = _matern(known, positions)
        covariance -= across.T @ np.linalg.solve(_matern(known, known) + _NOISE * np.eye(len(known)), across)
    uncertainty, chosen = np.sqrt(_uncertainty(model, rows)), list[int]()
    to_nearest = np.full(len(positions), np.inf)
    for _ in range(count):
        variances = covariance.diagonal() + _NOISE
        gains = uncertainty * ((is_even * uncertainty) @ covariance**2) / variances
        gains[to_nearest < _LEAST_GAP * to_nearest.max()] = -1
        best = int(gains.argmax())
        covariance -= np.outer(covariance[best], covariance[best] / variances[best])
        chosen.append(best)
        to_nearest = np.minimum(to_nearest, np.linalg.norm(positions - positions[best], axis=1))
    rows = _taken(rows, chosen)
    far = np.flatnonzero(_distances(model, rows) > _FAR)
    if len(far):
        warnings.warn(
            f"{len(far)} of the {count} suggestions may be far from possible, such as that at position "
            f"{far[0]}. They combine the inputs as no training row did. Check them, or narrow the ranges.",
            stacklevel=3,
        )
    return rows


def suggestions_table(card: ModelCard, rows: Columns, headers: Sequence[str]) -> pd.DataFrame:
    """The rows as users get them: categories by name, counts as integers, and the rest in their own units."""
    table, units = {}, {}
    for variable in card.inputs:
        values, given = rows[variable.name], as_given(variable, [h for h in headers if h != variable.name])
        if variable.is_boolean:
            values = values.astype(bool)
        elif variable.categories:
            values = np.array(variable.categories)[values.astype(int)]
        elif given.factor != 1:  # rounded, so that a value which was listed comes back as it was
            values = np.array([float(f"{value:.12g}") for value in values / given.factor])
        elif variable.whole:
            values = values.astype(int)
        table[given.header], units[given.header] = values, given.unit
    frame = pd.DataFrame(table)
    frame.attrs["units"] = units
    return frame
