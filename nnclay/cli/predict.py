"""`nnclay predict`."""

from typing import Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.terminal import tell, warn
from nnclay.errors import counted


def predict(
    model: o.ModelName,
    table: Annotated[
        list[str],
        typer.Argument(
            metavar="TABLE|NAME=VALUE...", help="A table (- is standard input), or one soil's values."
        ),
    ],
    output: o.Output = None,
    level: o.Level = None,
    overwrite: o.Overwrite = False,
    sheet: o.Sheet = None,
    map: o.Map = None,
    set: o.Set = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
) -> None:
    """Predict every row of a table, or one soil."""
    from nnclay.models.loading import load_model, model_file
    from nnclay.models.table_prediction import Tally, predict_file

    o.require_free([output], overwrite, [*table, model_file(model)])
    loaded, tally = load_model(model), Tally()
    loaded = loaded if level is None else loaded.at_level(level)
    o.emit(
        predict_file(loaded, o.file_or_values(table), o.read_options(locals()), tally),
        output,
        loaded.card.output_names,
    )
    if loaded.card.meant_for:
        tell(f"{loaded.card.name} is for {loaded.card.meant_for}.")
    for notice in tally.notices:
        tell(notice)
    for warning in tally.warnings:
        warn(warning)
    if tally.empty:
        mend = " --set NAME=VALUE fills empty cells." if tally.first_has_gaps else ""
        warn(
            f"No prediction in {tally.first_empty}. In all, {tally.empty:,} of "
            f"{counted(tally.rows, 'row')} could not be predicted.{mend}"
        )
    if tally.outside:
        predicted = counted(tally.rows - tally.empty, "predicted row" if tally.empty else "row")
        warn(f"Out of the model's domain: {tally.outside:,} of {predicted}. See in_domain and note.")
