"""Files that appear whole or not at all, and the files that ship with the package."""

from __future__ import annotations

import os
import re
import secrets
import sys
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nnclay.errors import InputError

StrPath = str | os.PathLike[str]
MEGABYTE = 1 << 20
PARTIAL_PREFIX = ".partial-"
LOCK_FILE = ".lock"


def real_destination(destination: StrPath) -> Path:
    """The path that writing to `destination` reaches, once its missing folders have been made.

    `new/../in.csv` names nothing while `new` is missing, so a check on that spelling would miss `in.csv`.
    """
    path = Path(destination)
    if ".." not in path.parts or path.exists():
        return path
    return path.resolve() if path.name == ".." else path.parent.resolve() / path.name


@contextmanager
def atomic_path(destination: StrPath) -> Iterator[Path]:
    """Yield a temporary path that replaces `destination` only if the block succeeds."""
    final = real_destination(destination)
    if final.is_dir():
        raise InputError(f"{final} is a folder. Give the name of a file.")
    final.parent.mkdir(parents=True, exist_ok=True)
    partial = final.with_name(f"{PARTIAL_PREFIX}{secrets.token_hex(4)}{final.suffix}")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(final)
    except OSError as error:
        if error.filename is not None and str(error.filename) == str(partial):
            error.filename, error.filename2 = str(final), None
        raise
    finally:
        with suppress(OSError):  # a read-only folder refuses even this
            partial.unlink()


def users_name_for(filename: object) -> str:
    """The path to name in an error. For a run's hidden working file, that is the run's folder."""
    parts = Path(str(filename)).parts
    hidden = [
        index for index, part in enumerate(parts) if part.startswith(PARTIAL_PREFIX) or part == LOCK_FILE
    ]
    return str(Path(*parts[: hidden[0]])) if hidden else str(filename)


def is_partial(path: Path) -> bool:
    """Whether `atomic_path` left this behind when its process was killed."""
    return re.fullmatch(rf"{re.escape(PARTIAL_PREFIX)}[0-9a-f]{{8}}(\.\w+)?", path.name) is not None


def is_same_file(path: StrPath, source: StrPath) -> bool:
    """Whether two paths are one file, under any spelling or link. A `source` of "-" is standard input."""
    with suppress(OSError, ValueError, AttributeError):
        read = os.fstat(sys.stdin.fileno()) if str(source) == "-" else Path(source).stat()
        return os.path.samestat(Path(path).stat(), read)
    return False


def require_not_an_input(destination: StrPath, inputs: Iterable[StrPath], mend: str) -> None:
    if any(is_same_file(real_destination(destination), source) for source in inputs):
        raise InputError(f"{destination} is an input of this command, which never writes over one. {mend}")


def write_text(destination: StrPath, text: str) -> None:
    with atomic_path(destination) as partial:
        partial.write_text(text, encoding="utf-8", newline="")


def require_file(path: Path, most_bytes: int, kind: str) -> None:
    """Refuse a path that is no file, or is past the size limit for its kind."""
    if not path.is_file():
        raise InputError(f"{path} is a folder, not a {kind}." if path.is_dir() else f"{path} does not exist.")
    size = path.stat().st_size
    if size > most_bytes:
        raise InputError(
            f"{path} holds {size / MEGABYTE:,.0f} MB; "
            f"the limit for a {kind} is {most_bytes // MEGABYTE:,} MB."
        )


def require_modest_archive(archive: zipfile.ZipFile, most_bytes: int, source: object) -> None:
    """Refuse a zip that would expand past the limit. zipfile never reads past the sizes stated here."""
    size = sum(entry.file_size for entry in archive.infolist())
    if size > most_bytes:
        raise InputError(
            f"{source} expands to {size / MEGABYTE:,.0f} MB; the limit is {most_bytes // MEGABYTE:,} MB."
        )


def bundled(*parts: str) -> Path:
    """A path under the shipped configs/, data/ or checkpoints/, in a wheel or in a checkout."""
    package = Path(__file__).parent
    root = package / "_bundled"
    return (root if root.is_dir() else package.parent).joinpath(*parts)
