"""Figures of the data and of what each input is worth."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nnclay.arithmetic.card import Variable
from nnclay.arithmetic.constraints import constrained
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.report.style import BLUE, GREY, ORANGE, axis_label, log_axis, panels, plain, spans_decades
from nnclay.sitework.comparison import NETWORK, Comparison
from nnclay.soil.checks import a_line, plasticity, u_line
from nnclay.soil.names import read_heading
from nnclay.studies.sensitivity import ALL_INPUTS, Effect
from nnclay.tables.interpretation.labels import depth_column
from nnclay.tables.interpretation.table import Table
from nnclay.training.preparation.dataset import Dataset

_MOST_BARS = 25
_MOST_CURVES = 12


def plasticity_chart(columns: Mapping[str, Array]) -> Figure | None:
    """Casagrande's chart. None without two of wL, wP and Ip."""
    chart = plasticity(columns)
    if chart is None or np.isnan(chart[0] + chart[1]).all():
        return None
    points = np.unique(np.column_stack(chart)[~np.isnan(chart[0] + chart[1])], axis=0)
    figure, (axes,) = panels(1, 5.6)
    ends = np.array([8.0, max(100.0, 1.08 * points[:, 0].max())])
    axes.plot(ends, a_line(ends), color=GREY, label="A-line")
    axes.plot(ends, u_line(ends), color=GREY, linestyle=":", label="U-line")
    axes.axvline(50, color=GREY, linewidth=0.6)
    axes.scatter(
        points[:, 0],
        points[:, 1],
        s=16,
        color=BLUE,
        alpha=0.7,
        linewidths=0,
        label="soils",
        rasterized=len(points) > 2000,
    )
    axes.set(
        xlabel="liquid limit wL [%]", ylabel="plasticity index Ip [%]", xlim=(0, ends[1]), ylim=(0, None)
    )
    axes.legend(frameon=False)
    return figure


def depth_profile(table: Table, comparison: Comparison) -> Figure | None:
    """Plot the measured and predicted values against depth.

    There is no figure unless the rows have depths.
    """
    depth = depth_column(table)
    if depth is None:
        return None
    best = comparison.named(NETWORK) or comparison.ranking[0]
    columns = depth.values, comparison.measured[: len(table)], best.predicted[: len(table)]
    rows = ~np.isnan(np.sum(columns, axis=0))
    if not rows.any():
        return None
    depths, measured, predicted = (column[rows] for column in columns)
    figure, (axes,) = panels(1, 4.8, 4.8)
    axes.hlines(depths, measured, predicted, color=GREY, linewidth=0.6, alpha=0.5)
    axes.scatter(measured, depths, s=16, color=BLUE, linewidths=0, label="measured", zorder=3)
    axes.scatter(
        predicted, depths, s=18, facecolors="none", edgecolors=ORANGE, label=plain(best.name), zorder=2
    )
    axes.set(
        xlabel=axis_label(comparison.target),
        ylabel=f"depth [{plain(read_heading(depth.meaning.header).unit or 'm')}]",
    )
    if spans_decades(measured) and predicted.min() > 0:
        log_axis(axes.xaxis)
    axes.invert_yaxis()
    axes.legend(frameon=False, fontsize=9)
    return figure


def _has_a_bar(effect: Effect) -> bool:
    return effect.measure in ("rmse_rise", "rho") and effect.input != ALL_INPUTS


def _draw_bars(axes: Axes, bars: Sequence[Effect]) -> None:
    means, spreads = [bar.mean for bar in bars], np.nan_to_num([bar.sd for bar in bars])
    colours = [BLUE if mean >= 0 else ORANGE for mean in means]
    axes.barh(range(len(bars)), means, xerr=spreads if spreads.any() else None, color=colours, ecolor=GREY)
    axes.set_yticks(range(len(bars)), [plain(bar.input, 24) for bar in bars])
    axes.axvline(0, color=GREY, linewidth=0.8)


def effect_bars(effects: Sequence[Effect], study: str, targets: Sequence[Variable]) -> Figure | None:
    """The "exclusion", "permutation" or "spearman" figures, with ± one deviation over the splits."""
    shown = [effect for effect in effects if effect.study == study and _has_a_bar(effect)]
    if not shown:
        return None
    count = min(_MOST_BARS, len({effect.input for effect in shown}))
    figure, all_axes = panels(len(targets), 4.8, 1.2 + 0.3 * count)
    for axes, target in zip(all_axes, targets, strict=True):
        bars = [effect for effect in shown if effect.target == target.name]
        _draw_bars(
            axes, sorted(bars, key=lambda e: abs(e.mean) if study == "spearman" else e.mean)[-_MOST_BARS:]
        )
        if study == "spearman":
            axes.set(xlabel=f"Spearman's ρ with {plain(target.name, 28)} [–]", xlim=(-1, 1))
        else:
            axes.set_xlabel(axis_label(target, "rise in RMSE of "))
    return figure


def sobol_bars(effects: Sequence[Effect], targets: Sequence[Variable]) -> Figure | None:
    """Each input's total index, with its first-order part in front."""
    indices = {(e.target, e.input, e.measure): e for e in effects if e.study == "sobol"}
    inputs = list(dict.fromkeys(name for _, name, _ in indices))
    if not inputs:
        return None
    figure, all_axes = panels(len(targets), 4.8, 1.6 + 0.3 * min(_MOST_BARS, len(inputs)))
    for axes, target in zip(all_axes, targets, strict=True):
        shown = sorted(inputs, key=lambda name: indices[target.name, name, "total"].mean)[-_MOST_BARS:]
        for kind, label, colour in (("total", "with interactions", ORANGE), ("first", "alone", BLUE)):
            shares = [max(indices[target.name, name, kind].mean, 0) for name in shown]
            axes.barh(range(len(shown)), shares, 0.8 if kind == "total" else 0.5, color=colour, label=label)
        axes.set_yticks(range(len(shown)), [plain(name, 24) for name in shown])
        axes.set_xlabel(f"share of the variance of {plain(target.name, 24)} [–]")
    figure.legend(
        *all_axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False
    )
    return figure


def response_curves(model: Surrogate, data: Dataset, target: int = 0) -> Figure:
    """The prediction as each input moves over its range while the others stay at a typical row."""
    # A real row near the middle, since the medians together need not be a soil the model knows.
    ranks = data.x.argsort(axis=0).argsort(axis=0) / data.measured.sum(axis=0)
    typical = data.x[np.where(data.measured, np.abs(ranks - 0.5), 1.0).sum(axis=1).argmin()]
    inputs, variable = model.card.inputs[:_MOST_CURVES], model.card.targets[target]
    across = 3 if len(inputs) in (5, 6, 9) else 4  # so that the last row is nearly full
    figure, all_axes = panels(len(inputs), 3.0, 2.7, columns=across)
    for index, (axes, moved) in enumerate(zip(all_axes, inputs, strict=True)):
        values: Array = (
            np.arange(len(moved.categories))
            if moved.categories
            else np.linspace(moved.low or 0, moved.high or 0, 80)
        )
        values = np.unique(values.round()) if moved.whole else values
        columns = {
            name: np.full(len(values), value) for name, value in zip(data.columns, typical, strict=True)
        }
        columns[moved.name] = values  # any inputs that are tied to it make way
        results = model.compute(constrained(model.card, columns, {moved.name: (values, values)}))
        middle, known = results[f"{variable.name}_pred"], results["in_domain"]
        low, high = (results.get(f"{variable.name}_{end}", middle) for end in ("lo", "hi"))
        if moved.categories:
            axes.errorbar(values, middle, [middle - low, high - middle], fmt="o", color=BLUE)
            axes.set_xticks(values, [plain(name, 12) for name in moved.categories], rotation=30, ha="right")
        else:
            axes.fill_between(values, low, high, color=BLUE, alpha=0.13, linewidth=0)
            axes.plot(values, middle, color=ORANGE, linestyle=":")
            axes.plot(
                values, np.where(known, middle, np.nan), color=BLUE, linewidth=2, marker="." * moved.whole
            )
        if moved.whole:
            axes.locator_params("x", integer=True)
        axes.set(xlabel=axis_label(moved), ylabel=axis_label(variable) if index % across == 0 else "")
        if index:
            axes.sharey(all_axes[0])
    all_axes[0].autoscale(axis="y")
    return figure
