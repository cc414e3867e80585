"""An exported ONNX file as a model. It imports only NumPy and onnxruntime."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from nnclay.arithmetic.notes import Notes
from nnclay.arithmetic.ops import Array, Results
from nnclay.export.onnx_session import OnnxSession
from nnclay.models.base import Model
from nnclay.models.networks import NetworkModel, as_surrogate

if TYPE_CHECKING:
    from nnclay.models.equation import Equation


class Predictor(OnnxSession, Model):
    """An exported ONNX file, run by onnxruntime. It has the methods of `Model`.

    Parameters
    ----------
    path : str or path
        An .onnx file that nnclay exported, or a run folder that holds one.
    level : float, default=None
        The level of the intervals, from 0.5 to 0.99. By default, that of the export.
    threads : int, default=0
        The most threads that onnxruntime may use; 0 leaves it to choose.
    """

    @cached_property
    def _equation(self) -> Equation | None:
        """The published equation that the file was exported from, or None for a network."""
        if self.stored_equation is None:
            return None
        from nnclay.models.calibration_file import stored_equation

        return stored_equation(self.stored_equation, self.path)

    def _calculation(self) -> NetworkModel | Equation:
        return self._equation or as_surrogate(self)  # the graph itself empties impossible rows

    def explain(
        self, columns: dict[str, Array], results: Results, rows: Array, unexplained: Array, notes: Notes
    ) -> None:
        """Explain the rows that are out of domain.

        An equation knows which of its cautions applies; the graph does not.
        """
        explain = super().explain if self._equation is None else self._equation.explain
        explain(columns, results, rows, unexplained, notes)
