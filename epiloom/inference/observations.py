"""The calibration target: reported cases, aligned with the days of a simulation."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from abm_core.cohort import WHOLE_POPULATION
from abm_core.errors import InputError, listed
from abm_core.report.words import counted
from epiloom.config.sections import ObservedSettings
from epiloom.simulation.engine import simulate
from epiloom.simulation.study import PreparedStudy
from populations.cases.series import Observations, read_observations
from populations.regions import parent_region
from schedules.catalogue import LeverCatalogue


@dataclass(frozen=True)
class Target:
    """The reported cases that fall within a study's period.

    Attributes:
        start: The study's first date.
        dates: The dates of the reports.
        days: For each report, the number of simulated days after which it is compared.
        cases: The cumulative cases of each report, as counts of real people.
        inhabitants: The size of the population in which they were counted.
        earlier_cases: The cumulative cases with which the simulation starts in that population.
        description: How the file was interpreted, for `check` and the report.
    """

    start: np.datetime64
    dates: np.ndarray
    days: np.ndarray
    cases: np.ndarray
    inhabitants: float
    earlier_cases: float
    description: str

    @property
    def per_100k(self) -> np.ndarray:
        """The cumulative cases per 100,000."""
        return self.cases * 100_000 / self.inhabitants

    def table(self) -> pa.Table:
        """Return a row per report. `date` is the simulated day at whose end it is compared."""
        return pa.table(
            {
                "date": (self.start + (self.days - 1)).astype("datetime64[ms]"),
                "reported_on": self.dates.astype("datetime64[ms]"),
                "cumulative_cases": self.cases,
                "cumulative_cases_per_100k": self.per_100k,
            }
        )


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
    options = (getattr(calibration, key) for key in ObservedSettings.model_fields)
    observations = study.inputs.cached(
        ("observations", regions, *options),
        lambda: read_observations(
            study.inputs.open(file),
            calibration,
            "calibration.{}".format,
            calibration.region,
            regions,
        ),
    )
    start = np.datetime64(settings.start)
    dates = observations.counts.index.to_numpy().astype("datetime64[D]")
    days = (dates - start).astype(np.int64) + 1 - calibration.lag_days
    cases = observations.counts.to_numpy()
    note = ""
    if observations.are_daily:
        _refuse_late_start(observations, days, file)
        has_history = dates[0] < start
        # Reports that the lag puts before the start are among the study's earlier cases.
        cases = np.cumsum(cases * (has_history | (days > 0)))
        if not has_history:
            cases = cases + earlier
            note = ", added to the study's earlier cases"
    within = (days >= 0) & (days <= settings.length)
    if not within.any():
        raise InputError(
            f"{file} has reports from {dates[0]} to {dates[-1]}, and none within the study, "
            f"{settings.start} to {settings.last_date}. Change its dates or calibration.observed."
        )
    description = (
        f"{file.name}: {observations.what}{note}; {within.sum()} reports from {dates[within][0]} "
        f"to {dates[within][-1]}, among {inhabitants:,.0f} inhabitants"
        + (f", {counted(calibration.lag_days, 'day')} late" if calibration.lag_days else "")
    )
    return Target(
        start, dates[within], days[within], cases[within], inhabitants, earlier, description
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


def _refuse_late_start(observations: Observations, days: np.ndarray, file: Path) -> None:
    """Refuse daily counts that start too late to be added up."""
    step = np.median(np.diff(days)) if len(days) > 1 else 1
    if days[0] > step:
        first = pd.Timestamp(observations.counts.index[0]).date()
        raise InputError(
            f"{file}: the daily counts begin on {first}, after the study does, so they cannot be "
            "added up. Start the study later, add the days before, or give cumulative counts."
        )
