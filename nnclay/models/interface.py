"""What an app that embeds one model would notice if it were given another."""

from __future__ import annotations

from nnclay.arithmetic.card import Json, ModelCard, Variable
from nnclay.arithmetic.surrogate import Surrogate


def _input_changes(old: Variable, new: Variable) -> list[str]:
    changes = []
    if old.unit != new.unit:
        changes.append(f"{new.name} is in {new.unit or 'no unit'}, and was in {old.unit or 'no unit'}")
    if bool(old.categories) != bool(new.categories):
        changes.append(f"{new.name} is now {'a category' if new.categories else 'a number'}")
    elif new.categories[: len(old.categories)] != old.categories:
        changes.append(f"the codes of {new.name} are now those of {', '.join(new.categories)}, in that order")
    if new.whole and not old.whole:
        changes.append(f"a fraction in {new.name} is now out of domain")
    if old.optional and not new.optional:
        changes.append(f"{new.name} is no longer optional")
    return changes


def _output_changes(old: ModelCard, new: ModelCard) -> list[str]:
    if old.output_names != new.output_names:
        return [f"the outputs are {', '.join(new.output_names)}, and were {', '.join(old.output_names)}"]
    changes = []
    for before, after in zip(old.targets, new.targets, strict=True):
        changes += _input_changes(before, after)
    if old.level != new.level:
        changes.append(f"the level of the intervals is {new.level}, and was {old.level}")
    return changes


def interface_changes(old: Surrogate, new: Surrogate) -> Json:
    """Compare two models as their callers see them.

    `changes` has a phrase for everything that a caller of the old model must adapt to. `new_categories` has
    the code of each category that was added, by input; those disturb no caller.
    """
    changes, added = [], {}
    if old.card.input_names != new.card.input_names:
        names = ", ".join(new.card.input_names), ", ".join(old.card.input_names)
        changes.append("the inputs are {}, and were {}".format(*names))
    earlier = {variable.name: variable for variable in old.card.inputs}
    for variable in new.card.inputs:
        before = earlier.get(variable.name, variable)
        changes += _input_changes(before, variable)
        codes = {name: code for code, name in enumerate(variable.categories) if name not in before.categories}
        if codes:
            added[variable.name] = codes
    changes += _output_changes(old.card, new.card)
    return {
        "changes": changes,
        "new_categories": added,
        "format_version": new.format_version,
        "parent_format_version": old.format_version,
    }
