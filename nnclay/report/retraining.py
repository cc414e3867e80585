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
    if "median_relative_error" in figures:
        found, stated = (rounded(100 * figures[f"{kind}_relative_error"], 2) for kind in ("median", "stated"))
        text += f"{found} % (the median), where it stated {stated} %."
    else:
        text += f"{_size(figures['rmse'], figures)} (RMSE)"
        text += "" if stated is None else f", where it stated {_size(stated, figures)}"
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
    of_logs = " of the natural logarithm" if figures.get("is_of_logarithms") else ""
    text = (
        f"For {name}, the new model {_VERBS[figures['outcome']]} the old. Trained again on the same splits, "
        "with and without the new rows, "
    )
    parts = {which: figures.get(f"on_{which}_rows", {}) for which in ("old", "new")}
    apart = " and ".join(
        f"{part['outcome']} on the {which} rows ({_size(part['rmse'], part)} against "
        f"{_size(part['parent_rmse'], part)})"
        for which, part in parts.items()
        if part.get("rows")
    )
    if figures.get("pooled_outcome", figures["outcome"]) != figures["outcome"]:  # pooling would mislead
        return f"{text}its RMSE{of_logs} is {apart}."
    text += (
        f"it has an RMSE{of_logs} of {new_rmse} against {old_rmse} on "
        f"{counted(figures['rows'], 'held-out row')} ({figures['new_rows']} of them new)."
    )
    low, high = figures["difference_lo"], figures["difference_hi"]
    if low is not None:
        text += f" The difference lies between {rounded(low, 2)} and {rounded(high, 2)} (95 %)."
    return f"{text} It is {apart}." if apart else text


def now_varying_text(name: str, value: str) -> str:
    return (
        f"{name} was {value} in every old row, so it is no input, but it differs in the new rows. If the "
        "target depends on it, this model mixes up those conditions. To make it an input, train on the old "
        "and new rows together (this run's table.parquet), and name it in --inputs (inputs= in Python)."
    )


def retraining_warnings(retraining: Json | None) -> list[Statement]:
    """Say what stands in the way of taking the new model, if anything. The verdict opens with this."""
    retraining = retraining or {}
    varying = retraining.get("fresh_test", {}).get("now_varying", {})
    found = [Statement(now_varying_text(*pair), "Inputs", POOR) for pair in varying.items()]
    changes = "; ".join(retraining.get("interface", {}).get("changes", ()))
    if changes:
        text = f"An app that uses the old model must be changed before it takes this one: {changes}."
        found.append(Statement(text, "Interface", POOR))
    return found


def _reservation(retraining: Json) -> str:
    """Why the new model should not simply replace the old, or an empty text."""
    compared = retraining["against_parent"].values()
    if retraining["fresh_test"].get("now_varying") or any(
        part.get("outcome") == "worse" for part in compared
    ):
        return "Keep the old model until you have checked the conditions and the units of the new rows."
    if any(part.get("on_old_rows", {}).get("outcome") == "worse" for part in compared):
        return "For rows like the old ones, the old model is still the more accurate."
    return ""


def _interface_lines(interface: Json, reservation: str) -> list[str]:
    lines = [reservation] if reservation else []
    if not reservation and not interface["changes"]:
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
    return lines + (
        _interface_lines(retraining["interface"], _reservation(retraining))
        if "interface" in retraining
        else []
    )
