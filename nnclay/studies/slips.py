"""The measurements of a study that held-out predictions cannot explain."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from nnclay.arithmetic.card import Json
from nnclay.arithmetic.ops import Array
from nnclay.studies.validation import HeldOut
from nnclay.training.pipeline import Fit
from nnclay.training.preparation.dataset import Dataset
from nnclay.training.preparation.selection import Selection
from nnclay.training.preparation.slips import amid_other_folds, find_suspects, fitting_factor, slips_among
from nnclay.training.preparation.splits import fold_of_each_row


def held_out_suspects(held_out: HeldOut, every: Dataset, rivals: Sequence[Array]) -> tuple[Array, Array]:
    """The slips and the other suspect values, each as a mask of `every` row of the study and each target.

    `rivals` are other models' predictions of the held-out rows.
    """
    data = held_out.data
    suspects, slips = np.zeros((2, *every.y.shape), dtype=bool)
    for index in range(0 if data.is_of_load_steps else len(data.targets)):
        known = held_out.known(index) & ~np.isnan(held_out.predicted[:, index])
        rows, measured = held_out.rows[known], data.y[known, index]
        others = [rival[known, index] for rival in rivals if not np.isnan(rival[known, index]).any()]
        predictions = np.column_stack([held_out.predicted[known, index], *others])
        suspects[rows, index] = find_suspects(measured, predictions, data.groups[known])
        if suspects[rows, index].any():
            slips[rows, index] = slips_among(suspects[rows, index], measured, predictions)
    suspects &= amid_other_folds(every, fold_of_each_row(held_out.folds, len(every)))[:, None]
    return suspects & slips, suspects & ~slips


def suspect_records(
    selection: Selection, held_out: HeldOut, fit: Fit | None, marked: Array, are_slips: bool
) -> list[Json]:
    """One record for each value that is `marked` among the rows and targets."""
    data, table, records = selection.data, selection.table, []
    predicted = np.full(data.y.shape, np.nan)
    predicted[held_out.rows] = held_out.predicted
    if fit is not None and fit.held_out is not None:
        predicted = fit.held_out
    for row, index in np.argwhere(marked).tolist():
        measured, expected = float(data.y[row, index]), float(predicted[row, index])
        records.append(
            {
                "target": data.target_names[index],
                "file_row": int(table.row_numbers[selection.rows[row]]),
                "where": table.rows_named(selection.rows[[row]]),
                "measured": measured,
                "predicted": expected,
                "too_large_by": fitting_factor(measured, expected) if are_slips else None,
            }
        )
    return records
