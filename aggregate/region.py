"""One region as a real Mesa agent: a view onto a row of its cohort."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from abm_core.cohort import WEEKLY_CASES, WHOLE_POPULATION, Cohort, Member
from abm_core.errors import InputError, listed
from aggregate.cohort import Regional
from schedules.catalogue import Catalogue


class Region(Member):
    """A population agent. `model.regions["02000"]` makes one when it is first asked for.

    To give a region a behaviour, subclass this with a `step` and call `Subclass(model, "02000")`,
    which takes the place of any earlier agent for it. Removing the agent leaves the region.

    Attributes:
        key: The region's key, as results spell it.
    """

    def __init__(self, model: Any, key: str) -> None:
        super().__init__(*model.regions._locate(key))
        self.key = self._cohort.regions[self._index]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.key}: {self.name}, {self.population:,.0f} people>"

    @property
    def name(self) -> str:
        """Its name, or else its key."""
        return self._cohort.names[self._index]

    @property
    def population(self) -> float:
        """Its inhabitants, including those who have died since the start."""
        return self._cohort.population[self._index].item()

    @property
    def incidence(self) -> float:
        """Its cases in the last 7 completed days, per 100,000."""
        cases = self._cohort.read(WEEKLY_CASES, whole=False)[0, self._index]
        return float(cases * 100_000 / self.population)

    @property
    def counts(self) -> dict[str, float]:
        """Each of the model's states, as of its last completed step."""
        return {
            state: self._cohort.count(state)[self._index].item() for state in self._cohort.states
        }

    def infect(self, people: float) -> None:
        """Infect so many susceptible inhabitants from outside, or all that there are."""
        if not people >= 0:
            raise InputError(f"Cannot infect {people} people. Give 0 or more.")
        self._check_running()
        self._cohort.infect_region(self._index, min(people, 1e15))


class RegionAgents(Mapping[str, Region]):
    """A model's population agents by key, each made when it is first asked for."""

    def __init__(self, cohorts: Iterable[Cohort], catalogue: Catalogue) -> None:
        self._cohorts = [cohort for cohort in cohorts if isinstance(cohort, Regional)]
        self._catalogue = catalogue

    def __getitem__(self, key: str) -> Region:
        cohort, index = self._locate(key)
        return cohort.members.get(index) or Region(cohort.model, key)

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys(key for cohort in self._cohorts for key in cohort.regions))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def _locate(self, key: str) -> tuple[Regional, int]:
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
    """Wrong input that `in` and `get` recognise too."""

    __str__ = InputError.__str__
