"""Warning about data, and keeping quiet about it in one thread only.

`warnings.catch_warnings` changes the filters of the whole process, so the library never uses it.
"""

import contextlib
import contextvars
import sys
import warnings
from collections.abc import Iterator
from types import FrameType

from .errors import DataWarning

_PROJECT = __name__.split(".")[0] + "."
_muted: contextvars.ContextVar[frozenset[str]] = contextvars.ContextVar(
    "muted", default=frozenset()
)


def warn(message: str, topic: str = "") -> None:
    """Issue a `DataWarning` that points at the caller's line, unless its topic is `muted`."""
    if topic in _muted.get():
        return
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").startswith(_PROJECT):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


@contextlib.contextmanager
def muted(*topics: str) -> Iterator[None]:
    """Skip our own warnings on some topics, in this thread."""
    token = _muted.set(_muted.get() | set(topics))
    try:
        yield
    finally:
        _muted.reset(token)
