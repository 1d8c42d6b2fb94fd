"""Timings of every solver on the sets of dense problems."""

from collections.abc import Callable

from ercbench.bench.problems.dense import solver_cases

cases = solver_cases


def test_solve(timed_case: str, run_case: Callable[[str], None]) -> None:
    run_case(timed_case)
