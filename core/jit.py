"""The Numba decorator that every kernel uses. Nothing is compiled until it is called."""

import contextlib
import functools
import inspect
import threading
from collections.abc import Callable, Iterator
from typing import Any, Generic, ParamSpec, TypeVar

import numba
import numpy as np
from numba import types

from .jit_cache import attach_cache

# Every fast-math flag but `nnan` and `ninf`, which would delete the checks for NaN.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}

# Kernels take inputs as read-only, so one compilation serves writable arrays too.
VECTOR_IN = types.Array(types.float64, 1, "C", readonly=True)
MATRIX_IN = types.Array(types.float64, 2, "C", readonly=True)
VECTOR, MATRIX = types.float64[::1], types.float64[:, ::1]
REAL, COUNT, FLAG = types.float64, types.intp, types.boolean

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

ENTRY_POINTS: list["Kernel[..., Any]"] = []
_loading = threading.RLock()


class _Policy:
    avoid = False
    announce: Callable[[], None] | None = None


class _NotCachedError(Exception):
    """Leaves Numba between its look in the cache and its compilation."""


class Kernel(Generic[Arguments, Result]):
    """A function that compiled code inlines, and that Python runs compiled where it can."""

    def __init__(
        self,
        function: Callable[Arguments, Result],
        signature: Any,
        plain: Callable[..., Any] | None,
        heavy: bool,
        options: dict[str, Any],
    ) -> None:
        functools.update_wrapper(self, function)
        self._function, self._signature, self._options = function, signature, options
        self._plain: Callable[..., Result] = plain or function
        self._heavy = heavy
        self._compiled: Callable[..., Result] | None = None
        self._not_cached = False
        # Once loaded, the compiled code without Numba's check of the arguments' types.
        self.unchecked: Callable[Arguments, Result] | None = None
        # The quickest call, for callers that vouch for those types. It becomes `unchecked`.
        self.direct: Callable[Arguments, Result] = self._load_and_call

    def __call__(self, *given: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        arguments: tuple[object, ...] = given
        if keywords:  # the NumPy twin may have other names for its parameters
            arguments = inspect.signature(self._function).bind(*given, **keywords).args
        if self._compiled is None and not self.load():
            if self._signature is None:
                return self._plain(*arguments)
            with np.errstate(all="ignore"):
                return self._plain(*arguments)
        return self._compiled(*arguments)  # type: ignore[misc]

    def _load_and_call(self, *given: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return self.direct(*given, **keywords) if self.load() else self(*given, **keywords)

    @functools.cached_property
    def _dispatcher(self) -> Any:
        dispatcher = numba.njit(**self._options)(self._function)
        if self._signature is not None:
            attach_cache(dispatcher, self._before_compiling)
        return dispatcher

    @property
    def _numba_type_(self) -> Any:
        """Let other kernels call this one."""
        return types.Dispatcher(self._dispatcher)

    @property
    def stats(self) -> Any:
        """Numba's record of its cache."""
        return self._dispatcher.stats

    def load(self) -> bool:
        """Load or compile an entry point. Return False if it has to run as plain Python."""
        if self._compiled is not None:
            return True
        if self._signature is None or jit_disabled() or (self._not_cached and _Policy.avoid):
            return False
        with _loading:
            if self._compiled is None:
                try:
                    self.direct = self.unchecked = self._dispatcher.compile(self._signature)
                except _NotCachedError:
                    self._not_cached = True
                    return False
                self._dispatcher.disable_compile()
                self._compiled = self._dispatcher
        return True

    def _before_compiling(self) -> None:
        if _Policy.avoid and not self._heavy:
            raise _NotCachedError
        announce, _Policy.announce = _Policy.announce, None
        if announce is not None:
            announce()


def kernel(
    signature: Any = None,
    *,
    plain: Callable[..., Any] | None = None,
    heavy: bool = False,
    exact: bool = False,
    inline: bool = True,
    borrows: bool = False,
) -> Callable[[Callable[Arguments, Result]], Kernel[Arguments, Result]]:
    """Mark a function for compilation, without the GIL.

    Parameters
    ----------
    signature : tuple of Numba types, optional
        Makes the function an entry point, compiled at its first call for these arguments alone
        and cached on disk. Without it the function is compiled into its callers.
    plain : callable, optional
        Its NumPy twin, which runs when nothing is compiled. By default the function itself does.
    heavy : bool
        Uncompiled, it would take longer than compiling it does.
    exact : bool
        Keep IEEE evaluation order, for compensated arithmetic.
    inline : bool
        Inline it always. A function left out of line is optimised once for the process that
        compiles it and again for the cache, so the two can round differently.
    borrows : bool
        It neither makes nor returns arrays, so it need not count references to them.
    """
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    options |= {"fastmath": not exact and _FAST_MATH, "_nrt": not borrows}
    if signature is None:
        options |= {"no_cpython_wrapper": True, "forceinline": inline}

    def decorate(function: Callable[Arguments, Result]) -> Kernel[Arguments, Result]:
        made = Kernel(function, signature, plain, heavy, options)
        ENTRY_POINTS.extend([made] * (signature is not None))
        return made

    return decorate


def jit_disabled() -> bool:
    """Say whether ``NUMBA_DISABLE_JIT`` is set."""
    return bool(numba.config.DISABLE_JIT)


@contextlib.contextmanager
def compilation(*, avoid: bool, announce: Callable[[], None] | None = None) -> Iterator[None]:
    """Choose what happens at a kernel that is not cached, for the whole process.

    With ``avoid`` it runs uncompiled, unless it is heavy. ``announce`` is called before the first
    compilation.
    """
    before = _Policy.avoid, _Policy.announce
    _Policy.avoid, _Policy.announce = avoid, announce
    try:
        yield
    finally:
        _Policy.avoid, _Policy.announce = before
