"""The direction of imports, and what the wheel holds."""

import ast
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_IMPORT = {
    "core": set(),
    "marketdata": {"core"},
    "conditioning": {"core"},
    "solvers": {"core"},
    "portfolios": {"solvers", "conditioning", "core"},
    "backtest": {"portfolios", "conditioning", "marketdata", "core"},
    "bench": {"solvers", "conditioning", "marketdata", "core"},
}
MAY_IMPORT["cli"] = set(MAY_IMPORT)


def imported_packages(path):
    depth = len(path.relative_to(ROOT).parts)
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.split(".")[0]] if node.module else (a.name for a in node.names)
        elif isinstance(node, ast.ImportFrom | ast.Import):
            names = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
            assert not any(name.startswith("ercbench") for name in names), f"absolute in {path}"


@pytest.mark.parametrize("package", MAY_IMPORT)
def test_imports_point_one_way(package):
    # The harness's test modules use the installed package, as any test does.
    sources = [p for p in (ROOT / package).rglob("*.py") if not p.name.startswith("test_")]
    assert sources
    assert {name for path in sources for name in imported_packages(path)} <= MAY_IMPORT[package]


def test_the_wheel_holds_every_package_and_nothing_else(tmp_path):
    source = tmp_path / "source"
    shutil.copytree(
        ROOT, source, ignore=shutil.ignore_patterns(".*", "__pycache__", "build", "*-info")
    )
    build = "import setuptools.build_meta as backend; backend.build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd=source, check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    held = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    files = (path for package in MAY_IMPORT for path in (source / package).rglob("*.*"))
    assert held == {f"ercbench/{path.relative_to(source).as_posix()}" for path in files}
    assert {path.parent.name for path in source.glob("*/__init__.py")} == set(MAY_IMPORT)
