"""All the figures that a job's findings allow."""

from __future__ import annotations

from matplotlib.figure import Figure

from nnclay.report import data_figures, error_figures, grid_figures
from nnclay.report.coverage_figure import coverage_along_inputs
from nnclay.report.findings import Findings
from nnclay.report.style import ORANGE
from nnclay.sitework.baselines import LINEAR
from nnclay.studies.sweep.protocol import SweepResult
from nnclay.studies.validation import HeldOut

_SCORES = {
    "rmse": "RMSE over the target's deviation",
    "mae": "mean error over the target's deviation",
    "log-rmse": "RMSE of the logarithm",
}


def _references(findings: Findings, default: HeldOut | None) -> dict[str, dict[str, float]]:
    """Each target's RMSE by the default model and by a line, to draw beside a grid's errors."""
    references = {}
    for index, comparison in enumerate(findings.comparisons):
        errors = references[comparison.target.name] = (
            {"default model": default.scores(index).rmse} if default else {}
        )
        line = comparison.named(LINEAR)
        if line:
            errors[LINEAR] = line.scores.rmse
    return references


def _figures_by_target(findings: Findings) -> dict[str, Figure | None]:
    table, data, figures = findings.selection.table, findings.selection.data, {}
    for index, comparison in enumerate(findings.comparisons):
        suffix = f"-{index + 1}" if len(data.targets) > 1 else ""
        figures[f"profile{suffix}"] = data_figures.depth_profile(table, comparison)
        if len(comparison.ranking) > 1:
            figures[f"ranking{suffix}"] = error_figures.ranking(comparison)
        if findings.held_out is None:
            figures[f"predicted{suffix}"] = error_figures.best_against_measured(comparison)
        if findings.held_out is not None and findings.fit is not None:
            level = findings.fit.surrogate.card.level
            figures[f"coverage{suffix}"] = coverage_along_inputs(findings.held_out, index, level)
        if findings.fit is not None:
            figures[f"response{suffix}"] = data_figures.response_curves(findings.fit.surrogate, data, index)
    return figures


def _mse_label(findings: Findings) -> str:
    return f"MSE [{error_figures.squared_unit(findings.selection.data.targets)}]"


def _sizes_figure(findings: Findings, sweep: SweepResult) -> Figure:
    references = _references(findings, sweep.default_held_out)
    return grid_figures.error_against_size(
        sweep.grid, findings.selection.data.targets, sweep.winner, references, findings.spellings
    )


def _thesis_figure(findings: Findings, sweep: SweepResult) -> Figure:
    label = f"validation {_mse_label(findings)}"
    return error_figures.error_against_neurons(sweep.records, label, findings.spellings, with_lines=True)


def _search_figure(findings: Findings, sweep: SweepResult) -> Figure:
    label = f"{_SCORES.get(sweep.metric, sweep.metric)} [–]"
    return error_figures.error_against_neurons(sweep.records, label, findings.spellings, with_lines=False)


_SWEEP_FIGURES = {"sizes": _sizes_figure, "thesis": _thesis_figure, "search": _search_figure}


def _training_figure(findings: Findings) -> Figure | None:
    fit = findings.fit
    if fit is None or not fit.histories:
        return None
    label = _mse_label(findings) if fit.errors_in_units else "MSE of the scaled target [–]"
    if fit.fold_histories:
        return error_figures.curves_by_fold(fit.fold_histories, label)
    return error_figures.training_curves(fit.histories, label)


def report_figures(findings: Findings) -> dict[str, Figure]:
    """Draw a run's figures.

    Parameters
    ----------
    findings : Findings
        A run's `findings`.

    Returns
    -------
    dict
        Matplotlib figures by name. With several targets, some names end in the target's number.
    """
    selection, data = findings.selection, findings.selection.data
    used = selection.rows if len(selection.rows) else slice(None)
    quantities = {name: values[used] for name, values in selection.table.quantities().items()}
    figures = {"plasticity": data_figures.plasticity_chart(quantities), **_figures_by_target(findings)}
    if findings.held_out is not None:
        figures["predicted"] = error_figures.predicted_against_measured(findings.held_out)
        figures["residuals"] = error_figures.residuals(findings.held_out)
    if findings.test is not None:
        figures["test"] = error_figures.predicted_against_measured(findings.test.held_out)
    if findings.sweep is not None:
        figures["neurons"] = _SWEEP_FIGURES[findings.sweep.kind](findings, findings.sweep)
    if findings.learning_curve is not None and findings.learning_curve.points:
        curve = findings.learning_curve.records()
        figures["learning_curve"] = grid_figures.learning(curve, data.targets, data.held_out_noun)
    figures["training"] = _training_figure(findings)
    for study in ("exclusion", "spearman", "permutation"):
        figures[study] = data_figures.effect_bars(findings.effects, study, data.targets)
    figures["sobol"] = data_figures.sobol_bars(findings.effects, data.targets)
    drawn = {name: figure for name, figure in figures.items() if figure is not None}
    for figure in drawn.values() if findings.synthetic else ():
        figure.suptitle("synthetic data", color=ORANGE, fontsize=10)
    return drawn
