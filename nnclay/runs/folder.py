"""The run folder. Results appear in it all together, and never replace others unasked."""

from __future__ import annotations

import json
import shutil
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from pathlib import Path

from nnclay.arithmetic.card import Json
from nnclay.errors import InputError, listing, require_version
from nnclay.files import (
    LOCK_FILE,
    PARTIAL_PREFIX,
    StrPath,
    is_partial,
    is_same_file,
    real_destination,
    require_not_an_input,
    write_text,
)
from nnclay.progress import log
from nnclay.runs.lock import locked
from nnclay.runs.ownership import (
    CONFIG_FILE,
    FIGURES_FOLDER,
    JOURNAL_FILE,
    MANIFEST_FILE,
    METRICS_FILE,
    SPARE_TRIALS_FILE,
    SWEEP_FILE,
    TRIALS_FILE,
    files_in,
    owned_files,
    record_files,
    recorded_files,
    require_no_clash,
)

FORMAT_VERSION = 1
# A sweep keeps its trials if these change.
_MAY_CHANGE = ("format_version", "trials", "keep", "compare", "axes", "test_sha256")
_STAGED, _READY, _MOVING, _REPLACEMENT = f"{PARTIAL_PREFIX}results", ".ready", ".moving", ".replacement"


def write_json(path: Path, content: Json) -> None:
    text = json.dumps(
        {"format_version": FORMAT_VERSION, **content}, indent=2, ensure_ascii=False, allow_nan=False
    )
    write_text(path, text + "\n")


def read_json(path: Path) -> Json:
    try:
        content = json.loads(path.read_bytes())
        version = content.get("format_version")
    except (ValueError, AttributeError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged. Start afresh with --overwrite, or choose another --out."
        ) from error
    require_version(version, FORMAT_VERSION, path)
    return content


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _clear_old_results(folder: Path) -> None:
    """Delete the earlier run's files, to make room for the complete results that wait in the folder."""
    ready = folder / _READY
    old, arriving = owned_files(folder), files_in(ready)
    staying = recorded_files(ready) - arriving
    record_files(folder, old | arriving)  # so that a kill cannot leave any of them without an owner
    for name in sorted(old - staying, key=lambda name: name != METRICS_FILE):
        try:
            (folder / name).unlink(missing_ok=True)
        except PermissionError:
            if name != TRIALS_FILE or (
                SPARE_TRIALS_FILE not in old and (folder / SPARE_TRIALS_FILE).exists()
            ):
                raise
            log.warning("%s is open in another program; see %s.", folder / name, SPARE_TRIALS_FILE)
            with suppress(FileNotFoundError):
                record_files(ready, recorded_files(ready) | {SPARE_TRIALS_FILE})
                (ready / name).rename(ready / SPARE_TRIALS_FILE)
    _remove(folder / _REPLACEMENT)


def _finish_publishing(folder: Path) -> None:
    """Swap in results that are complete. Each step can be repeated, so a kill midway is mended later."""
    moving = folder / _MOVING
    if (folder / _READY / METRICS_FILE).is_file():
        _clear_old_results(folder)
        (folder / _READY).rename(moving)
    if (moving / METRICS_FILE).is_file():
        for name in [*files_in(moving) - {METRICS_FILE}, MANIFEST_FILE, METRICS_FILE]:
            if (moving / name).exists():
                (folder / name).parent.mkdir(exist_ok=True)
                (moving / name).replace(folder / name)
    for emptied in (moving / FIGURES_FOLDER, moving):
        with suppress(OSError):
            emptied.rmdir()


def _contents(folder: Path) -> list[str]:
    hidden = (LOCK_FILE, MANIFEST_FILE, _REPLACEMENT, _STAGED)
    return sorted(path.name for path in folder.iterdir() if path.name not in hidden and not is_partial(path))


def _differences(folder: Path, settings: Json | None) -> list[str] | None:
    """The names of the settings in which the folder's sweep differs from this one; None if either has no
    sweep.
    """
    if settings is None or not (folder / SWEEP_FILE).is_file():
        return None
    stored, wanted = read_json(folder / SWEEP_FILE), json.loads(json.dumps(settings))
    return [
        name for name in wanted | stored if name not in _MAY_CHANGE and stored.get(name) != wanted.get(name)
    ]


def _holds_results(folder: Path, settings: Json | None) -> bool:
    """Whether the sweep there has finished with at least these trials, and kept the model asked for."""
    if settings is None or not (folder / METRICS_FILE).exists():
        return False
    stored = read_json(folder / SWEEP_FILE)
    enough = (stored.get("trials") or 0) >= (settings.get("trials") or 0)
    has_same_test = stored.get("test_sha256") == settings.get("test_sha256")
    enough &= stored.get("compare", True) >= settings.get("compare", True)
    return enough and has_same_test and stored.get("keep", "winner") == settings.get("keep", "winner")


def _is_same_sweep(folder: Path, settings: Json | None) -> bool:
    with suppress(InputError):
        return _differences(folder, settings) == []
    return False


@dataclass
class RunFolder:
    """A run's folder while a job is working in it."""

    path: Path
    work: Path  # where a sweep keeps its trials; apart from the old results while they are being replaced
    finished: bool  # it already holds the results of this very sweep
    shared: bool
    settings: Json | None = None  # all that decides the sweep's results
    staying: Collection[str] = ()  # files of the earlier run that this one takes over as they are
    done_trials: int | None = None  # a timeout can make these fewer than were asked for
    extras: dict[str, Callable[[Path], None]] = field(default_factory=dict)  # writers of further files

    def planned_trials(self) -> int:
        """How many trials the run that last used this folder asked for."""
        return read_json(self.work / SWEEP_FILE).get("trials") or 0

    @contextmanager
    def publishing(self) -> Iterator[Path]:
        """Yields a folder to fill. When the block ends, its files become the run's results."""
        with locked(self.path, wait=True) if self.shared else nullcontext():
            staged = self.path / _STAGED
            _remove(staged)
            staged.mkdir()
            try:
                yield staged
                # Of the processes that share a study and a folder, the first to finish writes the results.
                if self.shared and (not self.work.exists() or _holds_results(self.work, self.settings)):
                    return
                if self.settings is not None:
                    write_json(staged / SWEEP_FILE, self.settings | {"trials": self.done_trials})
                for name, write in self.extras.items():
                    write(staged / name)
                if (self.work / JOURNAL_FILE).is_file() and JOURNAL_FILE not in self.extras:
                    shutil.copyfile(self.work / JOURNAL_FILE, staged / JOURNAL_FILE)
                written = files_in(staged)
                require_no_clash(self.path, written)
                record_files(staged, written)
                for name in self.staying:
                    (staged / name).unlink()
                staged.rename(self.path / _READY)
            finally:
                _remove(staged)
            _finish_publishing(self.path)


def _require_same_sweep(path: Path, contents: list[str], settings: Json | None) -> None:
    changed = _differences(path, settings)
    if changed is None:
        mend = "replace the earlier run's files" if owned_files(path) else "write beside those"
        raise InputError(
            f"{path} already exists and holds {listing(contents, 3)}. Choose another --out, "
            f"or {mend} with --overwrite."
        )
    if changed:
        older = "data" in changed and "keep" not in read_json(path / SWEEP_FILE)
        gaps = " If the table has gaps, that sweep dropped their rows: add --gaps drop." if older else ""
        raise InputError(
            f"{path} holds a sweep with different data or settings (changed: {listing(changed)}). "
            f"Choose another --out, or replace it with --overwrite.{gaps}"
        )


def _enter(path: Path, overwrite: bool, settings: Json | None, shared: bool) -> RunFolder:
    contents, done = _contents(path), (path / METRICS_FILE).exists()
    work = path
    if overwrite and contents and (done or not _is_same_sweep(path, settings)):
        work = path / _REPLACEMENT
        if not _is_same_sweep(work, settings):
            _remove(work)
        work.mkdir(exist_ok=True)
    elif contents:
        _require_same_sweep(path, contents, settings)
    for partial in [] if shared else list(filter(is_partial, work.iterdir())):
        _remove(partial)
    if settings is not None and not (work / SWEEP_FILE).exists():
        write_json(work / SWEEP_FILE, settings)
    return RunFolder(path, work, work == path and _holds_results(path, settings), shared, settings)


@dataclass(frozen=True)
class JobFiles:
    """What a job is known to read and write, so that a clash is refused before the work."""

    reads: Collection[StrPath] = ()
    writes: Collection[str] = ()  # relative to the run folder
    # A config that states this very job. If it is the folder's own, it stays and is not written anew.
    config: StrPath | None = None


def _require_room(path: Path, files: JobFiles) -> list[str]:
    """Refuse a job that would replace a user's file or its own input. Returns the earlier run's files that
    stay.
    """
    require_no_clash(path, files.writes)
    owned = owned_files(path)
    for name in owned:
        require_not_an_input(path / name, files.reads, "Choose another --out.")
    is_own_config = files.config is not None and is_same_file(path / CONFIG_FILE, files.config)
    return [CONFIG_FILE] if is_own_config else []


@contextmanager
def open_run_folder(
    out: StrPath,
    overwrite: bool = False,
    sweep: Json | None = None,
    shared: bool = False,
    files: JobFiles | None = None,
) -> Iterator[RunFolder]:
    """Create or open a run folder, and lock it while the job works.

    `sweep` holds all the settings that decide a sweep's trials; a folder with the same settings is resumed. A
    `shared` folder, whose processes share a database, is locked only while it changes.
    """
    path = real_destination(out)
    if path.exists() and not path.is_dir():
        raise InputError(f"{path} is a file. Give a folder for --out.")
    is_new = not path.exists()
    path.mkdir(parents=True, exist_ok=True)
    try:
        with locked(path, wait=shared):
            _finish_publishing(path)
            staying = _require_room(path, files or JobFiles())
            folder = _enter(path, overwrite, sweep, shared)
            folder.staying = staying
            if not shared:
                yield folder
        if shared:
            yield folder
    except BaseException as error:
        # A run refused before its first trial has nothing to resume, and must not bar other settings.
        worthless = {SWEEP_FILE, JOURNAL_FILE} if isinstance(error, InputError) else set()
        with suppress(InputError, OSError):
            if is_new and set(_contents(path)) <= worthless:
                with locked(path):
                    for name in worthless:
                        _remove(path / name)
                path.rmdir()
        raise
