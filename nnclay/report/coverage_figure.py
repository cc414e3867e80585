"""The share of held-out rows that the intervals covered, along each input."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from scipy.stats import binom

from nnclay.report.style import BLUE, GREY, ORANGE, axis_label, panels, plain
from nnclay.studies.metrics import coverage_by_fifth
from nnclay.studies.validation import HeldOut

_MOST_INPUTS = 8
_FEWEST_ROWS = 50  # with fewer, a fifth shows nothing but chance


def coverage_along_inputs(held_out: HeldOut, target: int, level: float | None) -> Figure | None:
    """One panel for each input, or for those whose worst part was covered least if there are many."""
    rows = held_out.known(target) & ~np.isnan(held_out.lower[:, target])
    if level is None or rows.sum() < _FEWEST_ROWS:
        return None
    data = held_out.data.take(rows)
    is_covered = (held_out.lower[rows, target] <= data.y[:, target]) & (
        data.y[:, target] <= held_out.upper[rows, target]
    )
    found = []
    for variable, values in zip(data.inputs, data.x.T, strict=True):
        known = ~variable.is_gap(values)
        if variable.categories:
            codes = np.unique(values[known])
            parts = [(code, (values == code).sum(), is_covered[values == code].mean()) for code in codes]
        else:
            parts = coverage_by_fifth(values, is_covered)
        if len(parts) > 1:
            found.append((variable, *np.transpose(parts)))
    worst = np.argsort([shares.min() for *_, shares in found], kind="stable")[:_MOST_INPUTS]
    if not len(worst):
        return None
    across = 3 if len(worst) in (5, 6) else 4
    figure, all_axes = panels(len(worst), 3.0, 2.4, columns=across)
    for number, (axes, index) in enumerate(zip(all_axes, np.sort(worst), strict=True)):
        variable, places, counts, shares = found[index]
        low, high = np.array(binom.interval(0.95, counts.astype(int), level)) / counts
        axes.vlines(places, 100 * low, 100 * high, color=GREY, alpha=0.35, linewidth=7)
        axes.axhline(100 * level, color=GREY, linewidth=1)
        axes.scatter(
            places, 100 * shares, c=[ORANGE if is_low else BLUE for is_low in shares < low], zorder=3
        )
        if variable.categories:
            names = [plain(variable.categories[int(code)], 12) for code in places]
            axes.set_xticks(places, names, rotation=30, ha="right")
        label = "" if number % across else f"{plain(data.targets[target].name, 16)} covered [%]"
        axes.set(xlabel=axis_label(variable), ylabel=label, xmargin=0.12)
        if number:
            axes.sharey(all_axes[0])
    all_axes[0].autoscale(axis="y")
    return figure
