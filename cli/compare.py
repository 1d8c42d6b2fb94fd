"""``ercbench compare``: a gate between two stored runs."""

from typing import Annotated

import typer

from .shared import options as o
from .shared.output import notice, printable


def compare(
    old: o.Run,
    new: o.Run,
    threshold: Annotated[
        float, o.option("--threshold", "The slowdown to allow, as a fraction; 0.25 by default.")
    ] = 0.25,
    extra_iterations: Annotated[
        int, o.option("--extra-iterations", "How many more iterations to allow.")
    ] = 0,
) -> None:
    """Exit with 1 on lost convergence, more iterations, or a slowdown beyond the noise.

    ```
    ercbench compare main-run branch-run --threshold 0.5
    ```
    """
    from ..bench.compare import compare_runs

    outcome = compare_runs(old, new, threshold=threshold, extra_iterations=extra_iterations)
    for warning in outcome.warnings:
        notice(f"warning: {warning}")
    for regression in outcome.regressions:
        print(printable(regression))
    undecided = f"; cannot tell for {len(outcome.undecided)}" * bool(outcome.undecided)
    print(f"{len(outcome.regressions)} regressions in {outcome.compared} cases{undecided}")
    raise typer.Exit(int(bool(outcome.regressions)))
