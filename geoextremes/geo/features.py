"""Reading points and polygons from shapefiles, GeoPackages and GeoJSON.

pyogrio and GeoPandas are slow to import, so each function loads them itself.
"""

import os
import re
import shutil
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from geoextremes._errors import InputError, listing, warn
from geoextremes._files import sidecars, split_layer
from geoextremes.geo.crs import WGS84, parse_crs

if TYPE_CHECKING:
    import geopandas as gpd

# GDAL picks a driver by content, and some drivers follow links. Only these get to it.
_SIGNATURES = {".shp": b"\0\0'\n", ".gpkg": b"SQLite format 3", ".fgb": b"fgb"}
_GEOJSON = re.compile(rb'"type"\s*:\s*"(Feature|FeatureCollection|(Multi)?(Polygon|Point))"')
_LINKED_CRS = re.compile(rb'"crs"\s*:\s*\{(\{[^{}]*\}|[^{}])*?"type"\s*:\s*"(link|url)"', re.I)


def is_vector(source: object) -> bool:
    """Whether `source` is a GeoDataFrame or GeoSeries, or names a file for `read_vectors`."""
    if not isinstance(source, str | os.PathLike):
        geopandas = sys.modules.get("geopandas")
        return bool(geopandas and isinstance(source, geopandas.GeoDataFrame | geopandas.GeoSeries))
    path, _ = split_layer(source)
    suffix = path.suffix.lower()
    try:
        if suffix == ".zip":
            return bool(_members(path))
        if suffix == ".json":
            with path.open("rb") as file:
                return _GEOJSON.search(file.read(2**16)) is not None
    except (OSError, zipfile.BadZipFile):
        return False
    return suffix in (*_SIGNATURES, ".geojson")


def read_vectors(source: Any, crs: Any = None, *, layer: str | None = None) -> "gpd.GeoDataFrame":
    """The features of a local file or of a GeoDataFrame, in two dimensions and with a CRS.

    Parameters
    ----------
    source : path, GeoDataFrame or GeoSeries
        A shapefile (zipped or not), GeoPackage, GeoJSON or FlatGeobuf. A layer may follow the
        name, as in "basins.gpkg:upper" or QGIS's "basins.gpkg|layername=upper".
    crs : optional
        Used where the source states none. Without it, coordinates that can be degrees are
        taken as such, with a warning.
    layer : str, optional
        Needed where a GeoPackage or an archive holds several.

    Returns
    -------
    GeoDataFrame
        A new table of at least one row, whose geometries are in the column `geometry`.
    """
    import geopandas as gpd

    if isinstance(source, str | os.PathLike):
        name = os.fspath(source)
        path, named_layer = split_layer(source)
        table = _read_file(path, layer or named_layer)
    elif is_vector(source):
        name = f"The {type(source).__name__}"
        table = gpd.GeoDataFrame(geometry=source) if source.ndim == 1 else source.copy()
    else:
        raise InputError(f"Give a vector file or a GeoDataFrame; got {type(source).__name__}.")
    if not hasattr(table, "crs") or (table.geometry.isna() | table.geometry.is_empty).all():
        raise InputError(f"{name} holds no geometry. Check the file, the layer or the selection.")
    if table.geometry.name != "geometry":
        table = table.drop(columns="geometry", errors="ignore").rename_geometry("geometry")
    table = table.set_crs(_crs_of(table, crs, name), allow_override=True)
    return table.set_geometry(table.geometry.force_2d())


def _read_file(path: Path, layer: str | None) -> "gpd.GeoDataFrame":
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError
    from shapely.errors import ShapelyError

    if not path.is_file():
        raise InputError(f"The vector file {path} does not exist. Give a file on this computer.")
    faults = (OSError, UnicodeError, zipfile.BadZipFile, RuntimeError, ShapelyError)
    try:
        with _plain_file(path, layer) as plain, warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Measured")
            name = _gdal_name(plain, path)
            chosen = None
            if plain.suffix.lower() == ".gpkg":
                layers = [found for found, kind in pyogrio.list_layers(name) if kind]
                chosen = _choose(layers, layer, path)
            return pyogrio.read_dataframe(name, layer=chosen)
    except (*faults, DataLayerError, DataSourceError) as error:
        raise InputError(f"Cannot read {path}: {error} Export it again from your GIS.") from None


@contextmanager
def _plain_file(path: Path, layer: str | None) -> Iterator[Path]:
    """The file itself, or a copy if it is in an archive or pyogrio would misread its name."""
    zipped = path.suffix.lower() == ".zip"
    if not zipped and not re.search("[!;]", str(path.absolute())):
        yield path.absolute()
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "features")
        if zipped:
            yield _unpack(path, layer, copy)
            return
        for part in (path, *sidecars(path)):
            shutil.copyfile(part, copy.with_suffix(part.suffix.lower()))
        yield copy.with_suffix(path.suffix.lower())


def _members(path: Path) -> list[str]:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if "__MACOSX" not in name]
    return [name for name in names if name.lower().endswith((*_SIGNATURES, ".geojson"))]


def _unpack(path: Path, layer: str | None, copy: Path) -> Path:
    members = _members(path)
    stems = [Path(member).stem for member in members]
    if len(set(stems)) < len(stems):
        stems = members
    holds_layers = len(members) == 1 and members[0].lower().endswith(".gpkg")
    member = members[0] if holds_layers else members[stems.index(_choose(stems, layer, path))]
    stem, suffix = os.path.splitext(member)
    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            own_stem, own_suffix = os.path.splitext(name)
            if own_stem.lower() == stem.lower() and own_suffix[1:].isalpha():
                copy.with_suffix(own_suffix.lower()).write_bytes(archive.read(name))
    return copy.with_suffix(suffix.lower())


def _choose(layers: list[str], layer: str | None, path: Path) -> str:
    if not layers:
        raise InputError(f"{path} holds no layer of points or polygons. Check the file.")
    if layer is None and len(layers) == 1:
        return layers[0]
    if layer not in layers:
        raise InputError(
            f"{path} holds the layers {listing(layers, 20)}. Name one after the file, as in "
            f"'{path}:{layers[0]}'."
        )
    return str(layer)


def has_signature(path: Path) -> bool:
    """Whether a file begins as its suffix promises."""
    with path.open("rb") as file:
        return file.read(16).startswith(_SIGNATURES[path.suffix.lower()])


def _gdal_name(plain: Path, path: Path) -> str:
    suffix = plain.suffix.lower()
    if suffix in (".geojson", ".json"):
        if _LINKED_CRS.search(plain.read_bytes()):
            raise InputError(f"{path} gives its CRS as a link. Name the CRS in it by EPSG code.")
        return f"GeoJSON:{plain}"
    if suffix not in _SIGNATURES or not has_signature(plain):
        raise InputError(f"{path} is not a shapefile, GeoPackage or GeoJSON. Export it as one.")
    if suffix == ".shp" and ".shx" not in [part.suffix.lower() for part in sidecars(plain)]:
        raise InputError(f"{path} lacks its .shx file. Keep all files of a shapefile together.")
    return str(plain)


def _crs_of(table: "gpd.GeoDataFrame", crs: Any, name: str) -> Any:
    own = table.crs
    degrees = bool((np.abs(table.total_bounds) <= [360, 90.001, 360, 90.001]).all())
    stated = own is not None and not own.name.lower().startswith("undefined")
    # GDAL calls all GeoJSON longitude and latitude, whatever its numbers.
    if stated and (degrees or not own.is_geographic):
        return parse_crs(own)
    if crs is not None and (degrees or parse_crs(crs).is_projected):
        # A projected crs is often meant for another file of the same command.
        if degrees and parse_crs(crs).is_projected:
            warn(f"{name} states no CRS. It is read in {parse_crs(crs).name}, but may be degrees.")
        return parse_crs(crs)
    if not degrees:
        raise InputError(
            f"{name} states no CRS that fits its coordinates, which are not degrees. Give its "
            "crs= (--crs), or assign one in your GIS; a shapefile keeps it in its .prj file."
        )
    warn(f"{name} states no CRS. Its coordinates are taken as longitude and latitude (WGS 84).")
    return WGS84
