"""Reweight a survey to tables of totals, for one region or for many zones.

`totals` finds the columns of counts in each table. This module turns their rows into checked
totals, and `raking` fits the weights to them.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from abm_core.bundled import bundled
from abm_core.conditions import Condition, Conditions
from abm_core.errors import InputError, listed, quote, suggest
from abm_core.inputs import Source
from abm_core.limits import MAX_TOTALS, check_memory
from abm_core.paths import RowCondition
from abm_core.settings import Date, Settings, setting, validate
from abm_core.tables.cells import Cells
from abm_core.tables.table import plain_key, plain_name
from populations import germany
from populations.conditions import as_range, as_sex, means_everyone
from populations.raking import Total, count_by_household, fit_weights
from populations.stand_in import size_shares
from populations.survey import Survey
from populations.tiers import find_tiers
from populations.total_rows import (
    complete_conditions,
    fixed_labels,
    refuse_unknown_labels,
    selected_rows,
)
from populations.totals import (
    ZONE,
    CountColumn,
    TotalsTable,
    TotalsTables,
    read_count_columns,
)

_BYTES_A_TOTAL = 1500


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
            found, description = _read_totals(
                open_file(table.file), table, survey.people, region, on
            )
        totals_by_table.append(found)
        sources.append(description)
    if not (totals := _match_zones(totals_by_table)):
        raise InputError("There are no totals to reweight to. Name a table of them.")
    reweighting, weights = fit_weights(survey.people, survey.weights, totals, tuple(sources))
    if reweighting.missed and not compromise:
        raise InputError(
            f"{reweighting.missed}\nCorrect or merge them, or set `compromise` to true."
        )
    survey = replace(survey, weights=weights, _reweighting=reweighting)
    is_counted = not all(total.is_share for total in totals)
    return replace(survey, _inhabitants=survey.stands_for if is_counted else None)


def published_totals(region: str | None) -> list[Total]:
    """Return the bundled ages by sex, and shares of household sizes, of a German region."""
    regions, name = bundled("germany")["regions"], germany.usual_name(region or germany.GERMANY)
    if name not in regions:
        raise InputError(f"No totals are bundled for {quote(name)}. {suggest(name, regions)}")
    origin, totals = f"the published figures for {name}", []
    for sex, counts in (("male", regions[name]["men"]), ("female", regions[name]["women"])):
        for group, count in enumerate(counts):
            ages = Condition(min=5 * group, max=5 * group + 4 if group < len(counts) - 1 else None)
            who = {"age": ages, "sex": Condition(one_of=(sex,))}
            totals.append(Total(None, "people", who, count, False, origin))
    *shares, six, seven = size_shares(regions[name])
    sizes = [*(Condition(one_of=(str(size),)) for size in range(1, 6)), Condition(min=6)]
    for size, share in zip(sizes, [*shares, six + seven], strict=True):
        totals.append(Total(None, "households", {"household_size": size}, share, True, origin))
    return totals


def _read_totals(
    source: Source, settings: TotalsTable, people: pd.DataFrame, region: str | None, on: date | None
) -> tuple[list[Total], str]:
    """Return a table's totals, and a description of the part of it that was read.

    Args:
        source: The file.
        settings: How to read it.
        people: The survey's people, whose columns the labels refer to.
        region: Picks the rows of a table that has several regions.
        on: Picks the last date up to this one, of a table that has several. By default its last.
    """
    source = settings.applied_to(source, "totals.{}".format)
    count_columns = read_count_columns(source, settings, people.columns)
    where = complete_conditions(count_columns, source.where, settings, region, on)
    if (count := sum(len(selected_rows(own, where)) for own in count_columns)) > MAX_TOTALS:
        raise InputError(f"{source.name} has {count:,} totals. The limit is {MAX_TOTALS:,}.")
    refuse_unknown_labels(count_columns, where, source.name)
    check_memory(count * _BYTES_A_TOTAL, source.name)
    totals = [total for own in count_columns for total in _totals_of(own, where, people)]
    _check_table(totals)
    chosen = [f"{own.column} {own}" for own in where] + [f"sheet {source.sheet}"] * bool(
        source.sheet
    )
    part = ", ".join(sorted(chosen))
    if not totals:
        raise InputError(f"{source.name} has no totals{f' for {part}' if part else ''}.")
    words = _describe_cells(count_columns, count, len(totals))
    if outer := _zones_of_zones(totals):
        totals = [total for total in totals if total.zone not in outer]
        words += f", the zones {listed(list(outer), 4)} left out as totals of others"
    return _undo_rounding(totals, people), f"{source.name}{f' ({part})' if part else ''}: {words}"


def _describe_cells(count_columns: Sequence[CountColumn], chosen: int, taken: int) -> str:
    titles = [own.title for own in count_columns if own.title]
    return (
        f"{taken:,} of {sum(len(own.counts) for own in count_columns):,} cells"
        + f" under {listed(titles)}" * bool(titles)
        + f", {chosen - taken:,} skipped as empty or as sums of zones" * (chosen > taken)
    )


def _zones_of_zones(totals: Sequence[Total]) -> dict[str, None]:
    """Return the zones that are the sum of others, as a state is of its counties."""
    sizes: dict[str, float] = {}
    for total in totals:
        if total.zone is not None and not total.is_share:
            sizes[total.zone] = sizes.get(total.zone, 0) + total.value
    zones = list(sizes)
    tiers = find_tiers(np.array([*sizes.values()])[:, None], zones, zones, {})
    return dict.fromkeys(zones[row] for row in tiers.parts)


def _totals_of(
    count_column: CountColumn, where: Sequence[RowCondition], people: pd.DataFrame
) -> Iterator[Total]:
    rows = selected_rows(count_column, where)
    counts = count_column.counts.take(rows)
    dashes = {"-": 0, "\u2013": 0} if count_column.dash_is_zero else None
    values = counts.numbers(0, prefer_whole=not count_column.is_share, words=dashes)
    is_share = np.array(
        [count_column.is_share or text.endswith("%") for text in counts.text()], bool
    )
    if count_column.is_share and np.nanmax(values, initial=0) > 1:  # per cent, without the sign
        values /= 100
    counts.refuse(is_share & (values > 1), "A share is at most 100 %.")
    if np.nanmax(values, initial=0) < 1:
        problem = f"If these are shares, write percentages or call them {count_column.unit}_share."
        counts.refuse(~is_share & (values > 0), problem)

    # A label that `where` leaves several values of still splits the totals, if it can.
    splitting = {ZONE, *map(plain_name, people.columns)}
    spent = fixed_labels(where) | ({own.column for own in where} - splitting)
    labels = {n: cells.take(rows) for n, cells in count_column.labels.items() if n not in spent}
    zones = labels.pop(ZONE).text() if ZONE in labels else [""] * len(rows)
    conditions = dict(_read_conditions(name, cells, people) for name, cells in labels.items())
    for row in np.flatnonzero(~np.isnan(values)).tolist():
        if (
            ZONE in count_column.labels
            and zones[row]
            and means_everyone(zones[row].partition("(")[0])
        ):
            continue  # a sum over the zones
        who: Conditions = {
            name: found for name, of_row in conditions.items() if (found := of_row[row])
        }
        origin = counts.locate(row)
        yield Total(
            zones[row] or None,
            count_column.unit,
            count_column.who | who,
            values[row],
            bool(is_share[row]),
            origin,
        )


def _read_conditions(
    name: str, cells: Cells, people: pd.DataFrame
) -> tuple[str, list[Condition | None]]:
    """Return the survey's column that some labels are about, and each label's condition on it."""
    columns = {plain_name(column): column for column in people.columns}
    if name not in columns:
        raise cells.error(
            0,
            f"The survey has no column {quote(name)}. If it has another name there, rename it "
            "in the file or with `titles`. Or else carry it along in the layout, or pick rows "
            f"by it with `where`. {suggest(name, people.columns)}",
        )
    is_number = pd.api.types.is_numeric_dtype(people[columns[name]])
    texts, index = cells.distinct()
    found: list[Condition | None] = []
    for position, label in enumerate(texts.to_pylist()):
        value = as_sex(label) if name == "sex" else label
        if not (is_number or means_everyone(label)):
            known = list(people[columns[name]].cat.categories)
            if plain_name(value or label) not in map(plain_name, known):
                problem = f"Nobody in the survey has that {name}. {suggest(label, known)}"
                raise cells.error(int(np.argmax(index == position)), problem)
        condition = as_range(label) if is_number else Condition(one_of=(value or label,))
        if condition is None and not means_everyone(label):
            raise cells.error(
                int(np.argmax(index == position)),
                "Write a number, or a range such as 5-9 or 85+. If a spreadsheet makes a date of "
                "5-9, write 5 to 9.",
            )
        found.append(None if means_everyone(label) else condition)
    return columns[name], [found[position] for position in index.tolist()]


def _check_table(totals: Sequence[Total]) -> None:
    """Refuse a total that is given twice, and ranges that share an end."""
    seen: dict[tuple[object, ...], Total] = {}
    for total in totals:
        earlier = seen.setdefault((total.zone, total.unit, total.label, total.is_share), total)
        if earlier.value != total.value:
            raise InputError(
                f"{total.origin}: {total.unit} ({total.label}) are given a second time"
                f"{f' for zone {total.zone}' if total.zone else ''}. Add such rows up, or tell "
                "them apart with `zone` or `where`."
            )
    spans = {
        (name, c.min, c.max): total
        for total in totals
        for name, c in total.who.items()
        if c.min is not None and c.min != c.max
    }
    starts = {(name, low) for name, low, _ in spans}
    for (name, low, high), total in spans.items():
        if (name, high) in starts:
            raise InputError(
                f"{total.origin}: {name} {high:g} ends one range and begins another, so it would "
                f"count twice. Write {low:g} to under {high:g}."
            )


def _undo_rounding(totals: list[Total], people: pd.DataFrame) -> list[Total]:
    """Rescale shares that partition the population to 100 %, if they miss it only by rounding."""
    groups: dict[tuple[object, ...], list[int]] = {}
    for index, total in enumerate(totals):
        if total.is_share and total.who:
            groups.setdefault((total.zone, total.unit, *sorted(total.who)), []).append(index)
    is_partition: dict[tuple[str, ...], bool] = {}
    for members in groups.values():
        shares = [totals[index] for index in members]
        whole, labels = sum(t.value for t in shares), tuple(t.label for t in shares)
        if 0 < abs(whole - 1) <= min(0.005 * len(shares), 0.05):
            if labels not in is_partition:
                counted = count_by_household(people, [t._replace(unit="people") for t in shares])
                is_partition[labels] = np.array_equal(
                    counted.sum(axis=1), np.bincount(people["household"])
                )
            for index in members if is_partition[labels] else ():
                totals[index] = totals[index]._replace(value=totals[index].value / whole)
    return totals


def _match_zones(tables: Sequence[Sequence[Total]]) -> list[Total]:
    """Return all tables' totals with one spelling for each zone. All must have the same zones."""
    zoned = [{plain_key(t.zone): t for t in table if t.zone is not None} for table in tables]
    zoned = [zones for zones in zoned if zones]
    for zones in zoned[1:]:
        if unmatched := [
            (zones | zoned[0])[name] for name in sorted(zones.keys() ^ zoned[0].keys())
        ]:
            raise InputError(
                f"{unmatched[0].origin}: the zone {quote(unmatched[0].zone)} is not in every table "
                f"of totals, and nor are {len(unmatched) - 1:,} others. Give all the same zones."
            )
    return [
        total if total.zone is None else total._replace(zone=zoned[0][plain_key(total.zone)].zone)
        for table in tables
        for total in table
    ]
