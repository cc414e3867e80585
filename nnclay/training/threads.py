"""Limits BLAS to one thread, which suits small problems.

Threads slow small products down. NumPy's and SciPy's pools compete with each other and with any worker
processes. The number of threads also changes the last bits of a result.
"""

from __future__ import annotations

from contextlib import AbstractContextManager, nullcontext
from functools import cache

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def single_thread() -> AbstractContextManager[object]:
    if all(library.get_num_threads() == 1 for library in _controller().lib_controllers):
        return nullcontext()
    return _controller().limit(limits=1)
