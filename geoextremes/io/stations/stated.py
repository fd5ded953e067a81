"""What a file states outside its cells: the unit of a column, and facts about its station."""

import html
import re
from itertools import pairwise, takewhile

from geoextremes._errors import listing, option, warn
from geoextremes.io.stations import aliases
from geoextremes.io.stations.layout import is_datum
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series import spelling
from geoextremes.series.units import normalise, recognise

_FACTS = ("station", "name", "lon", "lat", "altitude", "units")
# A unit in prose follows "in", "unit:" or an opening bracket.
_LEAD = re.compile(r"(?i)\b(?:in|en|units?\W*)\s+|[(\[]")
_ABOUT_PLACE = re.compile(r"(?i)elev|height|altit|above|a\.?s\.?l\b|coord|east|north|distan")


def unit_of(sheet: Sheet, name: str) -> str | None:
    """The unit of a column: from its cells, a row of units or its name."""
    if name in sheet.units:
        return normalise(sheet.units[name])
    for remark in spelling.BRACKETED.findall(name):
        if unit := recognise(remark) or recognise(remark.removeprefix("in ")):
            return unit
    parts = re.split(r"[_\s,]+", name.strip())
    for start in range(1, len(parts)):
        for unit in (recognise(joint.join(parts[start:])) for joint in ("", "/")):
            # In temp_c the letter may be anything, and flow_in may be an inflow.
            if parts[start:] in (["in"], ["IN"]) and aliases.quantity_of(name) == "other":
                return None
            if unit and len("".join(parts[start:])) > 1:
                return unit
    return None


def unit_column(sheet: Sheet, name: str) -> str | None:
    """The column that gives the unit of another, as `rain_unit` does for `rain`."""
    stem = re.escape(re.sub("(?<=.)(value|amount)$", "", spelling.key(name)))
    named = re.compile(f"{stem}{aliases.UNITS}|{aliases.UNITS}(of|de)?{stem}")
    return next((other for other in sheet.cells if named.fullmatch(spelling.key(other))), None)


def unit_in_preamble(sheet: Sheet, name: str) -> str | None:
    """The unit that the lines above the table give for a column, or for the whole file."""
    lines = [html.unescape(", ".join(filter(None, row))) for row in sheet.preamble]
    legend = re.compile(rf"(?i)[#\d\s,-]*{re.escape(name)}[\s,]*[:=-]")
    if about := [n for n, line in enumerate(lines) if legend.match(line)]:
        rest = takewhile(lambda line: line and not re.search("[:=]", line), lines[about[0] + 1 :])
        return _one_unit(" ; ".join([lines[about[0]], *list(rest)[:1]]), name)
    lines = [line for line in lines if not _ABOUT_PLACE.search(line)]
    general = [line for line in lines if re.search(r"(?i)\bunits?\b", line)]
    titles = [line for line in lines if aliases.quantity_of(name) in _quantities(line)]
    stated = recognise(facts(sheet).get("units", ""))
    return stated or _one_unit(" ; ".join(general or titles), name)


def _quantities(line: str) -> set[str]:
    """What a title speaks of, if that is precipitation alone."""
    found = {aliases.quantity_of(word) for word in spelling.words(line)} - {None, "value"}
    return {"precipitation", "value"} if found == {"precipitation"} else set()


def _one_unit(prose: str, name: str) -> str | None:
    units = set()
    for lead in _LEAD.finditer(prose):
        words = re.split(r"[()\[\];]|,\s", prose[lead.end() :][:80])[0].split()
        phrases = [" ".join(words[:n]).rstrip(".") for n in (4, 3, 2, 1)]
        # "(in)" is a unit, and "(in 0.1 mm)" leads to one.
        found = (recognise(phrase) for phrase in phrases if phrase != "in" or len(words) == 1)
        units.add(next(filter(None, found), None))
    if len(known := sorted(filter(None, units))) > 1:
        warn(
            f"The lines above the table give several units for {name!r} ({listing(known)}), so "
            f"none was applied. State it with {option('units')}."
        )
    return known[0] if len(known) == 1 else None


def facts(sheet: Sheet) -> dict[str, str]:
    """Facts from lines such as 'Latitude: 53.4', or from a line of names over one of values."""
    pairs: list[tuple[str, str]] = []
    rows = [[cell for cell in row if cell] for row in sheet.preamble]
    for row, below in pairwise([*rows, []]):
        for cell in row:
            if match := re.fullmatch(r"([^:=]+)[:=]\s*(\S.*)", cell):
                pairs.append((match[1], match[2]))
        if len(row) == 2 and not re.search(r"[:=].", row[0]):
            pairs.append((row[0], row[1]))
        elif len(row) == len(below) and not any(is_datum(c) or ":" in c for c in row):
            pairs += zip(row, below, strict=True)
    found: dict[str, str] = {}
    for name, text in pairs:
        role = aliases.role_name(name) or ""
        if role in ("lon", "lat", "altitude") and not re.match(r"[-+−]?\d", text):
            continue
        if role in _FACTS:
            in_feet = role == "altitude" and unit_of(sheet, name) == "ft"
            found[role] = f"{text} ft" if in_feet else text
    return found
