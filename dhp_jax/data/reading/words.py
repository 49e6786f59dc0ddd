"""What columns and cells are called, in the languages that agencies publish in."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache


def plain(text: object) -> str:
    """Lower case, without accents, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", str(text).casefold()))


def _words(text: str) -> frozenset[str]:
    return frozenset(map(plain, text.split()))


DATE = _words("date datum fecha data dato day tag jour dia dag ds дата 日期 日付 weekending weekstart meldedatum")
SURELY_DATE = DATE - {"data"}  # In English, that is counts.
TIME = DATE | _words(
    "time t timestamp datetime zeit uhrzeit heure hora tijd index bin step period when время 时间 epoch"
)
YEAR = _words("year jahr année año ano anno jaar yr mmwryear isoyear epiyear meldejahr год")
SEASON = _words("season saison temporada stagione seizoen сезон")
FISCAL = _words("fiscal fiscalyear financial financialyear water wateryear")
WEEK = _words("week woche kw semaine semana settimana wk mmwrweek isoweek epiweek meldewoche kalenderwoche yearweek")
MONTH = _words("month monat mois mes mese maand месяц")
QUARTER = _words("quarter qtr quartal trimestre trimester kwartaal квартал")
DAY_OF_YEAR = _words("doy yday dayofyear")
HOUR = _words("hour hr hourofday hourending stunde heure hora ora uur час")
MINUTE = _words("minute minuto minuut минута")
COUNT = _words(
    "count counts cases n y value events incidents anzahl fälle fallzahl nombre cas casos casi aantal conteo "
    "количество случаи 件数 病例"
)
OBSERVED = _words("observation obsvalue")  # The counts of a long table, in the hubverse and in SDMX.
NO_COUNT = DAY_OF_YEAR | _words(
    "dayofmonth weekofyear weeknumber population einwohner bevölkerung población popolazione bevolking население"
)
LABEL = YEAR | WEEK | MONTH | _words("no nr row rownames objectid fid fips zip code")
CODE = QUARTER | _words("dayofweek weekday wday dow weekend isweekend workingday holiday isholiday wochentag feiertag")
PLACE_CODE = _words("location fips isocode countrycode areacode code")
SERIES = _words("series dim")
TOTAL = _words(
    "total totals sum summe gesamt insgesamt totale totaal somme suma grandtotal subtotal итого всего 合计 合計"
)
MISSING = frozenset(["", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "nil", "-", "--", "\u2013", "\u2014"])
MISSING |= {".", "..", "...", "?", "x", "k.a.", "nd", "n.d.", "missing", "<na>", "\\n", ":", "#nv"}
TRUE = _words("1 true yes y t ja oui si wahr vrai")
FALSE = _words("0 false no n f nein non falsch faux")
PERIOD_START, PERIOD_END = r"start|begin|\b(from|von)\b", r"end(?!a)|\b(to|bis|until)\b"
HALF_YEAR = r"(?i)(\d{4})\W*[hs]([12])|[hs]([12])\W+(\d{4})"
_FOOTNOTE = re.compile(r"(?i)(?<=\d)\s*(?:[*\u2020\u2021]+|[(\[](?:[a-z]|prov\w*\.?|prel\w*\.?)[)\]])\s*$")
WEATHER = r"(max|min|mean|avg|average)?(temp|temperature?)(max|min|mean|avg)?[cf]?|t(max|min|mean|avg)|humidity|prcp"
ATTRIBUTE = r"(?<=[a-z])(I[Dd]|Code)$|(?i:(^|[\W_])(id|code|age|lat|latitude|lon|long|lng|longitude))$"
REMARK = _words("note notes comment comments remark remarks footnote footnotes flag bemerkung anmerkung observaciones")

_MONTH_NAMES = [
    "january januar janvier enero gennaio januari janeiro jänner",
    "february februar février febrero febbraio februari fevereiro",
    "march märz mars marzo maart março mrz mrt",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
]
_MONTHS = list(map(_words, _MONTH_NAMES))
_WEEKDAY_NAMES = [
    "monday montag lundi lunes lunedì maandag",
    "tuesday dienstag mardi martes martedì dinsdag",
    "wednesday mittwoch mercredi miércoles mercoledì woensdag",
    "thursday donnerstag jeudi jueves giovedì donderdag",
    "friday freitag vendredi viernes venerdì vrijdag",
    "saturday samstag samedi sábado sabato zaterdag",
    "sunday sonntag dimanche domingo domenica zondag",
]
_WEEKDAYS = list(map(_words, _WEEKDAY_NAMES))


def _place_of(word: str, lists: list[frozenset[str]]) -> int | None:
    """Of the only list with a name that begins with this word."""
    word = plain(word)
    found = [place for place, names in enumerate(lists, 1) if any(name.startswith(word) for name in names)]
    return found[0] if len(word) >= 3 and len(found) == 1 else None


def month_number(word: str) -> int | None:
    """Of a month's name or abbreviation."""
    return _place_of(word, _MONTHS)


def weekday_number(word: str) -> int | None:
    """Of a day's name or abbreviation, from 1 for Monday."""
    return _place_of(word, _WEEKDAYS)


def plain_number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def quarter_number(text: str) -> float | None:
    """Of a quarter's number or name, such as Q1."""
    number = plain_number(re.sub(r"(?i)^(quarter|quartal|qtr|q|t)[\W_]*|[qt]$", "", text))
    return number if number in (1, 2, 3, 4) else None


def step_number(text: str) -> float | None:
    """Of a label such as Week 3 or Day 12."""
    match = re.fullmatch(r"([^\W\d_]+)[\W_]?(\d{1,4})", text)
    return float(match[2]) if match and plain(match[1]) in TIME | WEEK | MONTH | YEAR | {"w", "d", "m"} else None


def without_footnote(text: str) -> str:
    """A time without the mark of a footnote, as in 2023* and 2023-11 (p). Any other text is left whole."""
    bare = _FOOTNOTE.sub("", text)
    return bare if bare != text and (is_year(bare) or cell_kind(bare) == "date") else text


def named(names: Iterable[str], words: frozenset[str]) -> list[str]:
    """The names that are one of the words."""
    return [name for name in names if plain(name) in words]


def mentions(name: object, words: frozenset[str]) -> bool:
    """Whether a name is one of the words, or has one of the longer ones among its own."""
    own = {plain(word) for word in re.split(r"[\W_]+", str(name))}
    return plain(name) in words or any(len(word) > 2 for word in own & words)


@lru_cache(4096)  # A wide table repeats a few counts many times.
def cell_kind(cell: str) -> str:
    """One of "missing", "number", "date" and "text", from a quick look."""
    cell = cell.strip()
    if cell.casefold() in MISSING:
        return "missing"
    if re.fullmatch(r"\d{1,4}\.\d{1,2}\.\d{1,4}\.?", cell) and not re.fullmatch(r"\d+\.\d{3}\.\d{3}", cell):
        return "date"
    if re.fullmatch(r"[-+\u2212]?[\d.,'\u2019\s]*\d[.,]?([eE][-+]?\d+)?", cell):
        return "number"
    letters = re.findall(r"[^\W\d_]{3,}", cell)
    named_month = any(month_number(word) for word in letters) and len(letters) <= 4 and re.search(r"\d\d", cell)
    numeric = re.match(
        r"(?i)(k?w|q)?\s*\d{1,8}\s*([-/.:年]|k?w|q|t\d|m\d|week)[-\s]*(k?w|q)?\s*\d|(k?w|q)\s*\d+\W+\d{4}", cell
    )
    return "date" if named_month or numeric or re.fullmatch(HALF_YEAR, cell) else "text"


def is_year(cell: str) -> bool:
    return re.fullmatch(r"(18|19|20)\d\d", cell.strip()) is not None
