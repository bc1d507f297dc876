"""Fill in or drop what respondents left unanswered, after Kaffai and Heiberger 2021."""

import numpy as np
import pandas as pd

from abm_core.errors import InputError
from populations.nace import NO_DIVISION
from populations.survey import ADULT_AGE, Survey, respondents

_UNKNOWN_SHOPPING_HOURS = 1.0
_UNKNOWN_WORK_HOURS = 40.0


def clean(answers: pd.DataFrame, name: str, earlier_changes: dict[str, int]) -> Survey:
    """Turn answers with gaps into a survey, counting every change.

    Args:
        answers: The arguments of `respondents` and a `weight`, as columns with NaN for gaps.
        name: The survey's name.
        earlier_changes: What was counted while reading.
    """
    changes = dict(earlier_changes)
    answers["weight"] = answers.groupby("household")["weight"].transform("mean")
    gaps = answers[["weight", "age", "is_female"]].isna().any(axis=1)
    incomplete = gaps.groupby(answers["household"]).transform("any")
    changes["dropped with their household, for a missing age, sex or weight"] = incomplete.sum()
    answers = answers[~incomplete].sort_values("household", kind="stable")
    if not (answers["weight"] > 0).any():
        raise InputError(f"{name} has no complete household with a weight above 0.")

    no_hours = answers["work_hours"].isna() & (answers["age"] >= ADULT_AGE)
    changes["given the mean work hours of their age and sex"] = no_hours.sum()
    shopping = answers["shopping_hours"]
    if shopping.notna().any():
        changes["given the mean shopping time"] = shopping.isna().sum()
        shopping = shopping.fillna(shopping.mean())
    else:
        changes["given an hour of shopping a day, as the survey has no such times"] = len(answers)
        shopping = shopping.fillna(_UNKNOWN_SHOPPING_HOURS)

    _, first_rows, household = np.unique(
        answers["household"], return_index=True, return_inverse=True
    )
    people = respondents(
        household=household,
        age=answers["age"].to_numpy(),
        is_female=answers["is_female"].to_numpy(),
        is_student=answers["is_student"].to_numpy(),
        work_hours=_fill_work_hours(answers),
        nace_division=answers["nace_division"].to_numpy(),
        shopping_hours=shopping.to_numpy(),
    )
    no_industry = (people["work_hours"] > 0) & (people["nace_division"] == NO_DIVISION)
    changes["given a random industry in each replicate"] = no_industry.sum()
    counted = {change: int(count) for change, count in changes.items() if count}
    return Survey(people, answers["weight"].to_numpy()[first_rows], name, counted)


def _fill_work_hours(answers: pd.DataFrame) -> np.ndarray:
    """Give those without hours the mean of workers of their age and sex, else of all workers."""
    hours = answers["work_hours"]
    of_workers = hours.where(hours > 0)
    alike = of_workers.groupby([answers["age"], answers["is_female"]]).transform("mean")
    return hours.fillna(alike).fillna(of_workers.mean()).fillna(_UNKNOWN_WORK_HOURS).to_numpy()
