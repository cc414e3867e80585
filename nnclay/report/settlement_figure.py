"""The plot of `nnclay settle`: how far the ground sinks at each depth."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nnclay.arithmetic.ops import Array
from nnclay.display import rounded
from nnclay.report.style import BLUE, GREY, plain, save_panels, shared_legend, small_panels
from nnclay.settlement.holes import ONLY_HOLE
from nnclay.settlement.layers import Settlements
from nnclay.settlement.totals import total_interval
from nnclay.settlement.two_lines import KINDS


def _draw(axes: Axes, found: Settlements, hole: str, level: float | None) -> None:
    rows = np.flatnonzero(found.holes == hole)
    rows = rows[np.argsort(found.layers.columns["stress"].values[rows], kind="stable")]  # from the top down
    thickness = np.nan_to_num(found.thickness[rows])
    tops = thickness.cumsum() - thickness
    if found.tops is not None and not np.isnan(found.tops[rows]).any():
        tops = found.tops[rows]
    depths = np.column_stack([tops, tops + thickness]).ravel()  # each layer's top, and then its base
    total, low, high = (found.results[f"total_{kind}"][rows[0]] for kind in KINDS)
    reach = "" if np.isnan(high) else f" ({rounded(low, 2)} to {rounded(high, 2)})"
    result = "no total: see note" if np.isnan(total) else f"{rounded(total, 2)} mm{reach}"
    axes.set_title(result if hole == ONLY_HOLE else f"{plain(hole, 24)}: {result}", fontsize=9)

    def of_layers(layers: Array) -> Array:
        predicted, lower, upper = (found.results[f"settlement_{kind}"][layers] for kind in KINDS)
        return total_interval(predicted, lower, upper, found.soils[layers], found.correlation)

    below = np.array([of_layers(rows[start:]) for start in range(len(rows) + 1)])
    sinks, lower, upper = below.repeat(2, axis=0)[1:-1].T
    if level is not None and not np.isnan(high):
        axes.fill_betweenx(
            depths, lower, upper, color=BLUE, alpha=0.15, linewidth=0, label=f"{100 * level:g} % interval"
        )
    axes.plot(sinks, depths, "o-", color=BLUE, markersize=3, label="settlement of the ground below")
    for index in np.flatnonzero(~found.results["in_domain"][rows]):
        axes.axhspan(
            *depths[2 * index : 2 * index + 2],
            color=GREY,
            alpha=0.15,
            linewidth=0,
            label="unsampled or out of domain",
        )
    axes.set(
        xlabel="settlement [mm]",
        ylabel="depth [m]",
        ylim=(depths.max() or 1, 0),
        xlim=(0, None),
    )


def settlement_plot(found: Settlements, holes: list[str], level: float | None) -> Figure:
    figure, all_axes = small_panels(len(holes))
    for axes, hole in zip(all_axes, holes, strict=True):
        _draw(axes, found, hole, level)
    shared_legend(figure)
    return figure


def save_settlement_plot(found: Settlements, level: float | None, path: Path) -> None:
    holes = list(dict.fromkeys(found.holes))
    save_panels(lambda page: settlement_plot(found, holes[page], level), len(holes), "holes", path)
