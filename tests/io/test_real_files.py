"""Agencies' own files against values checked by other means."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pytest import approx

import geoextremes as gx
from geoextremes.io.stations.read import read_points

pytestmark = pytest.mark.filterwarnings("ignore::geoextremes.GeoExtremesWarning")


@pytest.fixture
def read(real_data):
    def find(name):
        return next(real_data.glob(f"*/{name}*"))

    def read(name, locations=None, **options):
        return gx.read_stations(find(name), locations=locations and find(locations), **options)

    read.places = lambda name: read_points(find(name)).set_index("station")
    return read


def peak(series, year, station=None, **options):
    maxima = gx.block_maxima(series, min_coverage=0, **options)
    (row,) = maxima[(maxima.year == year) & ((maxima.station == station) | (station is None))].index
    return round(maxima.value[row], 2), f"{maxima.date[row]:%m-%d}"


def absent_days(series):
    return (series.time.max() - series.time.min()).days + 1 - len(series)


def test_swiss_maxima(read):
    table = read("rainfall_maxima", crs="EPSG:21781")
    assert (table.station.nunique(), table.year.min(), table.year.max()) == (79, 1962, 2008)
    # swisstopo's approximate formula, in units of 10,000 seconds of arc.
    east, north = (table.x - 6e5) / 1e6, (table.y - 2e5) / 1e6
    lon = 2.6779094 + east * (4.728982 + 0.791484 * north + 0.1306 * north**2 - 0.0436 * east**2)
    np.testing.assert_allclose(table.lon, lon * 100 / 36, atol=1e-4)
    assert table.x[0] == 661130 and table.attrs["crs"] == "EPSG:21781"
    assert "units" not in table.attrs


def test_noaa_temperatures(read):
    with pytest.raises(gx.InputError, match=r"'TMAX', 'TMIN'.*value="):
        read("noaa_cdo_multi")
    series = read("noaa_cdo_multi", value="TMAX")
    assert series.station.nunique() == 2 and "units" not in series.attrs
    assert peak(series, 2000, "USW00024150") == (40.0, "07-14")
    maxima = gx.block_maxima(series, min_coverage=0).set_index(["station", "year"])
    assert maxima.loc[("USC00485345", 2000), ["value", "coverage"]].tolist() == [30.6, 301 / 366]
    assert maxima.coverage["USW00024150", 2014] == 1 / 365


def test_noaa_text(read):
    series = read("noaa_cdo_helsinki", value="PRCP", units="in")
    assert (peak(series, 1960), peak(series, 1980)) == ((61.72, "07-25"), (34.29, "09-14"))
    assert (series.value.isna().sum(), absent_days(series)) == (1522, 303)
    assert set(range(1952, 1959)) <= set(*gx.block_maxima(series).attrs["dropped"].values())


def test_noaa_without_coordinates(read):
    series = read("noaa_cdo_houston", units="in")
    assert (peak(series, 2017), peak(series, 2001)) == ((306.58, "08-26"), (216.66, "06-05"))
    assert absent_days(series) == 1435 and "lon" not in series
    dropped = gx.block_maxima(series, min_coverage=210 / 365).attrs["dropped"]
    assert dropped == {"USW00012918": [*range(1930, 1940), *range(1942, 1947)]}


def test_ecad(read):
    series = read("ecad_RR", "ecad_stations")
    assert series.attrs["units"] == "mm" and series.name[0] == "BOURGES"
    assert (peak(series, 2000), peak(series, 2007)) == ((50.0, "07-23"), (79.0, "05-26"))
    assert (peak(series, 2019)[0], series.value.max(), series.value.isna().sum()) == (27.1, 79, 26)
    assert gx.block_maxima(series).attrs["dropped"] == {"32": [1945, 2024]}


def test_ecad_list(read):
    places = read.places("ecad_stations")
    assert len(places) == 15918 and places.lon["34"] == approx(-0.69139, abs=1e-5)
    assert (
        places.altitude.isna().sum() == 88 and places.duplicated(["lon", "lat"], False).sum() == 490
    )


def test_dwd(read):
    series = read("dwd_produkt", "dwd_KL")
    assert (peak(series, 1981), peak(series, 1975)) == ((64.5, "08-10"), (87.5, "06-22"))
    assert (peak(series, 2002)[0], absent_days(series)) == (31.5, 3172)
    about = series.loc[0, ["name", "lat", "lon", "altitude"]].tolist()
    assert about == ["Fulda-Horas", 50.5668, 9.6532, 242]
    assert set(range(2012, 2017)) <= set(gx.block_maxima(series).attrs["dropped"]["1526"])
    assert len(read.places("dwd_KL")) == 1350


def test_meteoswiss_hours(read):
    series = read("meteoswiss_ogd-smn_int", "meteoswiss*meta", value="rre150h0", crs=2056)
    assert len(series) == 5760 and peak(series, 2025)[0] == 11.8
    assert series.loc[0, ["x", "y"]].tolist() == [2633043, 1169070]
    assert series.loc[0, ["lat", "lon"]].tolist() == approx([46.672033, 7.87045], abs=1e-4)
    assert peak(series, 2025, daily=True, stamps="end") == (54.4, "04-16")
    assert peak(series, 2025, daily=True, stamps="end", day_start=6) == (73.8, "04-16")
    assert len(read.places("meteoswiss*meta")) == 158


def test_knmi(read):
    series = read("knmi")
    assert [peak(series, year) for year in (1998, 2016, 1980)] == [
        (39.3, "09-15"),
        (55.5, "05-31"),
        (66.2, "07-21"),
    ]


def test_meteofrance(read):
    with pytest.warns(gx.GeoExtremesWarning, match="75114001 and 75114007"):
        series = read("meteofrance", value="RR")
    assert series.station.nunique() == 8 and peak(series, 2023, "75114001")[0] == 48.1
    assert series.value[series.station == "75112004"].count() == 31
    merged = read("meteofrance", value="RR", merge_colocated=True)
    assert set(series.station) - set(merged.station) == {"75114007"}


def test_eccc(read):
    places = read.places("eccc_ahccd_gen2")
    assert len(places) == 463 and (~places.index.str.isdigit()).sum() == 20
    assert places.loc["1100120", ["lat", "lon"]].tolist() == approx([49.24306, -121.76028])
    series = read("eccc_ahccd_1950", value="pr")
    peaks = [peak(series, 2000, name)[0] for name in ("Vancouver", "Kugluktuk", "Amos")]
    assert peaks == [38.47, 16.35, 47.46] and series.attrs["units"] == "mm/day"
    assert gx.block_maxima(series, min_coverage=1).year.isin([1996, 2000, 2004]).any()


def test_norway_without_header(read):
    with pytest.warns(gx.GeoExtremesWarning) as caught:
        table = read("norway_AM_1440", "norway_elev")
    said = " ".join(str(warning.message) for warning in caught)
    assert "no header" in said and "151 of 232" in said and "26590 in 2015 (1079.8)" in said
    assert (table.station.nunique(), len(table), table.value.min()) == (232, 2586, 0.7)
    row = table.set_index(["station", "year"]).loc["1220", 1974]
    assert (row.value, row.lat, row.lon) == (34, 59.1231, 11.3759)
    named = read("norway_AM_1440", columns=["station", "year", "duration", "value"])
    pd.testing.assert_series_equal(named.value, table.value)


def test_norway_workbook(read):
    with pytest.raises(gx.InputError, match=r"'1hr'.*sheet="):
        read("norway_AM_weight")
    table = read("norway_AM_weight", sheet="1hr").set_index(["station", "year"])
    assert table.value["180", 2011] == approx(21.318) and table.index.levshape == (58, 10)
    longer = read("norway_AM_weight", sheet="12hr")
    assert longer.year[longer.station == "180"].tolist() == [*range(2009, 2017), 2018]


def test_atlas14(read):
    table = read("atlas14_dur01d")
    assert (table.station.nunique(), len(table), table.year.min()) == (32, 2076, 1889)
    top = table.loc[table.value.idxmax()]
    assert (top.station, top.date, top.value) == (
        "60-0104",
        pd.Timestamp("2001-06-08"),
        25.94 * 25.4,
    )


def test_ana_days_as_columns(read):
    series = read("ana_chuvas")
    assert peak(series, 2022) == (140.2, "12-24") and series.time.dt.to_period("M").nunique() == 215
    assert (peak(series, 2018)[0], peak(series, 2008)[0]) == (130.2, 109.5)


def test_atlas14_blocks(read):
    table = read("atlas14_dur01h").set_index(["station", "year"])
    assert (table.index.levshape[0], len(table)) == (322, 13683)
    assert [table.value.min(), table.value.max()] == approx([0.2 * 25.4, 6.36 * 25.4])
    assert table.value["60-0011", 1989] == approx(5.75 * 25.4)
    assert set(table.duration) == {pd.Timedelta("1h")}
    row = table.loc["63-0192", 1987]
    assert (row["name"], row.lon) == ("BARTON CRK AT LOOP 360, AUSTIN", -97.8021)
    assert row.altitude == approx(527 * 0.3048)
    assert set(read("atlas14_dur01d").duration) == {pd.Timedelta("24h")}


def test_canadian_durations(read):
    table = read("canada_durations", "canada_stations")
    counts = table.groupby(table.duration.dt.total_seconds() // 60).size()
    assert counts.index.tolist() == [5, 10, 15, 30, 60, 120, 360, 720, 1440]
    assert (counts[5], counts[1440], table.station.nunique()) == (14405, 15838, 596)


@pytest.mark.parametrize("chunks", [None, {}])
def test_era5_hours_are_stamped_at_their_end(real_data, chunks):
    with xr.open_dataset(real_data / "grids/era5_tp_hourly_2023JJA.nc", chunks=chunks) as data:
        ends = gx.block_maxima(data.tp, daily=True, season="JJA")
        starts = gx.block_maxima(data.tp, daily=True, season="JJA", stamps="start")
        assert 1000 * np.array([ends.max(), starts.max()]) == approx([271.15, 273.69], abs=0.01)


def test_model_with_360_days(real_data):
    with xr.open_dataset(next(real_data.glob("grids/cmip3*"))) as data:
        maxima = gx.block_maxima(data.pr, daily=True, min_coverage=1)
    assert maxima.sizes["year"] == 20 and maxima.units == "mm"
    assert maxima.sel(year=2046)[0, 0] == approx(33.98, abs=0.01)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("noaa_cdo_multi", {"value": "TMAX"}),
        ("noaa_cdo_helsinki", {"value": "PRCP", "units": "in"}),
        ("noaa_cdo_houston", {"units": "in"}),
        ("ecad_RR", {}),
        ("dwd_produkt", {}),
        ("meteoswiss_ogd-smn_int", {"value": "rre150h0"}),
        ("knmi", {}),
        ("meteofrance", {"value": "RR"}),
        ("eccc_ahccd_1950", {"value": "pr"}),
        ("atlas14_dur01d", {}),
        ("atlas14_dur01h", {}),
        ("canada_durations", {"units": "mm"}),
        ("colorado_daily", {}),
        ("trentino_daily", {}),
        ("rainfall_maxima", {}),
    ],
)
def test_no_detector_fires_on_clean_stations(read, name, options):
    warnings.simplefilter("error", gx.GeoExtremesWarning)
    warnings.filterwarnings("ignore", ".*(years were dropped|one place|no value in any block)")
    table = read(name, **options)
    assert "left out" not in table.attrs["reading"]
    if "time" in table:
        assert gx.block_maxima(table, min_coverage=0).value.max() == table.value.max()


@pytest.mark.parametrize(
    ("name", "variable"),
    [("cordex_pr", "pr"), ("cmip3", "pr"), ("cmip5", "tasmax"), ("era5", "tp"), ("eobs", "rr")],
)
def test_no_detector_fires_on_clean_grids(real_data, name, variable):
    warnings.simplefilter("error", gx.GeoExtremesWarning)
    with xr.open_dataset(next(real_data.glob(f"grids/{name}*"))) as data:
        assert gx.block_maxima(data[variable], min_coverage=0).max() == data[variable].max()
