"""`nnclay models`."""

from typing import Annotated

import typer

from nnclay.cli.terminal import show, show_table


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
