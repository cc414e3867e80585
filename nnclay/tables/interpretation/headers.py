"""Joins a header of two or three rows into one name per column."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from nnclay.errors import InputError
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import QUANTITIES
from nnclay.soil.units import conversion, is_unit, plain_unit, states_no_unit
from nnclay.tables.grid import Row, Spanned
from nnclay.tables.numbers import is_gap, is_number, tidy

_MOST_ROWS = 4  # three of names, and one of units
_UNIT_LABELS = ("unit", "units")
# Above a quantity's name, these make it another quantity: the optimum water content is not w0.
_QUALIFIER = re.compile(
    r"\b(final|after|end|opt(imum|imal)?|max(imum)?|min(imum)?|predict\w*|calculat\w*|estimat\w*|treated"
    r"|stabili[sz]ed|residual|proctor|compaction)\b",
    re.IGNORECASE,
)


def filled(cells: Sequence[str]) -> list[str]:
    return [text for text in map(tidy, cells) if text]


def is_units_row(cells: Sequence[str]) -> bool:
    texts = [text for text in filled(cells) if text.lower().strip(":") not in _UNIT_LABELS]
    bracketed = [text for text in texts if text[0] + text[-1] in ("()", "[]")]
    if not texts or any(map(is_number, texts)):
        return False
    if all(map(states_no_unit, texts)):  # dashes, with not even a sample's name beside them
        return len(texts) > 1
    units = [text for text in texts if is_unit(text) or text in bracketed]
    sure = [text for text in units if not text.isalpha() or len(text) > 2]
    return len(units) > len(texts) / 2 and any(not states_no_unit(text) for text in sure)


def _text(cells: Sequence[str], column: int) -> str:
    return " ".join(tidy(cells[column]).split()) if column < len(cells) else ""


def _says_something(text: str) -> bool:
    heading = read_heading(text)
    has_unit = is_unit(heading.unit) and not states_no_unit(heading.unit)
    return heading.quantity is not None or has_unit or (is_unit(text) and not states_no_unit(text))


def _belongs_above(upper: list[str], lower: list[str], numeric: set[int]) -> bool:
    """A title also stands above the header. Part of the header tells something about a column of numbers."""
    if any(map(is_number, filled(upper))) or any(text.endswith(":") for text in filled(upper)):
        return False
    own = [column for column in numeric if _text(upper, column)]
    if any(not _text(lower, column) for column in own):
        return True
    if len(filled(upper)) == 1 and _text(upper, 0):
        return bool(own) and bool(read_heading(_text(upper, 0)).unit) and _says_something(_text(upper, 0))
    names = Counter(filled(lower))
    pairs = [(_text(upper, column), _text(lower, column)) for column in own]
    return any(
        _says_something(above)
        or above == below
        or names[below] > 1
        or (_QUALIFIER.search(above) and len(above.split()) <= 3)
        for above, below in pairs
    )


def _belongs_below(upper: list[str], lower: list[str], numeric: set[int]) -> bool:
    """A first row of data may hold words too, but not names or units in its columns of numbers."""
    if any(map(is_number, filled(lower))) or lower == upper:
        return False
    own = [column for column in numeric if not is_gap(_text(lower, column))]
    return is_units_row(lower) or any(
        _says_something(_text(lower, column)) or not _text(upper, column) for column in own
    )


def header_span(rows: Sequence[Row], index: int) -> range:
    """The rows of the header, given the one that looks most like it."""
    numeric = {
        column for _, cells in rows[index + 1 :] for column, cell in enumerate(cells) if is_number(cell)
    }
    start, stop = index, index + 1
    while (
        stop < len(rows)
        and stop - start < _MOST_ROWS
        and _belongs_below(rows[stop - 1][1], rows[stop][1], numeric)
    ):
        if (
            stop > start + 1
            and is_units_row(rows[stop - 1][1])
            and not _says_something_new(rows[stop][1], numeric)
        ):
            break
        stop += 1
    while (
        start > 0
        and stop - start < _MOST_ROWS
        and rows[start - 1][0] == rows[start][0] - 1
        and _belongs_above(rows[start - 1][1], rows[start][1], numeric)
    ):
        start -= 1
    return range(start, stop)


def _says_something_new(cells: list[str], numeric: set[int]) -> bool:
    return any(_says_something(_text(cells, column)) for column in numeric)


def _spread(rows: Sequence[list[str]], width: int) -> list[list[str]]:
    """Each upper cell, over all the columns it spans. CSV does not record that, so the blanks must tell."""
    recorded = any(isinstance(cell, Spanned) for cells in rows for cell in cells)
    texts = [[_text(cells, column) for column in range(width)] for cells in rows]
    for level, cells in enumerate(rows[:-1]):
        above, below = texts[:level], texts[level + 1 :]
        for column in range(1, width):
            if recorded:
                spans = column < len(cells) and isinstance(cells[column], Spanned)
            else:
                spans = (
                    not texts[level][column]
                    and all(any(row[c] for row in below) for c in (column - 1, column))
                    and all(row[column] == row[column - 1] for row in above)
                )
            if spans:
                texts[level][column] = texts[level][column - 1]
    return texts


def _name(names: list[str]) -> str:
    """The lowest name, unless those above it change or complete its meaning."""
    if len(names) < 2:
        return "".join(names)
    *upper, lowest = names
    own, above = read_heading(lowest), read_heading(upper[-1])
    for joined in (f"{upper[-1]} {lowest}", f"{lowest} {upper[-1]}"):
        if read_heading(joined).quantity and not (own.sure and read_heading(joined).quantity == own.quantity):
            return _name([*upper[:-1], joined])
    if any(map(_QUALIFIER.search, upper)) and own.quantity != "gamma_d_max":
        return " ".join(names)
    if above.quantity and own.quantity and not own.sure and above.sure:
        return upper[-1]  # "Liquid limit" over "w"
    return lowest


def _suits(unit: str, name: str) -> bool:
    """A unit over several columns need not be meant for each: "Limits (%)" may reach over Cc."""
    quantity = read_heading(name).quantity
    return quantity not in QUANTITIES or conversion(unit, quantity, QUANTITIES[quantity].unit) is not None


def _column_header(texts: list[str], from_units_row: str, prefixed: bool, source: str) -> str:
    texts = list(dict.fromkeys(filter(None, texts)))
    own_unit = from_units_row.strip("()[]")
    if len(texts) > 1 and is_unit(texts[-1]) and not read_heading(texts[-1]).quantity:
        own_unit = own_unit or texts.pop().strip("()[]")
    if states_no_unit(own_unit) or own_unit.lower().strip(":") in _UNIT_LABELS or [from_units_row] == texts:
        own_unit = ""
    if not texts:
        return f"[{own_unit}]" if own_unit else ""
    headings = [read_heading(text) for text in texts]
    names = [h.name if is_unit(h.unit) else text for h, text in zip(headings, texts, strict=True)]
    name = " ".join(names) if prefixed else _name(names)
    stated = headings[-1].unit
    if stated and own_unit and plain_unit(stated) != plain_unit(own_unit):
        raise InputError(f"{source}: '{texts[-1]}' has '{own_unit}' in the units row. Keep one unit.")
    if stated and name == names[-1]:
        return texts[-1]
    inherited = [
        h.unit for h in headings if is_unit(h.unit) and not states_no_unit(h.unit) and _suits(h.unit, name)
    ]
    unit = (stated if is_unit(stated) else "") or own_unit or "".join(inherited[-1:])
    return f"{name} [{unit}]" if unit else name


def joined_headers(rows: Sequence[list[str]], source: str) -> list[str]:
    width = max(map(len, rows))
    if len(rows) == 1:
        return [_text(rows[0], column) for column in range(width)]
    units = next((cells for cells in rows[::-1] if is_units_row(cells)), [])
    names = [cells for cells in rows if cells is not units]
    columns = [list(texts) for texts in zip(*_spread(names, width), strict=True)]
    plain = [_column_header(texts, _text(units, i), False, source) for i, texts in enumerate(columns)]
    counts = Counter(plain)
    return [
        header
        if counts[header] == 1 or read_heading(header).quantity
        else _column_header(texts, _text(units, i), True, source)
        for i, (header, texts) in enumerate(zip(plain, columns, strict=True))
    ]
