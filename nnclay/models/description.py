"""Models described in words, for `nnclay models` and the page of equations."""

from __future__ import annotations

from nnclay.arithmetic.card import Json, Scope, Variable
from nnclay.display import factor_text, percent, rounded
from nnclay.models.base import Model
from nnclay.models.equation import Equation
from nnclay.soil.quantities import labelled


def _meaning(variable: Variable) -> str:
    return variable.quantity.meaning if variable.quantity else ""


def variable_records(model: Model) -> list[dict[str, str]]:
    steered = {0: "", 1: ", rising", -1: ", falling"}
    roles = [(("optional" if v.optional else "input") + steered[v.direction], v) for v in model.card.inputs]
    roles += [("result", v) for v in model.card.targets]
    return [
        {"role": role, "column": v.name, "unit": v.unit, "range": v.known_range, "meaning": _meaning(v)}
        for role, v in roles
    ]


def site_records(by_site: list[Json]) -> list[Json]:
    """The error at each site, measured while it was held out."""
    return [
        {
            "site": site["site"],
            "target": site["target"],
            "rows": site["rows"],
            "RMSE": rounded(site["rmse"]),
            "bias": rounded(site["bias"], 2),
            "90 % within": "" if site["factor"] is None else factor_text(site["factor"]),
            "covered": percent(site["coverage"]),
        }
        for site in by_site
    ]


def _scope_line(scope: Scope) -> str:
    limits = [f"{variable.name} {variable.known_range}" for variable in scope.ranges]
    limits += [f"{name} measured" for name in scope.needs]
    return f"{scope.target} is in domain only with {'; '.join(limits)}." if limits else ""


def _worked_value_line(model: Equation) -> str:
    given, worked = model.entry.example
    inputs = ", ".join(f"{name} {value}" for name, value in given.items())
    results = ", ".join(
        f"{labelled(target.name).removesuffix(' [–]')} {value:g}"
        for target, value in zip(model.card.targets, worked, strict=True)
    )
    return f"Worked value: {inputs} gives {results}."


def remarks(model: Model) -> list[str]:
    """Everything about a model but its summary and variables, one paragraph each."""
    card = model.card
    lines = [f"It is for {card.meant_for}."] if card.meant_for else []
    if isinstance(model, Equation):
        lines += model.coefficient_lines()
        if not (model.coefficients or model.adjustments):
            lines.append(_worked_value_line(model))
    if card.error:
        fits = [
            f"R² of {name} {found['r2']:.2f}"
            for name, found in card.error["targets"].items()
            if found["r2"] is not None
        ]
        lines.append(f"Cross-validated error. {card.error_line} {', '.join(fits)}".strip(" .") + ".")
    if card.needs_one_of:
        lines.append(f"It needs {' or '.join(card.needs_one_of)}.")
    if card.layer_correlation is not None:
        lines.append(
            f"The errors of two layers of one hole have a correlation of {card.layer_correlation:.2f}."
        )
    lines += filter(None, [*map(_scope_line, card.scopes), card.voids_line, card.ties_line])
    if card.level:
        lines.append(f"Intervals: {card.level * 100:g} %.")
    if card.credit:
        lines.append(f"Source: {card.credit.rstrip('.')}.")
    return lines + [f"Note: {caveat}" for caveat in card.caveats]
