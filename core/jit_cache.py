"""Numba's disk cache, made safe: keyed on all the source, and never the cause of a failure.

This is the one place that uses the cache's private attributes.
"""

import contextlib
import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
from numba.core import caching

_NEWEST_NUMBA_TRIED = (0, 68)  # for loading without the compiler
_PROJECT = __name__.split(".")[0] + "."


class _NoCache(caching.NullCache):
    def __init__(self, before_compiling: Callable[[], None]) -> None:
        self.before_compiling = before_compiling

    def load_overload(self, signature: Any, context: Any) -> None:
        self.before_compiling()


class _DiskCache(caching.FunctionCache):
    def __init__(self, function: Any, before_compiling: Callable[[], None]) -> None:
        super().__init__(function)
        self.before_compiling, index = before_compiling, self._cache_file
        # Numba watches the date of the kernel's own file, and would miss an edit to a callee or
        # a constant. With the digest in the file's name, no failed write can leave stale code.
        digest = source_digest(function.__module__)
        index._source_stamp = digest
        index._data_name_pattern = index._data_name_pattern.replace(".{", f".{digest[:8]}.{{")

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            found = self._load(signature, context)
        except Exception:  # a damaged file can raise anything
            found = None
            with contextlib.suppress(OSError):
                self.flush()
        if found is None:
            self.before_compiling()
        return found

    def _load(self, signature: Any, context: Any) -> Any:
        if numba.version_info.short > _NEWEST_NUMBA_TRIED:
            return super().load_overload(signature, context)
        # Before it reads its cache Numba imports its whole compiler, which doubles the start-up.
        from numba.core.runtime import rtsys

        rtsys.initialize(context)  # cached code calls Numba's allocator
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or another user's files
            super().save_overload(signature, result)


def attach_cache(dispatcher: Any, before_compiling: Callable[[], None]) -> None:
    """Cache a kernel on disk if a folder is writable, and call back whenever that misses."""
    try:
        dispatcher._cache = _DiskCache(dispatcher.py_func, before_compiling)
    except (RuntimeError, OSError, AttributeError):
        dispatcher._cache = _NoCache(before_compiling)


@functools.cache
def source_digest(name: str) -> str:
    """Hash all that a module's kernels can compile in.

    That is its source and its numbers, wherever they were defined, and the same for every module
    from which it takes a kernel or a class. Plain functions cannot be compiled in.
    """
    digest, pending, seen = hashlib.sha256(), [name, f"{__package__}.jit"], set()
    while pending:
        if (name := pending.pop()) in seen or not name.startswith(_PROJECT):
            continue
        seen.add(name)
        digest.update(Path(str(sys.modules[name].__file__)).read_bytes())
        for key, value in sorted(vars(sys.modules[name]).items()):
            if isinstance(value, int | float):
                digest.update(f"{key}={value}".encode())
            elif isinstance(value, ModuleType):
                pending.append(value.__name__)
            elif not isinstance(value, FunctionType):
                pending.append(str(getattr(value, "__module__", "")))
    return digest.hexdigest()
