"""Read a matrix, such as of commuters or contacts, with or without labels."""

import math
from collections.abc import Callable

import numpy as np

from abm_core.errors import InputError
from abm_core.inputs import Source
from abm_core.tables.cells import Cells, is_filled
from abm_core.tables.formats import read_sheets
from abm_core.tables.table import NOTES, SUMS, Table, plain_name


def read_bare_matrix(
    source: Source, size: int, of_what: str, most: float = math.inf, are_counts: bool = False
) -> np.ndarray | None:
    """Return the amounts in a file that has only numbers, or None if it has labels.

    Args:
        source: The file. Lines of text above and below the numbers are skipped.
        size: How many rows and columns it must have.
        of_what: What the rows stand for, such as `regions`, for messages.
        most: The greatest amount allowed.
        are_counts: Whether `1.234`, with no other clue, has thousands.
    """
    if source.where:  # which names columns
        return None
    sheets = [sheet for sheet in read_sheets(source, lambda _: False) if len(sheet.row_numbers)]
    if len(sheets) != 1:
        return None
    sheet = sheets[0]
    filled = np.array([is_filled(column) for column in sheet.columns])
    is_wide = filled.sum(axis=0) >= min(size, 2)
    used = [position for position, cells in enumerate(filled) if cells[is_wide].any()]
    body = sheet.take_columns(used).take(is_wide)
    table, everything = Table(("",) * len(used), 0, body), range(len(used))
    if not len(table):
        return None
    first_row = table.row(0, everything)
    first_row.refuse_failed_formulas()
    if first_row.are_blank()[0] or not first_row.are_numbers():
        return None
    if (len(table), len(used)) != (size, size):
        raise InputError(
            f"{sheet.name} has {len(table):,} rows of {len(used):,} numbers, and there are "
            f"{size:,} {of_what}. Make it {size:,} by {size:,}, or label its rows and columns."
        )
    cells = table.block(everything)
    values = cells.numbers(0, most, prefer_whole=are_counts)
    cells.refuse(np.isnan(values), "Write a number, or 0 for none.")
    return values.reshape(size, size).T


def read_labelled_matrix(
    table: Table, is_label: Callable[[str], bool]
) -> tuple[Cells, Cells, Cells]:
    """Return the labels of a matrix's rows and of its columns, and its cells column by column.

    Sums and notes are skipped. Without a column of labels, the rows follow the heading.
    """
    skipped = (*SUMS, *NOTES, "name")
    columns = [at for at, title in enumerate(table.titles) if plain_name(title) not in skipped]
    if table.left_out and len(table) > 1:  # a column by which the rows were chosen, such as a year
        columns = [
            at
            for at in columns
            if is_label(table.titles[at]) or len(table.column(at).distinct()[0]) > 1
        ]
    labels_at = next(
        (at for at in columns[:1] + columns[-1:] if not is_label(table.titles[at])), None
    )
    if labels_at is None:
        if len(table) != len(columns):
            raise InputError(
                f"{table.name} has {len(columns):,} columns and {len(table):,} rows. Make them as "
                "many, or add a first column of labels."
            )
        return table.heading(columns), table.heading(columns), table.block(columns)
    columns.remove(labels_at)
    table = table.take(~table.column(labels_at).are_one_of(SUMS))
    if not len(table) or not columns:
        raise InputError(f"{table.name} is no matrix: it needs labelled rows and columns.")
    return table.column(labels_at), table.heading(columns), table.block(columns)
