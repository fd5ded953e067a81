"""`geoextremes idf`, from a table of maxima to each kind of file."""

import duration_cases as cases
import geopandas as gpd
import pandas as pd
import pytest
import rasterio
import shapely
import xarray as xr

import geoextremes as gx
from geoextremes.cli.main import main

PLACES = cases.scattered(8)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("idf")
    table = cases.maxima(PLACES)
    table["duration"] = table["duration"].dt.total_seconds() // 60
    table.to_csv(folder / "maxima.csv", index=False)
    PLACES[:1].assign(station="a").to_csv(folder / "sites.csv", index=False)
    fitting = ["--process", "brown-resnick", "--save", str(folder / "model.json")]
    assert main(["idf", str(folder / "maxima.csv"), *fitting]) == 0
    return folder


@pytest.fixture
def idf(folder, monkeypatch):
    monkeypatch.chdir(folder)
    return lambda words: main(["idf", *words.split()])


def test_maps_have_named_bands(idf):
    asked = "model.json --resolution 10 --duration 1h 24h --return-period 10 100"
    assert idf(f"{asked} --out maps.tif") == idf(f"{asked} --confidence 0.9 --out maps.nc") == 0
    with rasterio.open("maps.tif") as raster:
        assert raster.descriptions[1] == "duration=1h, period=100"
        band = raster.read(2)
    with xr.open_dataset("maps.nc", decode_timedelta=True) as file:
        estimate, lower, upper = file["value"].sel(duration="1h", period=100).values
    assert estimate == pytest.approx(band)
    assert (lower < estimate).all()
    assert (estimate < upper).all()


def test_a_table_and_a_plot_at_points(idf, folder):
    options = "--intensity --partial-duration --return-period 1 10 --plot curves.png"
    assert idf(f"maxima.csv --points sites.csv {options} --out table.csv") == 0
    table = pd.read_csv("table.csv").set_index(["point", "duration", "period"])
    level = gx.load("model.json").return_level(PLACES[:1], 1, "30min", True, partial_duration=True)
    assert table.loc[("a", "30min", 1), "value"] == pytest.approx(level.item())
    assert set(table["units"]) == {"mm/h"}
    assert (folder / "curves.png").stat().st_size > 10_000


def test_a_catchment_gets_a_table_and_a_storm(idf):
    basins = gpd.GeoDataFrame({"name": ["upper"]}, geometry=[shapely.box(8.3, 47.2, 8.4, 47.3)])
    basins.set_crs(4326).to_file("basins.gpkg")
    storm = "--return-period 10 --duration 1h --step 30min --hyetograph storm.csv"
    assert idf(f"model.json --basins basins.gpkg {storm} --out basins.csv") == 0
    depths = pd.read_csv("storm.csv")["depth"]
    assert len(depths) == 2
    assert depths.sum() == pytest.approx(pd.read_csv("basins.csv")["value"].item())


def test_without_places_the_table_is_the_stations(idf):
    assert idf("model.json --out stations.csv") == 0
    assert set(pd.read_csv("stations.csv")["point"]) == set(PLACES["station"])


def test_the_plot_shows_curves_bands_and_maxima(folder):
    maxima = gx.read_stations(folder / "maxima.csv")
    model = gx.load(folder / "model.json")
    (ax,) = gx.plot.idf(model, PLACES[:1], maxima, [2, 100], intensity=False).axes
    assert ax.lines[1].get_ydata()[-1] == pytest.approx(model.return_level(PLACES, 100, "24h")[0])
    *bands, dots = ax.collections
    assert len(bands) == 2
    own = maxima[maxima["station"] == "g00"]["value"]
    assert sorted(dots.get_offsets()[:, 1]) == pytest.approx(sorted(own))


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("model.json", "Name a result"),
        ("model.json --loc lon --out x.tif", "fitted already"),
        ("model.json --save model.json", "model.json"),
        ("maxima.csv --out maxima.csv", "maxima.csv"),
        ("maxima.csv --duration 60 --out x.tif", "with its unit"),
        ("maxima.csv --return-period 1 --out x.tif", "--partial-duration"),
        ("maxima.csv --hyetograph x.dat", "exactly one"),
        ("maxima.csv --shape lon --out x.tif", "--shape must be"),
    ],
)
def test_bad_options_are_refused(idf, words, message, capsys, folder):
    assert idf(words) == 2
    assert message in capsys.readouterr().err
    assert not list(folder.glob("x.*"))
