"""One way to compile kernels."""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

# Reordering sums lets loops vectorise. The flags that assume finite values stay off.
_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "no_cfunc_wrapper": True,
}


def _digest_of_kernels() -> str:
    """Of every file that defines compiled code."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        source = path.read_bytes()
        if b"from graphbayes.support.jit " in source or b"from numba" in source:
            digest.update(source)
    return digest.hexdigest()


_KERNELS = _digest_of_kernels()


class _OptionalCache(FunctionCache):
    """Numba lets a damaged file or a full disk fail the call, though it only costs compiling."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba looks at the kernel's own file alone, and would miss a change to one that it calls.
        self._cache_file._source_stamp = self._cache_file._source_stamp, _KERNELS

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # unpickling damaged bytes can raise anything
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception:
            # The index is written first, and may now point to the code of an older version.
            self._forget()

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first call, and keep the result on disk if there is anywhere to keep it.

    Numba tries the package's folder, then the user's cache folder, and raises if both are
    read-only.
    """
    compiled = numba.njit(**_OPTIONS)(function)
    with suppress(RuntimeError, OSError):
        compiled._cache = _OptionalCache(function)  # what cache=True does, with Numba's own class
    return compiled


def shared(function: Callable[..., Any]) -> Any:
    """A formula that kernels compile for scalars, and that Python calls on arrays."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """An `inner` for the hottest loops. It allocates nothing, and so counts no references."""
    return numba.njit(no_cpython_wrapper=True, forceinline=True, _nrt=False, **_OPTIONS)(function)


def inner(function: Callable[..., Any]) -> Any:
    """A kernel that only other kernels call. Without a Python entry it compiles sooner.

    Were it not inlined, the process that compiled it would call another copy than those that load
    it from the cache, which rounds differently: one seed would give two results.
    """
    return numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function)
