"""Draw whole households from a survey, with replacement and in proportion to their weight."""

from numbers import Real
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from abm_core.draws import (
    SAMPLING,
    Key,
    Seeds,
    choices,
    cumulate,
    fold,
    make_key,
    pick,
    uniform,
    uniforms,
)
from abm_core.errors import InputError
from abm_core.jit import helper, kernel, unsigned
from abm_core.limits import MAX_PEOPLE
from populations import nace
from populations.raking import Contributions, Reweighting
from populations.survey import Survey

_TO_BE_DRAWN = 255  # in place of the division of a worker whose industry is unknown
_BLOCK = 4  # members that are written at once, which covers most households

_HALVINGS = 5
_CANDIDATES = 2**_HALVINGS  # the offsets from which a zone's systematic sample is chosen


class Population(NamedTuple):
    """Simulated people, numbered household by household.

    Attributes:
        row: For each person, the row in the survey of the respondent whom they copy.
        household: For each person, their household.
        division: For each person, their NACE division.
        first_member: For each household, its first person, followed by the number of people.
        zone: For each household, its zone. Empty unless the survey was reweighted to zones.
    """

    row: np.ndarray
    household: np.ndarray
    division: np.ndarray
    first_member: np.ndarray
    zone: np.ndarray


class HouseholdSampler(NamedTuple):
    """Lookup tables for sampling a survey's households in proportion to their weights.

    Attributes:
        cumulative: For each household, the probability of drawing it or an earlier one.
        guide: For equal slices of [0, 1), the first household that a number in it can select.
        first_row: For each household, its first respondent, followed by the number of respondents.
        division: For each respondent, their NACE division or `_TO_BE_DRAWN`.
        cumulative_divisions: The distribution of divisions among workers who gave theirs.
        largest: The size of the largest household.
    """

    cumulative: np.ndarray
    guide: np.ndarray
    first_row: np.ndarray
    division: np.ndarray
    cumulative_divisions: np.ndarray
    largest: int

    @classmethod
    def of(cls, survey: Survey) -> "HouseholdSampler":
        """Build the tables for a survey."""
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
        """Draw households from the survey until they hold at least `size` people.

        A saved population is taken whole. A reweighted survey is sampled systematically, so that
        sampling error does not undo its fit. For `method`, see `_draw_systematically`.
        """
        preselected, zone = np.empty(0, np.int32), np.empty(0, np.int32)
        if survey._saved_key is not None:
            preselected, size = np.arange(len(survey.weights), dtype=np.int32), len(survey.people)
        elif survey._reweighting is not None:
            preselected, zone = _draw_systematically(survey._reweighting, size, key, method)
        in_preselected = np.diff(self.first_row)[preselected].sum() if len(preselected) else 0
        people = max(size, int(in_preselected))
        capacity = people + self.largest + _BLOCK
        buffers = Population(
            row=np.empty(capacity, np.int32),
            household=np.empty(capacity, np.int32),
            division=np.empty(capacity, np.uint8),
            first_member=np.empty(people + 1, np.int32),
            zone=zone,
        )
        keys = make_key(key, "households"), make_key(key, "jobs")
        households = _draw_households(self, preselected, size, *keys, buffers)
        people = buffers.first_member[households]
        return Population(
            buffers.row[:people],
            buffers.household[:people],
            buffers.division[:people],
            buffers.first_member[: households + 1],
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
    """Draw a synthetic population of whole households, in proportion to their weights.

    The people are those of that replicate in a study with the same survey, size and seed.

    Args:
        survey: The survey to draw from, with replacement.
        size: The least number of people, or `all` for as many as the weights stand for.
        seed: The random seed.
        replicate: The number of the replicate, from 0. Each has different people.

    Returns:
        A row per person, with the columns of `Survey.people`, and `zone` if the survey was
        reweighted to zones.

    Example:
        >>> people = populations.draw_people(populations.stand_in_survey("Hamburg"), 1_000)
        >>> 1_000 <= len(people) < 1_010
        True
    """
    key = Seeds.of_replicate(seed, replicate).population
    return to_frame(HouseholdSampler.of(survey).draw(survey, size_of(survey, size), key), survey)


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
def _draw_households(
    sampler: HouseholdSampler,
    preselected: np.ndarray,
    size: int,
    households_key: Key,
    jobs_key: Key,
    drawn: Population,
) -> int:
    """Fill `drawn`, starting with the preselected households, and return how many it has."""
    household, person = len(preselected), 0
    for index, source in enumerate(preselected):
        drawn.first_member[index] = source
        person += sampler.first_row[source + 1] - sampler.first_row[source]
    while person < size:
        random_number = uniform(fold(households_key, household))
        source = sampler.guide[unsigned(int(random_number * len(sampler.guide)))]
        source += sampler.cumulative[source] <= random_number  # usually enough, and has no branch
        while sampler.cumulative[source] <= random_number:
            source += 1
        drawn.first_member[household] = source  # the survey's household, until the next loop
        person += sampler.first_row[source + 1] - sampler.first_row[source]
        household += 1
    households, people = household, person

    person = 0
    for household in range(households):
        source = drawn.first_member[household]
        drawn.first_member[household] = person
        row = sampler.first_row[source]
        members = sampler.first_row[source + 1] - row
        # A loop of varying length would be mispredicted. The next household overwrites the excess.
        for block in range(0, members, _BLOCK):
            for member in range(block, block + _BLOCK):
                drawn.row[unsigned(person + member)] = row + member
                drawn.household[unsigned(person + member)] = household
        person += members
    drawn.first_member[households] = people

    for person in range(people):
        division = sampler.division[unsigned(drawn.row[person])]
        if division == _TO_BE_DRAWN:
            division = pick(fold(jobs_key, person), sampler.cumulative_divisions)
        drawn.division[person] = division
    return households


def _draw_systematically(
    reweighting: Reweighting, size: int, key: Key, method: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return households of a reweighted survey that hold at least `size` people, and their zones.

    The sample is evenly spaced along the weights of zones and patterns, so that each gets its
    expected number to within one household. A few drawn at random make up any shortfall.

    With `method` 2 the zones' rounding errors cancel in the totals over all zones. With 1, which
    saved models of format 1 need, they can add up. Without zones the two are the same.
    """
    weights, sizes = reweighting.weights, reweighting.sizes
    flat, patterns = weights.ravel(), len(sizes)
    scale, offset_key = size / (weights @ sizes).sum(), make_key(key, "offset")
    if method == 1 or len(weights) == 1:
        counts = np.diff(np.floor(np.cumsum(flat * scale) + uniforms(offset_key, 1)), prepend=0)
    else:
        counts = draw_in_zones(weights, scale, reweighting.contributions, offset_key).ravel()
    shortfall = int(size - counts.reshape(-1, patterns).sum(axis=0) @ sizes)
    if shortfall > 0:
        spare = choices(make_key(key, "spare"), flat, shortfall)
        needed = np.searchsorted(np.cumsum(sizes[spare % patterns]), shortfall) + 1
        counts += np.bincount(spare[:needed], minlength=len(flat))
    cells = np.repeat(np.arange(len(flat), dtype=np.int32), np.asarray(counts, np.int64))
    zones, pattern = np.divmod(cells, np.int32(patterns))
    within = uniforms(make_key(key, "within"), len(cells)) * (1 - 1e-9) + pattern
    drawn = np.searchsorted(reweighting.cumulative_share, within, side="right")
    return reweighting.households[drawn], zones


class _BalancingState(NamedTuple):
    """The kernel's working space, by kind of total.

    Attributes:
        errors: By halving, the halves kept less the halves dropped, over the zones so far.
        totals: By candidate in the current zone, less what all candidates have.
        gap: The difference between the two halves of the current halving.
    """

    errors: np.ndarray
    totals: np.ndarray
    gap: np.ndarray


def draw_in_zones(
    weights: np.ndarray, scale: float, contributions: Contributions, key: Key
) -> np.ndarray:
    """Return the number of households by zone and pattern, on average `scale` times `weights`.

    Each zone is sampled systematically, which depends on one random offset. Similar zones that
    share an offset all round the same way, and their errors add up. So each zone has its own,
    chosen from evenly spaced candidates by halving them repeatedly. Each halving keeps the half
    that works against the errors of that halving in the earlier zones. Either half is equally
    likely, so a zone's offset is still uniform.
    """
    counts = np.empty(weights.shape, np.int64)
    state = _BalancingState(
        errors=np.zeros((_HALVINGS, contributions.kinds)),
        totals=np.empty((_CANDIDATES + 1, contributions.kinds)),
        gap=np.empty(contributions.kinds),
    )
    _fill_zones(weights, scale, contributions, key, state, counts)
    return counts


@kernel
def _fill_zones(
    weights: np.ndarray,
    scale: float,
    contributions: Contributions,
    key: Key,
    state: _BalancingState,
    counts: np.ndarray,
) -> None:
    totals = state.totals
    for zone in range(len(weights)):
        # A sample `_CANDIDATES` times as dense holds all candidates, which take its points in turn.
        zone_key, points = fold(key, zone), counts[zone]
        expected, previous = uniform(fold(zone_key, _HALVINGS)), 0
        totals[:] = 0
        for pattern in range(len(points)):
            expected += _CANDIDATES * scale * weights[zone, pattern]
            cumulative = points[pattern] = int(expected)
            if cumulative != previous:
                for entry in range(contributions.first[pattern], contributions.first[pattern + 1]):
                    kind, amount = contributions.kind[entry], contributions.amount[entry]
                    totals[_CANDIDATES - cumulative % _CANDIDATES, kind] += amount
                    totals[_CANDIDATES - previous % _CANDIDATES, kind] -= amount
            previous = cumulative
        for candidate in range(1, _CANDIDATES):
            for kind in range(contributions.kinds):
                totals[candidate, kind] += totals[candidate - 1, kind]

        chosen, previous = _choose_offset(state, zone_key), 0
        for pattern in range(len(points)):
            cumulative = (points[pattern] + chosen) // _CANDIDATES
            counts[zone, pattern], previous = cumulative - previous, cumulative


@helper
def _choose_offset(state: _BalancingState, key: Key) -> int:
    """Return the candidate that is left after all halvings, and add to each halving's errors."""
    errors, totals, gap = state
    chosen, kinds = 0, len(gap)
    for halving in range(_HALVINGS):
        step, agreement = 1 << halving, 0.0
        gap[:] = 0
        for candidate in range(chosen, _CANDIDATES, 2 * step):
            for kind in range(kinds):
                gap[kind] += totals[candidate + step, kind] - totals[candidate, kind]
        for kind in range(kinds):
            agreement += gap[kind] * errors[halving, kind]
        takes_later = uniform(fold(key, halving)) < 0.5 if agreement == 0 else agreement < 0
        chosen += step * takes_later
        for kind in range(kinds):
            errors[halving, kind] += gap[kind] if takes_later else -gap[kind]
    return chosen
