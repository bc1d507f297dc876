"""The `[travel]` section with its tables read: everything that its runs share."""

from collections.abc import Collection, Iterator, Mapping
from datetime import date

import numpy as np
import pandas as pd

from abm_core.cohort import WEEK
from abm_core.errors import InputError, listed, quote, suggest
from abm_core.inputs import Inputs
from abm_core.levers import OPEN_OR_CLOSED, Lever
from aggregate.blueprint import RegionalBlueprint
from aggregate.travel.kernel import COMPARTMENTS, CountryInputs
from aggregate.travel.settings import LONGEST_DELAY, TravelSettings
from aggregate.travel.solver import HOME, TravelCalendar, stand_in_reports
from aggregate.travel.tables import PARAMETERS, read_destinations, read_reports
from populations.regions import Regions


class TravelBlueprint(RegionalBlueprint):
    """The countries of a study: first the home, and then the destinations.

    Attributes:
        destinations: The table of destinations.
        reports: The reported counts, read or generated.
        calendar: The travellers and parameters by day.
        countries: The kernel's inputs for each country.
        ignored_recoveries: The countries whose reported recoveries are too poor to use.
    """

    states = (*COMPARTMENTS, "imported")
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
        self.calendar = calendar = TravelCalendar(settings, self.destinations, start, days)
        if isinstance(files := settings.reports, str):
            self.reports = stand_in_reports(calendar, sizes, settings.stand_in_noise)
        else:
            self.reports = inputs.cached(
                ("reports", files, self.regions),
                lambda: read_reports(files, self.covered, inputs),
            )
        # A calibration makes many blueprints, which differ in none of these.
        key = (
            self.reports,
            self.destinations,
            start,
            days,
            calendar.opening,
            calendar.steps_per_day,
        )
        self.countries, self.ignored_recoveries = inputs.cached_recently(
            (
                "countries",
                *key,
                settings.population,
                settings.change_points,
                settings.poor_recoveries,
            ),
            lambda: self._country_inputs(calendar),
        )
        self.inhabitants, self.earlier_cases = settings.population, self.countries[HOME].confirmed

    def home_with_travel(self, parameters: np.ndarray) -> CountryInputs:
        """Return the home, under the import pressure of the destinations at these parameters."""
        return self.calendar.home_with_travel(self.countries, parameters)

    @property
    def own_regions(self) -> tuple[str, ...]:
        """The home. The destinations are not part of the study's population."""
        return (self.settings.home,)

    def describe(self) -> dict[str, str]:
        """Say, topic by topic, how the settings and the tables were understood."""
        settings, travellers = self.settings, self.destinations.travellers
        dates = self.reports.confirmed.index
        topics = {
            "Home": f"{settings.home}, with {settings.population:,.0f} inhabitants and "
            f"{self.countries[HOME].active[0, -1]:,.0f} active cases at the start",
            "Destinations": f"{len(travellers):,}, with "
            f"{travellers.to_numpy().sum():,.0f} travellers from {travellers.columns[0]:%B %Y} to "
            f"{travellers.columns[-1]:%B %Y}, who stay for {settings.stay_days:g} days; "
            f"from {self.destinations.description}",
            "Reports": ". ".join(self.reports.descriptions)
            or f"generated, from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}",
        }
        if self.ignored_recoveries:
            topics["Reports"] += (
                f". Recoveries are reported badly for {', '.join(self.ignored_recoveries)}, so "
                "the cases of the last 14 days count as active there"
            )
        return topics

    def warnings(self) -> Iterator[str]:
        """Say what is a stand-in or a guess, and what the table of destinations lacks."""
        if isinstance(self.settings.reports, str):
            yield (
                "The reports are a stand-in, generated from this study's own parameters. For real "
                "ones, set travel.reports to a folder with JHU's files."
            )
        yield from self.reports.warnings
        if not self.calendar.abroad.any():
            yield "Nobody travels on the study's days."
        last = self.destinations.travellers.columns[-1]
        if last + pd.offsets.MonthBegin() <= self.calendar.dates[0]:
            yield f"The travellers end with {last:%B %Y}, so every day is like one of that month."
        if unused := self.destinations.unused:
            yield f"The destinations' table has unknown columns: {listed(unused)}."
        yield from self.guess_warnings()

    def lever_warnings(self, moved: Mapping[str, Collection[float]]) -> Iterator[str]:
        """Warn if a scenario restricts travel although travel infects nobody."""
        if "travel" in moved and not any(self.settings.traveller_risk):
            yield "The lever travel has no effect, as travel.traveller_risk is 0."

    def guess_warnings(self) -> list[str]:
        """Return a warning if the reports are real and the destinations' parameters are guesses."""
        given, names = self.destinations.given, self.calendar.names
        wanted = [name for name in names if name in PARAMETERS or name.startswith("transmission")]
        guessed = [name for name in wanted if name not in given]
        if not guessed or isinstance(self.settings.reports, str):
            return []
        return [
            f"The destinations' {', '.join(guessed)} are guesses. `epiloom calibrate` fits them."
        ]

    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak."""
        steps = (self.days + LONGEST_DELAY) * self.calendar.steps_per_day
        return 200 * len(self.regions) * steps

    def _check(self) -> None:
        settings, abroad = self.settings, self.destinations.regions
        months = self.destinations.travellers.shape[1]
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

    def _country_inputs(self, calendar: TravelCalendar) -> tuple[list[CountryInputs], list[str]]:
        """Return the kernel's inputs for each country, and those whose recoveries were ignored."""
        reports, known = self.reports, self.reports.confirmed.index
        named = {self.covered.find(name) for name in self.settings.poor_recoveries}
        needed = calendar.history_dates(HOME)[-1 - WEEK], calendar.history_dates(1)[-1]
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
