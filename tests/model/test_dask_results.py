import os
import time

import numpy as np
import pytest
import rasterio
import xarray as xr

import geoextremes as gx

distributed = pytest.importorskip("distributed")
Q = [0.025, 0.5, 0.975]


@pytest.fixture(scope="module")
def cluster():
    local = {"host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as running:
        yield running


@pytest.mark.parametrize("chunks", [1, 5, 1000])
def test_lazy_results_equal_eager_ones(model, grid, event, chunks):
    for call in (
        lambda **options: model.simulate(grid, 11, event, 1, **options),
        lambda **options: model.simulate(event, 11, None, 1, **options),
        lambda **options: model.quantile(grid, Q, event, 1, draws=100, **options),
        lambda **options: model.exceedance(event, [40, 60], event[:1], 1, **options),
        lambda **options: model.anomaly(grid, event, 1, draws=100, **options),
    ):
        lazy = call(chunks=chunks)
        assert lazy.chunks is not None
        xr.testing.assert_identical(lazy.compute(), call())


def test_a_map_larger_than_memory_costs_only_what_is_read(model, event):
    def grid(bounds):
        return gx.Grid.from_bounds(bounds, 2, model.crs).with_layers(altitude=700)

    huge = model.quantile(grid((6e5, 5.1e6, 7e5, 5.2e6)), Q, event, 1, draws=20, chunks=1000)
    assert huge.nbytes == 60e9
    corner = model.quantile(grid((6e5, 5.2e6 - 8, 6e5 + 8, 5.2e6)), Q, event, 1, draws=20)
    # Only the large grid is interpolated on a mesh.
    np.testing.assert_allclose(huge[:, :4, :4], corner, rtol=1e-4)


def test_a_cluster_streams_the_eager_result_to_every_format(tmp_path, cluster, model, grid, event):
    with distributed.Client(cluster) as client:
        for call in (
            lambda **options: model.simulate(grid, 9, event, 1, **options),
            lambda **options: model.quantile(grid, Q, event, 1, **options),
        ):
            eager, lazy = call(), call(chunks=4)
            with distributed.get_task_stream(client) as tasks:
                xr.testing.assert_identical(lazy.compute(), eager)
            assert tasks.data
            gx.write_geotiff(lazy, tmp_path / "a.tif", cog=True, dtype="float64")
            gx.write_netcdf(lazy, tmp_path / "a.nc")
            gx.write_zarr(lazy, tmp_path / "a.zarr")
            with (
                rasterio.open(tmp_path / "a.tif") as tif,
                xr.open_dataarray(tmp_path / "a.nc") as nc,
            ):
                for back in (tif.read(), nc, xr.open_zarr(tmp_path / "a.zarr")["value"]):
                    np.testing.assert_array_equal(back, eager)


def test_the_command_line_runs_on_a_scheduler(tmp_path, cluster, model, dem):
    from geoextremes.cli.main import main

    model.save(tmp_path / "model.json")
    command = [
        "simulate",
        str(tmp_path / "model.json"),
        "--dem",
        str(dem),
        "--seed",
        "3",
        "-n",
        "5",
    ]
    remote = ["--scheduler", cluster.scheduler_address, "--plot", str(tmp_path / "a.png")]
    before = cluster.scheduler.n_tasks
    assert main([*command, *remote, "--out", str(tmp_path / "a.tif")]) == 0
    assert cluster.scheduler.n_tasks > before
    assert main([*command, "--out", str(tmp_path / "b.tif")]) == 0
    with rasterio.open(tmp_path / "a.tif") as far, rasterio.open(tmp_path / "b.tif") as near:
        np.testing.assert_array_equal(far.read(), near.read())


def test_losing_a_worker_changes_nothing(tmp_path, cluster, model, grid, event):
    marker = tmp_path / "died"

    def die_once(block, block_id=None):
        if block_id[0] == 5 and not marker.exists():
            marker.write_text(str(os.getpid()))
            time.sleep(0.1)
            os._exit(1)
        return block

    lazy = model.simulate(grid, 40, event, 1, chunks=4)
    with distributed.Client(cluster):
        fatal = lazy.copy(data=lazy.data.map_blocks(die_once, meta=lazy.data._meta))
        gx.write_netcdf(fatal, tmp_path / "a.nc")
    assert int(marker.read_text()) != os.getpid()
    with xr.open_dataarray(tmp_path / "a.nc") as back:
        np.testing.assert_array_equal(back, model.simulate(grid, 40, event, 1))
