"""What a retraining found, in plain words."""

from __future__ import annotations

from nnclay.arithmetic.card import Json
from nnclay.display import percent, rounded
from nnclay.errors import counted

_VERBS = {"better": "is better than", "level": "is level with", "worse": "is worse than"}


def _size(value: float, own: Json) -> str:
    return f"{rounded(value)} {own['unit']}".rstrip()


def _about_target(name: str, own: Json) -> str:
    if not own["rows"]:
        return f"The old model could be tested on no new measurement of {name}."
    stated = "" if own["stated_rmse"] is None else f", where it stated {_size(own['stated_rmse'], own)}"
    held = own["interval_coverage"]
    return (
        f"On {counted(own['rows'], 'new row')}, the old model's error in {name} is {_size(own['rmse'], own)} "
        f"(RMSE){stated}, and its bias {_size(own['bias'], own)}."
        + ("" if held is None else f" Its intervals held {percent(held)} of them.")
    )


def fresh_test_lines(test: Json) -> list[str]:
    lines = [_about_target(name, own) for name, own in test["targets"].items()]
    lines.append(f"{percent(test['out_of_domain'])} of the new rows are out of its domain.")
    if not test["old_table_matches"]:
        lines.append(
            "Warning: the old table given is not the one that the old model was trained on. If that "
            "model saw "
            "some of the new rows, these figures and the comparison flatter it."
        )
    if test["of_known_soils"]:
        lines.append(
            f"{test['of_known_soils']} of them share a soil with its training rows, which flatters it."
        )
    moved = [
        f"{own['input']} (mean {rounded(own['old_mean'])} to {rounded(own['new_mean'])}; "
        f"{percent(own['outside'])} outside the old range)"
        if own["old_mean"] is not None
        else f"{own['input']} ({percent(own['outside'])} in new categories)"
        for own in test["inputs"]
        if own["moved"]
    ]
    lines.append(f"Inputs that moved: {', '.join(moved)}." if moved else "No input has clearly moved.")
    if test["repeated_rows"]:
        lines.append(f"Left out {counted(test['repeated_rows'], 'row')} that only repeated another.")
    return lines


def _against_parent(name: str, own: Json) -> str:
    if not own["rows"]:
        return f"For {name}, the new and the old model share no row that both were tested on fairly."
    low, high = own["difference_lo"], own["difference_hi"]
    interval = (
        ""
        if low is None
        else f" The difference lies between {rounded(low, 2)} and {rounded(high, 2)} (95 %)."
    )
    return (
        f"For {name}, the new model {_VERBS[own['outcome']]} the old: RMSE {_size(own['rmse'], own)} against "
        f"{_size(own['parent_rmse'], own)}, on the same {counted(own['rows'], 'row')} "
        f"({own['new_rows']} of them new), each held out from both.{interval}"
    )


def retraining_lines(retraining: Json) -> list[str]:
    if not retraining:
        return []
    compared = [_against_parent(name, own) for name, own in retraining["against_parent"].items()]
    return [*fresh_test_lines(retraining["fresh_test"]), *compared]
