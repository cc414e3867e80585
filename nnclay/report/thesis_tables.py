"""A run of the thesis's protocol, beside the tables that the thesis printed."""

from __future__ import annotations

import numpy as np

from nnclay.arithmetic.card import Json
from nnclay.display import rounded
from nnclay.published.thesis_results import BEST_NETWORKS, EXCLUSIONS, TARGETS
from nnclay.report.cells import Records
from nnclay.studies.sensitivity import ALL_INPUTS

_OTHER_DATA = "The thesis's figures are from other data, its 103 unpublished tests, so they are no target."
_MEASURES = ("train_mse", "validation_mse", "test_mse")


def _best_networks(leaders: Records) -> Records:
    records = []
    for leader in leaders:
        _, neurons, mse = BEST_NETWORKS[leader["hidden_transfer"], leader["output_transfer"]]
        records.append(
            {"hidden": leader["hidden_transfer"], "output": leader["output_transfer"]}
            | {"neurons here": leader["neurons"], "validation MSE here": leader["validation_mse"]}
            | {"neurons, thesis": neurons, "MSE, thesis": f"{mse:.4f}"}
        )
    return records


def _exclusions(effects: Records) -> Records:
    records = []
    for name, printed in EXCLUSIONS.items():
        of_input = [e for e in effects if e["study"] == "exclusion" and e["input"] == (name or ALL_INPUTS)]
        by_measure = [[e["mean"] for e in of_input if e["measure"] == measure] for measure in _MEASURES]
        if all(by_measure):
            here = " / ".join(rounded(float(np.mean(by_target)), 2) for by_target in by_measure)
            records.append(
                {"left out": name or "none", "here": here, "thesis": " / ".join(f"{v:.4f}" for v in printed)}
            )
    return records


def beside_the_thesis(metrics: Json) -> dict[str, Records]:
    """The tables to show, by title.

    There are none unless the run followed the thesis's protocol and targets.
    """
    if set(metrics["targets"]) != TARGETS:
        return {}
    leaders = [leader for leader in metrics.get("sweep", {}).get("leaders", ()) if "validation_mse" in leader]
    tables = {
        f"Beside Table 12-2. {_OTHER_DATA}": _best_networks(leaders),
        f"Beside Table 12-3: training / validation / test MSE. {_OTHER_DATA}": _exclusions(
            metrics.get("effects", ())
        ),
    }
    return {title: records for title, records in tables.items() if records}
