"""One way to compile kernels."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import register_jitable

# Reordering sums lets loops vectorise. The flags that assume finite values stay off.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, and keep the result on disk if there is anywhere to keep it.

    Numba tries the package's folder, then the user's cache folder, and raises if both are
    read-only.
    """
    try:
        return numba.njit(cache=True, **_OPTIONS)(function)
    except RuntimeError:
        return numba.njit(**_OPTIONS)(function)


def shared(function: Callable[..., Any]) -> Any:
    """A formula that kernels compile for scalars, and that Python calls on arrays."""
    return register_jitable(**_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Any:
    """A kernel that only other kernels call. Without a Python entry it compiles sooner."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)
