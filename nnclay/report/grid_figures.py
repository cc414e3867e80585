"""Error against a network's size, and against the amount of data."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from nnclay.arithmetic.card import Variable
from nnclay.arithmetic.ops import Array
from nnclay.report.cells import Records, further_axes, is_cell_of
from nnclay.report.style import BLUE, COLOURS, GREY, axis_label, log_axis, panels
from nnclay.training.trainers.spec import NetworkSpec

_LOG_FROM = 4  # the axis is logarithmic if the largest error is this many times the smallest
_TRAINERS = {"lm": "Levenberg-Marquardt", "bayes": "Bayesian regularisation", "torch": "PyTorch"}
_MOST_PANELS = 24  # for each target; grid.csv has the rest
_MARKERS = "os^DvP*X<>h"


def _column(records: Records, name: str) -> Array:
    return np.array([record[name] for record in records], dtype=float)


def _line_with_band(axes: Axes, at: Array, records: Records, **style: str) -> None:
    size, error = _column(records, "rmse"), _column(records, "rmse_se")
    axes.plot(at, size, markersize=3.5, linewidth=1.4, **style)  # type: ignore[arg-type]
    low = np.maximum(size - error, size / 2)  # as the axis may be logarithmic
    if len(at) > 1:
        axes.fill_between(at, low, size + error, color=style["color"], alpha=0.13, linewidth=0)
    else:
        axes.vlines(at, low, size + error, color=style["color"], alpha=0.4)


def _draw_cells(axes: Axes, records: Records, places: Mapping[str, int], transfers: Sequence[str]) -> None:
    for index, transfer in enumerate(transfers):
        of_transfer, colour = [r for r in records if r["transfer"] == transfer], COLOURS[index % len(COLOURS)]
        for layers in {
            str(r["neurons"]).count("x") for r in of_transfer
        }:  # no line joins networks of unlike depth
            alike = [r for r in of_transfer if str(r["neurons"]).count("x") == layers]
            at = np.array([places[str(r["neurons"])] for r in alike])
            _line_with_band(
                axes, at, alike, color=colour, marker=_MARKERS[index % len(_MARKERS)], label=transfer
            )
            axes.plot(
                at, _column(alike, "train_rmse"), ".-", color=colour, alpha=0.3, linewidth=0.9, markersize=2
            )


def _draw_marks(
    axes: Axes,
    records: Records,
    places: Mapping[str, int],
    references: Mapping[str, float],
    winner: Mapping[str, Any],
) -> None:
    """Draw a level line for each reference model, and a ring around the winner if it is in this panel."""
    for (name, size), dashes in zip(references.items(), ("--", ":"), strict=False):
        axes.axhline(size, color="black", linestyle=dashes, linewidth=1, label=name)
    for record in records:
        if is_cell_of(record, winner):
            place = places[str(record["neurons"])]
            axes.plot(
                place, record["rmse"], "o", color="black", fillstyle="none", markersize=11, label="winner"
            )


def _panel_title(kind: tuple[Any, ...], further: Sequence[str], spellings: Mapping[str, str]) -> str:
    trainer, output_transfer, *values = kind
    settings = ", ".join(f"{name} {value}" for name, value in zip(further, values, strict=True))
    return (
        f"{_TRAINERS[trainer]}, {spellings.get(output_transfer, output_transfer)} output\n{settings}".strip()
    )


def _tick_sizes(axes: Axes, shapes: Sequence[str]) -> None:
    if all(shape.isdigit() for shape in shapes):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    else:
        axes.set_xticks(range(len(shapes)), shapes, rotation=90 if len(shapes) > 8 else 0)


def _scale_errors(axes: Axes, records: Records, references: Mapping[str, float]) -> None:
    """Make the axis of errors logarithmic if they differ widely, and otherwise start it at zero."""
    sizes = _column(records, "rmse")
    if np.nanmax(sizes) > _LOG_FROM * np.nanmin(sizes) > 0:
        log_axis(axes.yaxis)
    else:
        axes.set_ylim(0, 1.05 * np.nanmax([*(sizes + _column(records, "rmse_se")), *references.values()]))


def error_against_size(
    grid: Records,
    targets: Sequence[Variable],
    winner: NetworkSpec,
    references: Mapping[str, Mapping[str, float]],
    spellings: Mapping[str, str],
) -> Figure:
    """Plot a grid's errors against its neuron counts, with a line for each transfer function.

    `grid` holds the rows of grid.csv, and `references` the RMSE of other models by target and name.
    """
    further = further_axes(grid)

    def kind_of(record: Mapping[str, Any]) -> tuple[Any, ...]:
        return tuple(record[name] for name in ("trainer", "output_transfer", *further))

    kinds = list(dict.fromkeys(map(kind_of, grid)))[:_MOST_PANELS]
    transfers, shapes = (list(dict.fromkeys(str(r[name]) for r in grid)) for name in ("transfer", "neurons"))
    is_flat = all(shape.isdigit() for shape in shapes)
    places = {shape: int(shape) if is_flat else index for index, shape in enumerate(shapes)}
    columns = min(len(kinds), 3)
    figure, all_axes = panels(len(kinds) * len(targets), 7.2 if columns == 1 else 4.6, 4.2, columns)
    legend: dict[str, Artist] = {}
    for row, target in enumerate(targets):
        of_target = [record for record in grid if record["target"] == target.name]
        row_axes = all_axes[row * len(kinds) :][: len(kinds)]
        for axes, kind in zip(row_axes, kinds, strict=True):
            records = [record for record in of_target if kind_of(record) == kind]
            _draw_cells(axes, records, places, transfers)
            _draw_marks(axes, records, places, references[target.name], asdict(winner))
            axes.set(xlabel="hidden neurons [count]", ylabel=axis_label(target, "RMSE of "))
            axes.set_title(_panel_title(kind, further, spellings), fontsize=10)
            _tick_sizes(axes, shapes)
            if axes is not row_axes[0]:
                axes.sharey(row_axes[0])
            handles, names = axes.get_legend_handles_labels()
            legend.update(zip(names, handles, strict=True))
        _scale_errors(row_axes[0], of_target, references[target.name])
    legend["training error"] = Line2D([], [], color=GREY, alpha=0.4, linewidth=0.9)
    figure.legend(
        legend.values(),
        [spellings.get(name, name) for name in legend],
        loc="outside lower center",
        ncols=4 * min(columns, 2),
        frameon=False,
    )
    return figure


def learning(curve: Records, targets: Sequence[Variable], noun: str) -> Figure:
    """Plot the learning curve, from the rows of learning_curve.csv."""
    figure, all_axes = panels(len(targets))
    for axes, target in zip(all_axes, targets, strict=True):
        of_target = [record for record in curve if record["target"] == target.name]
        _line_with_band(axes, _column(of_target, "groups"), of_target, color=BLUE, marker="o")
        axes.set(xlabel=f"{noun}s trained on [count]", ylabel=axis_label(target, "RMSE of "), xlim=0, ylim=0)
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
