from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, stats

import geoextremes as gx
from geoextremes.model.model import components_of, model_from

UTM = "EPSG:32632"
POINT = pd.DataFrame({"x": [615_000], "y": [5_188_000]})


class ShiftedLocation:
    """A sampling law in which only the location is uncertain: normal, on even quantiles."""

    def __init__(self, spread):
        self.spread = spread

    def draw(self, process, margins, n, rng):
        shifts = stats.norm.ppf((np.arange(n) + rng.uniform(0.4, 0.6)) / n, 0, self.spread)
        return [(process, margins.with_coefficients({"loc": 40 + shift})) for shift in shifts]


def uncertain(spread, shape=0.1):
    plain = gx.Model(gx.BrownResnick(15, 1), 40, 8, shape, crs=UTM)
    return model_from(replace(components_of(plain), parameter_law=ShiftedLocation(spread)))


def test_the_predictive_return_level_agrees_with_quadrature():
    def tail(level):
        return integrate.quad(
            lambda loc: stats.genextreme.sf(level, -0.1, loc, 8) * stats.norm.pdf(loc, 40, 6), 0, 80
        )[0]

    model = uncertain(6)
    levels = model.return_level(POINT, [2, 100], uncertainty=True, seed=1)
    np.testing.assert_allclose(
        [tail(level) for level in levels.values[:, 0]], [0.5, 0.01], rtol=0.003
    )
    assert levels.attrs["parameter_draws"] == 1000
    assert tail(model.return_level(POINT, 100).item()) > 0.011


def test_the_confidence_interval_of_a_return_level():
    bounds = uncertain(6).return_level(POINT, [10, 100], confidence=0.9, seed=1)
    expected = stats.genextreme.isf([[0.1], [0.01]], -0.1, 40, 8) + stats.norm.ppf(
        [0.05, 0.95], 0, 6
    )
    assert bounds.dims == ("period", "quantile", "point")
    np.testing.assert_allclose(bounds[..., 0], expected, atol=0.05)


def test_conditional_maps_and_fields_average_the_law_over_the_parameters(event):
    model, far = uncertain(10), POINT.assign(x=700_000)
    levels = model.quantile(far, [0.1, 0.9], event, 1, uncertainty=10, draws=10_000).values[:, 0]

    def cdf(level, loc):
        frechet = -1 / stats.genextreme.logcdf([level, *event.value], -0.1, loc, 8)
        stations = event[["x", "y"]].values / 1000, frechet[1:]
        return model.process.cdf([[700, 5188]], frechet[:1], stations)

    locs = stats.norm.ppf((np.arange(10) + 0.5) / 10, 40, 10)
    exact = [np.mean([cdf(level, loc) for loc in locs]) for level in levels]
    np.testing.assert_allclose(exact, [0.1, 0.9], atol=0.012)
    fields = model.simulate(far, 5000, event, 2, uncertainty=10).values
    np.testing.assert_allclose((fields <= levels).mean(axis=0), exact, atol=0.02)
    assert cdf(levels[0], 40) < 0.07


def test_the_interval_ratio(event):
    points = pd.concat([POINT.assign(x=700_000), event[["x", "y"]][:1]], ignore_index=True)
    model, effort = uncertain(10), {"uncertainty": 10, "draws": 4000}
    ratio = model.interval_ratio(points, event, 1, **effort)
    wide = model.quantile(points, [0.025, 0.975], event, 1, **effort).values[:, 0]
    plain = model.quantile(points, [0.025, 0.975], event, 1, draws=4000).values[:, 0]
    np.testing.assert_allclose(ratio, [np.ptp(wide) / np.ptp(plain), 1], rtol=1e-3)
    assert ratio[0] > 1.1
    assert uncertain(1e-6).interval_ratio(points, event, 1, **effort)[0] == pytest.approx(
        1, abs=0.04
    )


def test_parameters_that_rule_the_event_out_are_drawn_again(event):
    # The upper end, at 72 for the fitted location, falls below 71.3 in nearly half of the draws.
    with pytest.warns(gx.GeoExtremesWarning, match="support under .* drawn again"):
        fields = uncertain(6, -0.25).simulate(POINT, 12, event, 1, uncertainty=True)
    assert fields.notnull().all()


def test_a_fit_carries_its_uncertainty_through_any_chunks(fitted, foothills):
    pytest.importorskip("dask")
    grid, event = gx.Grid.around(foothills, 30, margin=0), foothills[foothills.year == 1965]
    for call in (
        lambda **options: fitted.simulate(grid, 7, event, 1, uncertainty=3, **options),
        lambda **options: fitted.quantile(grid, [0.1, 0.9], event, 1, uncertainty=4, **options),
    ):
        xr.testing.assert_identical(call(chunks=2).compute(), call())
    low, high = fitted.return_level(grid, 100, confidence=0.95, seed=1)
    level = fitted.return_level(grid, 100)
    assert ((low < 0.95 * level) & (high > 1.05 * level)).all()
