"""The queue of things due: a linked list of events for every phase of every hour."""

from typing import NamedTuple

import numpy as np

from abm_core.jit import helper, wide

NONE = 0  # the end of a list. Record 0 is never used, so that zeroed memory is an empty list

# Within an hour stages change first, then quarantines begin, and then people meet: each
# other, and last those of other cohorts.
STAGE_ENDS, QUARANTINE_DUE, ATTEMPT, EXPOSURE = range(4)
PHASES = 4
SPARE = 4  # records that one event can need

EVENT = np.dtype(
    [
        ("key", np.uint64),  # of the draws that this event makes
        ("person", np.int32),
        ("link", np.int32),
        ("mark", np.int32),  # by phase: onset of symptoms, episode, end of stage, source's region
        ("origin", np.uint8),  # STAGE_ENDS: the place of infection
        ("counted", np.bool_),  # STAGE_ENDS: is a case already; QUARANTINE_DUE: was due before
    ],
    align=True,
)

# The entries of `Queue.ends`.
USED, FREE, WAITING = range(3)


class Queue(NamedTuple):
    """Pending events.

    Attributes:
        events: The records, in use or not.
        first: By `hour * PHASES + phase`, the list of events due then.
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
    """Make an event due, or release it if that is after the end of the run."""
    if hour * PHASES < len(queue.first):
        push(queue, queue.first, hour * PHASES + phase, event)
    else:
        release(queue, event)
