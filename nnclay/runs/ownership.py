"""Which files in a folder a run wrote. Only those are ever replaced; all others are the user's."""

from __future__ import annotations

import base64
import json
import re
import tomllib
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from nnclay.arithmetic.card import Json
from nnclay.errors import InputError, listing, require_version
from nnclay.files import write_text
from nnclay.models.loading import CALIBRATION_FILE, CHECKPOINT_FILE, ONNX_FILE

FORMAT_VERSION = 1
MANIFEST_FILE = ".nnclay-files.json"
METRICS_FILE = "metrics.json"  # put in place last, so it marks a finished run
CONFIG_FILE = "config.toml"
REPORT_FILE = "report.html"
COMPARISON_FILE = "compare.csv"
HELD_OUT_FILE = "held_out.csv"
EQUATION_FILE = "equation.txt"
SENSITIVITY_FILE = "sensitivity.csv"
SUMMARY_FILE = "summary.csv"
SWEEP_FILE = "sweep.json"
JOURNAL_FILE = "study.journal"
TRIALS_FILE = "trials.csv"
GRID_FILE = "grid.csv"
LEARNING_CURVE_FILE = "learning_curve.csv"
HISTORY_FILE = "history.csv"
TABLE_FILE = "table.parquet"  # the rows of a run that was retrained, or was given a DataFrame
FOLDS_FILE = "folds.json"
TEST_FILE = "test.parquet"  # a test set that was given as a DataFrame or arrays
SPARE_TRIALS_FILE = "trials-complete.csv"  # while another program holds trials.csv open
FIGURES_FOLDER = "figures"

# `load_model` takes any of these for the folder's model, so a run of one must own them all.
MODEL_FILES = (ONNX_FILE, CHECKPOINT_FILE, CALIBRATION_FILE)
SWEEP_FILES = (SWEEP_FILE, JOURNAL_FILE, TRIALS_FILE)
SENSITIVITY_FILES = (SENSITIVITY_FILE, SUMMARY_FILE)
STUDY_FILES = (METRICS_FILE, CONFIG_FILE, REPORT_FILE, COMPARISON_FILE)
# A manifest may come from anywhere, and must not be able to point outside its folder.
_RUN_FILE = re.compile(rf"({FIGURES_FOLDER}/)?\w[\w.-]*")


def _our_json(path: Path) -> Json:
    """Read a JSON file that nnclay wrote. The result is empty if the file is absent or is someone else's."""
    with suppress(OSError, ValueError, RecursionError):
        content = json.loads(path.read_bytes())
        if isinstance(content, dict) and "format_version" in content:
            return content
    return {}


def _figures_in_report(folder: Path) -> set[str]:
    """The figures that the run wrote, recognised by the copy of each that its report embeds."""
    found: set[str] = set()
    with suppress(OSError):
        page = (folder / REPORT_FILE).read_bytes()
        for png in folder.glob(f"{FIGURES_FOLDER}/*.png"):
            if b"base64," + base64.b64encode(png.read_bytes()) + b'"' in page:
                found |= {f"{FIGURES_FOLDER}/{png.stem}.{suffix}" for suffix in ("png", "pdf")}
    return found


def _studied_sensitivity(folder: Path) -> bool:
    with suppress(OSError, ValueError):
        return "sensitivity" in tomllib.loads((folder / CONFIG_FILE).read_text("utf-8"))
    return False


def _inferred_files(folder: Path) -> set[str]:
    """Work out from its metrics which files a run wrote. Releases before 0.3 kept no manifest of them."""
    metrics = _our_json(folder / METRICS_FILE)
    names: set[str] = set()
    if {"verdict", "data_sha256"} <= metrics.keys():
        names |= {*STUDY_FILES, *_figures_in_report(folder)}
        if metrics.get("held_out"):
            names.add(HELD_OUT_FILE)
        if "model" in metrics:
            names |= {ONNX_FILE, CHECKPOINT_FILE}
        if _studied_sensitivity(folder):
            names |= set(SENSITIVITY_FILES)
    elif "imported_from" in metrics:
        names |= {METRICS_FILE, ONNX_FILE, CHECKPOINT_FILE}
    elif {"method", "validation", "targets"} <= metrics.keys():
        is_equation = bool(_our_json(folder / CALIBRATION_FILE))
        names |= (
            {METRICS_FILE, CALIBRATION_FILE} if is_equation else {METRICS_FILE, ONNX_FILE, CHECKPOINT_FILE}
        )
    with suppress(OSError):
        if CHECKPOINT_FILE in names and b"\nWorked example\n" in (folder / EQUATION_FILE).read_bytes():
            names.add(EQUATION_FILE)
    return names


def recorded_files(folder: Path) -> set[str]:
    """The files that finished runs wrote here, relative to the folder."""
    manifest = _our_json(folder / MANIFEST_FILE)
    if not isinstance(manifest.get("files"), list):
        return _inferred_files(folder)
    require_version(manifest["format_version"], FORMAT_VERSION, folder / MANIFEST_FILE)
    return {name for name in map(str, manifest["files"]) if _RUN_FILE.fullmatch(name)}


def owned_files(folder: Path) -> set[str]:
    """The files that a new run may replace: those of finished runs, and the working files of a sweep."""
    has_sweep = {"data", "seed"} <= _our_json(folder / SWEEP_FILE).keys()
    names = recorded_files(folder) | set(SWEEP_FILES if has_sweep else ())
    return {name for name in names if not (folder / name).is_dir()}


def record_files(folder: Path, names: Iterable[str]) -> None:
    manifest = {"format_version": FORMAT_VERSION, "files": sorted(names)}
    write_text(folder / MANIFEST_FILE, json.dumps(manifest, indent=2) + "\n")


def files_in(folder: Path) -> set[str]:
    paths = (path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST_FILE)
    return {path.relative_to(folder).as_posix() for path in paths}


def require_no_clash(folder: Path, names: Iterable[str]) -> None:
    """Refuse if something of the user's stands where one of these files would go."""
    clashes = set()
    for name in set(names) - owned_files(folder):
        path = folder / name
        if path.exists() or path.is_symlink():
            clashes.add(name)
        elif path.parent.exists() and not path.parent.is_dir():
            clashes.add(path.parent.name)
    if clashes:
        raise InputError(
            f"{folder} holds {listing(sorted(clashes))}, which no nnclay run wrote and this one would. "
            "Nothing was changed. Choose another --out, or move that away."
        )
