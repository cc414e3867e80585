"""What a sweep found, in plain words."""

from __future__ import annotations

import math

from nnclay.display import rounded
from nnclay.report.cells import further_axes
from nnclay.report.findings import Findings
from nnclay.report.statement import OUTCOMES, POOR, Statement, size
from nnclay.studies.metrics import outcome
from nnclay.training.uncertainty.stated_error import log_ratios, median_relative_error


def against_the_default(findings: Findings, index: int) -> list[Statement]:
    """Compare the sweep's winner with the default model, for one target.

    The statement has a label, which puts it first, only if the user had better take the default model.
    """
    sweep = findings.sweep
    if sweep is None or sweep.default_held_out is None:
        return []
    data, rows, target = sweep.held_out.data, sweep.held_out.known(index), sweep.held_out.data.targets[index]
    measured, is_relative = data.y[rows, index], findings.selection.data.relative_targets[index]
    errors, sizes = [], []
    for tested in (sweep.tested["winner"], sweep.default_held_out):
        predicted = tested.predicted[rows, index]
        if is_relative:  # its largest values would drown all the others
            errors.append(log_ratios(measured, predicted) ** 2)
            sizes.append(f"{rounded(100 * median_relative_error(measured, predicted), 2)} %")
        else:
            errors.append((predicted - measured) ** 2)
            sizes.append(size(math.sqrt(errors[-1].mean()), target))
    result, (of_winner, of_default) = outcome(errors[0], errors[1], data.fold_groups[rows]), sizes
    measure = f"{'median error' if is_relative else 'RMSE'} in {target.name}"
    settings = [f"{name} {getattr(sweep.winner, name)}" for name in further_axes(sweep.grid or [{}])]
    network = sweep.winner.described(findings.spellings)
    who = f"sweep's winner ({', '.join([network, *(text for text in settings if text not in network)])})"
    if findings.test is not None:
        measure += ", without the test set,"
    if result > 0 and sweep.kept == "winner":
        text = (
            f"The default model beats the {who}: {measure} {of_default} against {of_winner}. "
            'Unless you need one small network, take it: run.pick("default"), or nnclay export FOLDER '
            "--pick default -o FILE. What follows is about the winner."
        )
        return [Statement(text, "Default model", POOR)]
    figures = f"{measure} {of_winner} against {of_default}"
    return [Statement(f"The {who} {OUTCOMES[result]} the default model (nnclay train): {figures}.")]


def about_the_choice(findings: Findings, index: int) -> list[Statement]:
    if findings.sweep is None or not findings.sweep.choice_rmse:
        return []
    target = findings.selection.data.targets[index]
    text = (
        "The best cell's RMSE is partly luck. If the cell is chosen without the fold that tests it, the "
        "grid's own networks, over all repeats, have an RMSE of "
        f"{size(findings.sweep.choice_rmse[target.name], target)}."
    )
    return [Statement(text, is_aside=True)]


def about_the_sweep(findings: Findings) -> list[Statement]:
    sweep = findings.sweep
    if sweep is None:
        return []
    lines, test = [], f"the test {sweep.held_out.data.held_out_noun}s"
    if sweep.edges:
        ends = " and ".join(f"the {end} value of {axis}" for axis, end in sweep.edges.items())
        text = f"The best cell is at the edge of the grid, with {ends}. Cells beyond that may do better."
        lines.append(Statement(text))
    if sweep.kept != "winner":
        kept = "a mix of the best trials" if sweep.kept == "mix" else "the default model"
        how = f"without {test}"
        if findings.selection.data.split is not None:
            how = "on your folds, so its error there is slightly optimistic"
        lines.append(Statement(f"The exported model is {kept}, which was chosen {how}."))
    if sweep.looks > 1:
        lines.append(
            Statement(
                f"This sweep was continued, so {test} have been looked at more than once "
                f"({sweep.looks} times). "
                "If you went on until the error pleased you, it is now too low."
            )
        )
    return lines
