"""Conditions that select respondents by age, sex or any other column.

They are written in a study file, or read from a table's labels: `0-4`, `85+`, `weiblich`.
"""

import re
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator

from abm_core.errors import InputError, quote, suggest
from abm_core.settings import Settings, amount, setting
from abm_core.tables.table import plain_name

_Bound = Annotated[float, amount]

SEX_WORDS = {
    "male": ("male", "m", "man", "men", "males", "männlich", "männer", "maennlich"),
    "female": ("female", "f", "w", "woman", "women", "females", "weiblich", "frauen"),
}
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


class Condition(Settings):
    """A condition on one column of the survey's people."""

    one_of: tuple[str, ...] | None = setting(
        "The value must be one of these. A single value or a list in place of the whole table is "
        "short for this key.",
        None,
    )
    min: _Bound | None = setting("The value must be at least this.", None, unit="as the column")
    max: _Bound | None = setting("The value must be at most this.", None, unit="as the column")
    above: _Bound | None = setting("The value must be more than this.", None, unit="as the column")
    below: _Bound | None = setting("The value must be less than this.", None, unit="as the column")

    def __str__(self) -> str:
        if self.one_of is not None:
            return " or ".join(self.one_of)
        bounds = {"from": self.min, "above": self.above, "to": self.max, "below": self.below}
        return " ".join(f"{word} {bound:g}" for word, bound in bounds.items() if bound is not None)


def _expand_shorthand(condition: Any) -> Any:
    if isinstance(condition, Mapping | Condition):
        return condition
    values = condition if isinstance(condition, list | tuple) else [condition]
    return {
        "one_of": [str(value).lower() if isinstance(value, bool) else value for value in values]
    }


# Conditions by column, all of which a person must meet.
Who = dict[str, Annotated[Condition, BeforeValidator(_expand_shorthand)]]


def column_of(people: pd.DataFrame, name: str, where: str) -> pd.Series:
    """Return a column of the survey. `where` is the study key that names it, for messages."""
    if name not in people:
        raise InputError(f"{where}: people have no {quote(name)}. {suggest(name, people.columns)}")
    return people[name]


def select(people: pd.DataFrame, who: Who, where: str) -> np.ndarray:
    """Return which respondents meet all conditions. `where` is their study key, for messages."""
    chosen = np.ones(len(people), dtype=bool)
    for name, condition in who.items():
        column = column_of(people, name, where)
        is_number = pd.api.types.is_numeric_dtype(column)
        if condition.one_of is not None:
            chosen &= _is_one_of(column, condition.one_of, f"{where}.{name}")
        for bound, holds in (
            (condition.min, np.greater_equal),
            (condition.max, np.less_equal),
            (condition.above, np.greater),
            (condition.below, np.less),
        ):
            if bound is not None:
                if not is_number:
                    raise InputError(f"{where}: {name} is no number. List the values wanted.")
                chosen &= holds(column.to_numpy(), bound)
    return chosen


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
