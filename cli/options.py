"""Options that several commands share, and their translation into library arguments."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from ..core import InputError
from .output import notice

READING, ESTIMATING, RULES = "Reading the file", "Estimating", "Strategy options"


def option(
    flag: str, meaning: str, panel: str | None = None, metavar: str | None = None, **more: Any
) -> Any:
    """Declare an option."""
    return typer.Option(
        flag, help=meaning, rich_help_panel=panel, metavar=metavar, show_default=False, **more
    )


Files = Annotated[
    list[str],
    typer.Argument(metavar="FILE...", help="Data files, a folder, or - for standard input."),
]
Format = Annotated[
    Literal["table", "csv", "json"] | None,
    option("--format", "By default table, or as --out's name suggests."),
]
Out = Annotated[Path | None, option("--out", "Write the result to this file.")]
Jobs = Annotated[int, option("--jobs", "Processes to use; -1 for all cores.")]

Input = Annotated[
    Literal["prices", "returns", "covariance"] | None,
    option("--input", "Override detection.", READING),
]
Returns = Annotated[
    Literal["simple", "log"],
    option("--returns", "What to compute from prices; simple by default.", READING),
]
Start = Annotated[str | None, option("--start", "First date, like 2024-01-31.", READING, "DATE")]
End = Annotated[str | None, option("--end", "Last date.", READING, "DATE")]
Last = Annotated[int | None, option("--last", "Use only the last N rows.", READING, "N")]
Gaps = Annotated[
    str | None, option("--gaps", "drop-dates, drop-assets, fill, listed or error.", READING, "RULE")
]
DateOrder = Annotated[
    Literal["dmy", "mdy", "ymd"] | None, option("--date-order", "How to read 03/04/2024.", READING)
]
Decimal = Annotated[
    str | None, option("--decimal", "point or comma: how to read 105.070.", READING, "MARK")
]
Units = Annotated[
    Literal["percent", "fraction"] | None, option("--units", "Of returns in a file.", READING)
]
Sheet = Annotated[
    str | None, option("--sheet", "Of a workbook; the first by default.", READING, "NAME")
]
Encoding = Annotated[
    str | None, option("--encoding", "If not UTF-8, UTF-16 or cp1252.", READING, "NAME")
]

Estimator = Annotated[
    str | None,
    option(
        "--estimator",
        "sample (default), diagonal, ledoit-wolf, oas, ewma or kernel.",
        ESTIMATING,
        "NAME",
    ),
]
Halflife = Annotated[
    float | None, option("--halflife", "For ewma, in rows; by default a decay of 0.94.", ESTIMATING)
]
TrimThreshold = Annotated[
    str | None,
    option(
        "--trim-threshold",
        "Trim to the singular values above this, such as 1e-4 or e^-9.",
        ESTIMATING,
        "X",
    ),
]
TrimSize = Annotated[int | None, option("--trim-size", "Trim to N assets.", ESTIMATING, "N")]

Bounds = Annotated[
    list[str] | None,
    option(
        "--bounds",
        "LOW:HIGH for all assets, or ASSET=LOW:HIGH. Either side may be empty. Repeatable.",
        RULES,
        "LIMITS",
    ),
]
Linkage = Annotated[
    str | None, option("--linkage", "single, complete, average or ward.", RULES, "NAME")
]
Distance = Annotated[
    str | None, option("--distance", "second-order (default) or plain.", RULES, "NAME")
]
Clusters = Annotated[int | None, option("--clusters", "For hcaa, herc and k-means.", RULES, "N")]
Tau = Annotated[float | None, option("--tau", "For dhrp, from 0 to 1.", RULES)]
TargetReturn = Annotated[
    float | None, option("--target-return", "For mean-variance, per period.", RULES)
]
Clustering = Annotated[
    str | None, option("--clustering", "kmeans (default) or uhclust.", RULES, "NAME")
]
Between = Annotated[
    str | None,
    option("--between", "For two-stage: equal-weight, min-variance or erc.", RULES, "RULE"),
]
Within = Annotated[str | None, option("--within", "Likewise, inside each cluster.", RULES, "RULE")]
Seed = Annotated[int | None, option("--seed", "For the rules that cluster at random.", RULES)]

STRATEGY_NAMES = (
    "erc, equal-weight, inverse-volatility, min-variance, min-variance-short, max-diversification, "
    "max-decorrelation, mean-variance, hrp, dhrp, hcaa, herc, mivew, ewmiv, mivmivd or two-stage"
)
_READING = (
    "input",
    "returns",
    "start",
    "end",
    "last",
    "gaps",
    "date_order",
    "decimal",
    "units",
    "sheet",
    "encoding",
)
_RULES = (
    "linkage",
    "distance",
    "n_clusters",
    "tau",
    "target_return",
    "clustering",
    "between",
    "within",
    "seed",
)
_FLAGS = {"n_clusters": "--clusters", "groups": "--group", "signs": "--short"}


def given(arguments: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
    """Pick the named arguments that the user set."""
    return {name: arguments[name] for name in names if arguments.get(name) is not None}


def reading_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the keywords of `read_market`."""
    return given(arguments, _READING)


def read(files: Any, arguments: Mapping[str, Any], **defaults: Any) -> Any:
    """Read the user's files, and say how."""
    from ..marketdata import read_market

    data = read_market(files, **defaults | reading_options(arguments))
    lines = data.description.split("\n")
    for line in lines[:12]:
        notice(f"read {line}")
    if len(lines) > 12:
        notice(f"read {len(lines) - 12} more files")
    return data


def estimating_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the estimator, its options, and the trimming, as keywords."""
    return {
        "estimator": arguments["estimator"] or "sample",
        "estimator_options": given(arguments, ("halflife",)),
        "trim_threshold": threshold_of(arguments["trim_threshold"]),
        "trim_size": arguments["trim_size"],
    }


def rule_options(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the keywords of the portfolio rules."""
    return given(arguments, _RULES)


def strategies_with(names: list[str], options: Mapping[str, Any]) -> list[Any]:
    """Give each strategy the options that it takes, and refuse one that none takes."""
    from ..portfolios.strategies import Strategy, options_of

    takes = [options_of(name) for name in names]
    for name in (name for name in options if not any(name in known for known in takes)):
        flag = _FLAGS.get(name, "--" + name.replace("_", "-"))
        raise InputError(f"{flag} does not apply to strategy {' or '.join(names)}")
    pairs = zip(names, takes, strict=True)
    return [
        Strategy(name, **{k: options[k] for k in known & set(options)}) for name, known in pairs
    ]


def number_of(text: str, what: str) -> float:
    """Read 0.25 or 25%."""
    text = text.strip()
    try:
        value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise InputError(f"{what}: '{text}' is not a number")
    return value


def threshold_of(text: str | None) -> float | None:
    """Read a number, or a power of e as Roizman writes his."""
    if text is None:
        return None
    power = re.fullmatch(r"e\^?(-?\d{1,2}(\.\d+)?)", text)
    return math.exp(float(power[1])) if power else number_of(text, "the threshold")
