"""Files that appear whole or not at all, and the files that ship with the package."""

from __future__ import annotations

import os
import secrets
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nnclay.errors import InputError

StrPath = str | os.PathLike[str]
MEGABYTE = 1 << 20
PARTIAL_PREFIX = ".partial-"


@contextmanager
def atomic_path(destination: StrPath) -> Iterator[Path]:
    """Yield a temporary path that replaces `destination` only if the block succeeds."""
    final = Path(destination)
    if final.is_dir():
        raise InputError(f"{final} is a folder. Give the name of a file.")
    final.parent.mkdir(parents=True, exist_ok=True)
    partial = final.with_name(f"{PARTIAL_PREFIX}{secrets.token_hex(4)}{final.suffix}")
    try:
        yield partial
        with partial.open("rb+") as written:
            os.fsync(written.fileno())
        partial.replace(final)
    finally:
        partial.unlink(missing_ok=True)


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
