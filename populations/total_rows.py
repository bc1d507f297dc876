"""Choose the rows of a table of totals: by `where`, and by the study's region and date."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from abm_core.errors import InputError, quote, suggest
from abm_core.paths import RowCondition
from abm_core.tables.cells import Cells
from abm_core.tables.dates import possible_dates
from abm_core.tables.table import COMPARISONS, plain_name
from populations import germany
from populations.totals import DATE, REGION, CountColumn, TotalsTable, label_name


def complete_conditions(
    count_columns: Sequence[CountColumn],
    given: Sequence[RowCondition],
    settings: TotalsTable,
    region: str | None,
    on: date | None,
) -> list[RowCondition]:
    """Return conditions under the labels' names, with one region and one date chosen."""
    labels = count_columns[0].labels
    where = [
        own._replace(column=name if name in labels else label_name(name, settings))
        for own, name in ((own, plain_name(own.column)) for own in given)
    ]
    for name in (REGION, DATE):
        if name in labels and name not in fixed_labels(where):
            left = [own.labels[name].take(selected_rows(own, where)) for own in count_columns]
            if left := [cells for cells in left if len(cells)]:
                chosen = _choose_region_or_date(name, left, region, on)
                where.append(RowCondition(name, "where", (chosen,)))
    return where


def fixed_labels(where: Sequence[RowCondition]) -> set[str]:
    """Return the labels that have one value left, and so no longer tell totals apart."""
    return {own.column for own in where if len(own.one_of or ()) == 1}


def selected_rows(count_column: CountColumn, where: Sequence[RowCondition]) -> np.ndarray:
    """Return the positions of the rows that meet all conditions."""
    wanted = np.ones(len(count_column.counts), dtype=bool)
    for condition in where:
        if (cells := count_column.labels.get(condition.column)) is None:
            hint = suggest(condition.column, count_column.labels)
            raise InputError(
                f"{count_column.counts.locate(0)}: there is no label {quote(condition.column)}. "
                f"{hint}"
            )
        if condition.one_of is not None:
            wanted &= np.any([_has_label(cells, text) for text in condition.one_of], axis=0)
        for text in condition.none_of:
            wanted &= ~_has_label(cells, text)
        for comparison, bound in condition.bounds:
            if isinstance(bound, date):
                wanted &= COMPARISONS[comparison](cells.days(), np.datetime64(bound))
            else:
                wanted &= COMPARISONS[comparison](cells.numbers(), bound)
    return np.flatnonzero(wanted)


def refuse_unknown_labels(
    count_columns: Sequence[CountColumn], where: Sequence[RowCondition], name: str
) -> None:
    """Refuse a condition that names a label which the table called `name` has nowhere."""
    for condition in where:
        columns = [own.labels[condition.column] for own in count_columns]
        for text in (*(condition.one_of or ()), *condition.none_of):
            if not any(_has_label(cells, text).any() for cells in columns):
                known = (label for cells in columns for label in cells.distinct()[0].to_pylist())
                raise InputError(
                    f"{name} has no totals for {condition.column} {text}. {suggest(text, known)}"
                )


def _as_date(label: str) -> date | None:
    if re.fullmatch(r"\d{4}", label):
        return date(int(label), 1, 1)
    meanings = set(possible_dates(label).values())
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
