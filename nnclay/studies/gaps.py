"""The error by combination of measured inputs, and what each optional test is worth."""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.card import Json
from nnclay.studies.metrics import gap_is_clear, rmse
from nnclay.studies.validation import HeldOut
from nnclay.training.pipeline import central_predictions

_MOST_PATTERNS = 12
_LIMITS = {"wL", "wP", "Ip"}


def error_by_pattern(held_out: HeldOut) -> list[Json]:
    """The commonest patterns of gaps, each on the held-out rows that have it. Empty without gaps."""
    data = held_out.data
    if data.measured.all():
        return []
    patterns, members, counts = np.unique(data.measured, axis=0, return_inverse=True, return_counts=True)
    common = np.argsort(-counts, kind="stable")[:_MOST_PATTERNS]
    groups = {
        ", ".join(v.name for v, measured in zip(data.inputs, patterns[p], strict=True) if not measured)
        or "nothing": members.ravel() == p
        for p in common
    }
    groups["rarer patterns"] = ~np.isin(members.ravel(), common)
    return [
        {
            "target": name,
            "missing": missing,
            "rows": int((rows & held_out.known(index)).sum()),
            "rmse": held_out.rmse(index, rows),
            "coverage": held_out.coverage(index, rows),
        }
        for index, name in enumerate(data.target_names)
        for missing, rows in groups.items()
        if (rows & held_out.known(index)).any()
    ]


def worth_of_tests(held_out: HeldOut) -> list[Json]:
    """How much each optional input lowers the error, with the most useful first.

    The held-out rows that have the input are predicted once with it and once with it hidden.
    """
    data, records = held_out.data, []
    optional = [variable.name for variable in data.inputs if variable.optional]
    tests = [[name] for name in optional]
    if set(optional) >= _LIMITS:  # any two give the third, so they are also ordered together
        tests.append([name for name in optional if name in _LIMITS])
    for names in tests:
        hidden = np.isin(list(data.columns), names)
        masked = data.with_gaps(np.broadcast_to(hidden, data.x.shape))
        without = np.empty_like(held_out.predicted)
        for (model, _), tested in zip(held_out.models, held_out.places_by_fold(), strict=True):
            without[tested] = central_predictions(model, masked.take(tested))
        usable = data.measured[:, hidden].all(axis=1) & masked.measured.any(axis=1)
        for index, target in enumerate(data.target_names):
            rows = usable & held_out.known(index)
            if not rows.any():
                continue
            measured, full, lacking = (block[rows, index] for block in (data.y, held_out.predicted, without))
            before, after = rmse(measured, lacking), rmse(measured, full)
            records.append(
                {
                    "target": target,
                    "input": ", ".join(names),
                    "rows": int(rows.sum()),
                    "rmse_without": before,
                    "rmse_with": after,
                    "lowers_error_by": 1 - after / before if before else 0.0,
                    "clear": gap_is_clear(
                        (lacking - measured) ** 2, (full - measured) ** 2, data.fold_groups[rows]
                    ),
                }
            )
    return sorted(records, key=lambda record: (record["target"], -record["lowers_error_by"]))
