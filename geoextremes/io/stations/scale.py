"""A factor, stated above the table or in a column, by which its numbers become measurements."""

import re

import pandas as pd

from geoextremes._errors import listing, option, warn
from geoextremes._types import Floats
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series import spelling

_NUMBER = r"[\s:=,\"']*(?:is |of |by |de )?(1/10+|\d*[.,]?\d+(?:e-?\d+)?)(?![\d.,]*[:\d])"
_FACTOR = re.compile(
    r"(?i)(?:\b(?:scal(?:e|ing)|multiplication|conversion)[ _]?factor|\bscal(?:e|ing)\b(?= ?[:=,])"
    r"|multiplier|multiplikator|faktor|skalierung|schaalfactor|\bfac?t(?:eur|or|tore)"
    rf"(?: d[ei'’] ?(?:escala|scala|[eé]chelle|conversi\w+)| multiplicat\w+)?){_NUMBER}"
)
_ORDER = re.compile(
    r"(?i)(?P<yet>(?:must|should|to) be )?(?P<verb>multipl|divi[ds]|scaled)(?P<done>ied|ed)?"
    rf"[^\d.;]{{0,30}}?\b(?:by|par|por|per|durch|mit|door){_NUMBER}"
)
_OFFSET = re.compile(r"(?i)(?:add_|^\W*)offset[\s:=,]+(-?\d*\.?\d+)\s*$")
_OF_PLACE = re.compile(r"(?i)\b(lat|lon|elev|altit|coord|map|meridian|utm|project)")


def scaled(values: Floats, sheet: Sheet, name: str, unit: str | None) -> Floats:
    """The values times the stated factor. A `unit` in tenths has said the same already."""
    lines = _lines_about(sheet, name)
    factors = {factor for line in lines if (factor := _factor(line))} - {1.0}
    if not factors or re.match(r"0\.0?1 ", unit or ""):
        return values
    if len(factors) > 1 or min(factors) > 1:
        warn(
            f"The lines above the table give a scale factor ({listing(f'{f:g}' for f in factors)}) "
            "that was not applied, since its use is unclear. If the values are in tenths, pass "
            f"a unit such as {option('units', '0.1 mm')}."
        )
        return values
    factor = factors.pop()
    offsets = [float(match[1]) for line in lines if (match := _OFFSET.search(line))]
    sheet.notes.append(f"scale factor {factor:g}" + "".join(f", offset {n:g}" for n in offsets[:1]))
    # Dividing keeps tenths exact.
    return values / round(1 / factor, 9) + sum(offsets[:1])


def factor_column(sheet: Sheet, name: str) -> str | None:
    """The column of scale factors for another."""
    named = re.compile(f"({re.escape(spelling.key(name))})?(scal(e|ing)factor|multiplier)")
    return next((other for other in sheet.cells if named.fullmatch(spelling.key(other))), None)


def scaled_by_row(table: pd.DataFrame, name: str) -> Floats:
    """The values times a column of factors, which is used up so that it applies only once."""
    values = table["value"].to_numpy()
    factors = pd.to_numeric(table[name], errors="coerce").fillna(1) if name in table else None
    if factors is None or not factors.between(0, 1, inclusive="right").all():
        warn(f"The scale factors in column {name!r} were not applied, since their use is unclear.")
        return values
    del table[name]
    return (
        values
        if re.match(r"0\.0?1 ", table.attrs.get("units", ""))
        else values / (1 / factors.to_numpy()).round(9)
    )


def _lines_about(sheet: Sheet, name: str) -> list[str]:
    """The lines above the table, but for those about places or about another column only."""
    others = {spelling.key(other) for other in sheet.cells if other != name}
    own = set(spelling.words(name)) | {spelling.key(name)}
    lines = []
    for row in sheet.preamble:
        line = ", ".join(filter(None, row))
        words = set(spelling.words(line.replace("(", " ")))
        is_of_other = words & (others - {"station", "year", "date", "day"}) and not words & own
        if not is_of_other and not _OF_PLACE.search(line):
            lines.append(line)
    return lines


def _factor(line: str) -> float | None:
    if order := _ORDER.search(line):
        number = _to_float(order.groups()[-1])
        was_done = (order["done"] or order["verb"].lower() == "scaled") and not order["yet"]
        divides = order["verb"].lower().startswith("divi")
        if number > 1 and divides != bool(was_done):
            return 1 / number
        return number
    stated = _FACTOR.search(line)
    return _to_float(stated[1]) if stated else None


def _to_float(text: str) -> float:
    return 1 / float(text[2:]) if "/" in text else float(text.replace(",", "."))
