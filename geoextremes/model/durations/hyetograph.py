"""Design storms by alternating blocks (Chow, Maidment and Mays 1988)."""

import numpy as np
import pandas as pd

from geoextremes._errors import InputError
from geoextremes._types import Floats
from geoextremes.model.durations.levels import spell
from geoextremes.series.calendars import HOUR

MOST_BLOCKS = 10_000
_USUAL_BLOCKS = 288
_USUAL_STEPS = 60.0 * np.array([1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720, 1440])


def block_ends(total: float, step: float | None, shortest: float) -> Floats:
    """In seconds. The default step is a usual one, and no shorter than the fitted durations."""
    if step is None:
        usual = _USUAL_STEPS[total % _USUAL_STEPS == 0]
        step = float(usual[usual >= max(shortest, total / _USUAL_BLOCKS)].min(initial=total))
    if total % step or total / step > MOST_BLOCKS:
        duration, length = spell(np.array([total, step]))
        raise InputError(
            f"The duration, {duration}, must be a whole number of steps of {length}, and "
            f"{MOST_BLOCKS:,} at most. Choose another step."
        )
    return step * np.arange(1, total // step + 1)


def alternating_blocks(depths: Floats, peak: float) -> Floats:
    """The rises of depths over 1, 2, ... steps, as (blocks, places), laid out in time.

    The largest lies at the share `peak` of the storm. The others go to its two sides in turn, so
    that both fill at the same pace.
    """
    count = len(depths)
    first = min(max(int(np.ceil(peak * count)) - 1, 0), count - 1)
    away = np.arange(count) - first
    before, after = max(first, 1), max(count - 1 - first, 1)
    turn = np.where(away < 0, (-away - 0.5) / before, (away - 0.5) / after - 1e-9)
    blocks = np.empty(depths.shape)
    blocks[np.argsort(turn)] = np.sort(np.diff(depths, axis=0, prepend=0), axis=0)[::-1]
    return blocks


def storm_table(blocks: Floats, step: float, places: pd.Index) -> pd.DataFrame:
    """One row for each place and block."""
    start = np.tile(np.arange(len(blocks)) * round(step), len(places)).astype("m8[s]")
    return pd.DataFrame(
        {
            places.name: np.repeat(places, len(blocks)),
            "start": start,
            "end": start + np.timedelta64(round(step), "s"),
            "depth": blocks.T.ravel(),
            "intensity": blocks.T.ravel() * HOUR / step,
            "cumulative": blocks.cumsum(axis=0).T.ravel(),
        }
    )
