"""The calibration target: reported cases, aligned with the days of a simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from abm_core.cohort import WHOLE_POPULATION
from abm_core.errors import InputError, listed
from abm_core.inputs import Source
from abm_core.report.words import counted
from epiloom.config.sections import ObservedSettings
from epiloom.config.study import StudySettings
from epiloom.simulation.engine import simulate
from epiloom.simulation.study import PreparedStudy
from populations.regions import parent_region
from populations.surveillance.gaps import FEW, DailyTotals
from populations.surveillance.reports import read_reports
from populations.surveillance.settings import Request
from populations.surveillance.titles import CUMULATIVE
from schedules.catalogue import LeverCatalogue


@dataclass(frozen=True)
class Target:
    """The reports that fall within a study.

    A stretch of days whose new cases are missing has an entry too, on its last day. Its cases are
    an estimate, which no loss uses.

    Attributes:
        start: The study's first date.
        dates: The dates of the reports.
        days: For each, the number of simulated days after which it is compared. 0 is the start.
        cases: The cumulative cases reported, as counts of real people.
        is_gap: Which entries close a stretch of missing counts.
        opens_at_start: Whether the first report counts the new cases since the study's start.
        inhabitants: The people among whom the cases were counted.
        earlier_cases: The cases with which the simulation starts there.
        description: What was read from the file.
    """

    start: np.datetime64
    dates: np.ndarray
    days: np.ndarray
    cases: np.ndarray
    is_gap: np.ndarray
    opens_at_start: bool
    inhabitants: float
    earlier_cases: float
    description: str
    warnings: Sequence[str]

    @property
    def per_100k(self) -> np.ndarray:
        """The cumulative cases per 100,000."""
        return self.cases * 100_000 / self.inhabitants

    def new(self, per_100k: np.ndarray) -> np.ndarray:
        """Return the rise of cumulative cases per 100,000 up to each report, or NaN if unknown."""
        opening = self.earlier_cases * 100_000 / self.inhabitants if self.opens_at_start else np.nan
        return np.diff(per_100k, prepend=opening)

    def bridged(self, simulated: np.ndarray) -> np.ndarray:
        """Return simulated cumulative cases per 100,000 that rise in each gap as the estimate does.

        So a simulation is judged only by the days that were reported.
        """
        if not self.is_gap.any():
            return simulated
        errors = np.nan_to_num(self.new(simulated) - self.new(self.per_100k))
        return simulated - np.cumsum(errors * self.is_gap)

    def table(self, **columns: np.ndarray) -> pa.Table:
        """Return a row per report. `date` is the simulated day at whose end it is compared."""
        table = {
            "date": (self.start + (self.days - 1)).astype("datetime64[ms]"),
            "reported_on": self.dates.astype("datetime64[ms]"),
            "cumulative_cases": self.cases,
            "cumulative_cases_per_100k": self.per_100k,
        }
        return pa.table(table | columns).filter(~self.is_gap)


class _Observed(NamedTuple):
    """A file's cases for one place, with their gaps."""

    daily: DailyTotals
    are_cumulative: bool
    description: str
    warnings: list[str]


def load_target(study: PreparedStudy) -> Target | None:
    """Return the study's observations, or None if it names none."""
    file = study.settings.calibration.observed
    return None if file is None else study.cache.cached("target", lambda: _read_target(study, file))


def _read_target(study: PreparedStudy, file: Path) -> Target:
    settings, calibration = study.settings, study.settings.calibration
    scenario = calibration.scenario or settings.baseline
    scenario = scenario if scenario in study.scenarios else settings.baseline
    setup = study.scenario(scenario)
    blueprints = setup.counted.values()
    regions = tuple(dict.fromkeys(parent_region(key) for b in blueprints for key in b.own_regions))
    inhabitants = sum(blueprint.inhabitants for blueprint in blueprints)
    earlier = sum(blueprint.earlier_cases for blueprint in blueprints)
    if (region := setup.outcome_region) != WHOLE_POPULATION:
        regions = (str(settings.outcome_region),)
        inhabitants, earlier = _inhabitants_and_earlier_cases(study, scenario, region)
    else:
        _refuse_partial_reports(setup.timeline.catalogue, calibration.region, regions)
    keys = repr([getattr(calibration, key) for key in ObservedSettings.model_fields])
    observed = study.inputs.cached(
        ("observations", regions, keys),
        lambda: _read(study.inputs.open(file), calibration, regions),
    )
    return _line_up(observed, settings, file, inhabitants, earlier)


def _line_up(
    observed: _Observed, settings: StudySettings, file: Path, inhabitants: float, earlier: float
) -> Target:
    """Return the reports that fall within a study that starts with so many `earlier` cases."""
    start, lag, daily = np.datetime64(settings.start), settings.calibration.lag_days, observed.daily
    dates, cases = daily.dates.to_numpy("datetime64[D]"), daily.totals[:, 0]
    days = (dates - start).astype(np.int64) + 1 - lag
    is_missing, is_gap, note = daily.is_missing[:, 0], np.zeros(len(days), bool), ""
    is_report = daily.is_exact[:, 0] & ~is_missing
    if observed.are_cumulative:
        is_report &= (cases > 0) | (np.maximum.accumulate(cases) <= FEW)  # else 0 is a blank
    elif days[0] > 0:
        raise InputError(
            f"{file}: the daily counts begin on {dates[1]}, after the study does, so they cannot "
            "be added up. Start the study later, add the days before, or give cumulative counts."
        )
    else:
        is_report[0], is_gap = False, is_missing & ~np.append(is_missing[1:], True) & (days > 0)
        at_start = np.append(0, cases[is_report & (days <= 0)])[-1]
        # A file that begins with the study, or in mid-epidemic, lacks the study's earlier cases.
        begins_midway = np.diff(cases[:4]).mean() > FEW and earlier > at_start
        if begins_midway or not (is_report & (dates < start)).any():
            cases, note = cases - at_start + earlier, ", added to the study's earlier cases"
    within = (days >= 0) & (days <= settings.length)
    if not len(used := dates[is_report & within]):
        first = dates[0 if observed.are_cumulative else 1]
        raise InputError(
            f"{file} has reports from {first} to {dates[-1]}, and none within the study, "
            f"{settings.start} to {settings.last_date}. Change its dates or calibration.observed."
        )
    kept = (is_report | is_gap) & within & (dates <= used[-1])
    opens_at_start = (not observed.are_cumulative and days[0] == 0) or bool(is_gap[kept][0])
    description = (
        f"{observed.description}. Compared: {len(used)} reports from {used[0]} to {used[-1]}"
        f"{note}, among {inhabitants:,.0f} inhabitants"
    ) + f", {counted(lag, 'day')} late" * bool(lag)
    entries = dates[kept], days[kept], cases[kept], is_gap[kept]
    return Target(
        start, *entries, opens_at_start, inhabitants, earlier, description, observed.warnings
    )


def _read(source: Source, settings: ObservedSettings, own_regions: Sequence[str]) -> _Observed:
    regions, are_named = settings.region or own_regions, bool(settings.region)
    reports = read_reports(
        source, Request(settings, "calibration.{}".format, "cases", regions, are_named)
    )
    daily, on_gaps = reports.whole()
    on_gaps = [f"{warning} A fit leaves those days out." for warning in on_gaps]
    return _Observed(
        daily, reports.kind == CUMULATIVE, reports.description, reports.warnings + on_gaps
    )


def _refuse_partial_reports(
    catalogue: LeverCatalogue, named: Sequence[str], simulated: Sequence[str]
) -> None:
    """Refuse reports that cover only some of the regions whose simulated cases are added up."""
    try:
        lacking = catalogue.mask(simulated, "") & ~catalogue.mask(named or simulated, "")
    except InputError:  # the file has names of its own
        return
    if lacking.any():
        raise InputError(
            f"calibration.region is {listed(named)}, and the study has more regions. To fit one of "
            "them, set outcome_region instead."
        )


def _inhabitants_and_earlier_cases(
    study: PreparedStudy, scenario: str, region: str
) -> tuple[float, float]:
    """Return a region's real inhabitants, and its cases before the start."""
    run = simulate(study, scenario, days=0)
    at = run.regions.index(region)
    return float(run.population[at]), float(run.cases_before[at])
