"""A square of numbers with no heading, as programs write them."""

import math

import numpy as np

from abm_core.errors import InputError
from abm_core.inputs import Source
from abm_core.tables.formats import read_grids
from abm_core.tables.grid import Grid, is_filled
from abm_core.tables.table import Table


def read_bare_matrix(
    source: Source, size: int, of_what: str, most: float = math.inf
) -> np.ndarray | None:
    """Return the amounts in a file that has only numbers, or None if it has labels.

    Args:
        source: The file. Lines of text above and below the numbers are passed over.
        size: How many rows and columns it must have.
        of_what: Words for what there is a row for.
        most: The greatest amount allowed.
    """
    grids = [grid for grid in read_grids(source, lambda _: False) if len(grid.row_numbers)]
    if len(grids) != 1:
        return None
    grid = grids[0]
    filled = np.array([is_filled(column) for column in grid.columns])
    is_wide = filled.sum(axis=0) >= min(size, 2)
    used = [
        column for column, cells in zip(grid.columns, filled, strict=True) if cells[is_wide].any()
    ]
    body = Grid(grid.name, used, grid.row_numbers, grid.delimiter).take(is_wide)
    table, everything = Table(("",) * len(used), 0, body), range(len(used))
    if not len(table):
        return None
    first_row = table.row(0, everything)
    if first_row.are_blank()[0] or not first_row.are_numbers():
        return None
    if (len(table), len(used)) != (size, size):
        raise InputError(
            f"{grid.name} has {len(table):,} rows of {len(used):,} numbers, and there are "
            f"{size:,} {of_what}. Make it {size:,} by {size:,}, or label its rows and columns."
        )
    cells = table.block(everything)
    values = cells.numbers(0, most)
    cells.refuse(np.isnan(values), "Write a number, or 0 for none.")
    return values.reshape(size, size).T
