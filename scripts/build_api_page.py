"""Write docs/api.md from the numpydoc docstrings. It fails if a parameter or a result is not documented."""

from __future__ import annotations

import argparse
import inspect
import re
from pathlib import Path
from typing import Any

import nnclay
from nnclay.estimators.base import Regressor
from nnclay.models.base import Model
from nnclay.published import profiles
from nnclay.report.figures import report_figures
from nnclay.runs.run import Run

INTRODUCTION = """# Reference

<!-- Written by scripts/build_api_page.py. Change the docstrings, not this page. -->

Names are imported from `nnclay` unless another module is given. [From Python](python.md) shows them at work,
and [the equations](equations.md) have a page of their own.
"""
SECTIONS: dict[str, list[Any]] = {
    "Models": [nnclay.load_model, nnclay.Predictor, nnclay.from_torch, Model],
    "Estimators": [nnclay.SurrogateRegressor, nnclay.FitNetRegressor, nnclay.TorchMLPRegressor, Regressor],
    "Studies": [
        nnclay.train,
        nnclay.sweep,
        nnclay.run_study,
        nnclay.load_run,
        Run,
        nnclay.sensitivity,
        report_figures,
    ],
    "Tables": [nnclay.read_table, nnclay.interpret_oedometer],
    "Layered profiles": [
        nnclay.settle,
        profiles.settlement,
        profiles.CompressibleLayer,
        profiles.heave,
        profiles.SwellingLayer,
    ],
    "Errors": [nnclay.InputError, nnclay.MissingExtraError],
}
# Users are handed these, and never call them; the methods are all that they need.
HANDED_OUT = {
    Model: (
        *("predict", "predict_table", "predict_interval", "predict_records", "gradient", "sobol", "suggest"),
        *("at_level", "export", "to_estimator", "to_torch"),
    ),
    Regressor: ("predict", "predict_interval", "predict_table"),
    Run: ("pick", "retrain", "flat_metrics"),
    nnclay.InputError: (),
    nnclay.MissingExtraError: (),
}


def parsed(item: Any) -> tuple[str, dict[str, str]]:
    """The text before the first section, and each section's."""
    summary, *rest = re.split(r"^(\w+)\n-{3,}\n", inspect.getdoc(item) or "", flags=re.MULTILINE)
    return summary.strip(), dict(zip(rest[::2], rest[1::2], strict=True))


def entries(section: str) -> list[tuple[str, str, str]]:
    """Name, type and meaning."""
    found = re.findall(r"^(\S.*)\n((?: {4}.*\n?)+)", section, flags=re.MULTILINE)
    return [(*head.partition(" : ")[::2], " ".join(text.split())) for head, text in found]


def default_text(value: Any) -> str:
    if isinstance(value, str):
        return f'"{value}"'
    return value.__name__ if callable(value) else repr(value).replace("10000000000.0", "1e10")


def checked_signature(item: Any, sections: dict[str, str]) -> str:
    signature = inspect.signature(item)
    parameters = [parameter for parameter in signature.parameters.values() if parameter.name != "self"]
    documented = {name: kind for name, kind, _ in entries(sections.get("Parameters", ""))}
    if list(documented) != [parameter.name for parameter in parameters]:
        raise SystemExit(f"{item.__qualname__} documents {list(documented)}, and takes {signature}.")
    if not inspect.isclass(item) and signature.return_annotation != "None" and "Returns" not in sections:
        raise SystemExit(f"{item.__qualname__} does not document its result.")
    shown = []
    for parameter in parameters:
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in shown:
            shown.append("*")
        default = "" if parameter.default is parameter.empty else f"={default_text(parameter.default)}"
        if default and not documented[parameter.name].endswith(f"default{default}"):
            raise SystemExit(f"{item.__qualname__} does not document that {parameter.name}{default}.")
        shown.append("**" * (parameter.kind is parameter.VAR_KEYWORD) + parameter.name + default)
    return f"{item.__name__}({', '.join(shown)})"


def described(item: Any, heading: str) -> str:
    summary, sections = parsed(item)
    parts = [heading]
    if item not in HANDED_OUT:
        is_imported = "." in item.__qualname__ or item.__name__ in nnclay.__all__
        home = "" if is_imported else f", in `{item.__module__}`"
        parts.append(f"`{checked_signature(item, sections)}`{home}")
    elif item.__name__ not in nnclay.__all__:
        parts.append(f"In `{item.__module__}`.")
    parts.append(summary)
    for title in ("Parameters", "Attributes"):
        if title in sections:
            rows = [f"| `{name}` | {kind} | {text} |" for name, kind, text in entries(sections[title])]
            parts.append("\n".join([f"| {title[:-1]} | Type | Meaning |", "|---|---|---|", *rows]))
    parts += [f"Returns `{name}`. {text}" for name, _, text in entries(sections.get("Returns", ""))]
    if "Examples" in sections:
        parts.append(f"```text\n{sections['Examples']}\n```")
    return "\n\n".join(parts) + "\n"


def page() -> str:
    listed = {item.__name__ for items in SECTIONS.values() for item in items}
    missing = set(nnclay.__all__) - listed - {"__version__"}
    if missing:
        raise SystemExit(f"Add {sorted(missing)} to SECTIONS.")
    parts = [INTRODUCTION]
    for title, items in SECTIONS.items():
        parts.append(f"## {title}\n")
        for item in items:
            parts.append(described(item, f"### {item.__name__}"))
            for method in HANDED_OUT.get(item, ("fit",) if hasattr(item, "fit") else ()):
                parts.append(described(getattr(item, method), f"#### {item.__name__}.{method}"))
    return "\n".join(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "docs")
    (parser.parse_args().out / "api.md").write_text(page(), encoding="utf-8")


if __name__ == "__main__":
    main()
