"""A plain table of oedometer stages, as one row per specimen."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np

from nnclay.arithmetic.inputs import Inputs
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, counted, listing
from nnclay.oedometer.curve import interpret
from nnclay.oedometer.results import cell, result_cells, wetting_columns
from nnclay.oedometer.specimen_rows import INDEX, is_label, labelled_rows, new_curves
from nnclay.oedometer.stage_columns import one_row_per_stage, readings_of, stage_columns
from nnclay.oedometer.void_ratios import Conversion, convert, counts_per_stage, first_given
from nnclay.soil.derive import obtainable
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import ADDED_STRESS, STAGE_READINGS, STRAIN, STRESS
from nnclay.tables.grid import Grid, cell_text
from nnclay.tables.interpretation.advice import map_option
from nnclay.tables.interpretation.meaning import find_header
from nnclay.tables.interpretation.table import Column, Table
from nnclay.tables.options import FROM_STAGES, OedometerOptions, ReadOptions


def _roles(table: Table, options: ReadOptions) -> set[str | None]:
    headers = [column.meaning.header for column in table.columns.values()]
    kept = [h for h in headers if not any(find_header(theirs, headers) == h for theirs in options.map)]
    return {
        read_heading(spelling, True).quantity for spelling in [*kept, *options.map.values(), *options.set]
    }


def has_stage_columns(table: Table, options: ReadOptions) -> bool:
    roles = _roles(table, options)
    return STRESS in roles and ADDED_STRESS not in roles and not roles.isdisjoint(STAGE_READINGS)


def gives_wanted_rows(table: Table, options: ReadOptions) -> bool:
    """Whether a table that was read as any other has load stages, and lacks what is wanted of them."""
    if not has_stage_columns(table, options):
        return False
    if options.load_steps:
        # Without a void ratio or a water content, stress and strain may be of anything.
        has_state = not table.columns.keys().isdisjoint(("e0", "w0", "gamma_d"))
        return has_state or STRAIN not in _roles(table, options)
    meanings = [column.meaning for column in table.columns.values()]
    return options.oedometer_rows and not any({m.quantity, m.claims} & FROM_STAGES for m in meanings)


def _require_convertible(table: Table, readings: Mapping[str, Array], quantities: Collection[str]) -> None:
    if "e" in readings or {"height", "hs"} <= readings.keys() or {"h0", "hs"} <= readings.keys():
        return
    needs = {} if obtainable("e0", quantities) else {"e0": "e0 (or w0 and Gs)"}
    unloaded = "height" in readings and (readings["stress"] == 0).any()
    if not (unloaded or readings.keys() & {"strain", "h0", "hs"}):
        needs["h0"] = "h0, the initial height in mm"
    if needs:
        options = " ".join(f"--set {name}=VALUE" for name in needs)
        raise InputError(
            f"{table.source} needs {' and '.join(needs.values())} to give void ratios. "
            f"Add a column, or give {options}."
        )


def _is_per_stage(
    table: Table, roles: Mapping[str, Column], readings: Mapping[str, Array], specimens: list[Array]
) -> bool:
    """Whether a column of settlements that the user has not named holds each stage's own."""
    column = roles.get("settlement")
    if column is None or column.meaning.told or "stage_settlement" in roles:
        return False
    stress, settlement = readings["stress"], readings["settlement"]
    if "stage" in readings:
        specimens = [rows[np.argsort(readings["stage"][rows], kind="stable")] for rows in specimens]
    other = next((readings[role] for role in ("e", "height", "strain") if role in readings), None)
    if other is not None:  # whichever way of counting moves in step with it
        rows = max(specimens, key=len)
        ways = np.nan_to_num([settlement[rows], np.nancumsum(settlement[rows])])
        with np.errstate(all="ignore"):
            likeness = np.abs(np.corrcoef(np.nan_to_num(other[rows]), ways)[0, 1:])
        return bool(likeness[1] > max(likeness[0], 0.99))
    votes = Counter(counts_per_stage(stress[rows], settlement[rows]) for rows in specimens)
    if not votes[True] and votes[None] > votes[False]:
        header = column.meaning.header
        raise InputError(
            f"{table.source}: '{header}' stalls or turns back under load, so it may not be "
            "cumulative. Say which "
            f"it is: {map_option(header, 'stage_settlement')} or {map_option(header, 'settlement')}."
        )
    return votes[True] > votes[False]


def _initial_void_ratios(quantities: Mapping[str, Array], specimens: list[Array]) -> list[tuple[float, str]]:
    """Each specimen's, with how it was derived."""
    if not obtainable("e0", quantities):
        return [(np.nan, "")] * len(specimens)
    firsts = {name: [first_given(values[rows]) for rows in specimens] for name, values in quantities.items()}
    inputs = Inputs.of_quantities(firsts, ["e0"])
    return list(zip(inputs.columns["e0"].tolist(), inputs.notes.column().tolist(), strict=True))


def _converted(
    readings: Mapping[str, Array],
    steps: Mapping[str, float],
    quantities: Mapping[str, Array],
    specimens: list[Array],
) -> list[Conversion]:
    conversions = []
    for rows, (e0, derivation) in zip(specimens, _initial_void_ratios(quantities, specimens), strict=True):
        if "stage" in readings and "time" not in readings and "stage_settlement" in readings:
            rows = rows[np.argsort(readings["stage"][rows], kind="stable")]  # they are summed
        own = {role: values[rows] for role, values in readings.items()}
        if derivation and "e" in own and own["stress"][0] == 0:  # a measured e0 beats a derived one
            e0, derivation = np.nan, ""
        conversions.append(convert(own, steps, e0))
        conversions[-1].remarks += filter(None, [derivation])
    return conversions


def _require_agreement(table: Table, roles: Mapping[str, Column], conversions: list[Conversion]) -> None:
    """A few specimens that contradict themselves get a note. If most do, a column is not what it seems."""
    pair, count = Counter(conversion.disagreeing for conversion in conversions).most_common(1)[0]
    if pair is not None and count > len(conversions) / 2:
        first, second = (roles[role].meaning.header for role in pair)
        raise InputError(
            f"{table.source}: '{first}' and '{second}' give different curves; a unit or the initial "
            "height may be "
            f"wrong. Leave one out: {map_option(second, '')} or {map_option(first, '')}."
        )


def _split_by_curve(
    specimens: list[Array], conversions: list[Conversion], labelled: bool
) -> list[list[Array]]:
    parts = []
    for rows, conversion in zip(specimens, conversions, strict=True):
        stages = conversion.stages
        in_order = stages.numbers is None or not (np.diff(stages.numbers) < 0).any()
        parts.append(np.split(rows, new_curves(stages.stress, stages.e, labelled)) if in_order else [rows])
    return parts


def _constant_columns(columns: Mapping[str, Column], specimens: list[Array]) -> dict[str, list[str]]:
    """Each specimen's value. Columns that change within a specimen describe its stages, and are left out."""
    constant = {}
    for name, column in columns.items():
        given = ~column.gaps
        values = [set(column.values[rows[given[rows]]].tolist()) or {None} for rows in specimens]
        if all(len(own) == 1 for own in values):
            constant[name] = [cell_text(own.pop()) for own in values]
    return constant


def stage_grid(table: Table, options: OedometerOptions) -> Grid:
    table = one_row_per_stage(table)
    roles = stage_columns(table)
    readings, steps = readings_of(table, roles)
    others = {name: c for name, c in table.columns.items() if c.meaning.quantity not in roles}
    quantities = {
        c.meaning.quantity: c.values for c in others.values() if c.meaning.quantity and c.meaning.numeric
    }
    _require_convertible(table, readings, quantities)
    possible_labels = [*others.values(), *(roles[role] for role in ("h0", "hs", "stage") if role in roles)]
    specimens, labels = labelled_rows(
        possible_labels, readings["stress"], next(readings[r] for r in STAGE_READINGS if r in readings)
    )
    if _is_per_stage(table, roles, readings, specimens):
        table.notices.append(
            f"Took '{roles['settlement'].meaning.header}' as each stage's own, not cumulative."
        )
        roles["stage_settlement"], steps["stage_settlement"] = roles["settlement"], steps["settlement"]
        readings["stage_settlement"] = readings.pop("settlement")
    conversions = _converted(readings, steps, quantities, specimens)
    parts = _split_by_curve(specimens, conversions, any(map(is_label, labels)))
    unlabelled = {int(rows[0]) for own in parts for rows in own[1:]}
    if unlabelled:
        specimens = [rows for own in parts for rows in own]
        conversions = _converted(readings, steps, quantities, specimens)
        table.notices.append(
            f"The curve starts anew at {table.rows_named(np.array(sorted(unlabelled)))}, with no new label. "
            f"That was read as {counted(len(unlabelled), 'further specimen')}."
        )
    _require_agreement(table, roles, conversions)
    curves, results = [], []
    for rows, conversion in zip(specimens, conversions, strict=True):
        if rows[0] in unlabelled:
            conversion.remarks.append(
                f"no label tells it from the test above row {table.row_numbers[rows[0]]}"
            )
        curves.append(interpret(conversion.stages, options.method, options.intrinsic))
        results.append(
            {"e0": cell(curves[-1].e0)} | result_cells(curves[-1], options.intrinsic, conversion.remarks)
        )
    found = {name: [row[name] for row in results] for name in results[0]} | wetting_columns(curves)
    described = {
        name: column
        for name, column in others.items()
        if "e0" not in (column.meaning.quantity, column.meaning.claims)
        and (not name.startswith(INDEX) or any(column is label for label in labels))
    }
    given = _constant_columns(described, specimens)
    columns = {f"{name}_input" if name in found else name: cells for name, cells in given.items()} | found
    lines = [int(table.row_numbers[rows[0]]) for rows in specimens]
    records = [(0, list(columns)), *zip(lines, map(list, zip(*columns.values(), strict=True)), strict=True)]
    notices = table.account()
    unused = [
        repr(c.meaning.header)
        for name, c in described.items()
        if name not in given and not name.startswith(INDEX)
    ]
    if unused:
        notices.append(f"Not used, as they change within a specimen: {listing(unused)}.")
    return Grid(
        iter(records), f"{table.description}, one row per specimen", notices, True, ".", curves=curves
    )
