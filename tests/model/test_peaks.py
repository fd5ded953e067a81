"""Peaks of cells and areas, against storms that are simulated apart from the package."""

import pickle
import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
import xarray as xr
from scipy import stats

import geoextremes as gx
from geoextremes.model import ensemble
from geoextremes.model.model import components_of
from geoextremes.model.question import ask
from geoextremes.sampling import regions

STUDY = runpy.run_path(Path(__file__).parents[2] / "benchmarks" / "study_peaks.py")
Case, CRS, WEST, SOUTH = (STUDY[name] for name in ("Case", "CRS", "WEST", "SOUTH"))
SMALL = Case(2, 4, 1)
PEAKS = np.array([[31.0, 38.0], [44.0, 52.0]])


def conditions(model, where, given):
    question = ask(components_of(model), where, given, 1)
    return question.conditions.stations(question.draws.sets[0])


def box(west, south, east, north):
    """In km from the grid's corner."""
    return shapely.box(*(1000 * np.array([west, south, east, north]) + [WEST, SOUTH] * 2))


def points(x, y):
    table = pd.DataFrame({"x": np.ravel(x), "y": np.ravel(y)})
    table.attrs["crs"] = f"EPSG:{CRS}"
    return table


def test_the_truth_is_calibrated_and_cells_as_points_are_not():
    case = Case(2, 4, 0.5)
    found, drawn = STUDY["given_peaks"](case, 40)
    assert 0.87 < found[:, 0].mean() < 0.93
    assert 0.85 < found[:, 1].mean() < 0.95
    assert stats.kstest(found[:, 2], "uniform").pvalue > 0.01
    assert 0.015 < drawn["cell_misfit"].mean() < 0.03
    assert stats.kstest(STUDY["given_points"](case, 40)[:, 2], "uniform").pvalue < 0.01


@pytest.mark.parametrize("dof", [0, 1, 4])
def test_true_peaks_have_the_law_and_the_dependence_that_are_conditioned_on(dof):
    case = Case(2, 3, 1, dof)
    storms, rng = STUDY["Storms"](case), np.random.default_rng(1)
    # P(peak ≤ x) = exp(−E[1/ζ(x)]), by bisection for each storm.
    shapes, low, high = storms.draw(10_000, rng).reshape(-1, 2, 3, 2, 3), -5.0, 25.0
    for _ in range(13):
        middle = np.broadcast_to((low + high) / 2, (len(shapes), 2, 2))
        rain = STUDY["millimetres"](np.exp(middle)[:, :, None, :, None] * shapes)
        over = rain.mean(axis=(2, 4)) > PEAKS
        low, high = np.where(over, low, middle), np.where(over, middle, high)
    rates = np.exp(-high).reshape(-1, 4)
    peaks = conditions(case.model, case.grid, case.cells(PEAKS))
    np.testing.assert_allclose(peaks.frechet * rates.mean(axis=0), 1, atol=0.04)
    rates /= rates.mean(axis=0)
    theta = np.maximum(rates[:, :1], rates).mean(axis=0)
    np.testing.assert_allclose(
        peaks.spectral.extremal_coefficient(peaks.variogram[0]), theta, atol=0.03
    )


def test_the_law_is_in_closed_form_without_a_shape():
    model = gx.Model(SMALL.model.process, 80, 10, 0, crs=CRS)
    x, y = (axis.ravel() / 1000 for axis in np.meshgrid(SMALL.grid.x[:4], SMALL.grid.y[:4]))
    within = np.hypot(x - x[:, None], y - y[:, None]).mean() / 25
    peaks = conditions(model, SMALL.grid, gx.Area(box(0, 0, 12, 12), 95, "peak"))
    assert np.log(peaks.frechet[0]) == pytest.approx(1.5 + within / 2, abs=1e-4)


@pytest.mark.parametrize("dof", [0, 3])
def test_maps_agree_with_fields_beside_a_station_and_an_area(dof):
    case = replace(SMALL, dof=dof)
    gauge = points(case.grid.x[1], case.grid.y[2]).assign(value=41.0)
    given = [case.cells(PEAKS), gx.Area(box(6, 6, 18, 18), 42, "peak"), gauge]
    fields = case.model.simulate(case.grid, 1000, given, seed=1)
    maps = case.model.quantile(case.grid, [0.1, 0.9], given, seed=2, draws=1024)
    assert (fields[:, 2, 1] == 41).all()
    assert (maps[:, 2, 1] == 41).all()
    below = np.delete((fields.values[:, None] < maps.values).mean(axis=0).reshape(2, -1), 17, 1)
    assert np.abs(below - [[0.1], [0.9]]).max() < 0.045
    chance = case.model.exceedance(case.grid, maps[1], given, seed=2, draws=1024)
    assert float(chance[5, 5]) == pytest.approx(0.1, abs=0.002)
    assert maps.attrs["method"] == "pointwise formula"
    assert "Gaussian scale" in maps.attrs["approximation"]
    assert fields.attrs["area_misfit"] < 2
    assert 0.5 < maps.attrs["cell_misfit"] / fields.attrs["cell_misfit"] < 2


def test_a_catchment_that_is_a_cell_has_its_peak_and_its_law():
    x, y = np.meshgrid(SMALL.grid.x, SMALL.grid.y)
    grid = SMALL.grid.with_layers(altitude=(x - WEST) / 20)
    loc = {"1": 25, "altitude": 0.01}
    model = gx.Model(gx.BrownResnick(25, 1, nugget=0.3), loc, 10, 0.1, crs=CRS, units="mm")
    basin, cells = gx.Catchments([box(12, 0, 24, 12)], grid, crs=CRS), SMALL.cells(PEAKS)
    years = model.simulate(basin, 200, cells, seed=1)
    assert float(years.mean()) == pytest.approx(52, rel=0.01)
    assert 0.01 < float(years.std()) / 52 < 0.04
    period = -1 / np.expm1(-1 / conditions(model, grid, cells).frechet[3])
    assert float(model.return_level(basin, period, seed=1)[0]) == pytest.approx(52, rel=0.01)
    with pytest.raises(gx.InputError, match="needs altitude all over"):
        model.quantile(points(x[0], y[0]).assign(altitude=100.0), 0.5, cells)


def test_the_error_is_a_standard_deviation():
    cells = gx.Cells(SMALL.cells(PEAKS).data, 0.08, statistic="peak", crs=CRS)
    assert 0.06 < SMALL.model.simulate(SMALL.grid, 16, cells, seed=1).attrs["cell_misfit"] < 0.1


def test_cold_extremes_mirror_warm_ones():
    def median(sign):
        options = {"crs": CRS, "units": "degC", "minima": sign < 0}
        model = gx.Model(SMALL.model.process, sign * 10, 3, -0.2, **options)
        data = SMALL.cells(273.15 + sign * PEAKS / 4).data
        cells = gx.Cells(data, statistic="peak", crs=CRS, units="K")
        return model.quantile(SMALL.grid, 0.5, cells, seed=1, draws=128)

    cold = median(-1)
    np.testing.assert_allclose(-cold, median(1), atol=0.02)
    assert cold.attrs["cell_error_is"] == "absolute"
    assert float(cold[4:, 4:].mean()) == pytest.approx(-13.2, abs=0.5)


def test_a_partly_covered_cell_and_points_see_the_whole_cell():
    cells, whole = SMALL.cells(PEAKS), SMALL.grid
    cut = gx.Grid.from_bounds(box(0, 0, 18, 24).bounds, 3000, CRS)
    full, part = (conditions(SMALL.model, grid, cells) for grid in (whole, cut))
    np.testing.assert_allclose(part.variogram, full.variogram, atol=1e-9)
    np.testing.assert_allclose(part.frechet, full.frechet, rtol=0.005)
    on_grid = SMALL.model.quantile(cut, 0.5, cells, seed=1)
    assert on_grid.attrs["cells_partly_on_grid"] == 2
    at_points = SMALL.model.quantile(points(*np.meshgrid(cut.x, cut.y)), 0.5, cells, seed=1)
    np.testing.assert_allclose(at_points, on_grid.values.ravel(), rtol=0.02)


def test_rotated_and_curvilinear_cells_are_the_same_conditions():
    pole = {"grid_north_pole_latitude": 43.0, "grid_north_pole_longitude": -160.0}
    pole["grid_mapping_name"] = "rotated_latitude_longitude"
    axes = {"rlat": 0.5 + 0.11 * np.arange(4), "rlon": -8 + 0.11 * np.arange(4)}
    to_degrees = pyproj.Transformer.from_crs(pyproj.CRS.from_cf(pole), 4326, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(axes["rlon"], axes["rlat"]))
    data = xr.DataArray(np.arange(30.0, 46).reshape(4, 4), dims=tuple(axes), attrs={"units": "mm"})
    rotated = data.assign_coords(axes).assign_coords(pole=((), 0, pole))
    curved = data.assign_coords(lat=(data.dims, lat), lon=(data.dims, lon))
    grid = gx.Grid.from_bounds((lon.min(), lat.min(), lon.max(), lat.max()), 0.02)
    first, second = (
        conditions(SMALL.model, grid, gx.Cells(own, statistic="peak", min_coverage=0.01))
        for own in (rotated, curved)
    )
    assert len(first) == 16
    np.testing.assert_allclose(first.variogram, second.variogram, atol=0.02)
    np.testing.assert_allclose(first.frechet, second.frechet, rtol=0.02)


def test_fewer_points_stand_for_a_cell_of_many_pixels():
    fine = Case(4, 24, 0.5)
    peaks = conditions(fine.model, fine.grid, fine.cells(np.full((4, 4), 40.0)))
    assert len(peaks.averages.points) <= 16 * 144
    x, y = (axis.ravel() / 1000 for axis in np.meshgrid(fine.grid.x[:24], fine.grid.y[:24]))
    within, beside = (
        np.sqrt(np.hypot(x - x[:, None] + gap, y - y[:, None]) / 25) for gap in (0, 12)
    )
    nugget = peaks.averages.noise[0] ** 2
    assert peaks.variogram[0, 1] == pytest.approx((beside - within).mean() + nugget, rel=0.02)


def test_a_reference_gives_the_probability():
    data, chances = SMALL.cells(PEAKS).data, (np.arange(500) + 0.5) / 500
    years = stats.genextreme(-0.1, 0.003, 0.001).ppf(chances)
    past = data.expand_dims(year=500).copy(data=np.tile(years[:, None, None], (2, 2)))
    biased = data.copy(data=years[[[100, 250], [400, 490]]])
    cells = gx.Cells(biased, statistic="peak", reference=past, crs=CRS)
    found = np.exp(-1 / conditions(SMALL.model, SMALL.grid, cells).frechet)
    np.testing.assert_allclose(found, chances[[100, 250, 400, 490]], atol=0.003)


@pytest.mark.filterwarnings("ignore::geoextremes.ConvergenceWarning")
def test_regions_agree_with_the_whole_and_show_no_seams(monkeypatch):
    case = Case(5, 3, 0.5)
    cells = case.cells(STUDY["truths"](case, 1, np.random.default_rng(1))[1][0])
    for name, count in {"CORE": 5, "NEAR": 16}.items():
        monkeypatch.setattr(regions, name, count)
    monkeypatch.setattr(ensemble, "MOST_CONDITIONED_WHOLE", 0)
    local = case.model.simulate(case.grid, 300, cells, seed=1)
    whole = case.model.simulate(case.grid, 300, cells, seed=1, exact=True)
    assert "blended" in local.attrs["approximation"]
    assert "regions" not in whole.attrs
    spread = whole.std("realization")
    assert float(((local - whole).mean("realization") / spread).std()) < 0.15
    assert float((local.std("realization") / spread).mean()) == pytest.approx(1, abs=0.04)
    for axis in ("x", "y"):
        rough, smooth = (abs(f.diff(axis)).mean("realization") for f in (local, whole))
        assert 0.75 < float((rough / smooth).min()) < float((rough / smooth).max()) < 1.3
    lazy = case.model.simulate(case.grid, 40, cells, seed=1, chunks=35, threads=2)
    np.testing.assert_array_equal(lazy, local[:40])


def test_threads_chunks_and_workers_change_nothing():
    def draw(**options):
        return SMALL.model.simulate(SMALL.grid, 12, SMALL.cells(PEAKS), 3, **options)

    xr.testing.assert_identical(draw(threads=1), draw(threads=2))
    np.testing.assert_array_equal(draw(), pickle.loads(pickle.dumps(draw(chunks=5))))


@pytest.mark.parametrize(
    ("process", "given", "message"),
    [
        (gx.Smith(100), lambda: SMALL.cells(PEAKS), "statistic='mean'"),
        (None, lambda: SMALL.cells(PEAKS / 1000), "rules out the value of the cell at"),
        (None, lambda: [SMALL.cells(PEAKS), gx.Area(box(0, 0, 9, 9), 40)], "or none"),
        (None, lambda: gx.Cells(SMALL.cells(PEAKS).data, statistic="max"), "'mean', 'peak'"),
        (
            None,
            lambda: gx.Cells(
                SMALL.cells(PEAKS).data.expand_dims(year=2), statistic="peak", crs=CRS
            ),
            "Select one map",
        ),
    ],
)
def test_unusable_peaks_are_refused(process, given, message):
    model = gx.Model(process or SMALL.model.process, 30, 10, 0.1, crs=CRS, units="mm")
    with pytest.raises(gx.InputError, match=message):
        model.simulate(SMALL.grid, 2, given())
