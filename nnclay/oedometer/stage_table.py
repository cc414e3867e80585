"""Turns a plain table of oedometer stages into a table with one row per specimen."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Mapping
from itertools import chain

import numpy as np

from nnclay.arithmetic.inputs import Inputs
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, counted, listing
from nnclay.oedometer.curve import Interpretation, interpret
from nnclay.oedometer.results import cell, result_cells, wetting_columns
from nnclay.oedometer.specimen_rows import INDEX, is_label, labelled_rows, new_curves
from nnclay.oedometer.stage_columns import one_row_per_stage, readings_of, stage_columns
from nnclay.oedometer.void_ratios import Conversion, convert, counts_per_stage, first_given
from nnclay.soil.derive import obtainable
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import ADDED_STRESS, STAGE_READINGS, STRAIN, STRESS
from nnclay.tables.grid import Grid, Row, cell_text
from nnclay.tables.interpretation.advice import map_option
from nnclay.tables.interpretation.meaning import find_header
from nnclay.tables.interpretation.table import Column, Table
from nnclay.tables.options import FROM_STAGES, OedometerOptions, ReadOptions


def _roles(table: Table, options: ReadOptions) -> set[str | None]:
    """The quantities that the headers, --map and --set would name if the rows were load stages."""
    headers = [column.meaning.header for column in table.columns.values()]
    mapped = {find_header(spelling, headers) for spelling in options.map}
    kept = [header for header in headers if header not in mapped]
    return {
        read_heading(spelling, True).quantity for spelling in [*kept, *options.map.values(), *options.set]
    }


def has_stage_columns(table: Table, options: ReadOptions) -> bool:
    """Whether a table has a stress and a reading of compression, and is not a table of load steps."""
    roles = _roles(table, options)
    return STRESS in roles and ADDED_STRESS not in roles and not roles.isdisjoint(STAGE_READINGS)


def gives_wanted_rows(table: Table, options: ReadOptions) -> bool:
    """Whether a table that was read as an ordinary one must be read again as load stages.

    It must if it has the columns of stages, and the options ask for load steps or for results that it lacks.
    """
    if not has_stage_columns(table, options):
        return False
    if options.load_steps:
        # Without a void ratio or a water content, stress and strain may be of anything.
        has_state = not table.columns.keys().isdisjoint(("e0", "w0", "gamma_d"))
        return has_state or STRAIN not in _roles(table, options)
    meanings = [column.meaning for column in table.columns.values()]
    return options.oedometer_rows and not any({m.quantity, m.claims} & FROM_STAGES for m in meanings)


def _require_convertible(table: Table, readings: Mapping[str, Array], quantities: Collection[str]) -> None:
    """Raise unless the table has what is needed to turn its readings into void ratios."""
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
    """Whether the settlements are per stage and not cumulative. A column named by --map is never doubted."""
    column = roles.get("settlement")
    if column is None or column.meaning.told or "stage_settlement" in roles:
        return False
    stress, settlement = readings["stress"], readings["settlement"]
    if "stage" in readings:
        specimens = [rows[np.argsort(readings["stage"][rows], kind="stable")] for rows in specimens]
    other = next((readings[role] for role in ("e", "height", "strain") if role in readings), None)
    if other is not None:  # choose the way of counting that correlates with that reading
        rows = max(specimens, key=len)
        ways = np.nan_to_num([settlement[rows], np.nancumsum(settlement[rows])])
        with np.errstate(all="ignore"):
            likeness = np.abs(np.corrcoef(np.nan_to_num(other[rows]), ways)[0, 1:])
        return bool(likeness[1] > max(likeness[0], 0.99))
    votes = Counter(counts_per_stage(stress[rows], settlement[rows]) for rows in specimens)
    if not votes[True] and votes[None] > votes[False]:
        header = column.meaning.header
        raise InputError(
            f"{table.source}: '{header}' stalls or turns back under load, so it may not be cumulative. "
            f"Say which it is: {map_option(header, 'stage_settlement')} or "
            f"{map_option(header, 'settlement')}."
        )
    return votes[True] > votes[False]


def _initial_void_ratios(quantities: Mapping[str, Array], specimens: list[Array]) -> list[tuple[float, str]]:
    """Each specimen's e0, or NaN, with a note of how it was derived."""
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
    """Convert each specimen's readings to void ratios."""
    conversions = []
    for rows, (e0, derivation) in zip(specimens, _initial_void_ratios(quantities, specimens), strict=True):
        if "stage" in readings and "time" not in readings and "stage_settlement" in readings:
            rows = rows[np.argsort(readings["stage"][rows], kind="stable")]  # the order matters for the sum
        of_specimen = {role: values[rows] for role, values in readings.items()}
        if (
            derivation and "e" in of_specimen and of_specimen["stress"][0] == 0
        ):  # a measured e0 beats a derived one
            e0, derivation = np.nan, ""
        conversions.append(convert(of_specimen, steps, e0))
        conversions[-1].remarks += filter(None, [derivation])
    return conversions


def _require_agreement(table: Table, roles: Mapping[str, Column], conversions: list[Conversion]) -> None:
    """Raise if the same two readings disagree in most specimens, since a column is then misread.

    If only a few specimens contradict themselves, each just gets a note.
    """
    pair, count = Counter(conversion.disagreeing for conversion in conversions).most_common(1)[0]
    if pair is not None and count > len(conversions) / 2:
        first, second = roles[pair[0]].meaning.header, roles[pair[1]].meaning.header
        raise InputError(
            f"{table.source}: '{first}' and '{second}' give different curves; a unit or the initial "
            f"height may be wrong. Leave one out: {map_option(second, '')} or {map_option(first, '')}."
        )


def _split_by_curve(
    specimens: list[Array], conversions: list[Conversion], labelled: bool
) -> list[list[Array]]:
    """Split each specimen's rows wherever the curve shows that another specimen begins."""
    parts = []
    for rows, conversion in zip(specimens, conversions, strict=True):
        stages = conversion.stages
        in_order = stages.numbers is None or not (np.diff(stages.numbers) < 0).any()
        parts.append(np.split(rows, new_curves(stages.stress, stages.e, labelled)) if in_order else [rows])
    return parts


def _constant_columns(columns: Mapping[str, Column], specimens: list[Array]) -> dict[str, list[str]]:
    """The columns that are constant within every specimen, with one cell per specimen."""
    constant = {}
    for name, column in columns.items():
        given = ~column.gaps
        values = [set(column.values[rows[given[rows]]].tolist()) or {None} for rows in specimens]
        if all(len(distinct) == 1 for distinct in values):
            constant[name] = [cell_text(distinct.pop()) for distinct in values]
    return constant


def _labelled_specimens(
    others: Mapping[str, Column], roles: Mapping[str, Column], readings: Mapping[str, Array]
) -> tuple[list[Array], list[Column]]:
    """Each specimen's rows as far as the table's columns tell them apart, and the columns that do so."""
    candidates = [*others.values(), *(roles[role] for role in ("h0", "hs", "stage") if role in roles)]
    reading = next(readings[role] for role in STAGE_READINGS if role in readings)
    return labelled_rows(candidates, readings["stress"], reading)


def _quantities_in(columns: Mapping[str, Column]) -> dict[str, Array]:
    return {
        column.meaning.quantity: column.values
        for column in columns.values()
        if column.meaning.quantity and column.meaning.numeric
    }


def _interpreted(
    conversions: list[Conversion], options: OedometerOptions
) -> tuple[list[Interpretation], dict[str, list[str]]]:
    """Interpret each specimen's stages. Returns the curves, and the results as columns of text."""
    curves, rows = [], []
    for conversion in conversions:
        curve = interpret(conversion.stages, options.method, options.intrinsic)
        curves.append(curve)
        rows.append({"e0": cell(curve.e0)} | result_cells(curve, options.intrinsic, conversion.remarks))
    return curves, {name: [row[name] for row in rows] for name in rows[0]} | wetting_columns(curves)


def _carried_columns(
    others: Mapping[str, Column], labels: list[Column], specimens: list[Array]
) -> tuple[dict[str, list[str]], list[str]]:
    """The columns to carry into the result, and the headers of those that change within a specimen.

    e0 is left out because it is among the results. So is a DataFrame's index, unless it labels the specimens.
    """
    candidates = {
        name: column
        for name, column in others.items()
        if "e0" not in (column.meaning.quantity, column.meaning.claims)
        and (not name.startswith(INDEX) or any(column is label for label in labels))
    }
    constant = _constant_columns(candidates, specimens)
    changing = [
        column.meaning.header
        for name, column in candidates.items()
        if name not in constant and not name.startswith(INDEX)
    ]
    return constant, changing


def _numbered_rows(
    table: Table, specimens: list[Array], carried: dict[str, list[str]], results: dict[str, list[str]]
) -> list[Row]:
    """A header row, and then one row per specimen with the number of its first row in the file."""
    columns = {f"{name}_input" if name in results else name: cells for name, cells in carried.items()}
    columns |= results
    numbers = [int(table.row_numbers[rows[0]]) for rows in specimens]
    return [(0, list(columns)), *zip(numbers, map(list, zip(*columns.values(), strict=True)), strict=True)]


def stage_grid(table: Table, options: OedometerOptions) -> Grid:
    """Divide a table of load stages into specimens, interpret each, and make a grid of the results."""
    table = one_row_per_stage(table)
    roles = stage_columns(table)
    readings, steps = readings_of(table, roles)
    others = {name: column for name, column in table.columns.items() if column.meaning.quantity not in roles}
    quantities = _quantities_in(others)
    _require_convertible(table, readings, quantities)
    specimens, labels = _labelled_specimens(others, roles, readings)
    if _is_per_stage(table, roles, readings, specimens):
        table.notices.append(
            f"Took '{roles['settlement'].meaning.header}' as each stage's own, not cumulative."
        )
        roles["stage_settlement"], steps["stage_settlement"] = roles["settlement"], steps["settlement"]
        readings["stage_settlement"] = readings.pop("settlement")
    conversions = _converted(readings, steps, quantities, specimens)
    parts = _split_by_curve(specimens, conversions, any(map(is_label, labels)))
    unlabelled = {int(rows[0]) for pieces in parts for rows in pieces[1:]}
    if unlabelled:
        specimens = list(chain.from_iterable(parts))
        conversions = _converted(readings, steps, quantities, specimens)
        table.notices.append(
            f"The curve starts anew at {table.rows_named(np.array(sorted(unlabelled)))}, with no new label. "
            f"That was read as {counted(len(unlabelled), 'further specimen')}."
        )
    _require_agreement(table, roles, conversions)
    for rows, conversion in zip(specimens, conversions, strict=True):
        if rows[0] in unlabelled:
            conversion.remarks.append(
                f"no label tells it from the test above row {table.row_numbers[rows[0]]}"
            )
    curves, results = _interpreted(conversions, options)
    carried, changing = _carried_columns(others, labels, specimens)
    notices = table.account()
    if changing:
        notices.append(f"Not used, as they change within a specimen: {listing(list(map(repr, changing)))}.")
    records = _numbered_rows(table, specimens, carried, results)
    description = f"{table.description}, one row per specimen"
    return Grid(iter(records), description, notices, header_first=True, decimal=".", curves=curves)
