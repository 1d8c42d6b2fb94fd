"""Loads the harness's plug-in where pytest's configuration cannot, and in no other project.

Given ``--prices ../file.csv``, pytest takes the file for a test path, looks for its settings
beside it, and so never reads pyproject.toml.
"""

import os
import tomllib
from pathlib import Path
from typing import Any


def pytest_load_initial_conftests(early_config: Any, args: list[str]) -> None:
    """Add the plug-in anywhere in a checkout of ercbench, or for ``--pyargs ercbench.bench``."""
    here = early_config.invocation_params.dir
    named = [here / arg for arg in args if not arg.startswith("-") and os.path.isdir(here / arg)]
    by_name = any(arg.startswith("ercbench.bench") for arg in args)
    if by_name or any(_in_checkout(folder.resolve()) for folder in (here, *named)):
        early_config.pluginmanager.import_plugin("ercbench.bench.plugin")
        from .timing.machine import pin_threads_early

        pin_threads_early(args)
        args.insert(0, "--import-mode=importlib")
        if early_config.inipath is None:  # its cache would land in some parent folder
            for name in ("stepwise", "cacheprovider"):
                early_config.pluginmanager.set_blocked(name)


def _in_checkout(folder: Path) -> bool:
    """Say whether the nearest project above a folder is this one."""
    for parent in (folder, *folder.parents):
        try:
            settings = tomllib.loads((parent / "pyproject.toml").read_text("utf-8"))
        except FileNotFoundError:
            continue
        except (OSError, ValueError):
            return False
        project = settings.get("project")
        return isinstance(project, dict) and project.get("name") == "ercbench"
    return False
