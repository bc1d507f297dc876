"""The people's side of an exchange: their commuters elsewhere, and visitors at their workplaces.

Visitors keep the hours of the average worker, and are spread evenly over all workplaces.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from abm.contacts import hours_out
from abm.disease import SUSCEPTIBLE
from abm.events import EXPOSURE, has_room, new_event, schedule
from abm.log import NO_REGION
from abm.world import World
from abm_core.draws import Key, cumulate, distinct, fold, make_key, pick, uniform, whole_numbers
from abm_core.errors import InputError
from abm_core.exchange import VISIT_HOURS, Border, Visitors
from abm_core.jit import helper, kernel, unsigned, wide
from populations import nace
from populations.ages import group_of_age
from populations.sampling import Population

if TYPE_CHECKING:
    from abm.blueprint import PeopleBlueprint
    from abm.cohort import People

_SOURCE, _INFECTION = range(2)  # what a person's key of the day is folded with


class Hazards(NamedTuple):
    """What other regions do to workers in each of today's hours at work.

    Attributes:
        elsewhere: By age group and region of work.
        here: From visitors.
        sources: The cumulative shares of that by the visitors' homes.
    """

    elsewhere: np.ndarray
    group_of_age: np.ndarray
    here: float
    sources: np.ndarray
    highest: float


class Workforce:
    """Those with paid work, some of whom have it across the border. They never change.

    Attributes:
        works_in: By person, the border's region in which they work, or NO_REGION.
    """

    def __init__(
        self, blueprint: "PeopleBlueprint", border: Border, population: Population, key: Key
    ) -> None:
        routines, self._blueprint = blueprint.routines, blueprint
        self._group_of_age = group_of_age(border.age_groups)
        self._workers = np.flatnonzero((routines.does & routines.employment)[population.row])
        wanted = whole_numbers(make_key(key, "rounding"), border.commuters / blueprint.weight)
        if wanted.sum() > len(self._workers):
            raise InputError(
                f"hybrid: {border.commuters.sum():,.0f} commute from {blueprint.regions[0]}, and "
                f"only {len(self._workers) * blueprint.weight:,.0f} of its people have paid work."
            )
        chosen = distinct(make_key(key, "commuters"), int(wanted.sum()), len(self._workers))
        commuters, regions = self._workers[chosen], np.repeat(np.arange(len(wanted)), wanted)
        self.works_in = np.full(len(population.row), NO_REGION, np.int32)
        self.works_in[commuters] = regions
        self._commuting = np.zeros((len(border.age_groups), len(wanted)))
        ages = blueprint.rules.age[population.row[commuters]]
        np.add.at(self._commuting, (self._group_of_age[ages], regions), 1)
        self._working_here = len(self._workers) - len(commuters)
        self._hours = self._waking_hours_of_work(population)
        self._place = blueprint.membership.names.index(blueprint.workplace)

    def send(self, people: "People", day: int) -> Visitors:
        """Return today's commuters, having looked at who is infectious and who has died."""
        world, routines = people._world, self._blueprint.routines
        is_on = routines.ahead[world.rules.weekdays[day], 0] >> np.arange(len(self._hours)) & 1
        chances = world.chances.of_going[world.chances.regime_at[24 * day]]
        self._mean_hours = float(is_on @ (self._hours * chances).sum(axis=1))
        infectious, commuting = np.zeros_like(self._commuting), self._commuting.copy()
        self._infectious_hours, dead_here = _look_at_workers(
            world,
            self._workers,
            self._blueprint.infectiousness,
            self._group_of_age,
            24 * day,
            infectious,
            commuting,
        )
        self._staying = self._working_here - dead_here
        each_hour = self._blueprint.weight / VISIT_HOURS
        return Visitors(commuting * self._mean_hours * each_hour, infectious * each_hour)

    def receive(self, people: "People", visitors: Visitors) -> np.ndarray:
        """Let visitors take their share of the contacts at work, and return what they meet."""
        blueprint, world = self._blueprint, people._world
        self._visiting = visitors.infectious.sum(axis=0) / blueprint.weight
        at_work = self._staying + visitors.present.sum() / blueprint.weight
        residents = self._staying / at_work if at_work else 1.0
        people._world = world._replace(measures=world.measures._replace(residents=residents))
        chance = blueprint.settings.infection_probability * world.measures.risk[self._place]
        from_each = chance / at_work if at_work else 0.0
        self._hazard = from_each * self._visiting.sum()
        dose = from_each * self._infectious_hours + self._hazard * self._mean_hours
        return np.full(self._commuting.shape, dose / VISIT_HOURS)

    def expose(self, people: "People", day: int, force: np.ndarray, key: Key) -> None:
        """Plan today's infections of commuters by this force, and of the others by visitors."""
        if not (self._mean_hours and (self._hazard or force.any())):
            return
        hazards = Hazards(
            force,
            self._group_of_age,
            self._hazard,
            cumulate(self._visiting) if self._hazard else np.ones(1),
            max(force.max(), self._hazard),
        )
        waiting, key = self._workers, make_key(key, "exposure", day)
        while len(waiting):
            people._reserve(1)
            waiting = waiting[_plan_exposures(people._world, waiting, hazards, 24 * day, key) :]

    def _waking_hours_of_work(self, population: Population) -> np.ndarray:
        """Return what each activity and division adds to the mean, on a day on which all go."""
        blueprint, rules = self._blueprint, self._blueprint.rules
        rows, divisions = population.row[self._workers], population.division[self._workers]
        totals = np.zeros((len(blueprint.activities), nace.CODES))
        for index, activity in enumerate(blueprint.activities.values()):
            if activity.employment:
                ends = activity.start + blueprint.routines.hours[:, index].astype(float)
                hours = ends.clip(max=rules.wake + rules.waking_hours) - max(
                    activity.start, rules.wake
                )
                totals[index] = np.bincount(divisions, hours.clip(0)[rows], nace.CODES)
        return totals / max(len(rows), 1)


@helper
def _hours_at_work(world: World, person: int, midnight: int) -> int:
    """Return a bit for each waking hour in which someone means to be at work today."""
    awake = (1 << world.rules.waking_hours) - 1 << world.rules.wake
    return hours_out(world, person, world.routines.employment, midnight) & awake


@kernel
def _look_at_workers(
    world: World,
    workers: np.ndarray,
    infectiousness: np.ndarray,
    group_of_age: np.ndarray,
    midnight: int,
    elsewhere: np.ndarray,
    commuting: np.ndarray,
) -> tuple[float, int]:
    """Return today's infectious hours at work here, and how many who worked here have died.

    By age group and region of work, add the commuters' infectious hours to `elsewhere`, and take
    the dead from `commuting`.
    """
    here, dead_here = 0.0, 0
    for person in workers:
        stage = unsigned(world.health.stage[unsigned(person)])
        if stage == SUSCEPTIBLE:
            continue
        each_hour, is_dead = infectiousness[stage], world.course.is_dead[stage]
        if each_hour > 0 or is_dead:
            hours, total = _hours_at_work(world, person, midnight), 0.0
            while hours:
                hours, total = hours & hours - 1, total + each_hour
            if world.works_in[person] == NO_REGION:
                here, dead_here = here + total, dead_here + is_dead
            else:
                group = group_of_age[world.rules.age[world.people.row[person]]]
                elsewhere[group, world.works_in[person]] += total
                commuting[group, world.works_in[person]] -= is_dead
    return here, dead_here


@kernel
def _plan_exposures(
    world: World,
    workers: np.ndarray,
    hazards: Hazards,
    midnight: int,
    key: Key,
) -> int:
    """Schedule the hours at which workers are infected, and return how many were looked at.

    That is fewer than all if records run out.
    """
    queue, (elsewhere, group_of_age, here, sources, highest) = world.queue, hazards
    for index, person in enumerate(workers):
        own = fold(key, person)
        draw = uniform(own)
        if draw >= 24 * highest or world.health.stage[person] != SUSCEPTIBLE:
            continue
        region, hazard = wide(world.works_in[person]), here
        if region != NO_REGION:
            hazard = elsewhere[group_of_age[world.rules.age[world.people.row[person]]], region]
        if draw >= 24 * hazard:
            continue
        if not has_room(queue):
            return index
        left, hours = -math.log1p(-draw), _hours_at_work(world, person, midnight)
        for hour in range(24):
            left -= hazard * (hours >> hour & 1)
            if left < 0:
                source = pick(fold(own, _SOURCE), sources) if region == NO_REGION else region
                event = new_event(queue, person, source)
                queue.events[event]["key"] = fold(own, _INFECTION)
                schedule(queue, event, midnight + hour, EXPOSURE)
                break
    return len(workers)
