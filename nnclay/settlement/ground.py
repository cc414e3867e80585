"""From the samples of boreholes to layers and their stresses, under a wide load."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nnclay.arithmetic.notes import with_remarks
from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, counted
from nnclay.settlement.holes import holes_of
from nnclay.settlement.lengths import THICKNESS, depths
from nnclay.settlement.two_lines import ocr_column
from nnclay.soil.checks import impossible
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import (
    ADDED_STRESS,
    CAUTION,
    GRAVITY,
    LOWER_BOUND,
    NOTE,
    SAMPLE_DEPTH,
    STRATUM_BASE,
    STRATUM_TOP,
    STRESS,
    USUAL_GS,
)
from nnclay.soil.units import conversion
from nnclay.tables.formats.ags.specimens import REMARKS
from nnclay.tables.interpretation.labels import named_column
from nnclay.tables.interpretation.table import Column, Table, computed_column
from nnclay.tables.interpretation.usual_gs import derived_with_usual_gs

REACH = 1.0  # m above and below it, for which a sample speaks
_UNSAMPLED = "unsampled ground, taken to be like the nearest sample"
_SHOWN = (
    "w0",
    "e0",
    "wL",
    "wP",
    "Ip",
    "Gs",
    "gamma_d",
    "clay",
    "Cc",
    "Cr",
    "Cs",
    "preconsolidation",
    LOWER_BOUND,
)
_STRATUM = (STRATUM_TOP, STRATUM_BASE)
_UNIT_WEIGHTS = (8, 27)  # kN/m³
_THINNEST = 0.005  # m


class _Layer(NamedTuple):
    sample: int  # its row in the table
    top: float
    base: float
    is_sampled: bool


def unit_weight_column(samples: Table) -> Column | None:
    return named_column(samples, ("unitweight", "bulkunitweight", "bulkdensity"))


def _given_unit_weights(samples: Table) -> Array:
    column = unit_weight_column(samples)
    if column is None:
        return np.full(len(samples), np.nan)
    factor = conversion(read_heading(column.meaning.name).unit, "unit_weight", "kN/m³")
    weights = column.values * factor if factor and column.meaning.numeric and not column.fault else None
    if weights is None or ((weights < _UNIT_WEIGHTS[0]) | (weights > _UNIT_WEIGHTS[1])).any():
        raise InputError(
            f"{samples.source}: '{column.meaning.header}' must hold {_UNIT_WEIGHTS[0]} to "
            f"{_UNIT_WEIGHTS[1]} kN/m³. "
            "Correct it, or state its unit in its header."
        )
    return weights


def unit_weights(samples: Table) -> tuple[Array, list[tuple[Array, str]]]:
    """Each sample's bulk unit weight in kN/m³, and its assumptions as pairs of a mask and a text."""
    w0, e0, dry, Gs, Sr = (samples.quantity(name) for name in ("w0", "e0", "gamma_d", "Gs", "Sr"))
    given = _given_unit_weights(samples)
    measured = np.where(np.isnan(given), dry * (1 + w0 / 100), given)
    is_derived = np.isnan(measured)
    solids, voids, water_content = (derived_with_usual_gs(samples, name)[0] for name in ("Gs", "e0", "w0"))
    water = np.fmin(solids * water_content / 100, voids)
    assumptions = [
        (is_derived & np.isnan(w0 + e0) & np.isnan(Sr), "the unit weight assumes saturation"),
        (is_derived & np.isnan(Gs), f"the unit weight rests on Gs = {USUAL_GS}"),
    ]
    return np.where(is_derived, GRAVITY * (solids + water) / (1 + voids), measured), assumptions


def _usable(samples: Table, depth: Array, holes: Array) -> Array:
    """The rows that can stand for a layer. The table's notices account for the others."""
    has_state = ~np.isnan(samples.quantity("w0")) | ~np.isnan(samples.quantity("e0"))
    reasons = {"no depth": ~(depth >= 0), "no hole": holes == "", "neither w0 nor e0": ~has_state}
    reasons |= {
        f"an impossible value ({problem.text})": problem.rows for problem in impossible(samples.quantities())
    }
    usable = np.ones(len(samples), dtype=bool)
    for reason, rows in reasons.items():
        if (rows & usable).any():
            samples.notices.append(f"No layer rests on {samples.rows_named(rows & usable)}, with {reason}.")
        usable &= ~rows
    if not usable.any():
        raise InputError(
            f"{samples.source}: no sample has a depth and either w0 or e0, so there are no layers."
        )
    return usable


def _how_well_tested(samples: Table) -> Array:
    """Count each sample's tests. A preconsolidation pressure or OCR counts for more than all the others."""
    tests = np.sum([~np.isnan(samples.quantity(name)) for name in _SHOWN], axis=0)
    ocr, has_bend = ocr_column(samples), ~np.isnan(samples.quantity("preconsolidation"))
    return tests + len(_SHOWN) * (has_bend if ocr is None else has_bend | ~ocr.gaps)


def _one_per_depth(rows: Array, depth: Array, ranks: Array) -> Array:
    """Order a hole's samples from the top down. Of several at one depth, keep the best tested."""
    ordered = rows[np.lexsort((-ranks[rows], depth[rows]))]
    is_first = np.diff(depth[ordered], prepend=-np.inf) > 2 * _THINNEST
    return ordered[is_first]


def _layers(rows: Array, depth: Array, strata: Array) -> list[_Layer]:
    """Divide a hole into layers. Each sample stands for the ground halfway to its neighbours.

    If neighbours lie in different strata, their layers meet at a boundary of those strata. Ground that is
    outside its sample's stratum, or further than REACH from it, is a separate layer, marked as unsampled.
    """
    at, (stratum_top, stratum_base) = depth[rows], strata[rows].T
    halfway, gap_top, gap_base = (at[1:] + at[:-1]) / 2, stratum_base[:-1], stratum_top[1:]
    between = np.where(gap_top <= gap_base, np.minimum(np.maximum(halfway, gap_top), gap_base), halfway)
    edges, layers = [0.0, *between, at[-1] + REACH], []
    sampled = zip(np.fmax(at - REACH, stratum_top), np.fmin(at + REACH, stratum_base), strict=True)
    for row, (first, last), top, base in zip(rows.tolist(), sampled, edges, edges[1:], strict=False):
        upper = first if first > top + _THINNEST else top
        lower = last if last < base - _THINNEST else base
        parts = [
            _Layer(row, top, upper, False),
            _Layer(row, upper, lower, True),
            _Layer(row, lower, base, False),
        ]
        layers += [part for part in parts if part.base > part.top]
    return layers


def _strata(samples: Table) -> Array:
    """The top and base of each sample's stratum, which are NaN where no borehole log gives them."""
    given, unknown = samples.values(), np.full(len(samples), np.nan)
    return np.column_stack([given.get(name, unknown) for name in _STRATUM]).astype(float)


def _layers_of_all_holes(
    samples: Table, usable: Array, holes: Array, depth: Array, weights: Array
) -> tuple[list[_Layer], list[float]]:
    """The layers, hole by hole, and the total stress in kPa at the middle of each."""
    layers, total_stresses = list[_Layer](), list[float]()
    strata, ranks = _strata(samples), _how_well_tested(samples)
    for hole in np.unique(holes[usable]):
        rows = _one_per_depth(np.flatnonzero(usable & (holes == hole)), depth, ranks)
        of_hole = _layers(rows, depth, strata)
        loads = np.array([weights[layer.sample] * (layer.base - layer.top) for layer in of_hole])
        layers += of_hole
        total_stresses += list(loads.cumsum() - loads / 2)
    return layers, total_stresses


def ground_layers(samples: Table, load: float, water_table: float) -> Table:
    """Turn a table of samples into a table of layers with their stresses.

    `load` is in kPa, and `water_table` in metres below the surface.
    """
    if not (0 <= load < math.inf and math.isfinite(water_table)):
        raise InputError(
            f"Give a load of zero or more kPa, and a water table in m; got {load} and {water_table}."
        )
    depth, holes = depths(samples), holes_of(samples)
    if depth is None:
        raise InputError(f"{samples.source} has no column depth, from which to make layers.")
    samples.require_settled(_SHOWN)
    usable, (weights, assumptions) = _usable(samples, depth, holes), unit_weights(samples)
    layers, total_stresses = _layers_of_all_holes(samples, usable, holes, depth, weights)
    rows, top, base, is_sampled = map(np.array, zip(*layers, strict=True))
    table = replace(samples, remarks=samples.remarks + assumptions).take(rows)
    spare = usable & ~np.isin(np.arange(len(samples)), rows)
    if spare.any():
        table.notices.append(
            f"Another sample at the same depth is better tested than {samples.rows_named(spare)}."
        )
    pore_pressure = GRAVITY * ((top + base) / 2 - max(water_table, 0)).clip(0)
    first = {
        "hole": holes[rows],
        "top": top,
        "base": base,
        THICKNESS: base - top,
        SAMPLE_DEPTH: depth[rows],
    }
    last = {"unit_weight": weights[rows], STRESS: np.array(total_stresses) - pore_pressure}
    last[ADDED_STRESS] = np.full(len(rows), float(load))
    added = {n: computed_column(n, v if v.dtype == object else v.round(3)) for n, v in (first | last).items()}
    tested = {
        name: column
        for name, column in table.columns.items()
        if name not in (*added, *_STRATUM, "site", samples.file_column)
        and (name in (*_SHOWN, NOTE, REMARKS) or not samples.curves)
        and not column.gaps.all()
    }
    table.columns = {name: added[name] for name in first} | tested | added
    table.file_column = None  # the holes' labels hold it
    table.row_numbers = np.arange(len(table)) + 1
    cautions = with_remarks(
        np.full(len(rows), "", dtype=object), [*table.cautions, (~is_sampled, _UNSAMPLED)]
    )
    table.columns[CAUTION], table.cautions = computed_column(CAUTION, cautions), []
    table.notices += [
        f"{counted(len(table), 'layer')} in {counted(len(set(holes[rows])), 'hole')}, from the surface to "
        f"{REACH:g} m below each hole's deepest sample. Ground below that is not counted.",
        f"A sample stands for the ground halfway to the next. Past {REACH:g} m from it, or outside its "
        "stratum, the ground is a separate layer and out of domain: "
        f"{(base - top)[~is_sampled].sum():.1f} of {(base - top).sum():.1f} m.",
        f"The load of {load:g} kPa is wide, so it reaches every depth in full. The water is hydrostatic from "
        f"{max(water_table, 0):g} m down. Stresses are those at the middle of each layer.",
        *(
            f"In {counted(int(applies[rows].sum()), 'layer')}, {text}."
            for applies, text in assumptions
            if applies[rows].any()
        ),
    ]
    return table
