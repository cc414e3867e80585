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
_MOST_TIED = 0.8  # beyond this share, the training table itself could not be recognised
_ALL_BY_CHANCE = 0.1  # that every row matches shows an overlap, if chance would give it less often than this
TIED = "tied"  # this key holds the chance that a fresh test equals a stored one, where that is above 0
EARLIER = "earlier"  # this key holds the fingerprints of the models that this one was adapted from


def _positions(columns: list[Array], bits: int) -> Array:
    """The two bits that each distinct complete row sets in the filter. Values count to four digits."""
    texts = {" ".join(f"{round(value, 8):.4g}" for value in row) for row in zip(*columns, strict=True)}
    digests = b"".join(hashlib.sha256(text.encode()).digest()[:8] for text in texts if "nan" not in text)
    return np.frombuffer(digests, dtype="<u4").reshape(-1, 2) % bits


def fingerprint(columns: Mapping[str, Array]) -> Json:
    """The Bloom filter of the rows in these columns, as JSON. A long table is sampled evenly."""
    length = len(next(iter(columns.values())))
    rows = min(length, _MOST_ROWS)
    sample = np.arange(rows) * length // max(rows, 1)
    marks = np.zeros(8 * math.ceil(rows * _BITS_PER_ROW / 8), dtype=bool)
    marks[_positions([values[sample] for values in columns.values()], len(marks))] = True
    return {"columns": list(columns), "bits": base64.b64encode(np.packbits(marks).tobytes()).decode()}


def overlaps(stored: Json, columns: Mapping[str, Array]) -> bool:
    """Whether more rows match the filter than chance would explain.

    A fresh row matches if it happens to equal a stored one, or else with probability (share of bits set)².
    The rows overlap if the count exceeds its binomial mean by 3.5 standard deviations, or if all of them
    match and that is unlikely too.
    """
    if not stored or any(name not in columns for name in stored["columns"]):
        return False
    marks = np.unpackbits(np.frombuffer(base64.b64decode(stored["bits"]), dtype=np.uint8)).astype(bool)
    pairs = marks[_positions([columns[name] for name in stored["columns"]], len(marks))]
    matches = pairs[:, 0] & pairs[:, 1]
    tied = min(stored.get(TIED, 0.0), _MOST_TIED)
    rows, chance = len(matches), tied + (1 - tied) * marks.mean() ** 2
    margin = 3.5 * math.sqrt(rows * chance * (1 - chance))
    all_match = matches.all() and (not tied or chance**rows < _ALL_BY_CHANCE)
    return bool(rows and (all_match or matches.sum() > rows * chance + margin))


def lineage(stored: Json) -> list[Json]:
    """The fingerprint of each table that a model has learned from."""
    if not stored:
        return []
    return [{name: value for name, value in stored.items() if name != EARLIER}, *stored.get(EARLIER, ())]
