"""A survey's person file and household file, read as one table with a row per person."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm_core.errors import quote
from abm_core.tables.cells import Cells, as_codes
from abm_core.tables.table import Table
from populations.layouts import Column, Layout


@dataclass(frozen=True)
class Answers:
    """The columns of both files, by person.

    Attributes:
        people: The person file.
        households: The household file, if there is one.
        household: By person, a number for their household.
        household_row: By person, their household's first row in its file, or -1.
        first_of_row: By row of the household file, the first row with the same key.
    """

    layout: Layout
    people: Table
    households: Table | None
    household: np.ndarray
    household_row: np.ndarray
    first_of_row: np.ndarray

    @classmethod
    def join(cls, layout: Layout, people: Table, households: Table | None) -> "Answers":
        """Match people to their households."""
        numbers = _number_households(layout, [people, households] if households else [people])
        of_person, of_row = numbers[: len(people)], numbers[len(people) :]
        first_row = np.full(numbers.max(initial=-1) + 1, -1)
        first_row[of_row[::-1]] = np.arange(len(of_row))[::-1]
        if households and layout.repeated_households == "refuse":
            households.column(layout.household[0]).refuse(
                first_row[of_row] != np.arange(len(of_row)),
                "That household has a row already. Keep one, or set repeated_households in the "
                'layout to "add weights" or "keep first".',
            )
        return cls(layout, people, households, of_person, first_row[of_person], first_row[of_row])

    def __len__(self) -> int:
        return len(self.people)

    def has(self, title: str) -> bool:
        """Return whether either file has a column."""
        tables = (self.people, self.households)
        return any(table is not None and table.find(title) is not None for table in tables)

    def take(self, rows: np.ndarray) -> "Answers":
        """Return the people for whom `rows` is true."""
        kept = {"household": self.household[rows], "household_row": self.household_row[rows]}
        return replace(self, people=self.people.take(rows), **kept)

    def raw(self, title: str) -> Cells:
        """Return a column as it was written, from the person file if that has it."""
        if self.households is None or self.people.find(title) is not None:
            return self.people.column(title)
        return self.households.column(title).take(self.household_row)

    def given(self, column: Column, *also_blank: str) -> Cells:
        """Return a column with its codes replaced, and empty where there is no answer."""
        return self._decoded(self.raw(column.column), column, *also_blank)

    def weights(self, column: Column) -> np.ndarray:
        """Return each person's weight: their household's, if the household file has weights."""
        if self.households is None or self.households.find(column.column) is None:
            return self.given(column).numbers(0)
        weights = self._decoded(self.households.column(column.column), column).numbers(0)
        if self.layout.repeated_households == "add weights":
            weights = np.bincount(self.first_of_row, weights, len(weights))
        return np.append(weights, np.nan)[self.household_row]

    def _decoded(self, cells: Cells, column: Column, *also_blank: str) -> Cells:
        blank = cells.are_one_of((*self.layout.missing, *column.missing, *also_blank))
        texts = cells.cells
        if column.recode:
            codes, index = cells.codes()
            position = pc.index_in(codes, as_codes(pa.array(list(column.recode)))).take(index)
            texts = pc.coalesce(pa.array(list(column.recode.values())).take(position), texts)
            blank &= np.asarray(position.is_null())
        return replace(cells, cells=pc.if_else(pa.array(blank), "", texts))


def _number_households(layout: Layout, tables: list[Table]) -> np.ndarray:
    """Number the households in order of appearance, through one table after the other."""
    numbers = np.zeros(sum(map(len, tables)), np.int64)
    no_key = ("", *(code for code in layout.missing if not code.isdecimal()))  # 99 can be a key
    for title in layout.household:
        columns = [table.column(title) for table in tables]
        for cells in columns:
            cells.refuse(cells.are_one_of(no_key), "Every row needs its household.")
            cells.refuse(
                np.asarray(pc.match_substring_regex(cells.cells, r"^\d([.,]\d{1,6})?[eE]\+\d\d$")),
                f"A spreadsheet has rounded this key. Export the survey again, with {quote(title)} "
                "as text.",
            )
        keys = pa.concat_arrays([cells.cells for cells in columns])
        # Two files may have been saved differently, but in one file 01 and 1 can be two households.
        encoded = pc.dictionary_encode(as_codes(keys) if len(tables) > 1 else keys)
        numbers = pd.factorize(numbers * len(encoded.dictionary) + np.asarray(encoded.indices))[0]
    return numbers
