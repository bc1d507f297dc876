"""Read the people of a model that was saved in format 1.

That format did not record when a stage began, whether an infection was a protected one, or the
cause of a spell at home. They are worked out here from what it did record.
"""

from collections.abc import Mapping

import numpy as np

from abm import confinement, events
from abm.settings import PeopleSettings
from abm.world import World
from abm_core.draws import fold, uniform
from abm_core.jit import kernel


def from_format_1(
    saved: Mapping[str, np.ndarray], fresh: World, settings: PeopleSettings, hour: int
) -> dict[str, np.ndarray]:
    """Return the arrays as format 2 has them. `fresh` is the same run's world at its start."""
    queue = events.Queue(
        _widened(saved["queue.events"], events.EVENT),
        np.pad(saved["queue.first"], (0, events.PHASES)),
        saved["queue.ends"],
    )
    records, stage = queue.events, saved["health.stage"]
    infections, ends = events.pending(queue, events.STAGE_ENDS)
    people = records["person"][infections]
    draws = np.empty(len(infections))
    _draws_of_length(records["key"][infections], draws)
    for own in np.unique(stage[people]):
        is_in = stage[people] == own
        lengths = 1 + np.searchsorted(fresh.course.lengths_of(own), draws[is_in], side="right")
        records["since"][infections[is_in]] = np.clip(ends[is_in] - lengths, 0, hour)
    if len(protected_since := saved["protection.since"]):
        # The hour of infection is unknown, and the start of the present stage is the nearest.
        protected_for = records["since"][infections] - protected_since[people]
        records["protected"][infections] = (protected_for >= 0) & (
            protected_for < fresh.protection.hours
        )
    quarantines, due = events.pending(queue, events.QUARANTINE_DUE)
    records["since"][quarantines] = due - fresh.rules.quarantine_delay

    stage_ends = np.full(len(stage), len(saved["chances.regime_at"]))
    stage_ends[people] = ends
    spells = _widened(saved["confinement.spells"], confinement.SPELL)
    spells["cause"] = _causes(spells, stage, stage_ends, fresh, settings)
    regimes = len(saved["chances.of_going"])
    return dict(saved) | {
        "queue.events": records,
        "queue.first": queue.first,
        "confinement.spells": spells,
        "chances.key": np.tile(saved["chances.key"], (regimes, 1)),
    }


def _widened(records: np.ndarray, dtype: np.dtype) -> np.ndarray:
    wider = np.zeros(len(records), dtype)
    for name in records.dtype.names or ():
        wider[name] = records[name]
    return wider


def _causes(
    spells: np.ndarray,
    stage: np.ndarray,
    stage_ends: np.ndarray,
    fresh: World,
    settings: PeopleSettings,
) -> np.ndarray:
    """Tell spells apart by who has them, when they end and how long they last."""
    person, hours = spells["person"], spells["end"] - spells["start"]
    causes = np.full(len(spells), confinement.IMPOSED)
    begins_at_midnight = (spells["start"] % 24 == 0) & (hours > 0)
    if tracing := settings.tracing:
        causes[begins_at_midnight & (hours == 24 * tracing.quarantine_days)] = confinement.TRACED
    if testing := settings.testing:
        is_isolation = begins_at_midnight & (hours == 24 * testing.isolation_days)
        causes[is_isolation] = confinement.POSITIVE_TEST
    is_ill = (fresh.course.has_symptoms | fresh.course.is_away)[stage[person]]
    run_end = len(fresh.chances.regime_at)
    causes[is_ill & (np.minimum(spells["end"], run_end) == stage_ends[person])] = (
        confinement.ILLNESS
    )
    causes[person == confinement.EVERYONE] = confinement.QUARANTINE
    return causes


@kernel
def _draws_of_length(keys: np.ndarray, draws: np.ndarray) -> None:
    for index in range(len(keys)):
        draws[index] = uniform(fold(keys[index], 0))
