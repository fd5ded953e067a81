"""The sample data that come with the package."""

from pathlib import Path

from geoextremes._checks import check_choice

SAMPLES = ("colorado_rainfall.csv", "colorado_temperature.csv", "colorado_dem.tif")


def sample_path(name: str) -> Path:
    """The path of a sample file.

    Parameters
    ----------
    name : str
        "colorado_rainfall.csv": the total of the wettest month of April–September, in mm.
        "colorado_temperature.csv": the mean daily maximum of the hottest month, in °C.
        "colorado_dem.tif": altitude in metres around these stations.

    Returns
    -------
    Path
    """
    check_choice("The sample's name", name, SAMPLES)
    package = Path(__file__).resolve().parents[1]
    installed = package / "data" / name
    return installed if installed.exists() else package.parent / "data" / name
