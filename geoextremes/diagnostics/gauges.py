"""The fitted margins beside each gauge's own record."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing
from geoextremes.fitting.misfit import gauge_misfit
from geoextremes.fitting.result import Fit, record_of
from geoextremes.model.model import components_of

_LONGEST = 6
_PERIODS = np.array([1.01, 1.1, 1.4, 2, 3, 5, 10, 20, 50, 100, 200])


def misfit(fit: Fit) -> pd.DataFrame:
    """How often each gauge passed its fitted 10-year level.

    Parameters
    ----------
    fit : Fit

    Returns
    -------
    DataFrame
        `station`, `lon`, `lat`, its `years`, in how many it `passed` the level and was `expected`
        to, the binomial test's `p_value`, and whether that `rejects` the level at 5%.
    """
    return gauge_misfit(record_of(fit).sample, components_of(fit.model).margins)


def return_curves(fit: Fit, stations: Sequence[str] | None = None) -> pd.DataFrame:
    """Return levels at some gauges, with the observations at their empirical periods.

    With a trend in time, a gauge's curve is that of its last year, and its values are carried
    into that year at their own probability.

    Parameters
    ----------
    fit : Fit
    stations : list of str, optional
        By default the six longest records.

    Returns
    -------
    DataFrame
        `station`, `period`, and either the `level` with the `lower` and `upper` ends of its 95%
        confidence interval, or an observed `value` with its `year`.
    """
    record, margins = record_of(fit), components_of(fit.model).margins
    table = record.sample.table
    if stations is None:
        stations = list(table.groupby("station").size().nlargest(_LONGEST).index)
    wanted = list(dict.fromkeys(str(station) for station in np.atleast_1d(stations)))
    absent = [station for station in wanted if station not in record.sample.stations]
    if absent or not wanted:
        raise InputError(f"stations must list fitted stations; got {listing(absent) or 'none'}.")

    parts = []
    for station in wanted:
        rows = table[table["station"] == station]
        gumbel = margins.evaluate(rows).to_gumbel(rows["value"])
        last = rows.tail(1)
        values = margins.evaluate(last).from_gumbel(gumbel)
        # Gringorten's plotting positions.
        period = (len(rows) + 0.12) / (pd.Series(-gumbel).rank(method="first").to_numpy() - 0.44)
        values = np.where(np.isfinite(gumbel), values, rows["value"])
        place = last.drop(columns=["x", "y"])
        curve = {"period": _PERIODS, "level": fit.model.return_level(place, _PERIODS)[:, 0]}
        curve["lower"] = curve["upper"] = np.full(len(_PERIODS), np.nan)
        if components_of(fit.model).parameter_law is not None:
            ends = fit.model.return_level(place, _PERIODS, confidence=0.95, seed=0)
            curve["lower"], curve["upper"] = ends.to_numpy()[..., 0].T
        parts.append(pd.DataFrame({"station": station} | curve))
        parts.append(rows[["station", "year"]].assign(period=period, value=values))
    curves = pd.concat(parts, ignore_index=True)
    curves.attrs = {"units": record.units}
    return curves
