"""Turn tables of totals into conditions on a survey's people."""

import re
from collections.abc import Iterator
from datetime import date

import numpy as np
import pandas as pd

from abm_core.bundled import bundled
from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.limits import MAX_TOTALS, check_memory
from abm_core.tables.cells import Cells
from abm_core.tables.dates import readings
from abm_core.tables.table import plain_name
from populations import germany
from populations.conditions import Condition, Who
from populations.stand_in import size_shares
from populations.totals.checking import check_table, undo_rounding
from populations.totals.labels import as_range, as_sex, means_everyone
from populations.totals.settings import Total, TotalsTable
from populations.totals.shapes import DATE, REGION, ZONE, CountColumn, read_count_columns

_BYTES_A_TOTAL = 1500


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


def read_totals(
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
    count_columns = read_count_columns(source, settings, people.columns)
    where = {DATE if (n := plain_name(k)) == "year" else n: v for k, v in settings.where.items()}
    for name in (REGION, DATE):
        if name in count_columns[0].labels and name not in where:
            labels = [
                count_column.labels[name].take(_selected_rows(count_column, where))
                for count_column in count_columns
            ]
            if any(map(len, labels)):
                where[name] = _choose_region_or_date(
                    name, [cells for cells in labels if len(cells)], region, on
                )
    if (
        count := sum(len(_selected_rows(count_column, where)) for count_column in count_columns)
    ) > MAX_TOTALS:
        raise InputError(f"{source.name} has {count:,} totals. The limit is {MAX_TOTALS:,}.")
    check_memory(count * _BYTES_A_TOTAL, source.name)
    totals = [
        total for count_column in count_columns for total in _totals_of(count_column, where, people)
    ]
    check_table(totals)
    chosen = where | ({"sheet": source.sheet} if source.sheet else {})
    part = ", ".join(f"{name} {value}" for name, value in sorted(chosen.items()))
    if not totals:
        raise InputError(f"{source.name} has no totals{f' for {part}' if part else ''}.")
    return undo_rounding(totals, people), source.name + (f" ({part})" if part else "")


def _as_date(label: str) -> date | None:
    if re.fullmatch(r"\d{4}", label):
        return date(int(label), 1, 1)
    meanings = set(readings(label).values())
    return meanings.pop() if len(meanings) == 1 else None


def _choose_region_or_date(
    name: str, columns: list[Cells], region: str | None, on: date | None
) -> str:
    labels = list(
        dict.fromkeys(text for cells in columns for text in cells.distinct()[0].to_pylist())
    )
    are_german = all(not n.isdecimal() and germany.inhabitants(n) for n in (*labels, region or ""))
    if len(labels) == 1 and not (name == REGION and are_german):
        return labels[0]
    if name == REGION:
        if region is None:
            raise columns[0].error(
                0, "The table has several regions. Choose one, or make them zones."
            )
        return region
    days = {label: _as_date(label) for label in labels}
    dated = sorted((day, label) for label, day in days.items() if day)
    if len(dated) < len(days):
        wrong = next(label for label, day in days.items() if not day)
        raise columns[0].error(columns[0].text().index(wrong), "Write the date like 2019-12-31.")
    return ([label for day, label in dated if on is None or day <= on] or [dated[0][1]])[-1]


def _has_label(cells: Cells, wanted: str) -> np.ndarray:
    def meaning(label: str) -> object:
        return label if label.isdecimal() else _as_date(label) or germany.usual_name(label)

    cells.refuse_failed_formulas()
    texts, index = cells.distinct()
    same = np.array([meaning(text) == meaning(wanted) for text in texts.to_pylist()], bool)
    return same[index] | cells.are_one_of([wanted])


def _selected_rows(count_column: CountColumn, where: dict[str, str]) -> np.ndarray:
    wanted = np.ones(len(count_column.counts), dtype=bool)
    for name, value in where.items():
        if name not in count_column.labels:
            hint = suggest(name, count_column.labels)
            raise InputError(
                f"{count_column.counts.locate(0)}: there is no label {quote(name)}. {hint}"
            )
        wanted &= _has_label(count_column.labels[name], value)
    return np.flatnonzero(wanted)


def _totals_of(
    count_column: CountColumn, where: dict[str, str], people: pd.DataFrame
) -> Iterator[Total]:
    rows = _selected_rows(count_column, where)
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

    labels = {
        name: cells.take(rows) for name, cells in count_column.labels.items() if name not in where
    }
    zones = labels.pop(ZONE).text() if ZONE in labels else [""] * len(rows)
    conditions = dict(_read_conditions(name, cells, people) for name, cells in labels.items())
    for row in np.flatnonzero(~np.isnan(values)).tolist():
        if (
            ZONE in count_column.labels
            and zones[row]
            and means_everyone(zones[row].partition("(")[0])
        ):
            continue  # a sum over the zones
        who: Who = {name: found for name, of_row in conditions.items() if (found := of_row[row])}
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
