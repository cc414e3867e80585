"""From a file of layers or samples to their settlement."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from nnclay.errors import InputError
from nnclay.files import StrPath
from nnclay.models.base import Model
from nnclay.models.input_columns import options_for
from nnclay.models.loading import as_model
from nnclay.reader import load_table
from nnclay.settlement.ground import ground_layers
from nnclay.settlement.layers import Settlements, settle_layers
from nnclay.settlement.lengths import thickness_columns
from nnclay.tables.options import OedometerOptions, ReadOptions

if TYPE_CHECKING:
    import pandas as pd

    from nnclay.reader import Source

DEFAULT_MODEL = "strain-natural"


def settle_source(
    source: Source, model: Model, options: ReadOptions, load: float | None, water_table: float | None
) -> Settlements:
    if (load is None) != (water_table is None):
        raise InputError(
            "Layers are made from samples with both --load in kPa and --water-table in m. Give both."
        )
    table = load_table(source, replace(options_for(model.card, options), samples="all"))
    if load is None or water_table is None:
        return settle_layers(model, table)
    if len(thickness_columns(table)) == 1:  # a top and a base may be those of samples
        raise InputError(
            f"{table.source} has layers already, and --load makes them from samples. For one load on "
            "all, give "
            f"--set added_stress={load:g} in place of --load and --water-table."
        )
    return settle_layers(model, ground_layers(table, load, water_table))


def settle(
    layers: Source,
    model: Model | StrPath = DEFAULT_MODEL,
    *,
    load: float | None = None,
    water_table: float | None = None,
    lower_bounds: bool = False,
    within: float = 0.5,
    sheet: str | None = None,
    map: Mapping[str, str] | None = None,
    set: Mapping[str, float | str] | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> pd.DataFrame:
    """The one-dimensional primary settlement of each layer and each hole, with intervals.

    What was assumed or left out is reported as warnings.

    Parameters
    ----------
    layers : path, list of paths, DataFrame or dict
        One row per layer: `thickness` in m, `stress` and `added_stress` in kPa, index tests, and optionally
        `hole`. With `load`, an AGS file or a table of samples with their `depth`.
    model : Model, estimator, Run, str or path, default="strain-natural"
        A model of the strain in a load step. For another level, pass `load_model(...).at_level(level)`.
    load : float, default=None
        A wide load in kPa. The layers and their stresses are then made from the samples.
    water_table : float, default=None
        Its depth in m, which `load` needs.
    lower_bounds : bool, default=False
        Use a measured Cc that is only a lower bound.
    within : float, default=0.5
        How many metres along a hole Atterberg limits may be taken from.
    sheet : str, default=None
        A workbook's sheet, by name or number. By default, the one that holds data.
    map : dict, default=None
        What columns are, with a unit if needed: {"Cc [%]": "clay", "w": "w0[fraction]"}.
    set : dict, default=None
        Constants for missing columns and empty cells: {"Gs": 2.7}.
    decimal : str, default=None
        "." or ",", where the file leaves doubt.
    encoding : str, default=None
        Such as "cp1250", where the guess is wrong.

    Returns
    -------
    DataFrame
        Each layer with `settlement_pred`, `settlement_lo` and `settlement_hi` in mm, its hole's `total_pred`,
        `total_lo` and `total_hi`, `in_domain` and `note`.

    Examples
    --------
    >>> layers = {"thickness": [2, 3], "stress": [40, 70], "added_stress": [0, 80], "w0": [30, 25]}
    >>> print((settle(layers)["settlement_pred"] > 0).tolist())
    [False, True]
    """
    import pandas as pd

    oedometer = OedometerOptions(within=within, lower_bounds=lower_bounds)
    options = ReadOptions(sheet, map or {}, set or {}, decimal, encoding, oedometer=oedometer)
    found = settle_source(layers, as_model(model), options, load, water_table)
    for notice in found.layers.notices + found.warnings:
        warnings.warn(notice, stacklevel=2)
    frame = found.layers.to_frame()
    for name in found.results:
        spare = name
        while spare in frame:
            spare += "_input"
        frame = frame.rename(columns={name: spare})
    frame = frame.assign(**found.results)
    if load is None and isinstance(layers, pd.DataFrame):
        frame.index = layers.index[found.layers.row_numbers - 1]
    return frame
