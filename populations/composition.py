"""Who lives with whom."""

import numpy as np
import pandas as pd

from populations.survey import ROLES


def who_lives_with_whom(people: pd.DataFrame) -> pd.DataFrame:
    """Return how many of each role (columns) live in the household of someone of a role (rows).

    People count themselves, as in S9 Table of Kaffai and Heiberger 2021.

    Args:
        people: A row per person with `household` and `role`, as `draw_people` returns them.
    """
    household = pd.factorize(people["household"])[0]
    role = pd.Categorical(people["role"], ROLES).codes
    counts = np.bincount(
        household * len(ROLES) + role, minlength=(household.max() + 1) * len(ROLES)
    )
    members = counts.reshape(-1, len(ROLES)).astype(float)
    pairs = pd.DataFrame(members.T @ members, pd.Index(ROLES, name="role"), ROLES)
    return pairs.div(members.sum(axis=0), axis=0)
