"""Leave-one-station-out validation of conditional prediction."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from geoextremes._checks import check_count
from geoextremes._errors import InputError, SiteError, listing, warn
from geoextremes._progress import progress_bar
from geoextremes._runtime import parallel_map, resolve_seed, resolve_threads, serial_blas, stream
from geoextremes._types import Floats, Ints, Seed
from geoextremes.diagnostics.kriging import Kriging
from geoextremes.fitting.result import Fit, record_of
from geoextremes.margins.gev import GEV
from geoextremes.model.model import components_of

# The midpoints give the CRPS, as twice the mean quantile loss; the last three are reported.
_LEVELS = np.append((np.arange(100) + 0.5) / 100, [0.025, 0.5, 0.975])
_DRAWS = 512


class Validation(NamedTuple):
    """The result of `cross_validate`.

    Attributes
    ----------
    scores : DataFrame
        For each method: the `coverage` and mean `width` of the 95% interval, the mean `crps`,
        and the median's mean absolute error `mae`.
    cases : DataFrame
        For each method, station and year: `value`, `lower`, `median`, `upper`, `crps`, and `pit`,
        the predicted probability of a value no larger.
    """

    scores: pd.DataFrame
    cases: pd.DataFrame


def cross_validate(
    fit: Fit,
    *,
    cases: int | None = 200,
    neighbours: int | None = 12,
    years: Sequence[Any] | None = None,
    seed: Seed = None,
    threads: int | None = None,
    progress: bool = False,
) -> Validation:
    """Hide one station's value in one year, and predict it from the others of that year.

    The conditional model is set against the same margins without conditioning, and against
    ordinary kriging from the same stations. Parameters are those fitted to all the data.

    Parameters
    ----------
    fit : Fit
    cases : int or None
        How many station-years to draw at random; None takes all.
    neighbours : int or None
        How many of the nearest stations to predict from; None takes all, which is slower.
    years : list, optional
        Validate in these years only.
    seed : int or numpy.random.Generator, optional
    threads : int, optional
    progress : bool

    Returns
    -------
    Validation
    """
    record_of(fit, "Validation")
    seed, threads = resolve_seed(seed), resolve_threads(threads)
    most = None if neighbours is None else check_count("neighbours", neighbours)
    chosen, predictor = _choose(fit, cases, years, seed), _Predictor(fit, most, seed)
    with progress_bar(progress, len(chosen), "cases") as advance:

        def work(row: int) -> list[dict[str, Any]] | InputError:
            try:
                return predictor.predict(row)
            except InputError as error:
                return error
            finally:
                advance(1)

        results = parallel_map(work, chosen, threads)
    failures = [result for result in results if isinstance(result, InputError)]
    if len(failures) == len(results):
        raise failures[0]
    if failures:
        warn(f"{len(failures)} of {len(results)} cases are left out. The first: {failures[0]}")
    table = pd.DataFrame([row for rows in results if isinstance(rows, list) for row in rows])
    table.attrs = {"seed": seed, "neighbours": most or "all", "left_out": len(failures)}
    return Validation(_scores(table), table)


def _choose(fit: Fit, cases: int | None, years: Any, seed: int) -> Ints:
    """Rows of the fit's table."""
    table = record_of(fit).sample.table
    usable = table.groupby("year")["value"].transform("size") > 1
    if years is not None:
        wanted = np.atleast_1d(years).tolist()
        if not wanted or (absent := set(wanted) - set(table["year"][usable])):
            raise InputError(
                "years must be years in which two stations have a value"
                + (f", unlike {listing(sorted(absent, key=str))}." if wanted else ".")
            )
        usable &= table["year"].isin(wanted)
    rows = np.flatnonzero(usable)
    if cases is None or check_count("cases", cases) >= len(rows):
        return rows
    return np.sort(stream(seed, "cases").choice(rows, cases, replace=False))


class _Predictor:
    def __init__(self, fit: Fit, neighbours: int | None, seed: int) -> None:
        assert fit.process is not None
        self.sample, self.process = record_of(fit).sample, fit.process
        self.neighbours, self.seed = neighbours, seed
        self.coordinates = self.sample.coordinates
        self.gev = components_of(fit.model).margins.evaluate(self.sample.table)
        self.frechet = self.sample.spread(self.gev.to_frechet(self.sample.table["value"]))
        with serial_blas():
            self.kriging = Kriging.fit(self.coordinates, self.sample.values)

    def predict(self, row: int) -> list[dict[str, Any]]:
        station, year = (int(index[row]) for index in self.sample.cells)
        site, values = self.coordinates[[station]], self.sample.values[:, year]
        order = np.argsort(np.hypot(*(self.coordinates - site).T), kind="stable")
        given = order[(order != station) & np.isfinite(values[order])][: self.neighbours]
        gev = GEV(self.gev.loc[row], self.gev.scale[row], self.gev.shape[row], self.gev.minima)
        z, levels = self.frechet[station, year], 1 - _LEVELS if gev.minima else _LEVELS
        seed = int(stream(self.seed, "case", int(row)).integers(2**63))
        try:
            event = self.coordinates[given], self.frechet[given, year]
            law = self.process.pointwise_law(event, seed, 1, _DRAWS)
        except SiteError as error:
            raise error.named([self.sample.stations[other] for other in given]) from None

        def in_data_units(quantiles: Floats, above: float) -> tuple[Floats, float]:
            return gev.from_frechet(quantiles), above if gev.minima else 1 - above

        kriged = self.kriging.predict(self.coordinates[given], values[given], site)
        above = law.exceedance(site, np.array([[z]]), 1).item()
        forecasts = {
            "conditional": in_data_units(law.quantile(site, levels, 1)[:, 0], above),
            "unconditional": in_data_units(-1 / np.log(levels), -np.expm1(-1 / z)),
            "kriging": (kriged.ppf(_LEVELS), kriged.cdf(values[station])),
        }
        case = {"station": self.sample.stations[station], "year": self.sample.years[year]}
        return [
            {"method": method} | case | _judge(values[station], *forecast)
            for method, forecast in forecasts.items()
        ]


def _judge(value: float, quantiles: Floats, pit: float) -> dict[str, float]:
    loss = (_LEVELS - (value < quantiles)) * (value - quantiles)
    lower, median, upper = quantiles[-3:]
    ends = {"lower": lower, "median": median, "upper": upper}
    return {"value": value} | ends | {"crps": 2 * loss[:-3].mean(), "pit": pit}


def _scores(cases: pd.DataFrame) -> pd.DataFrame:
    measures = {
        "coverage": cases["value"].between(cases["lower"], cases["upper"]),
        "width": cases["upper"] - cases["lower"],
        "crps": cases["crps"],
        "mae": (cases["value"] - cases["median"]).abs(),
    }
    by_method = pd.DataFrame(measures).groupby(cases["method"], sort=False)
    return by_method.mean().assign(cases=by_method.size())
