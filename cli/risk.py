"""``ercbench risk``: where a portfolio's risk is. ``ercbench solve`` shares its parts."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from ..core import InputError
from ..core.checks import positive_number
from ..core.files import csv_text
from ..core.tables import Table
from . import options as o
from .compiling import settle_compilation
from .limits import groups_of, holdings_of, side_files
from .output import check_outputs, emit, format_for, notice, save_figure, tables_text
from .shared import ESTIMATING, FACTORS, GROUPS, READING, RISK, with_options

Totals = dict[str, dict[str, float]]


@with_options(RISK, GROUPS, FACTORS, ESTIMATING, READING)
def risk(
    context: typer.Context,
    files: o.Files,
    weights: Annotated[
        str,
        o.option(
            "--weights", "Like ALFA=0.6,BRAV=-10%, or a file. The rest is cash.", metavar="WEIGHTS"
        ),
    ],
    format: o.Format = None,
    out: o.Out = None,
    plot: Annotated[
        Path | None, o.option("--plot", "Plot weights beside risk shares: PNG, SVG or PDF.")
    ] = None,
    **shared: Any,
) -> None:
    """Show a portfolio's risk by asset, group and factor, and its effective number of bets.

    ```
    ercbench risk prices.csv --weights holdings.csv --groups-file sectors.csv --plot risk.png
    ercbench risk prices.csv --weights 'SPY=0.6,TLT=0.4' --risk cvar --factors french.csv
    ```
    """
    from ..portfolios.risk_budgeting import checked_risk, measure_of
    from ..portfolios.window import Window, estimation
    from ..solvers import decompose

    settle_compilation(context, avoid=True)
    check_outputs([*files, weights, *side_files(shared)], out, plot)
    format, how = format_for(format, out), estimation(*o.estimating_options(shared).values())
    name, beta = checked_risk(shared["risk"], shared["beta"])
    data = o.read(files, shared)
    window, periods = Window.of(data.returns, data.covariance), periods_of(data, shared)
    held = holdings_of(weights, window.universe.assets, "--weights", shared["decimal"])
    groups = groups_of(shared, window.universe.assets)[0]
    found = decompose(measure_of(window, how, name, beta), held, loadings=loadings_of(data, shared))
    result = {
        "weights": found.weights,
        "risk_contributions": found.assets,
        "cash": round(1 - float(found.weights.sum()), 12) + 0.0,
        "volatility": found.volatility,
        "risk_measure": name,
        "risk": found.risk,
        "effective_bets": None if math.isnan(found.effective_bets) else found.effective_bets,
    }
    if groups:
        result["groups"] = group_totals(groups, found.weights, found.assets)
    if found.factors is not None:
        result |= {
            "factors": factor_totals(found.exposures, found.factors),
            "residual": found.residual,
        }
    emit(_formatted(result, format, periods), out)
    if plot:
        from ..portfolios.plots import plot_weights

        save_figure(
            plot_weights(found.weights, found.assets, f"Weights and shares of {name}"), plot
        )


def _formatted(result: dict[str, Any], format: str, periods: float | None) -> str:
    if format == "json":
        return json_text(result)
    summary = risk_line(result, periods) + f"; cash {result['cash']:.2%}" * bool(result["cash"])
    if result["effective_bets"] is not None:
        summary += f"; {result['effective_bets']:.2f} effective bets of {len(result['weights'])}"
    rows = list(
        zip(result["weights"].index, result["weights"], result["risk_contributions"], strict=True)
    )
    if format == "csv":
        notice(summary)
        return csv_text(["asset", "weight", "risk_share"], rows)
    lines = [[name, f"{weight:.2%}", f"{share:.2%}"] for name, weight, share in rows]
    return tables_text(
        [Table("", ["asset", "weight", "risk share"], lines, summary), *total_tables(result)]
    )


def periods_of(data: Any, arguments: Mapping[str, Any]) -> float | None:
    """Return the periods in a year: as given, or from the dates."""
    from ..core.intake import periods_per_year

    if arguments["periods_per_year"] is not None:
        return positive_number(arguments["periods_per_year"], "--periods-per-year")
    return None if data.returns is None else periods_per_year(data.returns.index)


def loadings_of(data: Any, arguments: Mapping[str, Any]) -> Any:
    """Return the loadings from their file or a regression, or None if neither is asked for."""
    if arguments["factors"] is None and arguments["loadings"] is None:
        return None
    from ..conditioning import regress_loadings
    from ..marketdata.named import read_factors, read_loadings

    if arguments["factors"] is None:
        return read_loadings(arguments["loadings"], arguments["decimal"])
    if arguments["loadings"] is not None or data.returns is None:
        raise InputError(
            "--factors needs prices or returns to regress, and takes the place of --loadings"
        )
    factors = read_factors(
        arguments["factors"], **o.given(arguments, ("date_order", "decimal", "units"))
    )
    if "M" not in (factors.index.dtype.kind, data.returns.index.dtype.kind):
        notice("there are no dates, so the factors' rows are taken to match the assets'")
    elif factors.index.dtype.kind != data.returns.index.dtype.kind:
        raise InputError("--factors and the assets' file must both have dates")
    return regress_loadings(data.returns.dropna(), factors)


def group_totals(groups: Mapping[str, list[str]], weights: Any, shares: Any) -> Totals:
    """Add up each group's weight and share of the risk."""
    return {
        name: {"weight": float(weights[assets].sum()), "risk_share": float(shares[assets].sum())}
        for name, assets in groups.items()
    }


def factor_totals(exposures: Any, shares: Any) -> Totals:
    """Pair each factor's exposure with its share of the risk."""
    return {
        name: {"exposure": float(exposures[name]), "risk_share": float(share)}
        for name, share in shares.items()
    }


def total_tables(result: Mapping[str, Any]) -> list[Table]:
    """Tabulate the groups and the factors, if there are any."""
    tables = []
    for kind, size, form in (("group", "weight", ".2%"), ("factor", "exposure", ".3f")):
        if totals := result.get(f"{kind}s"):
            lines = [
                [name, format(one[size], form), f"{one['risk_share']:.2%}"]
                for name, one in totals.items()
            ]
            rest = round(1 - sum(one["risk_share"] for one in totals.values()), 8) + 0.0
            lines += [["residual", "", f"{rest:.2%}"]] * (kind == "factor")
            tables.append(Table("", [kind, size, "risk share"], lines))
    return tables


def risk_line(result: Mapping[str, Any], periods: float | None) -> str:
    """State the risk, and the volatility."""
    line = f"volatility {result['volatility']:.4%} a period"
    line += f" ({result['volatility'] * periods**0.5:.2%} a year)" if periods else ""
    measure = result.get("risk_measure", "variance")
    return line if measure == "variance" else f"{measure} {result['risk']:.4%}; {line}"


def json_text(result: Mapping[str, Any]) -> str:
    """Format a result as one JSON object."""
    plain = {k: v.to_dict() if hasattr(v, "to_dict") else v for k, v in result.items()}
    return json.dumps({"format_version": 1} | plain, indent=2, allow_nan=False) + "\n"
