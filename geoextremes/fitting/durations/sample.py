"""Maxima of several durations, laid out as gauges by durations by years."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.sparse import coo_array, csgraph
from scipy.spatial import KDTree

from geoextremes._errors import InputError, listing, warn
from geoextremes._types import Floats, Ints
from geoextremes.fitting.durations.table import SECONDS, by_duration
from geoextremes.fitting.sample import Sample, name_cells
from geoextremes.fitting.screening import screen
from geoextremes.fitting.zeros import censor_zeros
from geoextremes.geo.crs import SAME_PLACE_KM
from geoextremes.margins.durations.law import design_matrix
from geoextremes.margins.formula import Formula

# A station's coordinates may differ by rounding from row to row.
_MOST_DRIFT_KM = 1e-3


@dataclass(frozen=True)
class DurationSample:
    """`values` is (gauges, durations, years) with NaN gaps, and `values[cells]` the table's."""

    table: pd.DataFrame
    seconds: Floats
    cells: tuple[Ints, Ints, Ints]
    values: Floats

    @classmethod
    def from_table(cls, located: pd.DataFrame) -> "DurationSample":
        """From the rows that `depth_rows` gives."""
        table = by_duration(_one_gauge_a_place(located), _screened)
        table = table.sort_values(["station", SECONDS, "year"], ignore_index=True)
        gauge, stations = pd.factorize(table["station"], sort=True)
        duration, seconds = pd.factorize(table[SECONDS], sort=True)
        year, years = pd.factorize(table["year"], sort=True)
        values = np.full((len(stations), len(seconds), len(years)), np.nan)
        values[gauge, duration, year] = table["value"]
        return cls(table, seconds.to_numpy(float), (gauge, duration, year), values)

    @property
    def places(self) -> Floats:
        return self.table.drop_duplicates("station")[["x", "y"]].to_numpy(float)

    def design(self, formula: Formula) -> Floats:
        """The formula's columns, for each row of the table."""
        design = design_matrix(formula, self.table, len(self.table))
        for name, column in zip(formula.columns, design.T, strict=True):
            if np.any(lacking := ~np.isfinite(column)):
                raise InputError(
                    f"The term {name} is missing or not finite for "
                    f"{name_cells(self.table[lacking].drop_duplicates('station'))}. Fill the "
                    "covariate in, drop those rows, or change the formula."
                )
        return design

    def spread(self, by_row: Floats) -> Floats:
        """Columns of the table's length, as (gauges, durations, years, columns) with 0 in gaps."""
        laid_out = np.zeros(self.values.shape + by_row.shape[1:])
        laid_out[self.cells] = by_row
        return laid_out


def _screened(rows: pd.DataFrame) -> pd.DataFrame:
    rows = censor_zeros(rows, minima=False)
    screen(Sample.from_table(rows), amounts=True)
    return rows


def _one_gauge_a_place(table: pd.DataFrame) -> pd.DataFrame:
    """A daily and a recording gauge often stand together, under two names."""
    places = table.groupby("station")[["x", "y"]]
    drift = (places.max() - places.min()).max(axis=1)
    if len(moved := drift.index[drift > _MOST_DRIFT_KM]):
        raise InputError(
            f"The coordinates of the stations {listing(moved)} change from row to row. Give each "
            "station one place, or give its parts different names."
        )
    names = drift.index
    pairs = KDTree(places.first()).query_pairs(SAME_PLACE_KM, output_type="ndarray")
    if not len(pairs):
        return table
    links = coo_array((np.ones(len(pairs)), pairs.T), (len(names), len(names)))
    group = csgraph.connected_components(links, directed=False)[1]
    first = pd.Series(names, names).groupby(group).transform("first")
    merged = table.assign(station=table["station"].map(first))
    twice = merged.duplicated(["station", "year", SECONDS])
    if twice.any():
        warn(
            f"Some stations share a place, and are fitted as one gauge: "
            f"{listing(f'{a} and {b}' for a, b in names.to_numpy()[pairs])}. Where both have a "
            f"year and duration, the first name's value is used ({twice.sum():,} are left out)."
        )
    return merged[~twice]
