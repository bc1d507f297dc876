"""What R is estimated from: new cases by date, from a table of reports or from a run.

A run also gives its generation interval. That is not stored: each model works it out on request,
from the study in the run's manifest.
"""

from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm_core.cohort import WEEK, WHOLE_POPULATION
from abm_core.errors import InputError, quote, suggest
from abm_core.generation import FinishedRun, as_interval
from abm_core.inputs import Inputs, Source
from abm_core.report.runs import Runs
from abm_core.report.words import counted
from abm_core.tables.table import plain_key
from epiloom.commands.result import Result
from epiloom.commands.rt.settings import RtSettings
from epiloom.commands.run.result import RunResult
from epiloom.config.registry import MODELS
from epiloom.config.study import StudySettings, is_study_key, load_installed, read_settings
from epiloom.execution.manifest import input_name
from epiloom.simulation.engine import Simulation
from epiloom.simulation.study import PreparedStudy
from populations.regions import parent_region
from populations.surveillance.gaps import never_falling, without_dips
from populations.surveillance.reports import read_reports
from populations.surveillance.settings import Request
from populations.surveillance.titles import CUMULATIVE

_ORIGIN = "The run's study"
_MID_EPIDEMIC = 5  # cases a day at the start of a series, which is then hardly an outbreak's


class ChosenRun(NamedTuple):
    """The scenario, replicate and regions of a result whose cases are used.

    Attributes:
        regions: The regions' keys, or `all`.
        study: Returns the study's keys, with any DataFrames.
    """

    runs: Runs
    scenario: str
    replicate: int
    regions: Collection[str]
    study: Callable[[], dict[str, Any]]

    def stored(self, table: str) -> pd.DataFrame | None:
        """Return the run's rows of a table, or None if the result has no such table."""
        if table not in self.runs.tables:
            return None
        return self.runs.rows(table, scenario=[self.scenario], replicate=[self.replicate])


class DailyCases(NamedTuple):
    """New cases by date, without gaps.

    Attributes:
        uncertain: How many of each date's cases are estimates for missing counts, or were added or
            removed by corrections.
        imported: How many of each date's cases were infected elsewhere.
        earlier: The cases a day that probably came before the first date, and are unknown.
        origin: What the manifest calls their source.
        what: A description of the cases that were taken from it.
        warnings: What had to be cleaned or assumed.
        run: The run that they come from, if they were simulated.
    """

    counts: pd.Series
    uncertain: pd.Series
    imported: pd.Series
    earlier: float
    origin: str
    checksum: str
    what: str
    warnings: list[str]
    run: ChosenRun | None = None


def load_cases(given: Any, settings: RtSettings) -> DailyCases:
    """Return the cases in a file, a DataFrame, a Series by date, or a run or its folder."""
    if isinstance(given, str | Path) and Path(given).is_dir():
        given = Result.load(given)
    if isinstance(given, Result):
        return _simulated_cases(given, settings)
    if settings.scenario is not None or settings.replicate is not None:
        raise InputError("`scenario` and `replicate` are for a run. Name its folder, not a table.")
    return _reported_cases(Source.of(given), settings)


def _reported_cases(source: Source, settings: RtSettings) -> DailyCases:
    reports = read_reports(source, Request(settings, str, "cases", settings.region, are_named=True))
    daily, on_gaps = reports.whole()
    totals, warnings = pd.Series(daily.totals[:, 0], daily.dates), reports.warnings + on_gaps
    has_total = daily.is_exact[:, 0] | daily.is_missing[:, 0]
    if is_cumulative := reports.kind == CUMULATIVE:
        if "course" in reports.guessed:
            warnings.append(
                "The counts rise, so they are taken as cumulative. If not, set counts=daily."
            )
        is_dip = without_dips(totals.where(has_total)).isna() & has_total
        has_total &= ~is_dip.to_numpy()
        totals = (
            totals.where(has_total).interpolate(limit_area="inside").fillna(totals)
            if is_dip.any()
            else totals
        )
    if spread := int((~has_total).sum()):
        warnings.append(
            f"The days without a usable report ({spread:,}) share the rise across them evenly, as "
            "between weekly reports."
        )
    cleaned, reported = never_falling(totals), totals.diff()[1:]
    if falls := int((reported < 0).sum()):
        warnings.append(
            f"{counted(falls, 'negative correction')} took cases off the days before. The largest "
            f"is {reported.min():,.0f}, on {reported.idxmin():%Y-%m-%d}."
        )
    new = (
        cleaned.diff()[1:]
        if is_cumulative
        else cleaned.mask(cleaned.index == daily.dates[0], 0).diff()[1:]
    )
    earlier = min(_earlier_cases(new), cleaned.iloc[0] / WEEK if is_cumulative else np.inf)
    if earlier >= _MID_EPIDEMIC:
        warnings.append(
            "The series begins in mid-epidemic. The cases before the first date are missing as "
            "infectors, so the first estimates are too high, and are marked as not reliable."
        )
    imported = reports.imported()
    return DailyCases(
        new,
        (new - reported).abs() + daily.estimated[1:, 0],
        0 * new if imported is None else new.clip(upper=np.diff(imported).clip(0)),
        earlier * (earlier >= _MID_EPIDEMIC),
        source.name,
        source.checksum(),
        reports.description,
        warnings,
    )


def _earlier_cases(new: pd.Series) -> float:
    """Return the level of a series' first days, unless it is low enough for a true beginning."""
    level = float(new[:3].mean()) if len(new) else 0.0
    return level if level >= _MID_EPIDEMIC else 0.0


def _simulated_cases(result: Result, settings: RtSettings) -> DailyCases:
    if not isinstance(result, RunResult):
        raise InputError(f"These are results of `epiloom {result.manifest['kind']}`, not of a run.")
    runs, keys = result._runs, {name: key for key, name in result.manifest["guests"].items()}
    keys[runs.study["outcome_region"]] = runs.manifest["outcome_region"]
    regions = settings.region or (runs.study["outcome_region"] or WHOLE_POPULATION,)
    scenario, replicate = settings.scenario or runs.featured, settings.replicate or 0
    if scenario not in runs.scenarios:
        raise InputError(
            f"The run has no scenario {quote(scenario)}. {suggest(scenario, runs.scenarios)}"
        )
    if replicate >= runs.study["replicates"]:
        raise InputError(f"The run's replicates are 0 to {runs.study['replicates'] - 1}.")
    rows = runs.rows("daily", scenario=[scenario], replicate=[replicate])
    known = rows["region"].unique()
    parts = {
        name: [
            k
            for k in known
            if plain_key(keys.get(name, name)) in map(plain_key, (k, parent_region(k)))
        ]
        for name in regions
    }
    for name in (name for name, own in parts.items() if not own):
        raise InputError(f"The run has no rows for {quote(name)}. {suggest(name, known)}")
    wanted = [key for own in parts.values() for key in own]
    counts = rows[rows["region"].isin(wanted)].groupby("date")["new_cases"].sum()
    warnings = ["Cases from before the run are unknown, so the first estimates are too high."]
    if runs.study["imports"] or "imported" in runs.manifest["states"]:
        warnings.append("Imported infections count as caused by earlier cases, which raises R.")
    return DailyCases(
        counts.astype(np.float64),
        0.0 * counts,
        0.0 * counts,
        _earlier_cases(counts),
        runs.study["name"],
        runs.manifest["fingerprint"],
        f"new cases in {', '.join(regions)} in replicate {replicate} of {scenario}",
        [*result.warnings, *warnings],
        ChosenRun(runs, scenario, replicate, wanted, result._study_values),
    )


def generation_interval(run: ChosenRun) -> np.ndarray:
    """Return the interval's probabilities by day. Several models are weighted by their cases.

    Raises:
        InputError: If the interval cannot be known, with the reason.
    """
    settings, inputs = _settings_of(run), Inputs()

    def restart(changes: Mapping[str, Any], further: int) -> Simulation:
        for file in settings.files():
            if inputs.checksum(file) != run.runs.manifest["inputs"].get(input_name(file)):
                raise InputError(f"{file} has changed since the run.")
        study = PreparedStudy(settings.with_changes(changes, _ORIGIN, Path()), inputs, _ORIGIN)
        return Simulation(study, run.scenario, run.replicate + further)

    weights = dict.fromkeys(settings.sections, 1.0)
    if len(weights) > 1:
        weights = _cases_by_section(restart({}, 0), run.regions)
    parts = []
    for name, weight in weights.items():
        if (function := MODELS[name].generation_interval) is None:
            raise InputError(f"The model [{name}] does not give one.")
        finished = FinishedRun(name, settings.sections[name], settings.length, run.stored, restart)
        parts.append(weight * as_interval(function(finished)))
    days = max(map(len, parts))
    return as_interval(np.sum([np.pad(part, (0, days - len(part))) for part in parts], axis=0))


def _settings_of(run: ChosenRun) -> StudySettings:
    """Return the study with the replicate's parameter set and the scenario's settings put in.

    The scenario is its only one, and keeps just its levers.
    """
    models = run.runs.manifest["models"]
    load_installed(models)
    for name in (name for name in models if name not in MODELS):
        raise InputError(f"The model [{name}] is not registered. Import it first.")
    unused: dict[str, Any] = {"calibration": {}, "sensitivity": {}, "parameter_sets": None}
    settings = read_settings(run.study() | unused, _ORIGIN, Path())
    if "parameters" in run.runs.tables:
        sets = run.runs.rows("parameters", replicate=[run.replicate]).drop(columns="replicate")
        settings = settings.with_changes(sets.to_dict("records")[0], _ORIGIN, Path())
    changes = settings.all_scenarios()[run.scenario]
    own = {key: value for key, value in changes.items() if is_study_key(key)}
    levers = {key: value for key, value in changes.items() if key not in own}
    alone = {"grid": {}, "scenarios": {run.scenario: levers}, "baseline": run.scenario}
    return settings.with_changes(own | alone, _ORIGIN, Path())


def _cases_by_section(model: Simulation, regions: Collection[str]) -> dict[str, float]:
    """Run a model, and return the cases in some regions for each section that has any there."""
    model.run()
    cases = {}
    for name, cohort in model.cohorts.items():
        report = cohort.counts()
        by_region = report.by_region("new_cases").sum(axis=0)
        is_wanted = np.isin(cohort.regions, list(regions))
        total = report.add_up(by_region) if WHOLE_POPULATION in regions else by_region @ is_wanted
        if total > 0:
            cases[name] = float(total)
    if not cases:
        raise InputError("It has no cases there, by which to weight its models.")
    return cases
