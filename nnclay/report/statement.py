"""One sentence or two of a verdict."""

from __future__ import annotations

from dataclasses import dataclass

from nnclay.arithmetic.card import Variable
from nnclay.display import rounded

GOOD, FAIR, POOR, NEUTRAL = "good", "fair", "poor", ""
OUTCOMES = {-1: "beats", 0: "is level with", 1: "is beaten by"}


@dataclass(frozen=True)
class Statement:
    """One finding of a verdict.

    The report opens with a table of those that have a label, coloured by grade.
    """

    text: str
    label: str = ""
    grade: str = NEUTRAL
    target: str = ""
    is_aside: bool = False  # a further error, which only the report gives, so that the verdict has just one


def size(value: float, target: Variable) -> str:
    return f"{rounded(value)} {target.unit}".rstrip()
