"""Areas and Cells in data units, against rejection and by calibration."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy import stats

import geoextremes as gx
from geoextremes.sampling.areal import many_conditions, reduced_basis

CRS, WEST, SOUTH = 32632, 500_000, 5_200_000
GRID = gx.Grid.from_bounds((WEST, SOUTH, WEST + 6000, SOUTH + 1000), 1000, CRS)
PROCESSES = {
    "brown-resnick": gx.BrownResnick(3, 1),
    "schlather": gx.Schlather(3, 1),
    "extremal-t": gx.ExtremalT(5, 1, 3),
}
N = 1000


def model(process="brown-resnick", loc=30, scale=10, shape=0.15, **options):
    process = PROCESSES.get(process, process)
    return gx.Model(process, loc, scale, shape, crs=CRS, **{"units": "mm"} | options)


def halves(values, error=None, units="mm", **options):
    coords = {"y": [SOUTH + 500], "x": [WEST + 1500, WEST + 4500]}
    data = xr.DataArray([values], coords, ("y", "x"), attrs={"units": units})
    return gx.Cells(data, error, crs=CRS, size=(3000, 1000), **options)


def strip(start, stop):
    return shapely.box(WEST + 1000 * start, SOUTH, WEST + 1000 * stop, SOUTH + 1000)


def gauges(pixels, values):
    x = WEST + 500 + 1000 * np.array(pixels)
    table = pd.DataFrame({"station": [f"s{p}" for p in pixels], "x": x, "y": SOUTH + 500})
    table = table.assign(value=values)
    table.attrs["crs"] = f"EPSG:{CRS}"
    return table


def draw(fitted, n, given=None, seed=1):
    return fitted.simulate(GRID, n, given, seed).values[:, 0]


def means(fields):
    return fields.reshape(-1, 2, 3).mean(axis=2)


def distance(first, second):
    """The largest Kolmogorov distance over the pixels, the maximum, the spread, and the step
    across the cells' border, where a seam would show."""
    first, second = (
        np.c_[z, z.max(axis=1), z.std(axis=1), np.abs(z[:, 3] - z[:, 2])].round(4)
        for z in (first, second)
    )
    return stats.ks_2samp(first, second).statistic.max()


def inside(fields, values, error):
    return fields[(np.abs(means(fields) / values - 1) <= error).all(axis=1)]


@pytest.fixture(scope="module")
def free():
    return {name: draw(model(name), 200_000, seed=0) for name in PROCESSES}


@pytest.mark.parametrize("name", PROCESSES)
@pytest.mark.parametrize("values", [(22, 21), (30, 48)])
def test_cells_agree_with_rejection(free, name, values):
    kept, fields = inside(free[name], values, 0.08), draw(model(name), N, halves(values, 0.08))
    assert len(kept) > 1500
    assert len(inside(fields, values, 0.08)) == N
    assert distance(fields, kept) < 0.08


def test_the_comparison_fails_with_a_wrong_prior(free, monkeypatch):
    set_prior = reduced_basis.ReducedBasis._set_prior

    def too_stiff(self, storms):
        set_prior(self, storms)
        self.pulls = 2 * self.pulls

    monkeypatch.setattr(reduced_basis.ReducedBasis, "_set_prior", too_stiff)
    monkeypatch.setattr(reduced_basis, "_LEAST_PATCH_SITES", 1)
    fields = draw(model(), N, halves((30, 48), 0.08))
    assert distance(fields, inside(free["brown-resnick"], (30, 48), 0.08)) > 0.08


@pytest.mark.parametrize("name", PROCESSES)
def test_cells_with_stations_agree_with_rejection(name):
    event = gauges([0, 2, 4], [38, 33, 45])
    kept = inside(draw(model(name), 20_000, event), (34, 41), 0.05)
    fields = draw(model(name), N, [halves((34, 41), 0.05), event])
    assert len(kept) > 1500
    assert distance(fields, kept) < 0.08


@pytest.mark.parametrize("value", [26, 35, 70])
@pytest.mark.parametrize("statistic", ["mean", "max"])
def test_an_area_agrees_with_rejection(free, value, statistic):
    def measure(z):
        return z[:, :3].max(axis=1) if statistic == "max" else z[:, :3] @ [0.2, 0.4, 0.4]

    near = np.abs(measure(free["brown-resnick"]) / value - 1) < (0.05 if value > 50 else 0.02)
    kept = free["brown-resnick"][near]
    fields = draw(model(), N, gx.Area(strip(0.5, 3), value, statistic))
    np.testing.assert_allclose(measure(fields), value, rtol=1e-10)
    assert distance(fields, kept * (value / measure(kept))[:, None]) < 0.08


def test_an_area_with_a_station_agrees_with_rejection():
    event = gauges([1], [40])
    given_event = draw(model(), 40_000, event)
    kept = given_event[np.abs(given_event[:, :4].mean(axis=1) - 36) < 0.3]
    fields = draw(model(), N, [gx.Area(strip(0, 4), 36), event])
    np.testing.assert_allclose(fields[:, :4].mean(axis=1), 36, rtol=1e-9)
    assert distance(fields, kept) < 0.08


def test_areas_and_cells_are_met_together():
    given = [halves((30, 40)), gx.Area(strip(2, 5), 37), gx.Area(strip(0, 2), 32, "max")]
    result = model().simulate(GRID, 40, given, seed=1)
    fields = result.values[:, 0]
    np.testing.assert_allclose(fields[:, 2:5].mean(axis=1), 37, rtol=1e-9)
    np.testing.assert_allclose(fields[:, :2].max(axis=1), 32, rtol=1e-9)
    misfit = np.abs(means(fields) / (30, 40) - 1).max()
    assert misfit <= 0.02
    assert result.attrs["cell_misfit"] == pytest.approx(misfit)
    assert "smooth correction" in result.attrs["approximation"]


def test_cold_extremes_have_an_absolute_error():
    cold = model(loc=-10, scale=3, shape=-0.2, units="degC", minima=True)
    fields = draw(cold, 40, halves((273.15 - 14, 273.15 - 11), units="K"))
    assert 0.1 < np.abs(means(fields) - (-14, -11)).max() <= 0.2
    lowest = draw(cold, 40, gx.Area(strip(0, 3), -15, "min"))[:, :3].min(axis=1)
    np.testing.assert_allclose(lowest, -15, rtol=1e-10)


def test_a_partial_cell_is_not_met_as_if_it_were_whole():
    grid = gx.Grid.from_bounds((WEST, SOUTH, WEST + 5000, SOUTH + 1000), 1000, CRS)
    with pytest.warns(gx.GeoExtremesWarning, match="1 lie partly off the grid"):
        result = model().simulate(grid, 80, halves((30, 30)), seed=1)
    seen = np.abs(result.values[:, 0, 3:].mean(axis=1) - 30).max()
    # 2% of the value, and a third of 1.5 GEV scales.
    assert 4 < seen <= 0.6 + 5
    assert result.attrs["cell_misfit"] <= 0.02 < result.attrs["partial_cell_misfit"]


def test_quantile_mapping_removes_a_bias(free):
    def biased(values):
        return 0.5 * values + 2

    truth, data = means(free["brown-resnick"]), halves((0, 0)).data
    years = data.expand_dims(year=2000).copy(data=biased(truth[:2000, None]))
    values = np.quantile(truth, 0.5, axis=0)[0], np.quantile(truth, 0.9, axis=0)[1]
    fields = draw(model(), 40, halves(biased(np.array(values)), reference=years))
    np.testing.assert_allclose(means(fields).mean(axis=0), values, rtol=0.05)
    with pytest.raises(gx.InputError, match="10 reference years"):
        draw(model(), 5, halves((20, 20), reference=years[:5]))


@pytest.fixture(scope="module")
def study():
    return runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "study_downscaling.py")


def test_the_spread_in_a_cell_agrees_with_rejection(study):
    # The spread shows a slight excess of births or deaths, which single pixels hide.
    fitted, grid = study["MODEL"], study["GRID"]
    free = fitted.simulate(grid, 60_000, seed=1).values
    kept = free[np.abs(free.mean(axis=(1, 2)) / 33 - 1) <= 0.02]
    fields = fitted.simulate(grid, 2000, study["as_cells"](np.array([[33.0]])), seed=1).values
    assert stats.ks_2samp(kept.std(axis=(1, 2)), fields.std(axis=(1, 2))).statistic < 0.05


def test_the_truth_ranks_uniformly_and_not_among_rescaled_fields(study, monkeypatch):
    """Statistics of the whole field, so that each truth tells much: the steps across the cells'
    borders beside those within cells, and the spread within cells."""
    monkeypatch.setattr(many_conditions, "MOST_THINNING", 1)
    fitted, grid, cell_means = study["MODEL"], study["GRID"], study["cell_means"]
    rng, n, truths = np.random.default_rng(1), 39, 28

    def ranks(truth, ensemble):
        logs = np.log(np.concatenate([truth[None], ensemble]))
        steps = (np.diff(logs, axis=1) ** 2).mean(axis=2) + (np.diff(logs, axis=2) ** 2).mean(
            axis=1
        )
        within, across = steps[:, ::2].mean(axis=1), steps[:, 1::2].mean(axis=1)
        values = np.array([across / within, within])
        return ((values < values[:, :1]).sum(axis=1) + rng.random(2)) / (n + 1)

    found = []
    unconditional = fitted.simulate(grid, truths * (n + 1), seed=rng).values
    for truth, *others in unconditional.reshape(truths, -1, 8, 8):
        values, others = study["observed"](cell_means(truth, 4), rng), np.array(others)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gx.ConvergenceWarning)
            sampled = fitted.simulate(grid, n, study["as_cells"](values), rng, threads=1).values
        rescaled = others * study["spread_out"](values / cell_means(others, 4))
        flat = study["spread_out"](cell_means(sampled, 4))
        too_smooth = flat + 0.7 * (sampled - flat)
        found.append([ranks(truth, fields) for fields in (sampled, rescaled, too_smooth)])
    right, *broken = (min(study["uniformity"](each)) for each in np.swapaxes(found, 0, 1))
    assert right > 0.01 > max(broken)


def test_threads_change_nothing():
    one, two = (model().simulate(GRID, 20, halves((30, 40)), 3, threads=t) for t in (1, 2))
    xr.testing.assert_identical(one, two)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (lambda: halves((0.5, 30)), "rules out the value of the cell at"),
        (lambda: halves((0, 30)), "are 0"),
        (lambda: halves((30, 30), 2), "0.02 for 2%"),
        (lambda: halves((np.nan, np.nan)), "NaN"),
        (lambda: gx.Area(strip(4, 8), 30), "Only 50%"),
        (lambda: [gx.Area(strip(0, 3), 30, "max"), gauges([1], [60])], "contradict"),
    ],
)
def test_impossible_conditions_are_refused(given, message):
    with pytest.raises(gx.InputError, match=message):
        draw(model(), 5, given())
