"""Train the ready models on the external tables, and write them to checkpoints/."""

from __future__ import annotations

import argparse
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from accuracy.sites import uk_clays
from external_data import TABLES, external

from nnclay import run_study
from nnclay.arithmetic.card import Json
from nnclay.arithmetic.checkpoint import save_checkpoint
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.report.figures import report_figures
from nnclay.report.style import save_figure
from nnclay.studies.validation import site_record

TOO_WET = "w0 and gamma_d imply more water than the voids can hold; such a soil is out of domain."


@dataclass(frozen=True)
class Ready:
    summary: str
    meant_for: str
    data: dict[str, Any]  # the config's keys, beyond the target and inputs


# Directions beyond the physically certain are those that lowered the cross-validated error.
MODELS = {
    "cc_reconstituted": Ready(
        "The compression index of reconstituted clays.",
        "reconstituted or remoulded clays, not natural ones",
        {
            "rising": ["e0", "wL", "Ip"],
            "credit": "Data compiled by P. Zhang, Z.-Y. Yin and co-authors, "
            "github.com/PinZhang3/Data-Driven-Modelling-Computation",
            "caveats": [
                "in_domain cannot tell a natural clay from a reconstituted one; for those, use cc-natural.",
                "That the clays are reconstituted is inferred from the values. The source does not say so, "
                "nor over which stresses Cc was taken, nor where each soil is from.",
                "108 exact duplicates were removed. The source's plastic-limit column holds the plasticity "
                "index.",
            ],
        },
    ),
    "cc_natural": Ready(
        "The compression index of natural clays.",
        "natural, undisturbed clays, not reconstituted ones",
        {
            "site": "study",
            "rising": ["e0", "w0"],
            "credit": "Data from 13 studies, compiled by K. Hamdaoui, "
            "github.com/khl-hamdaoui/Cc-compression-index-dataset. "
            "The UK tests contain data supplied by the Natural Environment Research Council, under the "
            "Open Government Licence v3.0",
            "caveats": [
                "in_domain cannot tell a reconstituted clay from a natural one, and it predicts such clays "
                "about twice too high; for those, use cc-reconstituted.",
                "Duplicates and impossible rows were removed.",
            ],
        },
    ),
    "swell_percent": Ready(
        "The percent swell of clays.",
        "expansive clays, under a surcharge that was not recorded",
        {
            "table": "swell_percent_gaps",
            "rising": ["gamma_d"],
            "falling": ["w0"],
            "credit": "Data from github.com/khl-hamdaoui/Swelling-Potential-Prediction-Tool",
            "caveats": [
                "The surcharge, test method and laboratory are not recorded, and each changes the swell "
                "greatly. The error is for a new soil from the same compilation.",
                f"In some of its rows, {TOO_WET}",
            ],
        },
    ),
    "swell_pressure": Ready(
        "The swelling pressure of compacted clays.",
        "compacted, highly expansive clays like twelve from South Africa",
        {
            "site": "site",
            "rising": ["Ip", "FSI", "suction"],
            "falling": ["w0"],
            "credit": "Data of Aneke & Nkwonta (2021), Civil Engineering and Architecture 9(5), Table 3, "
            "CC BY 4.0",
            "caveats": [
                "It rests on 60 tests of only twelve clays from four sites, none below 350 kPa.",
                f"In 21 of the tests, {TOO_WET}",
                "The source lists one Sr per soil, the same at every water content.",
            ],
        },
    ),
}


def abroad(model: Surrogate) -> Json:
    """Its error on sites that took no part in making it."""
    table = uk_clays()
    measured, found = table["Cc"].to_numpy(), model.predict(table[model.card.input_names])
    covered = (found["Cc_lo"] <= measured) & (measured <= found["Cc_hi"])
    name = f"{table['site'].nunique()} UK sites, never trained on"
    return site_record(name, "Cc", measured, found["Cc_pred"], float(covered.mean()))


def build(key: str, figure: Path | None = None) -> Surrogate:
    (target, inputs), ready = TABLES[key], MODELS[key]
    table = external("tables", f"{ready.data.get('table', key)}.csv")
    columns = {
        "table": str(table),
        "targets": [target],
        "inputs": inputs,
        "optional": inputs,
        "group": "soil",
    }
    findings = run_study({"jobs": -1, "data": ready.data | columns}).findings
    assert findings is not None and findings.fit is not None
    model, card = findings.fit.surrogate, findings.fit.surrogate.card
    if key == "cc_natural":
        if figure is not None:
            save_figure(report_figures(findings)["predicted"], figure)
        card = replace(card, error=card.error | {"sites": [*card.error["sites"], abroad(model)]})
    summary = f"{ready.summary} {card.summary}"
    return replace(
        model, card=replace(card, name=key.replace("_", "-"), summary=summary, meant_for=ready.meant_for)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "checkpoints")
    parser.add_argument("--only", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--figure", type=Path, help="for cc-natural's held-out predictions, as in the README")
    arguments = parser.parse_args()
    for model in (build(key, arguments.figure) for key in arguments.only):
        save_checkpoint(model, arguments.out / f"{model.card.name}.npz")
        print(f"{model.card.name}: {model.card.error_line}")


if __name__ == "__main__":
    main()
