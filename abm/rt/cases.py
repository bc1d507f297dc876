"""New cases on every date, from a table of reports or from a run."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm.results.result import Result
from abm.results.run import RunResult
from abm.rt.settings import RtSettings
from abm_core.cohort import WHOLE_POPULATION
from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.report.words import counted
from populations.cases.series import read_observations


class DailyCases(NamedTuple):
    """New cases by date, without gaps.

    Attributes:
        origin: What the manifest calls their source.
        what: Words for what was taken from it.
        warnings: What had to be mended.
    """

    counts: pd.Series
    origin: str
    checksum: str
    what: str
    warnings: list[str]


def load_cases(given: Any, settings: RtSettings) -> DailyCases:
    """Return the cases in a file, a DataFrame, a Series by date, or a run or its folder."""
    if isinstance(given, str | Path) and Path(given).is_dir():
        given = Result.load(given)
    if isinstance(given, Result):
        return _simulated(given, settings)
    if settings.scenario is not None or settings.replicate is not None:
        raise InputError("`scenario` and `replicate` are for a run. Name its folder, not a table.")
    if isinstance(given, pd.Series):
        given = given.rename(given.name or "new_cases").rename_axis("date").reset_index()
    return _reported(Source.of(given), settings)


def _reported(source: Source, settings: RtSettings) -> DailyCases:
    found = read_observations(source, settings, str, settings.region)
    counts, warnings = found.counts.asfreq("D"), []
    if missing := int(counts.isna().sum()):
        how = "count as 0" if found.are_daily else "share the rise across them evenly"
        warnings.append(f"The days without a report ({missing:,}) {how}.")
    totals = counts.fillna(0).cumsum() if found.are_daily else counts.interpolate()
    mended = totals[::-1].cummin()[::-1].clip(lower=0)
    if falls := int((totals.diff() < 0).sum()):
        warnings.append(f"{counted(falls, 'negative correction')} took cases off the days before.")
    new = mended.diff()
    new = new.fillna(mended.iloc[0]) if found.are_daily else new[1:]
    if not found.are_daily and mended.iloc[0] > new[:7].sum():
        warnings.append(
            f"The {mended.iloc[0]:,.0f} cases up to the first date have no dates, so the first "
            "estimates are too high."
        )
    return DailyCases(new, source.name, source.checksum(), found.what, warnings)


def _simulated(result: Result, settings: RtSettings) -> DailyCases:
    if not isinstance(result, RunResult):
        raise InputError(f"These are results of `epiloom {result.manifest['kind']}`, not of a run.")
    runs, regions = result._runs, settings.region or (WHOLE_POPULATION,)
    scenario, replicate = settings.scenario or runs.featured, settings.replicate or 0
    if scenario not in runs.scenarios:
        raise InputError(
            f"The run has no scenario {quote(scenario)}. {suggest(scenario, runs.scenarios)}"
        )
    if replicate >= runs.study["replicates"]:
        raise InputError(f"The run's replicates are 0 to {runs.study['replicates'] - 1}.")
    rows = runs.rows("daily", scenario=[scenario], replicate=[replicate])
    for region in set(regions) - set(known := rows["region"].unique()):
        raise InputError(f"The run has no rows for {quote(region)}. {suggest(region, known)}")
    counts = rows[rows["region"].isin(regions)].groupby("date")["new_cases"].sum()
    return DailyCases(
        counts.astype(np.float64),
        runs.study["name"],
        runs.manifest["fingerprint"],
        f"new cases in {', '.join(regions)} in replicate {replicate} of {scenario}",
        [
            *result.warnings,
            "Cases from before the run are unknown, so the first estimates are too high. The "
            "serial interval is not taken from the model: set it to match.",
        ],
    )
