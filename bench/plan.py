"""What a benchmark run is asked to measure."""

import hashlib
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias, TypeVar

from ..core import InputError
from ..core.checks import one_of, positive_number, whole_number
from ..core.types import PathLike
from .entrants.builds import PACKAGE, extension_in
from .entrants.peers import PEERS
from .entrants.programs import NPM_PEER, SHIPPED, Program, Programs, read_programs
from .entrants.solvers import choose_solvers, is_taken
from .problems.collection import collection
from .problems.market import Market, load_market

# The sets of single dense problems. Only the first count in the ranking.
SOLVER_SETS = ("study", "scaling", "hard", "spectrum", "files", "collection")
DENSE_SETS = (*SOLVER_SETS, "windows", "conditioning", "robustness")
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
    "gradients",
    "startup",
)
_FROM_RETURNS = {"windows", "calls", "measures", "constrained", "portfolios", "backtest"}
STUDY_SIZES = (20, 100, 490)
TOLERANCES = (1e-4, 1e-8, 1e-12)
LARGEST_SIZE = 20_000

Item = TypeVar("Item")
Several: TypeAlias = Iterable[Item | str] | Item | str  # also as comma-separated text


@dataclass(frozen=True)
class Plan:
    """The checked arguments of `run_benchmark`, as the harness receives them."""

    sets: tuple[str, ...] = ("study",)
    solvers: tuple[str, ...] = ()
    plugins: Mapping[str, Callable[..., Any]] = field(default_factory=dict)
    sizes: tuple[int, ...] = ()
    tolerances: tuple[float, ...] = ()
    full: bool = False
    market: Market | None = None  # None for the simulated one
    files: tuple[Market, ...] = ()
    threads: int = 1
    time_limit: float = 20.0
    out: str | None = None
    progress_file: str | None = None
    reference: str = "auto"
    other_build: str | None = None  # the file of a second build of the C++ peer
    slow_peers: tuple[str, ...] = ()  # not asked for by name, so left out of the crowded sets
    programs: Mapping[str, Program] = field(default_factory=dict)
    resume: bool = False

    def check_folder(self, out: PathLike | None) -> None:
        """Refuse to resume where there is no run."""
        if self.resume and out is None:
            raise InputError("--resume needs --out, the folder of the interrupted run")
        if self.resume and not os.path.isfile(os.path.join(out or "", "results.csv")):
            raise InputError(f"{out} holds no run to resume: leave out --resume to start one")

    def fingerprint(self, seconds: float) -> dict[str, object]:
        """Return, in JSON's types, all that a resumed run must share with its first part."""

        def digest(market: Market) -> str:
            return f"{market.name} {hashlib.sha256(market.cov.tobytes()).hexdigest()[:8]}"

        # Commands hold the paths of a machine, so only their digests are stored.
        commands = {name: "\0".join(one.command).encode() for name, one in self.programs.items()}
        return {
            "sets": list(self.sets),
            "solvers": list(self.solvers),
            "programs": [f"{k} {hashlib.sha256(x).hexdigest()[:8]}" for k, x in commands.items()],
            "sizes": list(self.sizes),
            "tolerances": [f"{tol:g}" for tol in self.tolerances],
            "full": self.full,
            "prices": self.market and digest(self.market),
            "files": [digest(market) for market in self.files],
            "time_limit": f"{self.time_limit:g}",
            "seconds": f"{seconds:g}",
            "reference": self.reference,
            "other_build": self.other_build is not None,
            "slow_peers": list(self.slow_peers),
        }

    @property
    def entered(self) -> tuple[str, ...]:
        """The solvers to time. The reference is timed even if it gets no rows."""
        return tuple(dict.fromkeys([*self.solvers, self.reference]))

    def tolerances_of(self, set_name: str) -> tuple[float, ...]:
        """Return the tolerances at which a set runs."""
        return self.tolerances or (TOLERANCES if self.full and set_name == "study" else (1e-8,))


def make_plan(
    *,
    sets: Several[str] = (),
    solvers: Several[str] = (),
    sizes: Several[int] = (),
    tolerances: Several[float] = (),
    peers: bool = False,
    quick: bool = False,
    full: bool = False,
    prices: PathLike | None = None,
    files: Sequence[PathLike] | PathLike = (),
    threads: int = 1,
    time_limit: float = 20.0,
    reading: Mapping[str, Any] | None = None,
    reference: str | None = None,
    other_build: PathLike | None = None,
    programs: Programs | None = None,
    resume: bool = False,
) -> Plan:
    """Check the arguments and read the files, so that mistakes show before anything is timed."""
    if quick and full:
        raise InputError("--quick and --full exclude each other")
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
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
    if "collection" in _items(sets) and counts:
        held = sorted({problem.assets for problem in collection()})
        if not {*held} & {*counts}:
            raise InputError(f"the collection has no problem of those sizes, only of {held} assets")
    commands = read_programs(programs)
    named_solvers = [name for name in _items(solvers) if name not in commands]
    # Naming only programs, unlike naming nobody, enters no method but the reference.
    names, plugins = choose_solvers(
        named_solvers or ["auto"] * bool(_items(solvers)), peers or full
    )
    for name in commands:
        if is_taken(name) or name in plugins:
            raise InputError(f"the program '{name}' needs another name: a solver has that one")
    names = (*names, *commands)
    if reference is not None and reference not in names:
        extra, loaded = choose_solvers([reference], False)
        if len(extra) > 1 and not loaded:
            raise InputError(f"the reference must be one solver: {' or '.join(extra)}")
        reference = next(iter(loaded)) if ":" in reference else extra[0]
        names, plugins = tuple(dict.fromkeys([*names, reference])), loaded | plugins
    if other_build is not None:
        other_build = str(extension_in(os.fspath(other_build)))
    commands |= {name: SHIPPED[name] for name in names if name in SHIPPED}
    time_limit = positive_number(time_limit, "time_limit")
    slow = [NPM_PEER, *(name for name, peer in PEERS.items() if peer.requires != PACKAGE)]
    asked = {*(choose_solvers(named_solvers, False)[0] if peers or full else names), reference}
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
        time_limit,
        reference=reference or "auto",
        other_build=other_build,
        slow_peers=tuple(name for name in slow if name not in asked),
        programs={name: Program(command, time_limit) for name, command in commands.items()},
        resume=resume,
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
