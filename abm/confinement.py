"""Spells in which a person or a whole household starts no activity.

The hours of a spell that have passed never change, so where someone was can be worked out again.
"""

from typing import NamedTuple

import numpy as np

from abm.events import NONE
from abm_core.jit import helper, kernel, unsigned

EVERYONE = -1

# The causes of a spell. ILLNESS includes hospital, and IMPOSED is what a user's agent asked for.
IMPOSED, ILLNESS, QUARANTINE, POSITIVE_TEST, TRACED = range(5)

SPELL = np.dtype(
    [
        ("person", np.int32),  # or EVERYONE in the household
        ("start", np.int32),
        ("end", np.int32),  # the first hour of freedom
        ("latest_end", np.int32),  # of this spell and the household's earlier ones
        ("earlier", np.int32),
        ("cause", np.int32),
    ]
)


class Confinement(NamedTuple):
    """All spells so far.

    Attributes:
        spells: The records.
        newest: By household, the spell that was added last.
        used: The last record in use, as an array of one.
    """

    spells: np.ndarray
    newest: np.ndarray
    used: np.ndarray


@helper
def confine(
    confinement: Confinement, household: int, person: int, start: int, end: int, cause: int
) -> None:
    """Add a spell. The caller has made sure that there is a record to spare."""
    earlier = confinement.newest[household]
    confinement.used[0] += 1
    confinement.newest[household] = confinement.used[0]
    spell = confinement.spells[confinement.used[0]]
    spell["person"], spell["start"], spell["end"], spell["earlier"] = person, start, end, earlier
    spell["latest_end"] = max(end, confinement.spells[earlier]["latest_end"])
    spell["cause"] = cause


@helper
def confined_hours(confinement: Confinement, household: int, person: int, midnight: int) -> int:
    """Return a bit for each hour of the day from `midnight` in which a person is confined."""
    hours = 0
    spell = confinement.spells[unsigned(confinement.newest[unsigned(household)])]
    while spell["latest_end"] > midnight:
        if spell["person"] == person or spell["person"] == EVERYONE:
            start = min(max(spell["start"] - midnight, 0), 24)
            end = min(max(spell["end"] - midnight, 0), 24)
            hours |= (1 << end) - (1 << start)
        spell = confinement.spells[unsigned(spell["earlier"])]
    return hours


@helper
def quarantine_end(confinement: Confinement, household: int) -> int:
    """Return the hour at which a household's last quarantine ends or ended, or else 0."""
    spell = confinement.newest[household]
    while spell != NONE and confinement.spells[spell]["person"] != EVERYONE:
        spell = confinement.spells[spell]["earlier"]
    return confinement.spells[spell]["end"]


def spells_ahead(confinement: Confinement, cause: int, hour: int) -> np.ndarray:
    """Return the spells of one cause that are under way at an hour, or have yet to begin."""
    spells = confinement.spells[: confinement.used[0] + 1]
    is_ahead = (spells["end"] > hour) | (spells["start"] >= hour)
    return np.flatnonzero((spells["cause"] == cause) & is_ahead)


def reschedule_spells(
    confinement: Confinement, spells: np.ndarray, starts: np.ndarray, ends: np.ndarray | int
) -> None:
    """Give some spells other first hours and ends."""
    confinement.spells["start"][spells], confinement.spells["end"][spells] = starts, ends
    _find_latest_ends(confinement)


@kernel
def _find_latest_ends(confinement: Confinement) -> None:
    for index in range(1, confinement.used[0] + 1):
        spell = confinement.spells[index]
        spell["latest_end"] = max(spell["end"], confinement.spells[spell["earlier"]]["latest_end"])
