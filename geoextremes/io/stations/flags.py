"""Values that failed quality control, and totals of several days, which are left out."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from geoextremes._errors import listing, option, warn
from geoextremes._types import Bools, Ints
from geoextremes.io.stations import aliases, ghcn
from geoextremes.io.stations.numbers import distinct, numbers
from geoextremes.io.stations.options import ReadOptions
from geoextremes.io.stations.roles import Roles, find_column
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series import spelling
from geoextremes.series.plausible import name_rows

FAILED = "failed a quality check or are flagged as suspect"
GATHERED = "are totals of more than one day or step"
_FLAG = (
    r"(?:q[acf]?|[mqs]?flags?|(?:data)?qual(?:ity|itaet|itat|ite|idade|ita)?|kvalitet|kwaliteit"
    r"|calidad|measurement|attributes|status|statut|estado|stato|valid(?:ity|ite|ation)|ind|cd"
    r"|indicator|indicateur|symbol|grade|qualifiers?|remarks?|comments?|bemerkung|observacoes)"
    r"(?:codes?|flags?|kode)?"
)
_WORDS = {
    FAILED: re.compile(
        r"suspe[ck]t|suspicious|doubt|dubious|questionable|erron|\berror|wrong|\bbad\b|fail|reject"
        r"|invalid|incorrect|unreliable|douteu|duvidos|suspeit|dudos|sospech|sospett|errat|fehlerh"
        r"|falsch|zweifel|fraglich|verdacht|onbetrouw|misstank|mistenk|feilakt|felakt"
    ),
    GATHERED: re.compile(r"[ck]umul|multi ?day|several days|mehrtag"),
}
_DENIED = re.compile(r"\b(no|not|non|sin|sem|sans|kein\w*|nicht)\b")
_LEGEND = re.compile(r"(?<![\w.-])(\d{1,3}|[A-Z]) ?[=:.-] ?'?([^\W\d][^\d=;,]*)")
_SUFFIXED = re.compile(r"(-?\d*\.?\d+) ?([sAE)\]])")
# NOAA's suspect and accumulated values, estimates, and JMA's marks for gaps within a value.
_SUFFIXES = {"s": "suspect", "A": "accumulated", "E": "estimated", ")": "short", "]": "incomplete"}


@dataclass(frozen=True)
class _Scheme:
    """An agency's codes: the pattern of its flag's name, and of a column that gives it away."""

    flag: str
    beside: str
    failed: tuple[str, ...] = ()
    gathered: tuple[str, ...] = ()


_SCHEMES = (
    _Scheme("q[a-z]+", "souid|staid", failed=("1",)),  # ECA&D
    _Scheme("q[a-z0-9]+", "numposte", failed=("2",)),  # Météo-France
    _Scheme(".*status", "estacaocodigo", failed=("3",), gathered=("4",)),  # ANA
    _Scheme("quality", "productcode", failed=("W", "S", "I")),  # Bureau of Meteorology
    _Scheme("kvalitet", "representativtdygn|datum", failed=("R",)),  # SMHI
    _Scheme("qualitycode", "sourceid|elementid", failed=("6", "7")),  # MET Norway
    _Scheme(".*flag", "climateid(entifier)?", gathered=("A", "F", "C")),  # Canada
)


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
        meanings = _meanings(sheet, roles, name, texts, quantity)
        for meaning in (FAILED, GATHERED) if adds_up else (FAILED,):
            if meaning in meanings:
                flagged = np.array([found == meaning for found in meanings])[codes]
                # A word on most rows names the quantity, and is no flag.
                if meaning == FAILED or flagged.mean() <= 0.5:
                    _leave_out(table, flagged, f"{meaning} (column {name!r})", sheet)
        if "time" in table and not any(meanings):
            _report_rare(table, codes % len(texts), texts, name)
    name = roles.get("accumulation", "")
    if name and adds_up and name not in selected:
        periods = numbers(sheet, name, options)
        lengths, counts = np.unique(periods[periods > 0], return_counts=True)
        in_days = not re.search(r"(?i)hour|hrs", name)
        usual = 1 if in_days or not len(lengths) else lengths[counts.argmax()]
        _leave_out(table, periods > 1.5 * usual, f"{GATHERED} (column {name!r})", sheet)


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


def _meanings(
    sheet: Sheet, roles: Roles, name: str, texts: list[str], quantity: str | None
) -> list[str | None]:
    """What each text of a flag column means: by its agency, the file's legend, or its words."""
    key = spelling.key(name)
    if (failed := ghcn.failed_checks(sheet, roles, name, texts)) is not None:
        return [FAILED if fails else None for fails in failed]
    known: dict[str, str | None] = {}
    for scheme in _SCHEMES:
        is_beside = any(re.fullmatch(scheme.beside, spelling.key(n)) for n in sheet.cells)
        if is_beside and re.fullmatch(scheme.flag, key):
            known |= dict.fromkeys(scheme.failed, FAILED) | dict.fromkeys(scheme.gathered, GATHERED)
    if key.endswith("flag") and quantity == "precipitation" and _is_mostly_blank(sheet, name):
        known.setdefault("A", GATHERED)
    known |= _legend(sheet, name)
    return [known[text] if text in known else _by_words(text) for text in texts]


def _is_mostly_blank(sheet: Sheet, name: str) -> bool:
    codes, texts = distinct(sheet.cells[name])
    return bool(np.array([not text for text in texts])[codes].mean() > 0.5)


def _by_words(text: str) -> str | None:
    plain = " ".join(spelling.words(text))
    if _DENIED.search(plain):
        return None
    return next((meaning for meaning, words in _WORDS.items() if words.search(plain)), None)


def _legend(sheet: Sheet, name: str) -> dict[str, str | None]:
    """Codes explained above the table, as in "Status: 1 = real, 3 = doubtful"."""
    own = {spelling.key(name), *re.findall("flag|status|quality|ind", spelling.key(name))}
    found: dict[str, str | None] = {}
    is_within = False
    for row in sheet.preamble:
        line = ", ".join(filter(None, row)).lstrip("# ")
        words = spelling.words(line.replace("(", " ").replace("_", ""))
        is_named = any(word.startswith(start) for word in words for start in own if len(start) > 1)
        is_within = is_named or (is_within and (not line or bool(_LEGEND.match(line))))
        if is_within:
            found |= {code: _by_words(text) for code, text in _LEGEND.findall(line)}
    return found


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
