"""The `[containment]` section with its tables read and checked."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date

import numpy as np
import pyarrow as pa

from abm_core.cohort import WEEK
from abm_core.draws import alias_table
from abm_core.errors import InputError
from abm_core.inputs import Inputs
from abm_core.levers import YES_OR_NO, Lever
from aggregate.blueprint import CountryBlueprint
from aggregate.containment.kernel import ContainmentParameters
from aggregate.containment.settings import ContainmentSettings

COMPARTMENTS = ("susceptible", "infected", "removed")
RESTRICTION_DAYS = "restriction_days"

_DEFAULT_SHARE_INFECTED = 5.75e-5  # Germany's cases in the 14 days to 12 June 2020, by the RKI
_MAX_PEOPLE = 2_000_000_000  # counts have 32 bits


class ContainmentBlueprint(CountryBlueprint):
    """What all runs of the containment model share. Regions above `max_size` are split into parts.

    Attributes:
        cumulative_cases: At the end of each of the last days before the start, by day and group.
            A group is a region before splitting, or the whole country if no cases are reported.
        group_of_part: The group of each simulated region.
        infected: The people who start as infected, by group.
        removed: The people who start as removed, by group.
    """

    states = (*COMPARTMENTS, RESTRICTION_DAYS)
    levers = (Lever("lockdown", 0, 1, YES_OR_NO),)
    branch_keys = ("r0", "r_lockdown", "infectious_days", "leakiness")

    def __init__(
        self, settings: ContainmentSettings, start: date, days: int, inputs: Inputs
    ) -> None:
        super().__init__("containment", settings, start, days, inputs)
        self.settings, self.counts_whole, country = settings, not settings.mean_field, self.country
        parts, self.group_of_part = inputs.cached_recently(
            ("parts", country, settings.max_size),
            lambda: country.regions.split(settings.max_size or np.inf),
        )
        self.cover(parts)
        sizes = parts.sizes
        if self.inhabitants > _MAX_PEOPLE and not settings.mean_field:
            raise InputError(f"containment: an exact run is limited to {_MAX_PEOPLE:,} people.")
        self.keys, alias = inputs.cached_recently(
            ("alias", self.covered), lambda: (pa.array(self.regions), alias_table(sizes))
        )
        rate = (1 + settings.r0) / (24 * settings.infectious_days)
        self.parameters = ContainmentParameters(
            rate, 1 / (1 + settings.r0), settings.leakiness, sizes.astype(float), *alias
        )

        if settings.initial_infected is None:
            self.read_earlier_cases(max(settings.active_days, WEEK))
        if self.past:
            self.cumulative_cases = np.round(self.past.totals).astype(np.int64)
        else:  # one group, which is the whole country
            default = round(_DEFAULT_SHARE_INFECTED * self.inhabitants)
            infected = default if settings.initial_infected is None else settings.initial_infected
            if infected > self.inhabitants:
                raise InputError(
                    f"containment.initial_infected exceeds the {self.inhabitants:,} inhabitants."
                )
            self.group_of_part = np.zeros_like(self.group_of_part)
            days_back = np.arange(max(settings.active_days, WEEK), -1, -1)[:, None]
            self.cumulative_cases = np.round(
                infected * np.maximum(1 - days_back / settings.active_days, 0)
            ).astype(np.int64)
        self.removed = self.cumulative_cases[-1 - settings.active_days]
        self.infected = self.cumulative_cases[-1] - self.removed
        self.earlier_cases = float(self.cumulative_cases[-1].sum())

    def describe(self) -> dict[str, str]:
        """Say, topic by topic, how the settings and the tables were understood."""
        settings, topics = self.settings, super().describe()
        if len(self.covered) > len(self.country.regions):
            topics["Regions"] += (
                f"; split into {len(self.covered):,} of at most {settings.max_size:,}"
            )
        infected = f"{self.earlier_cases:,.0f}"
        return topics | {
            "Start": topics.get("Start", f"{infected} infected, anywhere"),
            "Infection": f"R is {settings.r0:g}, and {settings.r_lockdown:g} in lockdown; "
            f"{settings.infectious_days:g} infectious days; {100 * settings.leakiness:g} % of "
            f"contacts with everyone; {'mean field' if settings.mean_field else 'exact'}",
        }

    def warnings(self) -> Iterator[str]:
        """Yield warnings about the regions and the initial infections."""
        yield from super().warnings()
        if self.settings.cases and not self.past:
            yield "containment.cases is not used, because `initial_infected` is set."
        elif self.settings.regions and self.settings.initial_infected is None and not self.past:
            yield (
                "With neither `cases` nor `initial_infected`, as large a share starts infected as "
                "in Germany in June 2020."
            )

    def lever_warnings(self, moved: Mapping[str, Collection[float]]) -> Iterator[str]:
        """Warn if a lockdown does not change the reproduction number."""
        if "lockdown" in moved and self.settings.r_lockdown == self.settings.r0:
            yield "The lever lockdown has no effect, as containment.r_lockdown equals `r0`."

    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak, unless a large share is infected."""
        per_region_and_day = 60 if self.settings.mean_field else 40
        return per_region_and_day * len(self.regions) * self.days + 50 * int(self.earlier_cases)
