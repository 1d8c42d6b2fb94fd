"""Paired timing, on a simulated clock, and what is concluded from it."""

import shutil
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest

from ercbench.bench import compare_runs, load_run
from ercbench.bench.problems.families import hard_problem
from ercbench.bench.report import tables
from ercbench.bench.runs import analysis
from ercbench.bench.timing import paired
from ercbench.bench.timing.exact import exact_products
from ercbench.solvers import solve


class Machine:
    """A clock whose pace jumps by up to a factor of 3, every 30 ms or so."""

    def __init__(self):
        self.now, self.pace, self.rng = 0.0, 1.0, np.random.default_rng(0)

    def perf_counter(self):
        return self.now

    process_time = perf_counter

    def job(self, seconds):
        def call():
            if self.rng.random() < seconds / 0.03:
                self.pace = self.rng.uniform(1, 3)
            self.now += seconds * self.pace * self.rng.lognormal(0, 0.03)

        return paired.Runner(call)


def test_ratios_survive_a_changing_pace(monkeypatch):
    monkeypatch.setattr(paired, "time", machine := Machine())
    first, copy, more, slow = runners = [machine.job(s) for s in (1e-4, 1e-4, 1.1e-4, 1.0)]
    broken = paired.Runner(lambda: 1 / 0)
    schedule = paired.Schedule(seconds=0.2, timer=machine.perf_counter)
    paired.time_in_turn([*runners, broken], [first], schedule)
    assert paired.paired_ratio(first, first) == (1, 1, 1)
    assert paired.paired_ratio(copy, first) == pytest.approx((1, 1, 1), abs=0.02)
    assert paired.paired_ratio(more, first) == pytest.approx((1.1, 1.1, 1.1), abs=0.02)
    assert len(slow.seconds) == 3 and len(first.seconds) > 100
    assert isinstance(broken.failure, ZeroDivisionError)


@pytest.mark.parametrize("rounds", [3, 6, 15, 200])
def test_the_interval_covers_the_median_95_times_in_100(rounds):
    samples = np.random.default_rng(rounds).lognormal(0, 0.2, (400, rounds))
    covered = [low <= 1 <= high for _, low, high in map(paired.median_interval, samples)]
    assert 0.92 < np.mean(covered) < 0.99


def test_verdicts_follow_the_ratios_and_not_the_times():
    def verdicts(*rows):
        frame = pd.DataFrame(rows, columns=["time", "ratio_low", "ratio", "ratio_high"])
        return list(analysis.verdicts(frame))

    assert verdicts((9, 1, 1, 1), (2, 1.09, 1.1, 1.11)) == ["fastest", ""]
    assert verdicts((1, 1, 1, 1), (2, 1.02, 1.03, 1.04)) == ["tied", "tied"]
    assert verdicts((1, 1, 1, 1), (2, 0.9, 1.5, 2)) == ["tied", "tied"]


@pytest.mark.parametrize(
    ("yardstick", "times", "slower", "undecided"),
    [((1.4, 1.37, 1.43), 0.7, 6, 0), ((1.0, 0.97, 1.03), 3, 0, 0), ((1.4, 0.9, 2.0), 1.4, 0, 6)],
)
def test_compare_goes_by_the_yardstick(stored, tmp_path, yardstick, times, slower, undecided):
    for name, ratios, factor in (("old", (1, 0.99, 1.01), 1), ("new", yardstick, times)):
        shutil.copytree(stored, tmp_path / name)
        rows = pd.read_csv(stored / "results.csv")
        rows[["yardstick", "yardstick_low", "yardstick_high"]] = ratios
        rows[["time", "time_q1", "time_q3", "time_min"]] *= factor
        rows.to_csv(tmp_path / name / "results.csv", index=False)
    outcome = compare_runs(tmp_path / "old", tmp_path / "new")
    assert (len(outcome.regressions), len(outcome.undecided)) == (slower, undecided)
    assert all(" on study market-" in line for line in (*outcome.regressions, *outcome.undecided))


def test_near_misses_are_kept_apart_from_wrong_answers(stored):
    rows = analysis.with_costs(load_run(stored))
    rows.loc[(rows["solver"] == "mine:liar") & (rows["assets"] == 10), "error"] = 1e-6
    failures, near = tables.failures(rows)
    assert [row[0] for row in near.rows] == ["study: market-10"]
    assert [row[0] for row in failures.rows if row[2] == "mine:liar"] == ["study: market-30"]
    penalised, common = tables.rankings(rows)
    assert next(row[4:6] for row in penalised.rows if row[0] == "mine:liar") == ["1", "1"]
    assert {row[0] for row in common.rows} == {"auto", "ccd", "=damped<i>"}


def test_the_judges_products_equal_rational_arithmetic():
    cov, budgets = hard_problem("near-negative-limit", 40)
    weights = solve(cov, budgets).weights
    terms = ([Fraction(a) * Fraction(w) for a, w in zip(r, weights, strict=True)] for r in cov)
    expected = np.array([float(sum(row)) for row in terms])
    assert np.abs(cov @ weights / expected - 1).max() > 1e-13
    np.testing.assert_allclose(exact_products(cov, weights), expected, rtol=3e-16)


def test_a_coarse_cpu_clock_still_finds_the_quiet_rounds(monkeypatch):
    class Windows(Machine):
        """Its CPU clock ticks 64 times a second, and it often makes a call wait for 30 ms."""

        waited = 0.0

        def process_time(self):
            return (self.now - self.waited) // (1 / 64) / 64

        def job(self, seconds, chance):
            def call():
                wait = 0.03 * (self.rng.random() < chance)
                self.now, self.waited = self.now + seconds + wait, self.waited + wait

            return paired.Runner(call)

    monkeypatch.setattr(paired, "time", machine := Windows())
    short, long = machine.job(1e-3, 0), machine.job(2e-3, 0.6)
    paired.time_in_turn([short, long], [short], paired.Schedule(0.4, timer=machine.perf_counter))
    assert paired.paired_ratio(long, short) == pytest.approx((2, 2, 2))
    assert short.cpu_share == pytest.approx(1) and long.cpu_share < 0.3
