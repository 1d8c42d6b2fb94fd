"""``ercbench bench``, ``report`` and ``compare``."""

import os
import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from . import options as o
from .output import emit, notice, progress_bar, tables_text
from .shared import READING, with_options

_SETS = (
    "study (default), scaling, hard, spectrum, windows, conditioning, calibration, calls, paper, "
    "batch, factor, measures, constrained, portfolios, backtest or startup"
)
Run = Annotated[
    Path, typer.Argument(help="A folder written by `ercbench bench --out`.", show_default=False)
]


@with_options(READING, without=("returns",))
def bench(
    context: typer.Context,
    prices: Annotated[
        str | None,
        o.option("--prices", "Run on this file instead of the simulated market.", metavar="FILE"),
    ] = None,
    out: Annotated[
        Path | None, o.option("--out", "Store the run in this folder.", metavar="DIR")
    ] = None,
    quick: Annotated[
        bool, o.option("--quick", "Only 20, 100 and 490 assets, timed briefly.")
    ] = False,
    full: Annotated[
        bool, o.option("--full", "Every set and peer, and the study at three tolerances.")
    ] = False,
    sets: Annotated[
        list[str] | None, o.option("--set", f"{_SETS}. Repeatable.", metavar="NAMES")
    ] = None,
    solvers: Annotated[
        list[str] | None,
        o.option(
            "--solver", "Methods, peers, or your own module:function. Repeatable.", metavar="NAMES"
        ),
    ] = None,
    peers: Annotated[
        bool, o.option("--peers", "Add the peer libraries that are installed.")
    ] = False,
    sizes: Annotated[
        list[str] | None, o.option("--sizes", "Numbers of assets, like 20,100.", metavar="SIZES")
    ] = None,
    tolerances: Annotated[
        list[str] | None,
        o.option("--tol", "Like 1e-4,1e-8,1e-12; 1e-8 by default.", metavar="TOLS"),
    ] = None,
    files: Annotated[
        list[str] | None,
        o.option(
            "--file", "A price or covariance file, as one more problem. Repeatable.", metavar="FILE"
        ),
    ] = None,
    threads: Annotated[int, o.option("--threads", "BLAS threads; 1 by default.")] = 1,
    time_limit: Annotated[
        float, o.option("--time-limit", "Seconds allowed for one call; 20 by default.")
    ] = 20.0,
    seconds: Annotated[
        float | None, o.option("--seconds", "How long to time each case; 0.7 by default.")
    ] = None,
    reference: Annotated[
        str | None,
        o.option("--reference", "Ratios are to this solver; auto by default.", metavar="NAME"),
    ] = None,
    other_build: Annotated[
        str | None,
        o.option(
            "--other-build", "Also time the build of riskparityportfolio in here.", metavar="DIR"
        ),
    ] = None,
    **shared: Any,
) -> None:
    """Time the solvers at equal verified accuracy.

    ```
    ercbench bench --quick
    ercbench bench --prices prices.csv --peers --out run
    ercbench bench --set hard --solver my_module:my_solver --out run
    ```
    """
    arguments = locals() | shared
    from ..bench.report.page import terminal_tables

    chosen = o.given(
        arguments,
        ("sets", "solvers", "sizes", "tolerances", "files", "prices", "reference", "other_build"),
    )
    chosen |= {
        "peers": peers,
        "quick": quick,
        "full": full,
        "threads": threads,
        "time_limit": time_limit,
    }
    rows = run(command_of(context), out, seconds, reading=o.reading_options(arguments), **chosen)
    emit(tables_text(terminal_tables(rows)))
    if out is not None:
        notice(f"stored the run; for its page: ercbench report {shlex.quote(str(out))}")
    finish(rows)


def run(command: str, out: Path | None, seconds: float | None, **chosen: Any) -> Any:
    """Run the benchmark under a progress bar."""
    from ..bench.driver import run_plan, timing_seconds
    from ..bench.plan import make_plan

    plan = make_plan(**chosen)
    for market in filter(None, (plan.market, *plan.files)):
        notice(f"read {market.description}")
    if plan.market is None and plan.sets != ("files",):
        notice("using the simulated market; pass --prices FILE for real data")
    if out is not None and (out / "results.csv").exists():
        notice(f"the run already in {out} moves to {out / 'previous'}")
    notice("solvers that are not cached are compiled first, outside the timing")
    with progress_bar("benchmark") as advance:
        return run_plan(
            plan, out, timing_seconds(seconds, chosen.get("quick", False)), command, advance
        )


def finish(rows: Any) -> None:
    """Name the machine, and exit with 1 if a case failed its assertion."""
    from ..bench.report.summary import cautions
    from ..bench.timing.machine import machine_line

    print(f"\n{machine_line(rows.attrs['machine'])}")
    for caution in cautions(rows):
        notice(f"warning: {caution}")
    if not rows.attrs["passed"]:
        notice("error: one of our solvers failed a problem that it must solve")
        raise typer.Exit(1)


def command_of(context: Any) -> str:
    """Spell out the command for the record, with files by name alone."""
    words = ["ercbench", context.info_name]
    for parameter in context.command.params:
        value, flag = context.params.get(parameter.name), parameter.opts[0]
        if value not in (None, False, parameter.default, ()) and flag != "--out":
            for item in value if isinstance(value, list | tuple) else [value]:
                name = os.path.basename(str(item).rstrip("/\\"))
                words += [flag] * flag.startswith("-") + [name] * (item is not True)
    return shlex.join(words)


def report(run: Run) -> None:
    """Write a stored run's HTML page, Markdown and plots into its folder.

    ```
    ercbench report run
    ```
    """
    from ..bench.report import write_report

    print(write_report(run))


def compare(
    old: Run,
    new: Run,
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
    from .output import printable

    outcome = compare_runs(old, new, threshold=threshold, extra_iterations=extra_iterations)
    for warning in outcome.warnings:
        notice(f"warning: {warning}")
    for regression in outcome.regressions:
        print(printable(regression))
    undecided = f"; cannot tell for {len(outcome.undecided)}" * bool(outcome.undecided)
    print(f"{len(outcome.regressions)} regressions in {outcome.compared} cases{undecided}")
    raise typer.Exit(int(bool(outcome.regressions)))
