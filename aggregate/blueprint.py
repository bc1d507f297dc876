"""What the blueprints of all models of regions share."""

from collections.abc import Iterator
from datetime import date

from abm_core.cohort import Blueprint
from abm_core.inputs import Inputs
from aggregate.country import Country, CountrySettings
from populations.cases.regional import Past
from populations.regions import Regions


class RegionalBlueprint(Blueprint):
    """Builds a cohort of population agents.

    Attributes:
        covered: The regions that are simulated.
    """

    def __init__(self, covered: Regions, start: date, days: int, inputs: Inputs) -> None:
        self.start, self.days, self.inputs = start, days, inputs
        self.cover(covered)

    def cover(self, covered: Regions) -> None:
        """Say which regions are simulated."""
        self.covered, self.regions, self.region_names = covered, covered.keys, covered.names
        self.inhabitants = covered.sizes.sum().item()

    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak: mostly its history."""
        return 8 * len(self.regions) * (len(self.states) + 4) * self.days


class CountryBlueprint(RegionalBlueprint):
    """One whose regions are chosen by the keys of `CountrySettings`.

    Attributes:
        past: The reported cases from which it starts, if it does.
    """

    past: Past | None = None

    def __init__(
        self, section: str, settings: CountrySettings, start: date, days: int, inputs: Inputs
    ) -> None:
        self.section, self.country = section, Country.of(settings, inputs, section)
        super().__init__(self.country.regions, start, days, inputs)

    def look_back(self, days: int) -> None:
        """Start from the cases of so many days, if the study has a table of them."""
        self.past = self.country.cases_before(self.start, days)
        self.earlier_cases = float(self.past.totals[-1].sum()) if self.past else 0.0

    def describe(self) -> dict[str, str]:
        """Say what the regions are, and which cases they start from."""
        return self.country.describe() | ({"Start": self.past.description} if self.past else {})

    def warnings(self) -> Iterator[str]:
        """Say what is a stand-in, and what had to be mended in the cases."""
        yield from self.country.warnings()
        yield from self.past.warnings if self.past else ()
