"""Finds the rows that summarise the tests in a table, such as means, deviations and totals."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.tables.grid import Row
from nnclay.tables.numbers import is_gap, is_number, plain_number, tidy

_MEAN = (
    r"means?|averages?|avg|ave|moyennes?|moy|mittel(wert)?|durchschnitt|promedio|medi[ao]|gemiddelde?|srednia"
    r"|prumer|atlag|ortalama|medel(varde)?|gennemsnit|gjennomsnitt|keskiarvo|rata-rata|trung binh"
    r"|среднее|средн[а-я]+|μεσος ορος|μεση τιμη|میانگین|متوسط|المتوسط|ממוצע|平均[值値]?|均值|평균"
)
_OTHER = (
    r"(grand |sub)?totals?|totale|sum|summe|somme|suma|soma|toplam|median[ae]?"
    r"|min(im(um|o|a))?|max(im(um|o|a))?"
    r"|count|st(d|\.? ?dev)|std\.? dev|sd|standard deviation|variance|co?v|ecart.type|standardabweichung"
    r"|desviacion( estandar| tipica)?|desvio.padrao|deviazione standard|итого|合[计計]|最[大小][值値]?|标准差"
)
_WORD = re.compile(rf"({_MEAN}|{_OTHER})( (values?|wert|valeur))?")
_PHRASE = re.compile(rf"((\S+ ){{1,2}}({_MEAN})|({_MEAN})[ (]+\S+( \S+){{0,3}})")
_LONGEST_LABEL = 40
_LETTER = re.compile(r"[^\W\d_eE]")


def _folded(cell: str) -> str:
    """A cell in lower case, without accents or surrounding punctuation."""
    if cell.isascii():
        return cell.strip().lower().strip(":.= ")
    letters = unicodedata.normalize("NFD", tidy(cell).lower())
    unaccented = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return unicodedata.normalize("NFC", unaccented).strip(":.= ")


def _values(cells: Sequence[str]) -> Array:
    numbers = (plain_number(cell, ".") for cell in cells)
    return np.array([float(number[0]) if number else np.nan for number in numbers])


def is_mean_of(cells: Sequence[str], above: Sequence[Sequence[str]], share: float = 1.0) -> bool:
    """Whether at least `share` of a row's numbers equal, to their last digit, the means of the rows `above`.

    Columns that do not vary are ignored, and at least two must remain.
    """
    agree = []
    for cell, column in zip(cells, zip(*above, strict=True), strict=False):
        number = plain_number(cell, ".")
        if number is None:
            continue
        values = _values(column)
        values = values[~np.isnan(values)]
        if len(values) > 1 and np.ptp(values) > 0:
            last_digit = max(10.0 ** -len(number[0].partition(".")[2]), 1e-9)
            agree.append(abs(values.mean() - float(number[0])) <= 0.51 * last_digit)
    return len(agree) > 1 and bool(np.mean(agree) >= share)


def _holds_categories(column: Sequence[str], labels: Collection[str]) -> bool:
    """Whether a column repeats its texts, as categories do and the names of samples do not.

    Among categories, "average" and "min" may be ordinary values.
    """
    counts = Counter(
        cell for cell in column if cell not in labels and not is_gap(cell) and not is_number(cell)
    )
    return len(counts) < 0.7 * counts.total()


def may_be_summary(cell: str) -> bool:
    """Whether a cell reads like the label of a summary row, such as "Total" or "Mean of site A"."""
    if len(cell) >= _LONGEST_LABEL:
        return False
    text = _folded(cell)
    return bool(_WORD.fullmatch(text) or _PHRASE.fullmatch(text))


def _count_labels(column: Sequence[str]) -> Counter[str]:
    """Count the cells of a column that read like the label of a summary row."""
    if not _LETTER.search("".join(column)):
        return Counter()
    labels = set(filter(may_be_summary, set(column)))
    return Counter(cell for cell in column if cell in labels)


def _is_at_foot(column: Sequence[str], index: int, labels: Collection[str], last_rows: int) -> bool:
    """Whether a cell is in the `last_rows`, with nothing but summary labels and empty cells below it."""
    return index >= len(column) - last_rows and all(cell in labels or not cell for cell in column[index:])


def _tests_between(rows: Sequence[Row], start: int, stop: int, summaries: Collection[int]) -> list[list[str]]:
    return [rows[index][1] for index in range(start, stop) if index not in summaries]


def _add_summaries(
    summaries: dict[int, str], rows: Sequence[Row], position: int, labels: Counter[str], last_rows: int
) -> None:
    """Add to `summaries` the rows that the column at `position` labels as such.

    A bare word such as "Mean" is usually proof enough. A phrase, or a word among categories, counts only if
    the row's numbers are the means of the rows since the last label or, at the foot, of all the rows.
    """
    column = [cells[position] for _, cells in rows]
    has_categories, start = _holds_categories(column, labels), 0
    for index, label in enumerate(column):
        if label not in labels:
            continue
        cells = rows[index][1]
        at_foot = _is_at_foot(column, index, labels, last_rows)
        is_lone_footer = at_foot and labels[label] == 1 and not any(map(tidy, cells[:position]))
        word_suffices = not has_categories or index - 1 in summaries or is_lone_footer
        if (
            (word_suffices and _WORD.fullmatch(_folded(label)))
            or is_mean_of(cells, _tests_between(rows, start, index, summaries)[-1000:], 0.6)
            or (at_foot and is_mean_of(cells, _tests_between(rows, 0, index, summaries), 0.6))
        ):
            summaries[index] = label
        start = index + 1


def summary_rows(rows: Sequence[Row], last_rows: int) -> dict[int, str]:
    """Find the summary rows, and return each one's label by its position in `rows`.

    The final `last_rows` are the table's foot, where less proof is needed.
    """
    summaries: dict[int, str] = {}
    for position, column in enumerate(zip(*(cells for _, cells in rows), strict=True)):
        labels = _count_labels(column)
        if labels and labels.total() <= max(len(column) / 2, 1):
            _add_summaries(summaries, rows, position, labels, last_rows)
    return summaries
