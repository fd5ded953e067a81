"""Any source to a sheet of cells: text, Excel, JSON, station NetCDF, vectors or a DataFrame."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from geoextremes._errors import InputError
from geoextremes.io.stations import aliases, ghcn, points, source
from geoextremes.io.stations.atlases import read_atlas
from geoextremes.io.stations.netcdf import read_netcdf
from geoextremes.io.stations.numbers import as_text
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.sheet import Sheet
from geoextremes.io.stations.text import distinct_names, read_rows, read_text
from geoextremes.io.stations.workbook import read_workbook
from geoextremes.io.vectors import is_vector

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def open_sheet(origin: Any, options: ReadOptions) -> Sheet:
    """The table in a path, an open file or a DataFrame, told by its content and not its name."""
    is_json = isinstance(origin, Path) and origin.suffix.lower().endswith("json")
    if not is_json and is_vector(origin):
        sheet = _from_frame(points.from_vectors(origin, options), options)
        sheet.notes.append("points")
    elif isinstance(origin, pd.DataFrame | pd.Series):
        return _from_frame(pd.DataFrame(origin) if origin.ndim == 1 else origin, options)
    else:
        sheet = _from_bytes(source.load(origin), options)
    if isinstance(name := getattr(origin, "name", None), str) and not hasattr(origin, "seek"):
        sheet.stem = Path(name.removesuffix(".gz")).stem
    return sheet


def _from_bytes(data: bytes, options: ReadOptions) -> Sheet:
    if data.startswith(_NETCDF):
        return read_netcdf(data, options)
    if data.startswith(b"PK\x03\x04"):
        return read_workbook(data, options)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or encrypted Excel file. Save it as plain .xlsx or CSV.")
    data, encoding = source.to_utf8(data, options.encoding)
    if b"".join(data[:200].split()).startswith((b'[{"', b'{"')):
        sheet = _from_json(data, options)
    elif ghcn.lacks_header(data) and not options.columns:
        sheet = read_text(data, replace(options, columns=ghcn.COLUMNS, header_row=0))
    else:
        sheet = ghcn.read_fixed(data) or read_atlas(data) or read_text(data, options)
    sheet.guessed_encoding = encoding == "cp1252" and not options.encoding
    sheet.notes.insert(0, encoding)
    return sheet


def _from_frame(frame: pd.DataFrame, options: ReadOptions) -> Sheet:
    if frame.index.dtype.kind == "i" and not frame.index.name and len(frame):
        by_year = all(map(aliases.year_of, map(str, frame.index[:500])))
        roles = set(map(aliases.role_name, frame))
        dated = roles & {"year", "time", "station", "name", "lon", "x"}
        frame = frame.rename_axis("year") if by_year and not dated else frame
    has_labels = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index.dtype)
    if has_labels and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index(names=[name or " " for name in frame.index.names])
    names = [as_text(name) for name in options.columns or frame.columns]
    if len(names) != frame.shape[1]:
        raise InputError(f"columns has {len(names)} names for {frame.shape[1]} columns.")
    if frame.empty:
        raise InputError("it has no rows.")
    cells = frame.copy()
    cells.columns, cells.attrs = pd.Index(distinct_names(dict(enumerate(names)))), {}
    kept = ("units", "crs", "minima", "calendar", "stamps", "accumulated")
    attrs = {key: frame.attrs[key] for key in kept if key in frame.attrs}
    return Sheet(cells, row_word="row", attrs=attrs)


def _from_json(data: bytes, options: ReadOptions) -> Sheet:
    try:
        records = json.loads(data)
        if isinstance(records, dict):
            records = records.get("results") or points.from_geojson(records)
        names = list({name: None for record in records for name in record})
        rows = [[record.get(name) for name in names] for record in records]
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        raise InputError("it is not a whole JSON list of records. Save it as CSV.") from None
    return read_rows([names, *rows], options, "JSON records")
