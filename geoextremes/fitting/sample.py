"""A table of block maxima, checked and laid out as stations by years."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, warn
from geoextremes._types import Floats, Ints

_FEWEST_YEARS = 3


@dataclass(frozen=True)
class Sample:
    """`values` is (stations, years) with NaN gaps; row r of `table` fills `values[cells][r]`."""

    table: pd.DataFrame
    stations: list[str]
    years: list[Any]
    cells: tuple[Ints, Ints]
    values: Floats

    @classmethod
    def from_table(cls, table: pd.DataFrame) -> "Sample":
        """From usable rows. Stations and years are sorted, so the rows' order does not matter."""
        table = table.sort_values(["station", "year"], ignore_index=True)
        row, stations = pd.factorize(table["station"], sort=True)
        column, years = pd.factorize(table["year"], sort=True)
        values = np.full((len(stations), len(years)), np.nan)
        values[row, column] = table["value"]
        return cls(table, stations.tolist(), years.tolist(), (row, column), values)

    @property
    def coordinates(self) -> Floats:
        """x and y of each station."""
        return self.table.drop_duplicates("station")[["x", "y"]].to_numpy(float)

    def spread(self, by_row: Floats, fill: float = np.nan) -> Floats:
        """An array with one entry for each row of the table, as (stations, years, ...)."""
        laid_out = np.full(self.values.shape + by_row.shape[1:], fill)
        laid_out[self.cells] = by_row
        return laid_out


def usable_rows(maxima: Any, min_years: int) -> pd.DataFrame:
    """The rows that hold a value, without the stations that cannot be fitted."""
    _check_columns(maxima)
    values = pd.to_numeric(maxima["value"], errors="coerce").to_numpy(float, na_value=np.nan)
    given = maxima["value"].notna().to_numpy()
    if np.any(faulty := given & ~np.isfinite(values)):
        raise InputError(
            f"The values of {name_cells(maxima[faulty])} are not finite numbers. Correct them, "
            "or make them missing."
        )
    if np.any(nameless := given & maxima[["station", "year"]].isna().any(axis=1).to_numpy()):
        raise InputError(
            f"Rows {listing(maxima.index[nameless])} have no station or no year. Fill them in, "
            "or drop the rows."
        )
    table = maxima.assign(station=maxima["station"].astype(str), value=values)
    rows = table[given]
    if np.any(twice := rows.duplicated(["station", "year"])):
        raise InputError(
            f"There is more than one value for {name_cells(rows[twice])}. Keep one maximum for "
            "each station and year; block_maxima (geoextremes maxima) makes them from a series."
        )
    rows = rows[~rows["station"].isin(_unusable_stations(table, min_years))]
    if rows["year"].nunique() < _FEWEST_YEARS:
        raise InputError(
            f"A fit needs at least {_FEWEST_YEARS} years; got {rows['year'].nunique()}. "
            "Give a longer record."
        )
    return rows


def name_cells(rows: pd.DataFrame) -> str:
    """Rows for a message: 'station a in 1990, station b in 1991'."""
    cells = dict.fromkeys(zip(rows["station"], rows["year"], strict=True))
    return listing((f"station {station} in {year}" for station, year in cells), 5)


def rank_probabilities(values: Floats, minima: bool = False) -> Floats:
    """rank / (n + 1) along the last axis, with ties averaged and gaps kept."""
    rows = pd.DataFrame(values.reshape(-1, values.shape[-1]))
    ranks = rows.rank(axis=1, ascending=not minima).to_numpy().reshape(values.shape)
    return ranks / (np.isfinite(values).sum(axis=-1, keepdims=True) + 1)


def _check_columns(maxima: Any) -> None:
    if not isinstance(maxima, pd.DataFrame):
        raise InputError(
            f"maxima must be a DataFrame or gridded; got a {type(maxima).__name__}. Read a file "
            "with read_stations."
        )
    if "time" in maxima and "year" not in maxima:
        raise InputError(
            "The table is a series in time, not one maximum a year. Pass it through "
            "block_maxima (geoextremes maxima) first."
        )
    if missing := [name for name in ("station", "year", "value") if name not in maxima]:
        raise InputError(
            f"The table lacks the columns {listing(missing)}; it has {listing(maxima, 20)}. "
            "Rename them, or read the file with read_stations."
        )
    if maxima.empty:
        raise InputError("The table has no rows. Give the maxima of at least one station.")


def _unusable_stations(table: pd.DataFrame, min_years: int) -> list[str]:
    by_station = table.groupby("station")["value"].agg(["count", "nunique"])
    short = by_station["count"] < min_years
    constant = ~short & (by_station["nunique"] == 1)
    faults = {
        f"with fewer than {min_years} values (min_years)": by_station.index[short],
        "whose values are all equal": by_station.index[constant],
    }
    notes = [f"stations {why}: {listing(names, 30)}" for why, names in faults.items() if len(names)]
    if (short | constant).all():
        raise InputError(
            f"No station can be fitted. There are only {'; and '.join(notes)}. Give longer "
            "records of values that vary."
        )
    for note in notes:
        warn(f"The fit leaves out {note}.")
    return list(by_station.index[short | constant])
