"""Models and rows that every form of export must get right."""

import numpy as np

from nnclay import load_model
from nnclay.arithmetic.card import UNKNOWN_CODE
from nnclay.models.base import to_export


def exportable(model):
    return to_export(load_model(model, prefer_checkpoint=True), compact=False)


def hard_rows(model, count=40):
    """With gaps, every category, and each input in turn missing and impossible."""
    columns = {
        name: values[: count + 3 * len(model.card.inputs)] for name, values in model.trial_inputs().items()
    }
    for index, variable in enumerate(model.card.inputs):
        odd = [-1, UNKNOWN_CODE, 99] if variable.categories else [np.nan, -1e9, np.inf]
        columns[variable.name][count + 3 * index :][:3] = odd
    return columns


def assert_same(found, expected, tolerance=1e-9):
    for name, values in expected.items():
        size = np.nanmax(np.abs(values.astype(float)), initial=1)
        np.testing.assert_allclose(
            np.ravel(found[name]).astype(float), values, 0, tolerance * size, err_msg=name
        )
