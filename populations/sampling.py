"""Draw whole households from a survey, with replacement and in proportion to their weight."""

from numbers import Real
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from abm_core.draws import SAMPLING, Key, Seeds, cumulate, fold, make_key, pick, uniform
from abm_core.errors import InputError
from abm_core.jit import kernel, unsigned
from abm_core.limits import MAX_PEOPLE
from populations import nace
from populations.survey import Survey

_TO_BE_DRAWN = 255
_USUAL_MOST = 4  # members of a household


class Population(NamedTuple):
    """Simulated people, numbered household by household.

    Attributes:
        row: By person, the respondent whom they copy.
        household: By person.
        division: By person, their NACE division.
        first_member: By household, followed by the number of people.
        zone: By household, if the survey was reweighted to zones, and else empty.
    """

    row: np.ndarray
    household: np.ndarray
    division: np.ndarray
    first_member: np.ndarray
    zone: np.ndarray


class Urn(NamedTuple):
    """A survey made ready for drawing.

    Attributes:
        cumulative: By household, the probability of it or an earlier one.
        guide: For equal slices of [0, 1), the first household that a draw in it can hit.
        first_row: By household, followed by the number of respondents.
        division: By respondent, or `_TO_BE_DRAWN`.
        industries: The cumulative probabilities of divisions among workers who named theirs.
        largest: The size of the largest household.
    """

    cumulative: np.ndarray
    guide: np.ndarray
    first_row: np.ndarray
    division: np.ndarray
    industries: np.ndarray
    largest: int

    @classmethod
    def of(cls, survey: Survey) -> "Urn":
        """Prepare a survey."""
        cumulative = cumulate(survey.weights)
        slices = 2 ** (len(cumulative).bit_length() + 1)  # a power of two keeps the edges exact
        guide = np.searchsorted(cumulative, np.arange(slices) / slices, side="right")
        division = survey.people["nace_division"].to_numpy().astype(np.uint8)
        workers = np.bincount(division, survey._shares, nace.CODES)
        workers[nace.NO_DIVISION] = 0
        works = survey.people["work_hours"].to_numpy() > 0
        division[works & (division == nace.NO_DIVISION)] = _TO_BE_DRAWN
        return cls(
            cumulative,
            guide.astype(np.int32),
            survey._first_row,
            division,
            cumulate(workers if workers.any() else nace.ASSUMED_SIZE),
            int(np.diff(survey._first_row).max()),
        )

    def draw(self, survey: Survey, size: int, key: Key, method: int = SAMPLING) -> Population:
        """Draw households from the urn's survey until they hold at least `size` people.

        A saved population is taken whole. A reweighted survey is drawn systematically, so that
        chance does not undo its fit. With zones, `method` matters: see `Reweighting.draw`.
        """
        given, zone = np.empty(0, np.int32), np.empty(0, np.int32)
        if survey._saved_key is not None:
            given, size = np.arange(len(survey.weights), dtype=np.int32), len(survey.people)
        elif survey._reweighting is not None:
            given, zone = survey._reweighting.draw(size, key, method)
        people = max(size, int(np.diff(self.first_row)[given].sum()) if len(given) else 0)
        most = people + self.largest + _USUAL_MOST
        space = Population(
            row=np.empty(most, np.int32),
            household=np.empty(most, np.int32),
            division=np.empty(most, np.uint8),
            first_member=np.empty(people + 1, np.int32),
            zone=zone,
        )
        keys = make_key(key, "households"), make_key(key, "jobs")
        households = _draw(self, given, size, *keys, space)
        people = space.first_member[households]
        return Population(
            space.row[:people],
            space.household[:people],
            space.division[:people],
            space.first_member[: households + 1],
            zone,
        )


def size_of(survey: Survey, size: int | Literal["all"]) -> int:
    """Return the number of people to draw. `all` is as many as the weights stand for."""
    if survey._saved_key is not None:
        return len(survey.people)
    count = round(survey.stands_for) if size == "all" else size
    if not isinstance(count, Real) or not 1 <= count <= MAX_PEOPLE or count != int(count):
        raise InputError(f"The size is {count}. Choose a whole number from 1 to {MAX_PEOPLE:,}.")
    return int(count)


def draw_people(
    survey: Survey, size: int | Literal["all"], *, seed: int = 1, replicate: int = 0
) -> pd.DataFrame:
    """Return a synthetic population of at least `size` people, in whole households.

    These are the people of that replicate in a study with the same survey, size and seed. The
    columns are those of `Survey.people`, and `zone` if the survey was reweighted to zones. The
    size `all` is as many people as the weights stand for.
    """
    key = Seeds.of_replicate(seed, replicate).population
    return to_frame(Urn.of(survey).draw(survey, size_of(survey, size), key), survey)


def to_frame(population: Population, survey: Survey) -> pd.DataFrame:
    """Return a row per simulated person."""
    people = survey.people.take(population.row).reset_index(drop=True).rename_axis("person")
    people["household"] = population.household
    people["nace_division"] = population.division.astype(np.int16)
    if survey._reweighting is not None and survey._reweighting.zones:
        zones = population.zone[population.household]
        people["zone"] = pd.Categorical.from_codes(zones, survey._reweighting.zones)
    return people


@kernel
def _draw(
    urn: Urn, given: np.ndarray, size: int, households_key: Key, jobs_key: Key, drawn: Population
) -> int:
    """Fill in the population, starting with the given households, and return its households."""
    household, person = len(given), 0
    for index, source in enumerate(given):
        drawn.first_member[index] = source
        person += urn.first_row[source + 1] - urn.first_row[source]
    while person < size:
        chance = uniform(fold(households_key, household))
        source = urn.guide[unsigned(int(chance * len(urn.guide)))]
        source += urn.cumulative[source] <= chance  # as a rule this settles it, without a branch
        while urn.cumulative[source] <= chance:
            source += 1
        drawn.first_member[household] = source  # until the next loop
        person += urn.first_row[source + 1] - urn.first_row[source]
        household += 1
    households, people = household, person

    person = 0
    for household in range(households):
        source = drawn.first_member[household]
        drawn.first_member[household] = person
        row, members = urn.first_row[source], urn.first_row[source + 1] - urn.first_row[source]
        # A loop of varying length would be mispredicted. The next household overwrites the excess.
        for block in range(0, members, _USUAL_MOST):
            for member in range(block, block + _USUAL_MOST):
                drawn.row[unsigned(person + member)] = row + member
                drawn.household[unsigned(person + member)] = household
        person += members
    drawn.first_member[households] = people

    for person in range(people):
        division = urn.division[unsigned(drawn.row[person])]
        if division == _TO_BE_DRAWN:
            division = pick(fold(jobs_key, person), urn.industries)
        drawn.division[person] = division
    return households
