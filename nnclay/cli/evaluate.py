"""`nnclay evaluate`."""

import sys

from nnclay.cli import options as o
from nnclay.cli.terminal import show_table, tell, warn
from nnclay.tables.writing.writer import from_records


def evaluate(
    model: o.ModelName,
    table: o.TablePath,
    output: o.Output = None,
    level: o.Level = None,
    overwrite: o.Overwrite = False,
    lower_bounds: o.LowerBounds = False,
    intrinsic: o.Intrinsic = False,
    within: o.Within = 0.5,
    sheet: o.Sheet = None,
    map: o.Map = None,
    set: o.Set = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
) -> None:
    """Measure a model's error on a table that holds its inputs and targets."""
    from nnclay.models.evaluation import evaluation, read_measured
    from nnclay.models.loading import load_model, model_file

    o.require_free([output], overwrite, [table, model_file(model)])
    loaded = load_model(model)
    loaded = loaded if level is None else loaded.at_level(level)
    rows = read_measured(table, loaded.card, o.read_options(locals()))
    records, warnings = evaluation(loaded, rows)
    if output is None and sys.stdout.isatty():
        show_table(records)
    else:
        o.emit([from_records(records)], output)
    for notice in rows.table.account() if rows.table else ():
        tell(notice)
    if loaded.card.row_note:
        tell(f"About the model: {loaded.card.row_note}.")
    for warning in warnings:
        warn(warning)
