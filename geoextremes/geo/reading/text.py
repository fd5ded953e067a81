"""Delimited or aligned text to a sheet of cells."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence

import pandas as pd

from geoextremes._errors import InputError, listing, warn
from geoextremes.geo.reading import aliases, source
from geoextremes.geo.reading.aligned import cut_columns
from geoextremes.geo.reading.layout import (
    SAMPLE_LINES,
    SPACES,
    Layout,
    find_layout,
    is_rule,
)
from geoextremes.geo.reading.numbers import decimal_mark
from geoextremes.geo.reading.parsing import BLANKS, parse
from geoextremes.geo.reading.request import Request, Sheet, option
from geoextremes.geo.units import recognise

_LARGE_BYTES = 2**20
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", SPACES: "spaces"}


def to_csv(rows: Iterable[Iterable[object]]) -> bytes:
    """Rows from another format, as text for `read_text`."""
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(rows)
    return stream.getvalue().encode()


def read_text(data: bytes, request: Request) -> Sheet:
    """The table in UTF-8 text with plain line ends."""
    lines = _first_lines(data)
    texts = [line.decode().rstrip("\n") for line in lines]
    _refuse_blocks(texts)
    layout = find_layout(texts, request)
    names = None if layout.header is None else layout.rows[layout.header]
    offset = sum(map(len, lines[: layout.start]))
    if layout.separator == SPACES:
        names, cells = _read_spaced(data, offset, layout, names, request)
    else:
        cells = _read_delimited(data, offset, layout, names, request)
    cells.index = pd.RangeIndex(layout.start + 1, layout.start + 1 + len(cells))
    sheet = Sheet(_named(cells, request.columns or names))
    sheet.has_header = bool(request.columns or names)
    sheet.preamble = layout.rows[: layout.start if layout.header is None else layout.header]
    sheet.decimal = decimal_mark(cell for row in layout.rows[layout.start :] for cell in row[:60])
    if layout.header is not None:
        sheet.units = _units_row(layout, layout.header, list(sheet.cells))
    header = "no header" if layout.header is None else f"header on line {layout.header + 1}"
    sheet.notes += [_SEPARATOR_NAMES.get(layout.separator, repr(layout.separator)), header]
    return sheet


def _first_lines(data: bytes) -> list[bytes]:
    stream = io.BytesIO(data)
    lines: list[bytes] = []
    while len(lines) < SAMPLE_LINES and (line := stream.readline(source.MAX_LINE_BYTES + 1)):
        if len(line) > source.MAX_LINE_BYTES:
            limit = f"{source.MAX_LINE_BYTES / 1e6:g} MB"
            raise InputError(f"line {len(lines) + 1} is longer than the limit of {limit}.")
        lines.append(line)
        if stream.tell() > source.MAX_LINE_BYTES and len(lines) > 30:
            break
    if not any(line.strip() for line in lines):
        raise InputError("it is empty. Download or export it again.")
    if re.match(rb"(?i)\s*<(!doctype|html|\?xml)", lines[0]):
        raise InputError("it is a web page or XML, not a table. Download the data as CSV.")
    return lines


def _refuse_blocks(lines: list[str]) -> None:
    """A line about a station, then its dates and values, then the next station."""
    pair = re.compile(r"\s*\d+[-/.]\d+[-/.]\d+[\s,;]+[\d.]+\s*")
    about = re.compile(r"(?!\s*\d+[-/.]\d+[-/.]\d).*[A-Za-z].*\d\.\d+\W+\d+\.\d")
    shapes = "".join("d" if pair.fullmatch(n) else "s" * bool(about.match(n[:200])) for n in lines)
    if shapes.count("sdd") > 1:
        raise InputError(
            "it holds a block of lines for each station, a layout that is not read. Rearrange it "
            "as one table with the columns station, lon, lat, date and value."
        )


def _read_delimited(
    data: bytes, offset: int, layout: Layout, names: list[str] | None, request: Request
) -> pd.DataFrame:
    sample = layout.rows[layout.start :]
    width = max(len(names or ()), *map(len, sample))
    decimals = _decimal_columns(sample, names or [], request) if len(data) > _LARGE_BYTES else []
    try:
        cells = parse(data, offset, layout.separator, width, decimals)
    except pd.errors.ParserError as error:
        long = _ragged_lines(data, offset, layout, range(width + 2, source.MAX_LINE_BYTES))
        if long and "EOF inside string" not in str(error):
            raise _too_many_fields(long[0], width) from None
        raise InputError(
            f"its rows cannot be split ({str(error).strip()}). Look for a quotation mark that is "
            "never closed."
        ) from None
    usual = Counter(len(row) for row in sample if any(row)).most_common(1)[0][0]
    usual = min(usual, len(names or request.columns or ()) or usual)
    # A short row leaves its last cell blank; counting separators is the quick way to rule one out.
    if _is_blank(cells[usual - 1]).any() and (
        data.find(b'"', offset) >= 0
        or data.count(layout.separator.encode(), offset) != (usual - 1) * len(cells)
    ):
        if short := _ragged_lines(data, offset, layout, range(2, usual)):
            warn(
                f"Lines with fewer than {usual} fields were read as if their last cells were "
                f"empty: {listing(short)}. Check that they are not cut short or shifted."
            )
    return cells


def _read_spaced(
    data: bytes, offset: int, layout: Layout, names: list[str] | None, request: Request
) -> tuple[list[str] | None, pd.DataFrame]:
    if names and names[0] == "#":
        names = names[1:]
    width = len(names or request.columns or layout.rows[layout.start])
    if all(len(row) in (0, width) for row in layout.rows[layout.start :]):
        try:
            cells = parse(data, offset, SPACES, width, [])
            complete = _is_blank(cells[0]) == _is_blank(cells[width - 1])
            if complete.all() and _is_blank(cells[width]).all():
                return names, cells
        except pd.errors.ParserError:
            pass
    names, rows = cut_columns(data.decode().rstrip(), layout)
    return names, parse(to_csv(rows), 0, ",", len(rows[0]), [])


def _decimal_columns(sample: list[list[str]], names: list[str], request: Request) -> list[int]:
    if request.decimal == ",":
        return []
    labels = {aliases.key(name) for role, name in request.roles.items() if role != "value"}
    found = []
    for column, name in enumerate(request.columns or names):
        role = (aliases.role_of(name) or ("",))[0]
        if role in ("", "lon", "lat", "altitude") and aliases.key(name) not in labels:
            cells = {row[column] for row in sample if len(row) > column} - set(BLANKS)
            plain = all(re.fullmatch(r"-?\d+(\.\d+)?(e[-+]?\d+)?", cell) for cell in cells)
            if plain and decimal_mark(cells) == ".":
                found.append(column)
    return found


def _ragged_lines(data: bytes, offset: int, layout: Layout, counts: range) -> list[int]:
    """The lines of data whose number of fields is among `counts`."""
    stream = io.BytesIO(data)
    stream.seek(offset)
    text = io.TextIOWrapper(stream, encoding="utf-8")
    rows = csv.reader(text, delimiter=layout.separator, skipinitialspace=True)
    try:
        return [layout.start + rows.line_num for row in rows if len(row) in counts and any(row)]
    except csv.Error:
        return []


def _is_blank(column: pd.Series) -> pd.Series:
    if column.dtype == "float64":
        return column.isna()
    blank = [text for text in column.cat.categories if not text.strip()]
    return column.isin(blank) if blank else pd.Series(False, index=column.index)


def _too_many_fields(line: int, width: int) -> InputError:
    return InputError(
        f"line {line} has more fields than the {width} column names. Put quotation marks around "
        "names and decimal commas that hold the separator, or give the right "
        f"{option('separator')}, {option('header_row')} or {option('columns')}."
    )


def _named(cells: pd.DataFrame, names: Sequence[str] | None) -> pd.DataFrame:
    """Cells under distinct names, without the empty columns that have no name."""
    labels = {}
    for column in cells:
        name = names[column] if names and column < len(names) else ""
        if name.strip() or not (blank := _is_blank(cells[column])).all():
            if names and column >= len(names):
                raise _too_many_fields(blank.idxmin(), len(names))
            labels[column] = name
    kept = pd.DataFrame({column: cells[column] for column in labels}, copy=False)
    kept.columns = pd.Index(distinct_names(labels))
    return kept


def distinct_names(labels: dict[int, str]) -> list[str]:
    """Tidy names for numbered columns. A repeated name is told apart by its column's number."""
    names: dict[str, None] = {}
    for column, label in labels.items():
        name = " ".join(unicodedata.normalize("NFC", label).lstrip("#\ufeff").split())
        name = name or f"column{column + 1}"
        names[f"{name} (column {column + 1})" if name in names else name] = None
    return list(names)


def _units_row(layout: Layout, header: int, names: list[str]) -> dict[str, str]:
    """Units written in a row of their own, just below or above the names."""
    heading = layout.rows[header]
    for row in layout.rows[header + 1 : layout.start] + layout.rows[max(header - 1, 0) : header]:
        if not is_rule(row) and (layout.separator != SPACES or len(row) == len(heading)):
            tidy = distinct_names(dict(enumerate(heading)))
            cells = [cell.strip("()[] ") for cell in row]
            pairs = zip(tidy, cells, strict=False)
            units = {name: cell for name, cell in pairs if name in names and recognise(cell)}
            if units and len(row) >= len(heading) - 1:
                return units
    return {}
