"""Dry years. A zero says only that the GEV fell at or below 0; fitted as a value, many zeros
pull the law's end to 0 and ruin its tail.

Each is replaced by its expected place below 0, by regression on order statistics (Helsel and
Cohn 1988): a station's positive values are regressed on the GEV quantiles of their ranks, with
one shape for all stations, and the line is carried on through the ranks of the zeros.
"""

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, warn
from geoextremes._types import Floats
from geoextremes.margins.gev import GEV

# The column that keeps the values as they were, where some are replaced.
OBSERVED = "observed value"
_FEWEST_ZEROS = 3
_FEWEST_POSITIVE = 4
_SHAPES = np.linspace(-0.5, 0.5, 41)


def censor_zeros(rows: pd.DataFrame, minima: bool) -> pd.DataFrame:
    """The table with its zeros spread below 0, if 0 is its floor and many values lie on it."""
    zero = rows["value"] == 0
    if rows["value"].min() != 0 or zero.groupby(rows["station"]).sum().max() < _FEWEST_ZEROS:
        return rows
    rows = _without_dry_stations(rows).reset_index(drop=True)
    zero = (rows["value"] == 0).to_numpy()
    probability = _plotting_positions(rows)
    frechet = -1 / np.log(1 - probability if minima else probability)
    lines = (_regression(rows, _reduced(frechet, shape, minima)) for shape in _SHAPES)
    _, fitted = min(lines, key=lambda line: line[0])
    warn(
        f"{zero.mean():.0%} of the values are 0. They are fitted as censored (at or below 0), "
        "each at the expected value of its rank, so the standard errors are a little too small."
    )
    rows[OBSERVED] = rows["value"]
    return rows.assign(value=np.where(zero, np.minimum(fitted, 0), rows["value"]))


def _without_dry_stations(rows: pd.DataFrame) -> pd.DataFrame:
    positive = rows["value"].where(rows["value"] > 0).groupby(rows["station"])
    dry = (positive.transform("nunique") < _FEWEST_POSITIVE).to_numpy()
    cause = f"fewer than {_FEWEST_POSITIVE} different values above zero"
    if dry.all():
        raise InputError(f"Every station has {cause}. Use longer blocks or a longer duration.")
    if dry.any():
        warn(f"The fit leaves out stations with {cause}: {listing(rows['station'][dry].unique())}.")
    return rows[~dry]


def _plotting_positions(rows: pd.DataFrame) -> Floats:
    """Gringorten's. A zero ranks by how dry its year was elsewhere, which keeps the dependence."""
    standing = rows.groupby("station")["value"].rank(pct=True)
    ordered = rows.assign(wetness=standing.groupby(rows["year"]).transform("mean"))
    by_station = ordered.sort_values(["value", "wetness", "year"]).groupby("station")["value"]
    positions = (by_station.cumcount() + 0.56) / (by_station.transform("size") + 0.12)
    return positions.sort_index().to_numpy()


def _reduced(frechet: Floats, shape: float, minima: bool) -> Floats:
    return GEV(np.zeros(1), np.ones(1), np.array([shape]), minima).from_frechet(frechet)


def _regression(rows: pd.DataFrame, reduced: Floats) -> tuple[float, Floats]:
    """A line a station through its positive values: their unexplained share, and all its values."""
    positive = rows["value"] > 0

    def mean(values: pd.Series) -> pd.Series:
        return values.where(positive).groupby(rows["station"]).transform("mean")

    x, y = pd.Series(reduced), rows["value"]
    dx, dy = x - mean(x), y - mean(y)
    slope = mean(dx * dy) / mean(dx * dx)
    unexplained = ((dy - slope * dx) ** 2 / mean(dy * dy))[positive].mean()
    return float(unexplained), (mean(y) + slope * dx).to_numpy()
