"""Nodata, units and categories: a file and a DataArray must give the same right values."""

import warnings

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine
from pyproj import CRS

import geoextremes as gx
from geoextremes.geo import layers
from geoextremes.geo.crs import WGS84, transform
from geoextremes.geo.georeference import georeferenced
from geoextremes.geo.grid import with_categories

UTM = CRS(32632)
CORNER = Affine(1000, 0, 500_000, 0, -1000, 5_200_000)
SHIFTED = gx.Grid.from_bounds((501_400, 5_193_400, 506_400, 5_198_400), 1000, UTM)
COARSE = gx.Grid.from_bounds((500_000, 5_192_000, 508_000, 5_200_000), 4000, UTM)
pytestmark = pytest.mark.filterwarnings("error::geoextremes.GeoExtremesWarning")


@pytest.fixture(params=["file", "array"])
def source(request, tmp_path, write_raster):
    def make(values, corner=CORNER, crs=UTM, units=None):
        if request.param == "array":
            attrs = {"units": units} if units else {}
            return georeferenced(xr.DataArray(values, dims=("y", "x"), attrs=attrs), crs, corner)
        path = write_raster(tmp_path / "layer.tif", values, corner, crs)
        with rasterio.open(path, "r+") as raster:
            raster.units = [units or ""]
        return path

    return make


def altitude(grid, source):
    return np.asarray(grid.with_layers(altitude=source).layers["altitude"])


@pytest.mark.parametrize("code", [-9999, -32767, -999, -999.9, 32767, 65535, 9999, 1e20, -3.4e38])
def test_undeclared_nodata_stays_out_of_its_neighbours(source, code):
    heights = np.full((8, 8), 1000, np.float32)
    heights[2, 2] = code
    np.testing.assert_allclose(altitude(COARSE, source(heights)), 1000)
    shifted = altitude(SHIFTED, source(heights))
    assert np.isnan(shifted).sum() == 1 and np.nanmin(shifted) == pytest.approx(1000)


def test_a_code_among_its_neighbours_is_a_value(source):
    heights = np.linspace(-1998, 999, 64).astype("int16").reshape(8, 8)
    heights[0, :3] = -999, -99, 255
    grid = gx.Grid(UTM, CORNER, (8, 8))
    np.testing.assert_array_equal(altitude(grid, source(heights)), heights)


@pytest.mark.parametrize(("code", "message"), [(-500, "-500"), (0, "is 0 at"), (12000, "feet")])
def test_a_doubtful_height_is_named(source, code, message):
    heights = np.full((8, 8), 1000, np.float32)
    heights[0] = code
    with pytest.warns(gx.GeoExtremesWarning, match=message):
        altitude(COARSE, source(heights))


@pytest.mark.parametrize(
    ("unit", "metres"),
    [("ft", 1524), ("US survey foot", 1524.003), ("dm", 500), ("m**2 s**-2", 509.858)],
)
def test_altitude_becomes_metres(source, unit, metres):
    found = altitude(SHIFTED, source(np.full((8, 8), 5000, "int16"), units=unit))
    np.testing.assert_allclose(found, metres, atol=1e-3)


def test_a_vertical_crs_gives_the_unit(tmp_path, write_raster):
    values, corner = np.full((2, 2), 5000.0), Affine(100, 0, 3e6, 0, -100, 1.7e6)
    path = write_raster(tmp_path / "a.tif", values, corner, "EPSG:2232+6360")
    np.testing.assert_allclose(gx.Grid.from_raster(path).layers["altitude"], 1524.003, atol=1e-3)
    with pytest.warns(gx.GeoExtremesWarning, match="CRS is in feet"):
        gx.Grid.from_raster(write_raster(tmp_path / "b.tif", values, corner, "EPSG:2232"))


def test_an_array_is_unpacked():
    attrs = {"scale_factor": 0.5, "add_offset": 100, "missing_value": 7, "_FillValue": 8}
    packed = xr.DataArray([[2, 7], [8, 4]], {"lat": [1, 0], "lon": [0, 1]}, attrs=attrs)
    found = gx.Grid.like(packed, name="altitude").layers["altitude"]
    np.testing.assert_array_equal(found, [[101, np.nan], [np.nan, 102]])


@pytest.mark.parametrize(("usual", "rare"), [(10, 30), (180101010101, 180101010103)])
def test_categories_are_neither_interpolated_nor_averaged(source, usual, rare):
    codes = source(np.tile(np.array([rare, usual, usual, usual], float), (8, 2)))
    assert (SHIFTED.with_layers(cover=codes).layers["cover"] == [usual] * 3 + [rare, usual]).all()
    assert (COARSE.with_layers(cover=codes).layers["cover"] == usual).all()
    in_degrees = gx.Grid.from_bounds((9.01, 46.89, 9.09, 46.94), 0.004).with_layers(cover=codes)
    assert set(in_degrees.layers["cover"].flat) == {usual, rare}


def test_whole_numbers_are_interpolated_unless_a_formula_calls_them_categories(source):
    grid = SHIFTED.with_layers(zone=source(np.arange(64, dtype="uint8").reshape(8, 8)))
    assert grid.layers["zone"][0, 0] == pytest.approx(8 * 1.6 + 1.4)
    assert with_categories(grid, ["zone"]).layers["zone"][0, 0] == 17


@pytest.mark.parametrize("west", [0, -180, -0.5])
@pytest.mark.parametrize(
    "grid",
    [
        gx.Grid.from_bounds((-4, 48, 4, 52), 0.25),
        gx.Grid.from_bounds((177, -19, -178, -16), 0.25),
        gx.Grid.from_bounds((-180, -60, 180, 60), 0.9),
        gx.Grid.from_bounds((3e5, 1e5, 7e5, 3e5), 2e4, 27700),
        gx.Grid.from_bounds((1.8e6, 3.8e6, 2.3e6, 4.1e6), 2e4, 3460),
    ],
    ids=["greenwich", "dateline", "globe", "britain", "fiji"],
)
def test_a_global_layer_has_no_seam(source, grid, west):
    def terrain(lon):
        return 2500 + 2000 * np.sin(np.radians(lon))

    heights = np.tile(terrain(west + 0.5 + np.arange(360)), (180, 1))
    found = altitude(grid, source(heights, Affine(1, 0, west, 0, -1, 90), WGS84))
    lon, _ = transform(*np.meshgrid(grid.x, grid.y), grid.crs, WGS84)
    np.testing.assert_allclose(found, terrain(lon), atol=0.2)


def test_a_global_raster_is_cropped_across_its_edge(tmp_path, write_raster):
    values = np.tile(np.arange(360.0), (180, 1))
    path = write_raster(tmp_path / "a.tif", values, Affine(1, 0, 0, 0, -1, 90), WGS84)
    grid = gx.Grid.from_raster(path, bounds=(-2, 50, 2, 51))
    assert grid.bounds == (-2, 50, 2, 51)
    assert grid.layers["altitude"].tolist() == [[358, 359, 0, 1]]


@pytest.mark.parametrize("side", [0.003, 0.03])
def test_a_pixel_is_the_same_in_any_tile(source, monkeypatch, side):
    rough = source(np.random.default_rng(1).uniform(500, 900, (16, 16)))
    grid = gx.Grid.from_bounds((8.99, 46.82, 9.2, 46.96), side)
    whole = altitude(grid, rough)
    monkeypatch.setattr(layers, "_MOST_PIXELS_READ", 150)
    np.testing.assert_allclose(altitude(grid, rough), whole, rtol=1e-7)


def test_nothing_is_detected_in_clean_files(real_data):
    paths = [*real_data.rglob("*.tif"), real_data / "networks" / "colorado_dem.nc"]
    for path in paths:
        with warnings.catch_warnings(action="ignore"), rasterio.open(path) as raster:
            stored = raster.read(1, masked=True).astype(float).filled(np.nan)
        for name in ("altitude", "covariate"):
            grid = gx.Grid.from_raster(path, name=name)
            np.testing.assert_allclose(
                np.sort(grid.layers[name], None), np.sort(stored, None), 1e-6
            )
            assert with_categories(grid, [name]) is not grid
    for path in [*real_data.glob("grids/*.nc"), *real_data.glob("truth/*.nc")]:
        with xr.open_dataset(path, decode_times=False) as file:
            data = max(file.data_vars.values(), key=np.size)
            grid = gx.Grid.like(data, name="covariate")
            first = data[0].values
        np.testing.assert_array_equal(np.sort(grid.layers["covariate"], None), np.sort(first, None))
