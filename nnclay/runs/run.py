"""A finished run, as an object to work with."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from nnclay.arithmetic.card import Json
from nnclay.errors import InputError
from nnclay.files import StrPath
from nnclay.models.base import Model
from nnclay.models.loading import load_model
from nnclay.models.networks import NetworkModel
from nnclay.models.summary import as_html, as_text
from nnclay.runs.folder import read_json
from nnclay.runs.ownership import JOURNAL_FILE, METRICS_FILE, SENSITIVITY_FILE, TRIALS_FILE, recorded_files

if TYPE_CHECKING:
    import optuna
    from matplotlib.figure import Figure

    from nnclay.report.findings import Findings


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """What `run_study` and `load_run` return.

    Attributes
    ----------
    folder : Path or None
        Where it was written.
    model : Model
        The exported model.
    metrics : dict
        The content of metrics.json.
    trials : DataFrame
        A sweep's trials, as in trials.csv.
    study : optuna.Study
        The same, as a copy for Optuna's plots and importances.
    sensitivity : DataFrame
        What each input is worth.
    figures : dict
        Matplotlib figures by name. Those of a stored run are its pictures, and cannot be restyled.
    findings : Findings or None
        What `report_figures` draws from. For a study that was given again, they are worked out anew on first
        use. None after `load_run`.
    """

    folder: Path | None
    metrics: Json  # as in metrics.json
    fresh: Findings | None = None  # if the work was done just now
    redo: Callable[[], Findings] | None = field(default=None)

    @cached_property
    def findings(self) -> Findings | None:
        """For a study that was given again, they are worked out anew on first use. None after `load_run`."""
        return self.fresh or (self.redo() if self.redo else None)

    @cached_property
    def model(self) -> Model:
        if self.fresh is not None and self.fresh.fit is not None:
            return NetworkModel.of(self.fresh.fit.surrogate)
        if self.folder is None or ("model" not in self.metrics and "comparison" in self.metrics):
            raise InputError("This run only compared models, and trained none to keep.")
        return load_model(self.folder, prefer_checkpoint=True)

    def _sweep_file(self, name: str) -> Path:
        if self.folder is None or "sweep" not in self.metrics:
            raise InputError("This run had no [sweep], so it has no trials.")
        return self.folder / name

    @cached_property
    def trials(self) -> pd.DataFrame:
        return pd.read_csv(self._sweep_file(TRIALS_FILE))

    @cached_property
    def study(self) -> optuna.Study:
        """A copy in memory, for Optuna's plots and importances."""
        from nnclay.studies.sweep.store import read_journal

        return read_journal(self._sweep_file(JOURNAL_FILE))

    @cached_property
    def sensitivity(self) -> pd.DataFrame:
        """With the columns of sensitivity.csv. The exclusion study is among them only with [sensitivity]."""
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
        sweep, held_out = self.metrics.get("sweep"), self.metrics.get("held_out") or {"targets": {}}
        errors = ", ".join(f"{name} {own['rmse']:.3g}" for name, own in held_out["targets"].items())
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
        Of a finished run.

    Returns
    -------
    Run
        Its results.
    """
    path = Path(folder, METRICS_FILE)
    if not path.is_file():
        raise InputError(
            f"{folder} holds no finished run. If it was interrupted, give the same command again."
        )
    return Run(Path(folder), read_json(path))
