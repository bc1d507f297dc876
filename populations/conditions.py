"""Conditions that select respondents by age, sex or any other column.

They are written in a study file, or read from a table's labels: `0-4`, `85+`, `weiblich`.
"""

import re
from datetime import date

import numpy as np
import pandas as pd

from abm_core.conditions import Condition, Conditions
from abm_core.errors import InputError, quote, suggest
from abm_core.tables.table import COMPARISONS, plain_name

SEX_WORDS = {
    "male": ("male", "m", "man", "men", "males", "männlich", "männer", "maennlich"),
    "female": ("female", "f", "w", "woman", "women", "females", "weiblich", "frauen"),
}
YES_WORDS = ("yes", "y", "true", "ja", "j", "wahr", "1")
NO_WORDS = ("no", "n", "false", "nein", "falsch", "0")
_EVERYONE = ("", "total", "all", "any", "both", "sum", "insgesamt", "zusammen", "gesamt", "summe")
_UNIT_WORDS = (
    r"-?(jährigen?|jahren?|jahre?|years?( old)?|personen|persons?|people|members?)\b|\baged?\b"
)
_N = r"(\d+(?:\.\d+)?)"
_RANGE_FORMS = (
    (rf"(?:under|unter|below|less than|<) ?{_N}", ("below",)),
    (rf"(?:up to|bis|<=|≤) ?{_N}", ("max",)),
    (rf"(?:over|über|above|more than|>) ?{_N}", ("above",)),
    (rf"(?:from|ab|>=|≥) ?{_N}", ("min",)),
    (rf"{_N} ?(?:\+|plus|(?:and|or|und|oder) (?:over|older|above|more|up|mehr|älter))", ("min",)),
    (rf"{_N} ?(?:-|to|bis) ?(?:under|unter|<) ?{_N}", ("min", "below")),
    (rf"{_N} ?(?:-|to|bis) ?{_N}", ("min", "max")),
)


def column_of(people: pd.DataFrame, name: str, where: str) -> pd.Series:
    """Return a column of the survey. `where` is the study key that names it, for messages."""
    if name not in people:
        raise InputError(f"{where}: people have no {quote(name)}. {suggest(name, people.columns)}")
    return people[name]


def select(people: pd.DataFrame, who: Conditions, where: str) -> np.ndarray:
    """Return which respondents meet all conditions. `where` is their study key, for messages."""
    chosen = np.ones(len(people), dtype=bool)
    for name, condition in who.items():
        column = column_of(people, name, where)
        is_number = pd.api.types.is_numeric_dtype(column)
        if condition.one_of is not None:
            chosen &= _is_one_of(column, condition.one_of, f"{where}.{name}")
        if condition.none_of:
            chosen &= ~_is_one_of(column, condition.none_of, f"{where}.{name}")
        for comparison, bound in condition.bounds:
            if not is_number:
                raise InputError(f"{where}: {name} is no number. List the values wanted.")
            if isinstance(bound, date):
                raise InputError(f"{where}.{name}.{comparison} is a date. Write a number.")
            chosen &= COMPARISONS[comparison](column.to_numpy(), bound)
    return chosen


def yes_and_no(column: pd.Series, where: str) -> tuple[np.ndarray, np.ndarray]:
    """Return who has answered yes and who no. `where` is the study key that names the column."""
    words = column.astype("string").str.casefold().str.strip().str.removesuffix(".0").fillna("")
    yes, no = words.isin(YES_WORDS).to_numpy(), words.isin(NO_WORDS).to_numpy()
    for word in words[~yes & ~no & (words != "")][:1]:
        raise InputError(
            f"{where}: the survey's column {column.name} has {quote(word)}. It needs yes or no, or "
            "1 or 0."
        )
    return yes, no


def _is_one_of(column: pd.Series, values: tuple[str, ...], where: str) -> np.ndarray:
    if pd.api.types.is_numeric_dtype(column):
        try:
            return np.isin(column.to_numpy(), [float(value) for value in values])
        except ValueError:
            raise InputError(f"{where} is {quote(', '.join(values))}. Write numbers.") from None
    known = list(column.cat.categories)
    plain, wanted = [plain_name(name) for name in known], list(map(plain_name, values))
    for value, name in zip(values, wanted, strict=True):
        if name not in plain:
            raise InputError(f"{where}: nobody can be {quote(value)}. {suggest(value, known)}")
    return np.isin(column.array.codes, np.flatnonzero(np.isin(plain, wanted)))


def means_everyone(label: str) -> bool:
    """Return whether a label stands for no condition."""
    return plain_name(label) in _EVERYONE


def as_sex(label: str) -> str | None:
    """Return the sex that a label names, if it does."""
    return next((sex for sex, words in SEX_WORDS.items() if plain_name(label) in words), None)


def as_range(label: str) -> Condition | None:
    """Return the condition on a number that a label states, if it does."""
    text = re.sub("[\u2013\u2014\u2212]", "-", label.casefold())
    text = " ".join(re.sub(_UNIT_WORDS, " ", text).split())
    if number := re.fullmatch(r"(-?\d+)(?:[.,]0{1,2})?", text):
        return Condition(one_of=(str(int(number[1])),))
    for form, bounds in _RANGE_FORMS:
        if found := re.fullmatch(form, text):
            values = [float(value) for value in found.groups()]
            if values == sorted(values):
                return Condition.model_validate(dict(zip(bounds, values, strict=True)))
    return None
