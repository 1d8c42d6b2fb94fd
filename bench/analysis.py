"""Statistics over a run's rows: rankings, profiles, and who is fastest beyond the noise."""

from typing import Any

import numpy as np
import pandas as pd

from .plan import SOLVER_SETS

SHIFT = 1e-5  # seconds; qpbenchmark's 10 s would hide every difference here
LEAST_GAP = 1.1  # two runs of one solver often differ by this much
FAILURES = ("wrong", "unconverged", "error", "timeout")


def contests(rows: Any) -> Any:
    """Keep the rows in which solvers met one dense problem at a set tolerance."""
    return rows[rows["set"].isin(SOLVER_SETS) & rows["tol"].notna() & (rows["status"] != "skipped")]


def main_tolerance(rows: Any) -> float:
    """Return 1e-8 if it was run, and else the tightest tolerance."""
    return 1e-8 if (rows["tol"] == 1e-8).any() else float(rows["tol"].min())


def shifted_geometric_mean(times: Any) -> float:
    """Return exp(mean(log(t + shift))) − shift."""
    return float(np.exp(np.log(times + SHIFT).mean()) - SHIFT)


def ranking(rows: Any, time_limit: float) -> Any:
    """Rank solvers on the problems that all of them met. A failure is charged the time limit."""
    entered = rows.groupby(["set", "problem", "tol"])["solver"].transform("size")
    rows = rows[entered == rows["solver"].nunique()]

    def figures(own: Any) -> Any:
        solved = own["status"] == "solved"
        means = {
            name: shifted_geometric_mean(own[name].where(solved, np.fmax(time_limit, own[name])))
            for name in ("time", "time_q1", "time_q3")
        }
        claimed = solved.sum() + (wrong := (own["status"] == "wrong").sum())
        return means | {
            "problems": len(own),
            "solved": solved.mean(),
            "wrong": wrong / claimed if claimed else np.nan,
        }

    table = pd.DataFrame.from_dict(
        {name: figures(own) for name, own in rows.groupby("solver", sort=False)}, "index"
    )
    return table.sort_values("time")


def verdicts(timed: Any) -> Any:
    """Label the best row "fastest" if it is clear of the noise; else call the best rows tied."""
    labels = pd.Series("", timed.index)
    if len(timed) > 1:
        best = timed.loc[timed["time"].idxmin()]
        close = (timed["time_q1"] <= best["time_q3"]) | (timed["time"] <= LEAST_GAP * best["time"])
        labels[close] = "fastest" if close.sum() == 1 else "tied"
    return labels


def performance_ratios(rows: Any) -> Any:
    """Return each solver's time over the best on each problem; infinity where it failed."""
    times = rows.assign(time=rows["time"].where(rows["status"] == "solved", np.inf))
    table = times.pivot(index=["set", "problem", "tol"], columns="solver", values="time").dropna()
    return table.div(table.min(axis=1), axis=0).fillna(np.inf)[rows["solver"].unique()]


def rival_of(group: Any) -> Any:
    """Return the fastest peer that solved a problem, or else the most accurate; or None."""
    peers = group[(group["kind"] != "ours") & group["time"].notna()]
    solved = peers[peers["status"] == "solved"]
    if len(solved):
        return solved.loc[solved["time"].idxmin()]
    return peers.loc[peers["error"].idxmin()] if len(peers) else None
