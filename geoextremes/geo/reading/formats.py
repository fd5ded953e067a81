"""Any source to a sheet of cells: text, Excel, JSON records, station NetCDF or a DataFrame."""

import io
import json
import warnings
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from geoextremes._checks import check_memory
from geoextremes._errors import InputError, listing
from geoextremes.geo.reading import aliases, source
from geoextremes.geo.reading.layout import SAMPLE_LINES, is_datum
from geoextremes.geo.reading.numbers import as_text
from geoextremes.geo.reading.request import Request, Sheet, option
from geoextremes.geo.reading.text import distinct_names, read_text, to_csv

_NETCDF = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")


def open_sheet(origin: Any, request: Request) -> Sheet:
    """The table in a path, an open file or a DataFrame, told by its content and not its name."""
    if isinstance(origin, pd.DataFrame | pd.Series):
        return _from_frame(pd.DataFrame(origin) if origin.ndim == 1 else origin, request)
    data = source.load(origin)
    if data.startswith(_NETCDF):
        sheet = _from_netcdf(data, request)
    elif data.startswith(b"PK\x03\x04"):
        sheet = _from_workbook(data, request)
    elif data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or encrypted Excel file. Save it as plain .xlsx or CSV.")
    else:
        data, encoding = source.to_utf8(data, request.encoding)
        is_json = b"".join(data[:200].split()).startswith((b'[{"', b'{"'))
        sheet = _from_json(data, request) if is_json else read_text(data, request)
        sheet.guessed_encoding = encoding == "cp1252" and not request.encoding
        sheet.notes.insert(0, encoding)
    if isinstance(origin, Path):
        sheet.stem = Path(origin.name.removesuffix(".gz")).stem
    return sheet


def _from_frame(frame: pd.DataFrame, request: Request) -> Sheet:
    if frame.index.dtype.kind == "i" and not frame.index.name and len(frame):
        by_year = all(map(aliases.year_of, map(str, frame.index[:500])))
        dated = {_role(name) for name in frame} & {"year", "time", "station", "name", "lon", "x"}
        frame = frame.rename_axis("year") if by_year and not dated else frame
    has_labels = any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index.dtype)
    if has_labels and not set(frame.index.names) & set(frame.columns):
        frame = frame.reset_index(names=[name or " " for name in frame.index.names])
    names = [as_text(name) for name in request.columns or frame.columns]
    if len(names) != frame.shape[1]:
        raise InputError(f"columns has {len(names)} names for {frame.shape[1]} columns.")
    if frame.empty:
        raise InputError("it has no rows.")
    cells = frame.copy()
    cells.columns, cells.attrs = pd.Index(distinct_names(dict(enumerate(names)))), {}
    kept = ("units", "crs", "minima", "calendar")
    attrs = {key: frame.attrs[key] for key in kept if key in frame.attrs}
    return Sheet(cells, row_word="row", attrs=attrs)


def _from_rows(rows: Any, request: Request, note: str) -> Sheet:
    sheet = read_text(to_csv(rows), replace(request, separator=","))
    sheet.row_word, sheet.notes = "row", [note, sheet.notes[-1].replace("line", "row")]
    return sheet


def _from_json(data: bytes, request: Request) -> Sheet:
    try:
        records = json.loads(data)
        if isinstance(records, dict):
            records = records.get("results") or [_feature(item) for item in records["features"]]
        names = list({name: None for record in records for name in record})
        rows = [[record.get(name) for name in names] for record in records]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise InputError("it is not a whole JSON list of records. Save it as CSV.") from None
    return _from_rows([names, *rows], request, "JSON records")


def _feature(feature: dict[str, Any]) -> dict[str, Any]:
    point = (feature.get("geometry") or {}).get("coordinates", ())
    return dict(zip(("lon", "lat"), point, strict=False)) | feature["properties"]


def _from_workbook(data: bytes, request: Request) -> Sheet:
    import openpyxl

    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions, which hold no data.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            page = _page(book, request.sheet)
            page.reset_dimensions()
            rows = [[_cell_text(cell) for cell in row] for row in page.iter_rows()]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in its zip, its XML or openpyxl.
        raise InputError(f"it is not a readable .xlsx workbook ({error}). Save it again.") from None
    width = max(map(len, rows), default=0)
    check_memory(9 * width * len(rows), f"sheet {page.title!r}", "Delete its empty columns.")
    padded = (row + [""] * (width - len(row)) for row in rows)
    return _from_rows(padded, request, f"sheet {page.title!r}")


def _page(book: Any, wanted: str | int | None) -> Any:
    titles = [page.title for page in book.worksheets]
    if wanted is None:
        pages = [page for page in book.worksheets if _has_numbers(page)]
    elif str(wanted).isdigit() and wanted not in titles:
        pages = book.worksheets[int(wanted) :][:1]
    else:
        pages = [page for page in book.worksheets if page.title.strip() == str(wanted).strip()]
    if len(pages) == 1 or (wanted is None and not pages):
        return (pages or book.worksheets)[0]
    titles = [page.title for page in pages] or titles
    raise InputError(
        f"it has the sheets {listing(map(repr, titles), 20)}. Choose one with {option('sheet')}."
    )


def _has_numbers(page: Any) -> bool:
    """Whether a sheet could be a table of values, and is not just notes."""
    page.reset_dimensions()
    rows = (
        [str(cell) for cell in row if cell is not None] for row in islice(page.values, SAMPLE_LINES)
    )
    return any(len(row) > 1 and any(map(is_datum, row)) for row in rows)


def _cell_text(cell: Any) -> str:
    if cell.value is None:
        return ""
    if isinstance(cell.value, float):
        # A fourth decimal shows that the point of 1.234 does not mark thousands.
        text = f"{cell.value:.15g}"
        return text + "0" if text[-4:-3] == "." and "e" not in text else text
    if isinstance(cell.value, int) and set(cell.number_format) == {"0"}:
        return str(cell.value).zfill(len(cell.number_format))
    return " ".join(str(cell.value).split())


def _from_netcdf(data: bytes, request: Request) -> Sheet:
    import netCDF4
    import xarray as xr

    try:
        store = xr.backends.NetCDF4DataStore(netCDF4.Dataset("stations", memory=data))
        with xr.open_dataset(store, decode_timedelta=False) as dataset:
            return _from_dataset(dataset, request)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"it is not readable NetCDF ({error}). Check that it is whole.") from None


def _from_dataset(dataset: Any, request: Request) -> Sheet:
    """Series on (station, time), in either order, or on time alone."""
    from geoextremes.geo.calendars import time_dimension

    time = time_dimension(dataset) or next((d for d in dataset.dims if _role(d) == "year"), None)
    series = [n for n, v in dataset.data_vars.items() if time in v.dims and v.dtype.kind in "fiu"]
    if request.roles.get("value") in series:
        series = [request.roles["value"]]
    across = {dim for name in series for dim in dataset[name].dims if dataset.sizes[dim] > 1}
    across -= {time}
    if not series or len(across) > 1:
        raise InputError(
            "it holds no variable on (station, time). For a grid, open it with xarray and pass "
            "the variable to block_maxima."
        )
    about = {
        name: variable
        for name, variable in dataset.variables.items()
        if name not in series
        and set(variable.dims) <= across | {d for d, n in dataset.sizes.items() if n == 1} - {time}
    }
    size = dataset.sizes[time] * int(np.prod([dataset.sizes[dim] for dim in across]))
    check_memory(size * (16 * len(series) + 12 * len(about) + 60), "its series", source.SPLIT_IT)
    return _stacked(dataset, str(time), [*across], series, about)


def _stacked(
    dataset: Any, time: str, across: list[str], series: list[str], about: dict[str, Any]
) -> Sheet:
    shape = {dim: dataset.sizes[dim] for dim in (*across, time)}
    n_stations = shape[across[0]] if across else 1
    rows = np.repeat(np.arange(n_stations), shape[time])
    columns: dict[str, Any] = {}
    for name, variable in about.items():
        values = np.broadcast_to(variable.values.ravel(), n_stations)
        is_id = variable.attrs.get("cf_role") == "timeseries_id"
        standard = variable.attrs.get("standard_name")
        name = "station" if is_id else standard if standard in ("latitude", "longitude") else name
        texts = values.dtype.kind in "OSU"
        columns[name] = pd.Categorical(map(as_text, values))[rows] if texts else values[rows]
    if across and not any(_role(name) in ("station", "name") for name in columns):
        columns["station"] = columns.pop(across[0], rows + 1)
    stamps, attrs = _stamps(dataset[time])
    columns["time" if stamps.dtype.kind == "M" else "year"] = np.tile(stamps, n_stations)
    for name in series:
        variable = dataset[name].variable
        variable = variable.squeeze([dim for dim in variable.dims if dim not in shape])
        columns[name] = variable.set_dims(shape).values.ravel()
    units = {n: str(v.attrs["units"]) for n, v in dataset.variables.items() if v.attrs.get("units")}
    return Sheet(pd.DataFrame(columns), row_word="row", units=units, attrs=attrs, notes=["NetCDF"])


def _stamps(time: Any) -> tuple[Any, dict[str, str]]:
    if time.dtype != object:
        return time.values, {}
    calendar = time.dt.calendar
    if calendar in ("360_day", "all_leap"):
        raise InputError(
            f"its {calendar} calendar has dates that a table cannot hold. Open it with xarray and "
            "pass the variable to block_maxima."
        )
    stamps = np.array([stamp.isoformat() for stamp in time.values], dtype="M8[s]")
    return stamps, {"calendar": calendar} if calendar == "noleap" else {}


def _role(name: object) -> str | None:
    found = aliases.role_of(str(name))
    return found[0] if found else None
