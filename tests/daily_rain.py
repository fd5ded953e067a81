"""Invented rain with known wettest days, for the tests of the reader and of block maxima."""

import numpy as np
import pandas as pd

PEAKS = {2003: 58.6, 2004: 91.4}


def days(peaks=PEAKS, seed=0):
    """Daily mm in fifths. Each year's peak is on 9 August, and no other day has over 24 mm."""
    index = pd.date_range(f"{min(peaks)}-01-01", f"{max(peaks)}-12-31")
    rng = np.random.default_rng(seed)
    amounts = rng.gamma(0.8, 6, len(index)).clip(0, 24) * (rng.random(len(index)) < 0.35)
    rain = pd.Series((5 * amounts).round() / 5, index)
    for year, peak in peaks.items():
        rain[f"{year}-08-09"] = peak
    return rain


def hours(rain, steps=24):
    """The same rain in shorter steps, stamped at their start. It falls at any hour."""
    index = pd.date_range(rain.index[0], periods=steps * len(rain), freq=pd.Timedelta("1D") / steps)
    rng = np.random.default_rng(1)
    shares = rng.dirichlet(np.full(steps, 0.3), len(rain))
    return pd.Series(rng.multinomial((5 * rain).round().astype(int), shares).ravel() / 5, index)


def long_table(unit="mm", **stations):
    parts = [
        pd.DataFrame({"station": name, "time": series.index, "value": series.to_numpy()})
        for name, series in stations.items()
    ]
    table = pd.concat(parts, ignore_index=True)
    table.attrs = {"units": unit} if unit else {}
    return table
