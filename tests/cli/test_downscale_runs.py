"""Runs of many years and members, and the return levels of a future period."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import xarray as xr
from scipy import stats

import geoextremes as gx
from geoextremes.cli.main import main
from geoextremes.io.cell_series import read_series
from geoextremes.model import areal, downscaling
from geoextremes.model import peaks as placed_peaks

MODEL = gx.Model(gx.BrownResnick(60, 0.7), 30, 10, 0.1, crs=32631, units="mm")
GRID = gx.Grid.from_bounds((2, 50, 3, 50.5), 0.125)


def maxima(years=(2048, 2049, 2050), members=2, seed=1):
    values = np.random.default_rng(seed).gumbel(30, 7, (members, len(years), 1, 2))
    axes = {"realization": [f"r{i + 1}" for i in range(members)], "year": list(years)}
    axes |= {"lat": [50.25], "lon": [2.25, 2.75]}
    return xr.DataArray(values, axes, name="pr", attrs={"units": "mm"})


def peaks(data, **options):
    return gx.Cells(data, statistic="peak", size=0.5, **options)


def command(folder, *options, model=MODEL, grid=GRID):
    model.save(folder / "model.json")
    profile = {"crs": grid.crs, "transform": grid.transform, "dtype": "float32"}
    with rasterio.open(folder / "dem.tif", "w", "GTiff", *grid.shape[::-1], 1, **profile) as dem:
        dem.write(np.ones((1, *grid.shape), np.float32))
    return main(
        ["downscale", *map(str, [folder / "model.json", "--dem", folder / "dem.tif", *options])]
    )


def counting(monkeypatch, owner, name, stop_after=None):
    """The list of calls to a function, which is interrupted after some."""
    calls, work = [], getattr(owner, name)

    def counted(*arguments):
        if len(calls) == stop_after:
            raise KeyboardInterrupt
        calls.append(arguments)
        return work(*arguments)

    monkeypatch.setattr(owner, name, counted)
    return calls


def test_years_and_members_share_one_set_up_and_are_the_same_however_they_run(
    monkeypatch, tmp_path
):
    data = maxima()
    data[1, 0], data[0, 1, 0, 0] = np.nan, np.nan
    set_ups = counting(monkeypatch, placed_peaks, "peak_laws")

    def run(data, **options):
        return gx.downscale(MODEL, GRID, peaks(data), 3, seed=1, **options)

    with pytest.warns(gx.GeoExtremesWarning, match="1 years have no value"):
        whole = run(data)
        assert len(set_ups) == 1
        others = run(data, chunks=2), run(data, chunks=2, folder=tmp_path / "run")
    assert whole.dims == ("year", "member", "realization", "y", "x")
    np.testing.assert_array_equal(whole["cells"], [[2, np.nan], [1, 2], [2, 2]])
    assert whole[0, 1].isnull().all()
    assert others[0].chunks[0] == (2, 1)
    for other in others:
        np.testing.assert_array_equal(other, whole)
    np.testing.assert_array_equal(run(data.sel(year=2050)), whole.sel(year=2050))


def test_each_year_takes_its_own_station_values():
    gauge = {"station": "A", "lon": GRID.x[2], "lat": GRID.y[1]}
    table = pd.DataFrame({**gauge, "year": [2049, 2050], "value": [33.0, 47.0]})
    cells = peaks(maxima((2049, 2050), 1))
    maps = gx.downscale(MODEL, GRID, cells, 128, [0.1, 0.9], table, seed=1)
    np.testing.assert_array_equal(maps[:, :, 1, 2], [[33, 33], [47, 47]])
    with pytest.raises(gx.InputError, match="no value in 2050"):
        gx.downscale(MODEL, GRID, cells, given=table[:1])


def test_an_interrupted_command_goes_on_where_it_stopped(monkeypatch, tmp_path, capsys):
    for member, data in maxima().groupby("realization"):
        data.squeeze("realization", drop=True).to_netcdf(tmp_path / f"{member}.nc")
    options = ["--cells", tmp_path / "r1.nc", tmp_path / "r2.nc", "--cell-size", 0.5, 0.5, "-n", 2]
    with monkeypatch.context() as patch:
        counting(patch, downscaling.Job, "__call__", stop_after=4)
        assert command(tmp_path, *options, "--out", tmp_path / "out.nc") == 130
    assert "peak of its mean (--statistic peak)" in capsys.readouterr().err
    assert not (tmp_path / "out.nc").exists()
    calls = counting(monkeypatch, downscaling.Job, "__call__")
    assert command(tmp_path, *options, "--out", tmp_path / "out.nc") == 0
    # The first year is made again, which shows that nothing has changed.
    assert len(calls) == 1 + 2
    assert not (tmp_path / "out.nc.parts").exists()
    result = xr.load_dataset(tmp_path / "out.nc")["value"]
    at_once = gx.downscale(MODEL, GRID, peaks(maxima()), 2, seed=int(result.attrs["seed"]))
    np.testing.assert_allclose(result, at_once, rtol=1e-6)


def test_the_years_of_another_run_are_not_taken_over(tmp_path):
    data, wetter = maxima(members=1), gx.Model(MODEL.process, 33, 10, 0.1, crs=32631, units="mm")
    gx.downscale(MODEL, GRID, peaks(data), 2, seed=1, folder=tmp_path / "run")
    changed = data * xr.DataArray([1, 1, 1.2], dims="year")
    for model, stale in [(MODEL, 1), (wetter, 3)]:
        cells = peaks(changed, units="mm")
        with pytest.warns(gx.GeoExtremesWarning, match=f"{stale} years in .* another run"):
            kept = gx.downscale(model, GRID, cells, 2, seed=1, folder=tmp_path / "run")
        np.testing.assert_array_equal(kept, gx.downscale(model, GRID, cells, 2, seed=1))
    with pytest.raises(gx.InputError, match="holds other files"):
        gx.downscale(MODEL, GRID, peaks(data), 2, folder=tmp_path)


def test_a_family_without_peaks_falls_back_to_the_mean(tmp_path, capsys):
    maxima([2050], 1).to_netcdf(tmp_path / "pr.nc")
    options = ["--cells", tmp_path / "pr.nc", "--cell-size", 0.5, 0.5, "-n", 2, "--error", 0.2]
    options += ["--seed", 1, "--out", tmp_path / "out.nc"]
    smith = gx.Model(gx.Smith(900), 30, 10, 0.1, crs=32631, units="mm")
    assert command(tmp_path, *options, "--statistic", "peak", model=smith) == 2
    assert "too smooth" in capsys.readouterr().err
    assert command(tmp_path, *options, model=smith) == 0
    assert "cannot be conditioned on peaks" in capsys.readouterr().err


def test_a_long_run_on_means_tells_of_peaks(monkeypatch):
    counting(monkeypatch, areal, "_sampler", stop_after=0)
    cells, grid = gx.Cells(maxima([2050], 1), size=0.5), gx.Grid.from_bounds(GRID.bounds, 0.01)
    with pytest.warns(gx.GeoExtremesWarning, match="'peak'"), pytest.raises(KeyboardInterrupt):
        MODEL.simulate(grid, 2000, cells)


def test_a_climate_model_runs_from_netcdf_to_geotiff(real_data, tmp_path):
    source = real_data / "grids" / "cmip3_pr_ECHO-G_day_360day_2046-2065.nc"
    model = gx.Model(gx.BrownResnick(150, 0.7), 45, 12, 0.1, crs=32618, units="mm")
    grid = gx.Grid.from_bounds((-80.625, 40.822, -73.125, 48.244), 0.5)
    options = ["--cells", source, "--variable", "pr", "--year", 2046, "-n", 20, "--seed", 1]
    assert command(tmp_path, *options, "--out", tmp_path / "out.tif", model=model, grid=grid) == 0
    with rasterio.open(tmp_path / "out.tif") as result:
        tags, first_cell = result.tags(), result.read()[:, -7:, :7]
    assert (tags["given_statistic"], tags["cells"], tags["year"]) == ("peak", "4", "2046")
    assert float(tags["cell_misfit"]) < 0.06
    # The maxima fall on different days, so their mean is above the cell's peak of 33.98 mm.
    assert 33.98 < first_cell.mean(axis=(1, 2)).min() < first_cell.mean() < 1.6 * 33.98


def test_future_levels_follow_the_cells_without_steps(tmp_path):
    past = maxima(range(1981, 2011), 1).squeeze("realization", drop=True)
    future = (past * [0.9, 1.3]).assign_coords(year=past["year"] + 90)
    xr.concat([past, future], "year").assign_attrs(units="mm").to_netcdf(tmp_path / "pr.nc")
    options = ["--cells", tmp_path / "pr.nc", "--cell-size", 0.5, 0.5, "--year", "2071-2100"]
    options += ["--return-period", 10, 100, "--out", tmp_path / "levels.tif"]
    assert command(tmp_path, *options) == 2
    assert command(tmp_path, *options, "--reference-years", "1981-2010") == 0
    with rasterio.open(tmp_path / "levels.tif") as result:
        assert result.descriptions[16] == "climate=change, period=100, bound=estimate"
        today, later, change = result.read().reshape(3, 2, 3, *GRID.shape)
    np.testing.assert_allclose(today[:, 1], MODEL.return_level(GRID, [10, 100]), rtol=1e-6)
    np.testing.assert_allclose((today + change)[:, 1], later[:, 1], rtol=1e-5)
    ratios = (later / today)[1, 1, 0]
    np.testing.assert_allclose(ratios[[0, -1]], [0.9, 1.3], rtol=0.05)
    assert 0 < np.diff(ratios).min() < np.diff(ratios).max() < 0.1


def test_the_intervals_of_a_warming_hold_the_truth(monkeypatch):
    monkeypatch.setattr("geoextremes.model.projection.RESAMPLES", 40)
    model, rng = gx.Model(None, 33, 2, -0.2, crs=32631, units="degC"), np.random.default_rng(1)
    place, blank = pd.DataFrame({"lon": [2.25], "lat": [50.25]}), maxima(range(30), 1)
    laws, held = (stats.genextreme(0.2, 300, 1.5), stats.genextreme(0.2, 304, 2)), []
    for _ in range(40):
        past, future = (blank.copy(data=law.rvs(blank.shape, rng)) for law in laws)
        cells = peaks(future, reference=past, units="K")
        levels = gx.future_return_level(model, place, cells, 20, confidence=0.8, seed=rng)
        lower, _, upper = levels.sel(climate="change").values.ravel()
        held.append(lower < laws[1].ppf(0.95) - laws[0].ppf(0.95) < upper)
    assert 0.65 < np.mean(held) < 0.92


def run_in_files(folder, member, calendar, firsts):
    """Daily rain in files of four years, as climate centres publish it."""
    for first in firsts:
        days = xr.date_range(f"{first}-01-01", f"{first + 4}-01-01", calendar=calendar)[:-1]
        rain = np.random.default_rng(first).exponential(5, (len(days), 1, 2))
        axes = {"time": days, "lat": [50.25], "lon": [2.25, 2.75]}
        series = xr.DataArray(rain, axes, name="pr", attrs={"units": "mm"})
        path = folder / f"{member}_{first}.nc"
        series.to_dataset().assign_attrs(variant_label=member).to_netcdf(path)
        yield path


@pytest.mark.parametrize("calendar", ["360_day", "standard"])
@pytest.mark.parametrize("year", [2042, 2046, 2050])
def test_files_of_other_years_change_nothing(tmp_path, calendar, year):
    paths = list(run_in_files(tmp_path, "r1", calendar, (2041, 2045, 2049)))
    alone = read_series([paths[(year - 2041) // 4]], None, GRID, [year], size=0.5)[0]
    xr.testing.assert_identical(read_series(paths, None, GRID, [year], size=0.5)[0], alone)


def test_a_member_without_the_years_is_kept_empty(tmp_path):
    paths = [*run_in_files(tmp_path, "r1", "noleap", [2041])]
    paths += run_in_files(tmp_path, "r2", "noleap", (2041, 2045))
    series = read_series(paths, None, GRID, [2046], size=0.5)[0]
    assert series.count(["time", "lat", "lon"]).to_series().to_dict() == {"r1": 0, "r2": 6 * 365}
