"""A finished run, as an object to work with."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from nnclay.arithmetic.card import Json
from nnclay.errors import InputError
from nnclay.files import StrPath
from nnclay.models.base import Model
from nnclay.models.loading import load_model
from nnclay.models.networks import NetworkModel
from nnclay.models.summary import as_html, as_text
from nnclay.progress import Progress, shown_progress
from nnclay.runs.folder import read_json
from nnclay.runs.ownership import (
    HISTORY_FILE,
    JOURNAL_FILE,
    METRICS_FILE,
    SENSITIVITY_FILE,
    TRIALS_FILE,
    recorded_files,
)
from nnclay.tables.options import ReadOptions

if TYPE_CHECKING:
    import optuna
    from matplotlib.figure import Figure

    from nnclay.reader import Source
    from nnclay.report.findings import Findings
    from nnclay.runs.config import Config


def _flattened(content: Json, prefix: str = "") -> Iterator[tuple[str, float]]:
    for key, value in content.items():
        name = prefix + re.sub(r"[^\w -]", "_", key)
        if isinstance(value, dict):
            yield from _flattened(value, prefix if key == "targets" else f"{name}.")
        elif isinstance(value, int | float):
            yield name, float(value)


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What `train`, `sweep`, `run_study` and `load_run` return.

    Attributes
    ----------
    folder : Path or None
        The folder that the run was written to, if any.
    model : Model
        The exported model.
    metrics : dict
        The content of metrics.json.
    decisions : list of dict
        What was [decided](decisions.md) about the table, with the evidence and the option that overrules it.
    trials : DataFrame
        A sweep's trials, as in trials.csv.
    study : optuna.Study
        A copy of a sweep's trials as an Optuna study, for Optuna's plots and importances.
    grid : DataFrame
        A grid's cells, as in grid.csv.
    sensitivity : DataFrame
        What each input is worth, with one row for each study, target and input.
    learning_curve : DataFrame
        The error against the number of groups trained on, as in learning_curve.csv.
    history : DataFrame
        A single network's errors by fold and epoch, as in history.csv.
    figures : dict
        Matplotlib figures by name. Those of a stored run are its pictures, and cannot be restyled.
    findings : Findings or None
        The results that `report_figures` draws from. If a stored run was reused, they are worked out again on
        first use. They are None after `load_run`.
    """

    folder: Path | None
    metrics: Json  # as in metrics.json
    fresh: Findings | None = None  # if the work was done just now
    redo: Callable[[], Findings] | None = field(default=None)
    config: Config | None = None  # set whenever `fresh` is

    @cached_property
    def findings(self) -> Findings | None:
        """The results that the report is drawn from. A reused run works them out again; a loaded one has
        none.
        """
        return self.fresh or (self.redo() if self.redo else None)

    @cached_property
    def model(self) -> Model:
        if self.fresh is not None and self.fresh.fit is not None:
            return NetworkModel.of(self.fresh.fit.surrogate)
        if self.folder is None or ("model" not in self.metrics and "comparison" in self.metrics):
            raise InputError("This run only compared models, and trained none to keep.")
        return load_model(self.folder, prefer_checkpoint=True)

    @property
    def decisions(self) -> list[dict[str, str]]:
        return list(self.metrics.get("decisions", ()))

    def _sweep_file(self, name: str) -> Path:
        if self.folder is None or "sweep" not in self.metrics:
            raise InputError("This run had no [sweep], so it has no trials.")
        return self.folder / name

    @cached_property
    def trials(self) -> pd.DataFrame:
        if self.folder is None and self.fresh is not None and self.fresh.sweep is not None:
            return pd.DataFrame(self.fresh.sweep.records)
        return pd.read_csv(self._sweep_file(TRIALS_FILE))

    @cached_property
    def study(self) -> optuna.Study:
        """A copy of the sweep's Optuna study in memory, for Optuna's plots and importances."""
        from nnclay.studies.sweep.store import read_journal, study_of

        if self.folder is None and self.fresh is not None and self.fresh.sweep is not None:
            return study_of(self.fresh.sweep.trials)
        return read_journal(self._sweep_file(JOURNAL_FILE))

    @cached_property
    def grid(self) -> pd.DataFrame:
        if "grid" not in self.metrics.get("sweep", {}):
            raise InputError("This run was not a grid of sizes. Give [sweep] neurons, without trials.")
        return pd.DataFrame(self.metrics["sweep"]["grid"])

    @cached_property
    def learning_curve(self) -> pd.DataFrame:
        if "learning_curve" not in self.metrics:
            raise InputError("This run has no learning curve. Give it a [sensitivity] section.")
        return pd.DataFrame(self.metrics["learning_curve"])

    @cached_property
    def history(self) -> pd.DataFrame:
        if self.fresh is not None and self.fresh.history:
            return pd.DataFrame(self.fresh.history)
        if self.folder is None or HISTORY_FILE not in recorded_files(self.folder):
            raise InputError("This run has no training curves. A run of a single network has them.")
        return pd.read_csv(self.folder / HISTORY_FILE)

    def pick(self, which: str | None = None, **axes: Any) -> Model:
        """Train any network of a sweep on all its rows, or the default model in its place.

        Parameters
        ----------
        which : str, default=None
            "default" for the default model, with the error that the sweep measured for it.
        axes : keywords
            A grid's cell by the columns of `grid`, such as `neurons=6, transfer="tanh"`. Axes with only one
            value can be left out. For a search, `trial=3`.

        Returns
        -------
        Model
            The trained model, with intervals and a domain. For a cell, its card states that cell's `rmse` in
            the grid. For a trial, it states the error on the inner folds.
        """
        from nnclay.runs.picking import picked

        return picked(self, which, axes)

    def flat_metrics(self) -> dict[str, float]:
        """The run's numbers under flat names, for an experiment tracker.

        Returns
        -------
        dict
            Entries such as {"held_out.Cc.rmse": 0.07}. Characters that MLflow refuses in a name become "_".
        """
        left_out = ("format_version", "versions", "parent")
        return dict(_flattened({name: value for name, value in self.metrics.items() if name not in left_out}))

    def retrain(
        self,
        table: Source,
        out: StrPath | None = None,
        *,
        old_table: Source | None = None,
        map: Mapping[str, str] | None = None,
        set: Mapping[str, float | str] | None = None,
        overwrite: bool = False,
        progress: bool | Progress = True,
    ) -> Run:
        """Test this run's model on new rows, then train with its settings on the old and the new together.

        Parameters
        ----------
        table : path, list of paths or DataFrame
            The new rows. If they include the old table or a part of it, that counts once.
        out : str or path, default=None
            The new run's folder. Without it, nothing is written.
        old_table : path, list of paths or DataFrame, default=None
            The rows that this run was trained on. By default, they are found through its config.
        map : dict, default=None
            What the new table's columns are, besides what the run's config says.
        set : dict, default=None
            Constants for its missing columns and empty cells.
        overwrite : bool, default=False
            Replace the files of an earlier run in `out`. This run is never touched.
        progress : bool or callable, default=True
            As for `train`.

        Returns
        -------
        Run
            The new run. Its `metrics` hold `parent`, `fresh_test` and `against_parent`.
        """
        from nnclay.runs.retraining import retrain

        reading = ReadOptions(map=map or {}, set=set or {})
        with shown_progress(progress) as shown:
            return retrain(self, table, out, old_table, reading, overwrite, progress=shown)

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        """The rows of sensitivity.csv. They include the exclusion study only if the run asked for
        sensitivity.
        """
        if "effects" not in self.metrics and self.folder and SENSITIVITY_FILE in recorded_files(self.folder):
            return pd.read_csv(self.folder / SENSITIVITY_FILE)
        return pd.DataFrame(self.metrics.get("effects", []))

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """Matplotlib figures by name. Those of a stored run show its pictures, and cannot be restyled."""
        from nnclay.report.figures import report_figures
        from nnclay.report.style import picture

        if self.fresh is not None:
            return report_figures(self.fresh)
        assert self.folder is not None
        paths = [self.folder / name for name in sorted(recorded_files(self.folder)) if name.endswith(".png")]
        return {path.stem: picture(path) for path in paths if path.is_file()}

    def _facts(self) -> dict[str, str]:
        sweep, held_out = (
            self.metrics.get("sweep"),
            self.metrics.get("test") or self.metrics.get("held_out") or {"targets": {}},
        )
        errors = ", ".join(f"{name} {scores['rmse']:.3g}" for name, scores in held_out["targets"].items())
        return {
            "folder": str(self.folder or ""),
            "model": self.metrics.get("model", {}).get("summary", ""),
            "trials": f"{sweep['trials']}, won by trial {sweep['winning_trial']}" if sweep else "",
            "RMSE": errors and f"{errors} ({held_out['method']})",
            "data": "synthetic" if self.metrics.get("synthetic") else "",
        }

    def __repr__(self) -> str:
        return as_text(f"Run on {self.metrics.get('table', 'a model')}", self._facts())

    def _repr_html_(self) -> str:
        verdict = {"verdict": " ".join(self.metrics.get("verdict", ()))}
        return as_html(f"Run on {self.metrics.get('table', 'a model')}", self._facts() | verdict)


def load_run(folder: StrPath) -> Run:
    """Open a run folder. It needs neither the table nor any training.

    Parameters
    ----------
    folder : str or path
        The folder of a finished run.

    Returns
    -------
    Run
        The results stored there.
    """
    path = Path(folder, METRICS_FILE)
    if not path.is_file():
        raise InputError(
            f"{folder} holds no finished run. If it was interrupted, give the same command again."
        )
    return Run(Path(folder), read_json(path))
