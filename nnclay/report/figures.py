"""All the figures that a job's findings allow."""

from __future__ import annotations

from matplotlib.figure import Figure

from nnclay.report import data_figures, error_figures, grid_figures
from nnclay.report.findings import Findings
from nnclay.report.style import ORANGE
from nnclay.sitework.baselines import LINEAR
from nnclay.studies.validation import HeldOut

_SCORES = {
    "rmse": "RMSE over the target's deviation",
    "mae": "mean error over the target's deviation",
    "log-rmse": "RMSE of the logarithm",
}


def _references(findings: Findings, default: HeldOut) -> dict[str, dict[str, float]]:
    """By target, the errors that a network should be seen against."""
    references = {}
    for index, comparison in enumerate(findings.comparisons):
        line = comparison.named(LINEAR)
        own = {"default model": default.scores(index).rmse}
        references[comparison.target.name] = own | ({LINEAR: line.scores.rmse} if line else {})
    return references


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
    selection, held_out, fit, sweep = findings.selection, findings.held_out, findings.fit, findings.sweep
    data = selection.data
    used = selection.rows if len(selection.rows) else slice(None)
    figures = {
        "plasticity": data_figures.plasticity_chart(
            {n: v[used] for n, v in selection.table.quantities().items()}
        )
    }
    for index, comparison in enumerate(findings.comparisons):
        suffix = f"-{index + 1}" if len(data.targets) > 1 else ""
        figures[f"profile{suffix}"] = data_figures.depth_profile(selection.table, comparison)
        figures[f"ranking{suffix}"] = (
            error_figures.ranking(comparison) if len(comparison.ranking) > 1 else None
        )
        if held_out is None:
            figures[f"predicted{suffix}"] = error_figures.best_against_measured(comparison)
        if fit is not None:
            figures[f"response{suffix}"] = data_figures.response_curves(fit.surrogate, data, index)
    if held_out is not None:
        figures["predicted"] = error_figures.predicted_against_measured(held_out)
        figures["residuals"] = error_figures.residuals(held_out)
    mse = f"MSE [{error_figures.squared_unit(data.targets)}]"
    if sweep is not None and sweep.grid:
        references = _references(findings, sweep.default_held_out)
        figures["neurons"] = grid_figures.error_against_size(
            sweep.grid, data.targets, sweep.winner, references, findings.spellings
        )
    elif sweep is not None:
        label = f"validation {mse}" if sweep.is_grid else f"{_SCORES.get(sweep.metric, sweep.metric)} [–]"
        figures["neurons"] = error_figures.error_against_neurons(sweep.records, label, findings.spellings)
    if findings.learning_curve is not None and findings.learning_curve.points:
        curve = findings.learning_curve.records()
        figures["learning_curve"] = grid_figures.learning(curve, data.targets, data.held_out_noun)
    if fit is not None and fit.histories:
        label = mse if fit.errors_in_units else "MSE of the scaled target [–]"
        if fit.fold_histories:
            figures["training"] = error_figures.curves_by_fold(fit.fold_histories, label)
        else:
            figures["training"] = error_figures.training_curves(fit.histories, label)
    for study in ("exclusion", "spearman", "permutation"):
        figures[study] = data_figures.effect_bars(findings.effects, study, data.targets)
    figures["sobol"] = data_figures.sobol_bars(findings.effects, data.targets)
    drawn = {name: figure for name, figure in figures.items() if figure is not None}
    for figure in drawn.values() if findings.synthetic else ():
        figure.suptitle("synthetic data", color=ORANGE, fontsize=10)
    return drawn
