"""The contract between a model of an epidemic and everything else in epiloom.

A model supplies a `Blueprint`, made once from its section of a study, and the `Cohort` that the
blueprint builds for each run.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import mesa
import numpy as np

from abm_core.draws import Key, make_key
from abm_core.levers import Lever, LeverValues

KEY_COLUMNS = ("scenario", "replicate", "region", "date")
FLOWS = ("new_infections", "new_cases")
WHOLE_POPULATION = "all"


class Seeds(NamedTuple):
    """The keys under which all of a replicate's draws are made."""

    population: Key
    epidemic: Key

    @classmethod
    def of_study(cls, seed: int) -> "Seeds":
        """Derive the two parents of all replicates' keys from a study's seed."""
        return cls(make_key(seed, "population"), make_key(seed, "epidemic"))

    @classmethod
    def of_replicate(cls, seed: int, replicate: int) -> "Seeds":
        """Derive a replicate's keys. Scenarios play no part, so they share their luck."""
        return cls(*(make_key(parent, replicate) for parent in cls.of_study(seed)))


class Breakdown(NamedTuple):
    """Daily counts split into groups, such as ages.

    Attributes:
        by: What a group is, as the title of a column.
        groups: The groups' names.
        counts: Arrays of shape (days, groups), by column.
    """

    by: str
    groups: tuple[str, ...]
    counts: Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Report:
    """What a cohort has counted on the days that it has completed.

    Attributes:
        population: Members by region.
        cases_before: Cases reported before the start, by region.
        daily: Counts of shape (days, regions): the `FLOWS`, then the blueprint's `states` as they
            stand at the end of each day.
        breakdowns: Further tables, by the name under which they are stored.
    """

    population: np.ndarray
    cases_before: np.ndarray
    daily: Mapping[str, np.ndarray]
    breakdowns: Mapping[str, Breakdown] = field(default_factory=dict)


class Cohort(mesa.Agent, ABC):
    """An agent that keeps many members in arrays and advances them all at once."""

    @abstractmethod
    def apply(self, levers: LeverValues) -> None:
        """Follow these levers from the model's current hour until told otherwise."""

    @abstractmethod
    def advance_to(self, hour: int) -> None:
        """Simulate up to the start of `hour`. The outcome must not depend on the stops made."""

    @abstractmethod
    def report(self) -> Report:
        """Return the counts so far, changing nothing."""

    @abstractmethod
    def save(self) -> dict[str, np.ndarray]:
        """Return a copy of all state that the blueprint and the seeds do not determine."""

    @abstractmethod
    def restore(self, saved: Mapping[str, np.ndarray]) -> None:
        """Take on what `save` returned for a cohort of the same blueprint and seeds."""


class Blueprint(ABC):
    """A model's settings with its inputs read and checked. Runs share it, across threads too.

    Attributes:
        regions: The keys of the regions that the cohort covers.
        levers: The levers that it reads.
        states: The columns that it reports besides the `FLOWS`.
        inhabitants: How many real people it stands for.
        earlier_cases: How many of those were reported as cases before the start.
    """

    regions: tuple[str, ...]
    levers: tuple[Lever, ...]
    states: tuple[str, ...]
    inhabitants: float
    earlier_cases: float = 0.0

    def __deepcopy__(self, _: object) -> Self:
        return self  # it is read-only, so copies of a model share it

    @abstractmethod
    def describe(self) -> dict[str, str]:
        """Say, topic by topic, how the settings and inputs were understood."""

    def warnings(self) -> Iterable[str]:
        """Say what to know before trusting results, such as that an input is a stand-in."""
        return ()

    @abstractmethod
    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak."""

    @abstractmethod
    def build(self, model: mesa.Model, seeds: Seeds, shared: dict[Hashable, Any]) -> Cohort:
        """Make the cohort of one run.

        Args:
            model: The scheduler, which knows the start date and the last hour.
            seeds: The replicate's keys.
            shared: Where runs of the same replicate leave read-only things for each other, such
                as a population.
        """
