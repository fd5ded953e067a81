"""Design storms for hydraulic models: CSV, and the time series of EPA's SWMM."""

import re
from pathlib import Path

import pandas as pd

from geoextremes._errors import InputError, listing
from geoextremes._files import PathLike, replacing
from geoextremes.io.tables import write_table

SUFFIXES = (".csv", ".dat", ".inp")
_COLUMNS = ("start", "end", "depth", "intensity")


def write_hyetograph(table: pd.DataFrame, path: PathLike) -> None:
    """Write design storms as CSV, or for SWMM.

    Parameters
    ----------
    table : DataFrame
        From `DurationModel.hyetograph`.
    path : path
        A .csv gets the table, with its times in minutes. A .dat gets one storm as a SWMM time
        series of intensities. An .inp gets the sections [RAINGAGES] and [TIMESERIES], with a
        rain gage for each place, to add to a SWMM project.

    Returns
    -------
    None
    """
    suffix = Path(path).suffix.lower()
    if suffix not in SUFFIXES:
        raise InputError(f"A hyetograph's file must end in one of {listing(SUFFIXES)}; got {path}.")
    if not isinstance(table, pd.DataFrame) or table.empty or not set(_COLUMNS) <= set(table):
        raise InputError("write_hyetograph takes the table that DurationModel.hyetograph gives.")
    if suffix == ".csv":
        minutes = {name: table[name].dt.total_seconds() / 60 for name in ("start", "end")}
        names = {name: f"{name}_minutes" for name in minutes}
        write_table(table.assign(**minutes).rename(columns=names), path)
        return
    storms = _storms(table)
    unit = f"{table.attrs.get('units', 'depth')}/h"
    lines = [f";Design storm by alternating blocks: intensity in {unit} from each time on"]
    lines += _series_file(storms) if suffix == ".dat" else _sections(storms)
    with replacing(path) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")


def _storms(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """By names that SWMM can read, which ignores their case."""
    place = next((name for name in ("point", "catchment") if name in table), None)
    if table["intensity"].isna().any():
        raise InputError("Some storms have no values, which SWMM cannot read. Drop those places.")
    storms: dict[str, pd.DataFrame] = {}
    taken: set[str] = set()
    for _, rows in table.groupby((table["start"] <= table["start"].shift()).cumsum()):
        name = re.sub(r"[^\w.-]", "_", str(rows[place].iloc[0]))[:60] if place else "storm"
        while name.upper() in taken:
            name += "_"
        taken.add(name.upper())
        storms[name] = rows
    return storms


def _series_file(storms: dict[str, pd.DataFrame]) -> list[str]:
    if len(storms) > 1:
        raise InputError(
            f"A .dat file holds one storm, and there are {len(storms)}. Select one, or write .inp."
        )
    return _series(*storms.values())


def _sections(storms: dict[str, pd.DataFrame]) -> list[str]:
    gages, series = ["[RAINGAGES]"], ["", "[TIMESERIES]"]
    for name, rows in storms.items():
        step = _clock(rows["end"].iloc[0] - rows["start"].iloc[0])
        gages.append(f"{name} INTENSITY {step} 1.0 TIMESERIES {name}")
        series += [f"{name} {line}" for line in _series(rows)]
    return gages + series


def _series(rows: pd.DataFrame) -> list[str]:
    blocks = zip(rows["start"], rows["intensity"], strict=True)
    lines = [f"{_clock(start)} {intensity:.6g}" for start, intensity in blocks]
    return [*lines, f"{_clock(rows['end'].iloc[-1])} 0"]


def _clock(time: pd.Timedelta) -> str:
    minutes, seconds = divmod(round(time.total_seconds()), 60)
    return f"{minutes // 60}:{minutes % 60:02}" + (f":{seconds:02}" if seconds else "")
