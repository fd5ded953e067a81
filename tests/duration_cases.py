"""Maxima of several durations from a known law, which is not of the fitted form."""

import numpy as np
import pandas as pd
from scipy import special, stats

MINUTES = np.array([10, 30, 60, 180, 720, 1440])
SHAPE = 0.1


def true_law(places, minutes, dispersion=0.33):
    """That of Koutsoyiannis and others (1998), as (durations, places). The east is wetter."""
    hours, east = np.reshape(minutes, (-1, 1)) / 60, places["lon"].to_numpy() - 8.5
    level = 18 * np.exp(0.5 * np.sin(4 * east))
    loc = level * hours * (hours + 0.1) ** (0.1 * east - 0.7)
    return stats.genextreme(-SHAPE, loc, dispersion * loc)


def scattered(count, seed=0):
    lon, lat = np.random.default_rng(seed).uniform((8, 47), (9, 47.6), (count, 2)).T
    return pd.DataFrame({"station": [f"g{n:02}" for n in range(count)], "lon": lon, "lat": lat})


def from_frechet(places, frechet, minutes=MINUTES, dispersion=0.33):
    """A table from unit Fréchet values of (years, durations, places)."""
    depths = true_law(places, minutes, dispersion).ppf(np.exp(-1 / frechet))
    year, duration, place = np.indices(depths.shape).reshape(3, -1)
    table = places.iloc[place].reset_index(drop=True)
    lengths = pd.to_timedelta(np.asarray(minutes)[duration], "min")
    return table.assign(year=1981 + year, duration=lengths, value=depths.ravel(), units="mm")


def maxima(places, years=40, seed=0, dispersion=0.33):
    """Each kind of storm has its own length, and feeds the durations near that."""
    kinds = np.linspace(-5, 5.5, 12)
    shares = special.softmax(-((np.log(MINUTES / 60)[:, None] - kinds) ** 2) / 8, axis=1)
    storms = 1 / np.random.default_rng(seed).exponential(size=(years, 1, len(places), len(kinds)))
    table = from_frechet(places, (storms * shares[:, None]).max(axis=-1), MINUTES, dispersion)
    return table.assign(value=table["value"].clip(lower=0))
