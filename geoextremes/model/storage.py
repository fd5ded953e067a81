"""Models as versioned JSON. A file is data: nothing in it is ever run."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pyproj import CRS
from pyproj.exceptions import ProjError

from geoextremes import __version__
from geoextremes._errors import InputError
from geoextremes._files import PathLike, replacing
from geoextremes.geo.crs import projected_crs
from geoextremes.margins.registry import margins_from_dict, margins_to_dict
from geoextremes.model.components import Components, station_table
from geoextremes.model.duration_parts import DurationParts
from geoextremes.model.fit_notes import FitNotes
from geoextremes.model.parameter_law import ParameterLaw
from geoextremes.processes.registry import process_from_dict, process_to_dict

FORMAT = "geoextremes-model"
VERSION = 2
MOST_BYTES = 100_000_000


def write(saved: Components | DurationParts, path: PathLike) -> None:
    """Save a model."""
    model = saved.middle if isinstance(saved, DurationParts) else saved
    law, stations = model.parameter_law, model.stations
    content = {
        "format": FORMAT,
        "version": VERSION,
        "written_by": f"geoextremes {__version__}",
        "process": None if model.process is None else process_to_dict(model.process),
        "margins": margins_to_dict(model.margins),
        "units": model.units,
        "crs": model.crs.to_wkt(),
        "stations": None if stations is None else stations.to_dict("list"),
        "parameter_law": None if law is None else law.to_dict(),
        "fit": model.notes.to_dict(),
    }
    if isinstance(saved, DurationParts):
        content["durations"] = saved.to_dict()
    text = json.dumps(content, indent=1, allow_nan=False, ensure_ascii=False)
    with replacing(path) as draft:
        draft.write_text(text + "\n", encoding="utf-8")


def read(path: PathLike) -> Components | DurationParts:
    """The model that a file holds."""
    content = _content(path)
    try:
        process, law = content["process"], content["parameter_law"]
        margins = margins_from_dict(content["margins"])
        if not isinstance(content["units"], str | None):
            raise TypeError("units is not text")
        stations = content["stations"]
        model = Components(
            None if process is None else process_from_dict(process),
            margins,
            projected_crs(CRS.from_wkt(content["crs"])),
            content["units"],
            None if stations is None else station_table(_stations(stations), margins),
            None if law is None else ParameterLaw.from_dict(law),
            FitNotes() if content["version"] == 1 else FitNotes.from_dict(content["fit"]),
        )
        if "durations" in content:
            return DurationParts.from_dict(model, content["durations"])
        return model
    except KeyError as error:
        raise _damaged(path, f"it lacks {error}") from None
    except (AttributeError, OverflowError, ProjError, TypeError, ValueError) as error:
        raise _damaged(path, str(error)[:300].rstrip(".")) from None


def _content(path: PathLike) -> dict[str, Any]:
    try:
        with Path(path).expanduser().open("rb") as file:
            raw = file.read(MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read the model {path}: {error.strerror}.") from None
    if len(raw) > MOST_BYTES:
        raise InputError(f"{path} is over {MOST_BYTES // 10**6} MB, too large to be a model.")
    try:
        content = json.loads(raw)
    except (RecursionError, ValueError) as error:
        raise _damaged(path, f"it is not JSON: {error}") from None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is not a model. Make one with Model.save or `geoextremes fit`.")
    version = content.get("version")
    if type(version) is not int or version < 1:
        raise _damaged(path, f"its version is {version!r}")
    if version > VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than the {VERSION} that geoextremes "
            f"{__version__} reads. Upgrade geoextremes."
        )
    return content


def _stations(columns: dict[str, Any]) -> pd.DataFrame:
    table = pd.DataFrame(columns)
    places = table[["x", "y", "lon", "lat"]].to_numpy(float)
    if table.empty or not np.isfinite(places).all() or table.isna().any(axis=None):
        raise ValueError("a station's coordinate or covariate is missing")
    if table["station"].astype(str).duplicated().any():
        raise ValueError("a station is listed twice")
    return table


def _damaged(path: PathLike, cause: str) -> InputError:
    return InputError(f"The model {path} is damaged ({cause}). Restore it, or fit it again.")
