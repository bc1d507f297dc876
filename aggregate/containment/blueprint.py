"""The `[containment]` section with its tables read, and all that runs can share made ready."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import pyarrow as pa

from abm_core.cohort import WEEK
from abm_core.draws import Seeds, alias_table, make_key
from abm_core.errors import InputError
from abm_core.inputs import Inputs
from abm_core.levers import Lever
from abm_core.scheduler import Scheduler
from aggregate.blueprint import CountryBlueprint
from aggregate.containment.cohort import COUNTED, RESTRICTION_DAYS, Contained
from aggregate.containment.exact import Exact
from aggregate.containment.kernel import Contacts
from aggregate.containment.mean_field import MeanField
from aggregate.containment.settings import ContainmentSettings
from aggregate.containment.start import deal, share_out, share_out_whole
from schedules.attendance import YES_OR_NO

_USUAL_SHARE_INFECTED = 5.75e-5  # Germany's cases in the 14 days to 12 June 2020, by the RKI
_MOST_PEOPLE = 2_000_000_000  # counts have 32 bits


class ContainmentBlueprint(CountryBlueprint):
    """Builds the cohort of regions, after splitting the large ones."""

    states = (*COUNTED, RESTRICTION_DAYS)
    levers = (Lever("lockdown", 0, 1, YES_OR_NO),)
    branch_keys = ("r0", "r_lockdown", "infectious_days", "leakiness")

    def __init__(
        self, settings: ContainmentSettings, start: date, days: int, inputs: Inputs
    ) -> None:
        super().__init__("containment", settings, start, days, inputs)
        self.settings, self.counts_whole, country = settings, not settings.mean_field, self.country
        parts, self._whole = inputs.cached_recently(
            ("parts", country, settings.max_size),
            lambda: country.regions.split(settings.max_size or np.inf),
        )
        self.cover(parts)
        sizes = parts.sizes
        if self.inhabitants > _MOST_PEOPLE and not settings.mean_field:
            raise InputError(f"containment: an exact run is limited to {_MOST_PEOPLE:,} people.")
        self.keys, alias = inputs.cached_recently(
            ("alias", self.covered), lambda: (pa.array(self.regions), alias_table(sizes))
        )
        rate = (1 + settings.r0) / (24 * settings.infectious_days)
        self.contacts = Contacts(
            rate, 1 / (1 + settings.r0), settings.leakiness, sizes.astype(float), *alias
        )

        if settings.initial_infected is None:
            self.look_back(max(settings.active_days, WEEK))
        if self.past:
            self._totals = np.round(self.past.totals).astype(np.int64)
        else:  # one region, which is the whole country
            usual = round(_USUAL_SHARE_INFECTED * self.inhabitants)
            infected = usual if settings.initial_infected is None else settings.initial_infected
            if infected > self.inhabitants:
                raise InputError(
                    f"containment.initial_infected exceeds the {self.inhabitants:,} inhabitants."
                )
            self._whole = np.zeros_like(self._whole)
            days_back = np.arange(max(settings.active_days, WEEK), -1, -1)[:, None]
            self._totals = np.round(
                infected * np.maximum(1 - days_back / settings.active_days, 0)
            ).astype(np.int64)
        self.earlier_cases = float(self._totals[-1].sum())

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
        """Say what is a stand-in, and what had to be mended in the cases."""
        yield from super().warnings()
        if self.settings.cases and not self.past:
            yield "containment.cases is not used, because `initial_infected` is set."
        elif self.settings.regions and self.settings.initial_infected is None and not self.past:
            yield (
                "With neither `cases` nor `initial_infected`, as large a share starts infected as "
                "in Germany in June 2020."
            )

    def lever_warnings(self, moved: Mapping[str, Collection[float]]) -> Iterator[str]:
        """Say if a lockdown leaves R as it is."""
        if "lockdown" in moved and self.settings.r_lockdown == self.settings.r0:
            yield "The lever lockdown has no effect, as containment.r_lockdown equals `r0`."

    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak, unless a large share is infected."""
        return (60 if self.settings.mean_field else 40) * len(self.regions) * self.days + 50 * int(
            self.earlier_cases
        )

    def build(self, model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]) -> Contained:
        """Deal the infected out among the parts of their regions."""
        sizes, whole, totals = self.covered.sizes, self._whole, self._totals
        earlier = totals[-1 - self.settings.active_days]
        cohort: Contained
        if self.settings.mean_field:
            infected, removed = (
                share_out(n, sizes, whole) for n in (totals[-1] - earlier, earlier)
            )
            cohort = MeanField(model, self, infected, removed)
        else:
            infected = deal(
                make_key(seeds.population, "infected"), totals[-1] - earlier, sizes, whole
            )
            removed = share_out_whole(earlier, sizes - infected, whole)
            cohort = Exact(model, self, infected, removed, make_key(seeds.epidemic, "containment"))
        cohort.cases_before[:] = infected + removed
        share = share_out if self.settings.mean_field else share_out_whole
        cohort.recent_cases[:] = [
            share(cases, sizes, whole) for cases in np.diff(totals, axis=0)[-WEEK:]
        ]
        cohort.has_samples = seeds.replicate == 0
        return cohort
