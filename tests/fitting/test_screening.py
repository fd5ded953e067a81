"""What a fit says of codes, twins, ties and dry years."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import geoextremes as gx
from geoextremes.fitting.sample import Sample
from geoextremes.fitting.screening import screen


def network(loc=40, shape=0.1, stations=8, years=40, seed=1):
    rng = np.random.default_rng(seed)
    places = pd.DataFrame({"station": [f"G{i}" for i in range(stations)]})
    places = places.assign(lon=rng.uniform(9, 10, stations), lat=rng.uniform(46, 47, stations))
    table = places.merge(pd.DataFrame({"year": range(1981, 1981 + years)}), how="cross")
    values = stats.genextreme.rvs(-shape, loc, 10, len(table), random_state=rng)
    return table.assign(value=values.round(1), units="mm")


def said(table):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        screen(Sample.from_table(table.assign(x=77 * table.lon, y=111 * table.lat)), True)
    return " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("codes", [[9999], [-9999], [999.9] * 6, [8888, 9999, 32767], [740]])
def test_wild_values_are_named(codes):
    table = network()
    table.loc[120 : 119 + len(codes), "value"] = codes
    assert all(f"G3 has {code:g} in {1981 + i}" in said(table) for i, code in enumerate(codes))


def test_heavy_tails_and_rounding_are_rarely_named():
    tables = (network(shape=0.2, seed=seed).round({"value": 0}) for seed in range(100))
    assert sum(bool(said(table)) for table in tables) <= 2


@pytest.mark.parametrize(("shift", "years"), [(1e-4, 25), (3.0, 40)])
def test_twins_are_named_near_and_far(shift, years):
    table = network(stations=20)
    twin = table[table.station == "G3"][:years].assign(station="T", lat=lambda t: t.lat + shift)
    assert "G3 and T" in said(pd.concat([table, twin]))


def test_a_station_in_tenths_and_a_gauge_that_overflows_are_named():
    table = network()
    table.loc[table.station == "G1", "value"] *= 10
    table.loc[table.station == "G2", "value"] = table.value.clip(upper=50)
    assert "stations G1 differ" in said(table)
    assert "tied at the stations G2" in said(table)


@pytest.mark.parametrize(("loc", "shape"), [(5, 0.0), (0, 0.15)])
def test_dry_years_leave_the_return_level_right(loc, shape):
    table = network(loc, shape, stations=20, years=60)
    with pytest.warns(gx.GeoExtremesWarning, match="values are 0.*censored"):
        model = gx.fit(table.assign(value=table.value.clip(0)), None).model
    truth = stats.genextreme.isf(0.01, -shape, loc, 10)
    assert model.return_level(table[:1], 100).item() == pytest.approx(truth, rel=0.12)
    with pytest.warns(gx.GeoExtremesWarning, match="set to 0"):
        assert model.quantile(table[:1], 0.05).item() == 0


def test_real_networks_raise_no_alarm(real_data):
    swiss = gx.read_stations(real_data / "swiss/rainfall_maxima.csv", crs=21781)
    samples = [gx.sample_path(f"colorado_{kind}.csv") for kind in ("rainfall", "temperature")]
    assert [said(table) for table in (swiss, *map(gx.read_stations, samples))] == [""] * 3
