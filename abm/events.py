"""The queue of things due: a linked list of events for every phase of every hour."""

from typing import NamedTuple

import numpy as np

from abm_core.jit import helper, kernel, wide

NONE = 0  # the end of a list. Record 0 is never used, so that zeroed memory is an empty list

# Within an hour stages change first, then quarantines begin, and then people meet: each
# other, and last those of other cohorts.
STAGE_ENDS, QUARANTINE_DUE, ATTEMPT, EXPOSURE = range(4)
PHASES = 4
SPARE = 4  # records that one event can need
NEVER = 2**30  # as an hour

EVENT = np.dtype(
    [
        ("key", np.uint64),  # of the draws that this event makes
        ("person", np.int32),
        ("link", np.int32),
        ("mark", np.int32),  # by phase: onset of symptoms, episode, end of stage, source's region
        ("since", np.int32),  # STAGE_ENDS: when the stage began; QUARANTINE_DUE: the symptoms did
        ("origin", np.uint8),  # STAGE_ENDS: the place of infection
        ("counted", np.bool_),  # STAGE_ENDS: is a case already; QUARANTINE_DUE: was due before
        ("protected", np.bool_),  # STAGE_ENDS: a vaccine protected them when they were infected
    ],
    align=True,
)

# The entries of `Queue.ends`.
USED, FREE, WAITING = range(3)


class Queue(NamedTuple):
    """Pending events.

    Attributes:
        events: The records, in use or not.
        first: By `hour * PHASES + phase`, the list of events due then. The last hour is the
            run's end. It keeps all that are due later, which a branch may bring forward.
        ends: The last record ever USED, the list of FREE ones, and the list of quarantines that
            are WAITING for their household to comply.
    """

    events: np.ndarray
    first: np.ndarray
    ends: np.ndarray


@helper
def has_room(queue: Queue) -> bool:
    """Return whether there are `SPARE` unused records."""
    return queue.ends[USED] + SPARE < len(queue.events)


@helper
def new_event(queue: Queue, person: int, mark: int) -> int:
    """Return an unused record, filled in. The caller has made sure that there is one."""
    event = queue.ends[FREE]
    if event == NONE:
        queue.ends[USED] += 1
        event = queue.ends[USED]
    else:
        queue.ends[FREE] = queue.events[event]["link"]
    queue.events[event]["person"] = person
    queue.events[event]["mark"] = mark
    return wide(event)


@helper
def push(queue: Queue, lists: np.ndarray, which: int, event: int) -> None:
    """Put an event at the front of a list in `queue.first` or `queue.ends`."""
    queue.events[event]["link"] = lists[which]
    lists[which] = event


@helper
def pop(queue: Queue, lists: np.ndarray, which: int) -> int:
    """Take the first event off a list that is not empty."""
    event = lists[which]
    lists[which] = queue.events[event]["link"]
    return wide(event)


@helper
def release(queue: Queue, event: int) -> None:
    """Make a record available again."""
    push(queue, queue.ends, FREE, event)


@helper
def schedule(queue: Queue, event: int, hour: int, phase: int) -> None:
    """Make an event due at an hour, or release it if that is NEVER."""
    if hour < NEVER:
        push(queue, queue.first, min(hour * PHASES, len(queue.first) - PHASES) + phase, event)
    else:
        release(queue, event)


def pending(queue: Queue, phase: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the events that wait in a phase, and the hours at which they are due."""
    due = np.full(len(queue.events), -1)
    _find_hours_due(queue, phase, due)
    events = np.flatnonzero(due >= 0)
    return events, due[events]


def cancel(queue: Queue, phase: int, events: np.ndarray, keep_records: bool = False) -> None:
    """Take some events of a phase off the queue. The others keep their order."""
    is_cancelled = np.zeros(len(queue.events), bool)
    is_cancelled[events] = True
    _unlink(queue, phase, is_cancelled, keep_records)


def move(queue: Queue, phase: int, events: np.ndarray, hours: np.ndarray) -> None:
    """Make some events of a phase due at other hours."""
    cancel(queue, phase, events, keep_records=True)
    _schedule_all(queue, phase, events, hours)


@kernel
def _find_hours_due(queue: Queue, phase: int, due: np.ndarray) -> None:
    for hour in range(len(queue.first) // PHASES):
        event = queue.first[hour * PHASES + phase]
        while event != NONE:
            due[event], event = hour, queue.events[event]["link"]


@kernel
def _unlink(queue: Queue, phase: int, is_cancelled: np.ndarray, keep_records: bool) -> None:
    for which in range(phase, len(queue.first), PHASES):
        previous, event = NONE, wide(queue.first[which])
        while event != NONE:
            following = wide(queue.events[event]["link"])
            if not is_cancelled[event]:
                previous = event
            else:
                if previous == NONE:
                    queue.first[which] = following
                else:
                    queue.events[previous]["link"] = following
                if not keep_records:
                    release(queue, event)
            event = following


@kernel
def _schedule_all(queue: Queue, phase: int, events: np.ndarray, hours: np.ndarray) -> None:
    for index, event in enumerate(events):
        schedule(queue, event, hours[index], phase)
