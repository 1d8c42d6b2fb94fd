"""Loads the harness's plug-in where pytest's configuration cannot, and in no other project.

Given ``--prices ../file.csv``, pytest takes the file for a test path, looks for its settings
beside it, and so never reads pyproject.toml.
"""

from typing import Any


def pytest_load_initial_conftests(early_config: Any, args: list[str]) -> None:
    """Add the plug-in in a checkout of ercbench, or for ``--pyargs ercbench.bench``."""
    in_checkout = (early_config.invocation_params.dir / "bench" / "autoload.py").is_file()
    if in_checkout or any(arg.startswith("ercbench.bench") for arg in args):
        early_config.pluginmanager.import_plugin("ercbench.bench.plugin")
        args.insert(0, "--import-mode=importlib")
        if early_config.inipath is None:  # its cache would land in some parent folder
            for name in ("stepwise", "cacheprovider"):
                early_config.pluginmanager.set_blocked(name)
