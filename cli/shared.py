"""The options that several commands take, each declared once."""

import inspect
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Literal, TypeVar

import typer

Command = TypeVar("Command", bound=Callable[..., None])
_Texts = list[str]


def option(
    flag: str, meaning: str, panel: str | None = None, metavar: str | None = None, **more: Any
) -> Any:
    """Declare an option."""
    return typer.Option(
        flag, help=meaning, rich_help_panel=panel, metavar=metavar, show_default=False, **more
    )


def with_options(
    *groups: Mapping[str, Any], without: tuple[str, ...] = ()
) -> Callable[[Command], Command]:
    """Add options to a command, which receives them as ``**shared``, with None if not given."""

    def extend(command: Command) -> Command:
        own = [
            p for p in inspect.signature(command).parameters.values() if p.kind is not p.VAR_KEYWORD
        ]
        added = [
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=declared
            )
            for group in groups
            for name, declared in group.items()
            if name not in without
        ]
        command.__signature__ = inspect.Signature([*own, *added])  # type: ignore[attr-defined]
        return command

    return extend


def _group(panel: str, **options: tuple[Any, ...]) -> dict[str, Any]:
    """Declare options from their type, help, and perhaps the name of their value and their flag."""

    def declare(
        name: str, kind: Any, meaning: str, metavar: str | None = None, flag: str = ""
    ) -> Any:
        return Annotated[
            kind | None, option(flag or "--" + name.replace("_", "-"), meaning, panel, metavar)
        ]

    return {name: declare(name, *parts) for name, parts in options.items()}


READING = _group(
    "Reading the file",
    input=(Literal["prices", "returns", "covariance"], "Override detection."),
    returns=(Literal["simple", "log"], "What to compute from prices; simple by default."),
    columns=(
        _Texts,
        "The columns or assets to use: names, or positions from 1 such as 2,5-9.",
        "LIST",
    ),
    exclude=(_Texts, "The columns or assets to leave out.", "LIST"),
    date_column=(str, "The name or position of the column of dates.", "COLUMN"),
    start=(str, "First date, like 2024-01-31.", "DATE"),
    end=(str, "Last date.", "DATE"),
    last=(int, "Use only the last N rows.", "N"),
    gaps=(str, "drop-dates, drop-assets, fill, listed, keep or error.", "RULE"),
    date_order=(Literal["dmy", "mdy", "ymd"], "How to read 03/04/2024."),
    decimal=(str, "point or comma: how to read 105.070.", "MARK"),
    units=(Literal["percent", "fraction"], "Of returns in a file."),
    sheet=(str, "Of a workbook; by default the first visible one with data.", "NAME"),
    encoding=(str, "If not UTF-8, UTF-16 or cp1252.", "NAME"),
)
ESTIMATING = _group(
    "Estimating",
    estimator=(
        str,
        "sample (default), diagonal, ledoit-wolf, oas, ewma, kernel or pairwise.",
        "NAME",
    ),
    halflife=(float, "For ewma, in rows; by default a decay of 0.94."),
    repair=(bool, "Use the nearest valid correlations, and say how far they moved."),
)
TRIMMING = _group(
    "Estimating",
    trim_threshold=(str, "Trim to the singular values above this, such as 1e-4 or e^-9.", "X"),
    trim_size=(int, "Trim to N assets.", "N"),
)
RISK = _group(
    "Risk",
    risk=(
        str,
        "variance (default), cvar, evar, cdar, mad, semi-deviation, gaussian-var or gaussian-es.",
        "NAME",
    ),
    beta=(float, "The tail's confidence level; 0.95 by default."),
    periods_per_year=(float, "Inferred from the dates by default."),
)
GROUPS = _group(
    "Groups",
    groups_file=(str, "A table of assets and their groups, such as sectors.", "FILE"),
    groups=(
        _Texts,
        "NAME=ASSET,ASSET with or without :LOW:HIGH; or NAME:LOW:HIGH from the file. Repeatable.",
        "GROUP",
        "--group",
    ),
)
FACTORS = _group(
    "Factors",
    factors=(str, "Factor returns, such as Kenneth French's, to regress the loadings on.", "FILE"),
    loadings=(str, "Or a table of loadings, with a row for each asset.", "FILE"),
)
BUDGETING = _group(
    "Risk budgeting",
    budgets=(
        str,
        "Like ALFA=2,BRAV=1 (`*=1` for the rest), or a file of names and numbers.",
        "BUDGETS",
    ),
    group_budgets=(str, "Likewise for the groups: equities=50%,bonds=30%,gold=20%.", "BUDGETS"),
    method=(str, "auto, newton-cg, newton, ccd, slsqp, newton-spinu, ccd-plain or jacobi.", "NAME"),
    tol=(float, "The largest relative error in a risk share; 1e-8 by default."),
    max_iter=(int, "The iteration limit."),
    linear=(_Texts, "Like `ALFA + 2*BRAV <= 0.5`. Repeatable.", "LIMIT"),
    signs=(_Texts, "Assets to hold short. Gross exposure is then 1.", "ASSETS", "--short"),
    formulation=(str, "barrier (default), homogeneous or least-squares.", "NAME"),
    target_volatility=(float, "Scale to this volatility, per period of the data."),
    target_annual_volatility=(float, "Or to this volatility a year."),
    max_leverage=(float, "The largest gross exposure that a target volatility may reach."),
    current=(str, "Today's weights: like ALFA=0.6,BRAV=0.4, or a file.", "WEIGHTS"),
    max_turnover=(
        float,
        "The most that a rebalancing may buy plus sell, as a fraction of capital.",
    ),
)
RULES = _group(
    "Strategy options",
    bounds=(
        _Texts,
        "LOW:HIGH for all assets, or ASSET=LOW:HIGH. Either side may be empty. Repeatable.",
        "LIMITS",
    ),
    linkage=(str, "single, complete, average or ward.", "NAME"),
    distance=(str, "second-order (default) or plain.", "NAME"),
    leaf_order=(str, "For hrp: merge (default) or optimal.", "NAME"),
    n_clusters=(int, "For hcaa, herc and k-means.", "N", "--clusters"),
    tau=(float, "For dhrp, from 0 to 1."),
    target_return=(float, "For mean-variance, per period."),
    clustering=(str, "kmeans (default) or uhclust.", "NAME"),
    recluster_every=(int, "In a backtest, keep two-stage clusters for N rebalancings.", "N"),
    between=(str, "For two-stage: equal-weight, min-variance or erc.", "RULE"),
    within=(str, "Likewise, inside each cluster.", "RULE"),
    seed=(int, "For the rules that cluster at random."),
)
PORTFOLIO = (BUDGETING, RISK, GROUPS, RULES, ESTIMATING, TRIMMING, READING)
