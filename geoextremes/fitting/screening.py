"""Values and gauges that would mislead a fit, named before it begins."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from geoextremes._errors import listing, warn
from geoextremes._types import Bools, Floats
from geoextremes.fitting.sample import Sample

# A wild value lies this many quartile ranges from its station's median, and this many times as
# far as any ordinary value of the network. A heavy tail alone rarely does that.
_WILD_DISTANCE, _WILD_GAP = 10, 4
_CODES = [99.9, 99.99, 999, 999.9, 999.99, 8888, 9998, 9999, 9999.9, 32767, 65535, 99999, 999999]
_CODE_DISTANCE = 6
_NEIGHBOURS = 5
# No climate makes a gauge's rain this many times its neighbours'; tenths and inches do.
_OTHER_UNIT = 6
_TWIN_YEARS, _TWIN_SHARE = 8, 0.9
_TIED_SHARE = 0.25


def screen(sample: Sample, amounts: bool) -> None:
    """Warn of wild values, twin gauges and ties. `amounts` says that the values are depths."""
    _name_wild_values(sample)
    _name_ties(sample)
    if len(sample.stations) > 1:
        count = min(_NEIGHBOURS + 1, len(sample.stations))
        nearest = KDTree(sample.coordinates).query(sample.coordinates, count)[1]
        _name_twins(sample, nearest)
        if amounts and count > 3:
            _name_other_units(sample, nearest)


def _name_wild_values(sample: Sample) -> None:
    table = sample.table
    values = table["value"].to_numpy()
    quartiles = table.groupby("station")["value"].quantile([0.25, 0.5, 0.75]).to_numpy()
    lower, median, upper = quartiles.reshape(-1, 3).T
    # A short record can have a narrow spread by chance.
    spread = np.maximum(upper - lower, np.median(upper - lower))
    if not spread.all():
        return
    station = sample.cells[0]
    distance = np.abs(values - median[station]) / spread[station]
    coded = np.isin(np.abs(values).round(2), _CODES) & (distance > _CODE_DISTANCE)
    wild = coded | _beyond_gap(distance)
    if wild.any():
        rows = table.loc[wild, ["station", "year", "value"]].itertuples(index=False)
        cases = listing((f"{name} has {value:g} in {year}" for name, year, value in rows), 8)
        warn(
            f"Some values lie far from all others: station {cases}. They are fitted as they "
            "stand. If they are codes or errors, drop them, or name the code with missing= "
            "(--missing)."
        )


def _beyond_gap(distance: Floats) -> Bools:
    """The farthest values, up to a fifth of all, where a wide gap sets them apart."""
    farthest = np.sort(distance)[::-1][: len(distance) // 5 + 2]
    apart = (farthest[:-1] > _WILD_GAP * farthest[1:]) & (farthest[:-1] > _WILD_DISTANCE)
    return distance >= farthest[:-1][apart].min(initial=np.inf)


def _name_ties(sample: Sample) -> None:
    """Many values at the end of a record are a floor or a gauge's capacity, not rounding."""
    values = sample.values
    years = np.isfinite(values).sum(axis=1)
    distinct = sample.table.groupby("station")["value"].nunique().to_numpy()
    tied = distinct < np.minimum(_TIED_SHARE * years, 5)
    for end in (np.nanmin(values, axis=1), np.nanmax(values, axis=1)):
        at_end = (values == end[:, None]).sum(axis=1)
        tied |= (at_end >= 8) & (at_end >= np.maximum(_TIED_SHARE / 2, 2 / distinct) * years)
    if tied.any():
        warn(
            f"Many values are tied at the stations {listing(np.array(sample.stations)[tied])}. "
            "The GEV is continuous, so its shape and the return levels may be far off. Look for "
            "coarse rounding, a detection limit or a gauge that overflows."
        )


def _name_twins(sample: Sample, nearest: np.ndarray) -> None:
    values = sample.values
    first = np.repeat(np.arange(len(values)), nearest.shape[1])
    # A record that was entered twice can stand anywhere.
    record = pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(values), index=False))[0]
    original = np.unique(record, return_index=True)[1][record]
    ends = np.column_stack([np.r_[first, original], np.r_[nearest.ravel(), : len(values)]])
    ends = np.unique(np.sort(ends[ends[:, 0] != ends[:, 1]], axis=1), axis=0)
    difference = values[ends[:, 0]] - values[ends[:, 1]]
    shared = np.isfinite(difference).sum(axis=1)
    twins = (shared >= _TWIN_YEARS) & ((difference == 0).sum(axis=1) >= _TWIN_SHARE * shared)
    if twins.any():
        names = np.array(sample.stations)[ends[twins]]
        warn(
            f"These gauges hold the same record: {listing(f'{a} and {b}' for a, b in names)}. "
            "That counts it twice, and overstates the dependence. Keep one of each pair."
        )


def _name_other_units(sample: Sample, nearest: np.ndarray) -> None:
    typical = np.nanmedian(sample.values, axis=1)
    around = np.median(typical[nearest[:, 1:]], axis=1)
    odd = (typical > _OTHER_UNIT * around) | (around > _OTHER_UNIT * typical)
    odd &= (typical > 0) & (around > 0)
    if odd.any():
        warn(
            f"The stations {listing(np.array(sample.stations)[odd])} differ from their "
            f"neighbours by a factor over {_OTHER_UNIT}. Check their units and durations."
        )
