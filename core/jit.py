"""The Numba decorator that every kernel uses."""

import contextlib
import functools
import os
from collections.abc import Callable
from typing import Any

import numba
from numba import types

# Every fast-math flag but `nnan` and `ninf`, which would delete the checks for NaN.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_NEWEST_NUMBA_TRIED = (0, 68)  # for the use of its private cache methods

# Kernels take inputs as read-only, so one compilation serves writable arrays too.
VECTOR_IN = types.Array(types.float64, 1, "C", readonly=True)
MATRIX_IN = types.Array(types.float64, 2, "C", readonly=True)


def kernel(
    signature: Any = None, *, exact: bool = False, inline: bool = False
) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function without the GIL, cached on disk where a folder is writable.

    Parameters
    ----------
    signature : tuple of Numba types, optional
        Makes the function an entry point, compiled at import for these arguments alone.
        Without it the function is compiled into its callers.
    exact : bool
        Keep IEEE evaluation order, for compensated arithmetic.
    inline : bool
        Always inline, so that constant arguments specialise the code.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        options = {"nogil": True, "error_model": "numpy", "fastmath": not exact and _FAST_MATH}
        if signature is None:
            return numba.njit(
                no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=inline, **options
            )(function)
        compiled = numba.njit(**options)(function)
        if numba.config.DISABLE_JIT:
            return compiled
        with contextlib.suppress(RuntimeError):  # no writable cache folder: compile in memory
            compiled.enable_caching()
            _expire_with_folder(compiled, os.path.dirname(function.__code__.co_filename))
            _load_without_compiler(compiled)
        compiled.compile(signature)
        compiled.disable_compile()
        return compiled

    return decorate


def _expire_with_folder(compiled: Any, folder: str) -> None:
    """Numba watches the kernel's own file only, and would miss edits to its callees."""
    with contextlib.suppress(AttributeError, OSError):
        index = compiled._cache._cache_file
        index._source_stamp = (index._source_stamp, _newest_source(folder))


def _load_without_compiler(compiled: Any) -> None:
    """Before it reads its cache Numba imports its whole compiler, which doubles the start-up."""
    if numba.version_info.short > _NEWEST_NUMBA_TRIED:
        return
    from numba.core.runtime import rtsys

    cache = compiled._cache

    def load(signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # cached code calls Numba's allocator
        with cache._guard_against_spurious_io_errors():
            return cache._load_overload(signature, context)

    cache.load_overload = load


@functools.cache
def _newest_source(folder: str) -> float:
    with os.scandir(folder) as entries:
        return max(entry.stat().st_mtime for entry in entries if entry.name.endswith(".py"))
