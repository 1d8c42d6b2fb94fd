"""Finding riskparityportfolio's compiled solver, and telling how it was built."""

import functools
import importlib.machinery
import importlib.util
import platform
from pathlib import Path
from typing import Any

from ...core import InputError

PACKAGE = "riskparityportfolio"
_VZEROUPPER = b"\xc5\xf8\x77"  # compilers end every function that uses AVX with it


def extension_in(folder: str | None = None) -> Path | None:
    """Return the installed build's file, or that of one which pip put in a ``--target`` folder."""
    if folder is None:
        spec = importlib.util.find_spec(PACKAGE)
        places = [Path(place) for place in getattr(spec, "submodule_search_locations", ())]
    else:
        places = [Path(folder, PACKAGE).resolve()]
    suffixes = importlib.machinery.EXTENSION_SUFFIXES
    files = (place / f"vanilla{suffix}" for place in places for suffix in suffixes)
    found = next((file for file in files if file.is_file()), None)
    if found is None and folder is not None:
        raise InputError(
            f"{folder} holds no build of {PACKAGE} for this Python: "
            f"pip install --no-deps --target DIR {PACKAGE}"
        )
    return found


def instructions_of(extension: Path | None) -> str:
    """Name the vector instructions in a build. Off x86 they are always those of the processor."""
    if extension is None:
        return ""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return "native"
    return "AVX" if extension.read_bytes().count(_VZEROUPPER) >= 5 else "SSE2"


@functools.cache
def design_of(extension: Path | None) -> Any:
    """Load ``vanilla.design`` from a file, which lets two builds share a process."""
    if extension is None:
        raise ModuleNotFoundError(f"{PACKAGE} has no compiled solver")
    name = f"build{abs(hash(extension))}.vanilla"
    spec = importlib.util.spec_from_file_location(name, extension)
    assert spec is not None and spec.loader is not None
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.design
