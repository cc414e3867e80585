"""`checkpoint.npz`: a Surrogate's arrays and a JSON header. Nothing in it is pickled."""

from __future__ import annotations

import json
import math
import zipfile
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from nnclay.arithmetic.card import Json
from nnclay.arithmetic.ops import Array
from nnclay.arithmetic.serialisation import deserialise, serialise
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.errors import InputError, require_version
from nnclay.files import MEGABYTE, StrPath, atomic_path, require_file, require_modest_archive

_EQUATION_VERSION = 3
FORMAT_VERSION = 6  # the newest; each file is written in the oldest version that holds its model
MAX_MODEL_BYTES = 256 * MEGABYTE


def save_checkpoint(surrogate: Surrogate, path: StrPath) -> None:
    serialised, arrays = serialise(surrogate)
    _save({"format_version": surrogate.format_version, "model": serialised}, arrays, path)


def save_equation_checkpoint(equation: Json, path: StrPath) -> None:
    _save({"format_version": _EQUATION_VERSION, "equation": equation}, {}, path)


def _save(content: Json, arrays: Mapping[str, Array], path: StrPath) -> None:
    header = json.dumps({"format": "nnclay-checkpoint", **content})
    entries = {"header": np.frombuffer(header.encode(), dtype=np.uint8), **arrays}
    with atomic_path(path) as partial, zipfile.ZipFile(partial, "w") as archive:
        for name, array in entries.items():
            # Without a timestamp, the same model gives the same bytes.
            entry = zipfile.ZipInfo(f"{name}.npy")
            entry.compress_type = zipfile.ZIP_DEFLATED
            with archive.open(entry, "w") as stream:
                np.lib.format.write_array(stream, array, version=(1, 0), allow_pickle=False)


def _read_array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Array:
    """Read one .npy entry. Only the bytes that are present are read, so a false shape cannot claim memory."""
    with archive.open(entry) as stream:
        np.lib.format.read_magic(stream)
        shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(stream)
        if dtype.kind not in "fiu" or math.prod(shape) * dtype.itemsize > entry.file_size:
            raise ValueError(f"{entry.filename} is not a plain array of numbers")
        return np.frombuffer(stream.read(), dtype).reshape(shape, order="F" if fortran_order else "C")


def _damaged(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} is damaged or is not an nnclay checkpoint ({type(error).__name__}: {error}). "
        "Copy it again, or train the model again."
    )


def load_checkpoint(path: StrPath) -> Surrogate:
    found = read_checkpoint(path)
    if not isinstance(found, Surrogate):
        raise InputError(f"{path} holds an equation, and no network.")
    return found


def read_checkpoint(path: StrPath) -> Surrogate | Json:
    """Read a checkpoint. Returns its networks or, for an equation, the JSON that describes it."""
    path = Path(path)
    require_file(path, MAX_MODEL_BYTES, "checkpoint")
    try:
        with zipfile.ZipFile(path) as archive:
            require_modest_archive(archive, MAX_MODEL_BYTES, path)
            header = json.loads(_read_array(archive, archive.getinfo("header.npy")).tobytes())
            require_version(header.get("format_version"), FORMAT_VERSION, path)
            arrays = {e.filename.removesuffix(".npy"): _read_array(archive, e) for e in archive.infolist()}
    except InputError:
        raise
    except Exception as error:  # damage surfaces as almost any exception of zipfile, zlib or NumPy
        raise _damaged(path, error) from error
    try:
        return dict(header["equation"]) if "equation" in header else deserialise(header["model"], arrays)
    except Exception as error:
        raise _damaged(path, error) from error
