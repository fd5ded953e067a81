"""Files as a GIS or a CF checker sees them."""

import geopandas as gpd
import netCDF4
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr
from pyproj import CRS

import geoextremes as gx
from geoextremes.cli.main import main
from geoextremes.geo.crs import WGS84, transform
from geoextremes.geo.grid_mappings import cf_mapping
from geoextremes.io.points import write_points


@pytest.mark.parametrize(("pole", "south"), [((39.25, -162), -5), ((60, 0), -5), ((6, 0), 2)])
@pytest.mark.parametrize("lazy", [False, True])
def test_a_rotated_map_lies_right_in_a_geotiff(tmp_path, pole, south, lazy):
    """Over Europe, across 180°, and around the North Pole."""
    mapping = {"grid_mapping_name": "rotated_latitude_longitude"}
    mapping |= {"grid_north_pole_latitude": pole[0], "grid_north_pole_longitude": pole[1]}
    axes = {"rlat": south + np.arange(8.0), "rlon": np.arange(8.0) - 3.5, "pole": ((), 0, mapping)}
    cells = xr.DataArray(np.arange(64.0).reshape(8, 8), axes, ("rlat", "rlon"))
    gx.write_geotiff(cells.expand_dims(year=2).chunk(3) if lazy else cells, tmp_path / "a.tif")
    lon, lat = transform(*np.meshgrid(cells.rlon, cells.rlat), CRS.from_cf(mapping), WGS84)
    with rasterio.open(tmp_path / "a.tif") as file:
        lon = file.bounds.left + (lon - file.bounds.left) % 360
        found = np.array(list(file.sample(zip(lon.flat, lat.flat, strict=True))))
        assert file.crs.to_epsg() == 4326
    np.testing.assert_array_equal(found[:, -1], np.arange(64))


def test_many_bands_keep_their_order(tmp_path):
    axes = {"realization": range(3000), "lat": [1, 0], "lon": [0, 1]}
    gx.write_geotiff(xr.DataArray(np.arange(12000.0).reshape(-1, 2, 2), axes), tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert (file.descriptions[-1], file.read(3000)[1, 1]) == ("realization=2999", 11999)


def test_durations_name_bands_and_survive_netcdf(tmp_path, model, grid):
    durations = np.array([600, 3600], "timedelta64[s]")
    levels = model.return_level(grid, 100).expand_dims(duration=durations)
    gx.write_geotiff(levels, tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        assert file.descriptions[1] == "duration=1h, period=100"
    gx.write_netcdf(levels, tmp_path / "a.nc")
    back = xr.load_dataarray(tmp_path / "a.nc", decode_timedelta=True)
    np.testing.assert_array_equal(back.sel(duration="1h"), levels[1])


def test_netcdf_variables_are_described_and_axes_monotonic(tmp_path, model, grid, event):
    numbered = event.drop(columns="station").set_axis([5, 2, 9])
    results = [
        model.simulate(grid, 2, seed=1),
        model.exceedance(grid, [60, 40, 50]),
        model.return_level(numbered, [10, 100]),
        model.quantile(event, 0.5).expand_dims(time=pd.date_range("2001", periods=2)),
    ]
    for result in results:
        gx.write_netcdf(result, tmp_path / "a.nc")
        with netCDF4.Dataset(tmp_path / "a.nc") as file:
            assert file.history and file.title
            for name, variable in file.variables.items():
                assert {"long_name", "standard_name", "crs_wkt"} & set(variable.ncattrs())
                assert "standard_name" not in variable.ncattrs() or variable.units
                if name in file.dimensions:
                    assert abs(np.sign(np.diff(variable[:])).sum()) == len(variable) - 1
    gx.write_netcdf(results[1], tmp_path / "a.nc")
    np.testing.assert_array_equal(xr.load_dataarray(tmp_path / "a.nc").sel(level=60), results[1][0])
    gx.write_netcdf(results[2], tmp_path / "a.nc")
    assert xr.load_dataarray(tmp_path / "a.nc").point_name.values.tolist() == [5, 2, 9]


def test_attributes_of_an_earlier_file_are_not_passed_on(tmp_path):
    attrs = {"valid_max": 1, "scale_factor": 2, "cell_methods": "time: mean", "units": "kt"}
    axes = {"lat": ("lat", [1, 0], {"bounds": "lat_bnds"}), "lon": [0, 1]}
    gx.write_netcdf(xr.DataArray([[1, 2], [3, 4]], axes, attrs=attrs), tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert file["value"][:].tolist() == [[2, 4], [6, 8]] and file["value"].units == "knot"
        assert "cell_methods" not in file["value"].ncattrs()


@pytest.mark.parametrize(
    ("code", "term", "value"),
    [
        (3413, "latitude_of_projection_origin", 90),
        (24200, "latitude_of_projection_origin", 18),
        (21781, "azimuth", 90),
        (3857, "grid_mapping_name", "mercator"),
        (28992, "grid_mapping_name", "stereographic"),
    ],
)
def test_grid_mappings_are_complete(code, term, value):
    mapping = cf_mapping(CRS(code))
    assert mapping[term] == value and CRS.from_cf(mapping).to_epsg() == code


@pytest.mark.parametrize("name", ["a.gpkg", "a.geojson"])
def test_points_become_features(tmp_path, model, event, name):
    result = model.return_level(event.assign(station=["007", "=b", "c"]), [10, 100])
    write_points(result, tmp_path / name)
    found = gpd.read_file(tmp_path / name).to_crs(model.crs)
    assert found.point.tolist() == ["007", "=b", "c"] and set(found.units) == {"mm"}
    np.testing.assert_allclose(found[["period=10", "period=100"]].T, result)
    np.testing.assert_allclose(found.get_coordinates(), event[["x", "y"]], atol=0.02)


@pytest.fixture
def run(tmp_path, monkeypatch, model, event):
    monkeypatch.chdir(tmp_path)
    model.save("model.json")
    event.drop(columns="value").to_csv("points.csv", index=False)
    outline = gpd.GeoSeries([shapely.box(606e3, 5184e3, 622e3, 5198e3)], crs=model.crs)
    outline.to_file("outline.gpkg")
    return lambda *more: main(["map", "model.json", "--return-period", "10", *map(str, more)])


def test_the_command_clips_grids_and_points(run, dem):
    assert run("--dem", dem, "--clip", "outline.gpkg", "--out", "a.tif") == 0
    assert run("--covariate", "altitude=500", "--clip", "outline.gpkg", "--out", "b.tif") == 0
    with rasterio.open("a.tif") as on_dem, rasterio.open("b.tif") as bare:
        assert tuple(on_dem.bounds) == tuple(bare.bounds) == (606e3, 5184e3, 622e3, 5198e3)
    points = "--points", "points.csv", "--crs", "EPSG:32632"
    assert run(*points, "--clip", "outline.gpkg", "--out", "a.gpkg") == 0
    assert gpd.read_file("a.gpkg").point.tolist() == ["a", "b"]


def test_the_command_keeps_its_inputs(run, dem, capsys):
    assert run("--dem", dem, "--out", "tile.tif") == 0
    rasterio.shutil.copy("tile.tif", "mosaic.vrt", driver="VRT")
    assert run("--dem", "mosaic.vrt", "--out", "tile.tif") == 2
    assert run("--dem", dem, "--layer", "slope=tile.tif", "--out", "./tile.tif") == 2
    assert run("--points", "points.csv", "--clip", "outline.gpkg", "--out", "outline.gpkg") == 2
    assert capsys.readouterr().err.count("would overwrite an input") == 3
