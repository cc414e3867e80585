"""What every format needs of a model, and the words in which each describes it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Protocol

from nnclay.arithmetic.card import Json, ModelCard, Variable
from nnclay.arithmetic.derivatives import gradient_names, with_gradient
from nnclay.arithmetic.ops import Array, Ops, Results, Value
from nnclay.arithmetic.surrogate import Surrogate


class Formula(Protocol):
    """An equation that has been traced."""

    @property
    def card(self) -> ModelCard: ...

    def calculate(self, ops: Ops, columns: Mapping[str, Value]) -> dict[str, Value]: ...

    def compute(self, columns: dict[str, Array]) -> Results: ...

    def trial_inputs(self) -> dict[str, Array]: ...

    def example(self) -> dict[str, float]: ...

    def stored(self) -> Json:
        """The JSON from which the equation can be rebuilt."""


Exportable = Surrogate | Formula


def evaluated(model: Exportable, ops: Ops, columns: Mapping[str, Value], gradient: bool) -> dict[str, Value]:
    """An exported file's outputs, by name."""
    if gradient:
        return with_gradient(model.calculate, model.card, ops, columns)
    return model.calculate(ops, columns)


def _meaning(variable: Variable) -> str:
    if variable.quantity is None:
        return variable.name + (f", in {variable.unit}" if variable.unit else ", as in the training table")
    return variable.quantity.meaning + (f", in {variable.unit}" if variable.unit else ", without unit")


def input_text(variable: Variable) -> str:
    """Describe an input for a user of the exported file: its meaning, unit and range."""
    if variable.categories:
        legend = ", ".join(f"{code} = {name}" for code, name in enumerate(variable.categories))
        return f"a category: {legend}" + ("; optional: -1 if not recorded" if variable.optional else "")
    known = f"known range {variable.known_range}" if variable.known_range else "no stated range"
    return f"{_meaning(variable)}; {known}" + ("; optional: NaN if not measured" if variable.optional else "")


def output_texts(card: ModelCard, gradient: bool = False) -> dict[str, str]:
    """Describe each output, by name and in order.

    Derivatives come last, so that they displace no other output.
    """
    interval = f"{100 * (card.level or 0):g} % interval of"
    kinds = {"pred": "predicted", "lo": f"lower end of the {interval}", "hi": f"upper end of the {interval}"}
    texts = {
        f"{target.name}_{kind}": f"{words} {_meaning(target)}"
        + (f"; measured range {target.known_range}" if target.known_range else "")
        for target in card.targets
        for kind, words in kinds.items()
    }
    texts["in_domain"] = (
        "true (1) if the model knows rows like this; do not rely on a row where it is false (0)"
    )
    outputs = {name: texts[name] for name in card.output_names}
    for name, (target, by) in gradient_names(card).items() if gradient else ():
        outputs[name] = f"derivative of {target}_pred with respect to {by}, in their units"
    return outputs


def card_lines(card: ModelCard) -> list[str]:
    """What a user of the bare file must know."""
    lines = [card.summary, card.error_line, card.voids_line, card.ties_line, card.credit, *card.caveats]
    lines += [
        f"It needs {' or '.join(card.needs_one_of)}." if card.needs_one_of else "",
        card.meant_for and f"It is meant for {card.meant_for}.",
        card.row_note and f"Note: {card.row_note}.",
    ]
    return list(filter(None, lines))


def runtime_advice(float32: bool) -> str:
    """Say which runtimes can run an ONNX file of this precision."""
    if float32:
        return "It is float32, for onnxruntime, OpenVINO, OpenCV and tract."
    return (
        "It is float64, for onnxruntime on a CPU. OpenCV, tract and GPUs refuse it or give wrong "
        "numbers: use --float32."
    )
