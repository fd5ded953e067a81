"""Units of amounts, rates and temperatures: their spellings and conversions."""

import re
import unicodedata
from functools import lru_cache
from typing import Any, NamedTuple

from geoextremes._errors import InputError


class _Unit(NamedTuple):
    """A value is `value * factor + offset` in the kind's base: mm, mm a second, or °C."""

    kind: str
    factor: float
    offset: float = 0.0


# A kilogram of water on a square metre stands one millimetre deep.
_DEPTHS = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "ft": 304.8, "kg m-2": 1.0}
_PERIODS = {"s": 1.0, "min": 60.0, "h": 3600.0, "day": 86400.0}
_UNITS = {
    **{depth: _Unit("amount", factor) for depth, factor in _DEPTHS.items()},
    **{
        f"{depth}/{period}".replace("m-2/s", "m-2 s-1"): _Unit("rate", factor / seconds)
        for depth, factor in _DEPTHS.items()
        for period, seconds in _PERIODS.items()
    },
    "degC": _Unit("temperature", 1.0),
    "degF": _Unit("temperature", 5 / 9, -160 / 9),
    "K": _Unit("temperature", 1.0, -273.15),
    "m3/s": _Unit("discharge", 1.0),
    "ft3/s": _Unit("discharge", 0.3048**3),
    "km/h": _Unit("rate", 1e6 / 3600),
    "l/s/ha": _Unit("rate", 1e-4),
    "mph": _Unit("rate", 1609344 / 3600),
    "knot": _Unit("rate", 1852e3 / 3600),
}
# Patterns for text in lower case without accents, spaces, carets or asterisks.
_SPELLINGS = {
    "mm": r"mm|mill?imet(er|re|ro)s?|l/m2",
    "cm": r"cm|centimet(er|re|ro)s?",
    "m": r"m|met(er|re|ro)s?|mofwaterequivalent",
    "in": r"in|inch|inches|pulg(adas?)?|pol(egadas?)?|pouces?|zoll",
    "ft": r"ft|foot|feet",
    "kg m-2": r"kg\.?m-2|kg/m2",
    "degC": r"(°|o|deg(ree)?s?_?|grade?r?)?(c|celsius)",
    "degF": r"(°|o|deg(ree)?s?_?)?(f|fahrenheit)",
    "K": r"(°|deg(ree)?s?_?)?(k|kelvin)",
    "m3/s": r"m3/s|m3s-1|cumecs?|cubicmet(er|re)spersecond",
    "ft3/s": r"ft3/s|ft3s-1|cfs|cubicfeetpersecond",
    "km/h": r"km/h|kmh-1|kph",
    "l/s/ha": r"l/\(?s[/.·x]?ha\)?|ls-1ha-1",
    "mph": r"mph",
    "knot": r"kts?|kn|knots?",
}
_PERIOD_SPELLINGS = {
    "s": "s|sec|second",
    "min": "min|minute",
    "h": "h|hr|hour|hora|heure|std",
    "day": "d|day",
}
_FRACTIONS = {
    "0.1": r"0[.,]1|1/10|(ten|10)ths?(ofan?|of)?|tienden?|zehntel|dixiemesde|decimasde",
    "0.01": r"0[.,]01|1/100|(hundred|100)ths?(ofan?|of)?",
}


@lru_cache(maxsize=1024)
def recognise(text: str) -> str | None:
    """The standard spelling of a known unit, or None."""
    plain = unicodedata.normalize("NFKD", text).lower().replace("−", "-")
    plain = re.sub(r"[\s^*\u0300-\u036f]", "", plain).rstrip(".")
    for fraction, pattern in _FRACTIONS.items():
        if (match := re.match(pattern, plain)) and (whole := _whole(plain[match.end() :])):
            return f"{fraction} {whole}"
    # "mm/10" and "mm x 10" both head numbers that are ten times the millimetres.
    if (match := re.fullmatch(r"(.+?)[x×/]?(100?)", plain)) and (whole := _whole(match[1])):
        return f"{1 / int(match[2])} {whole}" if re.search(r"[x×/*]", text) else None
    return _whole(plain)


def _whole(plain: str) -> str | None:
    for unit, pattern in _SPELLINGS.items():
        if re.fullmatch(pattern, plain):
            return unit
    for depth in _DEPTHS:
        for period, word in _PERIOD_SPELLINGS.items():
            if re.fullmatch(rf"({_SPELLINGS[depth]})((/|per)({word})|\.?({word})-1)", plain):
                return f"{depth}/{period}".replace("m-2/s", "m-2 s-1")
    return None


def normalise(text: str) -> str:
    """The standard spelling of a unit; an unknown unit stays as it was written."""
    if not isinstance(text, str) or not text.strip():
        raise InputError(f"A unit must be text such as 'mm', 'in' or '0.1 mm'; got {text!r}.")
    return recognise(text) or text.strip()


def kind(unit: str) -> str | None:
    """'amount', 'rate', 'temperature' or 'discharge'; None for an unknown unit."""
    known = _lookup(unit)
    return known.kind if known else None


def is_intensity(unit: str) -> bool:
    """Whether a unit is a rate of rain, and not the speed of a wind."""
    return (
        kind(unit) == "rate"
        and re.match(r"(0\.0?1 )?(mm|cm|in|kg|l/)", normalise(unit)) is not None
    )


def customary(unit: str) -> str:
    """The unit that values are given in: tenths become whole units, and inches millimetres."""
    known = recognise(unit)
    return re.sub(r"^in\b", "mm", re.sub(r"^0\.0?1 ", "", known)) if known else unit


def amount_of(rate: str) -> str:
    """The amount that a rate accumulates: mm for 'mm/day' and for 'kg m-2 s-1'."""
    depth = normalise(rate).partition("/")[0]
    return depth if depth in _DEPTHS else "mm"


def convert(values: Any, source: str, target: str, *, seconds: float | None = None) -> Any:
    """Values in `target` units. A rate and an amount convert over a period of `seconds`."""
    if normalise(source) == normalise(target):
        return values
    old, new = _lookup(source), _lookup(target)
    if old and new:
        factor = old.factor / new.factor
        if old.kind == new.kind:
            # Dividing keeps tenths exact: 393 / 10 is 39.3, and 393 * 0.1 is not.
            scaled = values / round(1 / factor) if factor in (0.1, 0.01) else values * factor
            return scaled + (old.offset - new.offset) / new.factor
        if seconds and {old.kind, new.kind} == {"rate", "amount"}:
            return values * (factor * seconds if old.kind == "rate" else factor / seconds)
    raise InputError(
        f"Cannot convert {source!r} to {target!r}. Amounts (mm, cm, m, in, 0.1 mm, kg m-2), rates "
        "(mm/day, kg m-2 s-1), temperatures (degC, degF, K) and discharges (m3/s, ft3/s) each "
        "convert among themselves."
    )


def _lookup(unit: str) -> _Unit | None:
    name = normalise(unit)
    fraction, _, whole = name.partition(" ")
    if fraction in _FRACTIONS and whole in _UNITS:
        return _UNITS[whole]._replace(factor=_UNITS[whole].factor * float(fraction))
    return _UNITS.get(name)
