"""One event's station values, located and in the model's units."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, SiteError, did_you_mean, listing, warn
from geoextremes._types import Floats
from geoextremes.geo.crs import (
    check_distinct,
    covariate,
    locate,
    name_rows,
    numbers,
    plain_table,
    row_names,
)
from geoextremes.margins.protocol import Margins
from geoextremes.model.components import Components
from geoextremes.model.windows import of_own_duration
from geoextremes.sampling.stations import MOST_STATIONS
from geoextremes.series import units as unit_names
from geoextremes.series.facts import with_facts


@dataclass(frozen=True, eq=False)
class Event:
    """One value at each of some stations. `columns` holds x, y and the covariates."""

    names: list[str]
    columns: dict[str, Floats]
    values: Floats
    frechet: Floats
    year: int | None

    def __str__(self) -> str:
        count = len(self.names)
        when = "" if self.year is None else f" in {self.year}"
        return f"{count} station{'s' * (count > 1)}{when}"

    @property
    def coordinates(self) -> Floats:
        return np.column_stack([self.columns["x"], self.columns["y"]])

    def under(self, margins: Margins) -> tuple[Floats, Floats]:
        """Coordinates and unit Fréchet values, under these or other parameters."""
        return self.coordinates, to_frechet(margins, self.columns, self.values)


@contextmanager
def naming_stations(event: Event | None) -> Iterator[None]:
    """Give the samplers' errors about conditioning sites the stations' names."""
    try:
        yield
    except SiteError as error:
        if event is None:
            raise
        raise error.named(event.names) from None


def read_event(given: pd.DataFrame, model: Components, constants: Mapping[str, float]) -> Event:
    """Check a table of station values; the fitted stations supply what it lacks."""
    margins, units, stations = model.margins, model.units, model.stations
    rearranged = "units" not in given.attrs
    given = with_facts(of_own_duration(given, margins))
    if given.attrs.get("minima") and not margins.minima:
        raise InputError("given holds minima, but the model is of maxima. Fit it to the minima.")
    table = _rows_with_values(given)
    values = numbers(table, "value")
    if units and given.attrs.get("units") not in (None, units):
        values = unit_names.convert(values, given.attrs["units"], units)
        if rearranged:
            # Whoever rebuilt the table may have converted its values and left the column.
            warn(f"given is converted to {units} from {given.attrs['units']}, its column `units`.")
    known = _known(table, stations)
    table = locate(with_places(table, stations), model.crs)
    check_distinct(table)
    columns = {
        name: _covariate(table, name, known, constants) for name in ("x", "y", *margins.covariates)
    }
    frechet = to_frechet(margins, columns, values)
    _check_support(table, values, frechet, margins, columns)
    years = np.unique(numbers(table, "year")) if "year" in table else np.empty(0)
    year = int(years[0]) if len(years) == 1 and np.isfinite(years[0]) else None
    return Event(row_names(table), columns, values, frechet, year)


def with_places(table: pd.DataFrame, stations: pd.DataFrame | None) -> pd.DataFrame:
    """A table without coordinates takes those of the fitted stations of the same names."""
    table = plain_table(table)
    known = _known(table, stations)
    if {"lon", "lat"} <= set(table) or {"x", "y"} <= set(table) or known.empty:
        return table
    return table.assign(lon=known["lon"].to_numpy(), lat=known["lat"].to_numpy())


def to_frechet(margins: Margins, columns: Mapping[str, Floats], values: Floats) -> Floats:
    """Values on the unit Fréchet scale; NaN where the trend surfaces give no distribution."""
    return margins.evaluate(columns).to_frechet(values)


def _rows_with_values(given: pd.DataFrame) -> pd.DataFrame:
    if "value" not in given:
        raise InputError(
            f"given needs a column named value; it has {listing(given.columns)}. Rename the "
            "column, or read the file with read_stations." + did_you_mean("value", given.columns)
        )
    empty = given["value"].isna().to_numpy()
    if empty.all():
        raise InputError("given holds no station value. Check the year that was selected.")
    table = given[~empty]
    if np.any(odd := ~np.isfinite(numbers(table, "value"))):
        raise InputError(f"The value of {name_rows(table, odd)} is not a finite number. Mend it.")
    if "station" in table and np.any(twice := table["station"].duplicated().to_numpy()):
        raise InputError(
            f"given holds several values for {name_rows(table, twice)}. Keep the rows of one "
            "event, such as maxima[maxima.year == 2000] (--year)."
        )
    if len(table) > MOST_STATIONS:
        raise InputError(
            f"given holds {len(table):,} stations; the limit is {MOST_STATIONS:,}. Keep those "
            "near the area of interest."
        )
    if empty.any():
        warn(f"Left out for lack of a value in this event: {name_rows(given, empty)}.")
    return table


def _known(table: pd.DataFrame, stations: pd.DataFrame | None) -> pd.DataFrame:
    """What the fit knew of each row's station."""
    if stations is None or "station" not in table:
        return pd.DataFrame()
    return stations.set_axis(row_names(stations)).reindex(row_names(table))


def _covariate(
    table: pd.DataFrame, name: str, known: pd.DataFrame, constants: Mapping[str, float]
) -> Floats:
    values = np.full(len(table), constants.get(name, np.nan))
    for source in (known, table):
        if name in source:
            values = np.where(pd.isna(own := covariate(source, name)), values, own)
    if np.any(lacking := pd.isna(values)):
        raise InputError(
            f"The model needs the covariate {name}, which given lacks for "
            f"{name_rows(table, lacking)}. Add a column {name}, or drop these rows."
        )
    return values


def _check_support(
    table: pd.DataFrame,
    values: Floats,
    frechet: Floats,
    margins: Margins,
    columns: Mapping[str, Floats],
) -> None:
    if np.any(lawless := np.isnan(frechet)):
        raise InputError(
            f"The trend surfaces give no positive GEV scale at {name_rows(table, lawless)}. "
            "Drop these rows, or fit with scale_link='log'."
        )
    if np.any(outside := (frechet == 0) | np.isinf(frechet)):
        ends = margins.evaluate(columns).from_frechet(frechet)
        cases = listing(
            f"{name} has {value:g}" + (f" where the GEV ends at {end:.4g}" * bool(np.isfinite(end)))
            for name, value, end in zip(
                row_names(table[outside]), values[outside], ends[outside], strict=True
            )
        )
        raise InputError(
            f"A value lies outside the support of the fitted GEV: station {cases}. Check the "
            "value and its unit, leave the station out, or fit the model with this event included."
        )
