"""Units, minima and windows outlive what pandas does to a table."""

import io

import pandas as pd
import pytest
from daily_rain import days, hours, long_table

import geoextremes as gx
from geoextremes.series.facts import with_facts

pytestmark = pytest.mark.filterwarnings("error::geoextremes.GeoExtremesWarning")

SERIES = gx.read_stations(long_table("degC", A=days() / 3, B=days(seed=1) / 3))
COLD = gx.block_maxima(SERIES, minima=True)
REGIONS = pd.DataFrame({"station": ["A", "B"], "region": "north"})


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.merge(REGIONS),
        lambda table: pd.concat([table[:2].merge(REGIONS), table[2:]]).query("year > 0"),
        lambda table: pd.read_csv(io.StringIO(table.to_csv())),
        lambda table: gx.read_stations(io.StringIO(table.to_csv(index=False))),
        lambda table: table.merge(REGIONS.assign(units="degC"), on="station"),
    ],
)
def test_facts_survive(change):
    attrs = with_facts(change(COLD)).attrs
    assert attrs["units"] == "degC" and attrs["minima"]


def test_a_merged_series_keeps_its_unit():
    assert gx.block_maxima(SERIES.merge(REGIONS)).attrs["units"] == "degC"


def test_mixed_units_are_converted_or_refused():
    def event(unit):
        return gx.read_stations(REGIONS.assign(value=2.0), units=unit, to_units=unit)

    mixed = pd.concat([event("in"), event("cm")])
    table = with_facts(mixed)
    assert table.value.tolist() == [50.8, 50.8, 20, 20] and table.attrs["units"] == "mm"
    assert (mixed.value == 2).all()
    with pytest.raises(gx.InputError, match="different units"):
        with_facts(pd.concat([event("mm"), event("degC")]))


def test_attrs_that_the_user_sets_have_the_last_word():
    table = COLD.copy()
    table.attrs |= {"units": "K", "minima": False}
    with pytest.warns(gx.GeoExtremesWarning, match="set both"):
        assert with_facts(table).attrs == table.attrs


def test_other_mixtures():
    with pytest.raises(gx.InputError, match="minima and others"):
        with_facts(pd.concat([COLD, gx.block_maxima(SERIES)]))
    hourly = long_table(A=hours(days()))
    with pytest.raises(gx.InputError, match=r"several durations \(1h, 24h\)"):
        with_facts(gx.block_maxima(hourly, duration=["1h", "24h"]))
    parts = [gx.block_maxima(hourly, duration="24h"), gx.block_maxima(long_table(B=days()))]
    with pytest.warns(gx.GeoExtremesWarning, match="fixed and sliding"):
        with_facts(pd.concat(parts).merge(REGIONS))
