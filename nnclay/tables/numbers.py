"""Numbers as people write them: decimal commas, grouped thousands, percent signs, and marks for a gap."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.tables.grid import Typed
from nnclay.tables.joined_cells import texts_of

_GAPS = frozenset(
    {"", "-", "--", "---", "–", "—", "−", ".", "?", "n/a", "n.a.", "n.a", "na", "nan", "null", "none", "<na>"}
    | {
        "np",
        "n.p.",
        "n.p",
        "n/p",
        "non-plastic",
        "nonplastic",
        "non plastic",
        "nd",
        "n.d.",
        "#n/a",
        "missing",
    }
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
_NUMBER = re.compile(r"([-+]?)([0-9.,' ]*[0-9][.,]?)([eE][-+]?[0-9]+|[dD][-+]?[0-9]+)? ?(%?)")
_SPACED = re.compile(r"[1-9][0-9]{0,2}([' ][0-9]{3})+([.,][0-9]*)?")
_EITHER_WAY = re.compile(r"[1-9][0-9]{0,2}[.,][0-9]{3}")
_BY_MARK = {
    ".": re.compile(r"([0-9]*|[1-9][0-9]{0,2}(,[0-9]{3})+)(\.[0-9]*)?"),
    ",": re.compile(r"([0-9]*|[1-9][0-9]{0,2}(\.[0-9]{3})+)(,[0-9]*)?"),
}
_NOT_PLAIN = re.compile(r"[^0-9.eE+\- ]")
EITHER = "?"  # the mark in a cell such as 1,234 may be a decimal mark or a thousands separator
UNPROVEN_POINT = ".?"  # no cell shows the decimal mark: 1.234 is read as a decimal, and 1,234 is ambiguous


class AmbiguousNumberError(Exception):
    """A cell such as 1,234 in a table that shows no decimal mark elsewhere."""


def tidy(cell: str) -> str:
    """Strip a cell of surrounding spaces, and remove invisible characters such as zero-width spaces."""
    return cell.strip() if cell.isascii() else cell.translate(_INVISIBLE).strip()


def is_gap(cell: str) -> bool:
    """Whether a cell is empty or marks a missing value, as "n/a" and "NP" do."""
    return tidy(cell).lower() in _GAPS


def _number_parts(cell: str) -> tuple[str, str, str, str] | None:
    """Split a number into its sign, digits with their marks, exponent and percent sign.

    Returns None if the cell is not a number.
    """
    text = tidy(cell)
    if not text.isascii():
        if any(unicodedata.category(character) == "No" for character in text):  # 10² is not 102
            return None
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-").replace("’", "'")
    if len(text) > 64 or not (match := _NUMBER.fullmatch(text)):
        return None
    sign, digits, exponent, percent = match.groups("")
    if exponent[1:].isdigit() and exponent[0] in "dD" and "." not in digits:  # 2D1 is a label
        return None
    exponent = exponent.replace("D", "E").replace("d", "e")  # Fortran's double precision
    if _SPACED.fullmatch(digits):
        digits = digits.replace(" ", "").replace("'", "")
    if not any(pattern.fullmatch(digits) for pattern in _BY_MARK.values()):
        return None
    return sign, digits, exponent, percent


def is_number(cell: str) -> bool:
    return _number_parts(cell) is not None


def _decimal_mark(digits: str, exponent: str) -> str:
    """The decimal mark these digits show: ".", ",", EITHER, or "" for none."""
    if _EITHER_WAY.fullmatch(digits) and not exponent:
        return EITHER
    if digits.isdigit():
        return ""
    if exponent and digits.count(",") == 1 and "." not in digits:
        return ","
    return "." if _BY_MARK["."].fullmatch(digits) else ","


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that cells show beyond doubt."""
    parts = (_number_parts(cell) for cell in cells if not isinstance(cell, Typed))
    return {_decimal_mark(part[1], part[2]) for part in parts if part} - {"", EITHER}


def plain_number(cell: str, decimal: str | None) -> tuple[str, bool] | None:
    """Respell a number as Python writes it, and say whether it had a percent sign.

    Returns None if the cell is not a finite number. `decimal` is the column's decimal mark, which settles a
    cell such as 1,234. If it does not, AmbiguousNumberError is raised.
    """
    parts = _number_parts(cell)
    if parts is None:
        return None
    sign, digits, exponent, percent = parts
    mark = "." if isinstance(cell, Typed) else _decimal_mark(digits, exponent)
    if mark == EITHER:
        if decimal is None or (decimal == UNPROVEN_POINT and "," in digits):
            raise AmbiguousNumberError(cell)
        mark = "," if decimal == "," else "."
    digits = digits.replace(".", "").replace(",", ".") if mark == "," else digits.replace(",", "")
    text = sign + digits + exponent
    return (text, bool(percent)) if math.isfinite(float(text)) else None


def plain_floats(cells: Sequence[str]) -> Array | None:
    """Quickly parse a column of plain numbers with decimal points, with NaN for an empty cell.

    Returns None if any cell holds something else.
    """
    cells = texts_of(cells)
    if _NOT_PLAIN.search("".join(cells)):
        return None
    try:
        values = np.array([cell or "nan" for cell in cells] if "" in cells else cells, dtype=float)
    except ValueError:
        return None
    return None if np.isinf(values).any() else values
