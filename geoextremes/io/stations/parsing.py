"""The one pass over all of a file's rows.

Cells become categories, so that each distinct spelling is interpreted once however long the file
is. Only columns that hold nothing but plain decimals are read as numbers here.
"""

from collections.abc import Collection

import numpy as np
import pandas as pd

from geoextremes._checks import check_memory
from geoextremes._errors import InputError
from geoextremes._ext.delimited import count_lines, split_cells
from geoextremes._types import Ints
from geoextremes.io.stations import source


def parse(
    data: bytes, offset: int, line: int, separator: str, width: int, decimals: Collection[int]
) -> tuple[pd.DataFrame, Ints]:
    """The rows from `offset`, which starts `line`, by line number; and their numbers of fields."""
    if width > source.MAX_COLUMNS:
        raise InputError(f"it has {width:,} columns; the limit is {source.MAX_COLUMNS:,}.")
    room = count_lines(data, offset)
    check_memory(room * (16 * width + 60), f"its {room:,} lines", source.SPLIT_IT)
    is_text = ~np.isin(np.arange(width), list(decimals))
    places = np.where(is_text, np.cumsum(is_text) - 1, -np.cumsum(~is_text, dtype=int)).astype(
        np.int32
    )
    codes = np.zeros((is_text.sum(), room), dtype=np.int32)
    numbers = np.empty((len(decimals), room))
    lines, counts = np.empty(room, dtype=np.int64), np.zeros(room, dtype=np.int32)
    n, texts, failed = split_cells(
        data, offset, ord(separator), places, codes, numbers, lines, counts
    )
    if failed:
        del codes, numbers
        return parse(data, offset, line, separator, width, set(decimals) - set(failed))
    columns = {
        column: pd.Categorical.from_codes(codes[place, :n], texts[column], validate=False)
        if place >= 0
        else numbers[~place, :n]
        for column, place in enumerate(places)
    }
    if n and lines[n - 1] == n - 1:
        return pd.DataFrame(columns, pd.RangeIndex(line, line + n), copy=False), counts[:n]
    cells = pd.DataFrame(columns, lines[:n] + line, copy=False)
    _refuse_swallowed_rows(cells, texts, separator)
    return cells, counts[:n]


def _refuse_swallowed_rows(cells: pd.DataFrame, texts: list[list[str]], separator: str) -> None:
    """Two stray quotation marks, such as ditto marks, make one cell of the rows between them."""
    for column, spellings in enumerate(texts):
        for text in spellings:
            if "\n" in text and text.count(separator) >= len(texts) - 1:
                raise InputError(
                    f"a quotation mark on line {(cells[column] == text).idxmax()} runs on into "
                    "the next rows. Close it or delete it."
                )
