"""Durations as people write them: '5min', '1 h', '24hr', '2 Tage', '01:30' or plain minutes."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, warn
from geoextremes.series.calendars import DAY, HOUR

_WORDS = {
    60: r"min(?:ut[a-z]*|s)?|mn|m|'",
    HOUR: r"h(?:ours?|rs?|eures?|oras?)?|std|stunden?|or[ae]|uur|timm?[ae]r?|godz",
    DAY: r"d(?:ays?|ias?|ag(?:en|er|ar)?|ogn|ygn)?|tage?|j(?:ours?)?|giorn[oi]",
    1: r"s(?:ec(?:onds?)?)?",
}
_ANY_WORD = "|".join(_WORDS.values())
_LENGTH = re.compile(rf"(\d+(?:[.,]\d+)?)[ _-]?({_ANY_WORD})(?![a-z\d])\.?")
_CLOCK = re.compile(r"(?:(\d+) days? )?(\d+):(\d\d)(?::(\d\d))?")


def _plain(text: str) -> str:
    return unicodedata.normalize("NFKD", text).encode("ascii", "ignore").decode().lower().strip()


def _seconds_in(word: str) -> int | None:
    return next((size for size, words in _WORDS.items() if re.fullmatch(words, word)), None)


def split_duration(name: str) -> tuple[str, int] | None:
    """The rest of a name and the seconds in it: ('max_', 3600) for 'max_1h'."""
    plain = _plain(name)
    matches = list(_LENGTH.finditer(plain))
    if len(matches) != 1:
        return None
    match = matches[0]
    seconds = round(float(match[1].replace(",", ".")) * (_seconds_in(match[2]) or 0))
    return (plain[: match.start()] + plain[match.end() :], seconds) if seconds else None


def _spelt_seconds(text: str) -> float:
    if clock := _CLOCK.fullmatch(text):
        parts = [int(part or 0) for part in clock.groups()]
        return float(np.dot(parts, [DAY, HOUR, 60, 1]))
    found = split_duration(re.sub("^PT?", "", text))
    return found[1] if found and found[0] in ("", "0 ") else np.nan


def plain_unit(numbers: Iterable[float], name: str) -> int:
    """The seconds in one unit of bare numbers: as their column's name says, or else minutes."""
    for word in re.findall("[a-z]+", re.sub("^dur(ation)?", "", _plain(name)))[::-1]:
        if size := _seconds_in(word):
            return size
    lengths = sorted(set(numbers))
    if not lengths or {60, 1440} & set(lengths) or all(length % 5 == 0 for length in lengths):
        return 60
    are_hours = 24 in lengths or lengths[-1] < 24
    warn(
        f"The durations {listing(f'{length:g}' for length in lengths)} state no unit, and were "
        f"read as {'hours' if are_hours else 'minutes'}. Otherwise write them as 5min, 1h or 2d."
    )
    return HOUR if are_hours else 60


def to_timedeltas(column: pd.Series) -> pd.Series:
    """A column of durations as timedeltas. Its name may give the unit of bare numbers."""
    if column.dtype.kind == "m":
        return column.astype("m8[s]")
    codes, cells = pd.factorize(column)
    texts = pd.Series([str(cell).strip() for cell in cells], dtype=object)
    bare = pd.to_numeric(texts.str.replace(",", "."), errors="coerce").to_numpy(float)
    seconds = np.array([_spelt_seconds(text) for text in texts], dtype=float)
    if (is_bare := np.isfinite(bare)).any():
        seconds[is_bare] = bare[is_bare] * plain_unit(bare[is_bare], str(column.name))
    if (unreadable := ~((seconds >= 1) & (seconds <= 366 * DAY)) & (texts != "")).any():
        raise InputError(
            f"column {column.name!r} holds {texts[unreadable].iloc[0]!r}, which is not a duration "
            "of up to a year. Write it as 5min, 1h or 2d."
        )
    lengths = pd.to_timedelta(np.append(seconds.round(), np.nan), "s").astype("m8[s]")
    return pd.Series(lengths[codes], column.index, name=column.name)
