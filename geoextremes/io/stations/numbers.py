"""Cells to text, numbers and degrees. Each distinct spelling is interpreted once."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from geoextremes._errors import InputError, option
from geoextremes._types import Bools, Floats, Ints
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series.units import recognise

MISSING = re.compile(
    r"(?i)|n/?a|n\.a\.?|nan|null|none|nil|missing|m|nd|n/d|s/d|mq|no ?data|#n/a|#nv|<na>|nat"
    r"|[-–—.*?/_]+"
)
# The decimal mark of a file in which 1.234 may be a thousand.
UNSURE = "?"
_TRACE = re.compile(r"(?i)t|tr|trace|ip|< ?0[.,]\d+")
_PLAIN = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '’])\d{3}(\1\d{3})*((?!\1)[.,]\d*)?")
_WITH_UNIT = re.compile(r"(.*\d) ?([^\d\s.,].*)")
_PART = r"(\d+(?:[.,]\d*)?)"
_SEXAGESIMAL = re.compile(
    rf"([-+]?) ?{_PART}(?:[°od: ]+{_PART}(?:['′’m: ]+{_PART})?)?[°o'′’\"”s ]*"
)


def as_text(cell: object) -> str:
    """A cell as tidy text, in which 12.0 from a column of numbers is '12'."""
    if isinstance(cell, float | np.floating) and float(cell).is_integer():
        return str(int(cell))
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ").strip("\ufeff\u200b")
    # The apostrophe is the guard that keeps a name from being a spreadsheet formula.
    return re.sub(r"^'(?='*[=+\-@])", "", text.strip()) if "'" in text else text.strip()


def distinct(column: pd.Series) -> tuple[Ints, list[str]]:
    """The texts of a column, and the position of each cell among them."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, cells = column.cat.codes.to_numpy(), column.cat.categories
    else:
        codes, cells = pd.factorize(column)
    # The code of a missing cell, -1, finds the last text.
    used = _used(codes, len(cells))
    joined = "".join(cells.tolist()) if cells.inferred_type == "string" else "'"
    tidy: Any = str.strip if joined.isascii() and "'" not in joined else as_text
    cells = cells.tolist()
    texts = [tidy(cell) if use else "" for cell, use in zip(cells, used.tolist(), strict=True)]
    return codes, [*texts, ""]


def _used(codes: Ints, count: int) -> Bools:
    used = np.zeros(count + 1, dtype=bool)
    used[codes] = True
    return used[:-1]


def without_unused(column: pd.Categorical) -> pd.Categorical:
    """Like pandas' `remove_unused_categories`, without its sorting of the rows."""
    used = _used(column.codes, len(column.categories))
    return column if used.all() else column.set_categories(column.categories[used])


def labels(column: pd.Series) -> pd.Categorical:
    """A column as categories of tidy text; blank cells are missing."""
    codes, texts = distinct(column)
    merged, names = pd.factorize(np.array([text or None for text in texts], dtype=object))
    return pd.Categorical.from_codes(merged.astype(np.int32)[codes], pd.Index(names, dtype=str))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """'.' or ',' if the cells that can be read in only one way agree on it."""
    marks = set()
    for cell in set(cells):
        if grouped := _GROUPED.fullmatch(cell):
            marks.add((grouped[3] or "")[:1])
        elif simple := re.fullmatch(r"[-+]?\d*([.,])\d+", cell):
            marks.add(simple[1])
    marks.discard("")
    return marks.pop() if len(marks) == 1 else None


def _number(text: str, mark: str | None) -> float | None:
    """The number that a text spells, or None."""
    if re.fullmatch(r"\(\d[\d.,]*\)|\d[\d.,]*-", text):
        text = "-" + text.strip("()-")
    if either := _EITHER_WAY.fullmatch(text):
        if mark == UNSURE or (mark is None and either[1] == ","):
            return None
        if either[1] != (mark or "."):
            text = text.replace(either[1], "")
    elif grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) and math.isfinite(float(text)) else None


def _plain(text: str) -> str:
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")


def _degrees(text: str) -> float | None:
    """Decimal degrees from 8.5, 8,5 E, -000:41:29, 47°22'40"N or 413515N."""
    hemisphere = re.fullmatch(r"([NSEW]?) ?(.*?) ?([NSEW]?)", text, re.DOTALL)
    assert hemisphere
    letter, text = hemisphere[1] + hemisphere[3], hemisphere[2]
    if letter and re.fullmatch(r"\d{6,7}", text):
        text = f"{text[:-4]}:{text[-4:-2]}:{text[-2:]}"
    if not (match := _SEXAGESIMAL.fullmatch(text)):
        return None if letter else _number(text, "," if "," in text else ".")
    whole, minutes, seconds = (float((p or "0").replace(",", ".")) for p in match.groups()[1:])
    if max(minutes, seconds) > 60 or len(letter) > 1 or (match[1] == "-" and letter in ("N", "E")):
        return None
    sign = -1 if match[1] == "-" or letter in ("S", "W") else 1
    return sign * (whole + minutes / 60 + seconds / 3600)


def numbers(sheet: Sheet, name: str, options: ReadOptions, role: str = "") -> Floats:
    """A column as floats. A unit typed beside the numbers goes into `sheet.units`."""
    column = sheet.cells[name]
    if pd.api.types.is_numeric_dtype(column.dtype):
        values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        if (infinite := np.isinf(values)).any():
            raise _unreadable(sheet, name, int(infinite.argmax()))
        return values
    codes, texts = distinct(column)
    missing = options.missing if role == "value" else _unmistakable(options.missing)
    texts = ["" if text in missing else _plain(text) for text in texts]
    if role in ("value", "altitude"):
        texts = _without_unit(texts, sheet, name, "m" if role == "value" else "mM")
    mark = options.decimal or decimal_mark(texts) or sheet.decimal
    parsed = [_cell(text, mark, role) for text in texts]
    if None in parsed:
        unreadable = np.array([number is None for number in parsed])
        raise _unreadable(sheet, name, int(unreadable[codes].argmax()))
    return np.array(parsed, dtype=np.float64)[codes]


def _unmistakable(codes: Iterable[str]) -> list[str]:
    """The user's codes that hold outside the values too: -1 and 0 are also longitudes."""
    return [code for code in codes if (n := _number(code, ".")) is None or abs(n) >= 999]


def _cell(text: str, mark: str | None, role: str) -> float | None:
    if MISSING.fullmatch(text):
        return math.nan
    if role == "value" and _TRACE.fullmatch(text):
        return 0.0
    return _degrees(text) if role in ("lon", "lat") else _number(text, mark)


def _without_unit(texts: list[str], sheet: Sheet, name: str, letters: str) -> list[str]:
    matches = [_WITH_UNIT.fullmatch(text) for text in texts]
    suffixes = {match[2] for match in matches if match}
    # A lone letter after a number is more often a flag than a unit.
    units = {recognise(s) if len(s) > 1 or s in letters else None for s in suffixes}
    if len(units) != 1 or not (unit := units.pop()):
        return texts
    bare = (text for text, match in zip(texts, matches, strict=True) if not match)
    if any(re.search("[1-9]", text) and not text.startswith("-99") for text in bare):
        return texts
    sheet.units[name] = unit
    return [match[1] if match else text for match, text in zip(matches, texts, strict=True)]


def _unreadable(sheet: Sheet, name: str, position: int) -> InputError:
    text = as_text(sheet.cells[name].iloc[position])
    if _EITHER_WAY.fullmatch(text):
        return InputError(
            f"{sheet.place(name, position)}, whose mark may set off decimals or thousands. Give "
            f"the decimal mark with {option('decimal')}."
        )
    return InputError(
        f"{sheet.place(name, position)}, which is not a finite number. Correct it, or if it "
        f"stands for no value, pass {option('missing', text)}."
    )


def other_column(sheet: Sheet, name: str, options: ReadOptions) -> Any:
    """A column with no role: numbers if it holds only numbers, and otherwise text."""
    column = sheet.cells[name]
    if isinstance(column.dtype, pd.CategoricalDtype):
        if not any(re.match(r"\s*0\d", str(text)) for text in column.cat.categories):
            try:
                return without_codes(numbers(sheet, name, options))
            except InputError:
                pass
        return labels(column)
    return without_codes(column.to_numpy()) if column.dtype == "float64" else column.array


def without_codes(values: Floats, highest: float = -999, missing: Iterable[str] = ()) -> Floats:
    """NaN for rows of nines from `highest` down, and for the `missing` codes."""
    codes = [_number(text, ".") for text in missing]
    low = np.unique(values[values <= highest])
    codes += [v for v in low if v < -1e19]
    codes += [
        v
        for v in low
        if re.fullmatch(r"-(9+(\.9+)?|999\d|8{3,}(\.8+)?|7{3,}(\.7+)?|3276[678])", f"{v:.7g}")
    ]
    known = [code for code in codes if code is not None]
    return np.where(np.isin(values, known), np.nan, values) if known else values
