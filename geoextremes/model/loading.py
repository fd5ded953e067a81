"""From a saved file to the model that it holds."""

from geoextremes._files import PathLike
from geoextremes.model import storage
from geoextremes.model.duration_parts import DurationParts
from geoextremes.model.durations.model import DurationModel
from geoextremes.model.model import Model, model_from


def load(path: PathLike) -> Model | DurationModel:
    """Read a model that `save`, `geoextremes fit` or `geoextremes idf` wrote.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    Model or DurationModel
        The kind that was saved.
    """
    saved = storage.read(path)
    return DurationModel(saved) if isinstance(saved, DurationParts) else model_from(saved)
