"""Train the ready models on the external tables, and write them to checkpoints/."""

from __future__ import annotations

import argparse
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from accuracy.sites import uk_clays
from external_data import STRAIN_INPUTS, TABLES, external

from nnclay import run_study
from nnclay.arithmetic.card import Json, ModelCard, Scope, Variable, Void
from nnclay.arithmetic.checkpoint import save_checkpoint
from nnclay.arithmetic.domain import Domain, Region
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.models.networks import NetworkModel
from nnclay.soil.quantities import SOFT_E0, SOFT_W0
from nnclay.studies.validation import site_record

# How far past one soil's tests counts as near it, as a share of the largest value.
NEAR = {"Ip": 0.1, "FSI": 0.15, "w0": 0.05, "suction": 0.05}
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
    "strain_natural": Ready(
        "The strain of natural clays when the effective stress rises from stress to stress + added_stress.",
        "natural clays under first loading, as in an oedometer",
        {
            "table": "strain_uk",
            "targets": ["strain"],
            "inputs": STRAIN_INPUTS,
            "optional": STRAIN_INPUTS[2:],
            "group": "test",
            "site": "site",
            "credit": "Oedometer tests of UK ground investigations. Contains data supplied by the Natural "
            "Environment Research Council, under the Open Government Licence v3.0",
            "caveats": [
                "It gives the one-dimensional primary settlement of laboratory specimens, which sampling has "
                "disturbed. Creep and undrained movement are not in it, and stiff clay in the ground often "
                "settles less.",
                "The strain is in percent of the specimen's initial height.",
                "It is sound on stiff clay: on the load steps of two other regions, it has 0.81 and 0.90 "
                "of a power law's error. In one of them its intervals cover 96 % up to e0 = 0.8, but 72 % "
                "above.",
                "Only 43 of its 485 tests have e0 above 1, and 18 of those are above 2, as peat is. Index "
                "tests cannot tell on which side of the preconsolidation pressure a load falls. On 115 "
                "nearly normally consolidated Finnish clays under 50 kPa, their oedometer parameters give "
                "2.1 times its settlement, and 20 % lie in its interval. Below that pressure they give a "
                "third of its settlement.",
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
                "in_domain means near one of those twelve in Ip, FSI, w0 and suction.",
                f"In 21 of the tests, {TOO_WET}",
                "The source lists one Sr per soil, the same at every water content.",
            ],
        },
    ),
}


def abroad(model: Surrogate) -> Json:
    """Its error on sites that took no part in making it."""
    table = uk_clays()
    measured, found = table["Cc"].to_numpy(), NetworkModel.of(model).predict(table[model.card.input_names])
    covered = (found["Cc_lo"] <= measured) & (measured <= found["Cc_hi"])
    name = f"{table['site'].nunique()} UK sites, never trained on"
    return site_record(name, "Cc", measured, found["Cc_pred"], float(covered.mean()))


def near_its_soils(model: Surrogate, table: pd.DataFrame) -> Surrogate:
    """Twelve soils of one study span no region, so the domain is a box around each."""
    regions = []
    for _, tests in table.groupby("soil"):
        low, high = tests[list(NEAR)].min(), tests[list(NEAR)].max()
        reach = ((high - low) / 2 + high * pd.Series(NEAR)).to_numpy()
        regions.append(Region(np.diag(1 / reach), -((high + low) / 2).to_numpy() / reach, box=True))
    (target,) = model.card.target_names
    card = replace(model.card, scopes=(Scope(target, needs=("Ip", "FSI", "suction")),))
    return replace(model, card=card, target_domains=((target, Domain(tuple(NEAR), tuple(regions))),))


def without_soft_clay(card: ModelCard, table: pd.DataFrame) -> ModelCard:
    """Put soft clay out of the domain. Its strain depends on a pressure that no index test reveals."""
    soft = (Variable("e0", low=SOFT_E0), Variable("w0", "%", low=SOFT_W0))
    advice = "soft clay needs its preconsolidation pressure, which settle and curve take"
    voids = [Void((part,), (), int((table[part.name] >= part.low).sum()), advice) for part in soft]
    return replace(card, voids=(*voids, *card.voids))


def on_natural_clays(model: Surrogate) -> tuple[Json, str]:
    """Its error on clays of another kind, which took no part in making it; and that in words."""
    table = pd.read_csv(external("tables", "swell_pressure_natural.csv"))
    measured = table["swell_pressure"].to_numpy()
    found = NetworkModel.of(model).predict(table[["w0", "Ip", "gamma_d", "FSI"]])
    covered = (found["swell_pressure_lo"] <= measured) & (measured <= found["swell_pressure_hi"])
    name = "natural clays of one Chinese site, never trained on"
    record = site_record(
        name, "swell_pressure", measured, found["swell_pressure_pred"], float(covered.mean())
    )
    words = (
        f"It fails on natural clays: on {len(table)} deep ones without a measured suction, its RMSE is "
        f"{record['rmse']:.0f} kPa, where their own mean gives {measured.std():.0f}. "
        f"{found['in_domain'].sum()} of them are in domain. "
        "Those tests are from github.com/jerryweihuajing/Data-Statistics-Visualization."
    )
    return record, words


def build(key: str) -> Surrogate:
    ready = MODELS[key]
    table = external("tables", f"{ready.data.get('table', key)}.csv")
    data = ready.data | {"table": str(table)}
    if key in TABLES:
        target, inputs = TABLES[key]
        data |= {"targets": [target], "inputs": inputs, "optional": inputs, "group": "soil"}
    findings = run_study({"jobs": -1, "data": data}).findings
    assert findings is not None and findings.fit is not None
    model, card = findings.fit.surrogate, findings.fit.surrogate.card
    if key == "cc_natural":
        card = replace(card, error=card.error | {"sites": [*card.error["sites"], abroad(model)]})
    if key.startswith("cc_"):  # oedometer specimens are flooded
        card = replace(card, saturated=True)
    if key == "strain_natural":
        card = replace(card, needs_one_of=("e0", "w0"), saturated=True)
        card = without_soft_clay(card, pd.read_csv(table))
    if key == "swell_pressure":
        model = near_its_soils(model, pd.read_csv(table))
        record, words = on_natural_clays(model)
        error = card.error | {"sites": [*card.error["sites"], record]}
        card = replace(model.card, error=error, caveats=(*card.caveats, words))
    summary = f"{ready.summary} {card.summary}"
    return replace(
        model, card=replace(card, name=key.replace("_", "-"), summary=summary, meant_for=ready.meant_for)
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "checkpoints")
    parser.add_argument("--only", nargs="+", choices=MODELS, default=list(MODELS))
    arguments = parser.parse_args()
    for model in map(build, arguments.only):
        save_checkpoint(model, arguments.out / f"{model.card.name}.npz")
        print(f"{model.card.name}: {model.card.error_line}")


if __name__ == "__main__":
    main()
