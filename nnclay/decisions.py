"""The record of what nnclay decided about a table, and of how the user can say otherwise."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass

GIVEN, NO_SOIL_TEST = "You gave this.", "No column reads as a soil test."


@dataclass(frozen=True)
class Decision:
    """One decision that changes a model or its stated error."""

    topic: str  # such as "design" or "input"
    subject: str  # the column or recipe that it is about; empty for the whole table
    decided: str
    evidence: str  # a sentence
    option: str  # what overrules it, as Python and a config spell it


def decision_records(decisions: Iterable[Decision]) -> list[dict[str, str]]:
    return [asdict(decision) for decision in decisions]


def as_typed(value: object) -> str:
    """A list or a dict of names, as it would be typed in Python."""
    return json.dumps(value, ensure_ascii=False)


def shown_decisions(records: Iterable[Mapping[str, str]]) -> list[dict[str, str]]:
    """The records as the rows of a table for people to read. Columns that were decided alike share a row."""
    alike: dict[tuple[str, ...], list[Mapping[str, str]]] = {}
    for record in records:
        if record["evidence"] == NO_SOIL_TEST:  # people with such a table need no word of soil
            continue
        unnamed = record["option"].replace(as_typed(record["subject"]), "…")
        alike.setdefault((record["topic"], record["decided"], record["evidence"], unnamed), []).append(record)
    return [
        {
            "on": f"{topic}: {', '.join(record['subject'] for record in group)}".removesuffix(": "),
            "decided": decided,
            "why": evidence,
            "to overrule": group[0]["option"] if len(group) == 1 else unnamed,
        }
        for (topic, decided, evidence, unnamed), group in alike.items()
    ]
