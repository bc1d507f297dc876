"""The `[people]` section with its survey read, and all that runs can share made ready."""

import math
from collections.abc import Hashable, Iterable, MutableMapping
from datetime import date
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from abm.people import explain
from abm.people.cohort import People
from abm.people.disease import Stage, make_course
from abm.people.settings import PeopleSettings, enabled
from abm.people.sources import load_survey
from abm.people.world import Measures, Rules
from abm_core.cohort import Blueprint, Seeds
from abm_core.errors import InputError
from abm_core.inputs import Inputs
from abm_core.levers import Lever, LeverValues
from abm_core.scheduler import Scheduler
from locations.places import Membership
from locations.rooms import build_rooms
from populations import Survey, germany
from populations.ages import group_names
from populations.sampling import Urn, size_of
from populations.survey import MAX_AGE
from schedules.attendance import YES_OR_NO, attendance_levers, chances_of_going
from schedules.plans import make_routines

# Bytes a person: their own arrays, an entry in a roster, and the records of a large outbreak.
_BYTES_EACH, _BYTES_A_ROOM_ENTRY, _BYTES_OF_EVENTS = 19, 4, 40


class PeopleBlueprint(Blueprint):
    """Builds the cohort of people."""

    def __init__(self, settings: PeopleSettings, start: date, days: int, inputs: Inputs) -> None:
        self.settings = settings
        self.survey = survey = load_survey(settings, start, inputs)
        self.size = _checked_size(settings, survey)
        places, activities = enabled(settings.places), enabled(settings.activities)
        stages = {"susceptible": Stage(), **enabled(settings.stages)}
        self.activities = activities

        # A calibration makes many blueprints, which mostly differ in none of these.
        self._urn = inputs.lately(("urn", survey), lambda: Urn.of(survey))
        self.membership = inputs.lately(
            ("membership", survey, repr(places)),
            lambda: Membership.of(survey, places, "people.places"),
        )
        self.routines = inputs.lately(
            ("routines", self.membership, repr(activities), settings.rest_hours),
            lambda: make_routines(
                survey, self.membership, activities, settings.rest_hours, "people.activities"
            ),
        )
        self.course = make_course(
            stages, settings.first_stage, settings.infection_probability, 24 * days
        )
        self.rules = _rules(settings, survey, start)
        self.age_groups = group_names(settings.age_groups)
        self.regions = (settings.region or "all",)
        self.states = tuple(stages)
        life = (self.membership.names, repr(activities), self.regions)
        self.levers = inputs.lately(("levers", life), self._levers)
        self._effects: MutableMapping[LeverValues, tuple[np.ndarray, Measures]] = inputs.lately(
            ("effects", life), WeakKeyDictionary
        )
        self.known_inhabitants = (
            settings.inhabitants
            or survey._inhabitants
            or germany.inhabitants(settings.region or "")
        )
        self.inhabitants = self.known_inhabitants or self.size
        self.earlier_cases = settings.reported_before * self.inhabitants / self.size

    def describe(self) -> dict[str, str]:
        """Say, topic by topic, how the settings and the survey were understood."""
        return explain.topics(self)

    def warnings(self) -> Iterable[str]:
        """Say that the survey is a stand-in, and which settings can have no effect."""
        return explain.warnings(self)

    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak."""
        each = _BYTES_EACH + _BYTES_A_ROOM_ENTRY * self.membership.rooms_a_person + _BYTES_OF_EVENTS
        return int(self.size * each)

    def build(self, model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]) -> People:
        """Draw the replicate's population, unless another run has, and infect the first people."""
        key = self.survey._saved_key or seeds.population
        recipe = (self.membership, self.size, key)
        drawn = shared.get("people")
        if drawn is None or drawn[0] != recipe:
            drawn = shared["people"] = None  # so that two populations are never held at once
            population = self._urn.draw(self.survey, self.size, key)
            rooms = build_rooms(population, self.membership, key)
            drawn = shared["people"] = recipe, population, rooms
        _, population, rooms = drawn
        return People(model, self, population, rooms, seeds.epidemic)

    def effects_of(self, levers: LeverValues) -> tuple[np.ndarray, Measures]:
        """Return the chances of going, by activity and division, and the other measures."""
        if levers not in self._effects:
            values = levers.in_region(self.regions[0])
            risk = np.array([values[f"risk.{place}"] for place in self.membership.names])
            self._effects[levers] = (
                chances_of_going(list(self.activities.values()), values),
                Measures(risk, values["quarantine"]),
            )
        return self._effects[levers]

    def _levers(self) -> tuple[Lever, ...]:
        return (
            *attendance_levers(list(self.activities.values())),
            *(Lever(f"risk.{place}") for place in self.membership.names),
            Lever("quarantine", 0, 1, YES_OR_NO),
        )


def _checked_size(settings: PeopleSettings, survey: Survey) -> int:
    size = size_of(survey, settings.size)
    for key in ("initial_infections", "reported_before"):
        if (count := getattr(settings, key)) > size:
            raise InputError(
                f"people: `{key}` is {count:,}, but `size` is only {size:,}. It counts simulated "
                "people, so scale it to the size."
            )
    return size


def _rules(settings: PeopleSettings, survey: Survey, start: date) -> Rules:
    wake, sleep = settings.waking_hours
    return Rules(
        age=survey.people["age"].to_numpy().astype(np.uint8),
        age_group=np.searchsorted(settings.age_groups, np.arange(MAX_AGE + 1), side="right") - 1,
        first_weekday=start.weekday(),
        wake=wake,
        waking_hours=sleep - wake,
        stay_home_after=math.ceil(settings.stay_home_after_hours),
        quarantine_delay=math.ceil(settings.quarantine_delay_hours),
        quarantine_hours=math.ceil(24 * settings.quarantine_days),
    )
