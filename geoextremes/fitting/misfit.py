"""Whether each gauge's own record bears out the fitted margins."""

import numpy as np
import pandas as pd
from scipy import special

from geoextremes.fitting.sample import Sample
from geoextremes.margins.protocol import Margins

PERIOD, SIGNIFICANCE = 10, 0.05
# Margins are contradicted if more gauges reject them than this, and than chance would give.
_MOST_REJECTING, _CHANCE = 0.1, 0.01


def gauge_misfit(sample: Sample, margins: Margins) -> pd.DataFrame:
    """How often each gauge passed its fitted 10-year level, and a two-sided binomial test."""
    table = sample.table
    gumbel = margins.evaluate(table).to_gumbel(table["value"])
    gauge = sample.cells[0]
    years = np.bincount(gauge)
    passed = np.bincount(gauge, gumbel > -np.log(-np.log1p(-1 / PERIOD))).astype(int)
    counts, which = np.unique(np.column_stack([passed, years]), axis=0, return_inverse=True)
    p_value = np.array([_two_sided(*pair) for pair in counts])[which.ravel()]
    places = table.drop_duplicates("station")[["station", "lon", "lat"]].reset_index(drop=True)
    return places.assign(
        years=years,
        passed=passed,
        expected=years / PERIOD,
        p_value=p_value,
        rejects=p_value < SIGNIFICANCE,
    )


def contradicted(misfit: pd.DataFrame) -> bool:
    """Whether too many gauges reject the margins."""
    count, total = int(misfit["rejects"].sum()), len(misfit)
    unlikely = special.bdtrc(count - 1, total, SIGNIFICANCE) < _CHANCE
    return bool(unlikely and count > _MOST_REJECTING * total)


def rejection(misfit: pd.DataFrame, spatial: bool) -> str:
    """The count in words, and the remedy if it is too high."""
    rejects = misfit["rejects"]
    text = (
        f"{rejects.sum():,} of {len(rejects):,} gauges ({rejects.mean():.0%}) reject their fitted "
        f"{PERIOD}-year level, where chance gives {SIGNIFICANCE:.0%} at most."
    )
    if not contradicted(misfit):
        return text
    if spatial:
        return f"{text} Look for faulty records, and for a trend in time that the formulas lack."
    return (
        f"{text} Maps will contradict them: fit with margins='spatial' (--margins spatial), or "
        "add covariates."
    )


def _two_sided(passed: int, years: int) -> float:
    """The chance of a count that is no likelier than this one."""
    counts = np.arange(years + 1)
    ways = -np.log(years + 1) - special.betaln(counts + 1, years - counts + 1)
    chances = np.exp(ways - counts * np.log(PERIOD) + (years - counts) * np.log1p(-1 / PERIOD))
    return min(float(chances[chances <= chances[passed] * (1 + 1e-7)].sum()), 1.0)
