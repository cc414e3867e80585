"""Imports a MATLAB network as an ordinary nnclay model."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from nnclay.errors import InputError
from nnclay.files import MEGABYTE, StrPath, require_file
from nnclay.matlab.gen_function import read_function
from nnclay.matlab.saved_fitnet import read_mat
from nnclay.models.networks import NetworkModel

MAX_MATLAB_BYTES = 200 * MEGABYTE


def import_matlab(
    path: StrPath,
    inputs: Sequence[str] | None = None,
    targets: Sequence[str] | None = None,
    variable: str | None = None,
) -> NetworkModel:
    """Import a saved `fitnet` (.mat) or a genFunction file as a model.

    `inputs` and `targets` name the columns, which are x1…xn and y1…ym by default. `variable` chooses the
    network if a .mat file holds several.
    """
    path = Path(path)
    require_file(path, MAX_MATLAB_BYTES, "MATLAB file")
    with path.open("rb") as stream:
        is_mat = stream.read(6) == b"MATLAB" or path.suffix.lower() == ".mat"
    try:
        with np.errstate(all="ignore"):  # numbers that are not finite get a clear error later
            network = read_mat(path, variable) if is_mat else read_function(path)
            return NetworkModel.of(network.surrogate(inputs, targets))
    except InputError as error:
        raise InputError(f"{path} cannot be imported: {str(error).rstrip('.')}.") from error
