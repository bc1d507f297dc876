"""Everything that the kernel reads and writes, grouped in named tuples."""

from typing import NamedTuple

import numpy as np

from abm.people.confinement import Confinement
from abm.people.disease import Course
from abm.people.events import Queue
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
        wake: The first hour of the day in which people meet.
        waking_hours: For how many hours they do.
    """

    age: np.ndarray
    age_group: np.ndarray
    first_weekday: int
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
    """

    risk: np.ndarray
    quarantine: float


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
    """One run. The first five parts are read-only, and other runs may share them."""

    people: Population
    rooms: Rooms
    routines: Routines
    course: Course
    rules: Rules
    chances: Chances
    measures: Measures
    health: Health
    queue: Queue
    confinement: Confinement
    tally: Tally
