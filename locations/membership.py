"""Who belongs to which kinds of place: first among a survey's respondents, then among people."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from abm_core.draws import Key, make_key, uniforms
from abm_core.errors import InputError
from abm_core.jit import kernel, unsigned
from locations.places import MEMBERS, Others, Place
from populations.ages import at_each_age
from populations.conditions import select, yes_and_no
from populations.sampling import HouseholdSampler, Population
from populations.survey import MAX_AGE, Survey

_MOST_ROLES = 31  # a person's roles are bits of a 32-bit mask


class Role(NamedTuple):
    """A way to belong to a kind of place: as one of its members, or of some of its `others`.

    Attributes:
        place: The name of the kind of place.
        name: `members`, or the name of the others.
    """

    place: str
    name: str
    settings: Place | Others

    @property
    def key(self) -> str:
        """The key of its settings within `places`."""
        return self.place if self.name == MEMBERS else f"{self.place}.others.{self.name}"

    @property
    def rooms_each(self) -> int:
        """The number of rooms that are drawn for each person."""
        return self.settings.rooms_each if isinstance(self.settings, Place) else 1


@dataclass(frozen=True, eq=False)
class Membership:
    """Which respondents of a survey have, or may be drawn for, which roles.

    A set of roles is a bit mask. The members of a place have the bit of the place's index, and the
    others follow. Bit 0 would be the home's, and is not used.

    Attributes:
        places: The kinds of place after the home, by name.
        roles: The roles, by bit.
        eligible: By respondent, the roles that a person who copies them can have.
        certain: By respondent, those of the roles for which nothing is drawn.
        answered: By respondent, the roles about which they have answered a column of the survey.
    """

    survey: Survey
    places: Mapping[str, Place]
    roles: Mapping[int, Role]
    eligible: np.ndarray
    certain: np.ndarray
    answered: np.ndarray

    @classmethod
    def of(cls, survey: Survey, places: Mapping[str, Place], where: str) -> "Membership":
        """Apply the places under the study key `where` to a survey."""
        listed = [Role(name, MEMBERS, place) for name, place in places.items()]
        listed += [Role(name, *own) for name, at in places.items() for own in at.others.items()]
        if len(listed) >= _MOST_ROLES:
            raise InputError(
                f"{where}: there are {len(listed)} places and `others`, and the limit is "
                f"{_MOST_ROLES - 1}."
            )
        roles, people = dict(enumerate(listed, start=1)), survey.people
        eligible, certain, answered = np.zeros((3, len(people)), np.int32)
        for bit, role in roles.items():
            own = role.settings
            may = select(people, own.who, f"{where}.{role.key}.who")
            yes = no = np.zeros(len(people), bool)
            if isinstance(own, Place):
                is_drawn = bool((at_each_age(own.share) < 1).any())
                if own.column in people:
                    yes, no = yes_and_no(people[own.column], f"{where}.{role.key}.column")
            else:
                is_drawn = own.per_member is not None or own.size is None or bool(own.industries)
            eligible[may & ~no | yes] |= 1 << bit
            certain[yes if is_drawn else may & ~no | yes] |= 1 << bit
            answered[yes | no] |= 1 << bit
        return cls(survey, places, roles, eligible, certain, answered)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of all kinds of place, by index."""
        return ("home", *self.places)

    @cached_property
    def ages(self) -> np.ndarray:
        """Each respondent's age."""
        return self.survey.people["age"].to_numpy().astype(np.uint8)

    @cached_property
    def eldest(self) -> np.ndarray:
        """The highest age in each respondent's household."""
        highest = np.maximum.reduceat(self.ages, self.survey._first_row[:-1])
        return highest[self.survey.people["household"]]

    @cached_property
    def is_certain(self) -> bool:
        """Whether each person has just the roles for which their respondent is eligible."""
        is_given_up = any(role.settings.instead_of for role in self.roles.values())
        return not is_given_up and np.array_equal(self.certain, self.eligible)

    def bit_of(self, place: str, name: str = MEMBERS) -> int:
        """Return the bit of a role."""
        return next(bit for bit, role in self.roles.items() if role[:2] == (place, name))

    def host_of(self, bit: int) -> int:
        """Return the role whose rooms a role uses: its own, or else that of the place's members."""
        place, _, settings = self.roles[bit]
        return self.bit_of(place) if settings.size is None else bit

    def draw(self, population: Population, key: Key) -> np.ndarray:
        """Return each person's roles, in a single byte if they fit."""
        held = np.empty(len(population.row), np.int8 if len(self.roles) < 7 else np.int32)
        _take(self.certain, population.row, held)
        if not self.is_certain:
            self._draw_each(held, population, key)
        return held

    @property
    def shares(self) -> dict[str, float]:
        """By the key of a role, the share of the population that has it."""
        return self._measured[0]

    @property
    def shortfalls(self) -> dict[str, float]:
        """By the key of a role, the share of those wanted for it whom the survey cannot supply."""
        return self._measured[1]

    @property
    def rooms_a_person(self) -> float:
        """The mean number of rooms, besides the home, to which a person belongs."""
        return sum(self.shares[role.key] * role.rooms_each for role in self.roles.values())

    @cached_property
    def _measured(self) -> tuple[dict[str, float], dict[str, float]]:
        """Return `shares` and `shortfalls`: of the survey itself, or a sample if any is drawn."""
        held, weights, shortfalls = self.certain, self.survey._shares, {}
        if not self.is_certain:
            key = make_key("membership")
            sample = HouseholdSampler.of(self.survey).draw(self.survey, 100_000, key)
            held, weights = self.certain[sample.row], np.full(len(sample.row), 1 / len(sample.row))
            shortfalls = self._draw_each(held, sample, key)
        shares = {role.key: float(weights @ (held >> bit & 1)) for bit, role in self.roles.items()}
        return shares, shortfalls

    def _draw_each(self, held: np.ndarray, population: Population, key: Key) -> dict[str, float]:
        """Complete people's roles in `held`, and return the shortfall of each role that is drawn.

        The members of all places come first, since the others are drawn in proportion to them.
        """
        in_doubt, shortfalls = int(np.bitwise_or.reduce(self.eligible & ~self.certain)), {}
        open_roles = (self.eligible & ~self.certain).take(population.row)
        for bit, role in self.roles.items():
            if in_doubt >> bit & 1:
                candidates = np.flatnonzero(open_roles & 1 << bit)
                candidates, chance, wanted = self._chances(bit, candidates, held, population)
                is_drawn = uniforms(make_key(key, "roles", role.key), len(candidates)) < chance
                held[candidates[is_drawn]] |= 1 << bit
                shortfalls[role.key] = 1 - np.minimum(chance, 1).sum() / wanted if wanted else 0.0
            if given_up := self._members_of(role.settings.instead_of):
                people = np.flatnonzero(held & 1 << bit)
                held[people] &= ~given_up
                open_roles[people] &= ~given_up
        return shortfalls

    def _chances(
        self, bit: int, candidates: np.ndarray, held: np.ndarray, population: Population
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """Return who can be drawn for a role, the chance of each, and how many are wanted."""
        place, _, own = self.roles[bit]
        if isinstance(own, Place):
            copies = np.bincount(population.row, minlength=len(self.ages))
            has_no_answer = self.answered >> bit & 1 == 0
            wanted = at_each_age(own.share) * np.bincount(
                self.ages, copies * has_no_answer, MAX_AGE + 1
            )
            ages = self.ages[population.row[candidates]]
            chances = wanted[ages] / np.bincount(ages)[ages]
            return candidates, chances, wanted[np.unique(ages)].sum()
        members = self._members_of([place])
        if own.industries:
            candidates = candidates[np.isin(population.division[candidates], own.industries)]
        given_up = self._members_of(own.instead_of)  # which they must have, so none has two jobs
        candidates = candidates[held[candidates] & given_up == given_up]
        if own.size is None:
            joining = sum(1 << own for own in self.roles if self.host_of(own) == self.host_of(bit))
            candidates = candidates[held[candidates] & joining & ~given_up == 0]
        total = float(len(candidates))
        if own.per_member is not None:
            total = own.per_member * np.count_nonzero(held & members)
        return candidates, np.full(len(candidates), total / max(len(candidates), 1)), total

    def _members_of(self, places: list[str] | tuple[str, ...]) -> int:
        """Return the roles of the members of some places. One that is switched off has none."""
        return sum(1 << self.names.index(name) for name in set(places) if name in self.places)


@kernel
def _take(by_row: np.ndarray, rows: np.ndarray, taken: np.ndarray) -> None:
    """Like `numpy.take`, which would first widen the indices."""
    for index in range(len(rows)):
        taken[index] = by_row[unsigned(rows[index])]
