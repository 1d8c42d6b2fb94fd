"""``ercbench compile``: fill the cache ahead."""

from ..core import ErcError
from .shared.output import notice, progress_bar


def compile() -> None:
    """Compile every solver now and cache it, as for a container image.

    ```
    ercbench compile
    ```
    """
    from ..conditioning import rolling, smoothing  # noqa: F401  (importing a module lists its kernels)
    from ..core.jit import ENTRY_POINTS, jit_disabled, target_processor
    from ..portfolios import partition_search  # noqa: F401
    from ..solvers import api  # noqa: F401

    if jit_disabled():
        raise ErcError("nothing can be compiled while NUMBA_DISABLE_JIT is set")
    with progress_bar("compile") as advance:
        for done, kernel in enumerate(ENTRY_POINTS):
            advance(done, len(ENTRY_POINTS))
            kernel.load()
    if not all(kernel.stats.cache_path or kernel.stats.cache_hits for kernel in ENTRY_POINTS):
        raise ErcError("no cache folder is writable, so nothing was kept: set NUMBA_CACHE_DIR")
    notice(f"{len(ENTRY_POINTS)} kernels are compiled and cached, for {target_processor()}")
    notice(
        "a machine with another processor will not use them. To serve every x86-64 machine that "
        "has AVX2, set NUMBA_CPU_NAME=x86-64-v3 and NUMBA_CPU_FEATURES= both here and there"
    )
