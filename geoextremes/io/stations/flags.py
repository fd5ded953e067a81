"""Values that failed quality control, and totals of several days, which are left out."""

import re

import numpy as np
import pandas as pd

from geoextremes._errors import listing, option, warn
from geoextremes._types import Bools, Ints
from geoextremes.io.stations import aliases
from geoextremes.io.stations.flag_meanings import FAILED, GATHERED, meanings_of
from geoextremes.io.stations.numbers import distinct, other_column
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.roles import Roles, find_column
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series import spelling
from geoextremes.series.plausible import name_rows

_FLAG = (
    r"(?:q[acf]?|[mqs]?flags?|(?:data)?qual(?:ity|itaet|itat|ite|idade|ita)?|kvalitet|kwaliteit"
    r"|calidad|calificador|measurement|attributes|status|statut|estado|stato|valid(?:ity|ite|ation)|ind|cd"
    r"|indicator|indicateur|symbol|grade|qualifiers?|remarks?|comments?|bemerkung|observacoes)"
    r"(?:codes?|flags?|kode)?"
)
_PASSED = re.compile(r"(is|qc|qa|quality)?(passed|pass|ok|valid|accepted|good)")
_SUSPECTED = re.compile(r"(is|qc|qa)?(failed|suspect|flagged|bad|outlier|invalid)")
_DAYS = re.compile(r"(n|no|nb|num|number)?(of|de)?(days|jours|dias|tage)|period[eo]?(days|hours)?")
_SUFFIXED = re.compile(r"(-?\d*\.?\d+) ?([sAE)\]])")
# NOAA's suspect and accumulated values, estimates, and JMA's marks for gaps within a value.
_SUFFIXES = {"s": "suspect", "A": "accumulated", "E": "estimated", ")": "short", "]": "incomplete"}


def is_flag(name: str) -> bool:
    """Whether a name is that of a flag."""
    key = spelling.key(name)
    return bool(re.fullmatch(rf"{_FLAG}|f|.*(flags?|status|quality|attributes)", key))


def split_suffixes(sheet: Sheet, name: str) -> None:
    """Move flags that follow their numbers, as in 0.45s, to a column of their own."""
    if sheet.cells[name].dtype.kind != "O":
        return
    codes, texts = distinct(sheet.cells[name])
    matches = [_SUFFIXED.fullmatch(text) for text in texts]
    if not any(matches):
        return
    # Before a total of several days, NOAA marks the days that it includes with S.
    bare = [m[1] if m else "" if t == "S" else t for m, t in zip(matches, texts, strict=True)]
    marks = [_SUFFIXES[match[2]] if match else "" for match in matches]
    sheet.cells[name] = pd.Categorical(bare)[codes]
    sheet.cells[f"{name} mark flag"] = pd.Categorical(marks)[codes]


def apply_flags(table: pd.DataFrame, sheet: Sheet, roles: Roles, options: ReadOptions) -> None:
    """Make flagged values missing. The table has a row for each of the sheet's."""
    selected = {find_column(sheet, name) for name in options.where}
    quantity = aliases.quantity_of(stated_variable(sheet, roles))
    adds_up = quantity != "other" and "time" in table
    for name in _flag_columns(sheet, roles):
        if name in selected:
            continue
        codes, texts = distinct(sheet.cells[name])
        meanings = meanings_of(sheet, roles, name, texts, quantity)
        for meaning in (FAILED, GATHERED) if adds_up else (FAILED,):
            if meaning in meanings:
                flagged = np.array([found == meaning for found in meanings])[codes]
                # A word on most rows names the quantity, and is no flag.
                if meaning == FAILED or flagged.mean() <= 0.5:
                    _leave_out(table, flagged, f"{meaning} (column {name!r})", sheet)
        if "time" in table and not any(meanings):
            _report_rare(table, codes % len(texts), texts, name)
    for name in (name for name in sheet.cells if name not in selected and name != roles["value"]):
        if (failed := _failed_by_verdict(sheet, name)) is not None:
            _leave_out(table, failed, f"{FAILED} (column {name!r})", sheet)
        elif adds_up and (name == roles.get("accumulation") or _DAYS.fullmatch(spelling.key(name))):
            gathered = _over_several_steps(sheet, name, options, name in roles.values())
            _leave_out(table, gathered, f"{GATHERED} (column {name!r})", sheet)


def _failed_by_verdict(sheet: Sheet, name: str) -> Bools | None:
    """Rows that fail by a column of yes and no, such as `qc_passed` or `is_suspect`."""
    key = spelling.key(name)
    if not (_PASSED.fullmatch(key) or _SUSPECTED.fullmatch(key)):
        return None
    codes, texts = distinct(sheet.cells[name])
    yes, no = {"true", "yes", "y", "1"}, {"false", "no", "n", "0"}
    if not {text.lower() for text in texts} <= {"", *yes, *no}:
        return None
    failing = no if _PASSED.fullmatch(key) else yes
    return np.array([text.lower() in failing for text in texts])[codes]


def _over_several_steps(sheet: Sheet, name: str, options: ReadOptions, is_sure: bool) -> Bools:
    """By a column of periods. Under a vague name, it must hold the usual period on most rows."""
    column = other_column(sheet, name, options)
    if column.dtype.kind not in "fiu":
        return np.zeros(len(column), dtype=bool)
    periods = pd.Series(column, dtype=float)
    if is_sure and not re.search(r"(?i)hour|hrs", name):
        return (periods > 1).to_numpy()
    usual = periods[periods > 0].mode().min()
    is_period = is_sure or (usual in (1, 24) and (periods == usual).mean() > 0.5)
    return (periods > 1.5 * usual).to_numpy() & is_period


def stated_variable(sheet: Sheet, roles: Roles) -> str:
    """The name of what is measured: the element of a stacked table, or the value's heading."""
    kinds = distinct(sheet.cells[roles["variable"]])[1] if "variable" in roles else []
    return next(filter(None, kinds), roles["value"])


def _flag_columns(sheet: Sheet, roles: Roles) -> list[str]:
    """Flags that bear the value's name, and nameless ones with no other measurement between."""
    names = list(sheet.cells)
    position = names.index(roles["value"])
    stem = re.escape(re.sub("(?<=.)(value|amount)$", "", spelling.key(roles["value"])))
    others = [n for n, name in enumerate(names) if n != position and _is_measured(name, roles)]
    after = min((n for n in others if n > position), default=len(names))
    found = []
    for n, name in enumerate(names):
        key = spelling.key(name)
        if name in roles.values():
            continue
        if re.fullmatch(rf"{stem}(mark)?{_FLAG}|{_FLAG}{stem}", key):
            found.append(name)
        elif re.fullmatch(rf"{_FLAG}|f", key):
            # Met Éireann's indicators come before their values.
            is_beside = n == position - 1 if key == "ind" else position < n < after
            found += [name] * (is_beside or not others)
    return found


def _is_measured(name: str, roles: Roles) -> bool:
    return name not in roles.values() and not is_flag(name) and bool(aliases.quantity_of(name))


def _leave_out(table: pd.DataFrame, flagged: Bools, why: str, sheet: Sheet) -> None:
    """The account of the reading counts them all; a warning names those that would be extremes."""
    flagged = flagged & table["value"].notna().to_numpy()
    if not flagged.any():
        return
    touched = table["station"].isin(table["station"][flagged].unique()).to_numpy()
    near = table[touched]
    keys = [near["station"].cat.codes]
    if "time" in table:
        keys.append(near["time"].dt.year)
    kept = near["value"].mask(flagged[touched]).groupby(keys)
    within = near["value"].between(kept.transform("min"), kept.transform("max"))
    telling = flagged[touched] & ~(within & ("time" in table)).to_numpy()
    if telling.any():
        extremes = near[telling].sort_values("value", ascending=False)
        warn(
            f"{flagged.sum():,} values that {why} were left out, among them "
            f"{name_rows(extremes, values=True, most=5)}. {option('keep_flagged', True)} keeps "
            "them."
        )
    sheet.notes.append(f"left out {flagged.sum():,} values that {why}")
    table["value"] = table["value"].mask(flagged)


def _report_rare(table: pd.DataFrame, codes: Ints, texts: list[str], name: str) -> None:
    """A flag that is not understood matters if it is rare and marks outstanding values."""
    is_rare = np.bincount(codes, minlength=len(texts)) < 0.02 * len(codes)
    rare = (is_rare & np.array([bool(text) for text in texts]))[codes]
    if not rare.any():
        return
    usual = table["value"].mask(rare).groupby(table["station"].cat.codes).transform("max")
    if (odd := rare & ((table["value"] > 1.5 * usual) & (usual > 0)).to_numpy()).any():
        marks = listing(repr(texts[code]) for code in np.unique(codes[odd]))
        warn(
            f"Outstanding values bear the rare flag {marks} in column {name!r}, and were kept: "
            f"{name_rows(table[odd], values=True, most=5)}. If it marks them as bad, select the "
            f"other rows with {option('where')}."
        )
