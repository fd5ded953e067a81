"""From a saved file to the model that it holds."""

from geoextremes._files import PathLike
from geoextremes.model import storage
from geoextremes.model.model import Model, model_from


def load(path: PathLike) -> Model:
    """Read a model that `Model.save` or `geoextremes fit` wrote.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    Model
    """
    return model_from(storage.read(path))
