import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS, Geod

import geoextremes as gx
from geoextremes.geo.crs import check_distinct, locate, metric_crs


def table(**columns):
    size = len(next(iter(columns.values())))
    return pd.DataFrame({"station": list("abcdef")[:size]} | columns)


@given(st.floats(-180, 360), st.floats(-80, 80), st.floats(0, 360), st.floats(1, 1000))
def test_the_default_crs_keeps_geodesic_distances(lon, lat, azimuth, km):
    far_lon, far_lat, _ = Geod(ellps="WGS84").fwd(lon, lat, azimuth, 1000 * km)
    stations = table(lon=[lon, far_lon], lat=[lat, far_lat])
    places = locate(stations, metric_crs(stations))[["x", "y"]].to_numpy()
    assert np.linalg.norm(places[0] - places[1]) == pytest.approx(km, rel=0.003)


def test_longitudes_do_not_jump_at_the_antimeridian():
    stations = table(lon=[179.0, -179.5, 181.0], lat=[-17.0, -16.5, -18.0])
    located = locate(stations, metric_crs(stations))
    np.testing.assert_allclose(located.lon - located.lon[0], [0, 1.5, 2])


def test_x_and_y_become_kilometres_whatever_the_unit():
    feet = CRS("EPSG:2232")
    located = locate(table(x=[3e6, 3e6 + 3280.8333], y=[1.7e6, 1.7e6]), feet)
    assert np.diff(located.x) == pytest.approx(1, rel=1e-6)
    np.testing.assert_allclose(locate(located, feet).x, located.x)


def test_a_swiss_station_is_placed_as_its_agency_says():
    stations = table(x=[2_633_043], y=[1_169_070])
    stations.attrs["crs"] = "EPSG:2056"
    located = locate(stations, metric_crs(stations))
    np.testing.assert_allclose(located[["lon", "lat"]], [[7.87045, 46.672033]], atol=5e-5)
    np.testing.assert_allclose(located[["x", "y"]], [[2633.043, 1169.070]])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"x": [661.1, 700.0], "y": [233.8, 250.0]}, "stations a, b do not fit"),
        ({"x": [2_661_130], "y": [1_233_825]}, "station a do not fit"),
        ({"x": [233_825], "y": [661_130]}, "swapped"),
        ({"lon": [47.2], "lat": [8.2]}, "swapped"),
        ({"lon": [8.2, -105.0], "lat": [47.2, 40.0]}, "station b do not fit"),
        ({"lon": [661_130], "lat": [233_825]}, "not degrees"),
        ({"lon": [8.2, None], "lat": [47.2, 47.0]}, "station b are missing"),
        ({"lon": [8.2, "east"], "lat": [47.2, 47.0]}, "station b are missing"),
        ({"value": [1.0]}, "no usable coordinates"),
    ],
)
def test_coordinates_that_do_not_fit_the_crs_are_named(columns, message):
    with pytest.raises(gx.InputError, match=message):
        locate(table(**columns), CRS("EPSG:21781"))


def test_one_utm_zone_may_serve_all_of_norway():
    located = locate(table(lon=[5.3, 31.1], lat=[60.4, 70.4]), CRS("EPSG:25833"))
    assert located.x[0] < 0 < 1000 < located.x[1]


@pytest.mark.parametrize(("crs", "message"), [("EPSG:4326", "geographic"), ("Bern", "not a coord")])
def test_distance_needs_a_projected_crs(crs, message):
    with pytest.raises(gx.InputError, match=message):
        metric_crs(table(lon=[8.0], lat=[47.0]), crs)


def test_a_distorting_crs_warns():
    with pytest.warns(gx.GeoExtremesWarning, match="distorts distances .* 47%"):
        metric_crs(table(lon=[8.0], lat=[47.0]), "EPSG:3857")


def test_two_stations_at_one_place_are_named():
    with pytest.raises(gx.InputError, match="one place: a and c"):
        check_distinct(table(x=[1.0, 2.0, 1.0], y=[5.0, 5.0, 5.0]))
