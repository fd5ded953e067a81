"""One sheet of an Excel workbook."""

import io
import warnings
from itertools import islice
from typing import Any

from geoextremes._checks import check_memory
from geoextremes._errors import InputError, listing, option
from geoextremes.io.stations.layout import SAMPLE_LINES, is_datum
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.sheet import Sheet
from geoextremes.io.stations.text import read_rows


def read_workbook(data: bytes, options: ReadOptions) -> Sheet:
    """The sheet that is asked for, or the only one with a table."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions, which hold no data.
            warnings.simplefilter("ignore")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            page = _page(book, options.sheet)
            page.reset_dimensions()
            rows = [[_cell_text(cell) for cell in row] for row in page.iter_rows()]
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in its zip, its XML or openpyxl.
        raise InputError(f"it is not a readable .xlsx workbook ({error}). Save it again.") from None
    width = max(map(len, rows), default=0)
    check_memory(9 * width * len(rows), f"sheet {page.title!r}", "Delete its empty columns.")
    padded = (row + [""] * (width - len(row)) for row in rows)
    return read_rows(padded, options, f"sheet {page.title!r}")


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
