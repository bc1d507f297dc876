"""The `[people]` section with its survey read, and all that runs can share made ready."""

import math
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, MutableMapping
from datetime import date
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from abm import explain
from abm.coarse import Coarse
from abm.cohort import People
from abm.disease import Stage, make_course
from abm.idle_levers import lever_warnings
from abm.programmes.settings import TestingSettings
from abm.programmes.testing import WITH_SYMPTOMS, WITHOUT_SYMPTOMS, Testing
from abm.programmes.tracing import Tracing
from abm.programmes.vaccination import DOSES, Vaccination
from abm.settings import OUTSIDE, PeopleSettings, enabled
from abm.sources import load_survey
from abm.world import Measures, Rules
from abm_core.cohort import CUMULATIVE_CASES, Cohort
from abm_core.draws import SAMPLING, Key, Seeds
from abm_core.errors import InputError, quote, suggest
from abm_core.exchange import COMMUTER_TESTS, Border, Guest
from abm_core.inputs import Inputs
from abm_core.levers import Lever, LeverValues
from abm_core.scheduler import Scheduler
from locations.places import Membership
from locations.rooms import Rooms, build_rooms
from populations import Survey, germany
from populations.ages import group_names, group_of_age
from populations.sampling import Population, Urn, size_of
from schedules.activities import WEEKDAYS, Activity
from schedules.attendance import YES_OR_NO, attendance_levers, chances_of_going
from schedules.plans import make_routines

# Bytes a person: their own arrays, an entry in a roster, and the records of a large outbreak.
_BYTES_EACH, _BYTES_A_ROOM_ENTRY, _BYTES_OF_EVENTS = 19, 4, 40
_BYTES_OF_AN_EXTRA = 40  # a programme, or a border
_BYTES_OF_THE_LOG = 200  # as a table
_USUAL_PLACES = {"kindergarten": "school", "university": "school", "shop": "other"}


class Effects(NamedTuple):
    """What some levers do to the people.

    Attributes:
        of_going: The chances, by activity and division.
        levers: Their values in the people's region.
    """

    of_going: np.ndarray
    measures: Measures
    levers: Mapping[str, float]


class PeopleBlueprint(Guest):
    """Builds the cohort of people.

    Attributes:
        border: That with another cohort, if they take the place of some of its regions.
        origins: The names of the places of infection.
        infectiousness: By stage.
    """

    branch_keys = (
        *("infection_probability", "waking_hours", "rest_hours", "holidays", "first_stage"),
        *("stay_home_after_hours", "quarantine_delay_hours", "quarantine_days"),
        *("hospitals.*", "testing", "tracing", "vaccination"),
        *(f"stages.*.{key}" for key in Stage.model_fields if key != "enabled"),
        *(f"activities.*.{key}" for key in Activity.model_fields if key != "enabled"),
    )

    def __init__(
        self,
        settings: PeopleSettings,
        start: date,
        days: int,
        inputs: Inputs,
        border: Border | None = None,
        host_places: Mapping[str, str] | None = None,
    ) -> None:
        self.settings, self.start, self.days, self.inputs = settings, start, days, inputs
        self.border, self.host_places = border, host_places or {}
        self.survey = survey = load_survey(settings, start, inputs)
        self.size = _checked_size(settings, survey)
        places, activities = enabled(settings.places), enabled(settings.activities)
        self.activities, self.stages = activities, settings.all_stages()

        # A calibration makes many blueprints, which mostly differ in none of these.
        self._urn = inputs.cached_recently(("urn", survey), lambda: Urn.of(survey))
        self.membership = inputs.cached_recently(
            ("membership", survey, repr(places)),
            lambda: Membership.of(survey, places, "people.places"),
        )
        self.routines = inputs.cached_recently(
            ("routines", self.membership, repr(activities), settings.rest_hours),
            lambda: make_routines(
                survey, self.membership, activities, settings.rest_hours, "people.activities"
            ),
        )
        severity = settings.vaccination.severity if settings.vaccination else 1
        self.course = make_course(
            self.stages, settings.first_stage, settings.infection_probability, 24 * days, severity
        )
        self.infectiousness = np.array([s.infectiousness for s in self.stages.values()], float)
        self.rules = _rules(settings, survey, start, days)
        self.age_groups = group_names(settings.age_groups)
        self.origins = (*self.membership.names, OUTSIDE)

        self.regions = (settings.region or "all",)
        if border:
            is_one = len(border.keys) == 1
            self.regions = border.keys if is_one else (settings.region or "people",)
            self.region_names = (settings.region or border.names[0],) if is_one else ()
        columns = (Testing.column, Tracing.column, Vaccination.column)
        served = compress(columns, (settings.testing, settings.tracing, settings.vaccination))
        self.stage_names = tuple(self.stages)
        self.states = (*self.stages, *served)
        self.dormant_levers = {
            lever: f"Add a section [people.{section}], which may be empty."
            for lever, section in (
                ("tests", "testing"),
                ("tracing", "tracing"),
                (DOSES, "vaccination"),
            )
            if not getattr(settings, section)
        }
        self.counts_whole = settings.resolution == "people"
        life = (self.membership.names, repr(activities), self.regions, self.states, bool(border))
        self.levers = inputs.cached_recently(("levers", life), lambda: tuple(self._levers()))
        self._effects: MutableMapping[LeverValues, Effects] = inputs.cached_recently(
            ("effects", life, repr(self.host_places)), WeakKeyDictionary
        )
        self.known_inhabitants = (
            (border and border.inhabitants)
            or settings.inhabitants
            or survey._inhabitants
            or germany.inhabitants(settings.region or "")
        )
        self.inhabitants = self.known_inhabitants or self.size
        self.weight = self.inhabitants / self.size
        self.earlier_cases = settings.reported_before * self.weight

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_effects"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _effects=WeakKeyDictionary())

    @cached_property
    def may_infect(self) -> np.ndarray:
        """By stage, whether it is infectious or can lead to one that is, in the same infection."""
        flags = self.infectiousness > 0
        leads_to = np.array(
            [[n in s.successors for n in self.stages] for s in self.stages.values()]
        )
        for _ in self.stages:
            flags = flags | leads_to @ flags
        return flags

    @property
    def workplace(self) -> str:
        """The kind of place at which commuters and visitors work."""
        places = {activity.place for activity in self.activities.values() if activity.employment}
        if len(places) != 1:
            raise InputError(
                "hybrid: commuters need one kind of place with paid work, and people.activities "
                f"have {len(places)}."
            )
        return min(places)

    def describe(self) -> dict[str, str]:
        """Say, topic by topic, how the settings and the survey were understood."""
        return explain.topics(self)

    def warnings(self) -> Iterable[str]:
        """Say that the survey is a stand-in, and which settings can have no effect."""
        return explain.warnings(self)

    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak."""
        each = _BYTES_EACH + _BYTES_A_ROOM_ENTRY * self.membership.rooms_a_person + _BYTES_OF_EVENTS
        each += _BYTES_OF_AN_EXTRA * (len(self.states) - len(self.stages) + bool(self.border))
        return int(self.size * (each + _BYTES_OF_THE_LOG * self.settings.infection_log))

    def within_border(
        self, border: Border, places: Mapping[str, str], where: str
    ) -> "PeopleBlueprint":
        """Return the blueprint within a border. Its commuters can be tested."""
        if self.settings.resolution != "people":
            raise InputError(f"{where} needs single people, and people.resolution has none.")
        own = self.membership.names
        for name, theirs in places.items():
            for given, known in ((name, own), (theirs, (*border.places, ""))):
                if given not in known:
                    hint = suggest(given, filter(None, known))
                    raise InputError(f"{where}.places has {quote(given)}, no such place. {hint}")
        mapped = {
            n: p
            for n, p in (_USUAL_PLACES | dict(places)).items()
            if n in own and p in border.places
        }
        testing = self.settings.testing or TestingSettings()
        settings = self.settings.model_copy(update={"testing": testing})
        settled = PeopleBlueprint(settings, self.start, self.days, self.inputs, border, mapped)
        _ = settled.workplace  # which explains itself if there is none
        return settled

    def build(self, model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]) -> Cohort:
        """Draw the replicate's population, unless another run has, and infect the first people."""
        if self.settings.resolution == "compartments":
            return Coarse(model, self, seeds)
        key = self.survey._saved_key or seeds.population
        recipe = (self.membership, self.size, key)
        drawn = shared.get("people")
        if drawn is None or drawn[0] != recipe:
            drawn = shared["people"] = None  # so that two populations are never held at once
            drawn = shared["people"] = recipe, *self.draw(self.size, key, seeds.sampling)
        _, population, rooms = drawn
        return People(model, self, population, rooms, seeds)

    def draw(self, size: int, key: Key, sampling: int = SAMPLING) -> tuple[Population, Rooms]:
        """Return at least so many people, and their rooms."""
        population = self._urn.draw(self.survey, size, key, method=sampling)
        return population, build_rooms(population, self.membership, key)

    def effects_of(self, levers: LeverValues) -> Effects:
        """Return what levers do. Of a place's own and its host place's, the stricter holds."""
        if levers not in self._effects:
            values = levers.in_region(self.regions[0])
            values |= {
                f"{kind}.{own}": min(values.get(f"{kind}.{own}", 1.0), values[f"{kind}.{theirs}"])
                for own, theirs in self.host_places.items()
                for kind in ("open", "risk")
            }
            risk = np.array([values[f"risk.{place}"] for place in self.membership.names])
            self._effects[levers] = Effects(
                chances_of_going(list(self.activities.values()), values),
                Measures(risk, values["quarantine"]),
                values,
            )
        return self._effects[levers]

    @property
    def followed_levers(self) -> Collection[str]:
        """The names of their own levers, and of those on the host's places that are theirs too."""
        places = self.host_places.values()
        return {*super().followed_levers, *(f"{k}.{p}" for k in ("open", "risk") for p in places)}

    def knows_at_start(self, column: str) -> bool:
        """Return whether a column can be above 0 at the start. People have no recent cases."""
        return column in (CUMULATIVE_CASES, *self.stages)

    def lever_warnings(self, moved: Mapping[str, Collection[float]]) -> Iterator[str]:
        """Say which levers do nothing to these people, or far less than their values say."""
        return lever_warnings(self, moved)

    def _levers(self) -> Iterator[Lever]:
        settings = self.settings
        yield from attendance_levers(list(self.activities.values()))
        yield from (Lever(f"risk.{place}") for place in self.membership.names)
        yield Lever("quarantine", 0, 1, YES_OR_NO)
        if settings.testing:
            for occasion in (WITH_SYMPTOMS, WITHOUT_SYMPTOMS, *self.membership.places):
                yield Lever(f"tests.{occasion}", 0, 1, YES_OR_NO)
        if settings.tracing:
            yield Lever("tracing", 0, 1, YES_OR_NO)
        if settings.vaccination:
            yield Lever(DOSES, 0, 100_000)
        if self.border:
            yield COMMUTER_TESTS


def _checked_size(settings: PeopleSettings, survey: Survey) -> int:
    size = size_of(survey, settings.size)
    for key in ("initial_infections", "reported_before"):
        if (count := getattr(settings, key)) > size:
            raise InputError(
                f"people: `{key}` is {count:,}, but `size` is only {size:,}. It counts simulated "
                "people, so scale it to the size."
            )
    return size


def _rules(settings: PeopleSettings, survey: Survey, start: date, days: int) -> Rules:
    wake, sleep = settings.waking_hours
    weekdays = ((start.weekday() + np.arange(days)) % 7).astype(np.uint8)
    holidays = ((holiday - start).days for holiday in settings.holidays)
    weekdays[[day for day in holidays if 0 <= day < days]] = WEEKDAYS.index("sunday")
    return Rules(
        age=survey.people["age"].to_numpy().astype(np.uint8),
        age_group=group_of_age(settings.age_groups),
        weekdays=weekdays,
        wake=wake,
        waking_hours=sleep - wake,
        stay_home_after=math.ceil(settings.stay_home_after_hours),
        quarantine_delay=math.ceil(settings.quarantine_delay_hours),
        quarantine_hours=math.ceil(24 * settings.quarantine_days),
    )
