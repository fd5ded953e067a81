"""Fits to real data, against SpatialExtremes and an independent likelihood."""

import numpy as np
import pytest
import rasterio

import geoextremes as gx
from geoextremes.cli.main import main

PLANE = "I(x - 700) + I(y - 250)"
# Log-likelihood and leading parameters.
TABLES = {
    ("ranks", "brown-resnick"): (-567084.788, [35.92, 0.6228]),
    ("ranks", "schlather"): (-568437.582, [38.46, 0.8526]),
    ("ranks", "extremal-t"): (-566411.628, [336.3, 0.7124, 4.418]),
    ("ranks", "smith"): (-579358.853, [419.3, 58.3, 239.0]),
    ("joint", "brown-resnick"): (
        -1120540.30,
        [23.46, 0.6549, 26.922, 0.06096, -0.15446, 9.784, 0.02614, -0.04658, 0.1798],
    ),
    ("joint", "schlather"): (-1121733.79, [28.47, 0.9626, 26.954, 0.06294, -0.15238, 9.873]),
    ("joint", "extremal-t"): (-1119561.69, [187.0, 0.7699, 4.168, 26.941, 0.06165, -0.15455]),
}


@pytest.fixture(scope="module")
def swiss(real_data):
    return gx.read_stations(real_data / "swiss/rainfall_maxima.csv", crs="EPSG:21781")


@pytest.mark.parametrize(("margins", "process"), TABLES)
def test_swiss_tables(swiss, margins, process):
    loglik, params = TABLES[margins, process]
    fit = gx.fit(swiss, process, PLANE, PLANE, margins=margins)
    assert fit.converged
    assert fit.loglik == pytest.approx(loglik, abs=0.1)
    np.testing.assert_allclose(fit.params.iloc[: len(params)], params, rtol=3e-3)


def test_swiss_trend_surfaces_alone(swiss):
    fit = gx.fit(swiss, None, PLANE, PLANE)
    assert -14663.917 <= fit.loglik < -14663.8
    reference = [27.029, 0.06070, -0.15629, 9.826, 0.02280, -0.04531, 0.1539]
    np.testing.assert_allclose(fit.params, reference, rtol=0.02)
    # The reference estimates the sandwich's bread from scores; here it is the observed Hessian.
    errors = [1.074, 0.0099, 0.0182, 0.757, 0.0093, 0.0141, 0.058]
    np.testing.assert_allclose(fit.stderr, errors, rtol=0.15)


@pytest.mark.filterwarnings("ignore::geoextremes.GeoExtremesWarning")
def test_half_empty_houston_fits_and_maps_2017(real_data):
    maxima = gx.read_stations(real_data / "maxima/atlas14_dur01d_ams_houston.csv")
    fit, event = gx.fit(maxima), maxima[maxima.year == 2017]
    assert fit.converged
    assert 0.1 < fit.params["shape"] < 0.4
    grid = gx.Grid.around(event, 8)
    low, median, high = fit.model.quantile(grid, [0.025, 0.5, 0.975], event, 1, draws=512).values
    assert np.all((low > 0) & (low < median) & (median < high) & (high < 3 * event.value.max()))
    assert event.value.min() < np.median(median) < event.value.max()


def test_a_grid_layer_supplies_a_lacking_covariate(tmp_path, capsys):
    maxima = gx.read_stations(gx.sample_path("colorado_temperature.csv"))
    dem, bare = gx.sample_path("colorado_dem.tif"), maxima.drop(columns="altitude")
    with rasterio.open(dem) as raster:
        heights = [pixel[0] for pixel in raster.sample(maxima[["lon", "lat"]].values)]
    expected = gx.fit(bare.assign(altitude=heights), None, "altitude")
    fit = gx.fit(bare, None, "altitude", grid=gx.Grid.from_raster(dem))
    np.testing.assert_allclose(fit.params, expected.params)

    bare.to_csv(tmp_path / "bare.csv", index=False)
    options = ["--process", "none", "--loc", "height", "--layer", f"height={dem}"]
    assert main(["fit", str(tmp_path / "bare.csv"), "--margins", "joint", *options]) == 0
    assert f"{expected.loglik:.2f}" in capsys.readouterr().out
    corner = gx.Grid.from_raster(dem, bounds=(-104, 38, -103, 39))
    with pytest.raises(gx.InputError, match="layer altitude has no value at stations"):
        gx.fit(bare, None, "altitude", grid=corner)


def test_temperatures_have_a_bounded_tail():
    maxima = gx.read_stations(gx.sample_path("colorado_temperature.csv"))
    fit = gx.fit(maxima, loc="altitude + lon + lat")
    assert fit.converged
    assert fit.confint().loc["shape", "upper"] < 0
    assert -0.012 < fit.params["loc_altitude"] < -0.004
