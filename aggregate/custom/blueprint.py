"""A user's model with its regions read."""

from collections.abc import Hashable, Iterator
from datetime import date
from typing import Any

import numpy as np

from abm_core.cohort import WEEK, Blueprint, Seeds
from abm_core.inputs import Inputs
from abm_core.levers import Lever
from abm_core.scheduler import Scheduler
from aggregate.country import Country
from aggregate.custom.cohort import Flowing
from aggregate.custom.settings import Compartments


class CustomBlueprint(Blueprint):
    """Builds the cohort of regions.

    Attributes:
        totals: The cumulative cases on each of the 8 days up to the start, by region.
    """

    def __init__(
        self, section: str, settings: Compartments, start: date, days: int, inputs: Inputs
    ) -> None:
        from scipy import sparse

        self.section, self.settings, self._days = section, settings, days
        self.country = country = Country.of(settings, inputs, section)
        self.regions, self.region_names = country.regions.keys, country.regions.names
        self.states, self.inhabitants = settings.states, float(country.regions.sizes.sum())
        self.levers = tuple(map(Lever, settings.levers))
        home, work, people = country.commuters
        self.commuters = sparse.csr_array((people, (home, work)), (len(self.regions),) * 2)
        self._past = country.cases_before(start, WEEK)
        self.totals = self._past.totals if self._past else np.zeros((WEEK + 1, len(self.regions)))
        self.earlier_cases = float(self.totals[-1].sum())

    def describe(self) -> dict[str, str]:
        """Say what the regions and the model's own keys are."""
        own = self.settings.model_dump(exclude=set(Compartments.model_fields))
        words = [", ".join(self.states), *(f"{key} = {value}" for key, value in own.items())]
        return self.country.describe() | {type(self.settings).__name__: "; ".join(words)}

    def warnings(self) -> Iterator[str]:
        """Say what is a stand-in, and what had to be mended in the cases."""
        yield from self.country.warnings()
        yield from self._past.warnings if self._past else ()

    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak."""
        return 8 * len(self.regions) * (len(self.states) + 2) * (self._days + 10)

    def build(self, model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]) -> Flowing:
        """Make the cohort. It draws nothing."""
        return Flowing(model, self)
