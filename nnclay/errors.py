"""The errors users see, and the wording they share."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager


class InputError(ValueError):
    """Bad input. The message names the file, row or column, and says how to put it right."""


class DivergedError(InputError):
    """Training produced numbers that are not finite."""


class MissingExtraError(ImportError):
    """A library of an optional extra is not installed. The message gives the install line."""


_EXTRAS = {
    "train": "joblib matplotlib optuna pydantic scipy sklearn threadpoolctl tomli_w torch",
    "cluster": "dask distributed psycopg",
}


def missing_extra(error: ModuleNotFoundError) -> ImportError:
    """A clearer error for a missing library that belongs to an extra; any other comes back as it is."""
    library = (error.name or "").partition(".")[0]
    for extra, libraries in _EXTRAS.items():
        if library in libraries.split():
            return MissingExtraError(
                f"This needs {library}, which comes with nnclay[{extra}]. "
                f'In the nnclay folder, run: pip install ".[{extra}]"'
            )
    return error


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence proposing the nearest of `choices`, or an empty string."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1, cutoff=0.6)
    return f" Did you mean '{by_lower_case[close[0]]}'?" if close else ""


def listing(items: Sequence[object], most: int = 8) -> str:
    """The first few of `items`, with a count of the rest."""
    shown = ", ".join(str(item) for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most} more"


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def require_version(found: object, newest: int, source: object) -> None:
    """Refuse a stored file whose format this release does not know."""
    if not isinstance(found, int) or found < 1:
        raise InputError(f"{source} is damaged: its format_version is not a whole number from 1.")
    if found > newest:
        raise InputError(
            f"{source} has format version {found}, and this nnclay reads up to {newest}. Upgrade nnclay."
        )


@contextmanager
def needing_an_extra() -> Iterator[None]:
    """Wrap imports, so that one which fails because an extra is not installed says how to install it."""
    try:
        yield
    except ModuleNotFoundError as error:
        raise missing_extra(error) from error
