"""Who is simulated and how they live: the survey, its places and routines, and draws from it."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from abm.presets import enabled
from abm.settings import PeopleSettings
from abm_core.draws import SAMPLING, Key
from abm_core.errors import InputError
from abm_core.inputs import Inputs
from locations.membership import Membership
from locations.rooms import Rooms, build_rooms
from populations import Survey, germany, stand_in_survey
from populations.reading import read_respondents
from populations.reweighting import reweight_to_tables
from populations.sampling import HouseholdSampler, size_of
from populations.saved import read_population
from schedules.routines import Residents, make_routines, settle


class PopulationSource:
    """The survey of a `[people]` section, from which each replicate draws its population.

    Attributes:
        size: The least number of people that a replicate draws.
        activities: The activities that are enabled, by name.
        membership: The kinds of place to which each respondent belongs.
        recipe: What decides the people and rooms that a key gives.
        routines: Each respondent's activities in the absence of measures.
    """

    def __init__(self, settings: PeopleSettings, start: date, inputs: Inputs) -> None:
        self.settings, self.inputs = settings, inputs
        self.survey = survey = _load_survey(settings, start, inputs)
        self.size = _checked_size(settings, survey)
        places, self.activities = enabled(settings.places), enabled(settings.activities)

        # These are cached, as the many points of a calibration mostly differ in none of them.
        self._urn = inputs.cached_recently(("urn", survey), lambda: HouseholdSampler.of(survey))
        self.membership = inputs.cached_recently(
            ("membership", survey, repr(places)),
            lambda: Membership.of(survey, places, "people.places"),
        )
        self.recipe = (self.membership, repr(self.activities))
        self.routines = inputs.cached_recently(
            ("routines", self.recipe, settings.rest_hours),
            lambda: make_routines(
                self.membership, self.activities, settings.rest_hours, "people.activities"
            ),
        )

    def draw(
        self, size: int, key: Key, sampling: int = SAMPLING, resample: bool = False
    ) -> tuple[Residents, Rooms]:
        """Return whole households with at least `size` people, and the rooms that they go to.

        A saved population is taken whole, unless it is to be resampled like any survey.
        """
        survey = replace(self.survey, _saved_key=None) if resample else self.survey
        population = self._urn.draw(survey, size, key, method=sampling)
        roles = self.membership.draw(population, key)
        people = settle(population, self.membership, self.routines, roles)
        del population  # so that its memory is free for the rooms
        return people, build_rooms(self.membership, roles, people.household, people.traits, key)


def _checked_size(settings: PeopleSettings, survey: Survey) -> int:
    size = size_of(survey, settings.size)
    for key in ("initial_infections", "reported_before"):
        if (count := getattr(settings, key)) > size:
            raise InputError(
                f"people: `{key}` is {count:,}, but `size` is only {size:,}. It counts simulated "
                "people, so scale it to the size."
            )
    return size


def _load_survey(settings: PeopleSettings, start: date, inputs: Inputs) -> Survey:
    """Return the survey, reweighted to any totals. Studies that share inputs read a file once."""
    if saved := settings.population:
        return inputs.cached(("population", saved), lambda: read_population(inputs.open(saved)))
    survey = _read_or_generate(settings, inputs)
    if not settings.totals:
        return survey
    choices = settings.region, start, settings.compromise
    return inputs.cached_recently(
        ("reweighted", survey, repr(settings.totals), choices),
        lambda: reweight_to_tables(survey, settings.totals, inputs.open, *choices),
    )


def _read_or_generate(settings: PeopleSettings, inputs: Inputs) -> Survey:
    # Totals make a whole survey stand for the region, so by default it is then not cut down.
    region = settings.survey_region or (None if settings.totals else settings.region)
    region = None if region == "all" else region
    file, layout, households = settings.survey, settings.layout, settings.households
    if isinstance(file, str):
        return inputs.cached(
            ("stand-in", region), lambda: stand_in_survey(region or germany.GERMANY)
        )
    return inputs.cached(
        ("survey", file, layout, households, region),
        lambda: read_respondents(
            inputs.open(file),
            inputs.open(layout) if isinstance(layout, Path) else layout,
            inputs.open(households) if households else None,
            region,
            needs_region=False,  # the survey may well be of that region alone
        ),
    )
