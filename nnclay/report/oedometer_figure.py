"""The plot of `nnclay oedometer`: each curve with its construction."""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nnclay.display import rounded
from nnclay.oedometer.curve import Interpretation
from nnclay.report.style import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    log_axis,
    plain,
    save_panels,
    shared_legend,
    small_panels,
)
from nnclay.tables.interpretation.labels import row_labels
from nnclay.tables.interpretation.table import Table

GREEN = COLOURS[2]


def _results_text(curve: Interpretation) -> str:
    bound = "≥" if curve.is_lower_bound else "="
    results = [
        ("Cc", bound, curve.Cc, ""),
        ("Cr", "=", curve.Cr, ""),
        ("σ′p", bound, curve.preconsolidation, " kPa"),
    ]
    return (
        "   ".join(
            f"{name} {sign} {rounded(v)}{unit}" for name, sign, v, unit in results if not math.isnan(v)
        )
        or "no result: see its note"
    )


def _draw_construction(axes: Axes, curve: Interpretation) -> None:
    virgin, construction, last = curve.virgin, curve.construction, curve.stress_max
    if virgin is None:
        return
    top = curve.e.max() if math.isnan(curve.e0) else max(curve.e0, curve.e.max())
    first = max(virgin.stress_at(top), curve.stress.min() / 2)
    axes.plot(
        [first, last],
        [virgin.e_at(first), virgin.e_at(last)],
        "--",
        color=ORANGE,
        linewidth=1,
        label="virgin line",
    )
    if construction is None:
        return
    axes.plot(
        construction.stress,
        virgin.e_at(construction.stress),
        "D",
        color=GREEN,
        markersize=5,
        label="preconsolidation",
    )
    plane = axes
    if construction.work is not None:
        plane = axes.inset_axes((0.1, 0.1, 0.3, 0.3))
        plane.plot(*construction.work, ".", color=BLUE, markersize=4)
        plane.set_title("work against stress", fontsize=7, pad=2)
        plane.tick_params(labelsize=6, length=2, pad=1)
    for stresses, ordinates in construction.lines:
        plane.plot(stresses, ordinates, color=GREEN, linewidth=1, label="construction")


def _draw(axes: Axes, curve: Interpretation, label: str) -> None:
    axes.set_title(f"{plain(label)}\n{_results_text(curve)}", fontsize=9)
    axes.set(xlabel="vertical effective stress [kPa]", ylabel="void ratio e [–]")
    if not len(curve.stress):
        return
    axes.plot(
        curve.stress,
        curve.e,
        "o-",
        color=GREY,
        linewidth=0.7,
        markersize=3,
        markerfacecolor="white",
        label="all stages",
    )
    axes.plot(
        curve.stress[curve.envelope],
        curve.e[curve.envelope],
        "o-",
        color=BLUE,
        markersize=3,
        label="first loading",
    )
    if not math.isnan(curve.e100 - curve.e1000) and curve.virgin is None:
        axes.plot(
            [100, 1000], [curve.e100, curve.e1000], "s--", color=ORANGE, linewidth=1, label="e100 to e1000"
        )
    _draw_construction(axes, curve)
    log_axis(axes.xaxis)


def oedometer_plot(curves: Sequence[Interpretation], labels: Sequence[str]) -> Figure:
    figure, all_axes = small_panels(len(curves))
    for axes, curve, label in zip(all_axes, curves, labels, strict=True):
        _draw(axes, curve, label)
    shared_legend(figure)
    return figure


def save_oedometer_plot(tests: Table, path: Path) -> None:
    labels = row_labels(tests)
    if tests.file_column is not None:
        labels = [
            f"{file[:14]}: {label}"
            for file, label in zip(tests.columns[tests.file_column].cells, labels, strict=True)
        ]
    save_panels(lambda page: oedometer_plot(tests.curves[page], labels[page]), len(tests), "curves", path)
