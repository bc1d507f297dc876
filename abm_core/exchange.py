"""How two cohorts infect each other while knowing nothing else of each other.

In a hybrid, a guest model takes the place of some regions of a host model. Each midnight both send
their commuters across the border, and learn what force of infection those will meet. All counts
are of real people, and all arrays are by the border's age groups and the host's other regions.
"""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import NamedTuple, cast

import numpy as np

from abm_core.cohort import Blueprint, Cohort
from abm_core.levers import Lever
from abm_core.scheduler import Coupling, Scheduler

VISIT_HOURS = 12  # a visitor who stays for fewer counts as that share of one
COMMUTER_TESTS = Lever("commuter_tests", 0, 5)  # in five working days


class Border(NamedTuple):
    """What a guest has to know of the regions that it takes over.

    Attributes:
        keys: The keys of those regions.
        names: Their names.
        inhabitants: How many people live in them together.
        neighbours: The keys of the host's other regions.
        commuters: How many people commute to each neighbour.
        age_groups: The first ages of the groups in which cohorts exchange.
        places: The kinds of place that the host has.
    """

    keys: tuple[str, ...]
    names: tuple[str, ...]
    inhabitants: float
    neighbours: tuple[str, ...]
    commuters: np.ndarray
    age_groups: tuple[int, ...]
    places: tuple[str, ...]


class Visitors(NamedTuple):
    """One day's commuters: how many there are, and the sum of their infectiousness."""

    present: np.ndarray
    infectious: np.ndarray


class Host(Blueprint):
    """A model of regions with commuters between them."""

    @abstractmethod
    def without_regions(self, names: Sequence[str], where: str) -> tuple[Blueprint, Border]:
        """Return the blueprint without the regions named at `where`, and its border with them."""


class Guest(Blueprint):
    """A model that can take the place of some of a host's regions."""

    @abstractmethod
    def within_border(self, border: Border, places: Mapping[str, str], where: str) -> Blueprint:
        """Return the blueprint within a border. `places` says which of the host's its own are."""


class CoupledCohort(Cohort):
    """The cohort of a host or a guest. Each midnight its methods are called in this order."""

    @abstractmethod
    def send(self) -> Visitors:
        """Return those of its members who cross the border today."""

    @abstractmethod
    def receive(self, visitors: Visitors) -> np.ndarray:
        """Take in today's visitors, and return the hazard an hour that they meet."""

    @abstractmethod
    def expose(self, force: np.ndarray) -> None:
        """Let those who cross the border today meet this hazard an hour."""


class Exchange(Coupling):
    """Passes commuters and forces of infection between a host and a guest, each midnight."""

    def __init__(self, model: Scheduler, factors: Mapping[str, float]) -> None:
        """Join two sections' cohorts, each with the factor on its visitors' infectiousness."""
        super().__init__(model)
        self._factors = factors

    def step(self) -> None:
        """Exchange today's commuters."""
        cohorts = [cast(CoupledCohort, self.model.cohorts[name]) for name in self._factors]
        sent = [
            Visitors(present, factor * infectious)
            for (present, infectious), factor in zip(
                [cohort.send() for cohort in cohorts], self._factors.values(), strict=True
            )
        ]
        forces = [
            cohort.receive(theirs) for cohort, theirs in zip(cohorts, sent[::-1], strict=True)
        ]
        for cohort, force in zip(cohorts, forces[::-1], strict=True):
            cohort.expose(force)
