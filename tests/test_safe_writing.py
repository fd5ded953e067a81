import os
import stat

import pytest

import geoextremes as gx
from geoextremes._files import check_not_input


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("daily/a.csv", "old.zarr/a.nc", "b.shp", "b.dbf", "c.gpkg", "d.tif.ovr", "e.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(name)
    os.symlink("daily/a.csv", "soft.csv")
    os.link("daily/a.csv", "hard.csv")


@pytest.mark.parametrize(
    ("output", "source"),
    [
        ("daily/a.csv", "daily"),
        ("daily/../daily/a.csv", "d*/*.csv"),
        ("soft.csv", "daily"),
        ("hard.csv", "soft.csv"),
        ("old.zarr", "old.zarr/a.nc"),
        ("b.dbf", "b.shp"),
        ("c.gpkg", "c.gpkg:gauges"),
        ("d.tif", "d.tif.ovr"),
    ],
)
def test_an_input_is_known_under_any_name(folder, output, source):
    with pytest.raises(gx.InputError, match="overwrite an input"):
        check_not_input(output, ["absent.csv", source])
    check_not_input("e.csv", [source])
    check_not_input("daily/new.csv", [source])


@pytest.mark.parametrize("name", ["a.json", "a.tif", "a.nc", "a.zarr"])
def test_a_file_keeps_its_mode(tmp_path, model, grid, name):
    writers = {"a.tif": gx.write_geotiff, "a.nc": gx.write_netcdf, "a.zarr": gx.write_zarr}
    write = writers.get(name, lambda _, path: model.save(path))
    levels = model.return_level(grid, 10)
    write(levels, tmp_path / name)
    (tmp_path / name).chmod(0o710)
    write(levels, tmp_path / name)
    assert stat.S_IMODE((tmp_path / name).stat().st_mode) == 0o710


def test_a_pipe_is_not_replaced(tmp_path, model):
    os.mkfifo(tmp_path / "pipe.json")
    with pytest.raises(gx.InputError, match="pipe"):
        model.save(tmp_path / "pipe.json")
