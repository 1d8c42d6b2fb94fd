"""What a benchmark run is asked to measure."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..core import InputError
from ..core.checks import one_of, positive_number, whole_number
from .builds import PACKAGE, extension_in
from .entrants import choose_solvers
from .market import load_market
from .peers import PEERS

SOLVER_SETS = ("study", "scaling", "hard", "spectrum", "files")  # one dense problem each
DENSE_SETS = (*SOLVER_SETS, "windows", "conditioning")  # the last two stay out of the ranking
SETS = (
    *DENSE_SETS,
    "calibration",
    "calls",
    "paper",
    "batch",
    "factor",
    "measures",
    "constrained",
    "portfolios",
    "backtest",
    "startup",
)
_FROM_RETURNS = {"windows", "calls", "measures", "constrained", "portfolios", "backtest"}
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
    reference: str = "auto"
    other_build: str | None = None  # the file of a second build of the C++ peer
    slow_peers: tuple[str, ...] = ()  # not asked for by name, so left out of the crowded sets

    @property
    def entered(self) -> tuple[str, ...]:
        """The solvers to time. The reference is timed even if it gets no rows."""
        return tuple(dict.fromkeys([*self.solvers, self.reference]))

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
    reference: str | None = None,
    other_build: Any = None,
) -> Plan:
    """Check the arguments and read the files, so that mistakes show before anything is timed."""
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
        if market.returns is None and (needy := _FROM_RETURNS & set(chosen)):
            raise InputError(f"the set '{min(needy)}' needs prices or returns, not a covariance")
    if quick and not counts:
        counts = sorted({min(n, market.assets if market else n) for n in STUDY_SIZES})
    names, plugins = choose_solvers(_items(solvers), peers or full)
    if reference is not None and reference not in names:
        extra, loaded = choose_solvers([reference], False)
        if len(extra) > 1 and not loaded:
            raise InputError(f"the reference must be one solver: {' or '.join(extra)}")
        reference = next(iter(loaded)) if ":" in reference else extra[0]
        names, plugins = tuple(dict.fromkeys([*names, reference])), loaded | plugins
    if other_build is not None:
        other_build = str(extension_in(os.fspath(other_build)))
    asked = {*(choose_solvers(_items(solvers), False)[0] if peers or full else names), reference}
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
        reference=reference or "auto",
        other_build=other_build,
        slow_peers=tuple(k for k in PEERS if k not in asked and PEERS[k].requires != PACKAGE),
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
