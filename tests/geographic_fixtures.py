"""A small DEM, a model, an event and the sample, for the tests of every layer."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
import rasterio
from affine import Affine

import geoextremes as gx

UTM = "EPSG:32632"
CORNER = Affine(2000, 0, 600_000, 0, -2000, 5_200_000)


@pytest.fixture(scope="session")
def write_raster():
    def write(path, values, transform=CORNER, crs=UTM, **profile):
        height, width = values.shape
        with rasterio.open(
            path, "w", "GTiff", width, height, 1, crs, transform, values.dtype, **profile
        ) as raster:
            raster.write(values, 1)
        return path

    return write


@pytest.fixture(scope="session")
def dem(tmp_path_factory, write_raster):
    """9 × 12 pixels of 2 km that rise to the south-east, with a corner of nodata."""
    altitude = (500 + 40 * np.add.outer(np.arange(9), np.arange(12))).astype("int16")
    altitude[:2, :3] = -9999
    return write_raster(tmp_path_factory.mktemp("dem") / "dem.tif", altitude, nodata=-9999)


@pytest.fixture(scope="session")
def grid(dem):
    return gx.Grid.from_raster(dem)


@pytest.fixture(scope="session")
def model():
    loc = {"1": 30, "altitude": 0.01}
    return gx.Model(gx.BrownResnick(15, 1), loc, 8, 0.1, crs=UTM, units="mm")


@pytest.fixture
def event():
    """Station a stands on the centre of the pixel in row 4 and column 5, but higher."""
    return pd.DataFrame(
        {
            "station": ["a", "b", "c"],
            "x": [611_000.0, 620_300.0, 603_400.0],
            "y": [5_191_000.0, 5_196_100.0, 5_185_200.0],
            "altitude": [1100.0, 950.0, 800.0],
            "value": [71.3, 44.0, 52.5],
        }
    )


@pytest.fixture(scope="session")
def rainfall():
    return gx.read_stations(gx.sample_path("colorado_rainfall.csv"))


@pytest.fixture(scope="session")
def foothills(rainfall):
    """Eight stations of the sample."""
    return rainfall[(rainfall.lon < -104.8) & rainfall.lat.between(39.4, 40.3)]


@pytest.fixture(scope="session")
def fitted(foothills):
    return gx.fit(foothills, "brown-resnick", loc="lat").model


@pytest.fixture(scope="session")
def tool():
    """Run a client program, and return all that it prints."""

    def run(name, *arguments):
        if not shutil.which(name):
            pytest.skip(f"{name} is not installed")
        done = subprocess.run([name, *map(str, arguments)], capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    return run
