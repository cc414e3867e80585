"""Finds which rows form a group. A model that is tested on a group it has seen looks better than it is."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from nnclay.arithmetic.inputs import category_text
from nnclay.arithmetic.ops import Array
from nnclay.soil.quantities import ADDED_STRESS, ATTERBERG_LIMITS, STRAIN, STRESS
from nnclay.training.thresholds import MOST

FEWEST_SITES = 3


def _numbered(keys: list[object]) -> Array:
    """Number the distinct keys from 0, in the order in which they first appear."""
    numbers: dict[object, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.intp)


def identical_rows(values: Array) -> Array:
    """Number the rows so that identical ones share a number. NaN counts as equal to NaN."""
    # Rows are compared as bytes. Adding zero turns −0.0 into 0.0, and NaN has many bit patterns.
    rows = np.ascontiguousarray(np.where(np.isnan(values), np.inf, values + 0.0))
    if not rows.size:
        return np.zeros(len(rows), dtype=np.intp)
    return _numbered(rows.view(f"V{rows[0].nbytes}").ravel().tolist())


def groups_per_value(codes: Array, groups: Array) -> Array:
    """Count, for each of the values that `codes` numbers, how many different groups have it."""
    pairs = np.unique(codes.astype(np.int64) * (groups.max() + 1) + groups)
    return np.bincount(pairs // (groups.max() + 1))


def is_shared(codes: Array, groups: Array) -> bool:
    """Whether most rows' values occur in other groups too, so that a held-out row seldom has a new one."""
    return bool(np.mean(groups_per_value(codes, groups)[codes] > 1) >= MOST)


def numbered_labels(labels: Array) -> Array:
    return _numbered([category_text(label) for label in labels])


def find_groups(x: Array, y: Array, columns: Mapping[str, Array], labels: Array | None) -> tuple[Array, str]:
    """Return each row's group number, and a phrase that says how the groups were found.

    Rows with the same label form a group. Without labels, load steps are grouped by their index tests, other
    rows of soils by their Atterberg limits, and any other rows by their inputs. Duplicate rows are always in
    one group, so they never land on both sides of a split.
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
        return identical_rows(x), "told apart only by their inputs, since no group column was given"
    # Groups that share a duplicate row are merged. A duplicate must have the same targets too, or a table
    # with one input would be chained into a single group.
    duplicates, size = identical_rows(np.hstack([x, y])), 2 * len(x)
    links = coo_array((np.ones(len(x)), (named, len(x) + duplicates)), shape=(size, size))
    return _numbered(connected_components(links, directed=False)[1][named].tolist()), how


def sites_without_twins(sites: Array, x: Array, y: Array) -> Array:
    """Renumber the sites so that no row has an exact duplicate at another site.

    Sites that share a test are taken to be one source under two names, and are merged. But coarse values
    coincide by chance. If merging would chain most sites together, each duplicate is moved to the site of its
    first copy instead.
    """
    twins, count = identical_rows(np.hstack([x, y])), sites.max(initial=-1) + 1
    first_sites = sites[np.unique(twins, return_index=True)[1]][twins]
    if np.array_equal(first_sites, sites):
        return sites
    links = coo_array((np.ones(len(sites)), (sites, first_sites)), shape=(count, count))
    joined = connected_components(links, directed=False)[1][sites]
    is_chained = joined.max() + 1 < max(FEWEST_SITES, count / 2)
    return _numbered((first_sites if is_chained else joined).tolist())
