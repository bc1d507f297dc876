"""Numbers and column names as reports and the terminal print them."""

import math
from collections.abc import Sequence

_COLUMNS = {
    "cumulative_cases_per_100k": "cumulative cases per 100,000",
    "incidence": "cases in 7 days per 100,000",
}


def column_words(column: str, region: str | None = None) -> str:
    """Return what a column of the daily table, perhaps in one region, is called in a sentence."""
    return _COLUMNS.get(column, column.replace("_", " ")) + (f" in {region}" if region else "")


def capitalised(text: str) -> str:
    """Return a text with a capital first letter, and the others as they were."""
    return text[:1].upper() + text[1:]


def number(value: float, like: float | None = None, signed: bool = False) -> str:
    """Format a value with the decimals that give `like` (by default itself) three digits."""
    if math.isnan(value):
        return "\u2013"
    size = abs(value if like is None or math.isnan(like) else like)
    decimals = min(max(2 - math.floor(math.log10(size)), 0), 12) if 0 < size < math.inf else 0
    return f"{value:{'+' if signed else ''}z,.{decimals}f}"


def interval(low: float, high: float, like: float | None = None, signed: bool = False) -> str:
    """Write an interval, or nothing if there is none."""
    return "" if math.isnan(low) else f"{number(low, like, signed)} to {number(high, like, signed)}"


def some_of(names: Sequence[str], most: int = 8) -> str:
    """Write the first few of some names in a sentence, and how many more there are."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def counted(count: int, noun: str) -> str:
    """Write a count with its noun."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
