import pytest

from ercbench.bench import run_benchmark
from ercbench.solvers import methods, register_solver

PLUG_INS = """
import os, time
import numpy as np

def liar(cov, budgets): return np.ones(len(cov))
def silent(cov, budgets): return None
def raises(cov, budgets): raise RuntimeError("<b>broken</b>")
def hangs(cov, budgets): time.sleep(600)
def crashes(cov, budgets): os._exit(1)
"""


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """A small stored run, with a good plug-in and one for each way of failing."""

    def damped(cov, budgets, tol, max_iter=1000):
        weights = budgets.copy()
        for step in range(max_iter):
            ratios = weights * (cov @ weights) / (weights @ cov @ weights) / budgets
            if abs(ratios - 1).max() <= tol:
                return weights, step
            weights /= ratios**0.5
        return weights, max_iter

    folder = tmp_path_factory.mktemp("bench")
    (folder / "mine.py").write_text(PLUG_INS)
    failing = ("liar", "silent", "raises", "hangs", "crashes")
    solvers = ["auto", "ccd", "=damped<i>", *(f"{folder / 'mine.py'}:{name}" for name in failing)]
    register_solver("=damped<i>", damped)
    try:
        run_benchmark(folder / "run", solvers=solvers, sizes=[10, 30], seconds=0.02, time_limit=2)
    finally:
        methods.REGISTERED.clear()
    return folder / "run"
