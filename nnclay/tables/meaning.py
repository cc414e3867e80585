"""Decides what each column means, from its header, its first rows and the user's options."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nnclay.errors import InputError, listing, suggestion
from nnclay.soil.names import Heading, key, names_an_identifier, read_heading
from nnclay.soil.quantities import MINERAL, QUANTITIES
from nnclay.soil.units import conversion
from nnclay.tables.numbers import UNPROVEN_POINT, decimal_marks, is_gap, is_number, plain_number, tidy
from nnclay.tables.options import ReadOptions

# Below these, the values of a percentage look like fractions.
_FRACTION_BELOW = {"wL": 6.0, "w0": 2.5, "wP": 2.5, "Ip": 2.0, "wS": 1.0, "clay": 1.0, "Sr": 1.1, "n0": 1.0}
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")  # reading these as numbers would change them


@dataclass(frozen=True)
class Meaning:
    header: str  # as in the file, made unique
    name: str  # ours if it is a known quantity, else the header
    numeric: bool
    quantity: str | None = None
    unit: str = ""  # as the file states it
    factor: float = 1.0
    decimal: str | None = None  # for cells like 1,234; None if nothing tells
    claims: str | None = None  # the quantity it may be, while `doubt` stands
    doubt: str = ""
    usable_as_given: bool = True


def _unique(headers: Sequence[str]) -> list[str]:
    names: dict[str, None] = {}
    for position, header in enumerate(headers, 1):
        name = header or f"unnamed {position}"
        while name in names:
            name += f" #{position}"
        names[name] = None
    return list(names)


def find_header(spelling: str, headers: Sequence[str]) -> str | None:
    """The one header that a user's spelling points at."""
    tidied = " ".join(spelling.split())
    for fold in (str, str.lower, key):
        if len(matches := [header for header in headers if fold(header) == fold(tidied) != ""]) == 1:
            return matches[0]
    return None


def _mapped(headers: list[str], options: ReadOptions, source: str) -> dict[str, Heading]:
    """The user's word on columns. Here `quantity` may be any name."""
    mapped = {}
    for theirs, ours in options.map.items():
        if find_header(theirs, headers) is None and find_header(ours, headers) is not None:
            theirs, ours = ours, theirs
        if (header := find_header(theirs, headers)) is None:
            raise InputError(
                f"--map: {source} has no column '{theirs}'. It has: {listing(headers, 20)}."
                + suggestion(theirs, headers)
            )
        heading = read_heading(ours)
        mapped[header] = heading if heading.quantity else Heading(ours.strip() or None)
    return mapped


def _scale_doubt(header: str, quantity: str, factor: float, cells: Sequence[str]) -> str:
    """A doubt about the unit, where the values do not fit the one assumed."""
    numbers = [number for cell in cells if (number := plain_number(cell, "."))]
    values = factor * np.array([float(text) for text, has_percent in numbers if not has_percent])
    values = values[values > 0]
    if not len(values):
        return ""
    middle, mend = np.median(values), f'--map "{header}={quantity}'
    whole = quantity not in ("wL", "Sr") and (values == values.round()).all()
    if middle < _FRACTION_BELOW.get(quantity, 0) and values.max() < 8 and not whole:
        return (
            f"'{header}' holds values near {middle:.3g}, which look like fractions, and {quantity} is in "
            f'percent. Say which they are: {mend}[fraction]" or {mend}[%]".'
        )
    if quantity.startswith("gamma_d") and not 3 < middle < 35:
        likely = "Mg/m3" if middle <= 3 else "kg/m3" if middle > 200 else "pcf"
        return (
            f"'{header}' holds values near {middle:.4g}, unlikely for kN/m³. State the unit: "
            f'{mend}[{likely}]".'
        )
    return ""


def _as_quantity(plain: Meaning, heading: Heading, told: Heading | None, cells: Sequence[str]) -> Meaning:
    quantity = (told or heading).quantity
    assert quantity is not None
    header, unit = plain.header, told.unit if told and told.unit else heading.unit
    factor = conversion(unit, quantity, QUANTITIES[quantity].unit)
    if factor is None and told and not told.unit and heading.quantity == quantity and unit == "%":
        factor = 1.0  # told that "Cc [%]" is Cc after all
    if factor is None:
        if not (heading.sure or told):
            return plain
        doubt = (
            f"'{header}' may be clay content, since the compression index has no unit. "
            f'Say which: --map "{header}=clay" or --map "{header}=Cc".'
            if (quantity, unit) == ("Cc", "%")
            else f"'{header}' looks like {quantity}, but '{unit}' is no unit we know for it. "
            f'State one, as in --map "{header}={quantity}[{QUANTITIES[quantity].unit or "-"}]".'
        )
        return replace(plain, claims=quantity, doubt=doubt, usable_as_given=told is None)
    if not (told and told.unit) and (doubt := _scale_doubt(header, quantity, factor, cells)):
        return replace(plain, claims=quantity, doubt=doubt, usable_as_given=False)
    return replace(plain, name=quantity, numeric=True, quantity=quantity, unit=unit, factor=factor)


def _settle_rivals(meanings: list[Meaning], mapped: dict[str, Heading], source: str) -> list[Meaning]:
    claimed = [m.quantity or (None if m.usable_as_given else m.claims) for m in meanings]
    counts, taken = Counter(claimed), {m.name for m in meanings if m.header in mapped and m.name != m.header}
    told = {quantity for m, quantity in zip(meanings, claimed, strict=True) if m.header in mapped}
    settled = []
    for meaning, quantity in zip(meanings, claimed, strict=True):
        plain = Meaning(meaning.header, meaning.header, meaning.numeric, decimal=meaning.decimal)
        if quantity is not None and counts[quantity] > 1 and meaning.header not in mapped:
            rivals = [m.header for m, other in zip(meanings, claimed, strict=True) if other == quantity]
            doubt = (
                f"'{rivals[0]}' and '{rivals[1]}' both look like {quantity}. "
                f'Choose one, as in --map "{rivals[0]}={quantity}".'
            )
            meaning = (
                plain
                if quantity in told
                else replace(plain, claims=quantity, doubt=doubt, usable_as_given=False)
            )
        elif meaning.usable_as_given and meaning.claims in counts.keys() - {None}:
            meaning = plain  # another column is that quantity beyond doubt
        if (
            meaning.header not in mapped
            and meaning.quantity is None
            and meaning.name in taken | (counts.keys() - {meaning.claims})
        ):
            meaning = replace(meaning, name=f"{meaning.name} (as given)")
        settled.append(meaning)
    if repeated := [name for name, count in Counter(m.name for m in settled).items() if count > 1]:
        raise InputError(f"--map gives two columns of {source} the name '{repeated[0]}'.")
    return settled


def _decimal(cells: Sequence[str], own: set[str], table: set[str], point_may_group: bool) -> str | None:
    if marks := own or table:
        # Points in a file of decimal commas may be either.
        if len(marks) > 1 or (not own and marks == {","} and any("." in cell for cell in cells)):
            return None
        return next(iter(marks))
    return None if point_may_group else UNPROVEN_POINT


def decide_meanings(
    headers: Sequence[str],
    sample: Sequence[Mapping[str, int]],
    options: ReadOptions,
    point_may_group: bool,
    source: str,
) -> list[Meaning]:
    """`sample` counts each column's distinct cells in the first rows."""
    unique = _unique(headers)
    mapped = _mapped(unique, options, source)
    headings = [read_heading(header) for header in headers]
    about_soil = any(h.quantity and h.sure for h in [*headings, *mapped.values()])
    filled = [[cell for cell in cells if not is_gap(cell)] for cells in sample]
    numbers = [[cell for cell in cells if is_number(cell)] for cells in filled]
    labels = [
        h.quantity is None and names_an_identifier(name) for h, name in zip(headings, unique, strict=True)
    ]
    marks = [
        set() if is_label else decimal_marks(cells) for cells, is_label in zip(numbers, labels, strict=True)
    ]
    table_marks: set[str] = set().union(*marks)
    meanings = []
    for index, (header, heading) in enumerate(zip(unique, headings, strict=True)):
        cells, told = numbers[index], mapped.get(header)
        # A few stray words in a column of numbers are slips, not categories.
        counts = sample[index]
        mostly_numbers = sum(counts[c] for c in cells) >= 0.7 * sum(counts[c] for c in filled[index])
        is_code = labels[index] or any(_CODE.fullmatch(tidy(cell)) for cell in cells)
        decimal = options.decimal or _decimal(cells, marks[index], table_marks, point_may_group)
        meaning = Meaning(
            header, (told and told.quantity) or header, mostly_numbers and not is_code, decimal=decimal
        )
        quantity = (told or heading).quantity
        trusted = told or ((heading.sure or about_soil) and header not in options.as_given)
        if trusted and quantity == MINERAL:
            meaning = replace(meaning, name=MINERAL, numeric=False, quantity=MINERAL)
        elif (
            trusted
            and quantity in QUANTITIES
            and (cells or told or (heading.sure and quantity != "clay") or not filled[index])
        ):
            meaning = _as_quantity(replace(meaning, name=header), heading, told, cells)
        meanings.append(meaning)
    return _settle_rivals(meanings, mapped, source)
