"""`nnclay export`."""

from pathlib import Path
from typing import Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.terminal import tell
from nnclay.errors import InputError


def export(
    model: o.ModelName,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .onnx, .xlsx or .npz file.", metavar="FILE")
    ] = None,
    equation: Annotated[
        bool, typer.Option("--equation", help="Print a single network as an equation.")
    ] = False,
    compact: Annotated[
        bool, typer.Option("--compact", help="Distil an ensemble into one small network.")
    ] = False,
    float32: Annotated[bool, typer.Option("--float32", help="Write ONNX in single precision.")] = False,
    level: o.Level = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a model as ONNX or as a spreadsheet of live formulas."""
    from nnclay.export.equation_text import equation_text, is_single_network
    from nnclay.export.formats import export_model, require_format
    from nnclay.models.base import to_export
    from nnclay.models.loading import load_model, model_file

    if output is None and not equation:
        raise InputError("Give -o FILE.onnx or -o FILE.xlsx, or --equation.")
    o.require_free([output], overwrite, [model_file(model, prefer_checkpoint=True)])
    if output is not None:
        require_format(output, float32)
    surrogate = to_export(load_model(model, prefer_checkpoint=True), compact)
    if compact:
        tell(surrogate.card.summary)
    surrogate = surrogate if level is None else surrogate.at_level(level)
    if equation or (output is not None and output.suffix.lower() == ".xlsx" and is_single_network(surrogate)):
        print(equation_text(surrogate))
    if output is not None:
        export_model(surrogate, output, float32)
        note = surrogate.card.row_note
        tell(f"Wrote {output}. Note: {note}." if note else f"Wrote {output}.")
