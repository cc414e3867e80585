"""Figures of a model's errors and of how it was trained."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nnclay.arithmetic.card import Variable
from nnclay.arithmetic.ops import Array
from nnclay.report.style import (
    BLUE,
    COLOURS,
    GREY,
    ORANGE,
    axis_label,
    log_axis,
    panels,
    plain,
    spans_decades,
)
from nnclay.sitework.comparison import Comparison
from nnclay.studies.validation import HeldOut
from nnclay.training.trainers.result import HistoryRow

_MOST_POINTS = 2000

_DASHES = {"purelin": "-", "tansig": "--", "logsig": ":"}


def _shown(rows: int) -> Array:
    return np.sort(np.random.default_rng(0).permutation(rows)[:_MOST_POINTS])


def _equal_axes(axes: Axes, measured: Array, predicted: Array) -> None:
    """Give both axes one range and draw the line of equality.

    They are logarithmic if the values span decades.
    """
    low, high = float(np.nanmin([measured, predicted])), float(np.nanmax([measured, predicted]))
    is_log = low > 0 and spans_decades(measured)
    margin = 0.06 * (high - low) or 1.0
    ends = (low / 1.3, high * 1.3) if is_log else (low - margin, high + margin)
    axes.plot(ends, ends, color=GREY, linewidth=1, label="equality")
    axes.set(xlim=ends, ylim=ends, box_aspect=1)
    if is_log:
        log_axis(axes.xaxis)
        log_axis(axes.yaxis)


def predicted_against_measured(held_out: HeldOut) -> Figure:
    figure, all_axes = panels(len(held_out.data.targets), 4.8, 4.5)
    shown = _shown(len(held_out.data))
    for index, (axes, target) in enumerate(zip(all_axes, held_out.data.targets, strict=True)):
        measured, predicted, lower, upper = (
            b[shown, index] for b in (held_out.data.y, held_out.predicted, held_out.lower, held_out.upper)
        )
        if not np.isnan(lower).all():
            axes.vlines(
                measured,
                lower,
                upper,
                color=BLUE,
                alpha=0.3 if len(shown) < 300 else 0.1,
                linewidth=1,
                label="interval",
            )
        for rows, colour, marker, label in (
            (held_out.in_domain[shown], BLUE, "o", "in domain"),
            (~held_out.in_domain[shown], ORANGE, "^", "out of domain"),
        ):
            if rows.any():
                axes.scatter(
                    measured[rows],
                    predicted[rows],
                    s=16,
                    c=colour,
                    marker=marker,
                    linewidths=0,
                    label=label,
                    zorder=3,
                )
        _equal_axes(axes, measured, predicted)
        axes.set(xlabel=axis_label(target, "measured "), ylabel=axis_label(target, "predicted "))
        axes.legend(frameon=False, fontsize=9, loc="upper left")
    return figure


def residuals(held_out: HeldOut) -> Figure:
    figure, all_axes = panels(2 * len(held_out.data.targets), 4.6, 3.2)
    shown = _shown(len(held_out.data))
    for index, target in enumerate(held_out.data.targets):
        scatter, histogram = all_axes[2 * index : 2 * index + 2]
        errors = held_out.predicted[:, index] - held_out.data.y[:, index]
        scatter.scatter(
            held_out.predicted[shown, index], errors[shown], s=14, color=BLUE, alpha=0.7, linewidths=0
        )
        scatter.axhline(0, color=GREY, linewidth=1)
        scatter.set(xlabel=axis_label(target, "predicted "), ylabel=axis_label(target, "error in "))
        histogram.hist(
            errors[~np.isnan(errors)],
            bins=int(np.clip(np.sqrt(len(errors)), 6, 40)),
            color=BLUE,
            edgecolor="white",
        )
        histogram.set(xlabel=axis_label(target, "error in "), ylabel="rows [count]")
        histogram.yaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def squared_unit(targets: Sequence[Variable]) -> str:
    units = {target.unit for target in targets}
    if len(units) > 1 or not all(target.quantity for target in targets):
        return "target units²"
    unit = units.pop()
    return f"{unit}²" if unit else "–"


def error_against_neurons(
    records: Sequence[Mapping[str, Any]], score_label: str, spellings: Mapping[str, str], with_lines: bool
) -> Figure:
    """Plot the score of each row of trials.csv against its neurons, with a series for each pair of
    transfers.
    """
    figure, (axes,) = panels(1, 8.0, 4.2)
    done = [record for record in records if record["state"] == "complete"]
    hidden = sorted({record["hidden_transfer"] for record in done})
    for first, last in sorted({(record["hidden_transfer"], record["output_transfer"]) for record in done}):
        points = sorted(
            (r["neurons"], r["score"])
            for r in done
            if (r["hidden_transfer"], r["output_transfer"]) == (first, last)
        )
        axes.plot(
            *zip(*points, strict=True),
            color=COLOURS[hidden.index(first) % len(COLOURS)],
            linestyle=_DASHES[last] if with_lines else "",
            marker={"purelin": "o", "tansig": "^"}.get(last, "x"),
            markersize=3 if with_lines else 6,
            label=f"{spellings.get(first, first)} → {spellings.get(last, last)}",
        )
    if min(record["score"] for record in done) > 0:
        log_axis(axes.yaxis)
    if with_lines:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    else:
        log_axis(axes.xaxis)
    axes.set(xlabel="neurons in the first hidden layer [count]", ylabel=score_label)
    figure.legend(loc="outside right upper", frameon=False, title="hidden → output")
    return figure


def _above_zero(errors: Array) -> Array:
    """Raise the errors to a small positive floor, so that a logarithmic axis can show them in any unit."""
    return errors.clip(1e-30 * np.nanmax(errors) or 1e-30)


def _label_epochs(figure: Figure, axes: Axes, mse_label: str) -> None:
    log_axis(axes.yaxis)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlabel="epoch [count]", ylabel=mse_label)
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)


def training_curves(histories: Mapping[str, Sequence[HistoryRow]], mse_label: str) -> Figure:
    figure, (axes,) = panels(1, 8.0, 3.6)
    for index, (name, history) in enumerate(list(histories.items())[: len(COLOURS)]):
        history = [HistoryRow(*row) for row in history]  # an older run's are plain tuples
        epochs = [row.epoch for row in history]
        curves = (
            ("training", "-", np.array([row.train_mse for row in history])),
            ("validation", "--", np.array([row.validation_mse for row in history])),
        )
        for offset, (part, dashes, errors) in enumerate(curves):
            if not np.isnan(errors).all():
                label = part if len(histories) == 1 else f" {plain(name)}"
                colour = COLOURS[(index + offset) % len(COLOURS)]
                axes.plot(epochs, _above_zero(errors), dashes, color=colour, label=label)
    _label_epochs(figure, axes, mse_label)
    return figure


def curves_by_fold(histories: Sequence[Sequence[HistoryRow]], mse_label: str) -> Figure:
    """Each fold's errors by epoch as thin lines, and their mean, in which a stopped fold stays put."""
    figure, (axes,) = panels(1, 8.0, 3.6)
    epochs = sorted({row.epoch for history in histories for row in history})
    parts = {"training": "train_mse", "held out": "test_mse", "validation": "validation_mse"}
    for colour, (label, column) in zip(COLOURS, parts.items(), strict=False):
        curves = [np.array([(row.epoch, getattr(row, column)) for row in history]).T for history in histories]
        curves = [curve for curve in curves if not np.isnan(curve[1]).all()]
        for its_epochs, errors in curves:
            axes.plot(its_epochs, _above_zero(errors), color=colour, alpha=0.25, linewidth=0.7)
        if curves:
            mean = np.mean([np.interp(epochs, *curve) for curve in curves], axis=0)
            axes.plot(epochs, _above_zero(mean), color=colour, linewidth=1.8, label=label)
    _label_epochs(figure, axes, mse_label)
    return figure


def ranking(comparison: Comparison, most: int = 12) -> Figure:
    leaders = comparison.ranking[:most][::-1]
    figure, (axes,) = panels(1, 9.0, 0.8 + 0.25 * len(leaders))
    colours = [ORANGE if contender.kind == "trained here" else BLUE for contender in leaders]
    bars = axes.barh(range(len(leaders)), [contender.scores.rmse for contender in leaders], color=colours)
    for bar, contender in zip(bars, leaders, strict=True):
        bar.set_alpha(1.0 if contender.is_fair else 0.35)
    axes.bar_label(bars, [f"{contender.scores.rmse:.3g}" for contender in leaders], padding=3)
    axes.set_yticks(range(len(leaders)), [plain(contender.name) for contender in leaders])
    axes.set_xlabel(axis_label(comparison.target, "RMSE of "))
    axes.margins(x=0.1)
    return figure


def best_against_measured(comparison: Comparison) -> Figure:
    """Plot the leading model's predictions against the measurements, if no network could be trained."""
    best = comparison.ranking[0]
    figure, (axes,) = panels(1, 4.8, 4.5)
    axes.scatter(comparison.measured, best.predicted, s=20, color=BLUE)
    _equal_axes(axes, comparison.measured, np.where(np.isnan(comparison.measured), np.nan, best.predicted))
    axes.set(
        xlabel=axis_label(comparison.target, "measured "),
        ylabel=axis_label(comparison.target, "predicted "),
        title=best.name,
    )
    return figure
