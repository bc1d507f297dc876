"""Base classes of the regional models' blueprints."""

from collections.abc import Iterator
from datetime import date

from abm_core.cohort import Blueprint
from abm_core.inputs import Inputs
from aggregate.country import CountryData, CountrySettings
from populations.regions import Regions
from populations.surveillance.regional import CaseHistory


class RegionalBlueprint(Blueprint):
    """Base class of the blueprints of models that have one population agent for each region.

    Attributes:
        covered: The regions that are simulated.
    """

    def __init__(self, covered: Regions, start: date, days: int, inputs: Inputs) -> None:
        self.start, self.days, self.inputs = start, days, inputs
        self.cover(covered)

    def cover(self, covered: Regions) -> None:
        """Set the regions that are simulated."""
        self.covered, self.regions, self.region_names = covered, covered.keys, covered.names
        self.inhabitants = covered.sizes.sum().item()

    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak, most of them for daily counts."""
        return 8 * len(self.regions) * (len(self.states) + 4) * self.days


class CountryBlueprint(RegionalBlueprint):
    """Base class of the blueprints whose regions are chosen by the keys of `CountrySettings`.

    Attributes:
        section: The name of the model's section in the study.
        country: The regions, with their commuters, outlines and reported cases.
        past: The cases reported before the start, or None if runs do not start from reports.
    """

    past: CaseHistory | None = None

    def __init__(
        self, section: str, settings: CountrySettings, start: date, days: int, inputs: Inputs
    ) -> None:
        self.section, self.country = section, CountryData.of(settings, inputs, section)
        super().__init__(self.country.regions, start, days, inputs)

    def read_earlier_cases(self, days: int) -> None:
        """Read the cases of the last `days` days before the start, if the study has a table."""
        self.past = self.country.cases_before(self.start, days)
        self.earlier_cases = float(self.past.totals[-1].sum()) if self.past else 0.0

    def describe(self) -> dict[str, str]:
        """Describe the regions, and the reported cases from which runs start."""
        return self.country.describe() | ({"Start": self.past.description} if self.past else {})

    def warnings(self) -> Iterator[str]:
        """Yield warnings about the regions, and about corrections made to the reported cases."""
        yield from self.country.warnings()
        yield from self.past.warnings if self.past else ()
