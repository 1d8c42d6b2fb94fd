"""The table that ends pytest's output."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ..runs.columns import TALLIES
from .formats import count, duration, interval, scientific

WIDTH = 100


def summary_lines(rows: Sequence[Mapping[str, Any]]) -> Iterator[str]:
    """List each problem's entrants, in no more than `WIDTH` columns."""

    def line(solver: str, time: str, ratio: str, steps: str, error: str, status: str) -> str:
        name = solver if len(solver) <= 26 else f"{solver[:11]}…{solver[-14:]}"
        return _cut(f"  {name:<26} {time:>8} {ratio:>28} {steps:>10} {error:>8}  {status}".rstrip())

    yield line("solver", "time", "ratio [95% interval]", "iterations", "error", "status")
    contests: dict[tuple[Any, ...], list[Mapping[str, Any]]] = {}
    for row in rows:
        contests.setdefault((row["set"], row["problem"], row["assets"], row["tol"]), []).append(row)
    for (name, problem, assets, tol), members in contests.items():
        target = "no target" if tol is None else f"tol {scientific(tol, 0)}"
        against = next((f", against {row['reference']}" for row in members if "ratio" in row), "")
        yield _cut(f"{name} {problem}: {assets:,} assets, {target}{against}")
        for row in members:
            yield line(
                row["solver"],
                duration(row.get("time")),
                interval(row.get("ratio"), row.get("ratio_low"), row.get("ratio_high")),
                count(row.get("iterations")),
                scientific(row.get("error")),
                row["status"],
            )
            if row.get("problems"):
                counts = (f"{row[k]:.0f} {k.replace('_', ' ')}" for k in TALLIES if row[k])
                yield _cut(f"    {', '.join(counts)}")
            if row.get("message"):
                yield _cut(f"    {row['message']}")


def _cut(text: str) -> str:
    return text if len(text) <= WIDTH else text[: WIDTH - 1] + "…"
