"""Clean a survey by dropping or imputing missing answers, after Kaffai and Heiberger 2021."""

import numpy as np
import pandas as pd

from abm_core.draws import make_key, uniforms
from abm_core.errors import InputError
from populations.nace import NO_DIVISION
from populations.survey import ADULT_AGE, Survey, respondents

_SHOPPING_HOURS, _WORK_HOURS = 1.0, 40.0
_SHARE_WORKING, _RETIREMENT_AGE = 0.75, 65

# By variable: the value that everyone gets if the survey lacks it, and how a report says so.
_IF_ABSENT = {
    "weight": (1.0, "weights, so all households count alike"),
    "is_student": (False, "students, so nobody goes to university"),
    "shopping_hours": (_SHOPPING_HOURS, "times of shopping, so everyone shops for an hour a day"),
    "work_hours": (_WORK_HOURS, f"hours of work, so workers work {_WORK_HOURS:g} a week"),
    "nace_division": (NO_DIVISION, "industries, so they are drawn roughly as in Germany"),
}


def clean(
    answers: pd.DataFrame, extras: pd.DataFrame, name: str, changes: dict[str, int]
) -> Survey:
    """Return a survey without missing values, counting the people whom each step changes.

    Args:
        answers: A row per person, with NaN for missing answers. Its columns are those that the
            survey has of `weight`, `works` and the arguments of `respondents`.
        extras: Further columns, which are kept as they are.
        name: The survey's name.
        changes: The changes that were counted while reading.
    """
    changes, has_industries = dict(changes), "nace_division" in answers
    assumptions = _add_absent_variables(answers)

    by_household = answers.groupby("household", sort=False)["weight"]
    differing = by_household.transform("max") > by_household.transform("min")
    changes["given their household's mean weight, as its members' differ"] = differing.sum()
    answers["weight"] = by_household.transform("mean")
    has_gap = answers[["weight", "age", "is_female"]].isna().any(axis=1)
    incomplete = has_gap.groupby(answers["household"], sort=False).transform("any")
    changes["dropped with their household, for a missing age, sex or weight"] = incomplete.sum()
    answers = answers[~incomplete].sort_values("household", kind="stable")
    if not (answers["weight"] > 0).any():
        raise InputError(f"{name} has no complete household with a weight above 0.")

    is_adult = answers["age"] >= ADULT_AGE
    unknown = answers["works"].isna() & answers["work_hours"].notna()  # as hours were not asked
    if unknown.any():
        share = answers.groupby(["age", "is_female"])["works"].transform("mean")
        share = share.fillna(_SHARE_WORKING * (answers["age"] < _RETIREMENT_AGE))
        answers.loc[unknown, "works"] = 1.0 * (uniforms(make_key("works"), len(answers)) < share)
        changes["taken to work as often as others of their age and sex"] = (
            unknown & is_adult
        ).sum()
    hours = answers["work_hours"].where(answers["works"] != 0, 0.0)
    changes["given the mean work hours of their age and sex"] = (hours.isna() & is_adult).sum()
    works_or_studies = (hours > 0) | answers["is_student"]
    changes[f"under {ADULT_AGE}, whose job or studies are ignored"] = (
        works_or_studies & ~is_adult
    ).sum()
    shopping = answers["shopping_hours"]
    changes["given the mean shopping time"] = shopping.isna().sum()

    _, first, household = np.unique(answers["household"], return_index=True, return_inverse=True)
    people = respondents(
        household=household,
        age=answers["age"].to_numpy(),
        is_female=answers["is_female"].to_numpy(),
        is_student=answers["is_student"].to_numpy(),
        work_hours=_impute_work_hours(answers, hours),
        nace_division=answers["nace_division"].to_numpy(),
        shopping_hours=shopping.fillna(shopping.mean()).fillna(_SHOPPING_HOURS).to_numpy(),
    )
    no_industry = (people["work_hours"] > 0) & (people["nace_division"] == NO_DIVISION)
    changes["given a random industry in each replicate"] = has_industries * no_industry.sum()
    people = people.join(extras.take(answers.index).reset_index(drop=True))
    counted = {change: int(count) for change, count in changes.items() if count}
    return Survey(people, answers["weight"].to_numpy()[first], name, counted, assumptions)


def _add_absent_variables(answers: pd.DataFrame) -> tuple[str, ...]:
    """Add assumed values for the variables that the survey lacks, and return a sentence on each."""
    absent = []
    for variable, (answer, description) in _IF_ABSENT.items():
        if variable not in answers:
            answers[variable] = answer
            absent.append(description)
    if "works" not in answers:
        is_working_age = (
            answers["age"].between(ADULT_AGE, _RETIREMENT_AGE - 1) & ~answers["is_student"]
        )
        answers["works"] = is_working_age & (
            uniforms(make_key("works"), len(answers)) < _SHARE_WORKING
        )
        absent.append(
            f"information on who works, so {_SHARE_WORKING:.0%} of those aged {ADULT_AGE} to "
            f"{_RETIREMENT_AGE - 1} who do not study do, at random"
        )
    return tuple(f"The survey has no {description}." for description in absent)


def _impute_work_hours(answers: pd.DataFrame, hours: pd.Series) -> np.ndarray:
    """Replace missing hours of work by the mean for that age and sex.

    For someone known to work that is the mean of workers. Where nobody of that age and sex has
    hours, it is the mean over all adults.
    """
    if not hours.isna().any():
        return hours.to_numpy()
    age_and_sex = [answers["age"], answers["is_female"]]
    means = [
        known.groupby(age_and_sex)
        .transform("mean")
        .fillna(known[answers["age"] >= ADULT_AGE].mean())
        for known in (hours.where(hours > 0), hours)
    ]
    return (
        hours.fillna(means[0].where(answers["works"] == 1, means[1])).fillna(_WORK_HOURS).to_numpy()
    )
