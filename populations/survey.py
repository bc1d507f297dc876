"""A cleaned household survey, in the one form that the rest of epiloom reads."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from populations.nace import NO_DIVISION
from populations.raking import Reweighting

SEXES = ("male", "female")
ROLES = ("kindergarten", "pupil", "student", "worker", "other")
COLUMNS = (
    *("household", "age", "sex", "role", "work_hours", "nace_division", "shopping_hours"),
    "household_size",
)
MAX_AGE = 125
SCHOOL_AGE, ADULT_AGE = 6, 20


@dataclass(frozen=True, eq=False, repr=False)
class Survey:
    """Respondents in whole households. Get one from `read_survey` or `stand_in_survey`.

    Attributes:
        people: A row per respondent, in order of `household` (numbered from 0), with `age` (years),
            `sex`, `role`, `work_hours` (per week), `nace_division` (0 if none or unknown),
            `shopping_hours` (per day), `household_size` and a layout's extra columns. Treat it as
            read-only.
        weights: Each household's sampling weight: the number of real households it stands for.
        name: The survey's file, or which stand-in it is.
        changes: For each step of cleaning, the number of people whom it affected.
        assumptions: A sentence on each thing that had to be assumed, because the survey lacks it.

    Example:
        >>> survey = populations.stand_in_survey("Hamburg")
        >>> len(survey.weights), round(survey.stands_for / 1e6, 2)
        (20000, 1.85)
    """

    people: pd.DataFrame
    weights: np.ndarray
    name: str
    changes: Mapping[str, int] = field(default_factory=dict)
    assumptions: tuple[str, ...] = ()
    _reweighting: Reweighting | None = None
    _inhabitants: float | None = None  # the size of the real population, if that is known
    _sources: tuple[str, ...] = ()  # for each file, which rows and columns were read
    _saved_key: np.uint64 | None = None  # for a saved population, the random key of its rooms

    def __repr__(self) -> str:
        return f"<Survey {self.name}: {len(self.people):,} in {len(self.weights):,} households>"

    @property
    def effective_size(self) -> float:
        """Kish's effective sample size: how many households of equal weight are as precise."""
        return float(self.weights.sum() ** 2 / (self.weights**2).sum())

    @property
    def stands_for(self) -> float:
        """The number of people that the weights add up to."""
        return float(self.weights @ np.diff(self._first_row))

    @property
    def fit(self) -> pd.DataFrame | None:
        """After `reweight`, a row per total with its `target` and `weighted` value. Else None."""
        return None if self._reweighting is None else self._reweighting.fit.copy()

    @cached_property
    def _shares(self) -> np.ndarray:
        """Each respondent's share of the population that the survey stands for."""
        weights = self.weights[self.people["household"]]
        return weights / weights.sum()

    @cached_property
    def _role_shares(self) -> dict[str, float]:
        """Each role's share of the population."""
        shares = np.bincount(self.people["role"].cat.codes, self._shares, len(ROLES))
        return dict(zip(ROLES, shares.tolist(), strict=True))

    @cached_property
    def _first_row(self) -> np.ndarray:
        """Each household's first row, followed by the number of rows."""
        sizes = np.bincount(self.people["household"])
        return np.concatenate([[0], np.cumsum(sizes)]).astype(np.int32)


def respondents(
    *,
    household: np.ndarray,
    age: np.ndarray,
    is_female: np.ndarray,
    is_student: np.ndarray,
    work_hours: np.ndarray,
    nace_division: np.ndarray,
    shopping_hours: np.ndarray,
) -> pd.DataFrame:
    """Return `Survey.people` for complete answers, giving everyone a role.

    As in Kaffai and Heiberger 2021, everyone under 20 is at kindergarten or school, and any job
    or study of theirs is ignored. A student may also work.
    """
    works = (age >= ADULT_AGE) & (work_hours > 0)
    role = np.select([age < SCHOOL_AGE, age < ADULT_AGE, is_student, works], [0, 1, 2, 3], 4)
    return pd.DataFrame(
        {
            "household": household.astype(np.int32),
            "age": age.astype(np.int16),
            "sex": pd.Categorical.from_codes(is_female.astype(np.int8), SEXES),
            "role": pd.Categorical.from_codes(role, ROLES),
            "work_hours": np.where(works, work_hours, 0.0),
            "nace_division": np.where(works, nace_division, NO_DIVISION).astype(np.int16),
            "shopping_hours": shopping_hours,
            "household_size": np.bincount(household)[household].astype(np.int32),
        }
    )


def who_lives_with_whom(people: pd.DataFrame) -> pd.DataFrame:
    """Return the mean composition of people's households, by role.

    Args:
        people: A row per person with `household` and `role`, as `draw_people` returns them.

    Returns:
        The mean number of people of each role (columns) in the household of a person of each role
        (rows). People count themselves, as in S9 Table of Kaffai and Heiberger 2021.

    Example:
        >>> import pandas as pd
        >>> family = pd.DataFrame({"household": [0, 0, 0], "role": ["worker", "pupil", "pupil"]})
        >>> float(populations.who_lives_with_whom(family).loc["worker", "pupil"])
        2.0
    """
    household = pd.factorize(people["household"])[0]
    role = pd.Categorical(people["role"], ROLES).codes
    counts = np.bincount(
        household * len(ROLES) + role, minlength=(household.max() + 1) * len(ROLES)
    )
    members = counts.reshape(-1, len(ROLES)).astype(float)
    pairs = pd.DataFrame(members.T @ members, pd.Index(ROLES, name="role"), ROLES)
    return pairs.div(members.sum(axis=0), axis=0)
