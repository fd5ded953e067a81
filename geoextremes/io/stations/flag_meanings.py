"""What the codes of a flag column mean: by agency, by a legend in the file, or by their words."""

import re
from dataclasses import dataclass

import numpy as np

from geoextremes.io.stations import ghcn
from geoextremes.io.stations.numbers import distinct
from geoextremes.io.stations.roles import Roles
from geoextremes.io.stations.sheet import Sheet
from geoextremes.series import spelling

FAILED = "failed a quality check or are flagged as suspect"
GATHERED = "are totals of more than one day or step"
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


def meanings_of(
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
