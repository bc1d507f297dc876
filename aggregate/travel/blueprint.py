"""The `[travel]` section with its tables read, and all that runs can share made ready."""

from collections.abc import Collection, Hashable, Iterator, Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from abm_core.cohort import WEEK
from abm_core.draws import Seeds
from abm_core.errors import InputError, listed, quote, suggest
from abm_core.inputs import Inputs
from abm_core.levers import Lever
from abm_core.scheduler import Scheduler
from aggregate.blueprint import RegionalBlueprint
from aggregate.travel.cohort import STATES, Countries
from aggregate.travel.destinations import PARAMETERS, read_destinations
from aggregate.travel.kernel import Country
from aggregate.travel.reports import read_reports
from aggregate.travel.settings import LONGEST_DELAY, TravelSettings
from aggregate.travel.stand_in import stand_in_reports
from aggregate.travel.world import HOME, Calendar, World
from populations.regions import Regions
from schedules.attendance import OPEN_OR_CLOSED


class TravelBlueprint(RegionalBlueprint):
    """Builds the cohort of countries: the home, and then the destinations.

    Attributes:
        poor: Those whose recoveries were passed over.
    """

    states = STATES
    levers = (Lever("travel", words=OPEN_OR_CLOSED), Lever("contacts"))
    branch_keys = (
        *("destinations", "stay_days", "change_points", "transmission", "traveller_risk"),
        *("detection", "destination_detection", "fatality", "days_to_death"),
        *("latent_days", "infectious_days"),
    )

    def __init__(self, settings: TravelSettings, start: date, days: int, inputs: Inputs) -> None:
        self.settings, file = settings, settings.destinations
        self.destinations = inputs.cached(
            ("destinations", file, start.year),
            lambda: read_destinations(inputs.open(file), start.year),
        )
        abroad = self.destinations.regions
        keys, names = (settings.home, *abroad.keys), (settings.home, *abroad.names)
        sizes = np.append(settings.population, abroad.sizes)
        super().__init__(Regions(abroad.origin, keys, names, sizes[:, None]), start, days, inputs)
        self._check()
        calendar = Calendar(settings, self.destinations, start, days)
        if isinstance(files := settings.reports, str):
            self.reports = stand_in_reports(calendar, sizes, settings.stand_in_noise)
        else:
            self.reports = inputs.cached(
                ("reports", files, self.regions),
                lambda: read_reports(files, self.covered, inputs),
            )
        # A calibration makes many blueprints, which differ in none of these.
        key = (
            "countries",
            self.reports,
            self.destinations,
            start,
            days,
            calendar.opening,
            calendar.steps_per_day,
        )
        countries, self.poor = inputs.cached_recently(
            (*key, settings.population, settings.change_points, settings.poor_recoveries),
            lambda: self._lay_out(calendar),
        )
        self.world = World(calendar, countries)
        self.inhabitants, self.earlier_cases = settings.population, countries[HOME].confirmed

    @property
    def own_regions(self) -> tuple[str, ...]:
        """The home. The destinations are not part of the study's population."""
        return (self.settings.home,)

    def describe(self) -> dict[str, str]:
        """Say, topic by topic, how the settings and the tables were understood."""
        settings, travellers, dates = (
            self.settings,
            self.destinations.travellers,
            self.reports.confirmed.index,
        )
        source = (
            "generated" if isinstance(settings.reports, str) else settings.reports.confirmed.name
        )
        topics = {
            "Home": f"{settings.home}, with {settings.population:,.0f} inhabitants and "
            f"{self.world.countries[HOME].active[0, -1]:,.0f} active cases at the start",
            "Destinations": f"{len(travellers):,}, with "
            f"{travellers.to_numpy().sum():,.0f} travellers from {travellers.columns[0]:%B %Y} to "
            f"{travellers.columns[-1]:%B %Y}, who stay for {settings.stay_days:g} days",
            "Reports": f"{source}, from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}",
        }
        if self.poor:
            topics["Reports"] += (
                f". Recoveries are reported badly for {', '.join(self.poor)}, so the cases of the "
                "last 14 days count as active there"
            )
        return topics

    def warnings(self) -> Iterator[str]:
        """Say what is a stand-in or a guess, and what the table of destinations lacks."""
        if isinstance(self.settings.reports, str):
            yield (
                "The reports are a stand-in, generated from this study's own parameters. For real "
                "ones, set travel.reports to a folder with JHU's files."
            )
        if not self.world.calendar.abroad.any():
            yield "Nobody travels on the study's days."
        if (
            last := self.destinations.travellers.columns[-1]
        ) + pd.offsets.MonthBegin() <= self.world.calendar.dates[0]:
            yield f"The travellers end with {last:%B %Y}, so every day is like one of that month."
        if unused := self.destinations.unused:
            yield f"The destinations' table has what is no month or parameter: {listed(unused)}."
        yield from self.on_guesses()

    def lever_warnings(self, moved: Mapping[str, Collection[float]]) -> Iterator[str]:
        """Say if travel is restricted that infects nobody."""
        if "travel" in moved and not any(self.settings.traveller_risk):
            yield "The lever travel has no effect, as travel.traveller_risk is 0."

    def on_guesses(self) -> list[str]:
        """Return a warning if the destinations run on guesses, beside real reports."""
        given, names = self.destinations.given, self.world.calendar.names
        wanted = [name for name in names if name in PARAMETERS or name.startswith("transmission")]
        guessed = [name for name in wanted if name not in given]
        if not guessed or isinstance(self.settings.reports, str):
            return []
        return [
            f"The destinations' {', '.join(guessed)} are guesses. `epiloom calibrate` fits them."
        ]

    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak."""
        calendar = self.world.calendar
        return (
            200 * len(self.regions) * (len(calendar.dates) + LONGEST_DELAY) * calendar.steps_per_day
        )

    def build(self, model: Scheduler, seeds: Seeds, shared: dict[Hashable, Any]) -> Countries:
        """Make the cohort. It draws nothing."""
        return Countries(model, self)

    def _check(self) -> None:
        settings, abroad, months = (
            self.settings,
            self.destinations.regions,
            self.destinations.travellers.shape[1],
        )
        if abroad.find(settings.home) is not None:
            raise InputError(f"{abroad.origin} lists the home, {quote(settings.home)}. Remove it.")
        if not abroad.sizes.all():
            raise InputError(
                f"{abroad.origin}: {listed(abroad.take(abroad.sizes == 0).keys)} have no "
                "inhabitants."
            )
        if len(settings.traveller_risk) not in (1, months):
            raise InputError(
                f"travel.traveller_risk needs one value, or one for each of the {months} months."
            )
        for name in (n for n in settings.poor_recoveries if self.covered.find(n) is None):
            raise InputError(
                f"travel.poor_recoveries: there is no country {quote(name)}. "
                f"{suggest(name, self.regions)}"
            )

    def _lay_out(self, calendar: Calendar) -> tuple[list[Country], list[str]]:
        reports, named = (
            self.reports,
            {self.covered.find(n) for n in self.settings.poor_recoveries},
        )
        known, needed = (
            reports.confirmed.index,
            (calendar.history_dates(HOME)[-1 - WEEK], calendar.history_dates(1)[-1]),
        )
        if needed[0] < known[0] or needed[1] > known[-1]:
            raise InputError(
                f"travel.reports go from {known[0]:%Y-%m-%d} to {known[-1]:%Y-%m-%d}, and the "
                f"study needs at least {needed[0]:%Y-%m-%d} to {needed[1]:%Y-%m-%d}. Change its "
                "dates."
            )
        countries, poor, are_real = [], [], not isinstance(self.settings.reports, str)
        for index, size in enumerate(self.covered.sizes):
            dates = calendar.history_dates(index)
            active, is_poor = reports.active(index, dates, are_real and index in named)
            totals = (counts.at[dates[-1], index] for counts in (reports.confirmed, reports.deaths))
            countries.append(calendar.country(index, size, active, *totals))
            poor += [self.regions[index]] * int(is_poor)
        return countries, poor
