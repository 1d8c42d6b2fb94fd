"""The benchmark: run it, load a stored run, report on it, and compare two."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .compare import compare_runs
    from .driver import run_benchmark
    from .report import write_report
    from .store import load_run

__all__ = ["compare_runs", "load_run", "run_benchmark", "write_report"]
_HOMES = {
    "compare_runs": "compare",
    "load_run": "store",
    "run_benchmark": "driver",
    "write_report": "report",
}


def __getattr__(name: str) -> Any:
    # pytest imports this package at every start, in any project, so it must cost nothing.
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
