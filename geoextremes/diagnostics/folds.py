"""Some gauges hidden from a whole fit, and predictions of their values."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.spatial import KDTree

from geoextremes._checks import check_count
from geoextremes._errors import GeoExtremesWarning, InputError
from geoextremes._runtime import resolve_seed, stream
from geoextremes._types import Floats
from geoextremes.diagnostics.drift_kriging import DriftKriging, Places, kriged_laws
from geoextremes.fitting.sample import Sample
from geoextremes.model.model import Model, components_of

# The midpoints give the CRPS, as twice the mean quantile loss; the last two bound 90%.
_MIDPOINTS = (np.arange(30) + 0.5) / 30
LEVELS = np.append(_MIDPOINTS, [0.05, 0.95])
_TAIL = 3
_FEWEST_KNOWN = 5
# In a large network a fold's hidden gauges are thinned, and predicted from those near them.
_MOST_HIDDEN, _MOST_GIVEN = 200, 200
_KRIGED_YEARS = 12
_DRAWS = 256


@dataclass(frozen=True, eq=False)
class Fold:
    """`hidden` holds rows of the whole table. In `years` they are predicted given the `known`."""

    known: Sample
    hidden: pd.DataFrame
    years: list[Any]
    minima: bool
    seed: int

    def ungauged(self, model: Model) -> Floats:
        """The quantiles LEVELS for each hidden row, with nothing given."""
        names = ["station", "lon", "lat", *components_of(model).margins.covariates]
        which = self.hidden.groupby(list(dict.fromkeys(names)), sort=False).ngroup().to_numpy()
        distinct = self.hidden.iloc[np.unique(which, return_index=True)[1]]
        return model.quantile(_public(distinct), LEVELS).to_numpy().T[which]

    def event(self, model: Model, year: Any, threads: int) -> Floats:
        """The same for the rows of `self.rows(year)`, given the known gauges."""
        rows, given = _public(self.rows(year)), _public(self.given(year))
        found = model.quantile(rows, LEVELS, given, self.seed, draws=_DRAWS, threads=threads)
        return found.to_numpy().T

    def rows(self, year: Any) -> pd.DataFrame:
        """The hidden rows of a year; in a large network, those nearest to one of them."""
        rows = self.hidden[self.hidden["year"] == year]
        if len(self.known.stations) <= _MOST_GIVEN:
            return rows
        centre = rows.iloc[[stream(self.seed, str(year)).integers(len(rows))]]
        return _nearest(rows, centre, _MOST_GIVEN // 10)

    def given(self, year: Any) -> pd.DataFrame:
        table = self.known.table
        return _nearest(table[table["year"] == year], self.rows(year), _MOST_GIVEN)

    def kriged_ungauged(self) -> Floats:
        """As `ungauged`, from the known gauges' own laws."""
        places = self._places(self.known.table.drop_duplicates("station"))
        which = pd.factorize(self.hidden["station"])[0]
        targets = self._places(self.hidden.drop_duplicates("station"))
        near = np.unique(KDTree(places.sites).query(targets.sites, min(len(places.sites), 20))[1])
        known = self.known
        if len(places.sites) > 10 * _MOST_GIVEN:
            names = np.array(known.stations)[near]
            known = Sample.from_table(known.table[known.table["station"].isin(names)])
            places = places.take(near)
        gev = kriged_laws(known, places, targets, self.minima)
        frechet = -1 / np.log(1 - LEVELS if self.minima else LEVELS)
        return gev.from_frechet(frechet[:, None]).T[which]

    def kriged_event(self, year: Any) -> Floats:
        """As `event`, by kriging that year's values."""
        mean, deviation = self._kriging.predict(
            *self._frame(self.given(year)), self._places(self.rows(year))
        )
        quantiles = mean[:, None] + deviation[:, None] * special.ndtri(LEVELS)
        return np.exp(quantiles) if self._logarithms else quantiles

    @cached_property
    def _kriging(self) -> DriftKriging:
        table = self.known.table
        fullest = table["year"].value_counts(sort=False).nlargest(_KRIGED_YEARS).index
        return DriftKriging.fit([self._frame(table[table["year"] == year]) for year in fullest])

    @cached_property
    def _logarithms(self) -> bool:
        values = self.known.table["value"]
        return bool(values.min() > 0 and values.std() > 0.2 * values.mean())

    def _frame(self, rows: pd.DataFrame) -> tuple[Places, Floats]:
        values = rows["value"].to_numpy()
        return self._places(rows), np.log(values) if self._logarithms else values

    def _places(self, rows: pd.DataFrame) -> Places:
        return Places.of(rows, has_altitude(self.known.table) and has_altitude(self.hidden))


def make_folds(sample: Sample, minima: bool, count: int, events: int, seed: int) -> list[Fold]:
    """Deal the gauges out at random. Each fold has `events` of the well-observed years."""
    total = len(sample.stations)
    count = min(check_count("folds", count, 2), total)
    if total - -(-total // count) < _FEWEST_KNOWN:
        raise InputError(
            f"Leaving gauges out needs {_FEWEST_KNOWN} that stay in each fit; there are {total} "
            "in all. Add gauges, or raise folds."
        )
    table, order = sample.table, stream(seed, "folds").permutation(sample.stations)
    folds = []
    for k in range(count):
        known = Sample.from_table(table[~table["station"].isin(order[k::count])])
        hidden = table[table["station"].isin(order[k::count][:_MOST_HIDDEN])]
        sizes = known.table.groupby("year").size()
        sizes = sizes[sizes.index.isin(hidden["year"])]
        full = sizes.index[sizes >= max(0.6 * sizes.max(), _FEWEST_KNOWN)]
        rng = stream(seed, "fold", k)
        years = sorted(rng.permutation(full)[:events].tolist())
        folds.append(Fold(known, hidden, years, minima, resolve_seed(rng)))
    return folds


def judged(rows: pd.DataFrame, quantiles: Floats, minima: bool) -> pd.DataFrame:
    """Each row's 90% interval, its CRPS, and the part of that from the most extreme tenth."""
    miss = rows["value"].to_numpy()[:, None] - quantiles[:, :-2]
    loss = 2 * np.maximum(_MIDPOINTS * miss, (_MIDPOINTS - 1) * miss)
    tail = loss[:, :_TAIL] if minima else loss[:, -_TAIL:]
    return rows[["station", "year", "value"]].assign(
        lower=quantiles[:, -2],
        upper=quantiles[:, -1],
        crps=loss.mean(axis=1),
        tail=tail.sum(axis=1) / len(_MIDPOINTS),
    )


def has_altitude(table: pd.DataFrame) -> bool:
    """Whether every row has an altitude, and not all the same."""
    if "altitude" not in table:
        return False
    altitude = pd.to_numeric(table["altitude"], errors="coerce").astype(float)
    return bool(np.isfinite(altitude).all() and altitude.nunique() > 1)


@contextmanager
def quietly() -> Iterator[None]:
    """Refits would repeat the whole fit's warnings, and hidden gauges may be extrapolated."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GeoExtremesWarning)
        yield


def _public(rows: pd.DataFrame) -> pd.DataFrame:
    """Without x and y, which a Model would read in the unit of its CRS and not in km."""
    return rows.drop(columns=["x", "y"])


def _nearest(rows: pd.DataFrame, others: pd.DataFrame, most: int) -> pd.DataFrame:
    distance = KDTree(others[["x", "y"]].to_numpy()).query(rows[["x", "y"]].to_numpy())[0]
    return rows.iloc[np.sort(np.argsort(distance, kind="stable")[:most])]
