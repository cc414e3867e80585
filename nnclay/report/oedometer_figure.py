"""The plot of `nnclay oedometer`: each curve with its construction."""

from __future__ import annotations

import io
import math
from collections.abc import Sequence
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

from nnclay.display import rounded
from nnclay.errors import InputError
from nnclay.files import atomic_path
from nnclay.oedometer.curve import Interpretation
from nnclay.report.fonts import embedded_fonts
from nnclay.report.style import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    log_axis,
    panels,
    plain,
    save_figure,
)
from nnclay.tables.interpretation.labels import row_labels
from nnclay.tables.interpretation.table import Table

GREEN = COLOURS[2]
_PER_PAGE = 12
_MOST_IN_ONE_IMAGE = 120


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
    size = (6.4, 4.6) if len(curves) == 1 else (3.9, 3.1)
    figure, all_axes = panels(len(curves), *size, columns=3 if len(curves) <= _PER_PAGE else 4)
    legend: dict[str, Artist] = {}
    for axes, curve, label in zip(all_axes, curves, labels, strict=True):
        _draw(axes, curve, label)
        legend |= {name: handle for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)}
    if legend:
        figure.legend(
            legend.values(),
            legend,
            loc="outside upper center",
            ncols=3 if len(curves) == 1 else 5,
            frameon=False,
        )
    return figure


def save_oedometer_plot(tests: Table, path: Path) -> None:
    labels = row_labels(tests)
    if tests.file_column is not None:
        labels = [
            f"{file[:14]}: {label}"
            for file, label in zip(tests.columns[tests.file_column].cells, labels, strict=True)
        ]
    if path.suffix.lower() != ".pdf":
        if len(tests) > _MOST_IN_ONE_IMAGE:
            raise InputError(
                f"{len(tests)} curves are too many for one image. Give --plot a .pdf, which has pages."
            )
        save_figure(oedometer_plot(tests.curves, labels), path)
        return
    drawing = io.BytesIO()
    with embedded_fonts(), PdfPages(drawing) as pages:
        for page in (slice(start, start + _PER_PAGE) for start in range(0, len(tests), _PER_PAGE)):
            pages.savefig(oedometer_plot(tests.curves[page], labels[page]))
    with atomic_path(path) as partial:
        partial.write_bytes(drawing.getvalue())
