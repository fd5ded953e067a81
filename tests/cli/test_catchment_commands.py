"""`geoextremes catchments`, `storms` and `map --rarity`."""

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import geoextremes as gx
from geoextremes.cli.main import main

MODEL = gx.Model(gx.BrownResnick(20, 1), 30, 10, 0.1, crs=32632, units="mm")
EVENT = pd.DataFrame({"station": list("abc"), "lon": [8.1, 8.3, 8.2], "lat": [47.1, 47.1, 47.3]})
BASINS = "catchments model.json --basins basins.gpkg"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    MODEL.save("model.json")
    EVENT.assign(value=[90, 40, 35]).to_csv("event.csv", index=False)
    boxes = [shapely.box(8.1, 47.05, 8.2, 47.15), shapely.box(8.1, 47.05, 8.4, 47.3)]
    table = gpd.GeoDataFrame({"name": ["007", "$Aa$"], "Owner": ["x", "y"]}, geometry=boxes)
    table.set_crs(4326).to_crs(2056).to_file("basins.gpkg")


def test_levels_reach_a_table_and_the_basins_file(capsys):
    expected = MODEL.return_level(gx.Catchments("basins.gpkg"), [10, 100])
    assert main(f"{BASINS} --return-period 10 100 --out levels.csv --plot levels.png".split()) == 0
    assert "Monte Carlo standard error" in capsys.readouterr().out
    table = pd.read_csv("levels.csv", dtype={"catchment": str})
    assert table["catchment"].tolist() == ["007", "007", "$Aa$", "$Aa$"]
    assert table["value"].values == pytest.approx(expected.T.values.ravel())
    assert main(f"{BASINS} --return-period 10 100 --out levels.gpkg".split()) == 0
    features = gpd.read_file("levels.gpkg")
    assert features["Owner"].tolist() == ["x", "y"] and features.crs == 2056
    assert features["period=100"].values == pytest.approx(expected.values[1])


def test_reduction_factors_and_an_event(tmp_path):
    assert main(f"{BASINS} --reduction --out factors.nc --plot factors.png".split()) == 0
    factors = xr.load_dataset("factors.nc")["reduction_factor"]
    assert (factors[:, 1] < factors[:, 0]).all() and (tmp_path / "factors.png").exists()
    assert main(f"{BASINS} --given event.csv --resolution 4 --draws 200 --out q.csv".split()) == 0
    medians = pd.read_csv("q.csv").query("quantile == 0.5")["value"].values
    assert 90 > medians[0] > medians[1] > 35


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--out basins.gpkg", "basins.gpkg"),
        ("--out levels.tif", "must end in"),
        ("--given event.csv --return-period 10 --out a.csv", "depends on no event"),
        ("--name nmae --out a.csv", "Did you mean 'name'"),
    ],
)
def test_bad_options_are_refused(capsys, options, message):
    assert main(f"{BASINS} {options}".split()) == 2
    assert message in capsys.readouterr().err


def test_rarity_and_storms_at_points():
    EVENT.to_csv("points.csv", index=False)
    shared = ["model.json", "--points", "points.csv", "--seed", "1", "--out"]
    assert main(["map", *shared, "rarity.csv", "--rarity", "--given", "event.csv"]) == 0
    expected = MODEL.return_period(EVENT, [90, 40, 35])
    assert pd.read_csv("rarity.csv")["return_period"].values == pytest.approx(expected.values)
    assert main(["storms", *shared, "storms.nc", "--years", "200", "--chunks", "10"]) == 0
    assert np.array_equal(
        xr.load_dataset("storms.nc")["intensity"], MODEL.storms(EVENT, 200, seed=1)
    )
