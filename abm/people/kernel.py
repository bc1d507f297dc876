"""The epidemic among people, event by event.

In every waking hour an infectious person picks someone in their room and infects them with a small
probability. We draw the geometric wait to the next attempt that would succeed, and only then look
who is in the room. So the cost follows the number of infections, and not that of people or hours.

Python has to keep `SPARE` records free, of events and of spells, for anything that it asks here.
"""

import math

import numpy as np

from abm.people.confinement import EVERYONE, confine, confined_hours, quarantine_end
from abm.people.contacts import NOBODY, NOWHERE, pick_susceptible, whereabouts
from abm.people.events import (
    ATTEMPT,
    NONE,
    PHASES,
    QUARANTINE_DUE,
    STAGE_ENDS,
    USED,
    WAITING,
    new_event,
    pop,
    push,
    release,
    schedule,
)
from abm.people.world import CASES, INFECTIONS, World
from abm_core.draws import Key, fold, pick, uniform
from abm_core.jit import helper, kernel, wide
from schedules.plans import Moment, moment_at

SPARE = 4
NEVER = 2**30
_WELL = -1  # in place of the onset of symptoms

# What a stage's key, and then an attempt's key, is folded with.
_LENGTH, _BRANCH, _NEXT_STAGE, _FIRST_ATTEMPT = range(4)
_WAIT, _RISK, _COMPANION, _NEXT_ATTEMPT = range(4)


@kernel
def advance(world: World, hour: int, until: int) -> int:
    """Simulate from `hour`, and return the hour reached.

    That is short of `until` if records run out. A second call then goes on where this one stopped.
    """
    queue, spells = world.queue, world.confinement
    for current in range(hour, until):
        now = moment_at(world.routines, current, world.rules.first_weekday)
        for phase in range(PHASES):
            due = current * PHASES + phase
            while queue.first[due] != NONE:
                if queue.ends[USED] + SPARE >= len(queue.events) or spells.used[0] + SPARE >= len(
                    spells.spells
                ):
                    return current
                event = pop(queue, queue.first, due)
                if phase == ATTEMPT:
                    _attempt(world, event, now)
                elif phase == STAGE_ENDS:
                    _end_stage(world, event, current)
                else:
                    _quarantine(world, event, current)
    return until


@kernel
def introduce(world: World, people: np.ndarray, stage: int, hour: int, is_new: bool) -> None:
    """Infect susceptible people from outside. Infections from before the start are not new."""
    outside = world.tally.by_origin.shape[2] - 1
    for person in people:
        if is_new:
            _count(world, INFECTIONS, person, outside, hour)
        _infect(world, wide(person), stage, outside, hour, hour)


@kernel
def isolate(world: World, person: int, start: int, end: int) -> None:
    """Keep one person from starting any activity."""
    confine(world.confinement, world.people.household[person], person, start, end)


@kernel
def locate(world: World, people: np.ndarray, hour: int, found: np.ndarray) -> None:
    """Write each person's place, room and whether they were confined, in an hour gone by."""
    now = moment_at(world.routines, hour, world.rules.first_weekday)
    for index, person in enumerate(people):
        found[index, 0], found[index, 1] = whereabouts(world, person, now)
        household = wide(world.people.household[person])
        confined = confined_hours(world.confinement, household, person, now.midnight)
        found[index, 2] = confined >> (hour - now.midnight) & 1


@kernel
def reconsider_quarantines(world: World, hour: int) -> None:
    """Ask again the households with someone ill that did not comply, as the lever has risen."""
    queue = world.queue
    while queue.ends[WAITING] != NONE:
        schedule(queue, pop(queue, queue.ends, WAITING), hour, QUARANTINE_DUE)


@helper
def _attempt(world: World, event: int, now: Moment) -> None:
    """Make an attempt that succeeds if it reaches someone susceptible, and plan the next."""
    record = world.queue.events[event]
    person, key = wide(record["person"]), record["key"]
    record["key"] = fold(key, _NEXT_ATTEMPT)
    _plan_attempt(world, event, world.health.stage[person], now.hour + 1)

    place, room = whereabouts(world, person, now)
    if place == NOWHERE or uniform(fold(key, _RISK)) >= world.measures.risk[place]:
        return
    other = pick_susceptible(world, person, place, room, now, fold(key, _COMPANION))
    if other != NOBODY:
        _count(world, INFECTIONS, other, place, now.hour)
        _infect(world, other, world.course.entry, place, now.hour, now.hour + 1)


@helper
def _plan_attempt(world: World, event: int, stage: int, earliest: int) -> None:
    """Schedule an attempt after a geometric number of waking hours, if the stage lasts so long."""
    rules, record = world.rules, world.queue.events[event]
    failures = -math.log(1 - uniform(fold(record["key"], _WAIT))) / world.course.attempt_rate[stage]
    day = earliest // 24
    awake = min(max(earliest - 24 * day - rules.wake, 0), rules.waking_hours)
    awake += int(min(failures, NEVER))
    days = awake // rules.waking_hours
    hour = 24 * (day + days) + rules.wake + awake - days * rules.waking_hours
    schedule(world.queue, event, hour if hour < record["mark"] else NEVER, ATTEMPT)


@helper
def _infect(world: World, person: int, stage: int, origin: int, hour: int, active: int) -> None:
    """Begin an infection. Its draws depend on who and how often, and not on when or from whom."""
    health = world.health
    health.episode[person] += 1
    event = new_event(world.queue, person, _WELL)
    record = world.queue.events[event]
    record["key"] = fold(health.course_key, (wide(health.episode[person]) << 32) + person)
    record["origin"], record["counted"] = origin, False
    _enter_stage(world, event, stage, hour, active)


@helper
def _end_stage(world: World, event: int, hour: int) -> None:
    record = world.queue.events[event]
    age = world.rules.age[world.people.row[record["person"]]]
    onward = world.course.onward[world.health.stage[record["person"]], age]
    stage = pick(fold(record["key"], _BRANCH), onward)
    record["key"] = fold(record["key"], _NEXT_STAGE)
    _enter_stage(world, event, stage, hour, hour)


@helper
def _enter_stage(world: World, event: int, stage: int, hour: int, active: int) -> None:
    """Move the event's person to a stage, and plan what happens in it from the hour `active`."""
    course, queue, record = world.course, world.queue, world.queue.events[event]
    person = wide(record["person"])
    world.tally.stage_change[hour // 24, world.health.stage[person]] -= 1
    world.tally.stage_change[hour // 24, stage] += 1
    world.health.stage[person] = stage
    end = _stage_end(world, stage, hour, record["key"])

    if course.is_case[stage] and not record["counted"]:
        record["counted"] = True
        _count(world, CASES, person, record["origin"], hour)
    if course.has_symptoms[stage]:
        _fall_ill(world, event, active, hour, end)
    else:
        record["mark"] = _WELL
    if course.attempt_rate[stage] > 0:
        attempt = new_event(queue, person, end)
        queue.events[attempt]["key"] = fold(record["key"], _FIRST_ATTEMPT)
        _plan_attempt(world, attempt, stage, active)
    schedule(queue, event, end, STAGE_ENDS)


@helper
def _stage_end(world: World, stage: int, hour: int, key: Key) -> int:
    course = world.course
    lengths = course.lengths[course.first_length[stage] : course.first_length[stage + 1]]
    return hour + 1 + pick(fold(key, _LENGTH), lengths) if len(lengths) else NEVER


@helper
def _fall_ill(world: World, event: int, active: int, hour: int, end: int) -> None:
    """Keep someone at home for a stage with symptoms, counting from the first such stage."""
    rules, record = world.rules, world.queue.events[event]
    person = wide(record["person"])
    if record["mark"] == _WELL:
        record["mark"] = hour
        due = new_event(world.queue, person, world.health.episode[person])
        world.queue.events[due]["counted"] = False
        schedule(world.queue, due, max(hour + rules.quarantine_delay, active), QUARANTINE_DUE)
    start = max(record["mark"] + rules.stay_home_after, active)
    if start < end:
        confine(world.confinement, world.people.household[person], person, start, end)


@helper
def _quarantine(world: World, event: int, hour: int) -> None:
    """Quarantine someone's household. If that has to wait or is over, they must still be ill."""
    queue, health = world.queue, world.health
    person, episode = queue.events[event]["person"], queue.events[event]["mark"]
    is_ill = world.course.has_symptoms[health.stage[person]] and health.episode[person] == episode
    was_due_before, queue.events[event]["counted"] = queue.events[event]["counted"], True
    if was_due_before and not is_ill:
        release(queue, event)
        return
    household = world.people.household[person]
    end = wide(quarantine_end(world.confinement, household))
    if end <= hour:
        if uniform(fold(health.compliance_key, household)) >= world.measures.quarantine:
            push(queue, queue.ends, WAITING, event)
            return
        end = hour + world.rules.quarantine_hours
        confine(world.confinement, household, EVERYONE, hour, end)
    schedule(queue, event, end, QUARANTINE_DUE)


@helper
def _count(world: World, what: int, person: int, origin: int, hour: int) -> None:
    group = world.rules.age_group[world.rules.age[world.people.row[person]]]
    world.tally.by_age[what, hour // 24, group] += 1
    world.tally.by_origin[what, hour // 24, origin] += 1
