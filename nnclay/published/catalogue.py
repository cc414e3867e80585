"""All published equations by name."""

from __future__ import annotations

import pkgutil
from functools import cache
from importlib import import_module

from nnclay.published import equations
from nnclay.published.entry import ENTRIES, Entry


@cache
def catalogue() -> dict[str, Entry]:
    for module in pkgutil.iter_modules(equations.__path__):
        import_module(f"{equations.__name__}.{module.name}")
    return dict(sorted(ENTRIES.items(), key=lambda item: item[1].function.__module__))
