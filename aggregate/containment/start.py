"""The state at the start: people dealt out among the parts of their regions."""

import numpy as np

from abm_core.draws import Key, make_key, uniforms


def deal(key: Key, people: np.ndarray, room: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Deal each group's people out at random among its parts, in proportion to their room.

    Args:
        key: Of the draws.
        people: By group. They must fit.
        room: By part.
        group: Each part's, rising.
    """
    dealt, turn = np.zeros_like(room), 0
    while (left := people - np.bincount(group, dealt, len(people)).astype(np.int64)).any():
        free = np.bincount(group, room - dealt, len(people)).astype(np.int64)
        of_person = np.repeat(np.arange(len(people)), left)
        seats = (uniforms(make_key(key, turn), len(of_person)) * free[of_person]).astype(np.int64)
        parts = np.searchsorted(
            np.cumsum(room - dealt), (free.cumsum() - free)[of_person] + seats, "right"
        )
        dealt, turn = np.minimum(dealt + np.bincount(parts, minlength=len(room)), room), turn + 1
    return dealt


def share_out(people: np.ndarray, room: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Like `deal`, but in exact proportion."""
    return room * (people / np.maximum(np.bincount(group, room, len(people)), 1e-300))[group]


def share_out_whole(people: np.ndarray, room: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Like `share_out`, but rounded to whole people."""
    return np.diff(np.round(np.cumsum(share_out(people, room, group))), prepend=0).astype(np.int64)
