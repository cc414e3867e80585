"""The cells of a grid of sizes, and the network that each one trains."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

from nnclay.studies.sweep.plan import Trial
from nnclay.studies.sweep.shapes import parse_shapes
from nnclay.training.trainers.spec import SETTINGS, NetworkSpec, network_spec, steps_per_soap_epoch

# Trainers differ in their defaults for these, and a grid holds all else fixed.
_PLAIN = {"errors_in_units": False, "logs": False, "derived": False, "skip": False}
# The usual settings suit wide layers; with them, a dozen neurons stay far from what they can fit.
_SMALL_ADAM = {"optimizer": "adam", "weight_decay": 0.05, "learning_rate": 0.03, "max_epochs": 300}
_SOAP_RATE, _SOAP_WIDTH, _FEWEST_SOAP_STEPS = 0.08, 128, 800


def _by_soap(given: Mapping[str, Any], rows: int) -> NetworkSpec:
    """A cell's network on a large table. The shallower and narrower it is, the faster it has to learn."""
    spec = network_spec({**given, "optimizer": "soap"}, rows=rows)
    rate = _SOAP_RATE / len(spec.hidden) ** 2 * min(1.0, _SOAP_WIDTH / max(spec.hidden)) ** 0.5
    epochs = max(spec.max_epochs, _FEWEST_SOAP_STEPS // steps_per_soap_epoch(rows, spec.batch_size))
    return replace(
        spec,
        learning_rate=given.get("learning_rate", round(rate, 4)),
        max_epochs=given.get("max_epochs", epochs),
    )


class Cell(NamedTuple):
    trainer: str
    hidden_transfer: str
    output_transfer: str
    shape: str
    settings: tuple[tuple[str, Any], ...] = ()  # its value on each further axis

    @classmethod
    def of(cls, trial: Trial) -> Cell:
        stored = trial.settings or {}
        trainer, hidden_transfer, output_transfer, shape = stored["cell"]
        return cls(
            trainer, hidden_transfer, output_transfer, shape, tuple(map(tuple, stored.get("axes", ())))
        )

    def stored(self) -> dict[str, Any]:
        return {"cell": list(self[:4])} | ({"axes": list(map(list, self.settings))} if self.settings else {})

    def spec(self, fixed: Mapping[str, Any], large_rows: int | None) -> NetworkSpec:
        """The cell's network, with the `fixed` settings. `large_rows` counts the rows of a large table."""
        given = {**fixed, **dict(self.settings), "hidden": parse_shapes(self.shape)[0]}
        given |= {name: getattr(self, name) for name in ("trainer", "hidden_transfer", "output_transfer")}
        if large_rows and self.trainer == "torch" and given.get("optimizer", "soap") == "soap":
            return _by_soap({**_PLAIN, **given}, large_rows)
        is_adam = self.trainer == "torch" and given.get("optimizer", "adam") == "adam"
        return network_spec({**_PLAIN, **(_SMALL_ADAM if is_adam else {}), **given})


def cells_of(axes: Mapping[str, Sequence[Any]]) -> list[Cell]:
    """Every combination of the axes, with the neurons varying fastest.

    Any axis but the four fields of `Cell` is named after a network's setting.
    """
    kinds = ("trainers", "transfers", "output_transfers")
    further = [[(name, value) for value in axes[name]] for name in axes if name not in (*kinds, "neurons")]
    return [
        Cell(trainer, hidden_transfer, output_transfer, shape, settings)
        for trainer, hidden_transfer, output_transfer in product(*(axes[name] for name in kinds))
        for settings in product(*further)
        for shape in axes["neurons"]
    ]


def edges_of(best: Cell, cells: Sequence[Cell]) -> dict[str, str]:
    """Each numeric axis on which the `best` cell has the "largest" or the "smallest" of several values.

    Sizes count by their neurons. One neuron, or a setting of zero, is no edge, since nothing lies beyond it.
    """

    def numbers(cell: Cell) -> dict[str, float]:
        """The cell's place on each numeric axis, counted from the least that is possible."""
        settings = {name: value for name, value in cell.settings if SETTINGS[name].kind in (int, float)}
        above_least = {name: value - (SETTINGS[name].least or 0) for name, value in settings.items()}
        return {"neurons": sum(parse_shapes(cell.shape)[0]) - 1} | above_least

    edges = {}
    for name, place in numbers(best).items():
        places = {numbers(cell)[name] for cell in cells}
        if len(places) > 1 and place in (min(places), max(places)) and place > 0:
            edges[name] = "largest" if place == max(places) else "smallest"
    return edges
