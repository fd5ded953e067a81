"""Which column plays which role."""

import re
from collections.abc import Callable

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, did_you_mean, listing, option, warn
from geoextremes.io.stations import aliases
from geoextremes.io.stations.clocks import looks_like_clock
from geoextremes.io.stations.dates import looks_like_date, whole_numbers
from geoextremes.io.stations.layout import is_datum
from geoextremes.io.stations.numbers import MISSING, as_text
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series import spelling

Roles = dict[str, str]
PLACE_ROLES = ("lon", "lat", "x", "y", "altitude")
TIME_ROLES = ("time", "year", "month", "day", "day_of_year", "hour", "minute")


def find_column(sheet: Sheet, wanted: str) -> str | None:
    """The column with a name, or the only one that differs from it in case or punctuation."""
    if wanted in sheet.cells:
        return wanted
    for plain in (lambda name: "".join(name.casefold().split()), spelling.key):
        alike = [name for name in sheet.cells if plain(name) == plain(wanted)]
        if len(alike) == 1:
            return alike[0]
    if wanted == "duration":
        return next((name for name in sheet.cells if aliases.role_name(name) == wanted), None)
    return None


def no_such_column(sheet: Sheet, role: str, wanted: str) -> InputError:
    """The error for an option that names no column."""
    return InputError(
        f"{option(role, wanted)} names none of its columns, or more than one. They are "
        f"{listing(map(repr, sheet.cells), 40)}.{did_you_mean(wanted, list(sheet.cells))}"
    )


def sample(column: pd.Series) -> list[str]:
    """Some of the different things that a column holds, other than missing values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        cells = column.array.categories.array
    else:
        filled = column.array[:200].dropna()
        cells = (filled if len(filled) else column.array.dropna()[:200]).unique()
    texts = map(as_text, np.asarray(cells[:: max(1, len(cells) // 20)], dtype=object))
    return [text for text in texts if not MISSING.fullmatch(text)]


def mostly(test: Callable[[str], object], column: pd.Series) -> bool:
    """Whether half of what a column holds passes a test."""
    texts = sample(column)
    return bool(texts) and 2 * sum(bool(test(text)) for text in texts) >= len(texts)


def assign_roles(sheet: Sheet, options: ReadOptions) -> Roles:
    """The column of each role but the value's, which depends on the layout."""
    roles = {}
    for role, wanted in options.roles.items():
        if not (column := find_column(sheet, wanted)):
            raise no_such_column(sheet, role, wanted)
        roles[role] = column
    named = set(roles.values())
    ranked = [(found, name) for name in sheet.cells if (found := aliases.role_of(name))]
    has_days = any(role == "day" for (role, _), _ in ranked)
    for (role, _), name in sorted(ranked, key=lambda pair: pair[0][1]):
        if role == "time" and _holds_clocks(sheet.cells[name], "time" in roles or has_days):
            role = "hour"
        if name not in named and (role not in roles or not sample(sheet.cells[roles[role]])):
            roles[role] = name
    if "year" in options.roles and "time" not in options.roles:
        roles.pop("time", None)
    if "station" not in options.roles and _numbers_rows(sheet, roles):
        del roles["station"]
    _complete_time(sheet, roles)
    for pair in (("lon", "lat"), ("x", "y")):
        _check_pair(sheet, roles, *pair)
    if not sheet.has_header:
        _guess_unnamed(sheet, roles)
    return roles


def _numbers_rows(sheet: Sheet, roles: Roles) -> bool:
    """Whether a column called id counts the rows of stations that another column names."""
    if "name" not in roles or spelling.key(roles.get("station", "")) != "id":
        return False
    head = sheet.cells.iloc[:1000]
    return head[roles["station"]].is_unique and 2 * head[roles["name"]].nunique() <= len(head)


def _holds_clocks(column: pd.Series, beside_dates: bool) -> bool:
    """Whether a column called Time holds times of day."""
    short = re.compile(r"\d{1,4}")
    return mostly(looks_like_clock, column) or (beside_dates and mostly(short.fullmatch, column))


def _complete_time(sheet: Sheet, roles: Roles) -> None:
    """Settle names that depend on their company, such as MM beside YYYY and DD."""
    free = {spelling.key(name): name for name in sheet.cells if name not in roles.values()}
    if {"time", "year", "month"} <= set(roles) and holds_days(sheet.cells[roles["time"]]):
        roles.setdefault("day", roles.pop("time"))
    first = {spelling.key(n): n for n in sheet.cells.columns[::-1] if n not in roles.values()}
    for month, day in (("mm", "dd"), ("m", "d")):
        if "year" in roles and month in free and day in free:
            roles.setdefault("month", first[month])
            roles.setdefault("day", first[day])
    for role in ("day", "month", "year"):
        if "time" not in roles and role in roles:
            column = sheet.cells[roles[role]]
            if mostly(looks_like_date, column):
                roles["time"] = roles.pop(role)
    if not {"time", "year"} & set(roles):
        for name in list(free.values())[:3]:
            if mostly(looks_like_date, sheet.cells[name]):
                roles["time"] = name
                break
    if "time" in roles and all(
        re.fullmatch(r"\d{4}", t) for t in sample(sheet.cells[roles["time"]])
    ):
        roles.setdefault("year", roles.pop("time"))
    if "day" in roles and "month" not in roles and _passes_31(sheet.cells[roles["day"]]):
        roles.setdefault("day_of_year", roles.pop("day"))
    needs = {
        "month": {"year"},
        "day": {"month"},
        "day_of_year": {"year"},
        "hour": {"time", "day", "day_of_year"},
        "minute": {"hour"},
    }
    for role, others in needs.items():
        if not others & set(roles):
            roles.pop(role, None)


def holds_days(column: pd.Series) -> bool:
    """Whether a column called Date holds only days of the month."""
    return mostly(re.compile(r"\d\d?").fullmatch, column)


def _passes_31(column: pd.Series) -> bool:
    return bool(31 < np.nanmax(whole_numbers(column), initial=0) <= 366)


def _check_pair(sheet: Sheet, roles: Roles, first: str, second: str) -> None:
    if (first in roles) == (second in roles):
        return
    present, absent = (first, second) if first in roles else (second, first)
    name = roles.pop(present)
    if first == "lon" and sheet.has_header:
        warn(f"Column {name!r} has no {absent} beside it. Name that column with {option(absent)}.")


def _guess_unnamed(sheet: Sheet, roles: Roles) -> None:
    """Without a header: the station comes first, and years look like years."""
    free = [name for name in sheet.cells if name not in roles.values()]
    years = [name for name in free if all(map(aliases.year_of, sample(sheet.cells[name]) or ["-"]))]
    if len(years) == 1 and not {"time", "year"} & set(roles):
        roles["year"] = years[0]
    when = roles.get("time") or roles.get("year")
    if when and when != sheet.cells.columns[0]:
        roles.setdefault("station", sheet.cells.columns[0])
    varied = [name for name in _numeric(sheet, roles) if len(sample(sheet.cells[name])) > 1]
    if when and len(varied) == 1:
        roles.setdefault("value", varied[0])
    if "value" not in roles:
        raise InputError(
            f"it has no header. Name its {sheet.cells.shape[1]} columns in order with "
            f"{option('columns')}, such as station,year,value."
        )
    warn(
        f"There is no header, so the columns were told by their content: {describe(roles)}. To "
        f"name them yourself, use {option('columns')}."
    )


def describe(roles: Roles) -> str:
    """Roles and their columns, for the user."""
    return ", ".join(f"{role} = {name!r}" for role, name in roles.items())


def _numeric(sheet: Sheet, roles: Roles) -> list[str]:
    free = (name for name in sheet.cells if name not in roles.values())
    return [name for name in free if mostly(is_datum, sheet.cells[name])]


def _is_called_value(name: str) -> bool:
    return spelling.words(name)[:1] == ("value",) or spelling.key(name) == "datavalue"


def value_column(sheet: Sheet, roles: Roles) -> str:
    """The one column that holds the measurements."""
    free = [name for name in sheet.cells if name not in roles.values()]
    numeric = [name for name in _numeric(sheet, roles) if not spelling.is_auxiliary(name)]
    numeric = [name for name in numeric if not aliases.role_of(name) or spelling.key(name) == "y"]
    if sheet.has_header:
        numeric = [n for n in numeric if not re.fullmatch(r"column\d+", n)] or numeric
    plain = [name for name in free if _is_called_value(name)]
    plain = [name for name in plain if aliases.quantity_of(name)]
    known = [name for name in free if aliases.quantity_of(name)]
    known = [name for name in known if not spelling.key(name).startswith("intensi")] or known
    known = plain or [name for name in known if name in numeric] or known
    if len(known) == 1 and (aliases.quantity_of(known[0]) != "other" or len(numeric) < 2):
        if len(numeric) > 1 and not plain and not {"station", "name", "lon", "x"} & set(roles):
            warn(f"Column {known[0]!r} was taken as the value; {option('value')} chooses another.")
        return known[0]
    if len(candidates := known + [name for name in numeric if name not in known]) > 1:
        wide = (
            ""
            if "station" in roles
            else f", or if each is a station, pass {option('layout', 'wide')}"
        )
        raise InputError(
            f"several columns could hold the values: {listing(map(repr, candidates), 30)}. Choose "
            f"one with {option('value')}{wide}."
        )
    if y := next((name for name in candidates or sheet.cells if spelling.key(name) == "y"), None):
        raise InputError(
            f"column {y!r} may be a coordinate or the value, and no other column holds values. If "
            f"it is the value, pass {option('value', y)}."
        )
    if not candidates:
        raise InputError(
            f"none of its columns ({listing(map(repr, sheet.cells), 30)}) is known to hold values. "
            f"Name the one that does with {option('value')}; a list of stations goes in "
            f"{option('locations')}."
        )
    warn(f"Column {candidates[0]!r} was taken as the value. Confirm it with {option('value')}.")
    return candidates[0]
