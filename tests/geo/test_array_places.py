"""Where an array, a table or an outline lies, however it says so."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS, Geod

import geoextremes as gx
from geoextremes.geo.cell_outlines import find_outlines
from geoextremes.geo.crs import WGS84, locate, metric_crs, transform
from geoextremes.geo.matching import values_at

UTM = CRS(32632)
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}
BOX = (500_000, 5_196_000, 504_000, 5_200_000)
CF_IN_KM = {key: value for key, value in UTM.to_cf().items() if key != "crs_wkt"} | {
    "false_easting": 500.0
}


@pytest.mark.parametrize(
    ("unit", "metres", "mapping"),
    [
        ("km", 1000, UTM.to_cf()),
        ("kilometres", 1000, CF_IN_KM),
        ("100  km", 1e5, {"proj4": "+proj=utm +zone=32 +datum=WGS84"}),
        ("feet", 0.3048, {"epsg_code": "EPSG:32632"}),
    ],
)
def test_axes_are_read_in_their_unit(unit, metres, mapping):
    steps = 1000 * np.arange(4) + 500
    coords = {"crs": ((), 0, mapping)}
    for name, axis, start in (("N", "y", BOX[1]), ("E", "x", BOX[0])):
        attrs = {"units": unit, "standard_name": f"projection_{axis}_coordinate"}
        coords[name] = name, (start + steps) / metres, attrs
    array = xr.DataArray(np.ones((4, 4)), coords, ("N", "E"))
    grid = gx.Grid.like(array)
    assert grid.bounds == pytest.approx(BOX)
    assert np.ravel(transform(BOX[0], BOX[1], grid.crs, UTM)) == pytest.approx(BOX[:2])
    assert find_outlines(array, None, None, None).corners[0, 0, 0] == pytest.approx(BOX[:2])


def test_a_grid_mapping_is_found_in_the_file(tmp_path):
    axes = {"lat": [-5.0, -4.0], "lon": [-7.0, -6.0]}
    heights = ("lat", "lon"), np.full((2, 2), 800.0), {"grid_mapping": "rotated_pole"}
    file = xr.Dataset({"orog": heights, "mask": heights, "rotated_pole": ((), 0, POLE)}, axes)
    file.to_netcdf(tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as opened:
        assert gx.Grid.like(opened.orog).crs == CRS.from_cf(POLE)
        assert find_outlines(opened.orog, None, None, None).crs == CRS.from_cf(POLE)
    assert gx.Grid.from_raster(f"{tmp_path}/a.nc:orog").crs == CRS.from_cf(POLE)
    with pytest.raises(gx.InputError, match="holds the maps orog, mask"):
        gx.Grid.from_raster(tmp_path / "a.nc")
    with pytest.raises(gx.InputError, match="grid mapping is missing"):
        gx.Grid.like(file.orog)


@given(
    st.floats(-179, 179), st.floats(-80, 80), st.sampled_from([1, 1.7, 3, 30]), st.integers(9, 99)
)
def test_single_precision_axes(west, south, seconds, count):
    steps = seconds / 3600 * np.arange(count)
    axes = {"lat": (south + steps).astype("f4"), "lon": (west + steps).astype("f4")}
    grid = gx.Grid.like(xr.DataArray(np.ones((count, count)), axes))
    errors = np.r_[grid.x - west - steps, grid.y[::-1] - south - steps]
    assert np.abs(errors).max() < 0.1 * seconds / 3600


@pytest.mark.parametrize(
    ("lon", "west", "order"),
    [
        ([178, 179, -180, -179], 177.5, [0, 1, 2, 3]),
        ([0, 1, 358, 359], -2.5, [2, 3, 0, 1]),
        ([1, 0, 359, 358], -2.5, [3, 2, 1, 0]),
    ],
)
def test_longitudes_that_jump(lon, west, order):
    array = xr.DataArray([range(4)] * 2, {"Latitude": [1, 0], "Longitude": lon}, name="column")
    grid = gx.Grid.like(array)
    assert grid.bounds[::2] == (west, west + 4) and grid.layers["column"][0].tolist() == order


def test_kilometres_are_on_the_ground_in_web_mercator(tmp_path, write_raster):
    corner = Affine(1000, 0, 1_100_000, 0, -1000, 8_420_000)
    path = write_raster(tmp_path / "a.tif", np.ones((40, 40)), corner, "EPSG:3857")
    stations = pd.DataFrame({"x": [1.1e6, 1.14e6], "y": [8.38e6, 8.42e6]})
    stations.attrs["crs"] = "EPSG:3857"
    with pytest.warns(gx.GeoExtremesWarning, match="distorts"):
        around = gx.Grid.around(stations, 4, crs=3857)
    for grid in (gx.Grid.from_raster(path, resolution=4), around):
        ends = transform(grid.x[:2], grid.y[[0, 0]], grid.crs, WGS84)
        assert Geod(ellps="WGS84").line_length(*ends) == pytest.approx(4000, rel=0.01)
    located = locate(stations, metric_crs(stations))
    metres = Geod(ellps="WGS84").line_length(located.lon, located.lat)
    assert np.hypot(np.ptp(located.x), np.ptp(located.y)) == pytest.approx(metres / 1000, rel=1e-4)


@pytest.mark.parametrize("crs", [4326, 3857, 2056])
def test_a_geodataframe_is_placed_by_its_geometry(model, event, crs):
    points = gpd.points_from_xy(event.x, event.y, crs=UTM).to_crs(crs)
    frame = gpd.GeoDataFrame(event.assign(x=0.0, y=0.0), geometry=points)
    found = model.quantile(frame[:2], 0.5, given=frame[1:], seed=1)
    np.testing.assert_allclose(found, model.quantile(event[:2], 0.5, event[1:], seed=1), rtol=1e-5)
    with pytest.raises(gx.InputError, match="not one point"):
        model.quantile(frame.set_geometry(points.to_crs(UTM).buffer(5)), 0.5)


def test_values_meet_points_by_label_or_place(model, grid, event):
    located = locate(event, UTM)
    levels = model.return_level(event, 100)
    for other in (levels[::-1], levels[::-1].drop_vars(["lon", "lat"])):
        np.testing.assert_array_equal(values_at(other, located, "level"), levels)
    renumbered = model.return_level(event[::-1].drop(columns="station").reset_index(), 100)
    unnamed = located.drop(columns="station")
    np.testing.assert_array_equal(values_at(renumbered, unnamed, "level"), levels)
    with pytest.raises(gx.InputError, match="points c"):
        values_at(levels[:2], located, "level")
    mapped = model.return_level(grid, 100)
    assert values_at(mapped[::-1].T, located, "level")[0] == mapped[4, 5]


@pytest.mark.parametrize("crs", [32632, 4326, 3857])
def test_a_grid_is_clipped_to_an_outline(tmp_path, model, grid, crs):
    ring = shapely.box(606e3, 5184e3, 616e3, 5194e3) - shapely.box(610e3, 5188e3, 612e3, 5190e3)
    gpd.GeoSeries([ring], crs=UTM).to_crs(crs).to_file(tmp_path / "a.gpkg")
    clipped = grid.clip(tmp_path / "a.gpkg")
    assert clipped.bounds == ring.bounds and np.argwhere(~clipped.mask).tolist() == [[2, 2]]
    expected = model.return_level(grid, 10).values[3:8, 3:8]
    expected[2, 2] = np.nan
    np.testing.assert_array_equal(model.return_level(clipped, 10), expected)
    with pytest.raises(gx.InputError, match="No pixel"):
        grid.clip(shapely.box(0, 0, 1, 1))


@pytest.mark.parametrize(
    "outline",
    [
        shapely.Polygon([(179, -18), (-179, -18), (-179, -17), (179, -17)]),
        shapely.box(179, -18, 181, -17),
        shapely.box(179, -18, 180, -17) | shapely.box(-180, -18, -179, -17),
        gpd.GeoSeries([shapely.box(179, -18, 181, -17)], crs=4326).to_crs(3460),
    ],
)
def test_an_outline_across_the_antimeridian(outline):
    for west in (177, -183):
        clipped = gx.Grid.from_bounds((west, -19, west + 6, -16), 0.5).clip(outline)
        assert clipped.bounds == (west + 2, -18, west + 4, -17) and clipped.mask.all()
    projected = gx.Grid.from_bounds((1.8e6, 3.8e6, 2.4e6, 4.1e6), 2000, 3460).clip(outline)
    assert 4 * projected.mask.sum() == pytest.approx(212.4 * 110.7, rel=0.01)
    assert gx.Grid.from_bounds((0, 0, 2, 2), 1).clip(shapely.box(-180, -90, 180, 90)).shape == (
        2,
        2,
    )
