"""A Bloom filter that tells whether a table overlaps a model's training data.

It is made coarse on purpose. About one made-up row in twelve also matches, so rows cannot be recovered
from it by guessing, while an overlap of more than a few rows still stands out.
"""

from __future__ import annotations

import base64
import hashlib
import math
from collections.abc import Mapping

import numpy as np

from nnclay.arithmetic.card import Json
from nnclay.arithmetic.ops import Array

_BITS_PER_ROW = 6
_MOST_ROWS = 20_000
EARLIER = "earlier"  # this key holds the fingerprints of the models that this one was adapted from


def _positions(columns: list[Array], bits: int) -> Array:
    """The two bits that each distinct complete row sets in the filter. Values count to four digits."""
    texts = {" ".join(f"{round(value, 8):.4g}" for value in row) for row in zip(*columns, strict=True)}
    digests = b"".join(hashlib.sha256(text.encode()).digest()[:8] for text in texts if "nan" not in text)
    return np.frombuffer(digests, dtype="<u4").reshape(-1, 2) % bits


def fingerprint(columns: Mapping[str, Array]) -> Json:
    """The Bloom filter of the rows in these columns, as JSON."""
    rows = min(len(next(iter(columns.values()))), _MOST_ROWS)
    marks = np.zeros(8 * math.ceil(rows * _BITS_PER_ROW / 8), dtype=bool)
    marks[_positions([values[:rows] for values in columns.values()], len(marks))] = True
    return {"columns": list(columns), "bits": base64.b64encode(np.packbits(marks).tobytes()).decode()}


def overlaps(stored: Json, columns: Mapping[str, Array]) -> bool:
    """Whether more rows match the filter than chance would explain.

    A row matches by chance with probability p = (share of bits set)². The rows overlap if all of them match,
    or if the count exceeds its binomial mean by 3.5 standard deviations.
    """
    if not stored or any(name not in columns for name in stored["columns"]):
        return False
    marks = np.unpackbits(np.frombuffer(base64.b64decode(stored["bits"]), dtype=np.uint8)).astype(bool)
    pairs = marks[_positions([columns[name] for name in stored["columns"]], len(marks))]
    matches = pairs[:, 0] & pairs[:, 1]
    rows, chance = len(matches), marks.mean() ** 2
    margin = 3.5 * math.sqrt(rows * chance * (1 - chance))
    return bool(rows and (matches.all() or matches.sum() > rows * chance + margin))


def lineage(stored: Json) -> list[Json]:
    """The fingerprint of each table that a model has learned from."""
    return [{name: stored[name] for name in ("columns", "bits")}, *stored.get(EARLIER, ())] if stored else []
