"""What the title of a column says: which quantity it holds, and over which period.

The patterns hold the words of the languages in which health authorities most often publish. They
are matched against a title's words in lower case, so `cumCases`, `Cum. cases` and `cum_cases` are
alike.
"""

import re
from functools import lru_cache
from typing import NamedTuple

from abm_core.tables.table import plain_name
from populations.nesting import FINEST_LEVEL, is_tier_title, level_of

CASES = "cases"
DAILY, WEEKLY, ROLLING, CUMULATIVE, STOCK, EVENTS = (
    *("daily", "weekly", "rolling", "cumulative", "stock", "events"),
)

# The first that matches holds, so `hospitalised cases` and `Todesfälle` are not cases.
_QUANTITIES = {
    "deaths": r"death|fatalit|mortalit|deceas|todes|verstorb|gestorb|sterbef|d[eé]c[eè]s|decedut"
    r"|fallecid|defunci|[oó]bito|overled|zgon|avlid|[uú]mrt|死亡|사망|умерл|смерт"
    r"|\b(dead|died|tote|morti|morts|mortes|muertes|muertos|dc|d[oø]de)\b",
    "recoveries": r"recover|genesen|guarit|gu[eé]ri|recuper|curad|discharg|dimess|ozdrow|hersteld"
    r"|wyzdrow|治愈|退院|\b(cured|released)\b",
    "intensive care": r"intensiv|ventilat|beatm|r[eé]animat|重症"
    r"|\b(icu|ic|its|uci|uti|rea|critical|severe|serious)\b",
    "hospital patients": r"hospit|admiss|admitted|ricover|ospedal|aufnahm|krankenh|ziekenh|ingres"
    r"|inpatient|betten|occupan|szpital|入院|\b(beds?|hosp)\b",
    "doses": r"vaccin|vacun|vacin|impf|szczep|booster|\b(doses?|dosen|dosi|dosis)\b",
    "tests": r"\b(tests?(?! date)|tested(?! pos)|testing|testung\w*|getestet|testati|testes|testy"
    r"|tamponi|pruebas|swabs|samples|negative?s?)\b|totaltests|newtests|検査",
    "active cases": r"quarant|isolat|isolamento|attual|prevalen|^totale positivi"
    r"|\b(activ[eo]s?|aktive?|aktuelle?|current(?! (week|mmwr|year))|currently)\b",
    CASES: r"cases|confirm|f(ä|ae|a)lle\b|fallzahl|anzahlfall|infect(?!ious)|infiz|infekt"
    r"|positiv|contagi|tilfel"
    r"|zaka[zż]|przypad|gevallen|besmet|erkrank|smitt|naka[zž]|确诊|感染|陽性|확진|случа"
    r"|\b(case|conf|fall|casi|casos|cas|locally|imported|onsets?|notifications|ili)\b"
    r"|^local$|ilitotal",
}
QUANTITIES = tuple(_QUANTITIES)
_RATE = (
    r"%|\b(per|pro|je|por) (\d|cent|capita|mil|thous|hundred|pop|inhab|einw)|100 ?(k|000)"
    r"|inzidenz|incidencia|incidenza|anteil"
    r"|\b(rate|ratio|share|percent\w*|pct|proportion|quote|tasa|taux|positivity|r wert|rt|cfr)\b"
)
_ESTIMATE_OF_ANOTHER = (
    r"smooth|average|\b(avg|mean|ma \d+|mittel\w*|lower|upper|low|high|ug|og|ci|sd|previous\w*"
    r"|(14|28) (d|days?|t|tage))\b"
)
_KINDS = {
    ROLLING: r"\b(7|seven) (d|days?|t|tagen?)\b|rolling",
    CUMULATIVE: r"[ck]umul|累计|累計|누적|\b(cum|kum|ncum\w*|running|to date)|^cum",
    WEEKLY: r"weekly|w[oö]chentl|semanal|hebdo|\b(per|pro) (week|woche)",
    STOCK: r"occupan|belegt|betten|prevalen|attual|ricoverati|census|aktuell"
    r"|\bcurrent(ly)?\b(?! (week|mmwr|year))"
    r"|\b(beds?|patients|in (hospital|icu)|activ[eo]s?|aktive?)\b",
    DAILY: r"daily|t[aä]glich|admiss|aufnahm|incident|differenz|increase|^neuinf|^new(cases|deaths)"
    r"|新增|新規|\b(new|neue?|nuov[ie]|nuev[oa]s|nov[oa]s|nouveaux|nieuwe|nowe"
    r"|nye?|nya|prirustkov\w+|change|per day)\b",
}
_TOTAL = r"^total|\b(total[e]?|totaal|gesamt|insgesamt)\b"  # often cumulative, and sometimes a sum
_FILLERS = (
    r"\b(covid|corona|sars|cov|\d+|number|no|num|n|of|lab|laboratory|reported|count|counts|value"
    r"|anzahl|zahl|aantal|antall?|liczba|pocet|nombre|numero|metric|wert|obs|i|incidence|all|day|days)\b"
)
_INHABITANTS = (
    r"\b(popula\w+|pop|inhabitants|einwohner\w*|bev(ö|oe)lkerung|poblaci.n|popolazione)\b"
)
_NO_SERIES = (
    r"(lat|lon|lng|long|latitude|longitude|x|y|year|jahr|month|monat|day|tag|week|woche|kw|index"
    r"|weekday|row|nr|fid|objectid|unnamed \d+|(day|week) of \w+|time|t|epi ?week|semana epi|år)?"
    r"|(iso|mmwr|epi|current mmwr) (year|week)|(case|patient|record) (no|nr|number)"
    r"|.*\b(id|code|postcode|zip|cod\w+)\b.*"
    rf"|.*{_INHABITANTS}.*"
)

# The titles that are taken first if a table has several that could be meant
USUAL_DATES = (
    *("date", "datum", "meldedatum", "data", "day", "report_date", "date_reported", "time"),
    *("dates", "specimen_date"),
)
USUAL_CASES = (
    *("cumulative_cases", "cumulative", "total_cases", "totale_casi", "cum_cases", "totalcases"),
    *("cumulative_lab_confirmed_cases", "cumcasesbyspecimendate", "new_cases", "daily_cases"),
    *("anzahlfall", "neue_fälle", "new", "daily", "cases", "confirmed", "fälle", "faelle"),
)
USUAL_REGIONS = (
    *("region", "country/region", "province/state", "country_region", "province_state", "country"),
    *("location", "state", "county", "admin2", "fips", "ags", "key", "idlandkreis", "bundesland"),
    *("landkreis", "codice_provincia", "sigla_provincia", "denominazione_provincia"),
    *("denominazione_regione", "uid", "id_county", "code", "area_code", "areacode", "area_name"),
    "name",
)


class Meaning(NamedTuple):
    """What a title says of the numbers under it.

    Attributes:
        quantity: One of `QUANTITIES`, if it names one.
        kind: Such as `DAILY` or `STOCK`, if it says.
        says_total: Whether it has a word such as `total`.
        is_rate: Whether the numbers are rates or shares, which cannot be added up.
        is_derived: Whether they are rates, averages, or the limits of an interval.
        qualifiers: Its other words, such as `probable` or the name of a region.
    """

    quantity: str | None
    kind: str | None
    says_total: bool
    is_rate: bool
    is_derived: bool
    qualifiers: tuple[str, ...]

    @property
    def is_generic(self) -> bool:
        """Whether the title is one such as `value` or `count`, which fits any quantity."""
        return not (self.quantity or self.is_derived or self.qualifiers)


def words_of(title: str) -> str:
    """Return a title's words in lower case, with single spaces between them."""
    spaced = re.sub(r"(?<=[a-zäöü])(?=[A-Z])|(?<=\d)(?=[^\W\d])|(?<=[^\W\d])(?=\d)", " ", title)
    return " ".join(re.findall(r"[^\W_]+|%", plain_name(spaced)))


@lru_cache(4096)
def meaning_of(title: str) -> Meaning:
    """Return what a column's title, an indicator's name or a file's name says."""
    words = words_of(title)
    quantity = next((name for name, found in _QUANTITIES.items() if re.search(found, words)), None)
    kinds = [kind for kind, pattern in _KINDS.items() if re.search(pattern, words)]
    if STOCK in kinds and re.search(r"admiss|aufnahm|\b(new|neue?|nuovi)\b", words):
        kinds.remove(STOCK)
    elif STOCK in kinds:  # `daily occupancy` says how often the beds are counted
        kinds = [STOCK]
    is_rate = bool(re.search(_RATE, words))
    known = (*_QUANTITIES.values(), *_KINDS.values(), _TOTAL, _FILLERS)
    rest = re.sub(_KINDS[ROLLING], "", words).split()
    qualifiers = tuple(
        word
        for word in rest
        if word in ("local", "locally", "imported")
        or not any(re.search(pattern, word) for pattern in known)
    )
    return Meaning(
        quantity,
        kinds[0] if kinds else None,
        bool(re.search(_TOTAL, words)),
        is_rate,
        is_rate or bool(re.search(_ESTIMATE_OF_ANOTHER, words)),
        qualifiers,
    )


def quantity_in_file_name(name: str) -> str | None:
    """Return the quantity that a file's name gives, unless it gives cases beside another."""
    words = words_of(re.split(r"[\\/]", name)[-1])
    quantity = meaning_of(re.sub(r"\b(test|testing|samples|current|aktuell)\b", "", words)).quantity
    has_cases = re.search(r"\b(cases?|confirmed|f(ä|ae)lle|casi|casos)\b", words)
    is_a_kind_of_case = re.search(
        r"(severe|serious|critical|active|hospitali[sz]ed|icu) cases", words
    )
    return None if has_cases and quantity != CASES and not is_a_kind_of_case else quantity


def is_no_series(title: str) -> bool:
    """Return whether a column holds numbers that are no reports, such as a year or a latitude."""
    return bool(re.fullmatch(_NO_SERIES, words_of(title)))


def is_count_title(title: str) -> bool:
    """Return whether a title is plainly that of counts. `Dose` or `Impfserie` numbers a stratum."""
    meaning = meaning_of(title)
    is_plural = re.search(r"doses|dosen|dosi|vaccinat|impfungen|geimpft", words_of(title))
    return bool(meaning.is_derived or meaning.kind or is_plural) or meaning.quantity not in (
        None,
        "doses",
    )


def is_date_title(title: str) -> bool:
    """Return whether a title speaks of dates or weeks."""
    pattern = r"date|datum|fecha|week|woche|semaine|semana|settimana|veck"
    pattern += r"|\b(dat[ao]|day|tag|jour|kw|time)\b"
    return bool(re.search(pattern, words_of(title)))


def is_version_title(title: str) -> bool:
    """Return whether a title is that of the date on which a row was published."""
    pattern = r"as of|version|vintage|issue|release|datenstand|publi[cs]|snapshot|archiv|^stand$"
    return bool(re.search(pattern, words_of(title)))


def is_region_title(title: str) -> bool:
    """Return whether a title is that of regions' names, keys or kinds."""
    meaning, words = meaning_of(title), words_of(title)
    if plain_name(title) in USUAL_REGIONS:
        return True
    is_area = re.search(
        r"\b(area|location|geo|iso|nuts|entity|territor\w+|gebiet|ort|cod\w+)\b", words
    )
    is_other = (
        meaning.is_derived
        or meaning.quantity not in (None, "doses")
        or re.search(rf"{_INHABITANTS}|week|year|date", words)
    )
    return not is_other and bool(is_area or level_of(title) < FINEST_LEVEL or is_tier_title(title))


def is_age_title(title: str) -> bool:
    """Return whether a title is that of age groups."""
    pattern = r"\b(ages?|agegroup|edad|et[aà]|[aâ]ge|wiek)\b|^alter|leeftijd"
    return bool(re.search(pattern, words_of(title))) and not meaning_of(title).quantity


def is_sex_title(title: str) -> bool:
    """Return whether a title is that of sexes."""
    return bool(re.search(r"\b(sex[eo]?|gender|geschlecht|geslacht|sesso)\b", words_of(title)))
