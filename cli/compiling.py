"""``ercbench compile``, and what the other commands do about code that is not compiled yet."""

from typing import Any

from ..core import ErcError
from .output import notice, progress_bar


def settle_compilation(context: Any, *, avoid: bool) -> None:
    """Until the command ends, say so if it compiles. With ``avoid``, prefer to run uncompiled."""
    from ..core.jit import compilation

    def announce() -> None:
        notice(
            "compiling, which can take a minute and is then cached; `ercbench compile` "
            "does it ahead"
        )

    context.with_resource(compilation(avoid=avoid, announce=announce))


def compile() -> None:
    """Compile every solver now and cache it, as for a container image.

    ```
    ercbench compile
    ```
    """
    from ..conditioning import rolling, smoothing  # noqa: F401  (importing a module lists its kernels)
    from ..core.jit import ENTRY_POINTS, jit_disabled
    from ..portfolios import partition_search  # noqa: F401

    if jit_disabled():
        raise ErcError("nothing can be compiled while NUMBA_DISABLE_JIT is set")
    with progress_bar("compile") as advance:
        for done, kernel in enumerate(ENTRY_POINTS):
            advance(done, len(ENTRY_POINTS))
            kernel.load()
    if any(kernel.stats.cache_path is None for kernel in ENTRY_POINTS):
        raise ErcError("no cache folder is writable, so nothing was kept: set NUMBA_CACHE_DIR")
    notice(f"{len(ENTRY_POINTS)} kernels are compiled and cached")
