"""``ercbench backtest`` and ``ercbench study``."""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ..core import InputError
from ..core.files import check_writable, frame_csv
from ..core.tables import Table
from ..marketdata import transform
from . import bench
from . import options as o
from .compiling import settle_compilation
from .limits import limit_options
from .output import check_outputs, emit, format_for, notice, progress_bar, save_figure, tables_text

RiskFree = Annotated[
    str | None,
    o.option(
        "--risk-free",
        "A rate per period, an asset of the file (which is then not invested in), or a file.",
        metavar="RATE",
    ),
]


def backtest(
    context: typer.Context,
    files: o.Files,
    window: Annotated[int, o.option("--window", "Rows of returns to estimate from.", metavar="N")],
    strategies: Annotated[
        list[str] | None,
        o.option("--strategy", f"{o.STRATEGY_NAMES}; erc by default. Repeatable.", metavar="NAMES"),
    ] = None,
    rebalance_every: Annotated[
        int, o.option("--rebalance-every", "Rows between rebalancings; 1 by default.", metavar="K")
    ] = 1,
    cost: Annotated[
        float, o.option("--cost", "The fraction of traded value lost: 0.001 is 10 basis points.")
    ] = 0.0,
    risk_free: RiskFree = None,
    periods_per_year: Annotated[
        float | None, o.option("--periods-per-year", "Inferred from the dates by default.")
    ] = None,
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
    bounds: o.Bounds = None,
    linkage: o.Linkage = None,
    distance: o.Distance = None,
    n_clusters: o.Clusters = None,
    tau: o.Tau = None,
    target_return: o.TargetReturn = None,
    clustering: o.Clustering = None,
    between: o.Between = None,
    within: o.Within = None,
    seed: o.Seed = None,
    estimator: o.Estimator = None,
    halflife: o.Halflife = None,
    trim_threshold: o.TrimThreshold = None,
    trim_size: o.TrimSize = None,
    input: o.Input = None,
    returns: o.Returns = "simple",
    start: o.Start = None,
    end: o.End = None,
    last: o.Last = None,
    gaps: o.Gaps = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    units: o.Units = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
) -> None:
    """Backtest strategies on a rolling window.

    ```
    ercbench backtest prices.csv --strategy erc,hrp,equal-weight --window 252
    ercbench backtest prices.csv --window 252 --rebalance-every 21 --cost 0.001
    ercbench backtest prices.csv --window 252 --risk-free BIL --out results
    ```
    """
    arguments = dict(locals())
    from ..backtest import result, walk_forward

    settle_compilation(context, avoid=False)
    check_outputs([*files, risk_free], out, plot, plot_weights)
    folder = out if out is not None and (out.is_dir() or not (out.suffix or format)) else None
    if folder is not None:
        for name in ("summary.csv", "returns.csv", "turnover.csv", "weights.csv"):
            check_outputs([*files, risk_free], folder / name)
        check_writable(folder)
    format = format_for(format, None if folder else out)
    table, rates = _split_risk_free(_returns(files, arguments, "listed"), risk_free, arguments)
    if periods_per_year is None and transform.periods_per_year(table.index) is None:
        raise InputError("the frequency cannot be inferred from the dates: give --periods-per-year")
    if returns == "log":
        notice("warning: the log returns are combined as if they were simple returns")
    names = [name.strip() for text in strategies or ["erc"] for name in text.split(",")]
    options = o.rule_options(arguments) | limit_options(arguments, table.columns)
    rules = o.strategies_with(names, options)
    for rule in (rule for rule in rules if bounds and "bounds" not in rule.options):
        notice(f"warning: --bounds does not apply to {rule.name}, which runs without them")
    with progress_bar("backtest") as advance:
        tested = walk_forward(
            table,
            rules,
            window=window,
            rebalance_every=rebalance_every,
            cost=cost,
            risk_free=rates,
            n_jobs=jobs,
            progress=advance,
            **o.estimating_options(arguments),
        )
    if format == "json":
        text = result.summary_json(tested, periods_per_year)
    elif format == "csv":
        text = frame_csv(result.tested_summary(tested, periods_per_year))
    else:
        first, final = (transform.when(tested.returns.index[k]) for k in (0, -1))
        text = tables_text(
            [result.summary_table(tested, periods_per_year, f"Out of sample, {first} to {final}")]
        )
    emit(text, None if folder else out)
    if folder is not None:
        tested.save(folder, periods_per_year)
        notice(f"wrote the tables and plots into {folder}")
    for path, draw in ((plot, tested.plot), (plot_weights, tested.plot_weights)):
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
    if abs(rate) * (transform.periods_per_year(table.index) or 1) > 1:
        raise InputError(f"--risk-free is per period, and {text} would be over 100% a year")
    return table, rate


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
    input: o.Input = None,
    start: o.Start = None,
    end: o.End = None,
    gaps: o.Gaps = None,
    date_order: o.DateOrder = None,
    decimal: o.Decimal = None,
    units: o.Units = None,
    sheet: o.Sheet = None,
    encoding: o.Encoding = None,
) -> None:
    """Rerun a paper's design, and print its tables beside the paper's.

    roizman times the solvers, trucios compares ten rules monthly, jantsch two covariances
    (with BIL as the risk-free rate if the file has it), and lessa the two-stage portfolios.

    ```
    ercbench study roizman
    ercbench study lessa --prices dow.csv --window 253 --out lessa
    ```
    """
    arguments = dict(locals())
    if risk_free is not None and name != "jantsch":
        raise InputError("--risk-free applies to jantsch only")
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
