"""Turns oedometer tests into a table with one row for each step of first loading."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import counted
from nnclay.oedometer.curve import Interpretation
from nnclay.oedometer.history import SWELLING, is_continuous
from nnclay.oedometer.results import RESULTS
from nnclay.soil.quantities import ABOUT_THE_TEST, ADDED_STRESS, NOTE, STRAIN, STRESS, TEST
from nnclay.tables.interpretation.table import Table, computed_column

_OF_THE_WHOLE_TEST = {*RESULTS, *ABOUT_THE_TEST, NOTE, "swell"}


def _doublings_apart(stress: Array) -> Array:
    """The positions at which a continuous record is read, as if it had been loaded in stages."""
    kept = [0]
    for index, load in enumerate(stress.tolist()):
        if load >= 2 * stress[kept[-1]]:
            kept.append(index)
    return np.array(kept)


def steps_of(curve: Interpretation) -> Array:
    """A test's load steps, as rows of the stress before, the added stress, and the strain in percent.

    The strain is −Δe/(1 + e0). A test whose void ratio rises under load gives no steps.
    """
    stress, e = curve.stress[curve.envelope], curve.e[curve.envelope]
    if is_continuous(stress):
        kept = _doublings_apart(stress)
        stress, e = stress[kept], e[kept]
    if len(stress) < 2 or (np.diff(e) > 2 * SWELLING).any():
        return np.zeros((0, 3))
    e0 = e[0] if np.isnan(curve.e0) else curve.e0
    strain = -100 * np.diff(e) / (1 + e0) + 0.0  # adding zero turns −0.0 into 0.0
    return np.column_stack([stress[:-1], np.diff(stress), strain])


def load_steps(tests: Table) -> Table:
    """Expand a table with one row and one curve per test into a table with one row per load step."""
    steps = list(map(steps_of, tests.curves))
    counts = np.array(list(map(len, steps)))
    table = tests.take(np.repeat(np.arange(len(tests)), counts))
    labels = [f"{Path(tests.source).name} #{number + 1}" for number in range(len(tests))]
    added = {TEST: np.array(labels, dtype=object).repeat(counts)}
    added |= dict(zip((STRESS, ADDED_STRESS, STRAIN), np.vstack(steps).T.round(9), strict=True))
    columns = {
        f"{name}_input" if name in added else name: column
        for name, column in table.columns.items()
        if name.removesuffix("_input") not in _OF_THE_WHOLE_TEST
    }
    table.notices.append(
        f"{counted(len(table), 'load step')} of {counted(int((counts > 0).sum()), 'test')}. "
        "Unloading, reloading and each test's first load are not counted as steps."
    )
    if not counts.all():
        table.notices.append(
            "Tests with fewer than two usable stages of first loading were left out: "
            f"{tests.rows_named(counts == 0)}. `nnclay oedometer` says why."
        )
    return replace(
        table,
        description=f"{tests.description.partition(', one row per')[0]}, one row per load step",
        columns=columns | {name: computed_column(name, values) for name, values in added.items()},
        curves=[],
    )
