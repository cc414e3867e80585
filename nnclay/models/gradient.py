"""A model's derivatives as a table, with warnings where they would mislead."""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nnclay.arithmetic.derivatives import compute_gradient, gradient_names
from nnclay.arithmetic.inputs import Inputs
from nnclay.errors import counted, listing
from nnclay.export.exportable import Exportable

if TYPE_CHECKING:
    from nnclay.models.base import Model


def gradient_table(model: Model, calculation: Exportable, columns: Any, given: Any) -> pd.DataFrame:
    """The table that `Model.gradient` returns.

    `columns` is the user's data, `given`, under the model's names.
    """
    results, inputs = model.predict_matched(columns), Inputs(columns, model.card).columns
    outside = np.flatnonzero(~results["in_domain"])
    if len(outside):
        warnings.warn(
            f"Out of the model's domain: {counted(len(outside), 'row')}, whose derivatives are not to be "
            f"relied on. The first is at position {outside[0]}: {results['note'][outside[0]]}.",
            stacklevel=3,
        )
    numeric = [variable.name for variable in model.card.inputs if not variable.categories]
    derived = [name for name in numeric if name not in columns and not np.isnan(inputs[name]).all()]
    if derived:
        warnings.warn(
            f"The model takes {listing(derived)}, which came from your other columns. The derivatives by its "
            f"other inputs hold {listing(derived)} fixed.",
            stacklevel=3,
        )
    derivatives = compute_gradient(calculation.calculate, model.card, inputs)
    for name, (target, _) in gradient_names(model.card).items():
        derivatives[name][np.isnan(results[f"{target}_pred"])] = np.nan
    return pd.DataFrame(derivatives, index=given.index if isinstance(given, pd.DataFrame) else None)
