"""Delimited or aligned text to a sheet of cells."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, listing, option, warn
from geoextremes._types import Ints
from geoextremes.io.stations import aliases, source
from geoextremes.io.stations.aligned import cut_columns
from geoextremes.io.stations.dates import whole_numbers
from geoextremes.io.stations.layout import (
    SAMPLE_LINES,
    SPACES,
    Layout,
    find_layout,
    is_rule,
)
from geoextremes.io.stations.numbers import UNSURE, decimal_mark
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.parsing import parse
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series import spelling
from geoextremes.series.units import recognise

_LARGE_BYTES = 2**20
_DECIMAL = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?")
_SEPARATOR_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", SPACES: "spaces"}


def _to_csv(rows: Iterable[Iterable[object]]) -> bytes:
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(rows)
    return stream.getvalue().encode()


def read_text(data: bytes, options: ReadOptions) -> Sheet:
    """The table in UTF-8 text with plain line ends."""
    lines = _first_lines(data)
    texts = _unwrapped([line.decode().rstrip("\n") for line in lines])
    _refuse_blocks(texts)
    texts = [_with_durations_joined(text) for text in texts]
    layout = find_layout(texts, options)
    names = None if layout.header is None else layout.rows[layout.header]
    if names and _has_row_names(texts, layout, len(names)):
        names = ["", *names]
    offset = sum(map(len, lines[: layout.start]))
    if layout.separator == SPACES:
        names, cells = _read_spaced(data, offset, layout, names, options)
    else:
        cells = _read_delimited(data, offset, layout, names, options)
    if cells.empty:
        raise InputError("it has a header but no rows of data.")
    sheet = Sheet(_named(cells, options.columns or names))
    sheet.has_header = bool(options.columns or names)
    sheet.preamble = layout.rows[: layout.start if layout.header is None else layout.header]
    sheet.decimal = decimal_mark(cell for row in layout.rows[layout.start :] for cell in row[:60])
    if layout.separator == ";":
        sheet.decimal = sheet.decimal or UNSURE
    if layout.header is not None:
        sheet.units = _units_row(layout, layout.header, list(sheet.cells))
    header = "no header" if layout.header is None else f"header on line {layout.header + 1}"
    sheet.notes += [_SEPARATOR_NAMES.get(layout.separator, repr(layout.separator)), header]
    return sheet


def read_rows(rows: Iterable[Iterable[object]], options: ReadOptions, note: str) -> Sheet:
    """Rows from another format, understood as their text would be."""
    sheet = read_text(_to_csv(rows), replace(options, separator=","))
    sheet.row_word, sheet.notes = "row", [note, sheet.notes[-1].replace("line", "row")]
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


def _unwrapped(lines: list[str]) -> list[str]:
    """Join a quoted cell that wraps, as headings do, leaving blank lines to keep the numbering."""
    for first, line in enumerate(lines):
        if line.count('"') % 2 and re.search(r'(^|[,;\t|])"[^"]*$', line):
            for last in range(first + 1, min(first + 30, len(lines))):
                joined = " ".join(lines[first : last + 1])
                if joined.count('"') % 2 == 0:
                    if re.match(r'[^"]*"([,;\t|]|$)', lines[last]):
                        lines[first : last + 1] = [joined] + [""] * (last - first)
                    break
    return lines


def _with_durations_joined(line: str) -> str:
    """Among headings set apart by spaces, '5 min' is one."""
    if len(line) > 500 or re.search(r"[,;\t|]", line):
        return line
    joined, count = re.subn(r"\b(\d+) (min|mn|hr?|days?)\b", r" \1\2", line)
    return joined if count > 1 else line


def _are_whole_months(cells: pd.DataFrame, counts: Ints, names: Sequence[str]) -> bool:
    """Whether each row under the headings 1 to 31 ends with the last day of its month."""
    roles = list(map(aliases.role_name, names))
    if "month" not in roles or not re.fullmatch(r"\D*31", names[-1]):
        return False
    months = whole_numbers(cells.iloc[:, roles.index("month")], "month")
    lacking = len(names) - counts
    allowed = np.where(months == 2, lacking >= 2, lacking == np.isin(months, (4, 6, 9, 11)))
    return bool(((allowed & (lacking <= 3)) | (lacking == 0)).all())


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


def _has_row_names(lines: list[str], layout: Layout, width: int) -> bool:
    """R writes a quoted number before each row, and no name for it in the header."""
    pairs = zip(lines[layout.start :], layout.rows[layout.start :], strict=True)
    numbers = [
        row[0] if len(row) == width + 1 and re.match(r'"\d+"', line) else ""
        for line, row in pairs
        if line
    ]
    return numbers == [str(n + 1) for n in range(len(numbers))]


def _read_delimited(
    data: bytes, offset: int, layout: Layout, names: list[str] | None, options: ReadOptions
) -> pd.DataFrame:
    sample = layout.rows[layout.start :]
    named = options.columns or names or []
    width = len(named) or max(map(len, sample))
    decimals = _decimal_columns(sample, named, options) if len(data) > _LARGE_BYTES else []
    cells, counts = parse(data, offset, layout.start + 1, layout.separator, width, decimals)
    if (long := counts > width).any():
        raise InputError(
            f"line {cells.index[long.argmax()]} has more fields than the {width} column names. Put "
            "quotation marks around names and decimal commas that hold the separator, or give the "
            f"right {option('separator')}, {option('header_row')} or {option('columns')}."
        )
    needed = max((n for n, name in enumerate(named, 1) if name), default=width)
    short = cells.index[(counts < needed) & (counts > 1)]
    if len(short) and not _are_whole_months(cells, counts, named):
        warn(
            f"Lines with fewer than {needed} fields were read as if their last cells were empty: "
            f"{listing(short)}. Check that they are not cut short or shifted."
        )
    return cells


def _read_spaced(
    data: bytes, offset: int, layout: Layout, names: list[str] | None, options: ReadOptions
) -> tuple[list[str] | None, pd.DataFrame]:
    if names and names[0] == "#":
        names = names[1:]
    sample, named = layout.rows[layout.start :], options.columns or names or []
    width = len(named or sample[0])
    decimals = _decimal_columns(sample, named, options) if len(data) > _LARGE_BYTES else []
    cells, counts = parse(data, offset, layout.start + 1, SPACES, width, decimals)
    if (counts == width).all() or _are_whole_months(cells, counts, named):
        return names, cells
    names, rows = cut_columns(data.decode().rstrip(), layout)
    return names, parse(_to_csv(rows), 0, layout.start + 1, ",", len(rows[0]), [])[0]


def _decimal_columns(
    sample: list[list[str]], names: Sequence[str], options: ReadOptions
) -> list[int]:
    if options.decimal == ",":
        return []
    labels = {spelling.key(name) for role, name in options.roles.items() if role != "value"}
    found = []
    for column, name in enumerate(names):
        role = aliases.role_name(name)
        if role in (None, "lon", "lat", "altitude") and spelling.key(name) not in labels:
            cells = {row[column] for row in sample[::10] if len(row) > column} - {"", "NA"}
            plain = all(map(_DECIMAL.fullmatch, cells))
            if plain and decimal_mark(cells) == ".":
                found.append(column)
    return found


def _named(cells: pd.DataFrame, names: Sequence[str] | None) -> pd.DataFrame:
    """Cells under distinct names, without the empty columns that have no name."""
    labels = dict.fromkeys(cells, "") | dict(enumerate((names or [])[: cells.shape[1]]))
    for column in [column for column, name in labels.items() if not name.strip()]:
        if cells[column].dtype == "category" and len(cells[column].cat.categories) == 1:
            del labels[column], cells[column]
    cells.columns = pd.Index(distinct_names(labels))
    return cells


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
