"""Maxima whose GEV parameters are known Gaussian fields."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import cdist

import geoextremes as gx

CRS = "+proj=laea +lon_0=8 +lat_0=47 +units=km"


class Network(NamedTuple):
    """`places` holds the gauges and then 20 places without one, with their true parameters."""

    maxima: pd.DataFrame
    places: pd.DataFrame

    def level(self, period):
        loc, scale, shape = self.places[["loc", "scale", "shape"]].to_numpy().T
        return stats.genextreme.isf(1 / period, -shape, loc, scale)


def network(seed=0, gauges=30, years=30, missing=0.2, shape_slope=0.0, process=None):
    """Rain on 100 km × 100 km. Without a process the gauges are independent."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform(-50, 50, (gauges + 20, 2))
    root = np.linalg.cholesky(np.exp(-cdist(sites, sites) / 40))
    first, second = (root @ rng.standard_normal((len(sites), 2))).T
    altitude = rng.uniform(0, 1000, len(sites))
    loc = 30 * np.exp(0.2 * first + 0.0005 * altitude)
    places = pd.DataFrame({"x": sites[:, 0], "y": sites[:, 1], "altitude": altitude}).assign(
        station=[f"s{k:03}" for k in range(len(sites))],
        loc=loc,
        scale=0.3 * loc * np.exp(0.1 * second),
        shape=0.1 + shape_slope * sites[:, 0],
    )
    if process is None:
        z = 1 / rng.exponential(size=(years, gauges))
    else:
        z = process.simulate(sites[:gauges], years, seed=seed)
    rows = places[:gauges].merge(pd.DataFrame({"year": 1970 + np.arange(years)}), how="cross")
    value = rows["loc"] + rows["scale"] * (z.T.ravel() ** rows["shape"] - 1) / rows["shape"]
    maxima = rows[["station", "x", "y", "altitude", "year"]].assign(value=value)
    return Network(maxima[rng.random(len(maxima)) >= missing], places)


def spatial(maxima, process=None, **options):
    return gx.fit(maxima, process, crs=CRS, margins="spatial", **options)
