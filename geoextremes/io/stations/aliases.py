"""The names that columns go by. To teach the reader a new agency, add its names here.

Each entry is a pattern for a whole name in lower case, without accents, punctuation, spaces or
bracketed remarks. Where two columns could play one role, the earlier pattern wins.
"""

import re
from functools import lru_cache

from geoextremes.series.spelling import is_auxiliary, key, words

_SITE = "(stations?|stn|sta|site|gauge|gage|location|estacion|estacao|stazione|poste?|stasjon)"
_OF = f"({_SITE}|geo|geogr|dec|decimal|coord|coordinates?|wgs84)*"
_DEGREES = "(dd|deg|degrees?|dec|decimal|decimaldegrees|wgs84|va|[ne]|east|north)*"
UNITS = (
    "(units?|unit(name|code|symbol)|einheit|unite|unita|unidad(es)?|unidade|enhet|eenheid|uom"
    "|unitofmeasure(ment)?)"
)
_GRID = r"(utm\d*[ns]?|lv\d\d|ch|rd|bng|itm|grid|proj)"

_ROLES = {
    "station": [
        _SITE,
        "climateid(entifier)?",
        f".*{_SITE}(id|identifier|no|nr|num|number|nummer|code|codigo|abbr|ref)",
        f"(id|num|numero|no|code?|codigo|codice)(de|da|du)?{_SITE}",
        "stnr|statnr|indicativo|fmisid|monitoringlocationid|locid|wmo(id)?|coopid|ghcnid",
        "id|ids|code|codigo|kod",
    ],
    "name": [
        f"{_SITE}(name|namn|navn|naam)|observationstation|havaintoasema",
        f"(name|nom|nombre|nome|naam|namn|navn)(usuel|(dela|de|da|du)?{_SITE})?",
    ],
    "lon": [
        f"{_OF}(lon|long|lng|longitude?|longitudine|lae?nge|lae?ngengrad){_DEGREES}",
        "xlon|lonx",
    ],
    "lat": [f"{_OF}(lat|latitude?|latitudine|breite|breitengrad){_DEGREES}", "ylat|laty"],
    "x": [
        f"x|{_OF}{_GRID}?(x|east|easting|rechtswert)(coord|coordinate|{_GRID})?m?",
        f"{_OF}{_GRID}e",
    ],
    "y": [
        f"y|{_OF}{_GRID}?(y|north|northing|hochwert)(coord|coordinate|{_GRID})?m?",
        f"{_OF}{_GRID}n",
    ],
    "altitude": [
        f"{_SITE}?(altitude?|altitudine|alti?|elevation|elev|masl|moh|quota)(m|masl|ft|feet|va)?",
        f"{_SITE}?(height|hght|hgth|hoe?he|seehoe?he|hojd|hoyde|hoogte)(m|masl|ft|feet)?",
    ],
    "time": [
        "representativtdygn|datetime|timestamp|referencetimestamp|validtime|datumtid",
        "(obs|observation|local|mess|peak)?(date|datum|dato|fecha|data|dt|tanggal|tarih|paivamaara)"
        "(utc|time|local|obs|hora|heure|zeit|medicao|lst|gmt)?|日付|年月日|日期|дата",
        "(yyyymmdd|aaaammjj|jjjjmmtt)(hh)?(mm|mn)?|dateof(the)?(max|maximum|min|minimum|peak)",
        "yyyymm|aaaamm|yearmonth",
        "time(utc|local)?|zeit|zeitstempel|tid|tijd|referencetime",
    ],
    "year": [
        "years?|yr|yyyy|jahr|annee|an|ano|anno|anio|jaar|ar|aar|vuosi|rok|aaaa|localyear",
        "tahun|yearmonthday.*yyyy",
        "(water|hydro|hydrological|hyd)(year|yr)|wy",
    ],
    "month": ["month|mon|mo|monat|mois|mes|mese|maand|manad|kk|kuukausi|miesiac|bulan|localmonth"],
    "day": ["day|dy|tag|jour|dia|giorno|dag|pv|paiva|dzien|localday"],
    "day_of_year": [
        "doy|yday|dayof(the)?year|julian(day)?|jday|jourjulien|diajuliano|tagdesjahres|daynumber"
    ],
    "hour": [
        "(hour|hr|hh|hh24|stunde|heure|hora|ora|uur|klo|aika|uhrzeit|hhmm|hrmn|godzina|timme|jam)"
        "(utc|gmt|tu|local|locale|lst|mez|cet|solar|medicao|ending|ofday)?|time(lst|gmt|ofday)"
    ],
    "minute": ["minute|minuto|mi|miformat.*"],
    "units": [UNITS],
    "crs": ["crs|epsg|srid"],
    "extreme": ["extreme"],
    # A long file may stack several variables or durations.
    "variable": ["element|elem|datatype|variable|param|parameter(id|code|name)?"],
    "duration": [
        "duration",
        "(rain(fall)?|storm)?(dur|duration|dauer(stufe)?|duree|duracion|duracao|durata|duur"
        "|varighet|varaktighet|kesto)(in)?(m|mn|mins?|minut[a-z]+|h|hrs?|hours?|d|days?|s|sec)?",
        "minutes|minuten",
    ],
    "accumulation": [
        "periodoverwhich.*|(number|no|n)?(of)?days(of)?accumulat.*|accumulat(ion|ed)(days|period)"
        "|accumdays|obdaycnt|obhourcount|diasacumulados"
    ],
}
_PATTERNS = {role: [re.compile(text) for text in texts] for role, texts in _ROLES.items()}

# Patterns for one word of a name, or for its start.
_QUANTITIES = {
    "precipitation": (
        r"(total|daily|max)?(prec(ip.*)?|prcp|rain(fall)?)|pr|ppt|pcp|tp|rr\d*|rr[re]\d{3}\w\d"
        "|rsk?|rd|r1|nied(erschlag.*)?|regen|neerslag|nederbord.*|nedbor.*|sademaara|pluie"
        "|lluvia|chuva|pioggia|opad.*"
    ),
    "other": (
        r"t(max|min|avg|mean|obs|x|n|g|m|xk|nk|mk|med|lmax|lmin|re\d{3}\w\w)|(max|min)tp?|tas(max"
        "|min)?|(luft|air)?temp(erat.*)?|.*lampotila|snow(fall)?|snwd|wind(speed)?|gust|wdsp|awnd"
        "|discharge|(stream)?flow|runoff|abfluss|debit|caudal|vazao|level|stage|pressure|humidity"
    ),
}
_VALUE = re.compile(
    "(data|obs|observed)?(values?|val|wert|messwert|valeur|valor|valore|waarde|varde|verdi)"
    "|(annual)?(max|maxima|maximum|amax|ams|peak)(va|value)?|amount|depth|rx1day|mm|obs"
    "|intensi(ty|te|tat|taet|dad|dade|ta|teit|tet)"
)
SUMMARY = re.compile(
    "(grand|sub)?totals?|sum|summe|gesamt|totale|somme|suma|mean|average|avg|mittel(wert)?"
    "|moyenne|media|median|max|maxima|maximum|min|minimum|count|annual"
)


@lru_cache(maxsize=4096)
def role_of(name: str) -> tuple[str, int] | None:
    """The role that a name suggests, and its rank among that role's names."""
    squashed = key(name)
    for role, patterns in _PATTERNS.items():
        for rank, pattern in enumerate(patterns):
            if len(squashed) < 80 and pattern.fullmatch(squashed):
                return role, rank
    return None


@lru_cache(maxsize=4096)
def quantity_of(name: str) -> str | None:
    """'precipitation', 'other' or 'value' for the name of a measurement."""
    if is_auxiliary(name):
        return None
    # An abbreviation counts only at the start: Mill Rd is a station, and RD is rainfall.
    telling = [word for n, word in enumerate(words(name)) if n == 0 or len(word) > 3]
    for quantity, pattern in _QUANTITIES.items():
        if any(re.fullmatch(pattern, word) for word in telling):
            return quantity
    return "value" if _VALUE.fullmatch(key(name)) or _VALUE.fullmatch(_first(name)) else None


def _first(name: str) -> str:
    return next(iter(words(name)), "")


def year_of(name: str) -> int | None:
    """The year that heads a column: '2009', 'X2009', 'max_2009'."""
    match = re.fullmatch(
        r"(?i)(?:x|y|yr|year|max|amax|ams?)?[ _]?((?:1[6-9]|2[0-2])\d\d)(\.0)?", name
    )
    return int(match[1]) if match else None


def role_name(name: object) -> str | None:
    """The role that a name suggests."""
    found = role_of(str(name))
    return found[0] if found else None
