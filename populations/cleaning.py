"""Fill in or drop what respondents left unanswered, after Kaffai and Heiberger 2021."""

import numpy as np
import pandas as pd

from abm_core.draws import make_key, uniforms
from abm_core.errors import InputError
from populations.nace import NO_DIVISION
from populations.survey import ADULT_AGE, Survey, respondents

_SHOPPING_HOURS, _WORK_HOURS = 1.0, 40.0
_SHARE_WORKING, _RETIREMENT_AGE = 0.75, 65

# By question: what everyone answers if the survey does not ask it, and the words for that.
_NOT_ASKED = {
    "weight": (1.0, "weights, so all households count alike"),
    "is_student": (False, "students, so nobody goes to university"),
    "shopping_hours": (_SHOPPING_HOURS, "times of shopping, so everyone shops for an hour a day"),
    "work_hours": (_WORK_HOURS, f"hours of work, so workers work {_WORK_HOURS:g} a week"),
    "nace_division": (NO_DIVISION, "industries, so they are drawn roughly as in Germany"),
}


def clean(
    answers: pd.DataFrame, extras: pd.DataFrame, name: str, changes: dict[str, int]
) -> Survey:
    """Turn answers with gaps into a survey, counting every change.

    Args:
        answers: Those of `respondents`' arguments, `weight` and `works` that were asked, with NaN
            for gaps.
        extras: Further columns to carry along.
        name: The survey's name.
        changes: What was counted while reading.
    """
    changes, has_industries = dict(changes), "nace_division" in answers
    assumptions = _assume_what_was_not_asked(answers)

    by_household = answers.groupby("household", sort=False)["weight"]
    differing = by_household.transform("max") > by_household.transform("min")
    changes["given their household's mean weight, as its members' differ"] = differing.sum()
    answers["weight"] = by_household.transform("mean")
    gaps = answers[["weight", "age", "is_female"]].isna().any(axis=1)
    incomplete = gaps.groupby(answers["household"], sort=False).transform("any")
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
    busy = (hours > 0) | answers["is_student"]
    changes[f"under {ADULT_AGE}, whose job or studies are ignored"] = (busy & ~is_adult).sum()
    shopping = answers["shopping_hours"]
    changes["given the mean shopping time"] = shopping.isna().sum()

    _, first, household = np.unique(answers["household"], return_index=True, return_inverse=True)
    people = respondents(
        household=household,
        age=answers["age"].to_numpy(),
        is_female=answers["is_female"].to_numpy(),
        is_student=answers["is_student"].to_numpy(),
        work_hours=_fill_work_hours(answers, hours),
        nace_division=answers["nace_division"].to_numpy(),
        shopping_hours=shopping.fillna(shopping.mean()).fillna(_SHOPPING_HOURS).to_numpy(),
    )
    no_industry = (people["work_hours"] > 0) & (people["nace_division"] == NO_DIVISION)
    changes["given a random industry in each replicate"] = has_industries * no_industry.sum()
    people = people.join(extras.take(answers.index).reset_index(drop=True))
    counted = {change: int(count) for change, count in changes.items() if count}
    return Survey(people, answers["weight"].to_numpy()[first], name, counted, assumptions)


def _assume_what_was_not_asked(answers: pd.DataFrame) -> tuple[str, ...]:
    lacks = []
    for question, (answer, words) in _NOT_ASKED.items():
        if question not in answers:
            answers[question] = answer
            lacks.append(words)
    if "works" not in answers:
        of_age = answers["age"].between(ADULT_AGE, _RETIREMENT_AGE - 1) & ~answers["is_student"]
        answers["works"] = of_age & (uniforms(make_key("works"), len(answers)) < _SHARE_WORKING)
        lacks.append(
            f"word of who works, so {_SHARE_WORKING:.0%} of those aged {ADULT_AGE} to "
            f"{_RETIREMENT_AGE - 1} who do not study do, at random"
        )
    return tuple(f"The survey has no {words}." for words in lacks)


def _fill_work_hours(answers: pd.DataFrame, hours: pd.Series) -> np.ndarray:
    """Give those without hours the mean of their age and sex.

    For someone known to work that is the mean of workers. Where nobody of that age and sex has
    hours, it is the mean over all ages.
    """
    if not hours.isna().any():
        return hours.to_numpy()
    alike = [answers["age"], answers["is_female"]]
    means = [
        known.groupby(alike).transform("mean").fillna(known[answers["age"] >= ADULT_AGE].mean())
        for known in (hours.where(hours > 0), hours)
    ]
    return (
        hours.fillna(means[0].where(answers["works"] == 1, means[1])).fillna(_WORK_HOURS).to_numpy()
    )
