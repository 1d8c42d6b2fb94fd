"""``ercbench backtest`` and ``ercbench study``."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ..core import InputError, intake
from ..core.files import check_writable, frame_csv
from ..core.labels import listing
from ..core.tables import Table
from . import bench
from . import options as o
from .compiling import settle_compilation
from .limits import side_files, strategy_options
from .output import check_outputs, emit, format_for, notice, progress_bar, save_figure, tables_text
from .shared import PORTFOLIO, READING, with_options

_LIMITS = (
    *("bounds", "groups", "linear", "signs", "budgets", "group_budgets", "risk", "max_turnover"),
    *("target_volatility", "target_annual_volatility"),
)
RiskFree = Annotated[
    str | None,
    o.option(
        "--risk-free",
        "A rate per period, an asset of the file (which is then not invested in), or a file.",
        metavar="RATE",
    ),
]


@with_options(*PORTFOLIO)
def backtest(
    context: typer.Context,
    files: o.Files,
    window: Annotated[int, o.option("--window", "Rows of returns to estimate from.", metavar="N")],
    strategies: Annotated[
        list[str] | None,
        o.option("--strategy", f"{o.STRATEGY_NAMES}; erc by default. Repeatable.", metavar="NAMES"),
    ] = None,
    rebalance_every: Annotated[
        str,
        o.option(
            "--rebalance-every",
            "A number of rows, or week, month, quarter or year; 1 by default.",
            metavar="K",
        ),
    ] = "1",
    cost: Annotated[
        float, o.option("--cost", "The fraction of traded value lost: 0.001 is 10 basis points.")
    ] = 0.0,
    risk_free: RiskFree = None,
    expanding: Annotated[
        bool, o.option("--expanding", "Estimate from all the rows so far, and at least --window.")
    ] = False,
    jobs: o.Jobs = 1,
    format: o.Format = None,
    out: Annotated[
        Path | None,
        o.option(
            "--out", "Write the summary to this file; or every table and plot into this folder."
        ),
    ] = None,
    plot: Annotated[Path | None, o.option("--plot", "Plot cumulative return and drawdown.")] = None,
    plot_weights: Annotated[
        Path | None, o.option("--plot-weights", "Plot the weights over time.")
    ] = None,
    plot_risk: Annotated[
        Path | None, o.option("--plot-risk", "Plot the realised risk shares over time.")
    ] = None,
    **shared: Any,
) -> None:
    """Backtest strategies on a rolling window.

    ```
    ercbench backtest prices.csv --strategy erc,hrp,equal-weight --window 252
    ercbench backtest prices.csv --window 252 --rebalance-every month --cost 0.001
    ercbench backtest prices.csv --window 252 --risk-free BIL --out results
    ```
    """
    arguments, periods_per_year = shared, shared["periods_per_year"]
    from ..backtest import result, walk_forward

    settle_compilation(context, avoid=False)
    check_outputs([*files, risk_free, *side_files(shared)], out, plot, plot_weights, plot_risk)
    folder = out if out is not None and (out.is_dir() or not (out.suffix or format)) else None
    if folder is not None:
        for name in ("summary", "returns", "turnover", "weights", "holdings", "left_out"):
            check_outputs([*files, risk_free, *side_files(shared)], folder / f"{name}.csv")
        check_writable(folder)
    format = format_for(format, None if folder else out)
    table, rates = _split_risk_free(_returns(files, arguments, "listed"), risk_free, arguments)
    if periods_per_year is None and intake.periods_per_year(table.index) is None:
        raise InputError("the frequency cannot be inferred from the dates: give --periods-per-year")
    if shared["returns"] == "log":
        notice("warning: the log returns are combined as if they were simple returns")
    names = [name.strip() for text in strategies or ["erc"] for name in text.split(",")]
    options = strategy_options(arguments, table.columns)[0]
    rules = o.strategies_with(names, options)
    for rule in rules:
        if unused := [
            o.flag_of(name) for name in _LIMITS if name in options and name not in rule.options
        ]:
            notice(
                f"warning: {', '.join(unused)} does not apply to {rule.name}, which runs "
                "without them"
            )
    with progress_bar("backtest") as advance:
        tested = walk_forward(
            table,
            rules,
            window=window,
            rebalance_every=int(rebalance_every)
            if rebalance_every.lstrip("-").isdecimal()
            else rebalance_every,
            expanding=expanding,
            periods_per_year=periods_per_year,
            cost=cost,
            risk_free=rates,
            n_jobs=jobs,
            progress=advance,
            **o.estimating_options(arguments),
        )
    for reason, absent in tested.left_out.groupby("reason", sort=False):
        cases = (f"{one.asset} ({one.windows})" for one in absent.itertuples())
        notice(f"windows left out, {reason}: {listing(cases)}")
    if format == "json":
        text = result.summary_json(tested, periods_per_year)
    elif format == "csv":
        text = frame_csv(result.tested_summary(tested, periods_per_year))
    else:
        first, final = (intake.when(tested.returns.index[k]) for k in (0, -1))
        text = tables_text(
            [result.summary_table(tested, periods_per_year, f"Out of sample, {first} to {final}")]
        )
    emit(text, None if folder else out)
    if folder is not None:
        tested.save(folder, periods_per_year)
        notice(f"wrote the tables and plots into {folder}")
    for path, draw in (
        (plot, tested.plot),
        (plot_weights, tested.plot_weights),
        (plot_risk, tested.plot_risk),
    ):
        if path:
            save_figure(draw(), path)


def _returns(files: Any, arguments: dict[str, Any], gaps: str) -> Any:
    data = o.read(files, arguments, gaps=gaps)
    if data.returns is None:
        raise InputError("a backtest needs prices or returns, and a covariance is not enough")
    return data.returns


def _split_risk_free(table: Any, text: str | None, arguments: dict[str, Any]) -> tuple[Any, Any]:
    """Return the assets to invest in, and the risk-free rate."""
    if text is None:
        return table, 0.0
    if text in table.columns:
        notice(f"{text} is the risk-free rate, and is not invested in")
        return table.drop(columns=text), table[text]
    if Path(text).is_file():
        from ..marketdata.named import read_rates

        return table, read_rates(
            text, table.index, **o.given(arguments, ("date_order", "decimal", "units"))
        )
    rate = o.number_of(text, "--risk-free is not an asset or a file")
    if abs(rate) * (intake.periods_per_year(table.index) or 1) > 1:
        raise InputError(f"--risk-free is per period, and {text} would be over 100% a year")
    return table, rate


@with_options(READING, without=("returns", "last"))
def study(
    context: typer.Context,
    name: Annotated[
        Literal["roizman", "trucios", "jantsch", "lessa"],
        typer.Argument(help="Whose study.", show_default=False),
    ],
    prices: Annotated[
        str | None,
        o.option("--prices", "Run on this file instead of the simulated market.", metavar="FILE"),
    ] = None,
    out: Annotated[
        Path | None,
        o.option("--out", "Write the tables and plots into this folder.", metavar="DIR"),
    ] = None,
    window: Annotated[
        int | None, o.option("--window", "Replaces the paper's window.", metavar="N")
    ] = None,
    risk_free: RiskFree = None,
    jobs: o.Jobs = 1,
    recluster_every: Annotated[
        int | None,
        o.option(
            "--recluster-every",
            "For lessa: periods between clusterings; 1 by default.",
            metavar="N",
        ),
    ] = None,
    **shared: Any,
) -> None:
    """Rerun a paper's design, and print its tables beside the paper's.

    roizman times the solvers, trucios compares ten rules monthly, jantsch two covariances
    (with BIL as the risk-free rate if the file has it), and lessa the two-stage portfolios.

    ```
    ercbench study roizman
    ercbench study lessa --prices dow.csv --window 253 --out lessa
    ```
    """
    arguments = shared
    if risk_free is not None and name != "jantsch":
        raise InputError("--risk-free applies to jantsch only")
    if recluster_every is not None and name != "lessa":
        raise InputError("--recluster-every applies to lessa only")
    if prices is None and o.reading_options(arguments):
        raise InputError("the options for reading a file need --prices")
    if name == "roizman":
        if window is not None or jobs != 1:
            raise InputError("--window and --jobs do not apply to roizman")
        _roizman(bench.command_of(context), prices, out, o.reading_options(arguments))
        return
    from ..backtest import studies

    settle_compilation(context, avoid=False)
    if out is not None:
        check_writable(out)
    if prices is None:
        notice("using the simulated market; pass --prices FILE for real data")
    table = (
        studies.simulated_returns(name)
        if prices is None
        else _returns(prices, arguments, "drop-dates")
    )
    design: dict[str, Any] = {"window": window, "n_jobs": jobs}
    design |= {} if recluster_every is None else {"recluster_every": recluster_every}
    if name == "jantsch":
        if risk_free is None and "BIL" not in table:
            notice("the risk-free rate is 0; give one with --risk-free")
        rate = risk_free or ("BIL" if "BIL" in table else None)
        table, design["risk_free"] = _split_risk_free(table, rate, arguments)
    with progress_bar(name) as advance:
        outcome = getattr(studies, name)(table, progress=advance, **design)
    source = "simulated data" if prices is None else Path(prices).name
    emit(
        tables_text(
            [Table(f"{outcome.author} on {source}", [], [], outcome.design), *outcome.tables]
        )
    )
    if out is not None:
        outcome.save(out, source, bench.command_of(context))
        notice(f"wrote the tables and plots into {out}")


def _roizman(command: str, prices: str | None, out: Path | None, reading: dict[str, Any]) -> None:
    from ..bench.report import experiments

    solvers = ["auto", "newton", "ccd", "slsqp"]
    rows = bench.run(
        command, out, 0.3, sets=["study", "paper"], solvers=solvers, prices=prices, reading=reading
    )
    emit(tables_text(experiments.roizman(rows)))
    if out is not None:
        from ..bench.report import write_report

        notice(f"wrote {write_report(out)}")
    bench.finish(rows)
