"""What the exact simulation and its mean-field twin share: the lockdown and its days."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from abm_core.cohort import Cohort, CohortCounts
from abm_core.draws import Seeds
from abm_core.generation import FinishedRun, transmission_by_day
from abm_core.jit import kernel
from abm_core.scheduler import Scheduler
from aggregate.cohort import Regional

if TYPE_CHECKING:
    from aggregate.containment.blueprint import ContainmentBlueprint

COUNTED = ("susceptible", "infected", "removed")
RESTRICTION_DAYS = "restriction_days"

_WHOLE = 1_000_000  # lockdown is added up in whole millionths, so stops cannot change the sum
_SAMPLES = (1, 0.95, 0.6, 0.2)  # the quantiles of size at which regions are shown


class Contained(Regional):
    """Regions of susceptible, infected and removed people, under the lever `lockdown`.

    Attributes:
        has_samples: Whether the report includes the days of a few regions, for a figure.
    """

    _blueprint: "ContainmentBlueprint"

    def __init__(self, model: Scheduler, blueprint: "ContainmentBlueprint", kind: type) -> None:
        super().__init__(model, blueprint.covered, COUNTED, kind)
        self._blueprint, self.states, settings = blueprint, blueprint.states, blueprint.settings
        self._absence = 1 - math.sqrt(settings.r_lockdown / settings.r0) if settings.r0 else 0.0
        self._presence = np.ones(len(self.regions))
        self.arrays[RESTRICTION_DAYS] = np.zeros((model.end_hour // 24, len(self.regions)))
        self.arrays["locked"] = np.zeros(len(self.regions), np.int64)
        self._lockdown = np.zeros(len(self.regions), np.int64)
        self.has_samples = False

    def follow_levers(self) -> None:
        """Lower the presence q in the regions that are in lockdown."""
        _follow(self.levers["lockdown"], self._absence, self._presence, self._lockdown)

    def report(self) -> CohortCounts:
        """Return the counts of the days completed, and each region's days in lockdown."""
        report, days = super().report(), self.model.hour // 24
        restricted = self.arrays[RESTRICTION_DAYS][:days]
        tables: dict[str, Any] = {
            "restrictions": {
                "region": self._blueprint.keys,
                "population": self.population,
                RESTRICTION_DAYS: restricted[-1] if days else np.zeros(len(self.regions)),
            }
        }
        if self.has_samples:
            ranks = np.unique(np.round(np.multiply(_SAMPLES, len(self.regions) - 1)).astype(int))
            shown = np.argsort(self.population, kind="stable")[ranks[::-1]]
            tables["samples"] = {
                "region": self._blueprint.keys.take(np.repeat(shown, days)),
                "day": np.tile(np.arange(days), len(shown)),
                "infected": report.daily["infected"][:, shown].T.ravel().astype(float),
                "lockdown": np.diff(restricted[:, shown], axis=0, prepend=0).T.ravel(),
            }
        daily = {**report.daily, RESTRICTION_DAYS: restricted}
        return replace(report, daily=daily, tables=tables, means=(RESTRICTION_DAYS,))

    def _count_restrictions(self, first: int, last: int) -> None:
        hours = first * self.step_hours, last * self.step_hours
        _add_days(self.arrays[RESTRICTION_DAYS], self.arrays["locked"], self._lockdown, *hours)

    def _of(self, state: str, susceptible: np.ndarray, infected: np.ndarray) -> np.ndarray:
        """Return any state, given two of them."""
        if state == RESTRICTION_DAYS:
            return self.arrays["locked"] / (24 * _WHOLE)
        removed = np.maximum(self.population - susceptible - infected, 0)
        return (susceptible, infected, removed)[COUNTED.index(state)]


@kernel
def _follow(lever: np.ndarray, absence: float, presence: np.ndarray, lockdown: np.ndarray) -> None:
    for region in range(len(lever)):
        presence[region] = 1 - absence * lever[region]
        lockdown[region] = int(lever[region] * _WHOLE + 0.5)


@kernel
def _add_days(
    days: np.ndarray, locked: np.ndarray, lockdown: np.ndarray, first: int, last: int
) -> None:
    """Add the hours from `first` up to `last`, and write the days that they complete."""
    while first < last:
        stop = min(last, first + 24 - first % 24)
        for region in range(len(locked)):
            locked[region] += (stop - first) * lockdown[region]
        if stop % 24 == 0:
            today = days[first // 24]
            for region in range(len(locked)):
                today[region] = locked[region] / (24 * _WHOLE)
        first = stop


def build_cohort(
    blueprint: "ContainmentBlueprint", model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]
) -> Cohort:
    """Make the cohort of one run."""
    return blueprint.build(model, seeds, shared)


def generation_interval(run: FinishedRun) -> np.ndarray:
    """Return an exponential, since people are infectious from their infection to their removal."""
    rates = np.array([[0, 1 / run.settings.infectious_days], [0, 0]])
    return transmission_by_day(rates, np.array([1, 0]), entry=0)
