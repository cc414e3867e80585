"""The plot of `nnclay curve`."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from nnclay.report.style import COLOURS, GREY, log_axis, panels, plain
from nnclay.sitework.curves import Curves

MOST_CURVES = len(COLOURS)


def curve_plot(curves: Curves, title: str = "") -> Figure:
    """The first few curves: solid where they hold, dotted where they do not."""
    figure, (axes,) = panels(1, 8.0, 4.6)
    is_swell = curves.value_name == "swell"
    for colour, row in zip(COLOURS, np.flatnonzero(~np.isnan(curves.values).all(axis=1)), strict=False):
        values, limit, holds = curves.values[row], curves.limits[row], curves.in_domain[row]
        name = f" {plain(curves.names[row], 28)}"  # matplotlib hides a label that starts with _
        if curves.band is not None:
            axes.fill_between(
                curves.loads, curves.band[0][row], curves.band[1][row], color=colour, alpha=0.12, linewidth=0
            )
        axes.plot(curves.loads, values, ":", color=colour)
        axes.plot(curves.loads, np.where(holds, values, np.nan), "o-", color=colour, markersize=3, label=name)
        if curves.loads[0] <= limit <= curves.loads[-1]:
            height = np.interp(np.log(limit), np.log(curves.loads), values)
            beside = int(np.searchsorted(curves.loads, limit)) - is_swell  # the side on which it holds
            if holds[beside]:
                axes.plot([limit, curves.loads[beside]], [height, values[beside]], color=colour)
            axes.plot(limit, height, "D", color=colour, markerfacecolor="white", zorder=4)
    axes.plot(
        [],
        [],
        "D",
        color=GREY,
        markerfacecolor="white",
        label="swelling pressure"
        if is_swell
        else f"{curves.limit_name.replace('_', ' ')}\n(given or assumed)",
    )
    axes.plot([], [], ":", color=GREY, label="does not hold")
    if is_swell:
        axes.axhline(0, color=GREY, linewidth=0.8)
    log_axis(axes.xaxis)
    labels = (
        ("surcharge [kPa]", "swell [%]")
        if is_swell
        else ("vertical effective stress [kPa]", "void ratio e [–]")
    )
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.set_title(plain(title, 110), fontsize=9)
    figure.legend(loc="outside right upper", frameon=False)
    return figure
