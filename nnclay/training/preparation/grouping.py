"""Which rows belong to one soil. A model tested on a soil it has seen looks better than it is."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from nnclay.arithmetic.inputs import category_text
from nnclay.arithmetic.ops import Array
from nnclay.soil.quantities import ADDED_STRESS, ATTERBERG_LIMITS, STRAIN, STRESS

FEWEST_SITES = 3
_MOSTLY_SHARED = 0.8  # of the rows


def _numbered(keys: list[object]) -> Array:
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)


def identical_rows(values: Array) -> Array:
    # Adding zero makes −0.0 equal to 0.0, and NaN has many spellings in bytes.
    rows = np.ascontiguousarray(np.where(np.isnan(values), np.inf, values + 0.0))
    if not rows.size:
        return np.zeros(len(rows), dtype=np.intp)
    return _numbered(rows.view(f"V{rows[0].nbytes}").ravel().tolist())


def groups_per_value(codes: Array, groups: Array) -> Array:
    """For each of the values numbered by `codes`, how many different groups have it."""
    pairs = np.unique(codes.astype(np.int64) * (groups.max() + 1) + groups)
    return np.bincount(pairs // (groups.max() + 1))


def is_shared(codes: Array, groups: Array) -> bool:
    """Whether other groups have most rows' values too, so that a held-out row seldom brings a new one."""
    return bool(np.mean(groups_per_value(codes, groups)[codes] > 1) >= _MOSTLY_SHARED)


def numbered_labels(labels: Array) -> Array:
    return _numbered([category_text(label) for label in labels])


def find_groups(x: Array, y: Array, columns: Mapping[str, Array], labels: Array | None) -> tuple[Array, str]:
    """A number per row, and a phrase saying how it was found.

    Rows share a number if they share a label or, without labels, their Atterberg limits (load steps: all
    their index tests). Duplicate rows always do, so they never land on both sides of a split.
    """
    limits = [name for name in ATTERBERG_LIMITS if name in columns]
    specimen = [name for name in columns if name not in (STRESS, ADDED_STRESS, STRAIN)]
    if labels is not None:
        named, how = numbered_labels(labels), "as given"
    elif ADDED_STRESS in columns and specimen:
        named = identical_rows(np.column_stack([columns[name] for name in specimen]))
        how = "taken as load steps with identical index tests"
    elif limits:
        values = np.column_stack([columns[name] for name in limits]).round(8)
        # Rows with no limit at all have nothing in common.
        unknown = np.where(np.isnan(values).all(axis=1), np.arange(len(x)), -1)
        named = identical_rows(np.column_stack([np.nan_to_num(values, nan=-1.0), unknown]))
        how = f"inferred from identical Atterberg limits ({', '.join(limits)})"
    else:
        return identical_rows(x), "taken as rows with identical inputs, for want of a group column"
    # Equal inputs alone would not do here: on a table with one input they chain all soils into one.
    twins, size = identical_rows(np.hstack([x, y])), 2 * len(x)
    links = coo_array((np.ones(len(x)), (named, len(x) + twins)), shape=(size, size))
    return _numbered(connected_components(links, directed=False)[1][named].tolist()), how


def sites_without_twins(sites: Array, x: Array, y: Array) -> Array:
    """Site numbers under which no row has an exact duplicate at another site.

    Sites that share a test are one source under two names, and become one. Where that would chain most sites
    together, as coarse values do by chance, each duplicate joins the site of its first copy instead.
    """
    twins, count = identical_rows(np.hstack([x, y])), sites.max(initial=-1) + 1
    first_sites = sites[np.unique(twins, return_index=True)[1]][twins]
    if np.array_equal(first_sites, sites):
        return sites
    links = coo_array((np.ones(len(sites)), (sites, first_sites)), shape=(count, count))
    joined = connected_components(links, directed=False)[1][sites]
    is_chained = joined.max() + 1 < max(FEWEST_SITES, count / 2)
    return _numbered((first_sites if is_chained else joined).tolist())
