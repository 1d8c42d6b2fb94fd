"""The report's tables, from stored rows alone."""

import math
from typing import Any

import pandas as pd

from ..core.tables import Table
from . import analysis
from .formats import count, duration, ratio, scientific
from .plan import SETS

# Roizman (2023), table 1, by the threshold's exponent: assets, then seconds and iterations.
_ROIZMAN = {
    None: (490, {"newton": (0.0533, 5), "ccd": (0.0156, 4)}),
    -10: (360, {"newton": (0.0156, 5), "ccd": (0.0221, 4)}),
    -9: (224, {"newton": (0.0049, 5), "ccd": (0.0156, 3)}),
    -8: (98, {"newton": (0.0009, 5), "ccd": (0.0, 3)}),
}


def rankings(rows: Any) -> list[Table]:
    """Rank the solvers at each tolerance, the main one first."""
    contests, limit, tables = analysis.contests(rows), rows.attrs["time_limit"], []
    main = analysis.main_tolerance(contests)
    for tol in sorted(contests["tol"].unique(), key=lambda tol: (tol != main, -tol)):
        chosen = contests[contests["tol"] == tol]
        table = analysis.ranking(chosen, limit)
        verdicts = analysis.verdicts(table[table["solved"] > 0])
        lines = [
            [
                *(name, duration(one.time), ratio(one.time / table["time"].min())),
                *(
                    f"{one.solved:.0%}",
                    "–" if math.isnan(one.wrong) else f"{one.wrong:.0%}",
                    verdicts.get(name, ""),
                ),
            ]
            for name, one in table.iterrows()
        ]
        note = (
            f"Over {table['problems'].max():.0f} problems "
            f"({', '.join(chosen['set'].unique())}). The mean is "
            f'geometric, shifted by 10 µs, and charges {limit:g} s for a failure. "Wrong" '
            "is the share "
            "of claimed successes whose recomputed error is above the tolerance."
        )
        header = ["solver", "mean time", "against best", "solved", "wrong", ""]
        tables.append(Table(f"Ranking at {scientific(tol, 0)}", header, lines, note))
    return tables


def _by_set(rows: Any) -> Any:
    return rows.sort_values("set", key=lambda names: names.map(SETS.index), kind="stable")


def head_to_head(rows: Any) -> list[Table]:
    """Set `auto` against the best other library on each problem."""
    lines = []
    targeted = _by_set(rows[rows["tol"].notna()])
    for (name, problem, tol), group in targeted.groupby(["set", "problem", "tol"], sort=False):
        ours, rival = (
            group[(group["solver"] == "auto") & (group["status"] == "solved")],
            analysis.rival_of(group),
        )
        if len(ours) and rival is not None:
            own = ours.iloc[0]
            verdict = analysis.verdicts(pd.DataFrame([own, rival])).iloc[0]
            outcome = {"fastest": "", "tied": "within noise", "": "we lose"}[verdict]
            if rival.status != "solved":
                outcome = f"it reaches only {scientific(rival.error)}"
            lines.append(
                [
                    *(
                        f"{name}: {problem}",
                        count(own.assets),
                        scientific(tol, 0),
                        duration(own.time),
                    ),
                    *(ratio(own.time / own.matvec_time), rival.solver, duration(rival.time)),
                    *(ratio(rival.time / own.time), ratio(rival.time_min / own.time_min), outcome),
                ]
            )
    header = [
        "problem",
        "assets",
        "tol",
        "auto",
        "in products",
        "best other",
        "its time",
        "speed-up",
        "by minima",
        "",
    ]
    note = (
        '"In products" is the time of auto over that of one plain matrix-vector product on '
        'the same matrix. The speed-up compares medians; "by minima" compares the fastest rounds, '
        "which other work on the machine disturbs least."
    )
    return [Table("Against the best other solver", header, lines, note)] if lines else []


def timings(rows: Any) -> list[Table]:
    """List every timed row of each set, fastest first within each problem."""
    tables = []
    timed = _by_set(rows[rows["time"].notna() & rows["tol"].notna()])
    for name, members in timed.groupby("set", sort=False):
        lines = []
        for (problem, tol), group in members.groupby(["problem", "tol"], sort=False):
            verdicts = analysis.verdicts(group[group["status"] == "solved"])
            lines += [
                [
                    *(
                        problem,
                        count(one.assets),
                        scientific(tol, 0),
                        one.solver,
                        duration(one.time),
                    ),
                    f"{(one.time_q3 - one.time_q1) / one.time:.0%}",
                    *(
                        count(one.iterations),
                        scientific(one.error),
                        verdicts.get(index, one.status),
                    ),
                ]
                for index, one in group.sort_values("time").iterrows()
            ]
        notes = members.loc[members["note"] != "", ["solver", "note"]].drop_duplicates()
        note = "Medians. The spread is the interquartile range over the median."
        note += "".join(f" {solver}: {text}." for solver, text in notes.to_numpy())
        if name == "startup":
            note += (
                " Cold and cached time a new process, without and with Numba's cache; "
                "warm is a repeated "
                "call; from-yesterday starts from the weights of the day before."
            )
        header = ["problem", "assets", "tol", "solver", "time", "spread", "iterations", "error", ""]
        tables.append(
            Table(f"Times: {name} ({', '.join(members['data'].unique())})", header, lines, note)
        )
    return tables


def roizman(rows: Any) -> list[Table]:
    """Reproduce table 1 under his stopping rules, and at equal verified accuracy."""
    study = rows[(rows["set"] == "study") & (rows["tol"] == 1e-8)]
    rules = (
        "He stops Newton when the gradient's entries are below 1e-6, and CCD when the residuals "
        "are. Both rules are absolute, so the errors differ, and the times do not compare."
    )
    variants = (
        (rows[rows["set"] == "paper"], "under his stopping rules", rules),
        (study, "at a verified error of 1e-8", "His figures are under his own rules."),
    )
    tables = []
    for chosen, title, note in variants:
        lines, chosen = [], trimming_rows(chosen)
        for one in chosen[chosen["solver"].isin(["newton", "ccd", "slsqp", "auto"])].itertuples():
            exponent = None if math.isnan(one.threshold) else round(math.log(one.threshold))
            assets, his = _ROIZMAN[exponent]
            seconds, steps = his.get(one.solver, (None, None))
            lines.append(
                [
                    *("none" if exponent is None else f"e^{exponent}", f"{one.assets} ({assets})"),
                    *(count(one.condition_number), one.solver, duration(one.time)),
                    "–" if seconds is None else f"{1e3 * seconds:.1f} ms",
                    *(count(one.iterations), count(steps), scientific(one.error)),
                ]
            )
        header = [
            "threshold",
            "assets (his)",
            "condition",
            "solver",
            "time",
            "his time",
            "iterations",
            "his",
            "error",
        ]
        if lines and (rows["set"] == "paper").any():
            source = (
                f" Ours are on {chosen['data'].iloc[0]} data; his are on his own 490 stocks "
                "and machine."
            )
            tables.append(Table(f"Roizman's table 1, {title}", header, lines, note + source))
    return tables


def trimming_rows(rows: Any) -> Any:
    """Keep the whole market and its trimmed versions."""
    return rows[rows["threshold"].notna() | (rows["assets"] == rows["assets"].max())]


def defaults(rows: Any) -> list[Table]:
    """Show what each peer gives when left to its own settings."""
    chosen = rows[(rows["kind"] == "peer") & (rows["status"] == "measured")]
    lines = [
        [one.solver, count(one.assets), duration(one.time), scientific(one.error)]
        for one in chosen.itertuples()
    ]
    note = "By default ffn shrinks the covariance, so its error includes that."
    return (
        [Table("Peers at their own defaults", ["peer", "assets", "time", "error"], lines, note)]
        if lines
        else []
    )


def failures(rows: Any) -> list[Table]:
    """List what failed, and then what was skipped."""
    lines = [
        [
            f"{one.set}: {one.problem}",
            scientific(one.tol, 0),
            one.solver,
            one.status,
            scientific(one.error),
            one.message,
        ]
        for one in rows[rows["status"].isin(analysis.FAILURES)].itertuples()
    ]
    note = '"Wrong" claimed success, and "unconverged" said that it had failed.' if lines else ""
    tables = [
        Table("Failures", ["problem", "tol", "solver", "outcome", "error", "cause"], lines, note)
    ]
    skipped = rows.loc[rows["status"] == "skipped", ["solver", "message"]].drop_duplicates()
    return tables + [Table("Skipped", ["solver", "reason"], skipped.to_numpy().tolist())] * (
        len(skipped) > 0
    )


def cautions(rows: Any) -> list[str]:
    """Say what weakens a run's figures."""
    disturbed = int((rows["cpu_share"] < 0.75).sum())
    found = ["The run was interrupted, so some cases are missing."] * (not rows.attrs["complete"])
    if disturbed:
        found.append(
            f"{disturbed} of {rows['time'].count()} timings had less than 75% of a core "
            "(see cpu_share), "
            "so other work on the machine may have slowed them."
        )
    return found
