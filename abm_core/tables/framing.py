"""Find the table in a file: its sheet, its heading and where it ends, losing no row of data."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from abm_core.errors import InputError, quote
from abm_core.tables.dates import readings
from abm_core.tables.grid import ROWS_SEARCHED, Grid, is_filled

IsTitle = Callable[[str], bool]


class Heading(NamedTuple):
    """The index of a grid's heading, and how many of the expected titles it has."""

    index_in_grid: int
    score: int


def find_heading(grid: Grid, is_title: IsTitle) -> Heading:
    """Return the first row with most of the titles that any row has, or else the first wide one."""
    rows = grid.rows(0, ROWS_SEARCHED)
    filled = [sum(map(bool, row)) for row in rows]
    leftmost = min(next(i for i, cell in enumerate(row) if cell) for row in rows)
    scores = [
        # One cell on the left is a caption, unless the table has one column.
        0 if count == 1 < max(filled) and row[leftmost] else sum(is_title(c) for c in row if c)
        for row, count in zip(rows, filled, strict=True)
    ]
    marks = scores if max(scores) else filled
    return Heading(next(i for i, mark in enumerate(marks) if 2 * mark > max(marks)), max(scores))


def choose_sheet(name: str, grids: list[Grid], is_title: IsTitle) -> tuple[Grid, Heading]:
    """Return the one sheet that has the expected titles."""
    found = [(grid, find_heading(grid, is_title)) for grid in grids if len(grid.row_numbers)]
    if not found:
        raise InputError(f"{name} is empty.")
    enough = min(max(heading.score for _, heading in found), 2)
    fitting = [(grid, heading) for grid, heading in found if heading.score >= enough]
    if len(fitting) > 1:
        options = " or ".join(grid.name for grid, _ in fitting)
        raise InputError(f"{name} has several sheets that could be meant. Write {options}.")
    return fitting[0]


def body_rows(grid: Grid, heading: int, is_title: IsTitle) -> np.ndarray:
    """Return which rows lie between the heading and the notes at the end."""
    in_body = np.arange(len(grid.row_numbers)) > heading
    cells_filled = np.sum([is_filled(column) for column in grid.columns], axis=0)
    is_lone = (cells_filled == 1) & (cells_filled.max() > 1)
    for index in (*range(heading), *np.flatnonzero(is_lone & in_body)[:1000]):
        text = ";".join(filter(None, grid.rows(index, 1)[0]))
        if _looks_like_data(text, is_title):
            problem = "has another separator than the heading" if index > heading else "is above it"
            raise InputError(
                f"{grid.name}, row {grid.row_numbers[index]}: {quote(text)} looks like data, but "
                f"{problem}. Make the file one table, under the heading in row "
                f"{grid.row_numbers[heading]}."
            )
    for index in range(len(in_body) - 1, heading, -1):
        text = "".join(grid.rows(index, 1)[0])
        if not is_lone[index] or not re.search(r"[^\W\d]{2}", text) or readings(text, 2000):
            break
        in_body[index] = False
    return in_body


def _looks_like_data(text: str, is_title: IsTitle) -> bool:
    """Return whether a row is a date or a title followed by plain values."""
    cells = re.split(r"[;,|\t]", text)
    first, *values = [
        c.strip() for c in (cells if len(cells) > 1 else text.split()) if c.strip()
    ] or [""]
    value = r"-?\d*\.?\d+ ?%?" + ("|[a-z]+" if len(cells) > 1 or len(values) == 1 else "")
    is_key = bool(first) and (bool(readings(first)) or is_title(first))
    return is_key and bool(values) and all(re.fullmatch(value, text) for text in values)
