"""The benchmark: run it, load a stored run, report on it, and compare two."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .driver import run_benchmark
    from .problems.collection import collection
    from .report.page import write_report
    from .runs.compare import compare_runs
    from .runs.store import load_run

__all__ = ["collection", "compare_runs", "load_run", "run_benchmark", "write_report"]

# pytest also imports this file as a package of its own, which has no parent.
if __name__ == "ercbench.bench":
    from ..core.moved import keep_old_imports

    keep_old_imports()


def __getattr__(name: str) -> object:
    # pytest imports this package at every start, in any project, so it must cost nothing.
    match name:
        case "collection":
            from .problems.collection import collection

            return collection
        case "compare_runs":
            from .runs.compare import compare_runs

            return compare_runs
        case "load_run":
            from .runs.store import load_run

            return load_run
        case "run_benchmark":
            from .driver import run_benchmark

            return run_benchmark
        case "write_report":
            from .report.page import write_report

            return write_report
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
