"""Tables to CSV files that are safe to open in a spreadsheet."""

import re
from typing import TextIO

import pandas as pd

from geoextremes._files import PathLike, replacing
from geoextremes.series.calendars import spell_duration


def write_table(table: pd.DataFrame, path: PathLike) -> None:
    """Write a table whole or not at all, in a form that `read_stations` reads back.

    The unit, the CRS and the kind of extreme go from `attrs` into columns.
    """
    with replacing(path) as draft:
        _for_csv(table).to_csv(draft, index=False)


def print_table(table: pd.DataFrame, stream: TextIO) -> None:
    """Write the same text to a stream."""
    _for_csv(table).to_csv(stream, index=False, lineterminator="\n")


def _for_csv(table: pd.DataFrame) -> pd.DataFrame:
    marks = {key: table.attrs[key] for key in ("units", "crs") if key in table.attrs}
    if table.attrs.get("minima"):
        marks["extreme"] = "minimum"
    marked = table.assign(**{key: text for key, text in marks.items() if key not in table})
    for name in marked.select_dtypes("timedelta"):
        seconds = marked[name].dt.total_seconds()
        marked[name] = seconds.map({n: spell_duration(int(n)) for n in seconds.dropna().unique()})
    for name in marked.select_dtypes(exclude=["number", "datetime", "datetimetz", "bool"]):
        marked[name] = marked[name].map(_guarded, na_action="ignore")
    return marked.rename(columns=_guarded)


def _guarded(cell: object) -> object:
    """An apostrophe keeps a spreadsheet from running text that starts like a formula."""
    return f"'{cell}" if isinstance(cell, str) and re.match(r"['\s]*[=+\-@]|[\t\r]", cell) else cell
