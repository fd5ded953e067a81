import os
import shlex
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr

import geoextremes as gx
from geoextremes.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, fitted, foothills):
    """Run a command in a folder with model.json and maxima.csv: its status and standard error."""
    monkeypatch.chdir(tmp_path)
    fitted.save("model.json")
    foothills.to_csv("maxima.csv", index=False)
    return lambda command: (main(shlex.split(command)), capsys.readouterr().err)


def test_the_sample_is_what_its_readme_says(rainfall):
    assert (rainfall.station.nunique(), rainfall.attrs["units"]) == (51, "mm")
    assert rainfall.groupby("year").value.mean().idxmax() == 1965
    assert rainfall.query("name == 'BOULDER' and year == 1995").value.item() == 244
    temperature = gx.read_stations(gx.sample_path("colorado_temperature.csv"))
    assert (temperature.station.nunique(), temperature.attrs["units"]) == (46, "degC")
    stations = rainfall.drop_duplicates("station")
    with rasterio.open(gx.sample_path("colorado_dem.tif")) as dem:
        altitude = np.ravel(list(dem.sample(stations[["lon", "lat"]].values)))
    assert np.median(abs(altitude - stations.altitude)) < 25


def test_the_main_job_on_the_sample(run):
    assert run("sample") == (0, "")
    status, messages = run(
        "map colorado_rainfall.csv --dem colorado_dem.tif --year 1965 --loc 'lon + lat' --seed 1 "
        "--resolution 12 --out maps.tif --plot maps.png"
    )
    assert status == 0 and "warning" not in messages
    with rasterio.open("maps.tif") as maps:
        assert maps.descriptions == ("quantile=0.025", "quantile=0.5", "quantile=0.975")
        assert (np.diff(maps.read(), axis=0) > 0).all() and maps.units[0] == "mm"
        # The stations' mean was 148 mm in that year, and 98 mm over all years.
        assert 130 < maps.read(2).mean() < 170
    assert plt.imread("maps.png").std() > 0.1


def test_zurich(run, real_data):
    swiss = shlex.quote(str(real_data / "swiss"))
    status, messages = run(
        f"map {swiss}/rainfall_maxima.csv --crs EPSG:21781 --dem {swiss}/dem_2km.tif --seed 1 "
        "--loc 'x + y' --scale 'x + y' --year 2000 --resolution 8 --out zurich.tif "
        "--plot zurich.png"
    )
    assert status == 0 and "trend surfaces are extrapolated" in messages
    with rasterio.open("zurich.tif") as maps:
        assert maps.crs == "EPSG:21781" and np.isnan(maps.read(1)[0, 0])


def test_commands_give_what_python_gives(run, fitted, foothills):
    grid, event = gx.Grid.around(foothills, 20), foothills[foothills.year == 1965]
    given, few = "--given maxima.csv --year 1965", {"uncertainty": 3}
    for options, expected in {
        f"simulate -n 4 {given}": fitted.simulate(grid, 4, event, 1),
        f"map --quantile 0.9 {given} --chunks 3": fitted.quantile(grid, [0.9], event, 1),
        f"map --exceedance 100 150 {given}": fitted.exceedance(grid, [100, 150], event, 1),
        f"map --anomaly {given}": fitted.anomaly(grid, event, 1),
        "map --interval-ratio --uncertainty 3": fitted.interval_ratio(grid, None, 1, **few),
        "map --return-period 50 --uncertainty 3": fitted.return_level(grid, [50], seed=1, **few),
        "map --return-period 9 --confidence 0.9": fitted.return_level(
            grid, [9], seed=1, confidence=0.9
        ),
    }.items():
        assert run(f"{options} --resolution 20 --seed 1 --out a.nc model.json")[0] == 0
        with xr.open_dataarray("a.nc") as found:
            np.testing.assert_allclose(found, expected)


def test_points_go_to_a_csv_without_formulas(run, tmp_path):
    (tmp_path / "p.csv").write_text("station,lon,lat\n=1+1,-105.2,39.9\nBoulder,-105.27,40.0\n")
    command = (
        "map model.json --given maxima.csv --year 1995 --points p.csv --out a.csv --plot a.svg"
    )
    assert run(command)[0] == 0
    table = pd.read_csv("a.csv")
    assert len(table) == 6 and not table.point.str.startswith("=").any()
    assert (table[table.point == "Boulder"].value == 244).all()


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("map maxima.csv", "--out"),
        ("map maxima.csv --out a.png", "must end in"),
        ("map maxima.csv --out absent/a.tif", "Cannot write absent/a.tif"),
        ("map maxima.csv --out a.tif --plot absent/a.png", "Cannot write absent/a.png"),
        ("map maxima.csv --out a.tif --dem a.tif", "overwrite an input"),
        ("map maxima.csv --out a.tif --year 2050", "runs from 1948 to 1997"),
        ("map maxima.csv --out a.tif --given maxima.csv", "--year"),
        ("map maxima.csv --out a.tif --loc altitude", "covariate altitude.*--dem"),
        ("map maxima.csv --out a.tif --resolution 0.0001", "limit"),
        ("map maxima.csv --out a.tif --dem maxima.csv", "maxima.csv"),
        ("map maxima.csv --out a.tif --resolution 2000", "resolution is in km"),
        ("map absent.csv --out a.tif", "absent.csv"),
        ("map model.json --out a.tif --year 1965", "--given"),
        ("map model.json --out a.tif --loc lon", "fitted already. Drop --loc"),
        ("map model.json --out a.tif --covariate year=soon", "NAME=NUMBER"),
        ("map model.json --out a.tif --return-period 10 --year 1965", "no event"),
        ("simulate model.json --out a.tif -n 70000", "65,535 bands"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_the_output(run, tmp_path, command, message):
    (tmp_path / "a.tif").write_text("earlier")
    status, messages = run(command)
    assert status == 2 and pd.Series(messages.splitlines()[-1]).str.contains(message).item()
    assert (tmp_path / "a.tif").read_text() == "earlier"


def test_the_sample_overwrites_no_other_file(run, tmp_path):
    (tmp_path / "colorado_dem.tif").write_text("mine")
    assert run("sample")[0] == 2 and (tmp_path / "colorado_dem.tif").read_text() == "mine"
    assert run("sample new/folder")[0] == run("sample new/folder")[0] == 0


def test_help_loads_no_heavy_library():
    script = (
        "import sys; from geoextremes.cli.main import build_parser; build_parser().format_help();"
        "print(sorted({'numpy', 'pandas', 'matplotlib', 'dask'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_shows_progress_and_a_signal_ends_the_run_cleanly(run, tmp_path):
    import termios

    (tmp_path / "a.nc").write_text("earlier")
    ours, theirs = os.openpty()
    termios.tcsetwinsize(theirs, (24, 80))
    command = "-m geoextremes simulate model.json -n 1000000 --resolution 5 --chunks 50 --out a.nc"
    with subprocess.Popen([sys.executable, *command.split()], stderr=theirs) as process:
        os.close(theirs)
        shown = b""
        while b"%|" not in shown:
            shown += os.read(ours, 1024)
        process.terminate()
        assert process.wait(60) == 130
    os.close(ours)
    assert sorted(os.listdir(tmp_path)) == ["a.nc", "maxima.csv", "model.json"]
    assert (tmp_path / "a.nc").read_text() == "earlier"


def test_a_picture_puts_each_station_on_its_place(model, grid, event):
    figure = gx.plot.maps(model.quantile(grid, [0.1, 0.5], event, 1), event)
    first = figure.axes[0]
    assert [ax.get_title() for ax in figure.axes[:2]] == ["10% quantile", "median"]
    np.testing.assert_allclose(first.collections[0].get_offsets(), event[["x", "y"]])
    np.testing.assert_allclose(first.collections[0].get_array(), event.value)
    assert list(first.images[0].get_extent()) == [600_000, 624_000, 5_182_000, 5_200_000]
    plt.close(figure)
