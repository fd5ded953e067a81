"""Each file read in turn, brought to one unit, and joined to the others."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandas as pd

from geoextremes._checks import check_memory
from geoextremes._errors import InputError, listing, option
from geoextremes.io.stations.archives import ArchiveEntry
from geoextremes.io.stations.formats import open_sheet
from geoextremes.io.stations.locations import read_locations
from geoextremes.io.stations.numbers import labels
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.source import SPLIT_IT, expand
from geoextremes.io.stations.tidy import tidy
from geoextremes.series.facts import has_durations, in_one_unit
from geoextremes.series.units import convert, customary, kind, normalise

_FILES_DESCRIBED = 5


def _name(origin: Any) -> str:
    return str(origin) if isinstance(origin, os.PathLike | ArchiveEntry) else "the table"


@contextmanager
def _blaming(origin: Any) -> Iterator[None]:
    """Put the file's name before an error about its content."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Cannot read {_name(origin)}: {error}") from None


def read_lists(
    locations: Any, options: ReadOptions, notes: list[str], need_ids: bool = True
) -> pd.DataFrame:
    """The stations, or places, that some files list."""
    parts = []
    for origin in expand(locations):
        with _blaming(origin):
            sheet = open_sheet(origin, options)
            parts.append(read_locations(sheet, options, need_ids))
        notes.append(f"{_name(origin)}: {'; '.join(sheet.notes)}.")
    return _joined(parts)


def read_files(
    origins: list[Any],
    options: ReadOptions,
    listed: pd.DataFrame | None,
    to_units: str | None,
    notes: list[str],
) -> pd.DataFrame:
    """The values of all files in one table. `notes` gains an account of the first few."""
    known = set() if listed is None else set(listed["station"].cat.categories)
    parts: list[pd.DataFrame] = []
    for origin in origins:
        with _blaming(origin):
            sheet = open_sheet(origin, options)
            part = tidy(sheet, options, known)
            to_units = _convert(part, to_units, sheet.notes)
            if parts:
                _check_alike(part, parts[0], _name(origins[0]))
        parts.append(part)
        if len(parts) <= _FILES_DESCRIBED:
            notes.append(f"{_name(origin)}: {'; '.join(sheet.notes)}.")
    if len(parts) > _FILES_DESCRIBED:
        notes.append(f"{len(parts) - _FILES_DESCRIBED} more files.")
    table = _joined(parts)
    if not table["value"].count():
        raise InputError(
            f"There are no values in {listing(map(_name, origins), 3)}: every one is missing. "
            f"Check the column, or choose another with {option('value')}."
        )
    return table


def _convert(table: pd.DataFrame, target: str | None, notes: list[str]) -> str | None:
    """Bring a file's values to the unit of the result, which the first file sets by default."""
    unit = table.attrs.get("units")
    if unit is None:
        if target is not None:
            raise InputError(
                f"it states no unit to convert to {target!r} from. Give its {option('units')}."
            )
        return None
    target = customary(unit) if target is None else normalise(target)
    if target != unit:
        if has_durations(table) and kind(unit) != kind(target):
            table["value"] = in_one_unit(table, pd.Series(unit, table.index), target)
        else:
            table["value"] = convert(table["value"].to_numpy(), unit, target)
        table.attrs["units"] = target
        notes.append(f"converted to {target}")
    return target


def _check_alike(part: pd.DataFrame, first: pd.DataFrame, name: str) -> None:
    if ("time" in part, "year" in part) != ("time" in first, "year" in first):
        raise InputError(f"it and {name} are not both series, or both maxima. Read them apart.")
    if has_durations(part) != has_durations(first):
        raise InputError(f"only one of it and {name} states its duration. Read them apart.")
    for key in ("units", "crs", "minima", "calendar"):
        if part.attrs.get(key) != first.attrs.get(key):
            raise InputError(
                f"its {key} ({part.attrs.get(key, 'not stated')}) and that of {name} "
                f"({first.attrs.get(key, 'not stated')}) differ. Read them apart."
            )


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    if len(parts) == 1:
        return parts[0]
    check_memory(sum(16 * part.size for part in parts), f"Joining {len(parts)} files", SPLIT_IT)
    table = pd.concat(parts, ignore_index=True)
    for name in {"station", "name"} & set(table):
        table[name] = labels(table[name])
    table.attrs = parts[0].attrs
    return table
