"""One region as a Mesa agent, which is a view onto its cohort's arrays."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from abm_core.cohort import WEEKLY_CASES, WHOLE_POPULATION, Cohort, Member
from abm_core.errors import InputError, listed
from abm_core.regional import RegionalCohort
from schedules.catalogue import LeverCatalogue


class Region(Member):
    """One region of a compartmental model as a Mesa agent, also called a population agent.

    `model.regions["02000"]` creates the agent on first access. To give a region a behaviour,
    subclass this with a `step` method and call `Subclass(model, "02000")`, which replaces any
    earlier agent for that region. Removing the agent does not remove the region from the model.

    Args:
        model: The `Model` that simulates the region.
        key: The region's key, or its name if no other region has it.

    Attributes:
        key: The region's key, as it is spelt in results.

    Example:
        >>> class Airport(epiloom.Region):
        ...     every_hours = 24
        ...     def step(self):
        ...         self.infect(5)
        >>> model = epiloom.Model(epiloom.Study.example("commuter-testing"))
        >>> hamburg = Airport(model, "Hamburg")
        >>> model.run(days=7)
        >>> hamburg.key, model.regions["02000"] is hamburg, hamburg.incidence > 0
        ('02000', True, True)
    """

    def __init__(self, model: Any, key: str) -> None:
        super().__init__(*model.regions._locate(key))
        self.key = self._cohort.regions[self._index]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.key}: {self.name}, {self.population:,.0f} people>"

    @property
    def name(self) -> str:
        """The region's name, or its key if the table of regions has no names."""
        return self._cohort.names[self._index]

    @property
    def population(self) -> float:
        """The number of inhabitants, including those who have died since the start."""
        return self._cohort.population[self._index].item()

    @property
    def incidence(self) -> float:
        """The cases of the last 7 completed days, per 100,000 inhabitants."""
        cases = self._cohort.read(WEEKLY_CASES, whole=False)[0, self._index]
        return float(cases * 100_000 / self.population)

    @property
    def counts(self) -> dict[str, float]:
        """The people in each of the model's states after its last completed step, by state.

        In the containment model it also has `restriction_days`, the days in lockdown so far.
        """
        return {
            state: self._cohort.count(state)[self._index].item() for state in self._cohort.states
        }

    def infect(self, people: float) -> None:
        """Import infections into the region.

        Args:
            people: The number of susceptible inhabitants to infect. If there are fewer, all are
                infected. A model of whole people rounds a fraction at random.

        Raises:
            InputError: If the number is negative, or the study has ended.

        Example:
            >>> model = epiloom.Model(epiloom.Study.example("commuter-testing"))
            >>> berlin = model.regions["11000"]
            >>> before = berlin.counts["exposed"]
            >>> berlin.infect(100)
            >>> round(berlin.counts["exposed"] - before)
            100
        """
        if not people >= 0:
            raise InputError(f"Cannot infect {people} people. Give 0 or more.")
        self._check_running()
        self._cohort.infect_region(self._index, min(people, 1e15))


class RegionAgents(Mapping[str, Region]):
    """The mapping `model.regions`: population agents by key, each created on first access."""

    def __init__(self, cohorts: Iterable[Cohort], catalogue: LeverCatalogue) -> None:
        self._cohorts = [cohort for cohort in cohorts if isinstance(cohort, RegionalCohort)]
        self._catalogue = catalogue

    def __getitem__(self, key: str) -> Region:
        cohort, index = self._locate(key)
        return cohort.members.get(index) or Region(cohort.model, key)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(key for cohort in self._cohorts for key in cohort.regions))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _locate(self, key: str) -> tuple[RegionalCohort, int]:
        try:
            found = self._catalogue.region(str(key), "model.regions")
        except InputError as error:
            raise _NoSuchRegionError(str(error)) from None
        for cohort in self._cohorts:
            if (own := found or WHOLE_POPULATION) in cohort.regions:
                return cohort, cohort.regions.index(own)
        parts = [
            self._catalogue.regions[index]
            for index in np.flatnonzero(self._catalogue.mask([found or ""], ""))
        ]
        hint = f" It is split into {listed(parts)}." if found and len(parts) > 1 else ""
        raise _NoSuchRegionError(f"model.regions: {key} is not one population agent.{hint}")


class _NoSuchRegionError(InputError, KeyError):
    """An `InputError` that is also a `KeyError`, so that `in` and `get` work on the mapping."""

    __str__ = InputError.__str__
