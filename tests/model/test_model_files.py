import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import geoextremes as gx

# Written by version 0.1.0. Never write it again: every later version must read it as it is.
VERSION_1 = Path(__file__).with_name("model_version_1.json")
POINT = pd.DataFrame({"lon": [-105.2], "lat": [39.9]})


def test_a_version_1_file_opens():
    saved, model = json.loads(VERSION_1.read_text()), gx.load(VERSION_1)
    assert model.process == gx.BrownResnick(saved["process"]["range"], saved["process"]["smooth"])
    loc, scale, shape = (saved["margins"][p]["coefficients"] for p in ("loc", "scale", "shape"))
    law = stats.genextreme(-shape["1"], loc["1"] + 39.9 * loc["lat"], scale["1"])
    level = model.return_level(POINT, 100)
    assert level.item() == pytest.approx(law.isf(0.01)) and level.units == "mm"
    low, high = model.return_level(POINT, 100, confidence=0.9, seed=1)
    assert low < level < high
    boulder = pd.DataFrame({"station": ["050848"], "value": [244.0]})
    assert model.quantile(POINT, 0.5, boulder, 1) > 1.5 * law.median()


def test_a_fitted_model_gives_the_same_results_after_saving(tmp_path, fitted, foothills):
    fitted.save(tmp_path / "model.json")
    loaded, event = gx.load(tmp_path / "model.json"), foothills[foothills.year == 1965]
    xr.testing.assert_identical(
        loaded.simulate(POINT, 6, event, 1, uncertainty=2),
        fitted.simulate(POINT, 6, event, 1, uncertainty=2),
    )


@pytest.mark.parametrize(
    "process",
    [None, gx.ExtremalT(20, 1, 3, correlation="cauchy", ratio=0.5), gx.Smith([[9, 1], [1, 4]])],
)
def test_a_model_built_by_hand_is_saved(tmp_path, process):
    scale = {"1": 1, "lat": 0.01}
    model = gx.Model(process, -3, scale, -0.2, crs=32613, units="°C", scale_link="log", minima=True)
    model.save(tmp_path / "model.json")
    loaded = gx.load(tmp_path / "model.json")
    assert (loaded.process, loaded.crs) == (process, model.crs)
    xr.testing.assert_identical(
        loaded.return_level(POINT, 9, seed=1), model.return_level(POINT, 9, seed=1)
    )


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:500], "damaged .*not JSON"),
        (lambda text: "", "damaged"),
        (lambda text: "[" * 100_000, "damaged"),
        (lambda text: '{"type": "Polygon"}', "not a model"),
        (lambda text: text.replace('"version": 1', '"version": 99'), "version 99.*Upgrade"),
        (lambda text: text.replace('"margins"', '"m"'), "lacks 'margins'"),
        (lambda text: text.replace('"range": ', '"range": -', 1), "damaged .*range must be"),
        (lambda text: text.replace('"formula": "lat"', '"formula": "exit(1)"'), "damaged"),
    ],
)
def test_damaged_and_newer_files_are_named(tmp_path, change, message):
    (tmp_path / "model.json").write_text(change(VERSION_1.read_text()))
    with pytest.raises(gx.InputError, match=message):
        gx.load(tmp_path / "model.json")
    with pytest.raises(gx.InputError, match="Cannot read"):
        gx.load(tmp_path / "absent.json")


@pytest.mark.filterwarnings("ignore")
@given(st.data(), st.sampled_from([None, -1, 1e308, np.nan, "x", [], {}, [[1]], True, 10**400]))
def test_any_wrong_entry_gives_a_result_or_an_input_error(tmp_path_factory, data, wrong):
    content = node = json.loads(VERSION_1.read_text())
    while True:
        key = data.draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        if not (isinstance(node[key], dict | list) and node[key] and data.draw(st.integers(0, 3))):
            break
        node = node[key]
    node[key] = wrong
    path = tmp_path_factory.getbasetemp() / "changed.json"
    path.write_text(json.dumps(content))
    try:
        assert gx.load(path).return_level(POINT, 10, uncertainty=2, seed=1).shape == (1,)
    except gx.InputError as error:
        assert str(error).endswith(".")
