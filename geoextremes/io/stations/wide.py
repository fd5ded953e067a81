"""Whether a table is wide, and which of its columns then hold values."""

import re
from collections.abc import Collection

from geoextremes._errors import listing, option, warn
from geoextremes.io.stations import aliases
from geoextremes.io.stations.dates import looks_like_date
from geoextremes.io.stations.layout import is_datum
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.roles import TIME_ROLES, Roles, mostly, sample
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series import spelling


def time_columns(sheet: Sheet, roles: Roles) -> list[str]:
    """The columns headed by years or dates, in a table with a row for each station."""
    if "value" in roles or {"time", "year"} & set(roles):
        return []
    free = [name for name in sheet.cells if name not in roles.values()]
    years = sorted(filter(aliases.year_of, free), key=lambda name: aliases.year_of(name) or 0)
    return years or [name for name in free if looks_like_date(name)]


def station_columns(
    sheet: Sheet, roles: Roles, options: ReadOptions, known: Collection[str]
) -> list[str]:
    """The columns that are stations, in a table with a row for each time."""
    if options.layout != "wide" and {"value", "station", "name", "lon", "x"} & set(roles):
        return []
    clock = {roles[role] for role in (*TIME_ROLES, "units") if role in roles}
    names = [
        name
        for name in sheet.cells
        if name not in clock
        and name != roles.get("duration")
        and (name in known or not _is_beside_stations(name))
        and (mostly(is_datum, sheet.cells[name]) or not sample(sheet.cells[name]))
    ]
    if not clock or options.layout == "wide" or 2 * sum(n in known for n in names) > len(names):
        return names if clock else []
    if len(names) < 2 or any(map(aliases.quantity_of, names)):
        return []
    wordy = [name for name in names if not re.search(r"\d", name)]
    if len(wordy) > (len(names) / 2 if len(names) > 20 else 0):
        warn(
            f"The columns {listing(names, 5)} were read as stations. Confirm it with "
            f"{option('layout', 'wide')}, or choose one of them with {option('value')}."
        )
    return names


def _is_beside_stations(name: str) -> bool:
    if aliases.SUMMARY.fullmatch(spelling.key(name)) or re.fullmatch(r"column\d+", name):
        return True
    return (
        spelling.is_auxiliary(name)
        and len(name) > 3
        and not re.fullmatch(r"(?i)(id|no|nr)\W?_?\d+", name)
    )
