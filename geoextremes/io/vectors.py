"""Vector files. The readers live in geo, whose grids and catchments take such files too."""

import errno
import re
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from geoextremes._errors import InputError, listing
from geoextremes._files import PathLike, replacing
from geoextremes.geo.crs import WGS84
from geoextremes.geo.features import has_signature, is_vector, read_vectors

if TYPE_CHECKING:
    import geopandas as gpd

__all__ = ["is_vector", "read_vectors", "write_vectors"]

DRIVERS = {".gpkg": "GPKG", ".geojson": "GeoJSON"}


def write_vectors(
    table: "gpd.GeoDataFrame", path: PathLike, metadata: Mapping[Any, Any] | None = None
) -> None:
    """Write a GeoPackage or GeoJSON, whole or not at all.

    Parameters
    ----------
    table : GeoDataFrame
        With a CRS. Its index is not written.
    path : path
        In a GeoPackage the layer is named after the file, and other layers are kept. GeoJSON
        is written in longitude and latitude, as its standard requires.
    metadata : mapping, optional
        Kept with the layer of a GeoPackage.
    """
    from pyogrio.errors import DataLayerError, DataSourceError

    target = Path(path).expanduser()
    driver = DRIVERS.get(target.suffix.lower())
    if driver is None:
        raise InputError(f"A vector file must end in one of {listing(DRIVERS)}; got {path}.")
    if table.crs is None:
        raise InputError(f"The features for {path} have no CRS. Set one with set_crs.")
    # pyogrio takes a "!" in a path for the end of an archive's name.
    with replacing(path) as draft, tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, f"features{target.suffix.lower()}")
        try:
            if driver == "GPKG":
                _write_layer(table, plain, target, metadata or {})
            else:
                table.to_crs(WGS84).to_file(plain, driver, engine="pyogrio", index=False)
        except (DataLayerError, DataSourceError) as error:
            raise OSError(errno.EIO, str(error).rstrip(".")) from error
        shutil.copyfile(plain, draft)


def _write_layer(
    table: "gpd.GeoDataFrame", draft: Path, target: Path, metadata: Mapping[Any, Any]
) -> None:
    if Path(f"{target.resolve()}-wal").exists():
        raise InputError(f"{target} is open in another program. Close it, or choose another name.")
    if target.is_file() and has_signature(target):
        shutil.copyfile(target, draft)
    # A GeoPackage's own columns must not take the names of the user's.
    taken = {str(name).lower() for name in table.columns}
    options: dict[str, Any] = {
        "FID": _unused("fid", taken),
        "GEOMETRY_NAME": _unused("geom", taken),
    }
    options["layer_metadata"] = {str(key): str(value) for key, value in metadata.items()}
    layer = re.sub("^(?=gpkg|sqlite_)", "layer_", target.stem)
    # Later versions make GDAL before 3.7 warn.
    table.to_file(
        draft, "GPKG", engine="pyogrio", index=False, layer=layer, VERSION="1.2", **options
    )


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_"
    return name
