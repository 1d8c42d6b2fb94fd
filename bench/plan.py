"""What a benchmark run is asked to measure."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..core import InputError
from ..core.checks import one_of, positive_number, whole_number

SOLVER_SETS = ("study", "scaling", "hard", "spectrum", "files")  # one dense problem each
SETS = (
    *SOLVER_SETS,
    "paper",
    "batch",
    "factor",
    "constrained",
    "portfolios",
    "backtest",
    "startup",
)
STUDY_SIZES = (20, 100, 490)
TOLERANCES = (1e-4, 1e-8, 1e-12)
LARGEST_SIZE = 20_000


@dataclass(frozen=True)
class Plan:
    """The checked arguments of `run_benchmark`, as the harness receives them."""

    sets: tuple[str, ...] = ("study",)
    solvers: tuple[str, ...] = ()
    plugins: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    sizes: tuple[int, ...] = ()
    tolerances: tuple[float, ...] = ()
    full: bool = False
    market: Any = None  # a `Market`; None for the simulated one
    files: tuple[Any, ...] = ()  # more of them
    threads: int = 1
    time_limit: float = 20.0
    out: str | None = None
    progress_file: str | None = None

    def tolerances_of(self, set_name: str) -> tuple[float, ...]:
        """Return the tolerances at which a set runs."""
        return self.tolerances or (TOLERANCES if self.full and set_name == "study" else (1e-8,))


def make_plan(
    *,
    sets: Any = (),
    solvers: Any = (),
    sizes: Any = (),
    tolerances: Any = (),
    peers: bool = False,
    quick: bool = False,
    full: bool = False,
    prices: Any = None,
    files: Any = (),
    threads: int = 1,
    time_limit: float = 20.0,
    reading: Mapping[str, Any] | None = None,
) -> Plan:
    """Check the arguments and read the files, so that mistakes show before anything is timed."""
    from .entrants import choose_solvers
    from .market import load_market

    if quick and full:
        raise InputError("--quick and --full exclude each other")
    paths = list(files) if isinstance(files, list | tuple) else [files]
    named = [one_of(name, SETS, "problem set") for name in _items(sets)]
    if "files" in named and not paths:
        raise InputError("the set 'files' needs a price or covariance file: pass --file")
    if not named:
        named = (
            [s for s in SETS if s != "files"] if full else ["study"] * (not paths or bool(prices))
        )
    chosen = tuple(s for s in SETS if s in named or (s == "files" and paths))
    counts = sorted({whole_number(_number(n, int), "size", 2, LARGEST_SIZE) for n in _items(sizes)})
    market = None if prices is None else load_market(prices, reading or {})
    if market is not None:
        if counts and counts[-1] > market.assets and "study" in chosen:
            raise InputError(
                f"size {counts[-1]} is more than the {market.assets} assets of {market.name}"
            )
        if market.returns is None and (
            needy := {"constrained", "portfolios", "backtest"} & set(chosen)
        ):
            raise InputError(f"the set '{min(needy)}' needs prices or returns, not a covariance")
    if quick and not counts:
        counts = sorted({min(n, market.assets if market else n) for n in STUDY_SIZES})
    names, plugins = choose_solvers(_items(solvers), peers or full)
    return Plan(
        chosen,
        names,
        plugins,
        tuple(counts),
        tuple(
            sorted({positive_number(_number(t, float), "tol") for t in _items(tolerances)})[::-1]
        ),
        full,
        market,
        tuple(load_market(path, reading or {}) for path in paths),
        whole_number(threads, "threads"),
        positive_number(time_limit, "time_limit"),
    )


def _items(values: Any) -> list[Any]:
    """Accept one value or several, and comma-separated text."""
    if values is None:
        return []
    listed = [values] if isinstance(values, str) or not isinstance(values, Iterable) else values
    pieces = (value.split(",") if isinstance(value, str) else [value] for value in listed)
    return [item.strip() if isinstance(item, str) else item for piece in pieces for item in piece]


def _number(value: Any, kind: type) -> Any:
    try:
        return kind(value) if isinstance(value, str) else value
    except ValueError:
        return value  # the check that follows names it
