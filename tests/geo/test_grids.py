import pickle

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st

import geoextremes as gx
from geoextremes.geo import layers
from geoextremes.geo.crs import WGS84, transform


def test_a_raster_gives_centres_altitude_and_mask(grid):
    assert (grid.shape, grid.crs.to_epsg()) == ((9, 12), 32632)
    assert (grid.x[0], grid.y[0]) == (601_000, 5_199_000)
    assert grid.layers["altitude"][4, 5] == 860
    assert (~grid.mask).sum() == 6 and not grid.mask[:2, :3].any()
    assert (pickle.loads(pickle.dumps(grid)).mask == grid.mask).all()


def test_a_raster_is_cropped_and_averaged(dem, grid):
    cropped = gx.Grid.from_raster(dem, bounds=(608_500, 5_184_000, 616_000, 5_191_999))
    np.testing.assert_array_equal(cropped.layers["altitude"], grid.layers["altitude"][4:8, 4:8])
    coarse = gx.Grid.from_raster(dem, resolution=6)
    assert coarse.shape == (3, 4)
    assert coarse.layers["altitude"][1, 1] == pytest.approx(
        grid.layers["altitude"][3:6, 3:6].mean()
    )


def test_resolution_is_in_km_on_a_geographic_raster():
    grid = gx.Grid.from_raster(gx.sample_path("colorado_dem.tif"), resolution=20)
    sides = grid.transform.a * 111.2 * np.cos(np.radians(39)), -grid.transform.e * 111.2
    assert sides == pytest.approx((20, 20), rel=0.01)


def test_a_south_up_raster_is_turned_north_up(tmp_path, write_raster):
    values = np.arange(12, dtype="float32").reshape(3, 4)
    path = write_raster(tmp_path / "a.tif", values, Affine(10, 0, 600_000, 0, 10, 5_000_000))
    np.testing.assert_allclose(
        gx.Grid.from_raster(path).layers["altitude"], values[::-1], atol=1e-5
    )


def test_an_undeclared_fill_value_is_masked(tmp_path, write_raster):
    path = write_raster(tmp_path / "a.tif", np.array([[1, -3.4e38, -9999]], "float32"))
    assert gx.Grid.from_raster(path).mask.tolist() == [[True, False, False]]


def test_packed_altitude_in_feet_becomes_metres(tmp_path, write_raster):
    path = write_raster(tmp_path / "a.tif", np.array([[2000, 0]], "int16"))
    with rasterio.open(path, "r+") as raster:
        raster.units, raster.scales, raster.offsets = ["ft"], [0.5], [1000]
    np.testing.assert_allclose(gx.Grid.from_raster(path).layers["altitude"], [[609.6, 304.8]])


def test_a_large_raster_stays_on_disk_with_the_same_result(dem, grid, model, monkeypatch):
    monkeypatch.setattr(layers, "MOST_PIXELS_IN_MEMORY", 10)
    on_disk = gx.Grid.from_raster(dem)
    assert isinstance(on_disk.layers["altitude"], layers.Layer)
    np.testing.assert_array_equal(
        on_disk.layers["altitude"][1::3, ::5], grid.layers["altitude"][1::3, ::5]
    )
    xr.testing.assert_identical(
        model.return_level(on_disk, 50, seed=1, chunks=4).compute(),
        model.return_level(grid, 50, seed=1),
    )


def test_layers_in_another_crs_are_resampled(tmp_path, grid, write_raster):
    lon, lat = np.arange(10, 11, 0.01) + 0.005, np.arange(47.2, 46.5, -0.01) - 0.005
    values = 100 * lon + 10 * lat[:, None]
    path = write_raster(tmp_path / "a.tif", values, Affine(0.01, 0, 10, 0, -0.01, 47.2), WGS84)
    array = xr.DataArray(values, {"lat": lat, "lon": lon})
    found = grid.with_layers(file=path, array=array, number=3).layers
    x, y = transform(*np.meshgrid(grid.x, grid.y), grid.crs, WGS84)
    np.testing.assert_allclose(found["file"], 100 * x + 10 * y, atol=0.15)
    np.testing.assert_allclose(found["array"], 100 * x + 10 * y, atol=0.15)
    assert (found["number"] == 3).all() and list(grid.layers) == ["altitude"]


@given(st.floats(-170, 170), st.floats(-60, 60), st.integers(1, 40), st.floats(0.001, 0.5))
def test_bounds_are_covered_by_the_fewest_pixels(west, south, count, side):
    grid = gx.Grid.from_bounds((west, south, west + count * side, south + 2.5 * side), side)
    assert grid.shape == (3, count)


def test_a_grid_around_stations_holds_them(rainfall):
    grid = gx.Grid.around(rainfall, 10, margin=25)
    x, y = transform(rainfall.lon, rainfall.lat, WGS84, grid.crs)
    west, south, east, north = grid.bounds
    gaps = np.array([x.min() - west, y.min() - south, east - x.max(), north - y.max()])
    assert grid.transform.a == 10_000 and ((gaps >= 25_000) & (gaps <= 35_000)).all()


def test_a_grid_like_a_result_or_a_climate_array(grid, model):
    again = gx.Grid.like(model.return_level(grid, [10, 100]))
    assert (again.crs, again.transform) == (grid.crs, grid.transform)
    assert (again.mask == grid.mask).all() and not again.layers
    rising = xr.DataArray([[1.0, 2], [3, 4], [5, 6]], {"lon": [280, 281, 282], "lat": [40, 42]})
    like = gx.Grid.like(rising, name="altitude")
    assert like.bounds == (279.5, 39, 282.5, 43)
    assert like.layers["altitude"].tolist() == [[2, 4, 6], [1, 3, 5]]


def test_real_rasters(real_data):
    luxembourg = gx.Grid.from_raster(real_data / "dem" / "luxembourg_elev.tif")
    vinschgau = gx.Grid.from_raster(real_data / "dem" / "vinschgau_utm32.tif")
    assert ((~luxembourg.mask).sum(), (~vinschgau.mask).sum()) == (3942, 445)
    assert np.nanmax(luxembourg.layers["altitude"]) == 547


def test_a_rotated_pole_grid_goes_to_netcdf(tmp_path, real_data):
    path = real_data / "grids" / "cordex_tasmax_EUR-44_REMO2009_mon_2007.nc"
    with xr.open_dataset(path) as run:
        grid = gx.Grid.like(run.set_coords("rotated_latitude_longitude").tasmax[:, :3, :3])
    model = gx.Model(None, {"lon": 1}, 1, 0, crs="EPSG:3035")
    longitude = model.quantile(grid, np.exp(-1))
    assert longitude[-1, 0] == pytest.approx(-9.984, abs=0.001)
    gx.write_netcdf(longitude, tmp_path / "a.nc")
    with xr.open_dataarray(tmp_path / "a.nc") as back:
        np.testing.assert_allclose(model.quantile(gx.Grid.like(back), np.exp(-1)), longitude)


def test_bad_rasters_are_named(tmp_path, dem, write_raster):
    (tmp_path / "text.tif").write_text("not a raster")
    whole = write_raster(tmp_path / "cut.tif", np.ones((200, 200)))
    whole.write_bytes(whole.read_bytes()[:100_000])
    write_raster(tmp_path / "bare.tif", np.ones((2, 2)), crs=None)
    write_raster(tmp_path / "void.tif", np.zeros((2, 2)), nodata=0)
    for name, message in [
        ("absent", "does not exist"),
        ("text", "Cannot read"),
        ("cut", "Cannot read"),
        ("bare", "has no CRS"),
        ("void", "has no value"),
    ]:
        with pytest.raises(gx.InputError, match=message):
            gx.Grid.from_raster(tmp_path / f"{name}.tif")
    assert gx.Grid.from_raster(tmp_path / "bare.tif", crs=32632).mask.all()
    with pytest.raises(gx.InputError, match="miss the raster"):
        gx.Grid.from_raster(dem, bounds=(10, 46, 11, 47))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda g: gx.Grid.from_bounds((1, 0, 0, 1), 0.1), "west < east"),
        (lambda g: gx.Grid.from_bounds((0, 0, 1, 1), 0), "resolution"),
        (lambda g: gx.Grid.from_bounds((0, 0, 1, 1), 1e-300), "limit"),
        (lambda g: gx.Grid.from_bounds(g.bounds, 1000), "not degrees"),
        (lambda g: gx.Grid.around(pd.DataFrame({"lon": [], "lat": []})), "no rows"),
        (lambda g: gx.Grid.like(xr.DataArray([[1, 2]], {"y": [0], "x": [0, 1]})), "no CRS"),
        (
            lambda g: gx.Grid.like(xr.DataArray(np.eye(3), {"lat": [0, 1, 5], "lon": [0, 1, 2]})),
            "evenly",
        ),
        (lambda g: g.with_layers(slope=np.ones((3, 3))), r"shape \(3, 3\)"),
        (lambda g: g.with_layers(lon=1), "coordinate"),
    ],
)
def test_bad_grids_are_refused(grid, make, message):
    with pytest.raises(gx.InputError, match=message):
        make(grid)
