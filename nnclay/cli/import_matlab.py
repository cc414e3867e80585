"""`nnclay import-matlab`."""

from pathlib import Path
from typing import Annotated

import typer

from nnclay.cli import options as o
from nnclay.cli.terminal import show


def import_matlab(
    file: Annotated[Path, typer.Argument(help="A saved fitnet (.mat), or the .m file of genFunction.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The run folder to write.")],
    inputs: Annotated[
        str | None, typer.Option(metavar="A,B", help="Names of the inputs. Default: x1…xn.")
    ] = None,
    targets: Annotated[
        list[str] | None,
        typer.Option("--target", "--targets", help="Names of the outputs. Default: y1…ym.", metavar="COL"),
    ] = None,
    variable: Annotated[
        str | None, typer.Option(help="Which network, if the file holds several.", metavar="NAME")
    ] = None,
    overwrite: o.Overwrite = False,
) -> None:
    """Bring a MATLAB network across as an ordinary model."""
    from nnclay.matlab.importing import import_matlab as read_network
    from nnclay.runs.model_folder import save_model

    surrogate = read_network(file, o.listed(inputs), o.listed(",".join(targets or ())), variable)
    save_model(surrogate, out, {"imported_from": file.name}, overwrite, [file])
    show(
        [
            f"Wrote {out}: it predicts {', '.join(surrogate.card.target_names)} "
            f"from {', '.join(surrogate.card.input_names)}."
        ]
    )
