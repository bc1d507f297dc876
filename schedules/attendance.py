"""The levers on places and work, and their effect on the probability of attending."""

from collections.abc import Mapping, Sequence

import numpy as np

from abm_core.levers import Lever
from populations import nace
from schedules.activities import Activity

YES_OR_NO = {"no": 0.0, "yes": 1.0, "off": 0.0, "on": 1.0, "false": 0.0, "true": 1.0}
OPEN_OR_CLOSED = {"closed": 0.0, "open": 1.0}


def attendance_levers(activities: Sequence[Activity]) -> list[Lever]:
    """Return the levers that change the attendance of these activities."""
    names = [f"open.{activity.place}" for activity in activities]
    for activity in activities:
        if activity.employment:
            names += [f"open.{activity.place}.{code}" for code in (*nace.SECTIONS, *nace.DIVISIONS)]
    levers = [Lever(name, words=OPEN_OR_CLOSED) for name in dict.fromkeys(names)]
    if any(activity.employment for activity in activities):
        levers.append(Lever("home_office", 0, 1, {"normal": 0, "maximum": 1, "max": 1}))
        levers.append(Lever("short_time", 0, 1, YES_OR_NO))
    return levers


def chances_of_going(activities: Sequence[Activity], levers: Mapping[str, float]) -> np.ndarray:
    """Return the probability of attending under some levers, by activity and NACE division."""
    probabilities = np.empty((len(activities), nace.CODES))
    for index, activity in enumerate(activities):
        probabilities[index] = activity.chance * levers[f"open.{activity.place}"]
        if activity.employment:
            probabilities[index] *= _share_at_work(f"open.{activity.place}", levers)
    return probabilities


def _share_at_work(lever: str, levers: Mapping[str, float]) -> np.ndarray:
    """Return the share of employees who are neither at home nor on short time, by NACE division."""
    sections = np.array([levers[f"{lever}.{section}"] for section in nace.SECTIONS])
    divisions = np.array([levers.get(f"{lever}.{code}", 1.0) for code in range(nace.CODES)])
    normal, maximum = nace.HOME_OFFICE
    at_home = normal + levers["home_office"] * (maximum - normal)
    working = 1 - levers["short_time"] * nace.SHORT_TIME
    share = (1 - at_home) * working * sections[nace.SECTION_OF] * divisions
    share[nace.NO_DIVISION] = 1
    return share
