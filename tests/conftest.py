import gc
import os
from pathlib import Path

import pytest
from hypothesis import settings

if "PYTEST_XDIST_WORKER" in os.environ:
    # The workers already fill the cores. Tests of threading ask for their threads by name.
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("OMP_WAIT_POLICY", "passive")

# With so many libraries loaded, each full collection is slow.
gc.set_threshold(100_000)

pytest_plugins = ["geographic_fixtures"]

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")

REAL_DATA = (folder := os.environ.get("GEOEXTREMES_TEST_DATA")) and Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def outside_the_checkout(tmp_path_factory):
    """Subprocesses then import the installed package, and stray files land in a scratch folder."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("cwd"))
        yield


@pytest.fixture(scope="session")
def real_data():
    """The folder of real agency files, which cannot be shipped."""
    if not REAL_DATA:
        pytest.skip("set GEOEXTREMES_TEST_DATA to the folder of real files")
    return REAL_DATA
