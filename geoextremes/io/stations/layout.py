"""Where the table lies in a text: its separator, its header and its first row."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby, pairwise

from geoextremes._errors import InputError, option
from geoextremes.io.stations import aliases
from geoextremes.io.stations.options import ReadOptions
from geoextremes.series import spelling
from geoextremes.series.units import recognise

SAMPLE_LINES = 500
SPACES = " "
_SEPARATORS = ("\t", ";", ",", "|", SPACES)
# Cells further right say nothing new about what kind of row this is.
_CELLS_JUDGED = 40
_DATUM = re.compile(
    r"[-+−(]?[.,]?\d[\d\s.,:/+\-TZ°'\")]*([eE][-+]?\d+)?|\d{1,2}[-. ]+\w{3,9}[-. ]+\d+.*"
    r"|\w{3,9}\.? \d{1,2},? \d{4}.*|\d[\d.,]* ?(mm|cm|in)"
)


@dataclass
class Layout:
    """The first rows of a text, split. `header` and `start` are positions among them."""

    separator: str
    rows: list[list[str]]
    header: int | None
    start: int
    score: tuple[int, int]


def find_layout(lines: list[str], options: ReadOptions) -> Layout:
    """The reading of the first lines under which they look most like a table."""
    separators: tuple[str, ...] = _SEPARATORS
    if options.separator:
        separators = (options.separator,)
    elif declared := re.fullmatch(r'(?i)"?sep=(.)"?\W*', lines[0]):
        separators = (declared[1],)
    best = None
    for separator in separators:
        # Titles and names hold spaces too, so spaces come last.
        if separator == SPACES and best and best.score[0]:
            break
        if len(separators) == 1 or any(separator in line for line in lines):
            layout = _locate(separator, [split(line, separator) for line in lines], options)
            if layout and (best is None or layout.score > best.score):
                best = layout
    if best is None:
        raise InputError(
            "no rows of data were found at its start. If it holds a table, "
            f"give {option('separator')} and {option('header_row')}."
        )
    return best


def split(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


@lru_cache(maxsize=4096)
def is_datum(cell: str) -> bool:
    """Whether a cell looks like a number or a date."""
    return len(cell) < 60 and _DATUM.fullmatch(cell) is not None


def is_rule(row: list[str]) -> bool:
    """Whether a row is a line of dashes."""
    return re.fullmatch(r"[:+#]*[-=_]{2}[-=_:+]*", "".join(row)) is not None


def _locate(separator: str, rows: list[list[str]], options: ReadOptions) -> Layout | None:
    if options.header_row:
        header: int | None = options.header_row - 1
        if options.header_row >= len(rows) or len(rows[options.header_row - 1]) < 2:
            return None
        score = len(_hits(rows[options.header_row - 1], options)), 1
        return Layout(separator, rows, header, _first_row(rows, options.header_row), score)
    hits = _header_hits(rows, options)
    is_data = [not n and _has_data(row) for n, row in zip(hits, rows, strict=True)]
    filled = [i for i, row in enumerate(rows) if any(row)]
    runs = [list(run) for data, run in groupby(filled, is_data.__getitem__) if data]
    if not runs:
        return None
    body = max(reversed(runs), key=len)
    header = None if options.header_row == 0 else _header(rows, hits, is_data, body, separator)
    if header is None:
        return Layout(separator, rows, None, runs[0][0], (0, len(body)))
    start = _first_row(rows, header + 1)
    return Layout(separator, rows, header, start, (hits[header], len(body)))


def _has_data(row: list[str]) -> bool:
    return len(row) > 1 and row[0][:1] != "#" and any(map(is_datum, row[:_CELLS_JUDGED]))


def _hits(row: list[str], options: ReadOptions) -> list[tuple[int, str]]:
    """The cells of a row that are known names of columns."""
    named = {spelling.key(name) for name in options.roles.values()}
    return [
        (column, cell)
        for column, cell in enumerate(row[:_CELLS_JUDGED])
        if cell
        and not is_datum(cell)
        and (aliases.role_of(cell) or aliases.quantity_of(cell) or spelling.key(cell) in named)
    ]


def _header_hits(rows: list[list[str]], options: ReadOptions) -> list[int]:
    """How much each row looks like a header. Data may hold such words too: ID is Idaho."""
    hits = [_hits(row, options) for row in rows]
    seen = Counter(hit for row in hits for hit in row)
    numeric = Counter(i for row in rows for i, c in enumerate(row[:_CELLS_JUDGED]) if is_datum(c))
    counts = []
    for row, found in zip(rows, hits, strict=True):
        if not _has_data(row):
            counts.append(len(found))
        else:
            # Among numbers, a header names the time of station columns, or heads year columns.
            over_numbers = sum(seen[hit] == 1 and numeric[hit[0]] > len(rows) / 3 for hit in found)
            names_rows = any(aliases.role_of(cell) for _, cell in found)
            counts.append(over_numbers * names_rows + 2 * (_heads_years(row) or _heads_days(row)))
    return counts


def _heads_days(row: list[str]) -> bool:
    numbers = [cell.lstrip("0") for cell in row[:_CELLS_JUDGED] if is_datum(cell)]
    return numbers == [str(day) for day in range(1, 32)]


def _heads_years(row: list[str]) -> bool:
    years = [aliases.year_of(cell) or 0 for cell in row[:_CELLS_JUDGED] if is_datum(cell)]
    return len(years) > 1 and all(years) and any(abs(a - b) == 1 for a, b in pairwise(years))


def _header(
    rows: list[list[str]], hits: list[int], is_data: list[bool], body: list[int], separator: str
) -> int | None:
    """The best row of the group of names nearest above the data."""
    width = Counter(len(rows[i]) for i in body).most_common(1)[0][0]
    least = 2 if separator == SPACES else max(2, (width + 1) // 2)
    most = width + 2 if separator == SPACES and not any(map(is_rule, rows)) else 2 * width + 2
    above = [i for i in range(body[0]) if least <= len(rows[i]) and sum(map(bool, rows[i])) <= most]
    named = [i for i in above if hits[i]]
    if not named:
        named = [
            i for i in above if not is_data[i] and sum(map(bool, rows[i])) >= max(2, width - 1)
        ]
        named = [i for i in named if not is_rule(rows[i])]
    if not named:
        return _numbered_header(rows, body)
    group = [named[-1]]
    while group[-1] - 1 in named and not is_data[group[-1] - 1]:
        group.append(group[-1] - 1)
    best = max(group, key=lambda i: (abs(len(rows[i]) - width) <= 1, hits[i], -i))
    return rows.index(rows[best])


def _numbered_header(rows: list[list[str]], body: list[int]) -> int | None:
    """A header of ids or dates, whose first cell alone is unlike the cells below it."""
    corner, *below = (rows[i][0] for i in body)
    if below and not is_datum(corner) and all(map(is_datum, below)):
        return body[0]
    return body[0] if aliases.role_name(corner) in ("station", "name") else None


def _first_row(rows: list[list[str]], start: int) -> int:
    """Step over units, dashes, field widths and translations below the header."""
    for position in range(start, min(start + 6, len(rows))):
        row = rows[position]
        if len(row) > 1 and row[0][:1].isalnum() and not any(row[1:]):
            return position
        for cell in row:
            is_label = recognise(cell.strip("()[]")) or re.fullmatch(r"\d+[sdn]", cell)
            if re.search(r"\d", spelling.BRACKETED.sub("", cell)) and not is_label:
                return position
            if is_datum(cell):
                return position
    return start
