"""Simulated station tables with known parameters."""

import numpy as np
import pandas as pd

import geoextremes as gx

CRS = "+proj=laea +lon_0=8 +lat_0=47 +units=km"
PROCESS = gx.BrownResnick(30, 1)


def simulated(process=PROCESS, stations=10, years=40, missing=0.0, shape=0.15, seed=0):
    """GEV(30 + 0.1 x, 10, shape) margins on a square of 100 km."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform(-50, 50, (stations, 2))
    log_z = np.log(process.simulate(sites, years, seed=rng))
    values = 30 + 0.1 * sites[:, 0] + 10 * (np.expm1(shape * log_z) / shape if shape else log_z)
    year, station = np.nonzero(rng.random(values.shape) >= missing)
    table = pd.DataFrame({"station": [f"s{k:02}" for k in station], "year": 1950 + year})
    table = table.assign(x=sites[station, 0], y=sites[station, 1], value=values[year, station])
    table.attrs["crs"] = CRS
    return table
