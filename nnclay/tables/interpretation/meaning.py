"""Decides what each column means, from its header, its first rows and the user's options."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.decisions import Decision
from nnclay.errors import InputError, listing, suggestion
from nnclay.soil.evidence import ABOUT_SOIL, fits, misfit, other_meaning, soil_decision
from nnclay.soil.names import Heading, key, names_an_identifier, read_heading, unread_unit
from nnclay.soil.quantities import (
    ADDED_STRESS,
    ALL_QUANTITIES,
    MADE_LAYERS,
    MINERAL,
    QUANTITIES,
    STRAIN,
    STRESS,
)
from nnclay.soil.units import conversion, is_unit
from nnclay.tables.interpretation.advice import (
    implied_unit,
    map_option,
    mixed_stress_doubt,
    scale_doubt,
    strain_doubt,
    unknown_unit_doubt,
)
from nnclay.tables.numbers import UNPROVEN_POINT, decimal_marks, is_gap, is_number, plain_number, tidy
from nnclay.tables.options import ReadOptions

_MAY_BE_WORDS = ("stage", "time")  # these may hold "unloading" or "10:30"
LAYER_STRESSES = (STRESS, ADDED_STRESS, "preconsolidation")  # they are added to or compared with each other
_CODE = re.compile(r"0[0-9]+|[0-9]{16,}")  # reading these as numbers would change them


@dataclass(frozen=True)
class Meaning:
    """How one column is read: its name, whether it holds numbers, and any soil quantity that it is."""

    header: str  # as in the file, made unique
    name: str  # ours if it is a known quantity, else the header
    numeric: bool
    quantity: str | None = None
    unit: str = ""  # as the file states it
    factor: float = 1.0  # converts from that unit to ours
    decimal: str | None = None  # the decimal mark for cells like 1,234; None if it is unknown
    claims: str | None = None  # the quantity that the column may be, if that is in doubt
    doubt: str = ""  # the message that explains the doubt and how to settle it
    usable_as_given: bool = True  # False if the column cannot be used at all until the doubt is settled
    namesake: bool = False  # the column only shares the quantity's name, so it is an ordinary column
    told: bool = False  # the user named the quantity with --map


def _unique(headers: Sequence[str]) -> list[str]:
    """Make the headers distinct, by adding the column's position to an empty or repeated one."""
    names: dict[str, None] = {}
    for position, header in enumerate(headers, 1):
        name = header or f"unnamed {position}"
        while name in names:
            name += f" #{position}"
        names[name] = None
    return list(names)


def find_header(spelling: str, headers: Sequence[str]) -> str | None:
    """Find the one header that a user's spelling means, by ever looser matches. Returns None if none does."""
    tidied = " ".join(spelling.split())
    for fold in (str, str.lower, key, lambda text: key(read_heading(text).name)):
        matches = [header for header in headers if fold(header) == fold(tidied) != ""]
        if len(matches) == 1:
            return matches[0]
    return None


def _heading(text: str, stages: bool, steps: bool) -> Heading:
    """Read a header. In a table of load steps (`steps`), a strain is a known quantity too."""
    return read_heading(text, stages or (steps and read_heading(text, True).quantity == STRAIN))


def _mapped(headers: list[str], options: ReadOptions, steps: bool, source: str) -> dict[str, Heading]:
    """What --map says each column is, by header. Here a Heading's `quantity` may be any name.

    A pair that was typed the wrong way round is accepted.
    """
    mapped = {}
    for file_name, our_name in options.map.items():
        if find_header(file_name, headers) is None and find_header(our_name, headers) is not None:
            file_name, our_name = our_name, file_name
        header = find_header(file_name, headers)
        if header is None:
            raise InputError(
                f"--map: {source} has no column '{file_name}'. It has: {listing(headers, 20)}."
                + suggestion(file_name, headers)
            )
        heading = _heading(our_name, options.stages, steps)
        mapped[header] = heading if heading.quantity else Heading(our_name.strip() or None)
    return mapped


def _given_numbers(cells: Sequence[str]) -> Array:
    """The numbers that the header's unit applies to, which are those without a percent sign."""
    numbers = filter(None, (plain_number(cell, ".") for cell in cells))
    return np.array([float(text) for text, has_percent in numbers if not has_percent])


def _namesake(plain: Meaning, quantity: str, reason: str) -> Meaning:
    """Mark a column as only sharing a quantity's name, with a message that gives the reason."""
    doubt = (
        f"'{plain.header}' was not taken as {quantity}, since {reason}. "
        f"If it is {quantity}, give {map_option(plain.header, quantity)}."
    )
    return replace(plain, claims=quantity, doubt=doubt, namesake=True)


def _as_ordinary(meaning: Meaning) -> Meaning:
    """Reset a column to an ordinary one under its header, with no quantity and no doubt."""
    return Meaning(meaning.header, meaning.header, meaning.numeric, decimal=meaning.decimal)


def _unsettled(plain: Meaning, quantity: str, doubt: str) -> Meaning:
    """Mark a column as perhaps being `quantity`, and as unusable until the user settles the doubt."""
    return replace(plain, claims=quantity, doubt=doubt, usable_as_given=False)


def _mapped_unit(header: str, quantity: str, heading: Heading, told: Heading) -> tuple[str, float | None]:
    """The unit of a column that --map names, and the factor to our unit, which is None if unknown."""
    our_unit = ALL_QUANTITIES[quantity].unit
    unit = told.unit or heading.unit
    if not unit and our_unit not in ("", "%"):
        unit = unread_unit(header)
    factor = conversion(unit, quantity, our_unit)
    if factor is None and not told.unit:
        is_confirmed = heading.quantity == quantity and unit == "%"  # "Cc [%]" is Cc after all
        is_comment = not (our_unit or is_unit(unit))  # as the bracket in "Porenzahl (Ende)" is
        if is_confirmed or is_comment:
            factor = 1.0
    return unit, factor


def _as_mapped(plain: Meaning, quantity: str, heading: Heading, told: Heading, given: Array) -> Meaning:
    """Read a column as the quantity that --map says it is. Only its unit can still be in doubt."""
    unit, factor = _mapped_unit(plain.header, quantity, heading, told)
    if factor is None:
        return _unsettled(plain, quantity, unknown_unit_doubt(plain.header, quantity, unit, given))
    doubt = scale_doubt(plain.header, quantity, factor, given)
    if doubt and not told.unit:
        return _unsettled(plain, quantity, doubt)
    return replace(plain, name=quantity, numeric=True, quantity=quantity, unit=unit, factor=factor, told=True)


def _as_headed(
    plain: Meaning, quantity: str, heading: Heading, given: Array, others: Sequence[Heading]
) -> Meaning:
    """Read a column as the quantity that its header names, if its unit, values and neighbours agree."""
    header, known = plain.header, ALL_QUANTITIES[quantity]
    unit = heading.unit or implied_unit(heading, given)
    factor = conversion(unit, quantity, known.unit)
    if factor is None:
        if not heading.sure:
            return plain
        return replace(plain, claims=quantity, doubt=unknown_unit_doubt(header, quantity, unit, given))
    far_off = len(given) > 0 and np.median(factor * given) > known.high
    if far_off and not (heading.sure or header in QUANTITIES or quantity == "gamma_d"):
        return plain
    if other := other_meaning(heading, given, others):
        return _namesake(plain, quantity, f"the columns beside it suggest {other}")
    if doubt := scale_doubt(header, quantity, factor, given):
        return _unsettled(plain, quantity, doubt)
    # A stated unit of pressure or percent is evidence enough. Wrong values in such a column are found later.
    needs_values = not (heading.sure or (unit and known.unit))
    if needs_values and not fits(quantity, factor * given):
        return _namesake(plain, quantity, f"its values, near {np.median(given):.3g}, do not fit")
    return replace(plain, name=quantity, numeric=True, quantity=quantity, unit=unit, factor=factor)


def _with_strain_doubt(meaning: Meaning, given: Array, stages: bool) -> Meaning:
    """Add a doubt to the strain of load steps, if it states no unit and looks like fractions."""
    if meaning.quantity != STRAIN or stages or meaning.unit:
        return meaning
    doubt = strain_doubt(meaning.header, given)
    return replace(meaning, doubt=doubt, usable_as_given=not doubt)


def _claimed_quantity(meaning: Meaning) -> str | None:
    """The quantity that a column is, or that it may be if it is unusable until a doubt is settled."""
    return meaning.quantity or (None if meaning.usable_as_given else meaning.claims)


def _against_rivals(meaning: Meaning, claimants: Mapping[str, list[str]], mapped: Collection[str]) -> Meaning:
    """Reconsider a column, given the headers of all the columns that claim each quantity."""
    quantity = _claimed_quantity(meaning)
    if quantity and len(claimants[quantity]) > 1 and meaning.header not in mapped:
        rivals = claimants[quantity]
        if any(rival in mapped for rival in rivals):
            return _as_ordinary(meaning)
        doubt = (
            f"'{rivals[0]}' and '{rivals[1]}' both look like {quantity}. "
            f"Choose one, as in {map_option(rivals[0], quantity)}."
        )
        return _unsettled(_as_ordinary(meaning), quantity, doubt)
    if meaning.usable_as_given and meaning.claims in claimants:
        return _as_ordinary(meaning)  # another column has a better claim to that quantity
    return meaning


def _settle_rivals(meanings: list[Meaning], mapped: Collection[str], source: str) -> list[Meaning]:
    """Leave at most one column for each quantity, and give every column a distinct name.

    `mapped` holds the headers that --map names. Such a column wins over its rivals.
    """
    claimants: dict[str, list[str]] = {}
    for meaning in meanings:
        if quantity := _claimed_quantity(meaning):
            claimants.setdefault(quantity, []).append(meaning.header)
    taken = {m.name for m in meanings if m.header in mapped and m.name != m.header}
    settled = []
    for meaning in meanings:
        meaning = _against_rivals(meaning, claimants, mapped)
        is_ordinary = meaning.header not in mapped and meaning.quantity is None
        if is_ordinary and meaning.name in taken | (claimants.keys() - {meaning.claims}):
            meaning = replace(meaning, name=f"{meaning.name} (as given)")
        settled.append(meaning)
    for name, count in Counter(meaning.name for meaning in settled).items():
        if count > 1:
            raise InputError(f"--map gives two columns of {source} the name '{name}'.")
    return settled


def _with_stress_doubts(meanings: list[Meaning]) -> list[Meaning]:
    """Add a doubt to each stress of a layer that states no unit, if another one is not in kPa."""
    stresses = [meaning for meaning in meanings if meaning.quantity in LAYER_STRESSES]
    converted = next((meaning for meaning in stresses if meaning.factor != 1), None)
    if converted is None or {meaning.header for meaning in meanings} >= MADE_LAYERS:
        return meanings
    revised = []
    for meaning in meanings:
        if meaning.quantity in LAYER_STRESSES and not meaning.unit:
            doubt = mixed_stress_doubt(meaning.header, meaning.quantity, converted.header, converted.unit)
            meaning = _unsettled(_as_ordinary(meaning), meaning.quantity, doubt)
        revised.append(meaning)
    return revised


class _Sample(NamedTuple):
    """The distinct cells in a column's first rows."""

    filled: list[str]
    numbers: list[str]
    mostly_numbers: bool


def _sample_of(counts: Mapping[str, int]) -> _Sample:
    filled = [cell for cell in counts if not is_gap(cell)]
    numbers = list(filter(is_number, filled))
    # A few stray words in a column of numbers are typing errors, not categories.
    mostly_numbers = sum(counts[cell] for cell in numbers) >= 0.7 * sum(counts[cell] for cell in filled)
    return _Sample(filled, numbers, mostly_numbers)


def _without_misfit(
    meanings: list[Meaning], headings: Sequence[Heading], samples: Sequence[_Sample], mapped: Collection[str]
) -> list[Meaning]:
    """Take the quantity away from a column with a short name, if it would make most rows suspect."""
    short_names = {
        meaning.quantity
        for meaning, heading in zip(meanings, headings, strict=True)
        if meaning.quantity and not heading.sure and meaning.header not in mapped
    }
    if not short_names:
        return meanings
    medians = {}
    for meaning, sample in zip(meanings, samples, strict=True):
        if meaning.quantity and len(given := _given_numbers(sample.numbers)):
            medians[meaning.quantity] = float(np.median(meaning.factor * given))
    contradiction = misfit(medians, short_names)
    if contradiction is None:
        return meanings
    quantity, problem = contradiction
    revised = []
    for meaning in meanings:
        if meaning.quantity == quantity:
            plain = replace(_as_ordinary(meaning), numeric=True)
            meaning = _namesake(plain, quantity, f"in most rows {problem}")
        revised.append(meaning)
    return revised


def _decimal_mark(
    cells: Sequence[str], column_marks: set[str], table_marks: set[str], point_may_group: bool
) -> str | None:
    """A column's decimal mark, as its cells or else the other columns show it. None if it is in doubt."""
    marks = column_marks or table_marks
    if not marks:
        return None if point_may_group else UNPROVEN_POINT
    # In a file of decimal commas, a point may be a decimal mark or a thousands separator.
    if len(marks) > 1 or (not column_marks and marks == {","} and any("." in cell for cell in cells)):
        return None
    return next(iter(marks))


def _plain_meanings(
    headers: Sequence[str],
    headings: Sequence[Heading],
    samples: Sequence[_Sample],
    options: ReadOptions,
    point_may_group: bool,
) -> list[Meaning]:
    """Decide for each column whether it holds numbers, and with which decimal mark, but not its quantity."""
    are_labels, marks = [], []
    for header, heading, sample in zip(headers, headings, samples, strict=True):
        is_label = heading.quantity is None and names_an_identifier(header) and header not in options.numeric
        are_labels.append(is_label)
        marks.append(set() if is_label else decimal_marks(sample.numbers))
    table_marks: set[str] = set().union(*marks)
    meanings = []
    for header, sample, is_label, column_marks in zip(headers, samples, are_labels, marks, strict=True):
        is_code = is_label or any(_CODE.fullmatch(tidy(cell)) for cell in sample.numbers)
        is_code |= header in options.categorical and sample.numbers != sample.filled
        mark = options.decimal or _decimal_mark(sample.numbers, column_marks, table_marks, point_may_group)
        meanings.append(Meaning(header, header, sample.mostly_numbers and not is_code, decimal=mark))
    return meanings


def _is_exact(heading: Heading) -> bool:
    """Whether a header is a sure spelling of its quantity, or exactly our name for it."""
    return heading.sure or heading.name == heading.quantity


def _trusted_headers(
    headers: Sequence[str], headings: Sequence[Heading], mapped: Mapping[str, Heading], options: ReadOptions
) -> set[str]:
    """The headers of the columns that may be read as the quantity that they name, or that --map gives them.

    A short name such as w is trusted only in a table about soil, and only if no other column names the same
    quantity exactly.
    """
    if options.soil is False:
        return set(mapped)
    about_soil = options.stages or options.soil is True
    about_soil |= any(heading.shows_soil for heading in [*headings, *mapped.values()])
    named_exactly = {
        heading.quantity
        for heading in filter(_is_exact, headings)
        if heading.quantity in ALL_QUANTITIES
        and conversion(heading.unit, heading.quantity, ALL_QUANTITIES[heading.quantity].unit)
    }
    # Beside a strain, Δσ may be a fatigue test's range or a stage's increment.
    if any(read_heading(header, True).quantity == STRAIN for header in headers):
        named_exactly.add(ADDED_STRESS)
    trusted = set(mapped)
    for header, heading in zip(headers, headings, strict=True):
        outranked = not _is_exact(heading) and heading.quantity in named_exactly
        if (heading.sure or about_soil) and header not in options.as_given and not outranked:
            trusted.add(header)
    return trusted


def _may_hold(sample: _Sample, quantity: str, heading: Heading, told: Heading | None) -> bool:
    """Whether a column's cells allow it to be this numeric quantity."""
    if quantity in _MAY_BE_WORDS:
        return bool(sample.numbers) and sample.mostly_numbers
    if sample.numbers or not sample.filled:
        return True
    # Only words: under a sure name they are errors to report, but a column "clay" may describe the soil.
    return told is not None or (heading.sure and quantity != "clay")


def _has_load_steps(headers: Sequence[str], options: ReadOptions) -> bool:
    """Whether a header, --map or --set gives an added stress, which makes each row a load step."""
    spellings = [*headers, *options.map.values(), *options.set]
    headings = map(read_heading, () if options.soil is False else spellings)
    return any(heading.sure and heading.quantity == ADDED_STRESS for heading in headings)


def _known_quantities(stages: bool, steps: bool) -> set[str]:
    if stages:
        return set(ALL_QUANTITIES)
    return {*QUANTITIES, STRAIN} if steps else set(QUANTITIES)


def decide_soil(
    headers: Sequence[str], sample: Sequence[Mapping[str, int]], options: ReadOptions
) -> Decision:
    """Decide whether a table is about soil. It is if the user speaks of it in nnclay's own names."""
    ours = [name for name in options.asked if name in ALL_QUANTITIES and find_header(name, headers) is None]
    ours += [name for name in [*options.map.values(), *options.set] if read_heading(name).shows_soil]
    numbers = {
        header: _given_numbers(list(cells) if read_heading(header).quantity else [])
        for header, cells in zip(headers, sample, strict=True)
        if header not in options.as_given
    }
    decision = soil_decision(numbers, options.soil)
    if options.soil is None and ours and decision.decided != ABOUT_SOIL:
        return Decision("soil", "", ABOUT_SOIL, f"You named the soil quantity {ours[0]}.", "soil=False")
    return decision


def decide_meanings(
    headers: Sequence[str],
    sample: Sequence[Mapping[str, int]],
    options: ReadOptions,
    point_may_group: bool,
    source: str,
) -> list[Meaning]:
    """Decide what each column means. `sample` counts each column's distinct cells in the first rows."""
    unique, steps = _unique(headers), _has_load_steps(headers, options)
    known = _known_quantities(options.stages, steps)
    mapped = _mapped(unique, options, steps, source)
    headings = [_heading(header, options.stages, steps) for header in headers]
    samples = list(map(_sample_of, sample))
    trusted = _trusted_headers(unique, headings, mapped, options)
    meanings = _plain_meanings(unique, headings, samples, options, point_may_group)
    for index, (plain, heading) in enumerate(zip(meanings, headings, strict=True)):
        told = mapped.get(plain.header)
        quantity = (told or heading).quantity
        if not quantity or plain.header not in trusted:
            continue
        if quantity == MINERAL:
            meanings[index] = replace(plain, name=MINERAL, numeric=False, quantity=MINERAL)
        elif quantity in known and _may_hold(samples[index], quantity, heading, told):
            given = _given_numbers(samples[index].numbers)
            if told:
                meaning = _as_mapped(plain, quantity, heading, told, given)
            else:
                others = headings[:index] + headings[index + 1 :]
                meaning = _as_headed(plain, quantity, heading, given, others)
            meanings[index] = _with_strain_doubt(meaning, given, options.stages)
        elif told:
            meanings[index] = replace(plain, name=quantity)  # --map only renames it
    meanings = _with_stress_doubts(_settle_rivals(meanings, mapped, source))
    return _without_misfit(meanings, headings, samples, mapped)
