"""All the figures that a job's findings allow."""

from __future__ import annotations

from matplotlib.figure import Figure

from nnclay.report import data_figures, error_figures
from nnclay.report.findings import Findings
from nnclay.report.style import ORANGE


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
    if sweep is not None:
        label = f"validation {mse}" if sweep.is_grid else f"cross-validated score ({sweep.metric}) [–]"
        figures["neurons"] = error_figures.error_against_neurons(sweep.records, label)
    if fit is not None and fit.histories:
        label = mse if fit.errors_in_units else "MSE of the scaled target [–]"
        figures["training"] = error_figures.training_curves(fit.histories, label)
    for study in ("exclusion", "spearman", "permutation"):
        figures[study] = data_figures.effect_bars(findings.effects, study, data.targets)
    drawn = {name: figure for name, figure in figures.items() if figure is not None}
    for figure in drawn.values() if findings.synthetic else ():
        figure.suptitle("synthetic data", color=ORANGE, fontsize=10)
    return drawn
