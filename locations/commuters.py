"""Who commutes where: from a matrix, with or without keys, or from a list of pairs."""

import re
from typing import NamedTuple

import numpy as np

from abm_core.errors import InputError, listed
from abm_core.inputs import Source
from abm_core.tables.matrices import read_bare_matrix, read_labelled_matrix
from abm_core.tables.table import SUMS, Table, plain_name, read_table
from populations.regions import Regions

# The column titles that are recognised in a list of pairs.
_HOMES = ("home", "origin", "from", "source", "residence", "wohnort", "von", "home_key")
_WORKS = ("work", "destination", "to", "target", "workplace", "arbeitsort", "nach", "work_key")
_COUNTS = (
    *("commuters", "count", "people", "flow", "value", "weight", "n", "number", "workers", "trips"),
    *("pendler", "anzahl"),
)


class Commuters(NamedTuple):
    """Daily commuters, with an entry for each pair of regions that has any.

    Attributes:
        home: The position of the region in which they live.
        work: The position of the region in which they work.
        people: The commuters per day.
    """

    home: np.ndarray
    work: np.ndarray
    people: np.ndarray

    @classmethod
    def of(cls, home: np.ndarray, work: np.ndarray, people: np.ndarray) -> "Commuters":
        """Sort pairs, and drop those that are empty, within one region, or at position -1."""
        kept = (people > 0) & (home != work) & (home >= 0) & (work >= 0)
        order = np.flatnonzero(kept)[np.lexsort((work[kept], home[kept]))]
        return cls(home[order], work[order], people[order].astype(float))

    @classmethod
    def of_matrix(cls, matrix: np.ndarray) -> "Commuters":
        """Convert a matrix with a row for each home and a column for each place of work."""
        home, work = np.nonzero(matrix)
        return cls.of(home, work, matrix[home, work])

    def renumbered(self, positions: np.ndarray) -> "Commuters":
        """Return the commuters among regions at new positions. At -1 a region is dropped."""
        return self.of(positions[self.home], positions[self.work], self.people)

    def leaving(self, regions: int) -> np.ndarray:
        """Return the commuters per day who leave each region."""
        return np.bincount(self.home, self.people, regions)


NO_COMMUTERS = Commuters.of_matrix(np.zeros((0, 0)))


def read_commuters(source: Source, regions: Regions) -> Commuters:
    """Read commuters. A matrix without keys has the regions in the order of their table."""
    if (bare := _read_bare(source, regions, are_counts=True)) is not None:
        return Commuters.of_matrix(bare)

    def is_title(text: str) -> bool:
        return plain_name(text) in (*_HOMES, *_WORKS, *_COUNTS)

    # Try a list first: searching for a heading of regions' keys would stop at a list's first row.
    table = read_table(source, is_title)
    if table.find(*_HOMES) is not None and table.find(*_WORKS) is not None:
        return _read_pairs(table, regions)
    what = "neither a list with the columns home, work and commuters, nor"
    return Commuters.of(*_read_matrix(source, regions, what, are_counts=True))


def read_rate_matrix(source: Source, regions: Regions) -> np.ndarray:
    """Read a matrix of rates between all regions, its diagonal included."""
    if (matrix := _read_bare(source, regions, are_counts=False)) is None:
        rows, columns, values = _read_matrix(source, regions, "not", are_counts=False)
        if (is_lacking := ~np.isin(np.arange(len(regions)), rows)).any():
            raise InputError(
                f"{source.name} has no rates for {listed(regions.take(is_lacking).keys)}."
            )
        matrix = np.zeros((len(regions), len(regions)))
        matrix[rows, columns] = values
    return matrix


def _read_bare(source: Source, regions: Regions, are_counts: bool) -> np.ndarray | None:
    of_what = f"regions in {regions.origin}"
    return read_bare_matrix(source, len(regions), of_what, are_counts=are_counts)


def _read_pairs(table: Table, regions: Regions) -> Commuters:
    home_at, work_at = table.position(*_HOMES), table.position(*_WORKS)
    is_sum = table.column(home_at).are_one_of(SUMS) | table.column(work_at).are_one_of(SUMS)
    table = table.take(~is_sum)
    home, work = regions.locate(table.column(home_at)), regions.locate(table.column(work_at))
    counts = table.column(table.position(*_COUNTS))
    people = counts.numbers(0, prefer_whole=True)
    counts.refuse(np.isnan(people), "Write the number of commuters, or remove the row.")
    table.column(work_at).refuse_repeats(
        home * len(regions) + work, "That pair has a row already. Add them up, or keep one."
    )
    return Commuters.of(home, work, people)


def _read_matrix(
    source: Source, regions: Regions, is_not: str, are_counts: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the row, column and value of each cell above 0, in a matrix labelled with keys."""
    table = read_table(source, lambda text: regions.find(text) is not None)
    if sum(regions.find(title) is not None for title in table.titles) < min(len(regions), 2):
        raise InputError(
            f"{table.name} is {is_not} a matrix under the keys of {regions.origin}, such as "
            f"{regions.keys[0]}."
        )
    rows, columns, cells = read_labelled_matrix(table, lambda text: regions.find(text) is not None)
    homes, works = regions.locate(rows), regions.locate(columns)
    rows.refuse_repeats(homes, "That region has a row already. Keep one.")
    columns.refuse_repeats(works, "That region has a column already. Keep one.")
    rows.refuse(~np.isin(homes, works), "That region has no column. Add one.")
    columns.refuse(~np.isin(works, homes), "That region has no row. Add one.")
    people = cells.numbers(0, prefer_whole=are_counts)
    if not are_counts:  # statistics offices suppress small counts, but not rates
        cells.refuse(np.isnan(people), "Write a number, or 0 for none.")
    people = np.nan_to_num(people)
    column, row = np.divmod(np.flatnonzero(people), len(rows))
    if re.split(r"[\W_]", plain_name(table.titles[0]))[0] in _WORKS:  # as in work\home
        return works[column], homes[row], people[people != 0]
    return homes[row], works[column], people[people != 0]
