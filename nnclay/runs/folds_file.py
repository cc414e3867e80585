"""folds.json, in which a run keeps the folds that it was given as a splitter or as pairs of indices."""

from __future__ import annotations

import json
from pathlib import Path

import numpy as np

from nnclay.arithmetic.ops import Array
from nnclay.errors import InputError, require_version
from nnclay.files import MEGABYTE, require_file, write_text
from nnclay.training.preparation.given_folds import parts_of_pairs
from nnclay.training.preparation.user_split import TESTS, TRAINS

FORMAT_VERSION = 1
_MOST_BYTES = 1024 * MEGABYTE


def write_folds(parts: Array, path: Path) -> None:
    """Write each fold's training and test rows, by their positions in the table."""
    sides = {"train": TRAINS, "test": TESTS}
    folds = [
        {name: np.flatnonzero(part == side).tolist() for name, side in sides.items()} for part in parts.T
    ]
    content = {"format_version": FORMAT_VERSION, "rows": len(parts), "folds": folds}
    write_text(path, json.dumps(content, separators=(",", ":")) + "\n")


def read_folds(path: Path, rows: int) -> Array:
    """Each row's part in each fold, for a table of that many `rows`."""
    require_file(path, _MOST_BYTES, "file of folds")
    try:
        content = json.loads(path.read_bytes())
        require_version(content["format_version"], FORMAT_VERSION, path)
        if content["rows"] != rows:
            raise InputError(f"It is for a table of {content['rows']} rows, and this one has {rows}.")
        return parts_of_pairs([(fold["train"], fold["test"]) for fold in content["folds"]], rows)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (ValueError, LookupError, TypeError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is no file of folds.") from error
