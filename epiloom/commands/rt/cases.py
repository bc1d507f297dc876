"""New cases on every date, from a table of reports or from a run."""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm_core.cohort import WHOLE_POPULATION
from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.report.words import counted
from abm_core.tables.table import plain_key
from epiloom.commands.result import Result
from epiloom.commands.rt.generation import ChosenRun
from epiloom.commands.rt.settings import RtSettings
from epiloom.commands.run.result import RunResult
from populations.cases.mending import never_falling, without_dips
from populations.cases.series import read_observations
from populations.regions import whole_of


class DailyCases(NamedTuple):
    """New cases by date, without gaps.

    Attributes:
        moved: How many of each date's cases corrections have taken off or put on.
        origin: What the manifest calls their source.
        what: Words for what was taken from it.
        warnings: What had to be mended.
        run: The one that they are from, if they were simulated.
    """

    counts: pd.Series
    moved: pd.Series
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
        return _simulated(given, settings)
    if settings.scenario is not None or settings.replicate is not None:
        raise InputError("`scenario` and `replicate` are for a run. Name its folder, not a table.")
    if isinstance(given, pd.Series):
        given = given.rename(given.name or "new_cases").rename_axis("date").reset_index()
    return _reported(Source.of(given), settings)


def _reported(source: Source, settings: RtSettings) -> DailyCases:
    found = read_observations(source, settings, str, settings.region)
    counts, warnings = found.counts.asfreq("D"), []
    if found.what.startswith("cumulative cases (judging"):
        warnings.append(
            "The counts rise, so they are taken as cumulative. If not, set counts=daily."
        )
    if found.are_daily:
        are_sums = counts.isna().mean() > 0.5  # of weeks, say
        totals = counts.cumsum() if are_sums else counts.fillna(0).cumsum()
    else:
        are_sums, totals = True, without_dips(counts)
    if missing := int((counts.isna() | totals.isna()).sum()):
        how = "share the rise across them evenly" if are_sums else "count as 0"
        warnings.append(f"The days without a usable report ({missing:,}) {how}.")
    totals = totals.interpolate()
    mended, reported = never_falling(totals), totals.diff()
    if falls := int((reported < 0).sum()):
        warnings.append(
            f"{counted(falls, 'negative correction')} took cases off the days before. The largest "
            f"is {reported.min():,.0f}, on {reported.idxmin():%Y-%m-%d}."
        )
    new = mended.diff()
    new = new[1:] if are_sums else new.fillna(mended.iloc[0])
    moved = (new - reported).abs().reindex(new.index).fillna(0)
    if not found.are_daily and mended.iloc[0] > new[:7].sum():
        warnings.append(
            f"The {mended.iloc[0]:,.0f} cases up to the first date have no dates, so the first "
            "estimates are too high."
        )
    return DailyCases(new, moved, source.name, source.checksum(), found.what, warnings)


def _simulated(result: Result, settings: RtSettings) -> DailyCases:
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
            k for k in known if plain_key(keys.get(name, name)) in map(plain_key, (k, whole_of(k)))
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
        runs.study["name"],
        runs.manifest["fingerprint"],
        f"new cases in {', '.join(regions)} in replicate {replicate} of {scenario}",
        [*result.warnings, *warnings],
        ChosenRun(runs, scenario, replicate, wanted),
    )
