"""Reweight a survey to totals of people and households, for one region or for many zones."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from abm_core.errors import InputError
from abm_core.inputs import Source
from abm_core.settings import Date, Settings, setting, validate
from populations.survey import Survey
from populations.totals.checking import match_zones
from populations.totals.fitting import fit_weights
from populations.totals.reading import published_totals, read_totals
from populations.totals.settings import TotalsTable, TotalsTables


class _ReweightArguments(Settings):
    totals: TotalsTables = setting("The tables of totals.")
    on: Date | None = setting("The latest date to pick from tables with several.")


def reweight(
    survey: Survey,
    totals: Any,
    *,
    region: str | None = None,
    on: date | str | None = None,
    compromise: bool = False,
) -> Survey:
    """Rake a survey's household weights to known totals (margins) of people and households.

    Of all weights that meet the totals, these differ least from the old ones in relative entropy.

    Args:
        survey: The survey, which is not changed.
        totals: A table's path, a DataFrame, `"published"` for the bundled German figures, or a dict
            with the keys of a study's `people.totals`. Or a list of these.
        region: Selects the rows of tables with several regions, and the published figures.
        on: Selects the last date up to this one in tables with several. By default their last.
        compromise: Whether to come as near as possible to totals that cannot all be met.

    Returns:
        The survey with new `weights`. Its `fit` compares each total with its weighted value.

    Raises:
        InputError: If a table cannot be read or, without `compromise`, a total is missed by more
            than 1 %. It names the totals that are impossible or conflict.

    Example:
        >>> import pandas as pd
        >>> ages = pd.DataFrame({"age": ["0-64", "65+"], "people": [8_000, 2_000]})
        >>> survey = populations.reweight(populations.stand_in_survey(), ages)
        >>> survey.fit["weighted"].round().tolist()
        [8000.0, 2000.0]
    """
    listed, frames = list(totals) if isinstance(totals, list | tuple) else [totals], {}
    for index, given in enumerate(listed):
        if isinstance(given, pd.DataFrame):
            listed[index] = {"file": Path(f"DataFrame {index + 1}").resolve()}
            frames[listed[index]["file"]] = Source.of(given)
    checked = validate(_ReweightArguments, {"totals": listed, "on": on}, "reweight", Path())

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
    """Like `reweight`, for validated settings whose files `open_file` opens."""
    totals_by_table, sources = [], []
    for table in tables:
        if isinstance(table.file, str):
            found = published_totals(region)
            description = found[0].origin
        else:
            found, description = read_totals(
                open_file(table.file), table, survey.people, region, on
            )
        totals_by_table.append(found)
        sources.append(description)
    if not (totals := match_zones(totals_by_table)):
        raise InputError("There are no totals to reweight to. Name a table of them.")
    reweighting, weights = fit_weights(survey, totals, tuple(sources))
    if reweighting.missed and not compromise:
        raise InputError(
            f"{reweighting.missed}\nCorrect or merge them, or set `compromise` to true."
        )
    survey = replace(survey, weights=weights, _reweighting=reweighting)
    is_counted = not all(total.is_share for total in totals)
    return replace(survey, _inhabitants=survey.stands_for if is_counted else None)
