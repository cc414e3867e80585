"""`nnclay models`."""

from typing import Annotated

import typer

from nnclay.cli.terminal import show, show_table


def models(
    name: Annotated[str | None, typer.Argument(help="A built-in name, a run folder or a model file.")] = None,
    everything: Annotated[bool, typer.Option("--all", help="List each equation, with its inputs.")] = False,
) -> None:
    """List the built-in models and equations, or describe one."""
    from nnclay.models.description import remarks, site_records, variable_records
    from nnclay.models.loading import builtin_model, builtin_names, load_model
    from nnclay.models.overview import equation_records, model_record, network_records

    if name is None and everything:
        show_table([model_record(builtin_model(known)) for known in builtin_names()])
    elif name is None:
        show_table(network_records())
        show([""])
        show_table(equation_records())
        show(["", "--all lists every equation; nnclay models NAME describes one."])
    else:
        model = load_model(name)
        show([f"{name}: {' '.join(model.card.summary.split())}", ""])
        show_table(variable_records(model))
        by_site = model.card.error.get("sites")
        if by_site:
            show([""])
            show_table(site_records(by_site))
        show(["", *remarks(model)])
