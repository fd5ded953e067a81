import json

import numpy as np
import pytest
import rasterio
import xarray as xr

import geoextremes as gx

rioxarray = pytest.importorskip("rioxarray")
WRITERS = {"a.tif": "write_geotiff", "a.nc": "write_netcdf", "a.zarr": "write_zarr"}
READERS = {
    "a.tif": [rioxarray.open_rasterio],
    "a.nc": [rioxarray.open_rasterio, xr.open_dataarray],
    "a.zarr": [lambda path: xr.open_zarr(path)["value"]],
}
GRIDS = {
    "utm": lambda: gx.Grid.from_bounds((6e5, 5.18e6, 6.2e5, 5.2e6), 4000, "EPSG:32632"),
    "degrees": lambda: gx.Grid.from_bounds((10, 46, 10.5, 46.4), 0.1),
    "swiss": lambda: gx.Grid.from_bounds((6e5, 2e5, 6.2e5, 2.1e5), 2000, "EPSG:21781"),
    "feet": lambda: gx.Grid.from_bounds((3e6, 1.7e6, 3.05e6, 1.73e6), 1e4, "EPSG:2232"),
    "local": lambda: gx.Grid.from_bounds((0, 0, 9e3, 6e3), 3e3, "+proj=laea +lon_0=10 +lat_0=46"),
}


@pytest.fixture(scope="module")
def result(model, grid):
    return model.quantile(grid, [0.025, 0.5, 0.975], seed=7)


def test_a_geotiff_has_the_crs_transform_and_mask_of_its_dem(tmp_path, dem, result):
    gx.write_geotiff(result, tmp_path / "a.tif")
    with rasterio.open(dem) as source, rasterio.open(tmp_path / "a.tif") as written:
        assert (written.crs, written.transform) == (source.crs, source.transform)
        assert (written.read_masks() == source.read_masks(1)).all()
        np.testing.assert_array_equal(written.read(), result.astype("float32"))
        assert written.profile["tiled"] and written.profile["compress"] == "deflate"
        assert written.tags()["seed"] == "7" and "BrownResnick" in written.tags()["model"]


def test_gdalinfo_shows_crs_band_names_units_and_nodata(tmp_path, result, tool):
    gx.write_geotiff(result, tmp_path / "a.tif")
    info = json.loads(tool("gdalinfo", "-json", tmp_path / "a.tif"))
    assert 'ID["EPSG",32632]' in info["coordinateSystem"]["wkt"]
    found = [(band["description"], band["unit"], band["noDataValue"]) for band in info["bands"]]
    assert found == [(f"quantile={q}", "mm", "NaN") for q in (0.025, 0.5, 0.975)]


def test_a_cloud_optimised_geotiff_has_overviews(tmp_path, model):
    grid = gx.Grid.from_bounds((6e5, 5.19e6, 6.6e5, 5.2e6), 100, model.crs).with_layers(altitude=9)
    gx.write_geotiff(model.return_level(grid, [100]), tmp_path / "a.tif", cog=True)
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert raster.tags(ns="IMAGE_STRUCTURE")["LAYOUT"] == "COG" and raster.overviews(1)
        assert (raster.descriptions, raster.units) == (("period=100",), ("mm",))
    assert [path.name for path in tmp_path.iterdir()] == ["a.tif"]


def test_results_are_written_after_slicing_and_arithmetic(tmp_path, result):
    changed = 2 * result.sel(quantile=0.5).isel(y=slice(None, 2, -1), x=slice(1, None, 2)).T
    gx.write_geotiff(changed, tmp_path / "a.tif", dtype="float64")
    back = rioxarray.open_rasterio(tmp_path / "a.tif")
    np.testing.assert_array_equal(back[0].sel(x=changed.x, y=changed.y).T, changed)
    assert back.attrs["long_name"] == "quantile=0.5"


@pytest.mark.parametrize("kind", GRIDS)
@pytest.mark.parametrize("name", WRITERS)
def test_files_reopen_with_their_grid(tmp_path, kind, name):
    grid = GRIDS[kind]()
    model = gx.Model(None, {"1": 30, "lon": 0.1, "lat": 1}, 8, 0.1, crs="EPSG:3857", units="mm")
    result = model.return_level(grid, [10, 100])
    assert (result.rio.crs, result.rio.transform()) == (grid.crs, grid.transform)
    getattr(gx, WRITERS[name])(result, tmp_path / name)
    for reader in READERS[name]:
        with reader(tmp_path / name) as back:
            assert back.rio.crs == result.rio.crs
            assert back.rio.transform().almost_equals(grid.transform)
            np.testing.assert_allclose(back, result, rtol=1e-7)


@pytest.mark.parametrize("kind", GRIDS)
def test_cdo_reads_the_grid(tmp_path, kind, tool):
    model = gx.Model(None, {"1": 30, "lon": 1, "lat": 2}, 8, 0, crs="EPSG:3857", units="mm")
    grid = GRIDS[kind]()
    gx.write_netcdf(model.quantile(grid, [np.exp(-1), 0.9]), tmp_path / "a.nc")
    described = tool("cdo", "-s", "griddes", tmp_path / "a.nc")
    assert "generic" not in described and "Warning" not in described
    first_map = "-setgridtype,curvilinear", "-sellevidx,1", tmp_path / "a.nc"
    table = tool("cdo", "-s", "outputtab,nohead,lon,lat,value", *first_map)
    lon, lat, value = np.loadtxt(table.splitlines()).T
    assert len(value) == grid.mask.size
    # cdo stays in the grid's own datum, which for Switzerland is 0.0015° from WGS 84.
    np.testing.assert_allclose(value, 30 + lon + 2 * lat, atol=0.005 if kind == "swiss" else 0.001)


def test_netcdf_follows_cf(tmp_path, result):
    gx.write_netcdf(result, tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc", decode_cf=False) as file:
        assert file.attrs["Conventions"].startswith("CF-")
        assert file[file.value.grid_mapping].grid_mapping_name == "transverse_mercator"
        assert (file.x.standard_name, file.x.units) == ("projection_x_coordinate", "m")
        assert not any("_FillValue" in file[axis].attrs for axis in file.value.dims)
        assert np.isnan(file.value._FillValue) and file.value.seed == 7


def test_points_are_written_with_their_names(tmp_path, model, event):
    gx.write_netcdf(model.return_level(event, [10, 100]), tmp_path / "a.nc")
    with xr.open_dataarray(tmp_path / "a.nc") as back:
        assert back.point_name.values.tolist() == ["a", "b", "c"] and back.lon.size == 3
    with pytest.raises(gx.InputError, match="on a Grid"):
        gx.write_geotiff(model.return_level(event, 10), tmp_path / "a.tif")


@pytest.mark.parametrize("name", WRITERS)
def test_an_interrupt_leaves_the_earlier_output_whole(tmp_path, result, name):
    def contents():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def interrupt(block):
        raise KeyboardInterrupt

    write = getattr(gx, WRITERS[name])
    write(result, tmp_path / name)
    before = contents()
    failing = result.copy(data=result.chunk(1).data.map_blocks(interrupt, meta=result.data))
    with pytest.raises(KeyboardInterrupt), pytest.importorskip("dask").config.set(scheduler="sync"):
        write(failing, tmp_path / name)
    assert contents() == before
    with pytest.raises(gx.InputError, match="Cannot write"):
        write(result, tmp_path / "absent" / name)


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_leaves_the_earlier_output_whole(tmp_path, name):
    resource = pytest.importorskip("resource")
    axis = np.arange(200) / 10
    noise = xr.DataArray(np.random.default_rng(1).random((200, 200)), {"lat": axis, "lon": axis})
    (tmp_path / name).write_text("earlier")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(gx.InputError, match="Cannot write"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (60_000, limits[1]))
        try:
            getattr(gx, WRITERS[name])(noise, tmp_path / name)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_zarr_replaces_a_store_but_no_other_folder(tmp_path, result):
    gx.write_zarr(result, tmp_path / "a.zarr")
    gx.write_zarr(result[:1], tmp_path / "a.zarr")
    assert xr.open_zarr(tmp_path / "a.zarr").sizes["quantile"] == 1
    with pytest.raises(gx.InputError, match="other files"):
        gx.write_zarr(result, tmp_path)
