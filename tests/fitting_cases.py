"""Simulated station tables with known parameters."""

import numpy as np
import pandas as pd

import geoextremes as gx

CRS = "+proj=laea +lon_0=8 +lat_0=47 +units=km"
PROCESS = gx.BrownResnick(30, 1)


def exact_fields(process, sites, n, rng):
    """Dombry, Engelke and Oesting's algorithm, written plainly and apart from the samplers."""
    placed, dof = process._isotropic(sites), process.spectral.dof
    g, z = process.spectral.between(placed, placed), np.zeros((n, len(sites)))
    for j, gj in enumerate(g):
        covariance = 1 - g - np.outer(1 - gj, 1 - gj) if dof else gj + gj[:, None] - g
        root = np.linalg.cholesky(covariance + 1e-10 * np.eye(len(g)))
        arrival = rng.exponential(size=n)
        while (live := z[:, j] < 1 / arrival).any():
            w = rng.standard_normal(z.shape) @ root.T
            if dof:
                y = np.maximum(1 - gj + w / np.sqrt(rng.chisquare(dof + 1, (n, 1))), 0) ** dof
            else:
                y = np.exp(w - gj)
            storm = y / arrival[:, None]
            kept = live & np.all(storm[:, :j] < z[:, :j], axis=1)
            z[kept] = np.maximum(z, storm)[kept]
            arrival += rng.exponential(size=n)
    return z


def simulated(process=PROCESS, stations=10, years=40, missing=0.0, shape=0.15, seed=0):
    """GEV(30 + 0.1 x, 10, shape) margins on a square of 100 km."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform(-50, 50, (stations, 2))
    log_z = np.log(exact_fields(process, sites, years, rng))
    values = 30 + 0.1 * sites[:, 0] + 10 * (np.expm1(shape * log_z) / shape if shape else log_z)
    year, station = np.nonzero(rng.random(values.shape) >= missing)
    table = pd.DataFrame({"station": [f"s{k:02}" for k in station], "year": 1950 + year})
    table = table.assign(x=sites[station, 0], y=sites[station, 1], value=values[year, station])
    table.attrs["crs"] = CRS
    return table
