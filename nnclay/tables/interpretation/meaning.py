"""Decides what each column means, from its header, its first rows and the user's options."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, listing, suggestion
from nnclay.soil.evidence import fits, misfit, other_meaning
from nnclay.soil.names import Heading, key, names_an_identifier, read_heading, unread_unit
from nnclay.soil.quantities import ADDED_STRESS, ALL_QUANTITIES, MINERAL, QUANTITIES, STRAIN
from nnclay.soil.units import conversion, is_unit
from nnclay.tables.interpretation.advice import map_option, scale_doubt, strain_doubt, unknown_unit_doubt
from nnclay.tables.numbers import UNPROVEN_POINT, decimal_marks, is_gap, is_number, plain_number, tidy
from nnclay.tables.options import ReadOptions

_MAY_BE_WORDS = ("stage", "time")  # such as "unloading" and "10:30"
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
    namesake: bool = False  # the evidence is against the claim, so it serves as a plain column
    told: bool = False  # the quantity is the user's word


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
    for fold in (str, str.lower, key, lambda text: key(read_heading(text).name)):
        matches = [header for header in headers if fold(header) == fold(tidied) != ""]
        if len(matches) == 1:
            return matches[0]
    return None


def _heading(text: str, stages: bool, steps: bool) -> Heading:
    """Beside an added stress, a strain is that of the load step. In other tables the name is free."""
    return read_heading(text, stages or (steps and read_heading(text, True).quantity == STRAIN))


def _mapped(headers: list[str], options: ReadOptions, steps: bool, source: str) -> dict[str, Heading]:
    """The user's word on columns. Here `quantity` may be any name."""
    mapped = {}
    for theirs, ours in options.map.items():
        if find_header(theirs, headers) is None and find_header(ours, headers) is not None:
            theirs, ours = ours, theirs
        header = find_header(theirs, headers)
        if header is None:
            raise InputError(
                f"--map: {source} has no column '{theirs}'. It has: {listing(headers, 20)}."
                + suggestion(theirs, headers)
            )
        heading = _heading(ours, options.stages, steps)
        mapped[header] = heading if heading.quantity else Heading(ours.strip() or None)
    return mapped


def _given_numbers(cells: Sequence[str]) -> Array:
    """Those that the header's unit applies to."""
    numbers = filter(None, (plain_number(cell, ".") for cell in cells))
    return np.array([float(text) for text, has_percent in numbers if not has_percent])


def _namesake(plain: Meaning, quantity: str, reason: str) -> Meaning:
    doubt = (
        f"'{plain.header}' was not taken as {quantity}, since {reason}. "
        f"If it is {quantity}, give {map_option(plain.header, quantity)}."
    )
    return replace(plain, claims=quantity, doubt=doubt, namesake=True)


def _as_quantity(
    plain: Meaning, heading: Heading, told: Heading | None, cells: Sequence[str], others: Sequence[Heading]
) -> Meaning:
    quantity = (told or heading).quantity
    assert quantity is not None
    header, given, known = plain.header, _given_numbers(cells), ALL_QUANTITIES[quantity]
    unit = told.unit if told and told.unit else heading.unit
    if told and not unit and known.unit not in ("", "%"):
        unit = unread_unit(header)
    factor = conversion(unit, quantity, known.unit)
    if factor is None and told and not told.unit:
        # Told that "Cc [%]" is Cc after all, or that "Porenzahl (Ende)" is a void ratio.
        factor = (
            1.0
            if (heading.quantity == quantity and unit == "%") or not (known.unit or is_unit(unit))
            else None
        )
    if factor is None:
        if not (heading.sure or told):
            return plain
        doubt = unknown_unit_doubt(header, quantity, unit, given)
        return replace(plain, claims=quantity, doubt=doubt, usable_as_given=told is None)
    far_off = len(given) > 0 and np.median(factor * given) > known.high
    if far_off and not (told or heading.sure or header in QUANTITIES or quantity == "gamma_d"):
        return plain
    other = other_meaning(heading, given, others)
    if other and not told:
        return _namesake(plain, quantity, f"the columns beside it suggest {other}")
    doubt = scale_doubt(header, quantity, factor, given)
    if doubt and not (told and told.unit):
        return replace(plain, claims=quantity, doubt=doubt, usable_as_given=False)
    # A stated unit of pressure or percent is evidence enough; slips in such a column are found later.
    needs_values = not (told or heading.sure or (unit and known.unit))
    if needs_values and not fits(quantity, factor * given):
        return _namesake(plain, quantity, f"its values, near {np.median(given):.3g}, do not fit")
    return replace(
        plain, name=quantity, numeric=True, quantity=quantity, unit=unit, factor=factor, told=bool(told)
    )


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
                f"Choose one, as in {map_option(rivals[0], quantity)}."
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
    repeated = [name for name, count in Counter(m.name for m in settled).items() if count > 1]
    if repeated:
        raise InputError(f"--map gives two columns of {source} the name '{repeated[0]}'.")
    return settled


def _without_misfit(
    meanings: list[Meaning], cells: Sequence[Sequence[str]], short: set[str]
) -> list[Meaning]:
    """A short name that would make most rows suspect is not that quantity."""
    given = {
        m.quantity: m.factor * _given_numbers(own)
        for m, own in zip(meanings, cells, strict=True)
        if short and m.quantity
    }
    found = misfit({name: float(np.median(own)) for name, own in given.items() if len(own)}, short)
    if found is None:
        return meanings
    quantity, reason = found[0], f"in most rows {found[1]}"
    return [
        _namesake(Meaning(m.header, m.header, True, decimal=m.decimal), quantity, reason)
        if m.quantity == quantity
        else m
        for m in meanings
    ]


def _decimal(cells: Sequence[str], own: set[str], table: set[str], point_may_group: bool) -> str | None:
    marks = own or table
    if marks:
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
    spellings = [*headers, *options.map.values(), *options.set]
    steps = any(read_heading(spelling).quantity == ADDED_STRESS for spelling in spellings)
    known = {*(ALL_QUANTITIES if options.stages else QUANTITIES), *([STRAIN] if steps else [])}
    mapped = _mapped(unique, options, steps, source)
    headings = [_heading(header, options.stages, steps) for header in headers]
    about_soil = options.stages or any(h.shows_soil for h in [*headings, *mapped.values()])
    named_surely = {
        h.quantity
        for h in headings
        if h.quantity in ALL_QUANTITIES
        and (h.sure or h.name == h.quantity)
        and conversion(h.unit, h.quantity, ALL_QUANTITIES[h.quantity].unit)
    }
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
        # An exact or full name beats a short one.
        outranked = not heading.sure and heading.name != heading.quantity and heading.quantity in named_surely
        meaning = Meaning(
            header, (told and told.quantity) or header, mostly_numbers and not is_code, decimal=decimal
        )
        quantity = (told or heading).quantity
        trusted = told or ((heading.sure or about_soil) and header not in options.as_given and not outranked)
        if trusted and quantity == MINERAL:
            meaning = replace(meaning, name=MINERAL, numeric=False, quantity=MINERAL)
        elif (
            trusted
            and quantity in known
            and (quantity not in _MAY_BE_WORDS or (cells and mostly_numbers))
            and (cells or told or (heading.sure and quantity != "clay") or not filled[index])
        ):
            others = headings[:index] + headings[index + 1 :]
            meaning = _as_quantity(replace(meaning, name=header), heading, told, cells, others)
            if meaning.quantity == STRAIN and not (options.stages or meaning.unit):
                doubt = strain_doubt(header, _given_numbers(cells))
                meaning = replace(meaning, doubt=doubt, usable_as_given=not doubt)
        meanings.append(meaning)
    settled = _settle_rivals(meanings, mapped, source)
    short = [
        m.quantity for m, h in zip(settled, headings, strict=True) if not h.sure and m.header not in mapped
    ]
    return _without_misfit(settled, numbers, set(filter(None, short)))
