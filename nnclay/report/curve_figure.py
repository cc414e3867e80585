"""The plot of `nnclay curve`."""

from __future__ import annotations

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nnclay.arithmetic.ops import Array
from nnclay.report.style import (
    BLUE,
    COLOURS,
    GREY,
    log_axis,
    panels,
    plain,
    save_figure,
    save_panels,
    shared_legend,
    small_panels,
)
from nnclay.sitework.curve_points import Curves

_MOST_IN_ONE_PANEL = 4
_MOST_IN_ONE_IMAGE = 24  # one is drawn unasked with -o, and must not take long


def _draw(axes: Axes, curves: Curves, row: int, colour: str, name: str, marks: str = "") -> None:
    """Draw a curve: solid where it is in domain, and dotted where it is not."""
    values, limit, holds = curves.values[row], curves.limits[row], curves.in_domain[row]
    if curves.band is not None:
        axes.fill_between(
            curves.loads, curves.band[0][row], curves.band[1][row], color=colour, alpha=0.12, linewidth=0
        )
    loads = curves.loads
    if loads[0] <= limit <= loads[-1]:
        height = np.interp(np.log(limit), np.log(loads), values)
        if curves.corners is not None:
            height = curves.corners[row]
        after = int(np.searchsorted(loads, limit))
        holds_there = holds[after - curves.is_of_swell]  # as on the side where the curve can hold
        loads, values = np.insert(loads, after, limit), np.insert(values, after, height)
        holds = np.insert(holds, after, holds_there)
        axes.plot(limit, height, "D", color=colour, markerfacecolor="white", zorder=4)
    axes.plot(loads, values, ":", color=colour)
    axes.plot(loads, np.where(holds, values, np.nan), "o-", color=colour, markersize=3, label=name)
    if curves.measured:
        test = curves.measured[row]
        axes.plot(test.stress[test.envelope], test.e[test.envelope], "x", color=marks or colour)


def _finish(axes: Axes, curves: Curves) -> None:
    if not np.isnan(curves.limits).all():
        limit = (
            "swelling pressure"
            if curves.is_of_swell
            else f"{curves.limit_name.replace('_', ' ')}\n(given or assumed)"
        )
        axes.plot([], [], "D", color=GREY, markerfacecolor="white", label=limit)
    axes.plot([], [], ":", color=GREY, label="does not hold")
    if any(len(test.envelope) for test in curves.measured):
        axes.plot([], [], "x", color="black", label="measured")
    if curves.is_of_swell:
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set(xlabel="surcharge [kPa]", ylabel="swell [%]")
    else:
        axes.set(xlabel="vertical effective stress [kPa]", ylabel="void ratio e [–]")
    log_axis(axes.xaxis)


def _drawable(curves: Curves) -> Array:
    return np.flatnonzero(~np.isnan(curves.values).all(axis=1))


def curve_plot(curves: Curves, title: str = "", rows: Array | None = None) -> Figure:
    """A few curves share one panel. More get one each."""
    rows = _drawable(curves) if rows is None else rows
    if len(_drawable(curves)) <= _MOST_IN_ONE_PANEL:
        figure, (axes,) = panels(1, 8.0, 4.6)
        for colour, row in zip(COLOURS, rows, strict=False):
            # matplotlib hides a label that starts with _
            _draw(axes, curves, row, colour, f" {plain(curves.names[row], 28)}")
        _finish(axes, curves)
        axes.set_title(plain(title, 110), fontsize=9)
        figure.legend(loc="outside right upper", frameon=False)
        return figure
    figure, all_axes = small_panels(len(rows))
    for axes, row in zip(all_axes, rows, strict=True):
        _draw(axes, curves, row, BLUE, "predicted", marks="black")
        _finish(axes, curves)
        axes.set_title(plain(curves.names[row]), fontsize=9)
    shared_legend(figure)
    figure.supxlabel(plain(title, 110), fontsize=9)
    return figure


def save_curve_plot(curves: Curves, title: str, path: Path) -> int:
    """Plot the curves to a file, and return how many found no room. A PDF has pages for all."""
    rows = _drawable(curves)
    shown = rows if path.suffix.lower() == ".pdf" else rows[:_MOST_IN_ONE_IMAGE]
    if len(shown):
        save_panels(lambda page: curve_plot(curves, title, shown[page]), len(shown), "curves", path)
    else:
        save_figure(curve_plot(curves, title), path)
    return len(rows) - len(shown)
