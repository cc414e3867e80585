"""What each figure shows, for the model at hand."""

from __future__ import annotations

from nnclay.report.findings import Findings
from nnclay.report.sweep_views import VIEWS


def captions(findings: Findings) -> dict[str, str]:
    """The caption of each kind of figure, by its name."""
    data, fit = findings.selection.data, findings.fit
    trained = findings.held_out is not None
    band = " The band is the interval." if fit and fit.surrogate.card.level else ""
    return {
        "plasticity": "The soils on Casagrande's plasticity chart.",
        "profile": "Measured and predicted values down the holes. A line joins each pair.",
        "predicted": "Predicted against measured, on rows that the model never saw."
        if trained
        else "The leading model against the measurements.",
        "test": "Predicted against measured on the test set, by the exported model.",
        "residuals": "Errors (predicted − measured) on the same rows as the predictions above.",
        "coverage": "The share of held-out rows inside their intervals, in each fifth of an input or each "
        "category. A grey bar spans what chance allows 19 times in 20, and an orange point lies below that.",
        "ranking": "Error of the leading models. Orange ones were trained here. Pale ones cannot be judged "
        "fairly; their notes say why.",
        "neurons": VIEWS[findings.sweep.kind].caption if findings.sweep else "",
        "training": "One network of each Bayesian-regularised kind in the ensemble."
        if fit and fit.shares
        else "The error on the training rows and on held-out ones while the network trained: a thin line for "
        "each of five folds, and their mean. Where the held-out error rises, the network overfits.",
        "exclusion": "Exclusion: the rise in test error when the model is trained again without an input "
        "(± one deviation).",
        "learning_curve": f"Error on unseen {data.held_out_noun}s after training on more and more of them, "
        "± one standard error.",
        "sobol": "Sobol' indices of the model, with each input drawn evenly over its range.",
        "spearman": "Spearman's rank correlation of each input with the target.",
        "permutation": "Permutation: the rise in test error when an input is shuffled (± one deviation).",
        "response": f"Response to each input, with the others held at a typical "
        f"{'soil' if data.is_about_soil else 'row'}. Dotted parts are out of domain.{band}",
    }
