"""The epidemic among people, event by event.

In every waking hour an infectious person picks someone in their room and infects them with a small
probability. We draw the geometric wait to the next attempt that would succeed, and only then look
who is in the room. So the cost follows the number of infections, and not that of people or hours.

Python has to keep `SPARE` records of each kind free for anything that it asks here.
"""

import math

import numpy as np

from abm.confinement import (
    EVERYONE,
    ILLNESS,
    QUARANTINE,
    confine,
    confined_hours,
    quarantine_end,
)
from abm.contacts import (
    NOBODY,
    NOWHERE,
    activity_of,
    is_work,
    outside,
    pick_susceptible,
    place_of,
)
from abm.disease import SUSCEPTIBLE
from abm.events import (
    ATTEMPT,
    NEVER,
    NONE,
    PHASES,
    QUARANTINE_DUE,
    SPARE,
    STAGE_ENDS,
    WAITING,
    has_room,
    new_event,
    pop,
    push,
    release,
    schedule,
)
from abm.log import NO_REGION, Contact, note
from abm.world import CASES, INFECTIONS, World
from abm_core.draws import Key, first_above, fold, pick, uniform
from abm_core.jit import helper, kernel, wide
from schedules.plans import Moment, moment_at

_WELL = -1  # in place of the onset of symptoms

# What a stage's key, and then an attempt's key, is folded with.
_LENGTH, _BRANCH, _NEXT_STAGE, _FIRST_ATTEMPT, _REPLANNED = range(5)
_WAIT, _RISK, _COMPANION, _NEXT_ATTEMPT, _VACCINE = range(5)


@kernel
def advance(world: World, hour: int, until: int) -> int:
    """Simulate from `hour`, and return the hour reached.

    That is short of `until` if records run out. A second call then goes on where this one stopped.
    """
    queue = world.queue
    for current in range(hour, until):
        now = moment_at(world.routines, current, world.rules.weekdays)
        for phase in range(PHASES):
            due = current * PHASES + phase
            while queue.first[due] != NONE:
                if not _has_records(world):
                    return current
                event = pop(queue, queue.first, due)
                if phase >= ATTEMPT:
                    _meet(world, event, now, phase == ATTEMPT)
                elif phase == STAGE_ENDS:
                    _end_stage(world, event, current)
                else:
                    _quarantine(world, event, current)
    return until


@kernel
def introduce(world: World, people: np.ndarray, stage: int, hour: int, is_new: bool) -> None:
    """Infect susceptible people from outside. Infections from before the start are not new."""
    place = outside(world)
    for person in people:
        if is_new:
            _count(world, INFECTIONS, person, place, hour)
        _infect(world, Contact(person, NOBODY, NO_REGION, place, NOWHERE), stage, hour, hour)


@kernel
def isolate(world: World, people: np.ndarray, start: int, end: int, cause: int) -> None:
    """Keep some people from starting any activity."""
    for person in people:
        confine(world.confinement, world.people.household[person], person, start, end, cause)


@kernel
def locate(world: World, people: np.ndarray, hour: int, found: np.ndarray) -> None:
    """Write each person's place, room and whether they were confined, in an hour gone by."""
    now = moment_at(world.routines, hour, world.rules.weekdays)
    for index, person in enumerate(people):
        activity = activity_of(world, person, now)
        found[index, 0], found[index, 1] = place_of(world, person, activity, now)
        household = wide(world.people.household[person])
        confined = confined_hours(world.confinement, household, person, now.midnight)
        is_alive = not world.course.is_dead[world.health.stage[person]]
        found[index, 2] = confined >> (hour - now.midnight) & is_alive


@kernel
def reconsider_quarantines(world: World, hour: int) -> None:
    """Ask again the households with someone ill that did not comply, as the lever has risen."""
    queue = world.queue
    while queue.ends[WAITING] != NONE:
        schedule(queue, pop(queue, queue.ends, WAITING), hour, QUARANTINE_DUE)


@kernel
def replan_stages(
    world: World,
    people: np.ndarray,
    events: np.ndarray,
    ends: np.ndarray,
    hour: int,
    has_new_seed: bool,
    draws_length: np.ndarray,
    draws_attempts: np.ndarray,
    plans_illness: np.ndarray,
) -> None:
    """Plan the rest of some people's stages again, as far as the three flags of each stage say.

    `events` are their STAGE_ENDS records, taken off the queue, and `ends` when those were due.
    Someone whose stage was to last for good has NONE, and counts as entering it now.
    """
    for index, person in enumerate(people):
        event, end, stage = events[index], ends[index], wide(world.health.stage[person])
        is_new = event == NONE
        if is_new:
            event = new_event(world.queue, person, _WELL)
        record = world.queue.events[event]
        if is_new:
            record["since"], record["origin"], record["counted"] = hour, outside(world), True
            record["protected"] = _is_protected(world, person, hour)
        if is_new or has_new_seed:
            record["key"] = fold(_key_of_infection(world, person), _REPLANNED)

        # A stage that is under way has shown what its own key drew, so the rest needs another.
        key = record["key"]
        if record["since"] < hour:
            key = fold(fold(key, _REPLANNED), hour)
        if draws_length[stage]:
            end = _stage_end(world, stage, record["since"], hour - record["since"], key)
        if plans_illness[stage]:
            _plan_illness(world, event, stage, hour, hour, end)
        if draws_attempts[stage]:
            _plan_first_attempt(world, person, stage, key, hour, end)
        schedule(world.queue, event, end, STAGE_ENDS)


@helper
def _has_records(world: World) -> bool:
    spells, log = world.confinement, world.log
    is_log_full = 0 < len(log.records) <= log.used[0]
    return has_room(world.queue) and spells.used[0] + SPARE < len(spells.spells) and not is_log_full


@helper
def _meet(world: World, event: int, now: Moment, is_attempt: bool) -> None:
    """Make an infectious person's attempt and plan their next, or expose someone at work."""
    record = world.queue.events[event]
    person, key, region = wide(record["person"]), record["key"], wide(record["mark"])
    activity = activity_of(world, person, now)
    place, room = place_of(world, person, activity, now)
    if is_attempt:
        record["key"] = fold(key, _NEXT_ATTEMPT)
        _plan_attempt(world, event, world.health.stage[person], now.hour + 1)
        share = world.measures.residents if is_work(world, activity) else 1.0
        if room == NOWHERE or uniform(fold(key, _RISK)) >= share * world.measures.risk[place]:
            return
        other = pick_susceptible(world, person, place, room, now, fold(key, _COMPANION))
        contact = Contact(other, person, NO_REGION, place, room)
    else:
        release(world.queue, event)
        is_exposed = is_work(world, activity) and world.health.stage[person] == SUSCEPTIBLE
        contact = Contact(person if is_exposed else NOBODY, NOBODY, region, place, room)
    if contact.person != NOBODY and not _resists(world, contact.person, now.hour, key):
        _count(world, INFECTIONS, contact.person, place, now.hour)
        _infect(world, contact, world.course.entry, now.hour, now.hour + 1)


@helper
def _is_protected(world: World, person: int, hour: int) -> bool:
    since = world.protection.since
    return len(since) > 0 and 0 <= hour - since[person] < world.protection.hours


@helper
def _resists(world: World, person: int, hour: int, key: Key) -> bool:
    susceptibility = world.protection.susceptibility
    return _is_protected(world, person, hour) and uniform(fold(key, _VACCINE)) >= susceptibility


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
def _infect(world: World, contact: Contact, stage: int, hour: int, active: int) -> None:
    """Begin an infection. Its draws depend on who and how often, and not on when or from whom.

    Whether a vaccine protects them is settled here, for all of this infection.
    """
    health, person = world.health, contact.person
    note(world.log, contact, hour)
    health.episode[person] += 1
    event = new_event(world.queue, person, _WELL)
    record = world.queue.events[event]
    record["key"] = _key_of_infection(world, person)
    record["protected"] = _is_protected(world, person, hour)
    record["origin"], record["counted"] = contact.place, False
    _enter_stage(world, event, stage, hour, active)


@helper
def _key_of_infection(world: World, person: int) -> Key:
    return fold(world.health.course_key, (wide(world.health.episode[person]) << 32) + person)


@helper
def _end_stage(world: World, event: int, hour: int) -> None:
    record = world.queue.events[event]
    age = world.rules.age[world.people.row[record["person"]]]
    onward = world.course.onward[
        int(record["protected"]), world.health.stage[record["person"]], age
    ]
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
    record["since"], end = hour, _stage_end(world, stage, hour, 0, record["key"])

    if course.is_case[stage] and not record["counted"]:
        record["counted"] = True
        _count(world, CASES, person, record["origin"], hour)
    _plan_illness(world, event, stage, active, hour, end)
    _plan_first_attempt(world, person, stage, record["key"], active, end)
    schedule(queue, event, end, STAGE_ENDS)


@helper
def _stage_end(world: World, stage: int, since: int, elapsed: int, key: Key) -> int:
    """Draw the hour at which a stage ends, given that it has lasted so many hours already."""
    course = world.course
    lengths = course.lengths[course.first_length[stage] : course.first_length[stage + 1]]
    if not len(lengths):
        return NEVER
    ruled_out = lengths[min(elapsed - 1, len(lengths)) - 1] if elapsed > 1 else 0.0
    draw = ruled_out + (1 - ruled_out) * uniform(fold(key, _LENGTH))
    return since + max(1 + first_above(draw, lengths), elapsed)


@helper
def _plan_first_attempt(
    world: World, person: int, stage: int, key: Key, active: int, end: int
) -> None:
    if world.course.attempt_rate[stage] > 0:
        attempt = new_event(world.queue, person, end)
        world.queue.events[attempt]["key"] = fold(key, _FIRST_ATTEMPT)
        _plan_attempt(world, attempt, stage, active)


@helper
def _plan_illness(world: World, event: int, stage: int, active: int, hour: int, end: int) -> None:
    """Keep someone at home for a stage with symptoms, counting from the first such stage.

    Someone who is away is confined too, so that tracing, which looks back, finds them nowhere.
    """
    rules, record = world.rules, world.queue.events[event]
    person, start = wide(record["person"]), end
    if not world.course.has_symptoms[stage]:
        record["mark"] = _WELL
    else:
        if record["mark"] == _WELL:
            record["mark"] = hour
            due = new_event(world.queue, person, world.health.episode[person])
            world.queue.events[due]["since"], world.queue.events[due]["counted"] = hour, False
            schedule(world.queue, due, max(hour + rules.quarantine_delay, active), QUARANTINE_DUE)
        start = max(record["mark"] + rules.stay_home_after, active)
    if world.course.is_away[stage]:
        start = active
    if start < end:
        confine(world.confinement, world.people.household[person], person, start, end, ILLNESS)


@helper
def _quarantine(world: World, event: int, hour: int) -> None:
    """Quarantine someone's household. If that has to wait or is over, they must still be ill."""
    queue, health = world.queue, world.health
    person, episode = queue.events[event]["person"], queue.events[event]["mark"]
    is_ill = world.course.has_symptoms[health.stage[person]] and health.episode[person] == episode
    is_dead = world.course.is_dead[health.stage[person]]
    was_due_before, queue.events[event]["counted"] = queue.events[event]["counted"], True
    if is_dead or (was_due_before and not is_ill):
        release(queue, event)
        return
    household = world.people.household[person]
    end = wide(quarantine_end(world.confinement, household))
    if end <= hour:
        if uniform(fold(health.compliance_key, household)) >= world.measures.quarantine:
            push(queue, queue.ends, WAITING, event)
            return
        end = hour + world.rules.quarantine_hours
        confine(world.confinement, household, EVERYONE, hour, end, QUARANTINE)
    schedule(queue, event, end, QUARANTINE_DUE)


@helper
def _count(world: World, what: int, person: int, origin: int, hour: int) -> None:
    group = world.rules.age_group[world.rules.age[world.people.row[person]]]
    world.tally.by_age[what, hour // 24, group] += 1
    world.tally.by_origin[what, hour // 24, origin] += 1
