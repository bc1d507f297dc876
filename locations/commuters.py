"""Who commutes where: from a matrix, with or without keys, or from a list of pairs."""

import re
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from abm_core.errors import InputError, listed
from abm_core.inputs import Source
from abm_core.tables.cells import Cells, is_filled
from abm_core.tables.matrices import read_bare_matrix, read_labelled_matrix
from abm_core.tables.table import Table, plain_name, read_table
from populations.regions import Regions
from populations.strata import add_up, numbered, without_columns, without_rows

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


class CommuterTable(NamedTuple):
    """Commuters, with what was read for them and what is doubtful in it."""

    commuters: Commuters
    name: str
    description: str
    warnings: tuple[str, ...] = ()


def read_commuters(source: Source, regions: Regions) -> Commuters:
    """Read commuters. A matrix without keys has the regions in the order of their table."""
    return read_commuter_table(source, regions).commuters


def read_commuter_table(source: Source, regions: Regions) -> CommuterTable:
    """Like `read_commuters`, and say what was read."""
    found = _read_any_shape(source, regions)
    total = f"{found.commuters.people.sum():,.0f} between regions, from "
    return found._replace(description=total + found.description)


def _read_any_shape(source: Source, regions: Regions) -> CommuterTable:
    if (bare := _read_bare(source, regions, are_counts=True)) is not None:
        shape = "a matrix without keys, with a row for each home in the order of the regions"
        return CommuterTable(Commuters.of_matrix(bare), source.name, shape)

    def is_title(text: str) -> bool:
        return plain_name(text) in (*_HOMES, *_WORKS, *_COUNTS)

    # Try a list first: searching for a heading of regions' keys would stop at a list's first row.
    table = read_table(source, is_title)
    if table.find(*_HOMES) is not None and table.find(*_WORKS) is not None:
        return _read_pairs(table, regions)
    what = "neither a list with the columns home, work and commuters, nor"
    matrix = _read_matrix(source, regions, what, are_counts=True)
    commuters = Commuters.of(matrix.homes, matrix.works, np.nan_to_num(matrix.values))
    warnings = tuple(_warn_of_gaps(matrix, regions))
    return CommuterTable(commuters, source.name, matrix.description, warnings)


def read_rate_matrix(source: Source, regions: Regions) -> np.ndarray:
    """Read a matrix of rates between all regions, its diagonal included."""
    if (matrix := _read_bare(source, regions, are_counts=False)) is None:
        found = _read_matrix(source, regions, "not", are_counts=False)
        found.cells.refuse(np.isnan(found.values), "Write a number, or 0 for none.")
        if (is_lacking := ~np.isin(np.arange(len(regions)), found.homes[found.values > 0])).any():
            raise InputError(
                f"{source.name} has no rates for {listed(regions.take(is_lacking).keys)}."
            )
        matrix = np.zeros((len(regions), len(regions)))
        matrix[found.homes, found.works] = found.values
    return matrix


def _read_bare(source: Source, regions: Regions, are_counts: bool) -> np.ndarray | None:
    """Read a matrix with a row for each region, or for each row of their table, totals included."""
    of_what = f"regions in {regions.origin}"
    if (listing := regions.listing) and len(listing.rows) > len(regions):
        with suppress(InputError):
            matrix = read_bare_matrix(source, len(listing.rows), of_what, are_counts=are_counts)
            own = listing.has(regions)
            return None if matrix is None else matrix[np.ix_(own, own)]
    return read_bare_matrix(source, len(regions), of_what, are_counts=are_counts)


def _read_pairs(table: Table, regions: Regions) -> CommuterTable:
    home_at, work_at, counts_at = (table.position(*names) for names in (_HOMES, _WORKS, _COUNTS))
    is_total = regions.are_totals(table.column(home_at)) | regions.are_totals(table.column(work_at))
    if len(table) and is_total.all():
        raise _only_totals_error(table, regions)
    table = without_rows(table, is_total, "of totals")
    home, work = regions.locate(table.column(home_at)), regions.locate(table.column(work_at))
    counts = table.column(counts_at)
    people = counts.numbers(0, prefer_whole=True)
    counts.refuse(np.isnan(people), "Write the number of commuters, or remove the row.")
    pair = numbered(home, work)
    people = add_up(table, pair, people, table.column(work_at), "That pair has a row already.")
    first = np.unique(pair, return_index=True)[1]
    description = table.describe(table.titles[at] for at in (home_at, work_at, counts_at))
    return CommuterTable(Commuters.of(home[first], work[first], people), table.name, description)


def _only_totals_error(table: Table, regions: Regions) -> InputError:
    return InputError(
        f"{table.name} is only about totals in {regions.origin}, whose finest regions are "
        "simulated. Give figures for those, or choose the totals' rows with `where`."
    )


class _Matrix(NamedTuple):
    """The cells of a labelled matrix, each with its two regions and its value, or NaN."""

    cells: Cells
    homes: np.ndarray
    works: np.ndarray
    values: np.ndarray
    description: str


def _read_matrix(source: Source, regions: Regions, is_not: str, are_counts: bool) -> _Matrix:
    """Read a matrix that is labelled with keys, less its rows and columns of totals."""

    def is_key(text: str) -> bool:
        return regions.find(text) is not None

    table = read_table(source, is_key)
    if sum(map(is_key, table.titles)) < min(len(regions), 2):
        if sum(map(regions.is_total, table.titles)) > 1:
            raise _only_totals_error(table, regions)
        raise InputError(
            f"{table.name} is {is_not} a matrix under the keys of {regions.origin}, such as "
            f"{regions.keys[0]}."
        )
    totals = [title for title in table.titles[1:] if regions.is_total(title)]
    table = without_columns(table, [*totals, *(condition.column for condition in source.where)])
    if not is_key(table.titles[0]):
        table = without_rows(table, regions.are_totals(table.column(0)), "of totals")
    rows, columns, cells = read_labelled_matrix(table, is_key)
    homes, works = regions.locate(rows), regions.locate(columns)
    rows.refuse_repeats(homes, "That region has a row already. Keep one.")
    columns.refuse_repeats(works, "That region has a column already. Keep one.")
    rows.refuse(~np.isin(homes, works), "That region has no column. Add one.")
    columns.refuse(~np.isin(works, homes), "That region has no row. Add one.")
    values = cells.numbers(0, prefer_whole=are_counts)
    homes, works = np.tile(homes, len(columns)), np.repeat(works, len(rows))
    if re.split(r"[\W_]", plain_name(table.titles[0]))[0] in _WORKS:  # as in work\home
        return _Matrix(cells, works, homes, values, f"a column for each home, {table.describe()}")
    return _Matrix(cells, homes, works, values, f"a row for each home, {table.describe()}")


def _warn_of_gaps(matrix: _Matrix, regions: Regions) -> Iterator[str]:
    """Yield warnings about counts that are missing. In a matrix without zeros, empty means 0."""
    is_between = matrix.homes != matrix.works
    nothing = ["-", "\u2013", "\u2014"]
    is_empty = ~is_filled(matrix.cells.cells) & ~(is_between & (matrix.values == 0)).any()
    is_missing = np.isnan(matrix.values) & is_between & ~is_empty
    is_missing &= ~matrix.cells.are_one_of(nothing)
    if count := int(is_missing.sum()):
        yield (
            f"{matrix.cells.locate(int(is_missing.argmax()))}: the count is missing"
            + f", as are {count - 1:,} more" * (count > 1)
            + ". Nobody is taken to commute there. Write an estimate, or 0."
        )
    if (is_lacking := np.bincount(matrix.homes, minlength=len(regions)) == 0).any():
        names = listed(regions.take(is_lacking).names)
        yield f"The matrix of commuters lacks {names}, so nobody commutes from or to there."
