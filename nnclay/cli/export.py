"""`nnclay export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.terminal import tell
from nnclay.errors import InputError

if TYPE_CHECKING:
    from nnclay.export.exportable import Exportable
    from nnclay.models.base import Model


def _picked(folder: str, choice: str) -> "Model":
    from nnclay.runs.run import load_run

    if "=" not in choice:
        return load_run(folder).pick(choice)
    return load_run(folder).pick(None, **o.key_values(choice.split(","), "--pick"))


def _print_equation(
    exported: "Exportable", loaded: "Model", is_asked: bool, is_for_spreadsheet: bool
) -> None:
    """Print the model's equation if it was asked for, or if a single network goes into a spreadsheet."""
    from nnclay.arithmetic.surrogate import Surrogate
    from nnclay.export.equation_text import equation_text, is_single_network
    from nnclay.models.description import remarks

    if not isinstance(exported, Surrogate):
        if is_asked:
            print(exported.card.summary, *remarks(loaded), sep="\n")
    elif is_asked or (is_for_spreadsheet and is_single_network(exported)):
        print(equation_text(exported))


def export(
    model: o.ModelName,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A .onnx, .h (C), .py, .xlsx or .npz file.", metavar="FILE"),
    ] = None,
    equation: Annotated[
        bool, typer.Option("--equation", help="Print a single network as an equation.")
    ] = False,
    compact: Annotated[
        bool, typer.Option("--compact", help="Distil an ensemble into one small network.")
    ] = False,
    float32: Annotated[bool, typer.Option("--float32", help="Write ONNX in single precision.")] = False,
    gradient: Annotated[
        bool, typer.Option("--gradient", help="Add each prediction's derivatives as outputs.")
    ] = False,
    pick: Annotated[
        str | None,
        typer.Option(
            metavar="AXIS=VALUE,...",
            help="From a sweep's folder, train and export that cell, trial=N, or default.",
        ),
    ] = None,
    level: o.Level = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Write a model as ONNX, as C or Python source, or as a spreadsheet of live formulas."""
    from nnclay.arithmetic.surrogate import Surrogate
    from nnclay.export.exportable import runtime_advice
    from nnclay.export.formats import export_model, require_format
    from nnclay.models.base import to_export
    from nnclay.models.loading import load_model, model_file

    if output is None and not equation:
        raise InputError("Give -o FILE.onnx (or .h, .py, .xlsx, .npz), or --equation.")
    o.require_free([output], overwrite, [model_file(model, prefer_checkpoint=True)])
    if output is not None:
        require_format(output, float32, gradient)
    loaded = load_model(model, prefer_checkpoint=True) if pick is None else _picked(model, pick)
    exported, suffix = to_export(loaded, compact), output and output.suffix.lower()
    if compact:
        tell(exported.card.summary)
    if level is not None:
        if not isinstance(exported, Surrogate):
            raise loaded.card.no_intervals()
        exported = exported.at_level(level)
    _print_equation(exported, loaded, is_asked=equation, is_for_spreadsheet=suffix == ".xlsx")
    if output is not None:
        export_model(exported, output, float32, gradient)
        note = exported.card.row_note
        tell(f"Wrote {output}. Note: {note}." if note else f"Wrote {output}.")
        if suffix == ".onnx":
            tell(runtime_advice(float32))
