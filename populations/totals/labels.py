"""The labels of published tables as conditions: `0-4`, `85+`, `unter 1 Jahr`, `weiblich`."""

import re

from abm_core.tables.table import plain_name
from populations.conditions import Condition
from populations.survey import SEX_WORDS

_EVERYONE = ("", "total", "all", "any", "both", "sum", "insgesamt", "zusammen", "gesamt", "summe")
_UNITS = r"-?(jährigen?|jahren?|jahre?|years?( old)?|personen|persons?|people|members?)\b|\baged?\b"
_N = r"(\d+(?:\.\d+)?)"
_FORMS = (
    (rf"(?:under|unter|below|less than|<) ?{_N}", ("below",)),
    (rf"(?:up to|bis|<=|≤) ?{_N}", ("max",)),
    (rf"(?:over|über|above|more than|>) ?{_N}", ("above",)),
    (rf"(?:from|ab|>=|≥) ?{_N}", ("min",)),
    (rf"{_N} ?(?:\+|plus|(?:and|or|und|oder) (?:over|older|above|more|up|mehr|älter))", ("min",)),
    (rf"{_N} ?(?:-|to|bis) ?(?:under|unter|<) ?{_N}", ("min", "below")),
    (rf"{_N} ?(?:-|to|bis) ?{_N}", ("min", "max")),
)


def means_everyone(label: str) -> bool:
    """Return whether a label stands for no condition."""
    return plain_name(label) in _EVERYONE


def as_sex(label: str) -> str | None:
    """Return the sex that a label names, if it does."""
    return next((sex for sex, words in SEX_WORDS.items() if plain_name(label) in words), None)


def as_range(label: str) -> Condition | None:
    """Return the condition on a number that a label states, if it does."""
    text = re.sub("[\u2013\u2014\u2212]", "-", label.casefold())
    text = " ".join(re.sub(_UNITS, " ", text).split())
    if number := re.fullmatch(r"(-?\d+)(?:[.,]0{1,2})?", text):
        return Condition(one_of=(str(int(number[1])),))
    for form, bounds in _FORMS:
        if found := re.fullmatch(form, text):
            values = [float(value) for value in found.groups()]
            if values == sorted(values):
                return Condition.model_validate(dict(zip(bounds, values, strict=True)))
    return None
