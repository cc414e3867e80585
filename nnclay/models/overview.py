"""The built-in models at a glance, for `nnclay models`."""

from __future__ import annotations

from collections import defaultdict

from nnclay.display import rounded
from nnclay.models.base import Model
from nnclay.models.loading import builtin_model, network_names
from nnclay.published.catalogue import catalogue


def model_record(model: Model) -> dict[str, str]:
    card = model.card
    needed = [variable.name for variable in card.inputs if not variable.optional]
    needed += [" or ".join(card.needs_one_of)] if card.needs_one_of else []
    inputs = ", ".join(needed) or f"any of {', '.join(card.input_names)}"
    return {
        "name": card.name,
        "predicts": ", ".join(card.target_names),
        "from": inputs,
        "note": card.row_note,
    }


def network_records() -> list[dict[str, str]]:
    """The ready models by what they predict, then the reference network."""
    records = []
    for card in sorted(
        (builtin_model(name).card for name in network_names()), key=lambda card: not card.error
    ):
        errors = [
            f"{rounded(card.error['targets'][v.name]['rmse'], 2)} {v.unit}".strip()
            for v in card.targets
            if card.error
        ]
        records.append(
            {
                "predicts": ", ".join(card.target_names),
                "network": card.name,
                "RMSE": ", ".join(errors) or "unknown",
                "for": card.meant_for or "reference only: the thesis's published weights",
            }
        )
    return records


def equation_records() -> list[dict[str, str]]:
    """One row for each set of targets, with its equations.

    Those that share a prefix are listed as one family.
    """
    by_target: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for name, entry in catalogue().items():
        by_target[", ".join(entry.outputs)][name.partition("-")[0]].append(name)
    records = []
    for targets, families in sorted(by_target.items(), key=lambda item: item[0].lower()):
        listed = [
            names[0] if len(names) == 1 else f"{prefix}-* ({len(names)})"
            for prefix, names in families.items()
        ]
        records.append({"predicts": targets, "equations": ", ".join(listed)})
    return records
