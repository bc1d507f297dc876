"""Everything that the kernel reads and writes, grouped in named tuples."""

from typing import NamedTuple

import numpy as np

from abm.confinement import Confinement
from abm.disease import Course
from abm.events import Queue
from abm.log import Log
from abm_core.draws import Key
from locations.rooms import Rooms
from populations.sampling import Population
from schedules.plans import Chances, Routines

INFECTIONS, CASES = range(2)


class Rules(NamedTuple):
    """What the settings fix for a whole run, besides routines and the course of disease.

    Attributes:
        age: By respondent.
        age_group: By age.
        weekdays: By day, the one that it is lived as.
        wake: The first hour of the day in which people meet.
        waking_hours: For how many hours they do.
    """

    age: np.ndarray
    age_group: np.ndarray
    weekdays: np.ndarray
    wake: int
    waking_hours: int
    stay_home_after: int
    quarantine_delay: int
    quarantine_hours: int


class Measures(NamedTuple):
    """The levers that act at once, and so need no history.

    Attributes:
        risk: By place, the factor on transmission.
        quarantine: The share of households that comply.
        residents: Their share of those at work, beside visitors from another cohort.
    """

    risk: np.ndarray
    quarantine: float
    residents: float = 1.0


class Protection(NamedTuple):
    """What vaccines do.

    Attributes:
        since: By person, the hour from which they are protected. It is empty without vaccines.
        hours: For how long.
        susceptibility: The factor on their chance of being infected.
    """

    since: np.ndarray
    hours: int
    susceptibility: float


class Health(NamedTuple):
    """Everyone's state of infection.

    Attributes:
        stage: By person.
        episode: By person, their infections so far, modulo 256.
        course_key: The key of all draws about infections.
        compliance_key: The key of households' willingness to go into quarantine.
    """

    stage: np.ndarray
    episode: np.ndarray
    course_key: Key
    compliance_key: Key


class Tally(NamedTuple):
    """Counts by day.

    Attributes:
        stage_change: By day and stage, those who entered less those who left.
        by_age: By INFECTIONS or CASES, day and age group.
        by_origin: By INFECTIONS or CASES, day and place of infection. The last place is outside.
    """

    stage_change: np.ndarray
    by_age: np.ndarray
    by_origin: np.ndarray


class World(NamedTuple):
    """One run. The first six parts are read-only, and other runs may share them.

    Attributes:
        works_in: By person, their region of work in another cohort. It is empty without one.
    """

    people: Population
    rooms: Rooms
    routines: Routines
    course: Course
    rules: Rules
    works_in: np.ndarray
    chances: Chances
    measures: Measures
    health: Health
    queue: Queue
    confinement: Confinement
    tally: Tally
    protection: Protection
    log: Log
