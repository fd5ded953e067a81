"""The light entry points stay light."""

import subprocess
import sys

import pytest


@pytest.mark.parametrize(
    ("code", "absent"),
    [
        ("from geoextremes import *", "matplotlib dask"),
        ("from geoextremes import fit, Model, read_stations", "scipy.stats"),
        ("import geoextremes.cli.main", "numpy pandas scipy xarray"),
    ],
)
def test_heavy_libraries_load_on_use(code, absent):
    script = f"{code}; import sys; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert not set(absent.split()) & set(loaded.stdout.split())
