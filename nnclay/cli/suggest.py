"""`nnclay suggest`."""

from pathlib import Path
from typing import Annotated

import typer

from nnclay.cli import options as o


def suggest(
    model: o.ModelName,
    count: Annotated[int, typer.Option(metavar="N", help="How many tests to suggest.")] = 10,
    ranges: Annotated[
        list[str] | None,
        typer.Option(
            "--range", metavar="NAME=LOW,HIGH", help="Where tests can be run. Default: as in training."
        ),
    ] = None,
    tested: Annotated[
        Path | None,
        typer.Option(metavar="TABLE", help="Rows that were tested or are planned, to keep away from."),
    ] = None,
    output: o.Output = None,
    seed: o.Seed = 0,
    overwrite: o.Overwrite = False,
) -> None:
    """List the next tests to run: possible rows where the model knows least."""
    from nnclay.models.input_columns import model_columns, options_for
    from nnclay.models.loading import load_model, model_file
    from nnclay.reader import load_table
    from nnclay.tables.options import ReadOptions

    o.require_free([output], overwrite, [model_file(model, prefer_checkpoint=True), *filter(None, [tested])])
    loaded, columns = load_model(model, prefer_checkpoint=True), None
    if tested is not None:
        columns = model_columns(load_table(tested, options_for(loaded.card, ReadOptions())), loaded.card)
    rows = loaded.suggest(count, o.key_values(ranges or [], "--range"), columns, seed)
    o.emit([{name: rows[name].to_numpy() for name in rows}], output, list(rows))
