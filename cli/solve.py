"""``ercbench solve``: from a file to weights."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from ..core import InputError
from ..core.files import csv_text
from ..core.labels import listing
from ..core.tables import Table
from . import options as o
from .compiling import settle_compilation
from .limits import limit_options
from .output import check_outputs, emit, format_for, notice, save_figure, tables_text

_ERC = "Risk budgeting"
_PASSED_ON = ("method", "tol", "max_iter", "target_volatility", "formulation")


def solve(
    context: typer.Context,
    files: o.Files,
    strategy: Annotated[
        str, o.option("--strategy", f"{o.STRATEGY_NAMES}; erc by default.", metavar="NAME")
    ] = "erc",
    format: o.Format = None,
    out: o.Out = None,
    plot: Annotated[
        Path | None, o.option("--plot", "Plot weights beside risk shares: PNG, SVG or PDF.")
    ] = None,
    dendrogram: Annotated[
        Path | None, o.option("--dendrogram", "Plot the tree of a hierarchical strategy.")
    ] = None,
    frontier: Annotated[
        Path | None, o.option("--frontier", "Plot the long-only efficient frontier.")
    ] = None,
    budgets: Annotated[
        str | None,
        o.option(
            "--budgets",
            "Like ALFA=2,BRAV=1 (`*=1` for the rest), or a file of names and numbers.",
            _ERC,
            "BUDGETS",
        ),
    ] = None,
    method: Annotated[
        str | None,
        o.option(
            "--method",
            "auto, newton-cg, newton, ccd, slsqp, newton-spinu, ccd-plain or jacobi.",
            _ERC,
            "NAME",
        ),
    ] = None,
    tol: Annotated[
        float | None,
        o.option("--tol", "The largest relative error in a risk share; 1e-8 by default.", _ERC),
    ] = None,
    max_iter: Annotated[int | None, o.option("--max-iter", "The iteration limit.", _ERC)] = None,
    groups: Annotated[
        list[str] | None,
        o.option("--group", "NAME=ASSET,ASSET:LOW:HIGH. Repeatable.", _ERC, "GROUP"),
    ] = None,
    linear: Annotated[
        list[str] | None,
        o.option("--linear", "Like `ALFA + 2*BRAV <= 0.5`. Repeatable.", _ERC, "LIMIT"),
    ] = None,
    signs: Annotated[
        list[str] | None,
        o.option("--short", "Assets to hold short. Gross exposure is then 1.", _ERC, "ASSETS"),
    ] = None,
    target_volatility: Annotated[
        float | None,
        o.option("--target-volatility", "Scale to this volatility, per period of the data.", _ERC),
    ] = None,
    formulation: Annotated[
        str | None,
        o.option("--formulation", "barrier (default), homogeneous or least-squares.", _ERC, "NAME"),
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
    """Print portfolio weights for a file of prices, returns or covariances.

    ```
    ercbench solve prices.csv
    ercbench solve prices.xlsx --last 252 --budgets 'ALFA=2,*=1' --plot w.png
    ercbench solve prices.csv --bounds :40% --group bonds=CHAR,DELT::0.6
    ercbench solve prices/ --strategy hrp --out weights.csv
    ```
    """
    arguments = dict(locals())
    from ..portfolios.strategies import estimation
    from ..portfolios.window import Window

    settle_compilation(context, avoid=True)
    check_outputs([*files, budgets], out, plot, dendrogram, frontier)
    format, how = format_for(format, out), estimation(*o.estimating_options(arguments).values())
    data = o.read(files, arguments)
    window = Window(data.returns, data.covariance)
    options = (
        o.rule_options(arguments)
        | o.given(arguments, _PASSED_ON)
        | limit_options(arguments, window.assets)
    )
    (rule,) = o.strategies_with([strategy], options)
    if dendrogram and rule.rule not in ("hrp", "dhrp", "hcaa", "herc"):
        raise InputError("--dendrogram needs --strategy hrp, dhrp, hcaa or herc")
    result = rule.portfolio(window, how)
    if dropped := result.get("dropped"):
        notice(f"trimming gave weight 0 to {len(dropped)} assets: {listing(dropped)}")
    if "bandwidth_factor" in result:
        notice(f"the kernel's bandwidth factor is {result['bandwidth_factor']:.4g}")
    figures = _figures(rule, window, how, result, plot, dendrogram, frontier)
    emit(_formatted(result, format, data), out)
    for path, figure in figures.items():
        save_figure(figure, path)


def _formatted(result: dict[str, Any], format: str | None, data: Any) -> str:
    from ..marketdata.transform import periods_per_year

    columns = {"weight": result["weights"], "risk share": result["risk_contributions"]}
    if format == "json":
        plain = {k: v.to_dict() if hasattr(v, "to_dict") else v for k, v in result.items()}
        return json.dumps({"format_version": 1} | plain, indent=2, allow_nan=False) + "\n"
    if result.get("binding"):
        columns["share − budget"] = result["budget_gaps"]
    rows = list(zip(result["weights"].index, *(c.tolist() for c in columns.values()), strict=True))

    summary = f"volatility {result['volatility']:.4%} a period"
    if data.returns is not None and (periods := periods_per_year(data.returns.index)):
        summary += f" ({result['volatility'] * periods**0.5:.2%} a year)"
    summary += f"; method {result['method']}"
    if result["error"] is not None:
        summary += f", {result['iterations']} iterations, error {result['error']:.1e}"
    if result.get("binding"):
        summary += f"\nbinding: {listing(result['binding'])}"
    if format == "csv":
        notice(summary)
        return csv_text(["asset", "weight", "risk_share"], (row[:3] for row in rows))
    lines = [
        [name, *(f"{round(value, 8) + 0.0:.8f}" for value in values)] for name, *values in rows
    ]
    return tables_text([Table("", ["asset", *columns], lines, summary)])


def _figures(
    rule: Any, window: Any, how: Any, result: dict[str, Any], *paths: Path | None
) -> dict[Path, Any]:
    if not any(paths):
        return {}
    from ..portfolios import efficient_frontier, plots

    plot, dendrogram, frontier = paths
    figures = {}
    if plot:
        figures[plot] = plots.plot_weights(
            result["weights"], result["risk_contributions"], rule.name
        )
    if dendrogram:
        tree: dict[str, Any] = {
            "linkage": {"hrp": "single", "dhrp": "diana"}.get(rule.rule, "ward")
        }
        tree |= o.given(rule.options, ("linkage", "distance", "n_clusters"))
        figures[dendrogram] = plots.plot_dendrogram(window.cov(how), **tree)
    if frontier:
        moments = window.cov(how), window.mean(how)
        figures[frontier] = plots.plot_frontier(efficient_frontier(*moments), *moments)
    return figures
