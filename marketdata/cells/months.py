"""Month names in many languages, from the Unicode CLDR through Babel."""

import functools
import unicodedata
from collections.abc import Iterable

_ENGLISH = "january february march april may june july august september october november december"
_LANGUAGES = (
    "pt es fr fr_CA de de_AT it nl da nb sv fi is et lv lt pl cs sk hu ro sl hr sr sr_Latn bg "
    "ru uk el tr ca gl id ms sw af he"
)
_OF_SPREADSHEETS = {"mrz": 3}


def _plain(word: str) -> str:
    letters = unicodedata.normalize("NFKD", word.casefold().replace("ı", "i"))
    return "".join(letter for letter in letters if letter.isalpha())


def _spellings(months: Iterable[tuple[int, str]]) -> dict[str, int]:
    """Map each name, and each start of three letters or more that is its alone, to its month."""
    names = [(_plain(name.split()[-1]), month) for month, name in months]
    starts: dict[str, set[int]] = {}
    for name, month in names:
        for length in range(3, len(name)):
            starts.setdefault(name[:length], set()).add(month)
    return {start: min(found) for start, found in starts.items() if len(found) == 1} | dict(names)


@functools.cache
def _english() -> list[dict[str, int]]:
    return [_spellings(enumerate(_ENGLISH.split(), 1))]


@functools.cache
def _others() -> list[dict[str, int]]:
    from babel.dates import get_month_names

    forms = [(width, use) for width in ("abbreviated", "wide") for use in ("format", "stand-alone")]
    return [
        _OF_SPREADSHEETS
        | _spellings(pair for form in forms for pair in get_month_names(*form, language).items())  # type: ignore[call-overload, arg-type]
        for language in _LANGUAGES.split()
    ]


def month_readings(words: Iterable[str]) -> list[dict[str, int]]:
    """Return each different way in which one language numbers all the words as months."""
    keys = {word: _plain(word) for word in words}
    for languages in (_english, _others):
        fitting = (names for names in languages() if all(key in names for key in keys.values()))
        readings = {tuple(names[key] for key in keys.values()) for names in fitting}
        if readings:
            return [dict(zip(keys, months, strict=True)) for months in sorted(readings)]
    return []


@functools.lru_cache(maxsize=4096)
def is_month(word: str) -> bool:
    """Say whether a word names a month in any of the languages."""
    return len(word) >= 3 and bool(month_readings([word]))
