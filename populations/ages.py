"""Age groups: reading their labels, and converting values from one grouping to another."""

import re
from collections.abc import Mapping, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import Annotated, Any, cast

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter

from abm_core.errors import InputError, quote
from populations import germany
from populations.conditions import as_range
from populations.survey import MAX_AGE


def _check_groups(ages: tuple[int, ...]) -> tuple[int, ...]:
    if ages[:1] != (0,) or any(a >= b for a, b in pairwise(ages)):
        raise ValueError("The ages must start at 0 and rise, as in [0, 20, 60].")
    return ages


Age = Annotated[int, Field(ge=0, le=MAX_AGE)]
AgeGroups = Annotated[tuple[Age, ...], AfterValidator(_check_groups)]  # by their first ages


def by_age(kind: Any) -> BeforeValidator:
    """Return a validator for a setting that is one value, or a table of values by first age."""

    def check(written: Any) -> Any:
        if not isinstance(written, Mapping):
            return _adapter(kind).validate_python(written)
        values = dict(sorted(_adapter(dict[Age, kind]).validate_python(written).items()))
        if 0 not in values:
            raise ValueError("A table by age has to start at 0, as in {0 = 0.1, 60 = 0.3}.")
        return values

    return BeforeValidator(check)


_adapter = lru_cache(TypeAdapter)


def at_each_age(values: float | Mapping[int, float]) -> np.ndarray:
    """Return a setting that `by_age` has checked, for every age from 0 to `MAX_AGE`."""
    table = values if isinstance(values, Mapping) else {0: values}
    return np.array(list(table.values()), float)[group_of_age(list(table))]


def group_names(first_ages: Sequence[int]) -> tuple[str, ...]:
    """Return names such as `5-14` and `80+`."""
    return (*(f"{a}-{b - 1}" for a, b in pairwise(first_ages)), f"{first_ages[-1]}+")


def name_of_ages(ages: range) -> str:
    """Return a name such as `5-14` or `80+` for one group."""
    if ages.stop > MAX_AGE:
        return f"{ages.start}+"
    return f"{ages.start}-{ages.stop - 1}" if len(ages) > 1 else str(ages.start)


def group_of_age(first_ages: Sequence[int]) -> np.ndarray:
    """Return the index of the age group for every age from 0 to `MAX_AGE`."""
    return np.searchsorted(first_ages, np.arange(MAX_AGE + 1), side="right") - 1


def years_in(label: str) -> range | None:
    """Return the ages that a label such as `A05-A14`, `age_5_14` or `>74 years` covers."""
    label = re.sub(r"^\[(\d+), ?(inf|\+?∞)[)\]]$", r"\1+", label.casefold())  # as R writes them
    label = re.sub(r"^\[(\d+), ?(\d+)\)$", r"\1 to under \2", label)
    label = re.sub(r"^y_ge(\d+)$", r"\1+", re.sub(r"^y_lt(?=\d)", "<", label))  # as in SDMX
    text = re.sub(r"\b(a|y|ages?|alter|pop)_?(?=\d)", "", label)
    condition = as_range(re.sub(r"(?<=\d)[_ ](?=\d\d?\b)", "-", text).replace("_", " "))
    if condition is None:
        return None
    if condition.one_of:
        first = last = int(condition.one_of[0])
    else:
        bounds = {name: int(cast(float, bound)) for name, bound in condition.bounds}
        first = bounds["above"] + 1 if "above" in bounds else bounds.get("min", 0)
        last = bounds["below"] - 1 if "below" in bounds else bounds.get("max", MAX_AGE)
    return range(first, last + 1) if 0 <= first <= min(last, MAX_AGE) and last < 200 else None


def first_ages(labels: Sequence[str], where: str) -> tuple[int, ...]:
    """Return the first age of each labelled group, checking that they cover each age once."""
    spans = [years_in(label) for label in labels]
    if None in spans:
        raise InputError(
            f"{where}: {quote(labels[spans.index(None)])} is no age group. Write it like 5-14 "
            "or 80+."
        )
    listed = sorted((s.start, s.stop, label) for s, label in zip(spans, labels, strict=True) if s)
    for (start, stop, label), (following, _, other) in pairwise([(-1, 0, "birth"), *listed]):
        if following == start or following not in (stop, stop - 1):  # 0-5 may lead on to 5-10
            problem = "leave a gap" if following > stop else "overlap"
            raise InputError(
                f"{where}: the ages {quote(label)} and {quote(other)} {problem}. Every age has to "
                "be in one group."
            )
    if listed[-1][1] < 75:
        raise InputError(f"{where}: the ages end with {quote(listed[-1][2])}. Add the older ones.")
    return tuple(span.start for span in spans if span)


@lru_cache(256)
def regrouping(classes: tuple[int, ...], groups: tuple[int, ...]) -> np.ndarray:
    """Return the share of each source age group (row) that falls into each target group (column).

    A source group that straddles target groups is divided by Germany's age distribution.

    Args:
        classes: The first ages of the source groups.
        groups: The first ages of the target groups.
    """
    shared = np.einsum(
        "ca,ga,a->cg", _membership(classes), _membership(groups), germany.people_by_age()
    )
    return shared / shared.sum(axis=1, keepdims=True)


def _membership(first: Sequence[int]) -> np.ndarray:
    """Return which ages (columns) belong to each group (row)."""
    rising = np.sort(first)
    start_of_age = rising[group_of_age(sorted(first))]
    return np.equal.outer(first, start_of_age)
