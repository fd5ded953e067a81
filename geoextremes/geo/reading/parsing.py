"""The one pass over all of a file's rows, by pandas' parser on several threads.

Cells are read as categories, so that each distinct spelling is interpreted once however long the
file is. Only columns known to hold plain decimals are read as numbers here.
"""

import io
from itertools import pairwise

import numpy as np
import pandas as pd
from pandas.api.types import union_categoricals

from geoextremes._checks import check_memory
from geoextremes._errors import InputError
from geoextremes._runtime import parallel_map, resolve_threads
from geoextremes.geo.reading import source
from geoextremes.geo.reading.layout import SPACES

BLANKS = ["", "NA", "NaN", "nan"]
_PIECE_BYTES = 2**24
_MOST_THREADS = 8


def parse(
    data: bytes, offset: int, separator: str, width: int, decimals: list[int]
) -> pd.DataFrame:
    """The rows from `offset` on, with one spare column for a stray last separator."""
    if width > source.MAX_COLUMNS:
        raise InputError(f"it has {width:,} columns; the limit is {source.MAX_COLUMNS:,}.")
    cuts = [offset]
    while len(cuts) == 1 or cuts[-1] < len(data):
        cuts.append(data.find(b"\n", cuts[-1] + _PIECE_BYTES) + 1 or len(data))
    n_lines = data.count(b"\n", offset, cuts[1]) * (len(cuts) - 1)
    check_memory(n_lines * (20 * width + 40), f"about {n_lines:,} lines", source.SPLIT_IT)

    def read(span: tuple[int, ...]) -> pd.DataFrame:
        return _parse_piece(memoryview(data)[span[0] : span[-1]], separator, width, decimals)

    try:
        parts = parallel_map(
            read, pairwise(cuts), min(resolve_threads(None), _MOST_THREADS, len(cuts) - 1)
        )
    except pd.errors.ParserError as error:
        if len(cuts) == 2 or "EOF inside string" not in str(error):
            raise
        # A cut fell on a line break within quotation marks.
        parts = [read(tuple(cuts))]
    except ValueError:
        if not decimals:
            raise
        return parse(data, offset, separator, width, [])
    joined = {}
    for column in range(width + 1):
        pieces = [part.pop(column).array[1:] for part in parts]
        join = np.concatenate if column in decimals else union_categoricals
        joined[column] = join(pieces)
    return pd.DataFrame(joined, copy=False)


def _parse_piece(
    piece: memoryview, separator: str, width: int, decimals: list[int]
) -> pd.DataFrame:
    columns = range(width + 1)
    # A first row of marks for no value fixes the width, and stops pandas reading 007 as 7.
    lead = separator.join("NA" if column in decimals else "?" for column in columns) + "\n"
    return pd.read_csv(
        io.BytesIO(lead.encode() + piece),
        sep=r"\s+" if separator == SPACES else separator,
        names=columns,
        dtype=dict.fromkeys(columns, "category") | dict.fromkeys(decimals, "float64"),
        na_values=dict.fromkeys(decimals, BLANKS),
        keep_default_na=False,
        skipinitialspace=separator != "\t",
        skip_blank_lines=False,
        low_memory=False,
    )
