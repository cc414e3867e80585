"""Made-up rows from a model's own domain, for when its training rows are not at hand."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from nnclay.arithmetic.constraints import constrained
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.errors import InputError
from nnclay.soil.quantities import ADDED_STRESS, STRESS
from nnclay.training.pipeline import central_predictions
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.thresholds import MOST, NEARLY_ALL
from nnclay.training.uncertainty.ellipsoids import rows_in_regions

_DOUBLINGS = (0.1, 3.0)  # the range of a made-up load step's size
_OVERDRAW = 1.5  # some draws are impossible soils, so more are drawn than needed


def domain_rows(model: Surrogate, count: int, rng: np.random.Generator) -> Dataset:
    """Draw up to `count` rows from a model's domain, with its predictions as their targets.

    If the model takes optional inputs, the rows have gaps too.
    """
    card, drawn = model.card, int(_OVERDRAW * count)
    columns = model.trial_inputs(drawn, gaps=False) | rows_in_regions(model.domain, drawn, rng)
    if card.is_of_load_steps:
        columns[ADDED_STRESS] = columns[STRESS] * (2 ** rng.uniform(*_DOUBLINGS, drawn) - 1)
    x = np.column_stack([columns[name] for name in card.input_names]).astype(float).clip(*card.known_ranges)
    x = np.column_stack(list(constrained(card, dict(zip(card.input_names, x.T, strict=True))).values()))
    data = Dataset(card.inputs, card.targets, x, np.zeros((len(x), len(card.targets))), np.arange(len(x)))
    if card.imputable:
        known = card.combination_matrix.astype(bool)
        chances = 1 / np.arange(1, len(known) + 1)  # the commonest combination is listed first
        lost = ~known[rng.choice(len(known), len(x), p=chances / chances.sum())]
        gaps = np.zeros(x.shape, dtype=bool)
        gaps[:, [variable.optional for variable in card.inputs]] = lost & (rng.random((len(x), 1)) < MOST)
        data = data.with_gaps(gaps)
    first_only = replace(model, members=model.members[:1])  # it refuses the same rows, at a tenth of the cost
    possible = ~np.isnan(first_only.compute(data.columns)[f"{card.target_names[0]}_pred"])
    if possible.sum() < (1 - NEARLY_ALL) * drawn:
        raise InputError("Too few rows are possible in this model's domain to make a compact one.")
    data = data.take(np.flatnonzero(possible)[:count])
    return replace(data, y=central_predictions(model, data))
