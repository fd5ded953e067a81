import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=40)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real agency files, which cannot be shipped."""
    folder = os.environ.get("GEOEXTREMES_TEST_DATA")
    if not folder:
        pytest.skip("set GEOEXTREMES_TEST_DATA to the folder of real files")
    return Path(folder)
