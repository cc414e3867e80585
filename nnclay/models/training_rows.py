"""Whether a model was trained on some rows, which its fingerprint tells."""

from __future__ import annotations

import csv
from collections.abc import Mapping

import numpy as np

from nnclay.arithmetic.card import Json
from nnclay.arithmetic.fingerprint import fingerprint, lineage, overlaps
from nnclay.arithmetic.inputs import Inputs
from nnclay.arithmetic.ops import Array
from nnclay.files import bundled
from nnclay.models.base import Model
from nnclay.models.equation import Equation
from nnclay.soil.derive import obtainable
from nnclay.soil.quantities import QUANTITIES


def stored_fingerprint(model: Model) -> Json:
    """The fingerprint of the model's training rows. It is empty if the model keeps no record of them."""
    if not isinstance(model, Equation) or not model.entry.fitted_on:
        return model.card.fingerprint
    table, *keys = model.entry.fitted_on
    with bundled("data", f"{table}.csv").open(encoding="utf-8") as stream:
        rows = list(csv.DictReader(stream))
    return fingerprint({key: np.array([float(row[key]) for row in rows]) for key in keys})


def _has_rows(stored: Json, numbers: Mapping[str, Array]) -> bool:
    given = {name: values for name, values in numbers.items() if name in QUANTITIES}
    derived = [name for name in stored["columns"] if name in QUANTITIES and obtainable(name, given)]
    return overlaps(stored, {**numbers, **(Inputs.of_quantities(given, derived).columns if derived else {})})


def saw_rows(model: Model, columns: Mapping[str, Array], rows: Array) -> bool:
    """Whether the model may have been fitted to these `rows` of the columns, which would flatter it."""
    numbers = {name: values[rows] for name, values in columns.items() if values.dtype == float}
    return any(_has_rows(stored, numbers) for stored in lineage(stored_fingerprint(model)))
