"""What all models share: `predict` keeps every row and says why one is empty or out of domain."""

from __future__ import annotations

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from nnclay.arithmetic.card import GAP_CODE, ModelCard
from nnclay.arithmetic.constraints import broken_constraints
from nnclay.arithmetic.inputs import Inputs, named_columns
from nnclay.arithmetic.notes import Notes
from nnclay.arithmetic.ops import NUMPY, Array, Results
from nnclay.arithmetic.scopes import differences_from, scope_remarks
from nnclay.arithmetic.surrogate import Surrogate
from nnclay.arithmetic.voids import void_rows
from nnclay.errors import InputError, needing_an_extra
from nnclay.files import StrPath
from nnclay.models.callers_units import by_input
from nnclay.models.records import predict_records
from nnclay.models.summary import as_html, as_text, card_facts
from nnclay.soil.checks import MORE_WATER_THAN_VOIDS, impossible, oversaturated
from nnclay.soil.derive import ASSUMABLE, RULES
from nnclay.soil.names import read_heading
from nnclay.soil.quantities import MINERAL, QUANTITIES

if TYPE_CHECKING:
    import pandas as pd
    import torch

    from nnclay.export.exportable import Exportable
    from nnclay.models.equation import Equation
    from nnclay.models.networks import NetworkModel
    from nnclay.models.regressor import ModelRegressor

IMPOSSIBLE = "impossible: "


@lru_cache(maxsize=64)
def _needs_matching(given: tuple[Any, ...], inputs: tuple[str, ...]) -> bool:
    """Whether any column may be an input under another name. It is cached, since one-row calls ask often."""
    others = [
        str(name) for name in given if name not in inputs and name not in QUANTITIES and name != MINERAL
    ]
    if set(inputs) <= set(given):
        return any(read_heading(name).quantity for name in others)
    return bool(others)


class Model(ABC):
    """The class of every model: those of `load_model`, `Predictor`, a run and an estimator's `surrogate_`.

    Attributes
    ----------
    card : ModelCard
        The model's description: its `inputs` and `targets` with their units and ranges, `input_names` and
        `target_names`, the `level` of its intervals, its measured `error`, its `credit` and its `caveats`.
    """

    card: ModelCard
    tests_its_inputs = True  # `compute` puts gaps and impossible values out of domain

    @abstractmethod
    def compute(self, columns: dict[str, Array]) -> Results:
        """The columns of `card.output_names`, from exactly the model's inputs (categories as codes)."""

    def explain(
        self, columns: dict[str, Array], results: Results, rows: Array, unexplained: Array, notes: Notes
    ) -> None:
        """Add to `notes` why some of the predicted `rows` are out of domain.

        `unexplained` marks the rows that are out of domain although every input is within its range.
        """
        for name in (target.name for target in self.card.targets if not target.often_zero):
            predicted = results[f"{name}_pred"]
            if np.count_nonzero(predicted) < len(predicted):
                cut = rows & ~results["in_domain"] & (predicted == 0)
                notes.add(cut, f"{name} fell below zero and is cut off there")
                unexplained = unexplained & ~cut
        if unexplained.any():
            for name, unlike in self.unlike_targets(columns).items():
                notes.add(unexplained & unlike, f"unlike the rows in which {name} was measured")
                rows = rows & ~unlike
        notes.add(unexplained & rows, self.card.unusual_note)

    def unlike_targets(self, columns: Mapping[str, Array]) -> dict[str, Array]:
        """Map each target that has a domain of its own to a mask of the rows outside that domain."""
        return {}

    def __repr__(self) -> str:
        return as_text(f"{type(self).__name__}: {self.card.name}", card_facts(self.card))

    def _repr_html_(self) -> str:
        return as_html(self.card.name, {"what": self.card.summary} | card_facts(self.card))

    def predict_table(self, frame: Any) -> pd.DataFrame:
        """Predict every row of a table, which is read as a file is.

        Parameters
        ----------
        frame : DataFrame, dict or Arrow table
            One row per prediction.

        Returns
        -------
        DataFrame
            The results of `predict`, under the frame's index.
        """
        from nnclay.models.table_prediction import predict_frame

        return predict_frame(self, self._named(frame))

    def predict_interval(self, X: Any, level: float | None = None) -> tuple[Array, Array]:
        """The bounds of each prediction's interval. `predict_table` also tells whether to trust them.

        Parameters
        ----------
        X : DataFrame, dict or Arrow table
            The rows, with the columns that `predict` takes.
        level : float, default=None
            The share of new rows to cover, from 0.5 to 0.99. By default, it is the model's own level.

        Returns
        -------
        lower, upper : arrays
            The bounds, of shape (rows,), or (rows, targets) for several targets. A row that cannot be
            predicted holds NaN.
        """
        if self.card.level is None:
            raise InputError(f"{self.card.name} has no intervals.")
        results = (self if level is None else self.at_level(level)).predict(X)
        lower, upper = (
            np.column_stack([results[f"{name}_{end}"] for name in self.card.target_names])
            for end in ("lo", "hi")
        )
        return (lower, upper) if len(self.card.targets) > 1 else (lower[:, 0], upper[:, 0])

    def evaluate(self, X: Any, y: Any = None) -> pd.DataFrame:
        """Measure the model's error on rows whose targets are known.

        It warns if the model seems to have been trained on some of them, and of any row that it leaves out.

        Parameters
        ----------
        X : DataFrame, dict, Arrow table or path
            The inputs, as `predict` takes them. Without `y`, it holds the targets too, and is read as a file
            is.
        y : array, Series, DataFrame, str or list of str, default=None
            The measured targets, or their names in X. They are in the model's units unless their names
            state others.

        Returns
        -------
        DataFrame
            A row for each `target`, with the number of `rows` tested, `rmse`, `mae`, `r2`, the `bias`
            (predicted minus measured), the `coverage` of the intervals and the share of rows `in_domain`.
        """
        import pandas as pd

        from nnclay.models.evaluation import FIGURES, evaluation, measured_rows

        rows = measured_rows(self, X, y)
        records, cautions = evaluation(self, rows)
        for warning in (rows.table.notices if rows.table else []) + cautions:
            warnings.warn(warning, stacklevel=2)
        return pd.DataFrame(records).astype(dict.fromkeys(FIGURES, float))

    def to_torch(self) -> torch.nn.Module:
        """The networks as a trainable PyTorch module, without intervals or checks.

        Returns
        -------
        torch.nn.Module
            A float64 module from inputs to targets, both in their own units. Its columns are the numeric
            inputs in order, and then a column of zeros and ones for each category.
        """
        return Surrogate.to_torch(self._networks())

    def predict_records(self, records: Iterable[Mapping[str, Any]]) -> list[dict[str, Any]]:
        """Predict from plain values to plain values, as a web service needs.

        Parameters
        ----------
        records : list of dicts
            One dict for each row, with the keys that `predict` takes. None is a value that was not measured.

        Returns
        -------
        list of dicts
            The results of `predict` for each, as JSON can hold them, with None for NaN. A record that cannot
            be read has no results and a `note` that says why; the others are not affected.
        """
        return predict_records(self.predict, self.card, records)

    def export(
        self, path: StrPath, float32: bool = False, compact: bool = False, gradient: bool = False
    ) -> None:
        """Write the model to a file.

        Parameters
        ----------
        path : str or path
            Its ending chooses the format: .onnx, .h for C, .py, .xlsx, or .npz for a checkpoint.
        float32 : bool, default=False
            Write ONNX in single precision.
        compact : bool, default=False
            First train one small network to imitate the ensemble, and export that.
        gradient : bool, default=False
            Add the columns of `gradient` as further outputs, in ONNX, C or Python.
        """
        from nnclay.export.formats import export_model, require_format

        require_format(path, float32, gradient)
        export_model(to_export(self, compact), path, float32, gradient)

    def gradient(self, X: Any) -> pd.DataFrame:
        """The derivative of each prediction with respect to each numeric input, in their own units.

        It warns if any row is out of domain. The intervals say nothing about the error of a derivative.

        Parameters
        ----------
        X : DataFrame, dict or Arrow table
            The rows, with the columns that `predict` takes.

        Returns
        -------
        DataFrame
            A column `d_<target>_d_<input>` for each pair, with the model's other inputs held fixed. It is NaN
            where the row has no prediction, or that input was not measured. Where nnclay converted a column,
            a further one has your headers and your units, and `attrs["units"]` has the unit of each column.
        """
        from nnclay.models.gradient import gradient_table

        return gradient_table(self, to_export(self, compact=False), self._matched(X)[0], X, self._headers(X))

    def sobol(
        self, distributions: Mapping[str, Any] | None = None, samples: int = 4096, seed: int = 0
    ) -> pd.DataFrame:
        """The share of each prediction's variance that each input explains, alone and with the others.

        The inputs are drawn independently. It warns if over a fifth of the sample is then out of domain, as
        happens with correlated inputs. The indices do not apply to tied inputs. Needs the `train` extra.

        Parameters
        ----------
        distributions : dict, default=None
            Maps an input to (low, high), a distribution from `scipy.stats`, one value, or a list of values
            or categories. Two numbers are a range, unless they are a set such as {2, 8}. Other inputs are
            uniform over their training range or their categories. A count takes only whole numbers.
        samples : int, default=4096
            The size of the sample, a power of two. The model is run on samples × (inputs + 2) rows.
        seed : int, default=0
            The same number gives the same result.

        Returns
        -------
        DataFrame
            A row for each `target` and `input`, with the Sobol' indices `first` and `total`, each with a 95 %
            interval in `_lo` and `_hi`. The intervals cover the sampling, and not the model's own error.
        """
        with needing_an_extra():
            import pandas as pd

            from nnclay.models.sobol import sobol_indices

        found = sobol_indices(self._calculation(), by_input(self.card, distributions or {}), samples, seed)
        if found.caveat:
            warnings.warn(found.caveat, stacklevel=2)
        return pd.DataFrame(found.records)

    def suggest(
        self, n: int = 10, ranges: Mapping[str, Any] | None = None, tested: Any = None, seed: int = 0
    ) -> pd.DataFrame:
        """The next tests to run: possible rows within the ranges, where the model knows least.

        Needs the `train` extra.

        Parameters
        ----------
        n : int, default=10
            How many tests to suggest, up to 500. They are spaced apart from each other.
        ranges : dict, default=None
            Maps a numeric input to the (low, high) in which tests can be run. The default is the training
            range, which after a few tests is often much narrower than the one that you need. It takes what
            `sobol` does, such as a list of the possible values, or `scipy.stats.loguniform(low, high)` for an
            input that spans decades. The inputs that it leaves out vary together as they did in training.
        tested : DataFrame or dict, default=None
            The inputs of tests that were run or are planned, to keep away from. A model stores no training
            rows, and knows of them only through its uncertainty.
        seed : int, default=0
            The same number gives the same result.

        Returns
        -------
        DataFrame
            A column for each input, with the most useful test first. An input that nnclay converted has your
            header and your unit again, and `attrs["units"]` has the unit of each column.
        """
        with needing_an_extra():
            from nnclay.models.suggestions import suggested_rows, suggestions_table

        headers = [] if tested is None else self._headers(tested)
        known = None if tested is None else Inputs(self._matched(tested)[0], self.card).columns
        rows = suggested_rows(self._networks(), n, by_input(self.card, ranges or {}), known, seed)
        return suggestions_table(self.card, rows, [*(ranges or ()), *headers])

    def _networks(self) -> NetworkModel:
        calculation = self._calculation()
        if not isinstance(calculation, Surrogate):
            raise InputError(f"{self.card.name} is an equation, and this takes a network.")
        return calculation

    def at_level(self, level: float) -> Model:
        """The same model with intervals of another level.

        Parameters
        ----------
        level : float
            The share of new rows that the intervals should cover, from 0.5 to 0.99.

        Returns
        -------
        Model
            A copy with that level. The original stays as it is.
        """
        raise self.card.no_intervals()

    @abstractmethod
    def _calculation(self) -> NetworkModel | Equation:
        """The networks or the equation behind this model, which can also compute without any checks."""

    def to_estimator(self, target: str | None = None) -> ModelRegressor:
        """The model as a fitted scikit-learn regressor, for partial dependence, SHAP, SALib and the like.

        Its `predict` takes a DataFrame, or a matrix with the columns of `card.input_names`, in which a
        category may be given by its code, unless categories are numbers themselves. It gives a number for any
        finite row, even an impossible one, and warns the first time that a row is out of domain. Where a
        formula is undefined, it gives its value at the nearest point tried on the way to an ordinary row.

        Parameters
        ----------
        target : str, default=None
            The one target to predict. By default, several targets give one column each.

        Returns
        -------
        ModelRegressor
            The regressor, which `fit` and `clone` leave as it is. It needs the `train` extra.
        """
        if target not in (None, *self.card.target_names):
            raise InputError(
                f"{self.card.name} predicts {', '.join(self.card.target_names)}; got {target!r}."
            )
        with needing_an_extra():
            from nnclay.models.regressor import ModelRegressor
        return ModelRegressor(self._calculation(), target)

    def predict(self, data: Any) -> Results:
        """Predict from columns by name.

        Parameters
        ----------
        data : dict, DataFrame or Arrow table
            One column for each input, under nnclay's name and in its unit, or under any other spelling that a
            file may have. An absent input is derived where it follows from the others. A column that seems
            meant for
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

    def _named(self, data: Any) -> Any:
        """Name a matrix's columns x1, x2, … if the model was trained on one. Other models insist on names."""
        if not isinstance(data, np.ndarray | list) or np.ndim(data) != 2:
            return data
        names = self.card.input_names
        if names != [f"x{number}" for number in range(1, np.shape(data)[1] + 1)]:
            return data
        return dict(zip(names, np.transpose(data), strict=True))

    def _headers(self, data: Any) -> list[str]:
        data = named_columns(self._named(data))
        return list(data.keys()) if hasattr(data, "keys") else []

    def _matched(self, data: Any) -> tuple[Any, Sequence[str]]:
        """The user's columns under the model's names, and remarks on columns that go unused."""
        data = named_columns(self._named(data))
        if not hasattr(data, "keys") or not _needs_matching(tuple(data.keys()), tuple(self.card.input_names)):
            return data, ()
        from nnclay.models.input_columns import match_arrays

        columns, unused = match_arrays(data, self.card)
        for warning in unused.warnings:
            warnings.warn(warning, stacklevel=3)
        return columns, unused.remarks

    def predict_matched(self, columns: Any, remarks: Sequence[str] = ()) -> Results:
        """Predict from columns that already have the model's names. `remarks` go into every row's note."""
        inputs = Inputs(columns, self.card)
        results = self.compute(inputs.columns)
        notes = inputs.notes
        for variable in self.card.imputable:
            notes.add(
                variable.is_gap(inputs.columns[variable.name]), self._gap_remark(variable.name, columns)
            )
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
        if inputs.assumed and not self.card.saturated:
            assumed = np.logical_or.reduce(inputs.assumed)
            results["in_domain"] = results["in_domain"] & ~assumed
            notes.add(assumed, "the model knows measured inputs, not assumed ones")
        for remark in filter(None, (*remarks, self.card.row_note)):
            notes.add(None, remark)
        results["note"] = notes.column()
        return results

    def _gap_remark(self, name: str, columns: Any) -> str:
        """The remark on a missing optional input.

        It names a given column that would do only by an assumption.
        """
        remark, given = f"optional {name} is missing", named_columns(columns).keys()
        for rule in RULES if name in ASSUMABLE and not self.card.saturated else ():
            is_offered = (
                rule.name == name and rule.assumption and all(source in given for source in rule.sources)
            )
            if is_offered and rule.sources[0] not in self.card.input_names:
                return f"{remark}, and follows from {rule.sources[0]} only with Sr"
        return remark

    def _measured_inputs(self, inputs: Inputs) -> Array:
        return ~np.column_stack([v.is_gap(inputs.columns[v.name]) for v in self.card.imputable])

    def _refuse(self, inputs: Inputs, results: Results) -> Array:
        """Empty the results of the rows with a gap or an impossible value, and return a mask of
        those rows.
        """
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
        if self.card.needs_one_of:
            empty = np.isnan([inputs.columns[name] for name in self.card.needs_one_of]).all(axis=0)
            inputs.notes.add(empty, f"it needs {' or '.join(self.card.needs_one_of)}")
            refused |= empty
        for rows, problem, _ in impossible(inputs.quantities):
            inputs.notes.add(rows, IMPOSSIBLE + problem)
            refused |= rows
        if refused.any():
            for name, values in results.items():
                results[name] = np.where(refused, False if name == "in_domain" else np.nan, values)
        return refused

    def _explain_flags(self, inputs: Inputs, results: Results, predicted: Array) -> None:
        """Note, for each predicted row that is out of domain, which test it failed."""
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
        flagged = predicted & ~results["in_domain"]
        if self.card.imputable:
            differences = differences_from(NUMPY, self._measured_inputs(inputs), self.card.combination_matrix)
            unvalidated = flagged & (differences[:, 0] > 0.5)
            inputs.notes.add(unvalidated, "this combination of measured inputs was never validated")
            unexplained &= ~unvalidated
        for rows, remark in broken_constraints(self.card, inputs.columns):
            inputs.notes.add(rows & flagged, remark)
            unexplained &= ~rows
        for void, rows in zip(self.card.voids, void_rows(self.card, inputs.columns), strict=True):
            inputs.notes.add(rows & unexplained, void.remark)
            unexplained &= ~rows
        for scope in self.card.scopes:
            for rows, remark in scope_remarks(self.card, scope, inputs.columns):
                inputs.notes.add(rows & flagged & ~outside.any(axis=0), remark)
                unexplained &= ~rows
        self.explain(inputs.columns, results, predicted, unexplained, inputs.notes)


def calculation_of(model: Model) -> NetworkModel | Equation:
    """The networks or the equation behind a model, read back if it is an ONNX file."""
    return model._calculation()


def to_export(model: Model, compact: bool) -> Exportable:
    calculation = calculation_of(model)
    if not isinstance(calculation, Surrogate):
        from nnclay.models.traced_equation import traced

        if compact:
            raise InputError(f"{model.card.name} is an equation, so there is nothing to make compact.")
        return traced(calculation)
    if not compact:
        return calculation
    from nnclay.training.distillation.compact import compact_model  # needs SciPy, unlike a plain export

    return compact_model(calculation)
