"""Our solvers and users' plug-ins, as entrants in the benchmark."""

import functools
import importlib
import os
import runpy
import sys
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from ...core import InputError
from ...core.checks import one_of
from ...solvers import solve
from ...solvers.methods import BUILT_IN, REGISTERED
from ...solvers.plug_ins import declared_options, read_only
from ..problems.cases import Entrant, Instance
from .peers import PEERS, TASK_PEERS, builds_of
from .programs import NPM_PEER, SHIPPED, Program, program_entrant

_ALL_PEERS = (*PEERS, *TASK_PEERS, NPM_PEER)


def choose_solvers(asked: list[str], peers: bool) -> tuple[tuple[str, ...], dict[str, Any]]:
    """Return the names to run, and the plug-ins among them.

    Plug-ins given as ``module:function`` join the default solvers, unless others are named too.
    """
    loaded = dict(_load(spec) for spec in asked if ":" in spec and spec not in REGISTERED)
    named = [name for name in asked if ":" not in name or name in REGISTERED]
    known = tuple(dict.fromkeys([*BUILT_IN, *_ALL_PEERS, *SHIPPED, *REGISTERED]))
    chosen = []
    for name in named or (*BUILT_IN, *REGISTERED):
        variants = [peer for peer in _ALL_PEERS if peer.split("-")[0] == name]
        chosen += variants or [one_of(name, known, "solver")]
    names = tuple(dict.fromkeys([*chosen, *(_ALL_PEERS if peers else ()), *loaded]))
    return names, {name: REGISTERED[name] for name in names if name in REGISTERED} | loaded


def is_taken(name: str) -> bool:
    """Say whether a method, a peer or a shipped adapter goes by a name."""
    return name in (*BUILT_IN, *_ALL_PEERS, *SHIPPED, *REGISTERED)


def _load(spec: str) -> tuple[str, Callable[..., Any]]:
    source, _, function = spec.rpartition(":")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        if source.endswith(".py"):
            found, source = runpy.run_path(source).get(function), Path(source).stem
        else:
            found = getattr(importlib.import_module(source), function, None)
    except Exception as cause:
        raise InputError(
            f"cannot load the solver '{spec}': {type(cause).__name__}: {cause}"
        ) from None
    if not callable(found):
        raise InputError(
            f"cannot load the solver '{spec}': '{source}' has no function '{function}'"
        )
    return f"{source}:{function}", found


def solver_entrants(
    names: Iterable[str],
    plugins: Mapping[str, Callable[..., Any]],
    other_build: str | None,
    programs: Mapping[str, Program],
) -> list[Entrant]:
    """Return the entrants for one dense problem."""
    entrants = []
    for name in (name for name in names if name not in TASK_PEERS):
        if name in plugins:
            entrants.append(_plug_in(name, plugins[name]))
        elif name in programs:
            entrants.append(program_entrant(name, programs[name]))
        else:
            entrants += builds_of(PEERS[name], other_build) if name in PEERS else [ours(name)]
    return entrants


def ours(method: str) -> Entrant:
    """Enter one of our methods, through the public call with its checks on."""

    def prepare(instance: Instance, tol: float) -> Callable[[], Any]:
        cov, budgets = instance.cov, instance.budgets
        return lambda: solve(cov, budgets, method=method, tol=tol, strict=False)

    def trace(instance: Instance, steps: int) -> Any:
        cov, budgets = instance.cov, instance.budgets
        # Given a max_iter, `auto` takes Newton steps only. The curve is of what it does without.
        anderson = method == "auto" and solve(cov, budgets, strict=False).method == "anderson"
        chosen = "anderson" if anderson else method
        return solve(cov, budgets, method=chosen, max_iter=steps, strict=False)

    return Entrant(method, "ours", prepare, trace=trace)


def _plug_in(name: str, function: Callable[..., Any]) -> Entrant:
    def prepare(instance: Instance, tol: float, steps: int | None = None) -> Callable[[], Any]:
        options = declared_options(function, tol=tol, max_iter=steps, start=None)
        return functools.partial(
            function, read_only(instance.cov), read_only(instance.shares), **options
        )

    def settings(tol: float, assets: int) -> list[float]:
        return [
            tol / 10**k for k in range(7 if declared_options(function, tol=tol).get("tol") else 1)
        ]

    def trace(instance: Instance, steps: int) -> Any:
        return prepare(instance, 1e-15, steps)()

    traceable = "max_iter" in declared_options(function, max_iter=1)
    return Entrant(name, "plug-in", prepare, settings, trace=trace if traceable else None)
