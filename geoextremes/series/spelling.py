"""The words in a name, however it is spelt: months, and the names of flags and counts."""

import re
import unicodedata
from functools import lru_cache

_AUXILIARY = re.compile(
    r"q|qn|qc|qual.*|kvalitet|.*flags?|attributes|status|cd|code|ind|eor|souid|source|coverage"
    r"|count|n|ndays|days|years|index|unnamed|id|fid|objectid|no|nr|period|zone|offset|factor|multiplier"
)
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|maer|mrt|mrz", "apr|avr|abr", "may|mai|mei|mag|maj"),
    *("jun|juin|giu", "jul|juil|lug", "aug|aou|ago|agu", "sep|set", "oct|okt|ott|out", "nov"),
    "dec|dez|dic|des",
)
BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")


@lru_cache(maxsize=4096)
def words(name: str) -> tuple[str, ...]:
    """The words of a name, in lower case, without accents or bracketed remarks."""
    # Of a name in two scripts, such as 年/Year, the Latin half is known.
    name = re.sub(r"^[^\x00-\u024f]+/(?=[A-Za-z])", "", name)
    plain = unicodedata.normalize("NFKD", name).casefold().replace("ø", "o")
    plain = re.sub(r"[\u0300-\u036f'’]", "", plain)
    return tuple(re.findall(r"[^\W_]+", BRACKETED.sub(" ", plain)) or re.findall(r"[^\W_]+", plain))


def key(name: str) -> str:
    """A name as the patterns see it."""
    return "".join(words(name))


def is_auxiliary(name: str) -> bool:
    """Whether a name is that of a flag, a count or an index."""
    parts = words(name)
    if parts == ("q",):
        return False
    return not parts or any(_AUXILIARY.fullmatch(word) for word in (parts[0], parts[-1]))


def month_of(word: str) -> int | None:
    """The number of a month named in a western European language."""
    return next((n for n, start in enumerate(_MONTHS, 1) if re.match(start, key(word))), None)
