"""A study in PostgreSQL, shared by independent processes.

A process claims a trial with an advisory lock. The server drops it the moment the process is gone, so
there is no heartbeat to wait for.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from urllib.parse import quote, unquote

from optuna.exceptions import StorageInternalError
from optuna.storages import BaseStorage, RDBStorage

from nnclay.errors import InputError
from nnclay.studies.sweep.plan import Trial
from nnclay.studies.sweep.store import Store

_URL = re.compile(
    r"postgres(?:ql)?(?:\+\w+)?://(?:([^:@/?]*)(?::(.*))?@)?((?:\[[^@\]]*\]|[^@:/?]*)(?::\d+)?(?:[/?][^@]*)?)",
    re.DOTALL,
)
_SECRET_OPTION = re.compile(r"(?<=[?&])(\w*password)=([^&]*)&?", re.IGNORECASE)
_SETUP_LOCK = (0x6E6E636C, -1)


def _parts(url: str) -> tuple[str, str, str, dict[str, str]]:
    """Split a URL into user, password, the rest and secret options. The password may hold @ or /."""
    options = {name.lower(): unquote(value) for name, value in _SECRET_OPTION.findall(url)}
    found = _URL.fullmatch(_SECRET_OPTION.sub("", url).rstrip("?&"))
    if not found:
        raise InputError("--storage must look like postgresql://user:password@host:5432/database.")
    user, password, rest = found.groups("")
    return user, unquote(password), rest, options


def without_password(url: str) -> str:
    user, _, rest, _ = _parts(url)
    return f"postgresql://{user}@{rest}" if user else f"postgresql://{rest}"


class _SharedStore(Store):
    def __init__(self, storage: BaseStorage, identities: Sequence[str], locks: Any) -> None:
        super().__init__(storage, identities)
        self._locks, self._key = locks, int(self.identity[:7], 16)

    def _advise(self, function: str, number: int) -> bool:
        return bool(
            self._locks.execute(f"SELECT {function}(%s::int, %s::int)", (self._key, number)).fetchone()[0]
        )

    def claim(self, number: int) -> bool:
        if number in self.finished or not self._advise("pg_try_advisory_lock", number):
            return False
        self.refresh()  # its last holder may have just finished it
        if number in self.finished:
            self.release(number)
        return number not in self.finished

    def release(self, number: int) -> None:
        self._advise("pg_advisory_unlock", number)

    def record(self, trial: Trial) -> None:
        self._locks.execute("SELECT 1")  # if the claim was lost, another process may have the trial
        super().record(trial)
        self.release(trial.number)


def _require_own_schema(connection: Any, url: str) -> None:
    """Refuse a database with another application's migration record, which Optuna would take for its own."""
    found = "SELECT to_regclass('alembic_version') IS NOT NULL, to_regclass('trial_params') IS NOT NULL"
    if connection.execute(found).fetchone() == (True, False):
        raise InputError(
            f"The database at {url} holds another application's alembic_version table, which Optuna needs "
            "for itself. Nothing was changed. Give --storage a database of its own."
        )


@contextmanager
def database_store(url: str, *identities: str) -> Iterator[Store]:
    import psycopg
    from sqlalchemy.exc import SQLAlchemyError

    _, password, _, options = _parts(url)
    public = without_password(url)
    # The password travels apart from the URL, so no library can put it in a message.
    secrets: dict[str, Any] = ({"password": password} if password else {}) | options
    arguments = {"connect_timeout": 10, **secrets}
    try:
        with psycopg.connect(public, autocommit=True, **arguments) as locks:
            # Frees the claims of a machine that vanished without closing its connection.
            locks.execute(
                "SET tcp_keepalives_idle = 20; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 4"
            )
            # This connection holds the claims, and idles for as long as a trial takes.
            locks.execute(
                "SELECT set_config(name, '0', false) FROM pg_settings WHERE name = 'idle_session_timeout'"
            )
            locks.execute("SELECT pg_advisory_lock(%s::int, %s::int)", _SETUP_LOCK)  # Optuna creates tables
            _require_own_schema(locks, public)
            storage = RDBStorage(
                public.replace("://", "+psycopg://", 1),
                engine_kwargs={"connect_args": arguments, "pool_pre_ping": True},
            )
            try:
                store = _SharedStore(storage, identities, locks)
                locks.execute("SELECT pg_advisory_unlock(%s::int, %s::int)", _SETUP_LOCK)
                yield store
            finally:
                storage.engine.dispose()
    except (psycopg.Error, SQLAlchemyError, StorageInternalError) as error:
        reason = str(error).partition("\n")[0]
        for secret in filter(None, secrets.values()):
            reason = reason.replace(secret, "***").replace(quote(secret, safe=""), "***")
        raise InputError(f"The storage at {public} failed: {reason}. Finished trials are kept.") from None
