"""Rows that are not data, and the choice of rows by the user."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, did_you_mean, listing, option, warn
from geoextremes._types import Bools
from geoextremes.io.stations import aliases
from geoextremes.io.stations.numbers import as_text, distinct, without_unused
from geoextremes.io.stations.roles import find_column, no_such_column
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series import spelling
from geoextremes.series.durations import to_timedeltas

_FOOTER_ROWS = 20


def keep(sheet: Sheet, wanted: Bools) -> None:
    """Narrow a sheet to some of its rows."""
    if wanted.all():
        return
    sheet.cells = sheet.cells[wanted].copy(deep=False)
    for name in sheet.cells.select_dtypes("category"):
        sheet.cells[name] = without_unused(sheet.cells[name].array)


def drop_clutter(sheet: Sheet) -> None:
    """Drop empty rows, comments, rules, repeated headers, and notes and totals at the foot."""
    cells = sheet.cells
    first = cells.columns[0]
    clutter = _matching(cells[first], r"# .*|```.*|[-=_:+]{2,}")
    if cells.shape[1] > 1 and (echo := _matching(cells[first], re.escape(first))).any():
        clutter |= echo & _matching(cells.iloc[:, 1], re.escape(cells.columns[1]))
    blank = np.flatnonzero(_is_blank(cells[first]))
    for name in cells.columns[1:]:
        blank = blank[_is_blank(cells[name].iloc[blank])] if len(blank) else blank
    clutter[blank] = True
    clutter[
        _footer(sheet, [n for n in range(len(cells))[-1000:] if not clutter[n]][-_FOOTER_ROWS:])
    ] = True
    keep(sheet, ~clutter)
    if sheet.cells.empty:
        raise InputError("it has a header but no rows of data.")


def _is_blank(column: pd.Series) -> Bools:
    return _matching(column, "") | column.isna().to_numpy()


def _matching(column: pd.Series, pattern: str) -> Bools:
    """Which cells hold text that fits a pattern."""
    if column.dtype.kind == "O":
        cells, fits = (
            column.astype("category").array,
            re.compile(rf"[\s\ufeff]*({pattern})\s*").fullmatch,
        )
        if codes := [n for n, text in enumerate(cells.categories.tolist()) if fits(str(text))]:
            return np.isin(cells.codes, codes)
    return np.zeros(len(column), dtype=bool)


def _footer(sheet: Sheet, last: list[int]) -> list[int]:
    tail = sheet.cells.iloc[last, :50].to_numpy(dtype=object)
    rows = [[text for text in map(as_text, row[pd.notna(row)]) if text] for row in tail]
    starts = [row[0] if row else "" for row in rows]
    dropped = []
    for position, row, start in list(zip(last, rows, starts, strict=True))[:0:-1]:
        is_summary = aliases.SUMMARY.fullmatch(spelling.key(start)) and starts.count(start) == 1
        is_note = " " in start and not any(text[:1] in "0123456789-+." for text in row)
        if not (is_summary or (is_note and len(row) < min(3, sheet.cells.shape[1] - 1))):
            break
        if is_summary:
            line = f"{sheet.row_word} {sheet.cells.index[position]}"
            warn(f"The row {start!r} ({line}) was left out as a summary of the rows above it.")
        dropped.append(position)
    return dropped


def select(sheet: Sheet, name: str, wanted: object) -> None:
    """Keep the rows in which a column has a value, or one of a list of values."""
    choices = wanted if isinstance(wanted, list | tuple | set | range) else [wanted]
    plain = {_comparable(as_text(choice)) for choice in choices}
    codes, texts = distinct(sheet.cells[name])
    matches = np.array([_comparable(text) in plain for text in texts])[codes]
    if not matches.any() and aliases.role_name(name) == "duration":
        lengths = to_timedeltas(pd.Series(list(choices), name=name))
        matches = to_timedeltas(sheet.cells[name]).isin(lengths).to_numpy()
    if not matches.any():
        hint = did_you_mean(str(next(iter(choices), "")), texts[:1000])
        held = listing(repr(text) for text in texts if text)
        raise InputError(f"no row has {wanted!r} in column {name!r}, which holds {held}.{hint}")
    keep(sheet, matches)
    sheet.notes.append(f"rows with {name} = {wanted!r}")


def _comparable(text: str) -> str | float:
    return float(text) if text.replace(".", "", 1).isdecimal() else text.casefold()


def apply_where(sheet: Sheet, where: Mapping[str, Any]) -> None:
    """Keep the rows that the user asked for."""
    for wanted, choice in where.items():
        if not (name := find_column(sheet, wanted)):
            raise no_such_column(sheet, "where", wanted)
        select(sheet, name, choice)


def prefer_checked(sheet: Sheet) -> None:
    """Brazil's ANA lists a month twice, as received and as checked."""
    level = find_column(sheet, "NivelConsistencia")
    keys = [find_column(sheet, name) for name in ("EstacaoCodigo", "Data")]
    if level and all(keys):
        is_checked = _matching(sheet.cells[level].astype(str), "2")
        has_checked = pd.Series(is_checked).groupby(
            [sheet.cells[k].array for k in keys], observed=True
        )
        keep(sheet, is_checked | ~has_checked.transform("any").to_numpy(bool, na_value=False))


def refuse_mixture(column: pd.Series) -> None:
    """Refuse a table that stacks several variables or durations."""
    kinds = sorted(set(filter(None, distinct(column)[1])))
    if len(kinds) > 1:
        raise InputError(
            f"its rows mix several kinds of {column.name!r}: {listing(kinds)}. Choose one with "
            f"{option('where', {column.name: kinds[0]})[:-1]} {column.name}={kinds[0]})."
        )
