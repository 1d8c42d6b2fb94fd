"""Budgets and constraints as they are typed: by asset name."""

import math
import os
import re
from collections.abc import Mapping
from typing import Any

from ..core import InputError
from ..core.labels import positions_of
from .options import number_of

_NUMBER = r"\d*\.?\d+(?:[eE][-+]?\d+)?"


def limit_options(arguments: Mapping[str, Any], assets: Any) -> dict[str, Any]:
    """Translate whichever of the flags were given into keywords of `solve`."""
    readers = {"bounds": _bounds, "groups": _groups, "linear": _linear, "signs": _signs}
    options = {
        name: read(arguments[name], assets) for name, read in readers.items() if arguments.get(name)
    }
    if arguments.get("budgets") is not None:
        options["budgets"] = _budgets(arguments["budgets"], assets, arguments["decimal"])
    return options


def _pieces(text: str, assets: Any) -> list[str]:
    """Split at commas, unless the text is about one asset whose name has a comma."""
    whole = text in assets or text.rpartition("=")[0] in assets
    return [text] if whole else [piece.strip() for piece in text.split(",") if piece.strip()]


def _known(names: list[str], assets: Any, flag: str) -> list[str]:
    positions_of(names, assets, len(assets), flag)
    for name in (name for k, name in enumerate(names) if name in names[:k]):
        raise InputError(f"{flag} names asset '{name}' more than once")
    return names


def _budgets(text: str, assets: Any, decimal: str | None) -> dict[str, float]:
    if os.path.isfile(text) or "=" not in text:
        from ..marketdata.named import read_named_numbers

        if not os.path.exists(text):
            raise InputError(f"--budgets '{text}' is neither a file nor a list like ALFA=2,BRAV=1")
        return read_named_numbers(text, decimal)
    pairs = [(name.strip(), value) for name, value in re.findall(r"(.+?)=([^,=]*)(?:,|$)", text)]
    if not pairs or not re.search(r"=[^,=]*,?$", text):
        raise InputError(f"--budgets must be like ALFA=2,BRAV=1; got '{text}'")
    budgets = {name: number_of(value, f"the budget of '{name}'") for name, value in pairs}
    rest = budgets.pop("*", None) if "*" not in assets else None
    _known([name for name, _ in pairs if name in budgets], assets, "--budgets")
    return budgets if rest is None else dict.fromkeys(assets, rest) | budgets


def _range(text: str, flag: str) -> tuple[float, float]:
    if text.count(":") != 1:
        raise InputError(f"{flag} needs LOW:HIGH, such as 0.05:0.4 or :40%; got '{text}'")
    low, high = (number_of(side, flag) if side.strip() else None for side in text.split(":"))
    return -math.inf if low is None else low, math.inf if high is None else high


def _bounds(texts: list[str], assets: Any) -> tuple[Any, Any]:
    entries = [piece.rpartition("=") for text in texts for piece in _pieces(text, assets)]
    general = [_range(limits, "--bounds") for name, _, limits in entries if not name]
    if len(general) > 1:
        raise InputError("--bounds has more than one range for all assets")
    names = _known([name.strip() for name, _, _ in entries if name], assets, "--bounds")
    default = general[0] if general else (-math.inf, math.inf)
    if not names:
        return default
    lower, upper = (dict.fromkeys(assets, side) for side in default)
    for name, limits in zip(names, (limits for name, _, limits in entries if name), strict=True):
        low, high = _range(limits, "--bounds")
        lower[name], upper[name] = (
            low if low > -math.inf else default[0],
            high if high < math.inf else default[1],
        )
    return lower, upper


def _groups(texts: list[str], assets: Any) -> dict[str, Any]:
    groups = {}
    for text in texts:
        parts = re.fullmatch(r"([^=]+)=(.+):([^:]*:[^:]*)", text)
        if parts is None:
            raise InputError(f"--group must be like bonds=ALFA,BRAV:0.2:0.5; got '{text}'")
        if parts[1] in groups:
            raise InputError(f"there are two groups named '{parts[1]}'")
        members = _known(_pieces(parts[2], assets), assets, f"group '{parts[1]}'")
        groups[parts[1]] = (members, *_range(parts[3], "--group"))
    return groups


def _signs(texts: list[str], assets: Any) -> dict[str, int]:
    shorts = _known([name for text in texts for name in _pieces(text, assets)], assets, "--short")
    return {asset: -1 if asset in shorts else 1 for asset in assets}


def _linear(texts: list[str], assets: Any) -> tuple[Any, list[float]]:
    import pandas as pd

    rows, limits = pd.DataFrame(0.0, texts, assets), []
    for k, text in enumerate(texts):
        sides = re.split(r"([<>]=)", text)
        if len(sides) != 3:
            raise InputError(f"--linear must be like 'ALFA + 2*BRAV <= 0.5'; got '{text}'")
        way, constant = 1.0 if sides[1] == "<=" else -1.0, 0.0
        for side, sign in ((sides[0], way), (sides[2], -way)):
            for asset, coefficient in _terms(side, assets):
                if asset is None:
                    constant -= sign * coefficient
                else:
                    rows.iloc[k, assets.get_loc(asset)] += sign * coefficient
        limits.append(constant)
    return rows, limits


def _terms(text: str, assets: Any) -> list[tuple[str | None, float]]:
    """Read a sum of assets and constants. The longest name wins, so BRK-B is one asset."""
    names = "|".join(map(re.escape, sorted(assets, key=len, reverse=True)))
    term = re.compile(
        rf" *([-+]?) *(?:(?:({_NUMBER}) *[* ] *)?({names})|({_NUMBER}%?)) *(?=[-+]|$)"
    )
    terms, position = list[tuple[str | None, float]](), 0
    while position < len(text) or not terms:
        found = term.match(text, position)
        if found is None:
            raise InputError(f"--linear: no known asset or number at '{text[position:].strip()}'")
        size = number_of(found[2] or found[4] or "1", "--linear")
        terms.append((found[3], -size if found[1] == "-" else size))
        position = found.end()
    return terms
