"""Plan again what people have ahead of them, when a branch changes a setting or the seed.

The kernel draws ahead: the end of each stage, each infectious person's next attempt, and the
spells at home that follow from those. Left alone, that would carry the old settings and the old
random numbers into the branch. Nothing here touches an hour that has passed.
"""

from typing import NamedTuple

import numpy as np

from abm import kernel, storage
from abm.confinement import ILLNESS, QUARANTINE, reschedule_spells, spells_ahead
from abm.events import (
    ATTEMPT,
    NEVER,
    NONE,
    QUARANTINE_DUE,
    STAGE_ENDS,
    cancel,
    move,
    pending,
)
from abm.world import World
from abm_core.draws import Key


class Replanned(NamedTuple):
    """For each stage, what is planned again for those who are in it.

    Attributes:
        length: When the stage ends.
        attempts: When they next try to infect someone.
        illness: When the stage keeps them at home.
    """

    length: np.ndarray
    attempts: np.ndarray
    illness: np.ndarray


def follow_new_settings(world: World, earlier: World, hour: int) -> World:
    """Return the world with all planned again that `earlier` had planned by other rules.

    Whatever the changes do not touch stays as drawn, so the branch stays paired with its parent.
    """
    old, new, stages = earlier.course, world.course, range(len(world.course.is_case))
    old_rules, rules = earlier.rules, world.rules
    length = np.array([not np.array_equal(old.lengths_of(s), new.lengths_of(s)) for s in stages])
    has_other_hours = (old_rules.wake, old_rules.waking_hours) != (rules.wake, rules.waking_hours)
    attempts = (old.attempt_rate != new.attempt_rate) | (has_other_hours & (new.attempt_rate > 0))
    illness = (old.has_symptoms != new.has_symptoms) | (old.is_away != new.is_away)
    illness |= new.has_symptoms & (old_rules.stay_home_after != rules.stay_home_after)
    replanned = Replanned(length, length | attempts, length | illness)
    world = _replan_stages(world, replanned, hour, has_new_seed=False)
    if old_rules.quarantine_delay != rules.quarantine_delay:
        _move_first_quarantines(world, hour)
    if old_rules.quarantine_hours != rules.quarantine_hours:
        _change_length_of_quarantines(world, hour)
    return world


def follow_new_seed(world: World, key: Key, hour: int) -> World:
    """Return the world with the rest of every infection, and all later ones, drawn under a key."""
    course = world.course
    is_drawn = (np.diff(course.first_length) > 0) | (course.attempt_rate > 0)
    world = world._replace(health=world.health._replace(course_key=key))
    return _replan_stages(world, Replanned(is_drawn, is_drawn, is_drawn), hour, has_new_seed=True)


def _replan_stages(world: World, replanned: Replanned, hour: int, has_new_seed: bool) -> World:
    stage = world.health.stage
    people = np.flatnonzero((replanned.attempts | replanned.illness)[stage])
    if not len(people):
        return world
    world = storage.with_room(world, len(people))
    queue, confinement = world.queue, world.confinement

    def are_of(stages: np.ndarray, records: np.ndarray) -> np.ndarray:
        return stages[stage[records["person"]]]

    attempts, _ = pending(queue, ATTEMPT)
    cancel(queue, ATTEMPT, attempts[are_of(replanned.attempts, queue.events[attempts])])
    spells = spells_ahead(confinement, ILLNESS, hour)
    spells = spells[are_of(replanned.illness, confinement.spells[spells])]
    starts = np.minimum(confinement.spells["start"][spells], hour)
    reschedule_spells(confinement, spells, starts, hour)

    waiting, due = pending(queue, STAGE_ENDS)
    is_chosen = are_of(replanned.attempts | replanned.illness, queue.events[waiting])
    waiting, due = waiting[is_chosen], due[is_chosen]
    cancel(queue, STAGE_ENDS, waiting, keep_records=True)
    events, ends = np.full(len(people), NONE), np.full(len(people), NEVER)
    rows = np.searchsorted(people, queue.events["person"][waiting])
    events[rows], ends[rows] = waiting, due
    kernel.replan_stages(world, people, events, ends, hour, has_new_seed, *replanned)
    return world


def _move_first_quarantines(world: World, hour: int) -> None:
    """Count the delay to each household's quarantine from the onset of symptoms again."""
    events, _ = pending(world.queue, QUARANTINE_DUE)
    events = events[~world.queue.events["counted"][events]]
    onsets = world.queue.events["since"][events].astype(np.int64)
    hours = np.maximum(onsets + world.rules.quarantine_delay, hour)
    move(world.queue, QUARANTINE_DUE, events, hours)


def _change_length_of_quarantines(world: World, hour: int) -> None:
    """Give those under way the new length, and look again whether anyone ill prolongs them."""
    spells = spells_ahead(world.confinement, QUARANTINE, hour)
    starts = world.confinement.spells["start"][spells]
    ends = np.maximum(starts + world.rules.quarantine_hours, hour)
    reschedule_spells(world.confinement, spells, starts, ends)
    events, _ = pending(world.queue, QUARANTINE_DUE)
    events = events[world.queue.events["counted"][events]]
    move(world.queue, QUARANTINE_DUE, events, np.full(len(events), hour))
