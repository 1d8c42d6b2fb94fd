"""The pytest side of the harness: its options, its cases, and its closing table."""

import dataclasses
import os
import shlex
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest

_SESSION = pytest.StashKey[Any]()
_IN_THE_TABLE_ONLY = {
    *("time", "time_q1", "time_q3", "time_min", "rounds", "threads", "note", "trace", "pace"),
    *("yardstick", "yardstick_low", "yardstick_high", "checksum", "matvec_time", "cpu_share"),
}
_MANY = {
    "--set": ("sets", "problem sets"),
    "--solver": ("solvers", "solvers, peers or module:function"),
    "--sizes": ("sizes", "numbers of assets"),
    "--tol": ("tolerances", "tolerances"),
    "--file": ("files", "price or covariance files, each one problem"),
}


def pytest_addoption(parser: pytest.Parser) -> None:
    """Offer the options of `ercbench bench`."""
    group = parser.getgroup("ercbench")
    group.addoption("--prices", help="run on this price file instead of the simulated market")
    for flag, (name, meaning) in _MANY.items():
        group.addoption(flag, dest=name, action="append", default=[], help=f"{meaning}; repeatable")
    group.addoption("--peers", action="store_true", help="add the peer libraries")
    group.addoption("--threads", type=int, default=1, help="BLAS threads")
    group.addoption("--time-limit", type=float, default=20.0, help="seconds allowed for one call")
    group.addoption(
        "--reference", help="the solver whose time divides the others'; auto by default"
    )
    group.addoption("--other-build", help="a folder with a second build of riskparityportfolio")
    group.addoption("--out", help="store the run in this folder")
    group.addoption(
        "--ercbench-plan", help="for `ercbench bench`: a file that replaces the options"
    )


def _timing(config: pytest.Config) -> bool:
    return bool(config.getoption("benchmark_only", False))


def pytest_ignore_collect(collection_path: Path, config: pytest.Config) -> bool | None:
    """Collect the timings only under --benchmark-only, and then nothing else."""
    if collection_path.is_file() and collection_path.name.startswith("test_"):
        is_timing = (collection_path.parent / "plugin.py").is_file()
        return True if is_timing != _timing(config) else None
    return None


class _Session:
    """One run's plan, meter and rows."""

    def __init__(self, config: pytest.Config) -> None:
        import cloudpickle
        import numpy as np

        from ..core import ErcError
        from ..core.jit import jit_disabled
        from .measure import Meter
        from .plan import make_plan
        from .problems import market_of
        from .store import Recorder
        from .timing.machine import describe_machine, thread_environment

        if jit_disabled():
            message = "error: the benchmark times compiled code: unset NUMBA_DISABLE_JIT"
            pytest.exit(message, pytest.ExitCode.USAGE_ERROR)
        option = config.option
        if option.ercbench_plan:
            plan, command = cloudpickle.loads(Path(option.ercbench_plan).read_bytes())
        else:
            names = (
                "prices",
                "peers",
                "threads",
                "time_limit",
                "reference",
                "other_build",
                *(name for name, _ in _MANY.values()),
            )
            try:
                plan = make_plan(**{name: getattr(option, name) for name in names})
            except ErcError as fault:
                pytest.exit(f"error: {fault}", pytest.ExitCode.USAGE_ERROR)
            plan = dataclasses.replace(plan, out=option.out)
            command = shlex.join(["pytest", *map(os.path.basename, config.invocation_params.args)])
        os.environ.update(thread_environment(plan.threads))  # for the processes that it starts
        self.plan, self.meter = plan, Meter(plan)
        about = {
            "command": command,
            "machine": describe_machine(plan.threads),
            "time_limit": plan.time_limit,
        }
        if {"study", "paper"} & set(plan.sets):
            about["spectrum"] = np.linalg.svd(
                market_of(plan).cov, compute_uv=False, hermitian=True
            ).tolist()
        self.recorder = Recorder(plan.out, about)


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    """Ask each of the harness's modules for its cases."""
    if "timed_case" in metafunc.fixturenames:
        config, cases, shown = metafunc.config, [], []
        if _timing(config):
            if _SESSION not in config.stash:
                config.stash[_SESSION] = _Session(config)
            plan = config.stash[_SESSION].plan
            cases = list(metafunc.module.cases(plan))
            shown = [case.name for case in cases if case.entrant.is_among(plan.solvers)]
        metafunc.module.CASES = {case.name: case for case in cases}
        # Only the name is a parameter, since pytest-benchmark writes parameters into its JSON.
        metafunc.parametrize("timed_case", shown)


def _case_of(item: Any) -> Any:
    name = getattr(item, "callspec", None) and item.callspec.params.get("timed_case")
    return item.module.CASES.get(name) if isinstance(name, str) else None


def pytest_collection_finish(session: pytest.Session) -> None:
    """Tell the meter what is left after ``-k``, and check that a gate has something to compare."""
    ours = session.config.stash.get(_SESSION, None)
    if ours is None:
        return
    from .timing.fixture import shorten_baselines

    items = [item for item in session.items if _case_of(item)]
    chosen = {_case_of(item).name for item in items}
    for module in dict.fromkeys(item.module for item in items):  # type: ignore[attr-defined]
        ours.meter.expect(
            case
            for case in module.CASES.values()
            if case.name in chosen or case.entrant.name == ours.plan.reference
        )
    baseline = shorten_baselines(session.config)
    if baseline is not None and items and not baseline & {item.name for item in items}:
        message = (
            "error: --benchmark-compare-fail cannot fail: the baseline has none of these cases"
        )
        pytest.exit(message, pytest.ExitCode.USAGE_ERROR)


def pytest_collection_modifyitems(items: list[Any]) -> None:
    """Drop the placeholders of modules that have no cases in this run."""
    items[:] = [
        item
        for item in items
        if "timed_case" not in getattr(item, "fixturenames", ()) or _case_of(item)
    ]


@pytest.fixture
def run_case(request: pytest.FixtureRequest, benchmark: Any) -> Callable[[str], None]:
    """Measure and record a case, then assert its accuracy."""
    session = request.config.stash[_SESSION]

    def run(name: str) -> None:
        case = request.module.CASES[name]
        problem = case.problem
        if session.plan.progress_file:
            done, total = len(session.recorder.rows), request.session.testscollected
            with open(session.plan.progress_file, "a", encoding="utf-8") as file:
                print(done, total, name, file=file)
        title = f"{problem.assets:>5} assets" + f", {problem.set} {problem.name}" * (
            problem.set != "study"
        )
        benchmark.group = f"{title}, {problem.data} data, tol {case.tol or 'defaults'}"
        benchmark.fullname = request.node.name  # no folders, so that any checkout matches it
        row = session.meter.measure(case, benchmark)
        machine = session.recorder.about["machine"]
        known = {key: value for key, value in row.items() if value not in (None, "")}
        benchmark.extra_info.update(
            known, blas=machine["blas"], blas_threads=machine["blas_threads"]
        )
        entry = None
        if "time" in row:
            entry = benchmark.stats.as_dict(include_data=False)
            entry["options"] = {}
            entry["extra_info"] = {
                k: v for k, v in benchmark.extra_info.items() if k not in _IN_THE_TABLE_ONLY
            }
        session.recorder.add(row, entry)

        status = row["status"]
        cause = row.get("message") or f"error {row['error']:.2g} against tol {case.tol}"
        assert status != "wrong" or case.entrant.kind != "ours", f"false success: {cause}"
        assert status == "solved" or not case.required, f"{status}: {cause}"
        if status == "skipped":
            pytest.skip(cause)
        if status not in ("solved", "measured"):
            pytest.xfail(f"{status}: {cause}")

    return run


def pytest_sessionfinish(session: pytest.Session) -> None:
    """Stop the probe and close the stored run, even after an interruption."""
    if ours := session.config.stash.get(_SESSION, None):
        ours.meter.probe.close()
        ours.recorder.finish(len(ours.recorder.rows) == session.testscollected)


@pytest.hookimpl(trylast=True)
def pytest_terminal_summary(terminalreporter: Any, config: pytest.Config) -> None:
    """Show ratios, iterations and errors, which pytest-benchmark's table has no columns for."""
    session = config.stash.get(_SESSION, None)
    if session is None or not session.recorder.rows:
        return
    from .report.terminal import summary_lines
    from .timing.machine import machine_line

    rows, machine = session.recorder.rows, machine_line(session.recorder.about["machine"])
    data = ", ".join(dict.fromkeys(row["data"] for row in rows))
    terminalreporter.write_line("")
    for text in (machine, f"Paired times and verified error (data: {data})"):
        terminalreporter.write_line(textwrap.fill(text, 100))
    for line in summary_lines(rows):
        terminalreporter.write_line(line)
