"""Cells and polygons as they come, from files to weights on pixels and to GeoTIFF."""

import json

import numpy as np
import pytest
import rasterio
import shapely
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from pyproj import CRS, Transformer

import geoextremes as gx
from geoextremes.cli.main import main
from geoextremes.geo.area import area_weights
from geoextremes.model.cell_units import place_cells

pytestmark = pytest.mark.filterwarnings("ignore:.*cells are used")
GRID = gx.Grid.from_bounds((-1, 50, 1, 52), 0.25)
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def regular(lat=(50.5, 51.5), lon=(-0.5, 0.5), units="mm"):
    """Each value tells where its cell is."""
    values = np.add.outer(np.array(lat), 10 * ((np.array(lon) + 180) % 360 - 180))
    coords = {"lat": list(lat), "lon": list(lon)}
    return xr.DataArray(values, coords, ("lat", "lon"), "pr", {"units": units})


def place(cells, grid=GRID, units="mm"):
    return place_cells(cells, grid, grid.mask, units)


def painted(cells, grid=GRID, units="mm"):
    """At each pixel, the value of the cell that weighs it most."""
    placed = place(cells, grid, units)
    weights = placed.weights.toarray()
    return np.where(weights.any(0), placed.values[weights.argmax(0)], np.nan).reshape(grid.shape)


def test_axes_in_any_order_and_convention_give_the_same_cells():
    expected = np.kron([[46.5, 56.5], [45.5, 55.5]], np.ones((4, 4)))
    for data in (
        regular(),
        regular().T,
        regular(lat=(51.5, 50.5)),
        regular(lon=(0.5, 359.5)),
        regular(np.arange(-89.5, 90), np.arange(0.5, 360)),
        regular().rename(lat="latitude", lon="longitude").expand_dims(valid_time=1),
    ):
        np.testing.assert_array_equal(painted(gx.Cells(data)), expected)


def test_pixels_are_weighted_by_their_area_on_the_sphere():
    weights = place(gx.Cells(regular())).weights.toarray()[0].reshape(8, 8)
    bands = np.diff(np.sin(np.radians(np.linspace(51, 50, 5))))
    np.testing.assert_allclose(weights[4:, :4].sum(axis=1), bands / bands.sum(), rtol=1e-6)


@pytest.mark.parametrize("named", ["lon_bnds", "wrong", None])
def test_bounds_are_found_in_the_dataset_and_in_the_file(named, tmp_path):
    dataset = regular(lon=(359.5, 0.5)).to_dataset()
    dataset["lon_bnds"] = ("lon", "nv"), [[359, 0.25], [0.25, 1]]
    dataset["lon"].attrs |= {"bounds": named} if named else {}
    dataset.to_netcdf(tmp_path / "cells.nc")
    with xr.open_dataset(tmp_path / "cells.nc") as opened:
        for data in (dataset, opened["pr"], opened["pr"].expand_dims(time=2).max("time")):
            assert painted(gx.Cells(data, units="mm"))[0].tolist() == [46.5] * 5 + [56.5] * 3
        one = painted(gx.Cells(opened["pr"].sel(lat=51.5, lon=0.5)))
    assert np.isfinite(one).sum() == 4 * 3


def test_rotated_cells_lie_where_their_latitudes_and_longitudes_say():
    rlat, rlon = np.arange(-1.0, 1.1, 0.5), np.arange(-1.0, 1.1, 0.5)
    to_degrees = Transformer.from_crs(CRS.from_cf(POLE), 4326, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(rlon, rlat))
    np.testing.assert_allclose([lon[2, 2], lat[2, 2]], [18, 50.75])
    dims = "rlat", "rlon"
    data = xr.DataArray(np.arange(25.0).reshape(5, 5), dims=dims, attrs={"units": "mm"})
    by_pole = data.assign_coords(rlat=rlat, rlon=rlon, pole=((), 0, POLE))
    by_degrees = data.assign_coords(lat=(dims, lat), lon=(dims, lon))
    grid = gx.Grid.from_bounds((16.7, 49.9, 19.3, 51.6), 0.1)
    first, second = (place(gx.Cells(d, min_coverage=1), grid) for d in (by_pole, by_degrees))
    assert first.values.tolist() == second.values.tolist() == [6, 7, 8, 11, 12, 13, 16, 17, 18]
    assert np.abs(first.weights - second.weights).sum(axis=1).max() < 0.01
    with pytest.raises(gx.InputError, match="crs="):
        gx.Cells(by_pole.drop_vars("pole"))


def test_packed_and_missing_values():
    packed = regular().copy(data=np.array([[100, 200], [-9999, 400]], np.int16))
    placed = place(gx.Cells(packed.assign_attrs(scale_factor=0.1, _FillValue=-9999)))
    np.testing.assert_allclose(placed.values, [10, 20, 40], rtol=1e-6)
    assert placed.attrs["cells_left_out"] == 1


@pytest.mark.parametrize(
    ("source", "target", "expected"),
    [("kg m-2 s-1", "mm", 45.5 * 3600), ("m", "mm", 45_500), ("K", "degC", 45.5 - 273.15)],
)
def test_units_are_converted(source, target, expected):
    data = regular(units=source).assign_attrs(duration_seconds=3600)
    assert place(gx.Cells(data), units=target).values[0] == pytest.approx(expected)


def test_a_rate_without_a_duration_is_daily():
    assert place(gx.Cells(regular(units="mm/day"))).values[0] == pytest.approx(45.5)
    with pytest.warns(gx.GeoExtremesWarning, match="daily"):
        assert place(gx.Cells(regular(units="kg m-2 s-1"))).values[0] == pytest.approx(45.5 * 86400)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (regular(units="K"), "do not suit"),
        (regular(units="buckets"), "units="),
        (regular(units=""), "no units"),
        (regular().expand_dims(time=3), "vary along time"),
        (regular(lat=(50.5,)), "size="),
        (regular(lat=(10, 11)), "No cell overlaps"),
        (regular(lat=(45, 55), lon=(-5, 5)), "whole cells"),
        (regular(np.arange(50.05, 52, 0.1), np.arange(-0.95, 1, 0.1)), "smaller than the pixels"),
        (np.ones((2, 2)), "xarray"),
    ],
)
def test_unusable_cells_are_refused(data, message):
    with pytest.raises(gx.InputError, match=message):
        place(gx.Cells(data))


@given(st.lists(st.tuples(st.integers(0, 80), st.integers(0, 80)), min_size=3, max_size=8))
def test_weights_are_the_areas_of_overlap(points):
    grid = gx.Grid.from_bounds((0, 0, 8000, 8000), 2000, 32632)
    polygon = shapely.multipoints(100 * np.array([*points, (1, 1), (2, 1), (1, 2)])).convex_hull
    weights = area_weights(gx.Area(polygon, 1, crs=32632), grid, grid.mask).toarray()[0]
    x, y = (centres.ravel() for centres in np.meshgrid(grid.x, grid.y))
    areas = shapely.area(shapely.box(x - 1000, y - 1000, x + 1000, y + 1000) & polygon)
    np.testing.assert_allclose(weights, areas / polygon.area, atol=1e-5)


def test_every_form_of_a_polygon_is_read():
    box = shapely.box(-0.3, 50.2, 0.6, 51)
    feature = {"type": "Feature", "geometry": box.__geo_interface__}
    collection = {"type": "FeatureCollection", "features": [feature]}
    for geometry in (box.__geo_interface__, feature, collection, json.dumps(collection)):
        assert gx.Area(geometry, 1).geometry.equals(box)
    bow = shapely.Polygon([(0, 0), (1, 1), (1, 0), (0, 1)])
    for geometry, message in [(bow, "not valid"), (box.centroid, "no area"), ("a.shp", "GeoJSON")]:
        with pytest.raises(gx.InputError, match=message):
            gx.Area(geometry, 1)


def test_a_polygon_across_the_antimeridian_is_read_the_short_way():
    corners = [(179, -17), (-179, -17), (-179, -16), (179, -16)]
    assert gx.Area(shapely.Polygon(corners), 1).geometry.area == pytest.approx(2)


def downscale(folder, bounds, pixels, *options, margins=(30, 10, 0.1), units="mm"):
    """Run the command with a hand-made model on a flat DEM, and return its exit status."""
    centre = f"+proj=aeqd +lon_0={bounds[0]} +lat_0={bounds[1]} +datum=WGS84"
    model = gx.Model(gx.BrownResnick(60, 0.7), *margins, crs=centre, units=units)
    model.save(folder / "model.json")
    transform = rasterio.transform.from_bounds(*bounds, pixels, pixels)
    profile = {"crs": "EPSG:4326", "transform": transform, "dtype": "float32"}
    with rasterio.open(folder / "dem.tif", "w", "GTiff", pixels, pixels, 1, **profile) as dem:
        dem.write(np.ones((1, pixels, pixels), np.float32))
    arguments = [folder / "model.json", "--dem", folder / "dem.tif", "--seed", 1, *options]
    return main(["downscale", *map(str, arguments)])


@pytest.fixture
def series(tmp_path):
    time = xr.date_range("2040-01-01", periods=360 * 12, calendar="360_day")
    rain = np.random.default_rng(1).exponential(5, (len(time), 2, 2))
    data = regular(lon=(0.5, 359.5)).expand_dims(time=time).copy(data=rain / 86400)
    data.assign_attrs(units="kg m-2 s-1").to_netcdf(tmp_path / "pr.nc")
    return tmp_path / "pr.nc", rain.reshape(12, 360, 2, 2).max(axis=1)


def test_the_command_gives_one_result_a_year(series, tmp_path):
    options = [tmp_path, (-1, 50, 1, 52), 4, "--cells", series[0], "-n", 8]
    options += ["--statistic", "mean", "--out"]
    assert downscale(*options, tmp_path / "both.nc", "--year", "2049-2050") == 0
    assert downscale(*options, tmp_path / "one.nc", "--year", "2050") == 0
    both, one = (xr.load_dataset(tmp_path / name)["value"] for name in ("both.nc", "one.nc"))
    means = both.coarsen(x=2, y=2).mean().values[..., ::-1, ::-1]
    assert np.abs(means / series[1][9:11, None] - 1).max() < 0.022
    np.testing.assert_array_equal(both.sel(year=2050), one)


def test_the_command_maps_quantiles(series, tmp_path, capsys):
    options = [tmp_path, (-1, 50, 1, 52), 4, "--cells", series[0], "--out", tmp_path / "q.tif"]
    more = ["--year", 2051, "-n", 20, "--quantile", 0.1, 0.9]
    assert downscale(*options, *more, margins=(300, 20, 0.1)) == 2
    assert "--reference-years" in capsys.readouterr().err
    assert downscale(*options, *more, "--reference-years", "2040-2051", margins=(300, 20, 0.1)) == 0
    with rasterio.open(tmp_path / "q.tif") as maps:
        assert maps.descriptions == ("quantile=0.1", "quantile=0.9")
        assert 250 < maps.read(1).mean() < maps.read(2).mean() < 400
    assert downscale(*options, "--year", 2052) == 2
    assert "no complete block in 2052" in capsys.readouterr().err


def test_the_command_does_not_overwrite_the_reference_run(series, tmp_path, capsys):
    past = tmp_path / "past.nc"
    past.write_bytes(series[0].read_bytes())
    options = ["--cells", series[0], "--reference", past, "--year", 2051, "-n", 4, "--out", past]
    assert downscale(tmp_path, (-1, 50, 1, 52), 4, *options) == 2
    assert "would overwrite an input" in capsys.readouterr().err
    assert past.read_bytes() == series[0].read_bytes()


@pytest.mark.parametrize(
    ("name", "centre", "nearest", "size"),
    [
        ("cmip5_tasmax_Amon*", (0, 51.29), {"lon": 0, "lat": 51.29}, None),
        ("cordex_tasmax*", (18, 50.75), {"rlon": 0.01, "rlat": 0.01}, None),
        ("eobs*", None, {"longitude": 1, "latitude": 1}, None),
        ("era5*", None, {"longitude": 5, "latitude": 5}, None),
        ("cordex_pr*", None, {"rlon": 1, "rlat": 1}, 0.22),
    ],
)
def test_real_cells_are_placed(real_data, name, centre, nearest, size):
    with xr.open_dataset(next((real_data / "grids").glob(f"{name}.nc"))) as dataset:
        data = next(v for v in dataset.data_vars.values() if v.ndim == 3)
        data = data.max(data.dims[0], keep_attrs=True)
    if centre is None:
        cell = data.isel(nearest)
        lon, lat = (
            float(cell[k if k in cell.coords else k[:3]]) for k in ("longitude", "latitude")
        )
    else:
        cell, (lon, lat) = data.sel(nearest, method="nearest"), centre
    grid = gx.Grid.from_bounds((lon - 1.5, lat - 1.5, lon + 1.58, lat + 1.58), 0.04)
    values = painted(gx.Cells(data, size=size), grid, data.attrs["units"])
    assert values[38, 38] == float(cell)
