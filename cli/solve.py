"""``ercbench solve``: from a file to weights."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..core import InputError
from ..core.files import csv_text
from ..core.labels import listing
from ..core.tables import Table
from ..core.types import DataFrame, Matrix, PerAsset
from .shared import options as o
from .shared.compilation import announce_compilation
from .shared.flags import FACTORS, PORTFOLIO, with_options
from .shared.mandate import named_numbers, side_files, strategy_options
from .shared.output import check_outputs, emit, format_for, notice, save_figure, tables_text
from .shared.portfolio import (
    factor_totals,
    group_totals,
    json_text,
    loadings_of,
    risk_line,
    total_tables,
    window_of,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..portfolios import Strategy
    from ..portfolios.window import Estimation, Window


@with_options(*PORTFOLIO, FACTORS)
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
    factor_budgets: Annotated[
        str | None,
        o.option(
            "--factor-budgets",
            "Like Mkt-RF=2,SMB=1, or a file; equal by default.",
            "Factors",
            "BUDGETS",
        ),
    ] = None,
    asset_importance: Annotated[
        float | None,
        o.option(
            "--asset-importance",
            "From 0 to 1: go long-only, and count --budgets for this much.",
            "Factors",
        ),
    ] = None,
    **shared: Any,
) -> None:
    """Print portfolio weights for a file of prices, returns or covariances.

    ```
    ercbench solve prices.csv
    ercbench solve prices.xlsx --last 252 --budgets 'ALFA=2,*=1' --plot w.png
    ercbench solve prices.csv --bounds :40% --group bonds=CHAR,DELT::0.6
    ercbench solve prices.csv --risk cvar --beta 0.95
    ercbench solve prices.csv --groups-file sectors.csv --group-budgets 'bonds=1,*=2'
    ercbench solve prices/ --strategy hrp --out weights.csv
    ```
    """
    from ..portfolios.allocator import Allocator
    from ..portfolios.window import estimation

    announce_compilation(context)
    check_outputs([*files, factor_budgets, *side_files(shared)], out, plot, dendrogram, frontier)
    form, how = format_for(format, out), estimation(*o.estimating_options(shared).values())
    data = o.read(files, shared)
    window = window_of(data, shared)
    options, groups = strategy_options(shared, window.universe.assets)
    (rule,) = o.strategies_with([strategy], options)
    if dendrogram and rule.rule not in ("hrp", "dhrp", "hcaa", "herc"):
        raise InputError("--dendrogram needs --strategy hrp, dhrp, hcaa or herc")
    if (loadings := loadings_of(data, shared)) is not None:
        if rule.rule != "erc" or how.trims or not set(options) <= {"budgets", "tol"}:
            raise InputError(
                "factor budgets go with --budgets and --tol, and no other limit or strategy"
            )
        budgets = (
            None
            if factor_budgets is None
            else named_numbers(
                factor_budgets, loadings.columns, "--factor-budgets", shared["decimal"], "factor"
            )
        )
        result = _by_factors(window.cov(how), loadings, budgets, options, asset_importance or 0.0)
    elif factor_budgets is not None or asset_importance is not None:
        raise InputError("--factor-budgets and --asset-importance need --factors or --loadings")
    else:
        result = Allocator(rule, window.universe.assets, how).describe(window)
    if groups:
        result["groups"] = group_totals(groups, result["weights"], result["risk_contributions"])
    if dropped := result.get("dropped"):
        notice(f"trimming gave weight 0 to {len(dropped)} assets: {listing(dropped)}")
    if "bandwidth_factor" in result:
        notice(f"the kernel's bandwidth factor is {result['bandwidth_factor']:.4g}")
    figures = _figures(rule, window, how, result, plot, dendrogram, frontier)
    emit(_formatted(result, form, window.universe.periods_per_year), out)
    for path, figure in figures.items():
        save_figure(figure, path)


def _by_factors(
    cov: Matrix,
    loadings: DataFrame,
    budgets: PerAsset | None,
    options: dict[str, Any],
    importance: float,
) -> dict[str, Any]:
    from ..solvers import solve_factors

    found = solve_factors(
        cov,
        loadings,
        budgets,
        asset_budgets=options.get("budgets"),
        asset_importance=importance,
        **o.given(options, ("tol",)),
    )
    names = (
        "weights",
        "risk_contributions",
        "volatility",
        "method",
        "iterations",
        "error",
        "converged",
    )
    factors = factor_totals(found.exposures, found.factor_contributions)
    return {"strategy": "erc", **{name: getattr(found, name) for name in names}, "factors": factors}


def _formatted(result: dict[str, Any], format: str | None, periods: float | None) -> str:
    columns = {"weight": result["weights"], "risk share": result["risk_contributions"]}
    if format == "json":
        return json_text(result)
    if "trades" in result:
        columns["trade"] = result["trades"]
    if result.get("binding"):
        columns["share − budget"] = result["budget_gaps"]
    rows = list(zip(result["weights"].index, *(c.tolist() for c in columns.values()), strict=True))

    summary = f"{risk_line(result, periods)}; method {result['method']}"
    if result["error"] is not None:
        summary += f", {result['iterations']} iterations, error {result['error']:.1e}"
    if "trades" in result:
        summary += f"\nturnover {result['trades'].abs().sum():.4%}"
    if result.get("binding"):
        summary += f"\nbinding: {listing(result['binding'])}"
    if format == "csv":
        notice(summary)
        header = ["asset", "weight", "risk_share", *["trade"] * ("trades" in result)]
        return csv_text(header, (row[: len(header)] for row in rows))
    lines = [
        [name, *(f"{round(value, 8) + 0.0:.8f}" for value in values)] for name, *values in rows
    ]
    return tables_text([Table("", ["asset", *columns], lines, summary), *total_tables(result)])


def _figures(
    rule: "Strategy",
    window: "Window",
    how: "Estimation",
    result: dict[str, Any],
    *paths: Path | None,
) -> dict[Path, "Figure"]:
    if not any(paths):
        return {}
    from ..portfolios import efficient_frontier, plots

    plot, dendrogram, frontier = paths
    figures: dict[Path, Figure] = {}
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
