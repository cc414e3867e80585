"""What a sweep found, in plain words."""

from __future__ import annotations

import math

from nnclay.report.findings import Findings
from nnclay.report.statement import OUTCOMES, POOR, Statement, size
from nnclay.studies.metrics import outcome


def against_the_default(findings: Findings, index: int) -> list[Statement]:
    """For one target. It has a label only if the user had better take the default model."""
    sweep = findings.sweep
    if sweep is None:
        return []
    data, rows, target = sweep.held_out.data, sweep.held_out.known(index), sweep.held_out.data.targets[index]
    winner, default = (
        (tested.predicted - data.y)[rows, index] ** 2
        for tested in (sweep.tested["winner"], sweep.default_held_out)
    )
    result = outcome(winner, default, data.fold_groups[rows])
    of_winner, of_default = (size(math.sqrt(errors.mean()), target) for errors in (winner, default))
    who = f"sweep's winner ({sweep.winner.described(findings.spellings)})"
    if result > 0 and sweep.kept == "winner":
        text = (
            f"The default model beats the {who}: RMSE in {target.name} {of_default} against {of_winner}. "
            'Unless you need one small network, take it: run.pick("default"), or nnclay export FOLDER '
            "--pick default -o FILE. The rest is about the winner."
        )
        return [Statement(text, "Default model", POOR)]
    sizes = f"RMSE in {target.name} {of_winner} against {of_default}"
    return [Statement(f"The {who} {OUTCOMES[result]} the default model (nnclay train): {sizes}.")]


def about_the_choice(findings: Findings, index: int) -> list[Statement]:
    if findings.sweep is None or not findings.sweep.choice_rmse:
        return []
    target = findings.selection.data.targets[index]
    text = (
        "The best cell's RMSE is partly luck. From the grid's own networks, over all its repeats, a cell "
        "that is chosen without the fold that tests it has an RMSE of "
        f"{size(findings.sweep.choice_rmse[target.name], target)}."
    )
    return [Statement(text, is_aside=True)]


def about_keeping(findings: Findings) -> list[Statement]:
    sweep = findings.sweep
    if sweep is None:
        return []
    lines, test = [], f"the test {sweep.held_out.data.held_out_noun}s"
    if sweep.kept != "winner":
        kept = "a mix of the best trials" if sweep.kept == "mix" else "the default model"
        lines.append(Statement(f"The exported model is {kept}, which was chosen without {test}."))
    if sweep.looks > 1:
        lines.append(
            Statement(
                f"This sweep was continued, so {test} have been looked at more than once "
                f"({sweep.looks} times). "
                "If you went on until the error pleased you, it is now too low."
            )
        )
    return lines
