"""The rules of the epidemic among people, which generalise those of Kaffai and Heiberger 2021.

1. Transmission. In waking hours an infectious person makes attempts on others in the same room.
   `transmission` has the rule.
2. The course of disease. An infection passes through stages of random length, with branches by age.
3. Isolation and quarantine. People with symptoms stay at home, and so may their household.

The simulation is event-driven. It draws the waiting time to a person's next attempt, and only then
works out where they are and who else is there (`contacts`). So the cost follows the number of
infections, and not that of people or hours.

Compiled code cannot allocate, so callers reserve records with `storage.with_spare_records`.
"""

import numpy as np

from abm.confinement import EVERYONE, ILLNESS, QUARANTINE, confine, quarantine_end
from abm.contacts import (
    NOBODY,
    NOWHERE,
    activity_of,
    age_of,
    company_at_site,
    company_in_room,
    has_nobody_to_infect,
    is_full_enough,
    is_work,
    life_of,
    moment_of,
    outside,
    pick_companion,
    place_of,
)
from abm.disease import SUSCEPTIBLE
from abm.events import (
    ATTEMPT,
    NEVER,
    NO_SYMPTOMS,
    NONE,
    PHASES,
    QUARANTINE_DUE,
    SPARE,
    STAGE_ENDS,
    WAITING,
    Event,
    has_spare_events,
    new_event,
    pop,
    push,
    release,
    schedule,
)
from abm.infection_log import NO_REGION, InfectiousContact, log_infection, log_onset
from abm.state import CASES, INFECTIONS, PeopleState
from abm.transmission import LEVELS, draw_next_attempt, profile_start, time_after
from abm_core.draws import Key, below, first_above, fold, pick, uniform
from abm_core.jit import helper, kernel, prefetch, unsigned, wide
from schedules.plans import Moment, may_be_out

# Each random decision has a number, which is folded into the key of its stage or of its attempt.
STAGE_LENGTH, _BRANCH, _NEXT_STAGE, _FIRST_ATTEMPT, REPLANNED, _LEVEL = range(6)
_WAIT, _RISK, _COMPANION, _NEXT_ATTEMPT, _VACCINE, _SITE, _AT_SITE, _AGE, _CROWD = range(9)


@kernel
def advance(state: PeopleState, first_hour: int, until: int) -> int:
    """Simulate from `first_hour` up to the start of `until`, and return the hour reached.

    Each hour has four phases, in this order:

    1. STAGE_ENDS: people move on to their next stage of disease.
    2. QUARANTINE_DUE: households of people with symptoms go into quarantine.
    3. ATTEMPT: infectious people infect others in their room.
    4. EXPOSURE: in a hybrid, workers are infected by people of other regions.

    The hour reached is short of `until` if records run out. Another call then resumes there.
    """
    queue = state.queue
    for hour in range(first_hour, until):
        now = moment_of(state, hour)
        for phase in range(PHASES):
            due = hour * PHASES + phase
            while queue.first[due] != NONE:
                if not _has_spare_records(state):
                    return hour
                event = pop(queue, queue.first, due)
                _look_ahead(state, wide(queue.first[due]))
                if phase == STAGE_ENDS:
                    _enter_next_stage(state, event, hour)
                elif phase == QUARANTINE_DUE:
                    _quarantine_household(state, event, hour)
                else:
                    _transmit(state, event, now, phase == ATTEMPT)
    return until


@kernel
def introduce(state: PeopleState, people: np.ndarray, stage: int, hour: int, is_new: bool) -> None:
    """Infect susceptible people from outside: imports, which are new, or the initial infections."""
    place = outside(state)
    for person in people:
        if is_new:
            _count(state, INFECTIONS, person, place, hour)
        contact = InfectiousContact(person, NOBODY, NO_REGION, place, NOWHERE)
        _infect(state, contact, stage, hour, hour)


# 1. Transmission


@helper
def _transmit(state: PeopleState, event: int, now: Moment, is_attempt: bool) -> None:
    """Infect the person whom an attempt or an exposure reaches, unless they resist."""
    record = state.queue.events[event]
    person, key = wide(record["person"]), record["key"]
    activity = activity_of(state, person, now)
    place, room = place_of(state, person, activity, now)
    if is_attempt:  # the person is infectious, and picks anyone in the room
        record["key"] = fold(key, _NEXT_ATTEMPT)
        passed = time_after(state.transmission, record)
        _schedule_attempt(state, event, state.health.stage[person], now.hour, passed)
        if room == NOWHERE:
            return
        other = _whom_it_reaches(state, person, activity, place, room, now, key)
        contact = InfectiousContact(other, person, NO_REGION, place, room)
    else:  # an exposure: the person is the one at risk, from someone of another region
        contact = InfectiousContact(person, NOBODY, wide(record["source_region"]), place, room)
        release(state.queue, event)
        if not is_work(state, activity) or state.health.stage[person] != SUSCEPTIBLE:
            return
    if contact.person != NOBODY and not _resists(state, contact.person, now.hour, key):
        _count(state, INFECTIONS, contact.person, place, now.hour)
        _infect(state, contact, state.course.first_stage, now.hour, now.hour + 1)


@helper
def _whom_it_reaches(
    state: PeopleState, person: int, activity: int, place: int, room: int, now: Moment, key: Key
) -> int:
    """Return the susceptible person whom an attempt reaches, or NOBODY.

    It goes ahead in proportion to intensity x (others present) ^ crowding: first as if the whole
    room were there, and last, as that is the dearest to find out, by the share who are.
    """
    rule, in_room = state.transmission, company_in_room(state, activity, place, room)
    # At work, a share of the contacts is with a hybrid's visitors.
    among_residents = state.measures.residents if is_work(state, activity) else 1.0
    chance = among_residents * state.measures.risk[place] * rule.intensity[place]
    if rule.crowding[place]:
        chance *= in_room.size ** rule.crowding[place]
    if uniform(fold(key, _RISK)) >= chance:
        return NOBODY
    is_at_site = rule.site_share[place] > 0 and uniform(fold(key, _SITE)) < rule.site_share[place]
    if not is_at_site and has_nobody_to_infect(state, in_room):
        return NOBODY
    other = pick_companion(state, person, in_room, now, fold(key, _COMPANION))
    if is_at_site and other != NOBODY:
        at_site = company_at_site(state, in_room)
        other = pick_companion(state, person, at_site, now, fold(key, _AT_SITE))
    if other == NOBODY or state.health.stage[other] != SUSCEPTIBLE:
        return NOBODY
    goes_ahead = is_full_enough(
        state, person, in_room, rule.crowding[place], now, fold(key, _CROWD)
    )
    return other if goes_ahead else NOBODY


@helper
def _resists(state: PeopleState, person: int, hour: int, key: Key) -> bool:
    """Draw whether a person's age, or a leaky vaccine, prevents an infection."""
    if uniform(fold(key, _AGE)) >= state.transmission.susceptibility[age_of(state, person)]:
        return True
    susceptibility = state.protection.susceptibility
    return is_protected(state, person, hour) and uniform(fold(key, _VACCINE)) >= susceptibility


@helper
def is_protected(state: PeopleState, person: int, hour: int) -> bool:
    """Return whether a person's vaccination has taken effect and has not yet waned."""
    since = state.protection.since
    return len(since) > 0 and 0 <= hour - since[person] < state.protection.hours


@helper
def schedule_first_attempt(
    state: PeopleState, infection: int, stage: int, key: Key, earliest: int, stage_end: int
) -> None:
    """Start the series of attempts of an infection's stage, if the stage is infectious."""
    if state.transmission.attempt_rate[stage] > 0:
        own = state.queue.events[infection]
        event = new_event(state.queue, own["person"])
        record = state.queue.events[event]
        record["key"], record["stage_end"] = fold(key, _FIRST_ATTEMPT), stage_end
        record["level"] = own["level"]
        record["profile_start"] = profile_start(
            state.transmission, stage, wide(own["stage_start"]), stage_end
        )
        _schedule_attempt(state, event, stage, earliest, 0.0)


@helper
def _schedule_attempt(state: PeopleState, event: int, stage: int, hour: int, passed: float) -> None:
    """Schedule the attempt that follows when a part of an hour has passed, if the stage lasts.

    Attempts that are bound to fail are passed over, which saves most of the work.
    """
    record, rule = state.queue.events[event], state.transmission
    while True:
        hour = draw_next_attempt(rule, record, stage, hour, passed, fold(record["key"], _WAIT))
        if hour >= record["stage_end"] or not _is_bound_to_fail(state, record, stage, hour):
            break
        record["key"], passed = fold(record["key"], _NEXT_ATTEMPT), time_after(rule, record)
    schedule(state.queue, event, hour if hour < record["stage_end"] else NEVER, ATTEMPT)


@helper
def _is_bound_to_fail(state: PeopleState, attempt: Event, stage: int, hour: int) -> bool:
    """Return whether an attempt is thinned in every place where the person plans to be then.

    That holds whatever the levers are, as they can only keep a person at home and lower the risk.
    """
    rule = state.transmission
    if rule.most_at_home >= 1 or hour >= len(state.chances.regime_at):
        return False
    draw = uniform(fold(attempt["key"], _RISK))
    if draw < rule.most_at_home:
        return False
    now = moment_of(state, hour)
    ill_since = attempt["profile_start"]  # or earlier, if the profile begins with the stage
    has_symptoms = state.course.has_symptoms[stage] and not rule.is_before_end[stage]
    activities = rule.activities_above[unsigned(int(draw * len(rule.activities_above)))]
    if has_symptoms and ill_since + state.rules.stay_home_after < now.midnight:
        activities &= state.routines.residence
    return not may_be_out(life_of(state), wide(attempt["person"]), activities, now)


# 2. The course of disease


@helper
def _infect(
    state: PeopleState, contact: InfectiousContact, stage: int, hour: int, earliest: int
) -> None:
    """Begin an infection in a stage. Attempts and isolation can begin in the hour `earliest`.

    Whether a vaccine protects against severe disease is decided here, for the whole infection.
    """
    person = contact.person
    log_infection(state.log, contact, hour)
    state.health.episode[person] += 1
    event = new_event(state.queue, person)
    record = state.queue.events[event]
    record["key"] = key_of_infection(state, person)
    record["level"] = draw_level(record["key"])
    record["is_protected"] = is_protected(state, person, hour)
    record["place_of_infection"] = contact.place
    record["symptom_onset"], record["is_case"] = NO_SYMPTOMS, False
    _enter_stage(state, event, stage, hour, earliest)


@helper
def key_of_infection(state: PeopleState, person: int) -> Key:
    """Return the key of the random numbers of a person's current infection.

    It depends on the person and the episode, and not on the time or the infector. So an infection
    takes the same course in all scenarios of a replicate (common random numbers).
    """
    return fold(state.health.course_key, (wide(state.health.episode[person]) << 32) + person)


@helper
def draw_level(key: Key) -> int:
    """Draw the level of an infection's own factor on its infectiousness, from its key."""
    return below(fold(key, _LEVEL), LEVELS)


@helper
def _enter_next_stage(state: PeopleState, event: int, hour: int) -> None:
    """Draw the stage that follows, by the present stage, age and vaccine protection."""
    record = state.queue.events[event]
    age = age_of(state, record["person"])
    transitions = state.course.transitions[
        int(record["is_protected"]), state.health.stage[record["person"]], age
    ]
    stage = pick(fold(record["key"], _BRANCH), transitions)
    record["key"] = fold(record["key"], _NEXT_STAGE)
    _enter_stage(state, event, stage, hour, hour)


@helper
def _enter_stage(state: PeopleState, event: int, stage: int, hour: int, earliest: int) -> None:
    """Move a person to a stage, count a new case, and schedule all that happens in the stage."""
    record = state.queue.events[event]
    person = wide(record["person"])
    state.tally.stage_change[hour // 24, state.health.stage[person]] -= 1
    state.tally.stage_change[hour // 24, stage] += 1
    state.health.stage[person] = stage
    record["stage_start"] = hour
    stage_end = draw_stage_end(state, stage, hour, 0, record["key"])

    if state.course.is_case[stage] and not record["is_case"]:
        record["is_case"] = True
        _count(state, CASES, person, record["place_of_infection"], hour)
    schedule_isolation(state, event, stage, hour, earliest, stage_end)
    schedule_first_attempt(state, event, stage, record["key"], earliest, stage_end)
    schedule(state.queue, event, stage_end, STAGE_ENDS)


@helper
def draw_stage_end(state: PeopleState, stage: int, start: int, elapsed: int, key: Key) -> int:
    """Draw the hour at which a stage ends, conditional on its having lasted `elapsed` hours."""
    course = state.course
    cdf = course.length_cdf[course.cdf_start[stage] : course.cdf_start[stage + 1]]
    if not len(cdf):
        return NEVER
    # cdf[k] is the probability of lasting at most k + 1 hours. Lengths below `elapsed` are over.
    ruled_out = cdf[min(elapsed - 1, len(cdf)) - 1] if elapsed > 1 else 0.0
    quantile = ruled_out + (1 - ruled_out) * uniform(fold(key, STAGE_LENGTH))
    return start + max(1 + first_above(quantile, cdf), elapsed)


# 3. Isolation and quarantine


@helper
def schedule_isolation(
    state: PeopleState, event: int, stage: int, hour: int, earliest: int, stage_end: int
) -> None:
    """Keep a person at home in a stage with symptoms, from a delay after symptom onset.

    The onset is the start of the first of consecutive stages with symptoms. Someone who is away,
    as in hospital, is confined at once, so that tracing later finds them in no room.
    """
    record = state.queue.events[event]
    person, start = wide(record["person"]), stage_end
    if not state.course.has_symptoms[stage]:
        record["symptom_onset"] = NO_SYMPTOMS
    else:
        if record["symptom_onset"] == NO_SYMPTOMS:
            record["symptom_onset"] = hour
            log_onset(state.log, person, hour)
            _schedule_quarantine(state, person, hour, earliest)
        start = max(record["symptom_onset"] + state.rules.stay_home_after, earliest)
    if state.course.is_away[stage]:
        start = earliest
    if start < stage_end:
        household = state.people.household[person]
        confine(state.confinement, household, person, start, stage_end, ILLNESS)


@helper
def _schedule_quarantine(state: PeopleState, person: int, onset: int, earliest: int) -> None:
    """Make the quarantine of a person's household due, a delay after their symptom onset."""
    event = new_event(state.queue, person)
    record = state.queue.events[event]
    record["episode"] = state.health.episode[person]
    record["ill_since"], record["was_due_before"] = onset, False
    schedule(
        state.queue, event, max(onset + state.rules.quarantine_delay, earliest), QUARANTINE_DUE
    )


@helper
def _quarantine_household(state: PeopleState, event: int, hour: int) -> None:
    """Quarantine the household of a person with symptoms, if it complies and is not in quarantine.

    The first time that the event is due, it does so even if the symptoms have passed in the delay.
    It is due again when the quarantine ends or, for a household that does not comply and waits in
    the list WAITING, when the lever rises. It then acts only if the person still has symptoms.
    """
    queue, health, record = state.queue, state.health, state.queue.events[event]
    person = record["person"]
    stage = health.stage[person]
    is_still_ill = state.course.has_symptoms[stage] and health.episode[person] == record["episode"]
    was_due_before, record["was_due_before"] = record["was_due_before"], True
    if state.course.is_dead[stage] or (was_due_before and not is_still_ill):
        release(queue, event)
        return
    household = state.people.household[person]
    end = wide(quarantine_end(state.confinement, household))
    if end <= hour:
        complies = uniform(fold(health.compliance_key, household)) < state.measures.quarantine
        if not complies:
            push(queue, queue.ends, WAITING, event)
            return
        end = hour + state.rules.quarantine_hours
        confine(state.confinement, household, EVERYONE, hour, end, QUARANTINE)
    schedule(queue, event, end, QUARANTINE_DUE)


@kernel
def reconsider_quarantines(state: PeopleState, hour: int) -> None:
    """Make quarantine due again for the households that did not comply, as the lever has risen."""
    queue = state.queue
    while queue.ends[WAITING] != NONE:
        schedule(queue, pop(queue, queue.ends, WAITING), hour, QUARANTINE_DUE)


# Bookkeeping


@helper
def _look_ahead(state: PeopleState, event: int) -> None:
    """Have memory fetch what the next two events need, while the present one is handled."""
    record = state.queue.events[unsigned(event)]
    prefetch(state.queue.events, record["next"])
    prefetch(state.people.row, record["person"])


@helper
def _count(state: PeopleState, flow: int, person: int, place: int, hour: int) -> None:
    """Add one to the day's INFECTIONS or CASES, by age group and by place of infection."""
    group = state.rules.age_group[age_of(state, person)]
    state.tally.by_age[flow, hour // 24, group] += 1
    state.tally.by_origin[flow, hour // 24, place] += 1


@helper
def _has_spare_records(state: PeopleState) -> bool:
    """Return whether the queue, the spells and the log can take all that one event may add."""
    confinement, log = state.confinement, state.log
    has_spare_spells = confinement.used[0] + SPARE < len(confinement.spells)
    is_log_full = 0 < len(log.records) <= log.used[0]
    return has_spare_events(state.queue) and has_spare_spells and not is_log_full
