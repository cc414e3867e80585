"""What a retraining found, in plain words."""

from __future__ import annotations

from nnclay.arithmetic.card import Json
from nnclay.display import percent, rounded
from nnclay.errors import counted, listing
from nnclay.report.statement import POOR, Statement

_VERBS = {"better": "is better than", "level": "is level with", "worse": "is worse than"}


def _size(value: float, figures: Json) -> str:
    return f"{rounded(value)} {figures['unit']}".rstrip()


def _about_target(name: str, figures: Json) -> str:
    if not figures["rows"]:
        return f"The old model could be tested on no new measurement of {name}."
    stated, coverage = figures["stated_rmse"], figures["interval_coverage"]
    text = f"On {counted(figures['rows'], 'new row')}, the old model's error in {name} is "
    text += f"{_size(figures['rmse'], figures)} (RMSE)"
    if stated is not None:
        text += f", where it stated {_size(stated, figures)}"
    text += f", and its bias {_size(figures['bias'], figures)}."
    if coverage is not None:
        text += f" Its intervals held {percent(coverage)} of them."
    return text


def _about_moved_input(shift: Json) -> str:
    if shift["old_mean"] is None:
        return f"{shift['input']} ({percent(shift['outside'])} in new categories)"
    return (
        f"{shift['input']} (mean {rounded(shift['old_mean'])} to {rounded(shift['new_mean'])}; "
        f"{percent(shift['outside'])} outside the old range)"
    )


def fresh_test_lines(test: Json) -> list[str]:
    lines = [_about_target(name, figures) for name, figures in test["targets"].items()]
    lines.append(f"{percent(test['out_of_domain'])} of the new rows are out of its domain.")
    if not test["old_table_matches"]:
        lines.append(
            "Warning: the old table given is not the one that the old model was trained on. If that "
            "model saw "
            "some of the new rows, these figures and the comparison flatter it."
        )
    if test["of_known_soils"]:
        lines.append(
            f"{test['of_known_soils']} of them are further tests of what it was trained on, so its error on "
            "anything new may be larger."
        )
    moved = [_about_moved_input(shift) for shift in test["inputs"] if shift["moved"]]
    lines.append(f"Inputs that moved: {', '.join(moved)}." if moved else "No input has clearly moved.")
    if test["repeated_rows"]:
        lines.append(f"Left out {counted(test['repeated_rows'], 'row')} that the old table already held.")
    if test.get("equal_replicates"):
        lines.append(
            f"Kept {counted(test['equal_replicates'], 'new row')} with the inputs and a result of an old "
            "one, since replicates can agree by chance. If they are copies, remove them and retrain."
        )
    return lines + ([test["placement"]] if test.get("placement") else [])


def _against_parent(name: str, figures: Json) -> str:
    if not figures["rows"]:
        return f"For {name}, the old rows are too few to compare the new model with the old."
    new_rmse, old_rmse = _size(figures["rmse"], figures), _size(figures["parent_rmse"], figures)
    text = (
        f"For {name}, the new model {_VERBS[figures['outcome']]} the old. Trained again on the same splits, "
        f"with and without the new rows, it has an RMSE of {new_rmse} against {old_rmse} on "
        f"{counted(figures['rows'], 'held-out row')} ({figures['new_rows']} of them new)."
    )
    low, high = figures["difference_lo"], figures["difference_hi"]
    if low is not None:
        text += f" The difference lies between {rounded(low, 2)} and {rounded(high, 2)} (95 %)."
    return text


def interface_warnings(retraining: Json | None) -> list[Statement]:
    """Say what an app must change before it takes the new model, if anything. The verdict opens with this."""
    changes = (retraining or {}).get("interface", {}).get("changes")
    if not changes:
        return []
    text = f"An app that uses the old model must be changed before it takes this one: {'; '.join(changes)}."
    return [Statement(text, "Interface", POOR)]


def _interface_lines(interface: Json) -> list[str]:
    lines = []
    if not interface["changes"]:
        lines.append(
            "The new model has the old one's inputs, codes and outputs, so it can replace that file."
        )
    for name, codes in interface["new_categories"].items():
        listed = listing([f"{category} (code {code})" for category, code in codes.items()])
        lines.append(f"New categories of {name}: {listed}.")
    if interface["format_version"] > interface["parent_format_version"]:
        lines.append(
            f"Its files have format {interface['format_version']}, where the old ones had "
            f"{interface['parent_format_version']}. ONNX runtimes do not mind, but an older nnclay or "
            "model.js may need upgrading."
        )
    return lines


def retraining_lines(retraining: Json) -> list[str]:
    if not retraining:
        return []
    lines = fresh_test_lines(retraining["fresh_test"])
    lines += [_against_parent(name, figures) for name, figures in retraining["against_parent"].items()]
    return lines + (_interface_lines(retraining["interface"]) if "interface" in retraining else [])
