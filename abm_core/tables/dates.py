"""Dates as people write them: `2020-03-16`, `16.03.2020`, `3/16/20`, `16 March 2020`, `43906`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo

_MONTH_NAMES = (
    "january januar", "february februar", "march märz mrz maerz", "april", "may mai",
    "june juni", "july juli", "august", "september sept", "october oktober", "november",
    "december dezember",
)  # fmt: skip
_MONTHS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES, start=1)
    for name in names.split()
    for spelling in (name, name[:3])
}
_WEEKDAY = r"^(mon|tue|wed|thu|fri|sat|sun|mo|di|mi|do|fr|sa|so)[a-z]*\.?,? +"
_TIME = r"(t|,? +)\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]m|uhr)? ?(z|utc|[+-]\d\d:?\d\d)?$"
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_ZONES_MINUTES = ("0000000000", "3000000000", "1500000000")  # of local midnight, in UTC
_WEEK_WORD = r"(?:k?w|cw|wk|week|woche|se?)\.?"
_MARKED_WEEKS = (
    rf"(?P<year>\d{{4}})[-_/ ]?{_WEEK_WORD}[-_ ]?(?P<week>\d\d?)",
    rf"{_WEEK_WORD} ?(?P<week>\d\d?)[-/., ]+(?P<year>\d{{4}})",
)
_BARE_WEEKS = (  # which only a title can tell from months
    r"(?P<year>(19|20)\d\d)[-_/ .]?(?P<week>\d\d?)",
    r"(?P<week>\d\d?)[-/. ](?P<year>(19|20)\d\d)",
)

WEEK_TITLE = r"week|woche|semaine|semana|settimana|veck|\bkw\b"
LATE_HOUR = 21  # in UTC, from which on a time is more likely a midnight than a time of report
DAY_FIRST, MONTH_FIRST = "day first", "month first"


def possible_dates(text: str, year: int | None = None) -> dict[str, date]:
    """Return the date that a text means under `DAY_FIRST` and under `MONTH_FIRST`, where valid.

    Args:
        text: The date. A weekday before it and a time after it are ignored.
        year: The year of a date such as `16 March` that has none.
    """
    if len(text) == 10 and text[4] == text[7] == "-" and "W" not in text:  # the usual form
        with suppress(ValueError):
            return dict.fromkeys((DAY_FIRST, MONTH_FIRST), date.fromisoformat(text))
    text = re.sub(_TIME, "", re.sub(_WEEKDAY, "", " ".join(text.casefold().split())))
    found = {}
    for order in (DAY_FIRST, MONTH_FIRST):
        with suppress(ValueError):
            found[order] = _parse(text, order, year)
    return found


def match_week(text: str, title: str = "") -> re.Match[str] | None:
    """Return the `year` and the `week` in a text that has a week's form, under a column's title."""
    patterns = _MARKED_WEEKS + _BARE_WEEKS * bool(re.search(WEEK_TITLE, title.casefold()))
    return next(filter(None, (re.fullmatch(form, text.casefold()) for form in patterns)), None)


def last_day_of_week(text: str, title: str = "") -> date | None:
    """Return the last day of a week such as `2020-W53`, or None if there is no such week.

    Weeks are those of ISO 8601. Under a title with `MMWR` or `epiweek` they end on Saturdays.
    """
    if (found := match_week(text, title)) is None:
        return None
    year, week = int(found["year"]), int(found["week"])
    last_weekday = 5 if re.search(r"mmwr|epi.?week", title.casefold()) else 6
    fourth = date(max(year, 1), 1, 4)  # which is always in week 1
    last = fourth + timedelta((last_weekday - fourth.weekday()) % 7 + 7 * (week - 1))
    return last if (last - timedelta(3)).year == year else None


def utc_time(text: str) -> datetime | None:
    """Return the moment that a text gives in UTC, as ISO 8601 or as milliseconds since 1970."""
    if re.fullmatch(r"[12]\d{9}000", text):
        return datetime.fromtimestamp(int(text) // 1000, UTC)
    if found := re.fullmatch(r"(\d{4}\D\d\d\D\d\d\D[\d:.]+) ?(Z|UTC|\+00(:?00)?)", text.upper()):
        with suppress(ValueError):
            return datetime.fromisoformat(found[1].replace("/", "-")).replace(tzinfo=UTC)
    return None


def constant_hours(texts: Sequence[str]) -> list[time]:
    """Return the time of day in UTC, if all texts have the same but for summer time."""
    if not utc_time(texts[0]):
        return []
    moments = [utc_time(text) for text in texts]
    hours = sorted({moment.time() for moment in moments if moment})
    is_constant = all(moments) and len(hours) <= 2 and hours[-1].hour - hours[0].hour in (0, 1, 23)
    return hours if is_constant and all(f"{h:%M%S%f}" in _ZONES_MINUTES for h in hours) else []


def in_local_time(texts: list[str], zone: tzinfo | None = None) -> list[str]:
    """Rewrite times in UTC as the dates that they have in a zone.

    Programs export a date as its local midnight in UTC, which east of Greenwich is on the day
    before. So without a zone, a late time that all texts share is taken as the next midnight.
    """
    if not texts or not utc_time(texts[0]):
        return texts
    if zone is None:
        is_midnight = (hours := constant_hours(texts)) and hours[-1].hour >= LATE_HOUR
        zone = timezone(timedelta(hours=24 - LATE_HOUR)) if is_midnight else UTC
    return [str(at.astimezone(zone).date()) if (at := utc_time(text)) else text for text in texts]


def parse_date(text: str) -> date:
    """Return the date that a text means on its own.

    Raises:
        ValueError: If it is no date, or could be two.
    """
    meanings = sorted(set(possible_dates(text).values()))
    if len(meanings) != 1:
        raise ValueError(date_problem(meanings))
    return meanings[0]


def date_problem(meanings: list[date]) -> str:
    """Return the message for a text that is no date, or could be either of two."""
    if meanings:
        return f"It could be {' or '.join(map(str, meanings))}. Write it in one of these forms."
    return "It is not a date. Write it like 2020-03-16."


def _parse(text: str, order: str, year: int | None) -> date:
    if re.fullmatch(r"[2-7]\d{4}(\.0+)?", text):  # a spreadsheet's day number
        return _SPREADSHEET_EPOCH + timedelta(int(text[:5]))
    if re.fullmatch(r"7[1-5]\d{4}", text):  # Python's ordinal, as in some of the RKI's tables
        return date.fromordinal(int(text))
    if found := re.fullmatch(r"(\d{4})([-/.]?)(\d\d?)\2(\d\d?)", text):
        if found[2] or len(text) == 8:
            return date(int(found[1]), int(found[3]), int(found[4]))
    elif (found := re.fullmatch(r"(\d\d?)\.(\d\d?)\.", text)) and year:
        return date(year, int(found[2]), int(found[1]))
    elif re.fullmatch(r"\d\d-\d\d-\d\d|[a-zä]+-\d\d", text):
        raise ValueError(text)  # 20-03-16 may start with the year, and Mar-20 may be a month
    elif found := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)", text):
        day, month = int(found[1]), int(found[3])
        if order == MONTH_FIRST and found[2] != ".":  # dots always put the day first
            day, month = month, day
        return date(_full_year(found[4]), month, day)
    elif found := (
        re.fullmatch(
            r"(?P<d>\d\d?)(st|nd|rd|th)?[-. ]*(?P<m>[a-zä]+)[-., ]*(?P<y>\d{4}|\d\d)?", text
        )
        or re.fullmatch(
            r"(?P<m>[a-zä]+)[-. ]*(?P<d>\d\d?)(st|nd|rd|th)?([-, ]+(?P<y>\d{4}))?", text
        )
    ):
        year = _full_year(found["y"]) if found["y"] else year
        if year and found["m"] in _MONTHS:
            return date(year, _MONTHS[found["m"]], int(found["d"]))
    raise ValueError(text)


def _full_year(digits: str) -> int:
    """Read two digits as POSIX does: 69 is 1969, and 68 is 2068."""
    year = int(digits)
    return year if len(digits) == 4 else year + (1900 if year > 68 else 2000)
