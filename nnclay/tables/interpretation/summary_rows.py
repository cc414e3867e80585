"""Rows that sum up tests and are none themselves: means, deviations and totals."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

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
    if cell.isascii():
        return cell.strip().lower().strip(":.= ")
    letters = unicodedata.normalize("NFD", tidy(cell).lower())
    return unicodedata.normalize("NFC", "".join(c for c in letters if not unicodedata.combining(c))).strip(
        ":.= "
    )


def _values(cells: Sequence[str]) -> Array:
    numbers = (plain_number(cell, ".") for cell in cells)
    return np.array([float(number[0]) if number else np.nan for number in numbers])


def is_mean_of(cells: Sequence[str], above: Sequence[Sequence[str]], share: float = 1.0) -> bool:
    """Whether that share of a row's numbers are, to their last digit, the means of varying columns above."""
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


def _holds_categories(column: Sequence[str], labels: set[str]) -> bool:
    """There "average" and "min" may be ordinary values. Among names or numbers of samples they are not."""
    counts = Counter(
        cell for cell in column if cell not in labels and not is_gap(cell) and not is_number(cell)
    )
    return len(counts) < 0.7 * counts.total()


def may_be_summary(cell: str) -> bool:
    if len(cell) >= _LONGEST_LABEL:
        return False
    text = _folded(cell)
    return bool(_WORD.fullmatch(text) or _PHRASE.fullmatch(text))


def summary_rows(rows: Sequence[Row], last_rows: int) -> dict[int, str]:
    """Their labels, by position. The final `last_rows` are the table's foot, where less proof is needed."""
    found: dict[int, str] = {}
    for position, column in enumerate(zip(*(cells for _, cells in rows), strict=True)):
        if not _LETTER.search("".join(column)):
            continue
        texts = {cell: _folded(cell) for cell in set(column) if len(cell) < _LONGEST_LABEL}
        words = {cell for cell, text in texts.items() if _WORD.fullmatch(text)}
        labels = words | {cell for cell, text in texts.items() if _PHRASE.fullmatch(text)}
        counts = Counter(cell for cell in column if cell in labels)
        if not labels or counts.total() > max(len(column) / 2, 1):
            continue
        categories, start = _holds_categories(column, labels), 0
        for index in (index for index, cell in enumerate(column) if cell in labels):
            cells, label = rows[index][1], column[index]
            at_foot = index >= len(rows) - last_rows and all(
                cell in labels or not cell for cell in column[index:]
            )
            leads = not any(map(tidy, cells[:position]))
            if label in words and (
                not categories or index - 1 in found or (at_foot and leads and counts[label] == 1)
            ):
                found[index] = label
            else:
                tests = [row for i, (_, row) in enumerate(rows[start:index], start) if i not in found]
                every = [row for i, (_, row) in enumerate(rows[:index]) if i not in found] if at_foot else []
                if is_mean_of(cells, tests[-1000:], 0.6) or is_mean_of(cells, every, 0.6):
                    found[index] = label
            start = index + 1
    return found
