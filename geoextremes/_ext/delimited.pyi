from geoextremes._types import Floats, Ints

def split_cells(
    data: bytes,
    offset: int,
    separator: int,
    places: Ints,
    codes: Ints,
    decimals: Floats,
    lines: Ints,
    counts: Ints,
) -> tuple[int, list[list[str]], list[int]]:
    """Split text into rows, leaving out those that are blank.

    Column `j` fills row `places[j]` of `codes` (zeros on entry) or, where that is negative, row
    `~places[j]` of `decimals`. `lines` gets each row's line, from 0. `counts`
    (zeros on entry) gets its number of fields, not counting empty ones past the last column. A
    space as the separator stands for any run of spaces and tabs.

    Returns the number of rows, each column's texts, and the decimal columns that held other text.
    """

def count_lines(data: bytes, offset: int) -> int: ...
