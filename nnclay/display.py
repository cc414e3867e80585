"""Records as a grid of short texts, for a page or a terminal."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

# Control characters but for tab and newline, overrides of the writing direction, and what XML forbids.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ufffe\uffff]")


def printable(text: str) -> str:
    """Replace control characters by ?, so that a user's text cannot steer a terminal or break a page."""
    return _UNPRINTABLE.sub("?", text)


def rounded(value: float, figures: int = 3) -> str:
    """Format a number to some significant figures, without an exponent for ordinary sizes such as 1230."""
    return f"{float(f'{value:.{figures}g}'):g}"


def percent(share: float | None) -> str:
    return "" if share is None else f"{share * 100:.0f} %"


def factor_text(factor: float) -> str:
    """Format a factor, such as ×1.4 or ×1.0032, with enough digits to tell it from 1."""
    return f"×{1 + float(f'{factor - 1:.2g}'):.12g}" if factor < 1.1 else f"×{factor:.2g}"


def _shown(value: object) -> str:
    if value is None or value != value:
        return ""
    return rounded(value, 4) if isinstance(value, float) else str(value)


def text_rows(records: Sequence[Mapping[str, Any]]) -> list[list[str]]:
    """The header, then one row per record, with numbers cut to four figures."""
    names = list(dict.fromkeys(name for record in records for name in record))
    return [names, *([_shown(record.get(name)) for name in names] for record in records)]
