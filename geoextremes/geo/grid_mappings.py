"""CF grid mappings: that of a CRS, and the CRS that a DataArray or its file states."""

import math
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

from geoextremes._errors import InputError
from geoextremes.geo.axes import metres_in

_WKT = ("crs_wkt", "spatial_ref")
_OTHER_SPELLINGS = (
    *("crs", "esri_pe_string", "epsg_code", "EPSG_code", "epsg", "pyproj_srs"),
    *("proj4", "proj4string", "proj4_string", "proj4text", "proj4_params", "proj_params"),
)
# A false easting or northing this large is in metres, whatever the unit of the axes.
_LARGEST_OFFSET_KM = 50_000


def cf_mapping(crs: CRS) -> dict[str, Any]:
    """The attributes of a grid mapping. Its WKT holds all that CF has no name for."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        mapping = crs.to_cf()
        if crs.is_projected:
            # cdo finds the longitudes and latitudes of a projected grid through this.
            mapping["proj_params"] = crs.to_proj4().replace(" +type=crs", "")
            mapping |= _missing_terms(mapping)
    if (
        mapping.get("grid_mapping_name") == "mercator"
        and "scale_factor_at_projection_origin" in mapping
    ):
        mapping.pop("standard_parallel", None)
    return mapping | {"spatial_ref": mapping["crs_wkt"]}


@contextmanager
def home_of(data: xr.DataArray, dataset: xr.Dataset | None = None) -> Iterator[xr.Dataset]:
    """`dataset`, else the file that `data` was read from, else an empty Dataset."""
    sources = [part.encoding.get("source") for part in (data, *data.coords.values())]
    files = [name for name in sources if isinstance(name, str) and Path(name).is_file()]
    if dataset is not None or not files:
        yield xr.Dataset() if dataset is None else dataset
        return
    try:
        opened = xr.open_dataset(files[0], decode_times=False, decode_timedelta=False)
    except (OSError, ValueError):
        opened = xr.Dataset()
    with opened:
        yield opened


def mapping_name(data: xr.DataArray) -> str | None:
    """The variable that `data` names as its grid mapping."""
    named = data.attrs.get("grid_mapping", data.encoding.get("grid_mapping"))
    # CF also allows "crs: x y".
    return str(named).partition(":")[0].strip() if named else None


def mapping_of(data: xr.DataArray, home: xr.Dataset | None = None) -> Mapping[str, Any]:
    """The attributes that state the CRS; none if nothing does, or several could."""
    variables = {**({} if home is None else home.variables), **data.coords.variables}
    found = [name for name, v in variables.items() if v.size == 1 and _states_crs(v.attrs)]
    attached = [name for name in found if name in data.coords]
    if mapping_name(data) in found:
        return variables[mapping_name(data)].attrs
    if attached or len(found) == 1:
        return variables[(attached or found)[0]].attrs
    for attrs in (data.attrs, {} if home is None else home.attrs):
        if _spelt_out(attrs) is not None:
            return attrs
    return {}


def mapped_crs(mapping: Mapping[str, Any], axis_unit: object = None) -> CRS | None:
    """The CRS that some attributes state. CF gives false eastings in the unit of the axes."""
    if "grid_mapping_name" not in mapping:
        return _spelt_out(mapping)
    terms = dict(mapping)
    metres = metres_in(axis_unit) or 1.0
    offsets = [key for key in ("false_easting", "false_northing") if key in terms]
    try:
        if metres < 1 or all(abs(float(terms[key])) < _LARGEST_OFFSET_KM for key in offsets):
            terms |= {key: float(terms[key]) * metres for key in offsets}
        return CRS.from_cf(terms)
    except (CRSError, KeyError, TypeError, ValueError) as error:
        spelt = _spelt_out(mapping)
        if spelt is None:
            raise InputError(f"The grid mapping is not a CRS ({error}). Give crs=.") from None
        return spelt


def _missing_terms(mapping: Mapping[str, Any]) -> dict[str, Any]:
    """What CF requires and pyproj leaves out."""
    name = mapping.get("grid_mapping_name")
    if name is None:
        return _nearest_projection(mapping["proj_params"])
    if name == "oblique_mercator":
        # Checkers know this term by its earlier name.
        return {"azimuth": mapping["azimuth_of_central_line"]}
    if "latitude_of_projection_origin" in mapping:
        return {}
    if name == "polar_stereographic":
        return {"latitude_of_projection_origin": math.copysign(90, mapping["standard_parallel"])}
    if name == "lambert_conformal_conic":
        return {"latitude_of_projection_origin": mapping["standard_parallel"]}
    return {}


def _nearest_projection(proj_string: str) -> dict[str, Any]:
    """Web Mercator and the double stereographic projection, as CF's Mercator and stereographic."""
    terms = dict(term[1:].partition("=")[::2] for term in proj_string.split())
    if terms.get("proj") not in ("merc", "sterea"):
        return {}
    found: dict[str, Any] = {
        "false_easting": float(terms["x_0"]),
        "false_northing": float(terms["y_0"]),
        "longitude_of_projection_origin": float(terms["lon_0"]),
        "scale_factor_at_projection_origin": float(terms.get("k", 1)),
    }
    if terms["proj"] == "merc":
        return found | {"grid_mapping_name": "mercator", "earth_radius": float(terms["a"])}
    return found | {
        "grid_mapping_name": "stereographic",
        "latitude_of_projection_origin": float(terms["lat_0"]),
        "comment": "CF has no name for the double stereographic projection; crs_wkt is exact.",
    }


def _states_crs(attrs: Mapping[str, Any]) -> bool:
    return any(key in attrs for key in ("grid_mapping_name", *_WKT, *_OTHER_SPELLINGS))


def _spelt_out(attrs: Mapping[str, Any]) -> CRS | None:
    for key in (*_WKT, *_OTHER_SPELLINGS):
        if key in attrs:
            try:
                return CRS.from_user_input(str(attrs[key]).replace("+init=", ""))
            except CRSError:
                continue
    return None
