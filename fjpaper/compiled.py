"""How the inner loops are compiled. Only modules that are loaded on first use import this."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numba


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first call; cache beside the source, or else in the user's cache folder."""
    jit = partial(numba.njit, nogil=True, error_model="numpy")
    try:
        return jit(cache=True)(function)
    except RuntimeError:  # no folder is writable, so each process compiles for itself
        return jit()(function)
