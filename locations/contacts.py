"""Contact matrices: how many people of each age someone of each age meets in a day."""

import numpy as np

from abm_core.inputs import Source
from abm_core.tables.matrices import read_bare_matrix, read_labelled_matrix
from abm_core.tables.table import read_table
from populations.ages import first_ages, regrouping, years_in
from populations.strata import without_columns

_MAX_CONTACTS_PER_DAY = 10_000


def read_contacts(source: Source, groups: tuple[int, ...]) -> np.ndarray:
    """Return the contacts between groups that begin at these ages.

    A row is one person's contacts. Without labels the file must have exactly these groups.
    """
    contacts = read_bare_matrix(source, len(groups), "age groups", _MAX_CONTACTS_PER_DAY)
    if contacts is not None:
        return contacts
    table = read_table(
        source, lambda text: not text.replace(".", "").isdigit() and bool(years_in(text))
    )
    table = without_columns(table, [condition.column for condition in source.where])
    rows, columns, cells = read_labelled_matrix(table, lambda text: bool(years_in(text)))
    ages = first_ages(columns.text(), f"{table.name}, row {table.heading_row}")
    row_ages = first_ages(rows.text(), f"{table.name}, labels of the rows")
    contacts = cells.numbers(0, _MAX_CONTACTS_PER_DAY)
    cells.refuse(np.isnan(contacts), "Write a number, or 0 for none.")
    return regroup_contacts(contacts.reshape(len(ages), -1).T, ages, groups, row_ages)


def regroup_contacts(
    contacts: np.ndarray,
    ages: tuple[int, ...],
    groups: tuple[int, ...],
    row_ages: tuple[int, ...] | None = None,
) -> np.ndarray:
    """Convert a contact matrix to other age groups, by averaging rows and summing columns."""
    return regrouping(groups, row_ages or ages) @ contacts @ regrouping(ages, groups)
