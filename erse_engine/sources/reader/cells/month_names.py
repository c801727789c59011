"""The names of the months, in the main European languages."""

import re
import unicodedata
from functools import cache, lru_cache

# The first group that knows a name decides, so that "mar" is not Finnish for November.
_LANGUAGES = (
    ("en",),
    ("de", "de_AT", "fr", "es", "it", "pt", "nl"),
    ("da", "sv", "nb", "fi", "pl", "cs", "sk", "hu", "ro", "el", "tr", "ru", "uk"),
)
_ALSO = {"mrz": 3}


def without_accents(text: str) -> str:
    return unicodedata.normalize(
        "NFC", re.sub("[\u0300-\u036f\ufeff]", "", unicodedata.normalize("NFKD", text))
    )


@lru_cache(maxsize=1024)
def month_called(cell: str) -> int | None:
    """From its name, its usual abbreviation, or a beginning that fits no other month."""
    name = without_accents(cell.strip().lower()).rstrip(".")
    if len(name) < 3 or not name.isalpha():
        return None
    for languages in _LANGUAGES:
        known = _names(languages)
        months = {m for text, m in known if text == name} or {m for text, m in known if text.startswith(name)}
        if len(months) == 1:
            return months.pop()
    return _ALSO.get(name)


@cache
def _names(languages: tuple[str, ...]) -> set[tuple[str, int]]:
    from babel.dates import get_month_names

    return {
        (without_accents(name.lower()).rstrip("."), month)
        for language in languages
        for width in ("wide", "abbreviated")
        for context in ("format", "stand-alone")
        for month, name in get_month_names(width, context, language).items()
    }
