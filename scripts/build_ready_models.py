"""Train the ready models on the external tables, and write them to checkpoints/."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path

from external_data import TABLES, external

from nnclay import run_study
from nnclay.model.checkpoint import save_checkpoint

ABOUT = {
    "cc_reconstituted": (
        "The compression index of reconstituted clays.",
        "Data compiled by P. Zhang, Z.-Y. Yin and co-authors, "
        "github.com/PinZhang3/Data-Driven-Modelling-Computation",
        "That the clays are reconstituted is inferred from the values. The source does not say so, nor over "
        "which stresses Cc was taken.",
        "108 exact duplicates were removed. The source's plastic-limit column holds the plasticity index.",
    ),
    "cc_natural": (
        "The compression index of natural clays.",
        "Data from 13 studies, compiled by K. Hamdaoui, github.com/khl-hamdaoui/Cc-compression-index-dataset",
        "The error is for a new soil from the regions and laboratories of those studies; elsewhere it may be "
        "larger. Duplicates and impossible rows were removed.",
        "It is not for reconstituted or remoulded clays, and in_domain cannot tell them apart: "
        "on the data of "
        "cc-reconstituted, its median prediction is over twice the measurement.",
    ),
    "swell_percent": (
        "The percent swell of clays.",
        "Data from github.com/khl-hamdaoui/Swelling-Potential-Prediction-Tool",
        "The surcharge and test method are not recorded, and both change the swell greatly.",
        "Only rows complete in these columns were used. In 16 of them, w0 and gamma_d imply more water than "
        "the voids can hold; such a soil is out of domain.",
    ),
    "swell_pressure": (
        "The swelling pressure of compacted clays.",
        "Data of Aneke & Nkwonta (2021), Civil Engineering and Architecture 9(5), Table 3, CC BY 4.0",
        "It rests on 60 tests of only twelve compacted South African clays, none below 350 kPa.",
        "In 21 of the tests, w0 and gamma_d imply more water than the voids can hold; "
        "such a soil is out of domain.",
        "The source lists one Sr per soil, the same at every water content.",
    ),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path(__file__).parents[1] / "checkpoints")
    parser.add_argument("--only", nargs="+", choices=TABLES, default=list(TABLES))
    arguments = parser.parse_args()
    for table in arguments.only:
        (target, inputs), (summary, credit, *caveats) = TABLES[table], ABOUT[table]
        data = {
            "table": str(external("tables", f"{table}.csv")),
            "targets": [target],
            "inputs": inputs,
            "group": "soil",
        }
        findings = run_study({"jobs": -1, "data": data | {"credit": credit, "caveats": caveats}}).findings
        assert findings is not None and findings.fit is not None
        model, name = findings.fit.surrogate, table.replace("_", "-")
        card = replace(model.card, name=name, summary=f"{summary} {model.card.summary}")
        save_checkpoint(replace(model, card=card), arguments.out / f"{name}.npz")
        print(f"{name}: {card.error_line}")


if __name__ == "__main__":
    main()
