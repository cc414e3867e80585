"""Commands that use a model or look at a table. Each imports what it needs, to start quickly."""

from pathlib import Path
from typing import Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.terminal import show, show_table, tell, warn
from nnclay.errors import InputError, counted


def predict(
    model: o.ModelName,
    table: Annotated[
        list[str],
        typer.Argument(
            metavar="TABLE | NAME=VALUE...", help="A table (- is standard input), or one soil's values."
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
    from nnclay.published.registry import load_model
    from nnclay.tables.predicting import Tally, predict_file

    o.require_free(output, overwrite)
    loaded, tally = load_model(model), Tally()
    loaded = loaded if level is None else loaded.at_level(level)
    o.emit(predict_file(loaded, o.file_or_values(table), o.read_options(locals()), tally), output)
    if loaded.card.meant_for:
        tell(f"{loaded.card.name} is for {loaded.card.meant_for}.")
    for notice in tally.notices:
        tell(notice)
    if tally.empty:
        warn(
            f"{tally.empty:,} of {counted(tally.rows, 'row')} could not be predicted; "
            f"the first is {tally.first_empty}."
            + " --set NAME=VALUE fills empty cells."
            * ("is missing" in tally.first_empty)
        )
    if tally.outside:
        warn(
            f"Out of the model's domain: {tally.outside:,} of {counted(tally.rows, 'row')}. "
            "See in_domain and note."
        )


def describe(
    table: o.TablePaths,
    targets: Annotated[
        list[str] | None, typer.Option("--target", help="Show the rows that training for this would read.")
    ] = None,
    intrinsic: o.Intrinsic = False,
    within: o.Within = 0.5,
    csv: Annotated[
        bool, typer.Option("--csv", help="Print the cleaned table, in our names and units.")
    ] = False,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the cleaned table to a file.")
    ] = None,
    overwrite: o.Overwrite = False,
    sheet: o.Sheet = None,
    map: o.Map = None,
    set: o.Set = None,
    decimal: o.Decimal = None,
    encoding: o.Encoding = None,
) -> None:
    """Show how a table is read, with its gaps, duplicates and suspect rows."""
    from nnclay.tables.description import column_summary, findings
    from nnclay.tables.reader import load_table

    o.require_free(output, overwrite)
    loaded = load_table(table, o.read_options(locals()).for_targets(targets or ()))
    if csv or output:
        o.emit([loaded.cleaned()], output)
        for line in findings(loaded):
            tell(line)
        return
    show([f"{loaded.source}: {loaded.description}; {counted(len(loaded), 'row')}.", ""])
    show_table(column_summary(loaded))
    show(["", *(findings(loaded) or ["No duplicates or suspect rows."])])


def models(
    name: Annotated[str | None, typer.Argument(help="A built-in name, a run folder or a model file.")] = None,
) -> None:
    """List the built-in models and equations, or describe one."""
    from nnclay.published.description import overview_record, remarks, site_records, variable_records
    from nnclay.published.registry import builtin_model, builtin_names, load_model

    if name is None:
        show_table([overview_record(builtin_model(known)) for known in builtin_names()])
        return
    model = load_model(name)
    show([f"{name}: {' '.join(model.card.summary.split())}", ""])
    show_table(variable_records(model))
    if by_site := model.card.error.get("sites"):
        show([""])
        show_table(site_records(by_site))
    show(["", *remarks(model)])


def export(
    model: o.ModelName,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .onnx, .xlsx or .npz file.")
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
    from nnclay.interop.equation_text import equation_text, is_single_network
    from nnclay.interop.export import export_model, require_format
    from nnclay.published.registry import load_model
    from nnclay.training.exporting import to_export

    if output is None and not equation:
        raise InputError("Give -o FILE.onnx or -o FILE.xlsx, or --equation.")
    o.require_free(output, overwrite)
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
        tell(f"Wrote {output}." + f" Note: {surrogate.card.row_note}." * bool(surrogate.card.row_note))


def import_matlab(
    file: Annotated[Path, typer.Argument(help="A saved fitnet (.mat), or the .m file of genFunction.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to write.")],
    inputs: Annotated[
        str | None, typer.Option(metavar="A,B", help="Names of the inputs. Default: x1…xn.")
    ] = None,
    targets: Annotated[
        list[str] | None, typer.Option("--target", "--targets", help="Names of the outputs. Default: y1…ym.")
    ] = None,
    variable: Annotated[str | None, typer.Option(help="Which network, if the file holds several.")] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Bring a MATLAB network across as an ordinary model."""
    from nnclay.interop.matlab import import_matlab as read_network
    from nnclay.runs.model_folder import save_model

    surrogate = read_network(file, o.listed(inputs), o.listed(",".join(targets or ())), variable)
    save_model(surrogate, out, {"imported_from": file.name}, overwrite)
    show(
        [
            f"Wrote {out}: it predicts {', '.join(surrogate.card.target_names)} "
            f"from {', '.join(surrogate.card.input_names)}."
        ]
    )
