"""Reweight a survey to totals of people and households, for one region or for many zones."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from abm_core.errors import InputError
from abm_core.inputs import Source
from abm_core.settings import Date, Settings, validate
from populations.survey import Survey
from populations.totals.checking import match_zones
from populations.totals.fitting import fit_weights
from populations.totals.reading import published_totals, read_totals
from populations.totals.settings import TotalsTable, TotalsTables


class _Arguments(Settings):
    totals: TotalsTables
    on: Date | None


def reweight(
    survey: Survey,
    totals: Any,
    *,
    region: str | None = None,
    on: date | str | None = None,
    compromise: bool = False,
) -> Survey:
    """Return a survey whose weights meet known totals, and are as near the old ones as that allows.

    Args:
        survey: The survey.
        totals: A table's path, a DataFrame, `"published"`, or the keys of a table as in a study.
            Or a list of these.
        region: Picks from tables with several regions, and from the published figures.
        on: Picks the last date up to this one from tables with several. By default their last.
        compromise: Come as near as possible to totals that cannot all be met.

    Raises:
        InputError: Naming the totals that are impossible or conflict.
    """
    listed, frames = list(totals) if isinstance(totals, list | tuple) else [totals], {}
    for index, given in enumerate(listed):
        if isinstance(given, pd.DataFrame):
            listed[index] = {"file": Path(f"DataFrame {index + 1}").resolve()}
            frames[listed[index]["file"]] = Source.of(given)
    checked = validate(_Arguments, {"totals": listed, "on": on}, "reweight", Path())

    def open_file(file: Path) -> Source:
        return frames.get(file) or Source.open(file)

    return reweight_to_tables(survey, checked.totals, open_file, region, checked.on, compromise)


def reweight_to_tables(
    survey: Survey,
    tables: Sequence[TotalsTable],
    open_file: Callable[[Path], Source],
    region: str | None,
    on: date | None,
    compromise: bool,
) -> Survey:
    """Do what `reweight` does, with checked settings."""
    of_tables, sources = [], []
    for table in tables:
        if isinstance(table.file, str):
            found = published_totals(region)
            words = found[0].origin
        else:
            found, words = read_totals(open_file(table.file), table, survey.people, region, on)
        of_tables.append(found)
        sources.append(words)
    if not (totals := match_zones(of_tables)):
        raise InputError("There are no totals to reweight to. Name a table of them.")
    reweighting, weights = fit_weights(survey, totals, tuple(sources))
    if reweighting.missed and not compromise:
        raise InputError(f"{reweighting.missed}\nMend or merge them, or set `compromise` to true.")
    survey = replace(survey, weights=weights, _reweighting=reweighting)
    is_counted = not all(total.is_share for total in totals)
    return replace(survey, _inhabitants=survey.stands_for if is_counted else None)
