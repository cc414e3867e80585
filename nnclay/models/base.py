"""What all models share: `predict` keeps every row and says why one is empty or out of domain."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from nnclay.arithmetic.card import GAP_CODE, ModelCard
from nnclay.arithmetic.inputs import Inputs, named_columns
from nnclay.arithmetic.notes import Notes
from nnclay.arithmetic.ops import Array, Results
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.files import StrPath
from nnclay.models.summary import as_html, as_text, card_facts
from nnclay.soil.checks import MORE_WATER_THAN_VOIDS, impossible, oversaturated
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import MINERAL, QUANTITIES

if TYPE_CHECKING:
    import pandas as pd

IMPOSSIBLE = "impossible: "


@lru_cache(maxsize=64)
def _needs_matching(given: tuple[Any, ...], inputs: tuple[str, ...]) -> bool:
    """Whether any column may stand for an input under another name. It is asked for every single row."""
    others = [
        str(name) for name in given if name not in inputs and name not in QUANTITIES and name != MINERAL
    ]
    if set(inputs) <= set(given):
        return any(read_heading(name).quantity for name in others)
    return bool(others)


class Model(ABC):
    card: ModelCard
    tests_its_inputs = True  # `compute` puts gaps and impossible values out of domain

    @abstractmethod
    def compute(self, columns: dict[str, Array]) -> Results:
        """The columns of `card.output_names`, from exactly the model's inputs (categories as codes)."""

    def explain(
        self, columns: dict[str, Array], results: Results, rows: Array, unexplained: Array, notes: Notes
    ) -> None:
        """Add remarks on the predicted `rows`. The `unexplained` are flagged with all inputs in range."""
        for name in self.card.target_names:
            predicted = results[f"{name}_pred"]
            if np.count_nonzero(predicted) < len(predicted):
                cut = rows & ~results["in_domain"] & (predicted == 0)
                notes.add(cut, f"{name} fell below zero and is cut off there")
                unexplained = unexplained & ~cut
        notes.add(unexplained, self.card.unusual_note)

    def __repr__(self) -> str:
        return as_text(f"{type(self).__name__}: {self.card.name}", card_facts(self.card))

    def _repr_html_(self) -> str:
        return as_html(self.card.name, {"what": self.card.summary} | card_facts(self.card))

    def predict_table(self, frame: Any) -> pd.DataFrame:
        """The result columns of `nnclay predict` under the frame's index. Its columns are read as a file's
        are."""
        from nnclay.models.table_prediction import predict_frame

        return predict_frame(self, frame)

    def export(self, path: StrPath, float32: bool = False, compact: bool = False) -> None:
        """Write the model as .onnx, .xlsx or a .npz checkpoint. `compact` distils it into one small
        network."""
        from nnclay.export.formats import export_model, require_format

        require_format(path, float32)
        export_model(to_export(self, compact), path, float32)

    def at_level(self, level: float) -> Model:
        """The same model with intervals of another level."""
        raise self.card.no_intervals()

    def predict(self, data: Any) -> Results:
        """Predict from columns by name.

        Parameters
        ----------
        data : dict, DataFrame or Arrow table
            One column per input, under our name and in our unit, or under any other spelling that a file may
            have. An absent input is derived where it follows from the others. A column that seems meant for
            an absent input gets a warning.

        Returns
        -------
        dict of arrays
            `<target>_pred`, `<target>_lo` and `<target>_hi` (where the model has intervals), `in_domain` and
            `note`, each with one value per row. A row that cannot be predicted holds NaN, and its note says
            why.
        """
        columns, remarks = self._matched(data)
        return self.predict_matched(columns, remarks)

    def _matched(self, data: Any) -> tuple[Any, Sequence[str]]:
        data = named_columns(data)
        if not hasattr(data, "keys") or not _needs_matching(tuple(data.keys()), tuple(self.card.input_names)):
            return data, ()
        from nnclay.models.input_columns import match_arrays

        columns, unused = match_arrays(data, self.card)
        for warning in unused.warnings:
            warnings.warn(warning, stacklevel=3)
        return columns, unused.remarks

    def predict_matched(self, columns: Any, remarks: Sequence[str] = ()) -> Results:
        """As `predict`, for columns under our names. `remarks` go into every row's note."""
        inputs = Inputs(columns, self.card)
        results = self.compute(inputs.columns)
        notes = inputs.notes
        for variable in self.card.imputable:
            notes.add(variable.is_gap(inputs.columns[variable.name]), f"optional {variable.name} is missing")
        # Equations and older ONNX files do not test this, and no model sees what an input was derived from.
        too_wet = oversaturated(inputs.quantities)
        if too_wet is not None:
            results["in_domain"] = results["in_domain"] & ~too_wet
        # A network has tested given inputs itself: it flags those out of range, and gives NaN for bad ones.
        tested = self.tests_its_inputs and inputs.as_given
        if not (tested and np.count_nonzero(results["in_domain"]) == inputs.rows):
            refused = np.isnan(next(iter(results.values())))
            if not tested or np.count_nonzero(refused):
                refused = self._refuse(inputs, results)
            self._explain_flags(inputs, results, ~refused)
        for remark in filter(None, (*remarks, self.card.row_note)):
            notes.add(None, remark)
        results["note"] = notes.column()
        return results

    def _measured_inputs(self, inputs: Inputs) -> Array:
        return ~np.column_stack([v.is_gap(inputs.columns[v.name]) for v in self.card.imputable])

    def _refuse(self, inputs: Inputs, results: Results) -> Array:
        """Empty the rows with a gap or an impossible value, and return them."""
        refused = np.zeros(inputs.rows, dtype=bool)
        for variable in self.card.inputs:
            values = inputs.columns[variable.name]
            if variable.categories:
                refused |= values < (GAP_CODE if variable.optional else 0)
            elif not np.isfinite(values).all():
                gaps, infinite = np.isnan(values) & (not variable.optional), np.isinf(values)
                inputs.notes.add(gaps, f"{variable.name} is missing")
                inputs.notes.add(infinite, f"{IMPOSSIBLE}{variable.name} is infinite")
                refused |= gaps | infinite
        if len(self.card.imputable) == len(self.card.inputs):
            empty: Any = ~self._measured_inputs(inputs).any(axis=1)
            inputs.notes.add(empty, "no input was measured")
            refused |= empty
        for rows, problem, _ in impossible(inputs.quantities):
            inputs.notes.add(rows, IMPOSSIBLE + problem)
            refused |= rows
        if refused.any():
            for name, values in results.items():
                results[name] = np.where(refused, False if name == "in_domain" else np.nan, values)
        return refused

    def _explain_flags(self, inputs: Inputs, results: Results, predicted: Array) -> None:
        unexplained = predicted & ~results["in_domain"]
        outside = self.card.outside(inputs.columns) & unexplained
        for index in np.logical_or.reduce(outside, axis=1).nonzero()[0].tolist():
            variable = self.card.inputs[index]
            inputs.notes.add(
                outside[index], f"{variable.name} is outside the model's range ({variable.known_range})"
            )
            unexplained &= ~outside[index]
        too_wet = oversaturated(inputs.quantities)
        if too_wet is not None:
            inputs.notes.add(too_wet & predicted, MORE_WATER_THAN_VOIDS)
            unexplained &= ~too_wet
        if self.card.imputable:
            flagged = predicted & ~results["in_domain"]
            known, measured = self.card.combination_matrix, self._measured_inputs(inputs)[flagged]
            flagged[flagged] = (measured @ (1 - 2 * known).T + known.sum(axis=1)).min(axis=1) > 0.5
            inputs.notes.add(flagged, "this combination of measured inputs was never validated")
            unexplained &= ~flagged
        self.explain(inputs.columns, results, predicted, unexplained, inputs.notes)


def to_export(model: Model, compact: bool) -> Surrogate:
    from nnclay.export.formats import surrogate_behind

    if not compact:
        return surrogate_behind(model)
    from nnclay.training.distillation.compact import compact_model  # needs SciPy, unlike a plain export

    return compact_model(surrogate_behind(model))
