"""Columns for the hours of a day, the days of a month, the months of a year, or for years."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, option, warn
from geoextremes._types import Bools, Floats
from geoextremes.io.stations import aliases, dates, rows
from geoextremes.io.stations.headings import Headings, grouped
from geoextremes.io.stations.numbers import distinct, labels
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.roles import Roles
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series import spelling

_NUMBERED = re.compile(r"(\D*)(\d\d?)(?::?00)?(?:\.0)?(\D*)")
_ROMAN = ("I", "II", "III", "IV", "V", "VI", "VII", "VIII", "IX", "X", "XI", "XII")
_YEAR = re.compile(r"(?<![\d.])(?:1[89]|20)\d\d(?![\d.]\d|\d)")
_HOURS = (list(range(24)), list(range(1, 25)))


def find(sheet: Sheet, roles: Roles) -> list[Headings]:
    """The sets of such columns. Bare numbers may also be stations, so the rest must fit."""
    free = [name for name in sheet.cells if name not in roles.values()]
    if len(free) < 2:
        return []
    has_station = bool({"station", "name"} & set(roles))
    numbered = grouped(free, "", _split_number)
    days = [group for group in numbered if sorted(group.keys) == list(range(1, 32))]
    by_month = "month" in roles or ("time" in roles and (has_station or _are_named(days, "day")))
    if days and by_month and "day" not in roles:
        return [replace(group, part="day") for group in days]
    hours = [group for group in numbered if sorted(group.keys) in _HOURS]
    are_hours = has_station or _are_named(hours, "hour") or any(0 in g.keys for g in hours)
    if hours and are_hours and {"time", "day"} & set(roles) and "hour" not in roles:
        return [replace(group, part="hour") for group in hours]
    if {"time", "month"}.isdisjoint(roles):
        # October is X, which is also a coordinate's name.
        names = [name for name in sheet.cells if name in free or name == "X"]
        months = [_one_of_each(group) for group in grouped(names, "month", _split_month)]
        if "year" in roles and (has_station or "day" in roles):
            months += [replace(group, part="month") for group in numbered]
        return [group for group in months if sorted(group.keys) == list(range(1, 13))]
    if {"month", "day"} <= set(roles) and {"time", "year"}.isdisjoint(roles):
        return grouped(free, "year", _split_year)
    return []


def _split_number(name: str) -> tuple[str, int] | None:
    match = _NUMBERED.fullmatch(spelling.BRACKETED.sub("", name).strip())
    return (match[1] + match[3], int(match[2])) if match else None


def _split_month(name: str) -> tuple[str, int] | None:
    if name in _ROMAN:
        return "", _ROMAN.index(name) + 1
    words = spelling.words(name)
    for position, word in enumerate(words):
        if len(word) < 11 and (month := spelling.month_of(word)):
            return " ".join(words[:position] + words[position + 1 :]), month
    return None


def _split_year(name: str) -> tuple[str, int] | None:
    year = aliases.year_of(name)
    return ("", year) if year else None


def _one_of_each(months: Headings) -> Headings:
    """Of Dec and Decade, the shorter is the month."""
    pairs = list(zip(months.names, months.keys, strict=True))
    shortest = {key: name for name, key in sorted(pairs, key=lambda pair: -len(pair[0]))}
    kept = {name: key for name, key in pairs if shortest[key] == name}
    return replace(months, names=[*kept], keys=[*kept.values()])


def _are_named(groups: list[Headings], role: str) -> bool:
    """Whether headings say what they count, as D01, Day 1, H01 and 01:00 do."""
    return any(
        spelling.key(group.stem) == role[0]
        or aliases.role_name(group.stem) == role
        or (role == "hour" and ":00" in group.names[0])
        for group in groups
    )


def times(sheet: Sheet, roles: Roles, options: ReadOptions, headings: Headings) -> dates.Times:
    """The time of each cell, by row and heading; NaT for days that do not exist."""
    keys = np.array(headings.keys)
    if headings.part == "year":
        month, day = (_part(sheet, roles, role) for role in ("month", "day"))
        return dates.from_parts(keys + 0 * month, month, day)
    if headings.part == "month":
        day = _part(sheet, roles, "day") if "day" in roles else np.ones(1)
        year = _part(sheet, roles, "year") - _in_year_before(sheet, roles, keys)
        return dates.from_parts(year, keys + 0 * year, day)
    starts = _row_dates(sheet, roles, options, headings.part == "day")
    if headings.part == "hour":
        if 24 in keys:
            sheet.attrs["stamps"] = "end"
        return starts + keys.astype("m8[h]")
    months = starts.astype("M8[M]")
    days = months.astype("M8[s]") + (keys - 1).astype("m8[D]")
    return np.where(days.astype("M8[M]") == months, days, dates.NO_TIME)


def settle_rows(sheet: Sheet, roles: Roles, headings: Headings) -> None:
    """Give each row its year, and drop the rows of titles, sums and means between them."""
    if headings.part != "year" and {"year", "time"}.isdisjoint(roles):
        sheet.cells = sheet.cells.assign(year=_years_in_titles(sheet, headings))
        roles["year"] = "year"
    is_data = np.ones(len(sheet.cells), dtype=bool)
    for role in {"year", "month", "day", "time"} & set(roles):
        codes, texts = distinct(sheet.cells[roles[role]])
        is_title = [role in ("month", "day") and bool(_YEAR.search(text)) for text in texts]
        is_summary = [bool(aliases.SUMMARY.fullmatch(spelling.key(text))) for text in texts]
        is_data &= ~np.logical_or(is_title, is_summary)[codes]
    rows.keep(sheet, is_data)


def _years_in_titles(sheet: Sheet, headings: Headings) -> Floats:
    """The year above the table or in the file's name, and then that of each later page."""
    title = " ".join(cell for row in sheet.preamble for cell in row)
    found = [set(_YEAR.findall(text)) for text in (title, sheet.stem)]
    first = next((years.pop() for years in found if len(years) == 1), None)
    if first is None:
        raise InputError(
            f"it has a column for each {headings.part}, but names no one year. Add a column of "
            f"years, or name it with {option('year')}."
        )
    sheet.notes.append(f"year {first} from the title or the file's name")
    codes, texts = distinct(sheet.cells.iloc[:, 0])
    named = [match[0] if (match := _YEAR.search(text)) else "nan" for text in texts]
    is_title = labels(sheet.cells[headings.names[-1]]).isna()
    is_title &= labels(sheet.cells[headings.names[1]]).isna()
    years = pd.Series(np.array(named, dtype=float)[codes]).where(is_title)
    return years.ffill().fillna(float(first)).to_numpy()


def _part(sheet: Sheet, roles: Roles, role: str) -> Floats:
    """The year, month or day of each row, as a column. A year may be written only once."""
    column = sheet.cells[roles[role]]
    if role == "year":
        column = pd.Series(labels(column)).ffill()
    found = dates.whole_numbers(column, role)
    _require(sheet, roles[role], np.isnan(found), f"a {role}")
    return found[:, None]


def _require(sheet: Sheet, name: str, lacking: Bools, what: str) -> None:
    if lacking.any():
        raise InputError(
            f"{sheet.place(name, int(lacking.argmax()))}, which does not give {what}. Correct or "
            "delete that row."
        )


def _in_year_before(sheet: Sheet, roles: Roles, months: np.ndarray) -> np.ndarray:
    """In a row from October to September, the months before January."""
    if months[0] == 1 or (np.diff(months) % 12 != 1).any():
        return np.zeros(12, dtype=int)
    if not any(re.search(r"\d\D\d", text) for text in distinct(sheet.cells[roles["year"]])[1]):
        warn(
            f"Each row starts in month {months[0]}, and was taken to bear the year in which it "
            "ends. If it bears the other, write the years as 1999/00."
        )
    return (months >= months[0]).astype(int)


def _row_dates(sheet: Sheet, roles: Roles, options: ReadOptions, monthly: bool) -> dates.Times:
    if "time" not in roles or {"year", "month", "month" if monthly else "day"} <= set(roles):
        day = 1 if monthly else _part(sheet, roles, "day")
        return dates.from_parts(_part(sheet, roles, "year"), _part(sheet, roles, "month"), day)
    name = roles["time"]
    texts = list(filter(None, distinct(sheet.cells[name])[1]))
    if monthly and not options.date_format:
        # A month goes by its first day, which settles 01/12/2022.
        day_first = all(re.match(r"0?1\D", text) for text in texts)
        options = replace(options, date_format="dmy" if day_first else None)
        if not day_first and all(re.match(r"\d\d?\D0?1\D\d{4}", text) for text in texts):
            options = replace(options, date_format="mdy")
    found = dates.times(sheet, name, options)
    _require(sheet, name, np.isnat(found), "a date")
    return found.astype("M8[D]").astype("M8[s]")[:, None]
