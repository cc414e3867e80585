"""Short summaries, for a prompt or a notebook."""

from __future__ import annotations

from collections.abc import Mapping
from html import escape

from nnclay.arithmetic.card import ModelCard, Variable
from nnclay.display import printable
from nnclay.errors import listing


def _named(variable: Variable) -> str:
    return f"{variable.name} [{variable.unit}]" if variable.unit else variable.name


def card_facts(card: ModelCard) -> dict[str, str]:
    return {
        "predicts": ", ".join(map(_named, card.targets)),
        "from": listing([_named(v) for v in card.inputs if not v.optional], 12),
        "optional": listing([_named(v) for v in card.inputs if v.optional], 12),
        "for": card.meant_for,
        "intervals": f"{card.level * 100:g} %" if card.level else "",
        "error": card.error_line,
        "note": card.row_note,
    }


def as_text(title: str, facts: Mapping[str, str]) -> str:
    return printable("\n".join([title, *(f"  {name}: {text}" for name, text in facts.items() if text)]))


def as_html(title: str, facts: Mapping[str, str]) -> str:
    cell = '<td style="text-align:left">'
    rows = (
        f"<tr><th>{escape(name)}</th>{cell}{escape(text)}</td></tr>" for name, text in facts.items() if text
    )
    return f"<p><b>{escape(title)}</b></p><table>{''.join(rows)}</table>"
