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

_MOST_ROWS = 4  # a header has up to three rows of names, and one of units
_UNIT_LABELS = ("unit", "units")
# Above a quantity's name, these words make it another quantity: the optimum water content is not w0.
_QUALIFIER = re.compile(
    r"\b(final|after|end|opt(imum|imal)?|max(imum)?|min(imum)?|predict\w*|calculat\w*|estimat\w*|treated"
    r"|stabili[sz]ed|residual|proctor|compaction)\b",
    re.IGNORECASE,
)


def filled(cells: Sequence[str]) -> list[str]:
    """The tidied texts of the cells that are not blank."""
    return [text for text in map(tidy, cells) if text]


def _looks_like_unit(text: str) -> bool:
    return is_unit(text) or text[0] + text[-1] in ("()", "[]")


def is_units_row(cells: Sequence[str]) -> bool:
    """Whether a row holds no number, and most of its cells are units."""
    texts = [text for text in filled(cells) if text.lower().strip(":") not in _UNIT_LABELS]
    if not texts or any(map(is_number, texts)):
        return False
    if all(map(states_no_unit, texts)):  # only dashes, whereas a row of data would have a sample's name
        return len(texts) > 1
    units = list(filter(_looks_like_unit, texts))
    sure = [text for text in units if not text.isalpha() or len(text) > 2]  # "m" and "h" may be names
    return len(units) > len(texts) / 2 and not all(map(states_no_unit, sure))


def _text(cells: Sequence[str], column: int) -> str:
    """One cell of a row with its spacing normalised, or an empty text if the row is too short."""
    return " ".join(tidy(cells[column]).split()) if column < len(cells) else ""


def _has_quantity_or_unit(text: str) -> bool:
    heading = read_heading(text)
    has_unit = is_unit(heading.unit) and not states_no_unit(heading.unit)
    return heading.quantity is not None or has_unit or (is_unit(text) and not states_no_unit(text))


def _completes(above: str, below: str, is_repeated: bool) -> bool:
    """Whether the text `above` a column's name is part of that name.

    `is_repeated` says that several columns have the name `below`.
    """
    is_qualifier = _QUALIFIER.search(above) is not None and len(above.split()) <= 3
    return _has_quantity_or_unit(above) or above == below or is_repeated or is_qualifier


def _belongs_above(upper: list[str], lower: list[str], numeric: set[int]) -> bool:
    """Whether `upper` is part of the header that has the row `lower`, and not a title above it.

    A row of the header says something about a column of numbers. `numeric` holds those columns' positions.
    """
    texts = filled(upper)
    if any(map(is_number, texts)) or any(text.endswith(":") for text in texts):
        return False
    pairs = [(_text(upper, column), _text(lower, column)) for column in numeric if _text(upper, column)]
    if not all(below for _, below in pairs):
        return True
    first = _text(upper, 0)
    if len(texts) == 1 and first:
        return bool(pairs) and bool(read_heading(first).unit) and _has_quantity_or_unit(first)
    names = Counter(filled(lower))
    return any(_completes(above, below, names[below] > 1) for above, below in pairs)


def _belongs_below(upper: list[str], lower: list[str], numeric: set[int]) -> bool:
    """Whether `lower` continues the header that has the row `upper`, and is not the first row of data.

    A row of data may hold words too, but not names or units in its columns of numbers.
    """
    if any(map(is_number, filled(lower))) or lower == upper:
        return False
    with_text = [column for column in numeric if not is_gap(_text(lower, column))]
    return is_units_row(lower) or any(
        _has_quantity_or_unit(_text(lower, column)) or not _text(upper, column) for column in with_text
    )


def header_span(rows: Sequence[Row], index: int) -> range:
    """The positions of all the header's rows, given the `index` of the row that looks most like a header."""
    numeric = {
        column for _, cells in rows[index + 1 :] for column, cell in enumerate(cells) if is_number(cell)
    }
    start, stop = index, index + 1
    while (
        stop < len(rows)
        and stop - start < _MOST_ROWS
        and _belongs_below(rows[stop - 1][1], rows[stop][1], numeric)
    ):
        follows_units = stop > start + 1 and is_units_row(rows[stop - 1][1])
        if follows_units and not _describes_numeric_column(rows[stop][1], numeric):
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


def _describes_numeric_column(cells: list[str], numeric: set[int]) -> bool:
    return any(_has_quantity_or_unit(_text(cells, column)) for column in numeric)


def _continues_span(texts: list[list[str]], level: int, column: int) -> bool:
    """Whether a header cell is blank because the cell to its left spans it.

    Both columns must have a name lower down, and the same text in every row higher up.
    """
    above, below = texts[:level], texts[level + 1 :]
    named_below = any(row[column - 1] for row in below) and any(row[column] for row in below)
    joined_above = all(row[column] == row[column - 1] for row in above)
    return not texts[level][column] and named_below and joined_above


def _fill_spans(rows: Sequence[list[str]], width: int) -> list[list[str]]:
    """Copy each upper header cell into all the columns that it spans.

    A workbook records its merged cells. CSV does not, so there the spans are inferred from blank cells.
    """
    recorded = any(isinstance(cell, Spanned) for cells in rows for cell in cells)
    texts = [[_text(cells, column) for column in range(width)] for cells in rows]
    for level, cells in enumerate(rows[:-1]):
        for column in range(1, width):
            if recorded:
                spans = column < len(cells) and isinstance(cells[column], Spanned)
            else:
                spans = _continues_span(texts, level, column)
            if spans:
                texts[level][column] = texts[level][column - 1]
    return texts


def _joined_name(names: list[str]) -> str:
    """Choose a column's name from its header cells: the lowest, unless those above change or complete it."""
    if len(names) < 2:
        return "".join(names)
    *upper, lowest = names
    below, above = read_heading(lowest), read_heading(upper[-1])
    for joined in (f"{upper[-1]} {lowest}", f"{lowest} {upper[-1]}"):
        if read_heading(joined).quantity and not (
            below.sure and read_heading(joined).quantity == below.quantity
        ):
            return _joined_name([*upper[:-1], joined])
    if any(map(_QUALIFIER.search, upper)) and below.quantity != "gamma_d_max":
        return " ".join(names)
    if above.quantity and below.quantity and not below.sure and above.sure:
        return upper[-1]  # "Liquid limit" over "w"
    return lowest


def _suits(unit: str, name: str) -> bool:
    """Whether a unit that spans several columns can apply to this one. "Limits (%)" may reach over Cc."""
    quantity = read_heading(name).quantity
    return quantity not in QUANTITIES or conversion(unit, quantity, QUANTITIES[quantity].unit) is not None


def _names_and_unit(texts: list[str], from_units_row: str) -> tuple[list[str], str]:
    """Separate a column's distinct header cells from its unit, which is in the units row or the last cell."""
    texts = list(dict.fromkeys(filter(None, texts)))
    unit = from_units_row.strip("()[]")
    if not unit and len(texts) > 1 and is_unit(texts[-1]) and not read_heading(texts[-1]).quantity:
        unit = texts.pop().strip("()[]")
    if states_no_unit(unit) or unit.lower().strip(":") in _UNIT_LABELS or [from_units_row] == texts:
        unit = ""
    return texts, unit


def _without_unit(text: str) -> str:
    heading = read_heading(text)
    return heading.name if is_unit(heading.unit) else text


def _inherited_unit(texts: list[str], name: str) -> str:
    """The lowest unit in a column's header cells that suits the column's name, or an empty text."""
    for text in reversed(texts):
        unit = read_heading(text).unit
        if is_unit(unit) and not states_no_unit(unit) and _suits(unit, name):
            return unit
    return ""


def _column_header(texts: list[str], from_units_row: str, prefixed: bool, source: str) -> str:
    """Join one column's header cells, given from the top down, into "name [unit]".

    With `prefixed`, the name keeps all the upper cells, to tell it from another column's.
    """
    texts, separate_unit = _names_and_unit(texts, from_units_row)
    if not texts:
        return f"[{separate_unit}]" if separate_unit else ""
    names = list(map(_without_unit, texts))
    name = " ".join(names) if prefixed else _joined_name(names)
    stated = read_heading(texts[-1]).unit
    if stated and separate_unit and plain_unit(stated) != plain_unit(separate_unit):
        raise InputError(f"{source}: '{texts[-1]}' has '{separate_unit}' in the units row. Keep one unit.")
    if stated and name == names[-1]:
        return texts[-1]
    if stated and is_unit(stated):
        return f"{name} [{stated}]"
    unit = separate_unit or _inherited_unit(texts, name)
    return f"{name} [{unit}]" if unit else name


def joined_headers(rows: Sequence[list[str]], source: str) -> list[str]:
    """Join the rows of a header into one text per column."""
    width = max(map(len, rows))
    if len(rows) == 1:
        return [_text(rows[0], column) for column in range(width)]
    units = next((cells for cells in rows[::-1] if is_units_row(cells)), [])
    names = [cells for cells in rows if cells is not units]
    columns = [list(texts) for texts in zip(*_fill_spans(names, width), strict=True)]
    headers = [_column_header(texts, _text(units, i), False, source) for i, texts in enumerate(columns)]
    counts = Counter(headers)
    for index, header in enumerate(headers):
        if counts[header] > 1 and not read_heading(header).quantity:
            headers[index] = _column_header(columns[index], _text(units, index), True, source)
    return headers
