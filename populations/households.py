"""Number a survey's households by their keys, and notice keys that several households share."""

from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from abm_core.errors import InputError, quote
from abm_core.tables.cells import Cells, as_codes
from abm_core.tables.table import Table
from populations.layouts import Layout
from populations.strata import numbered, where_key

# Titles of columns within which households are often numbered from 1
_AREAS = ("region", "state", "province", "district", "cluster", "psu")
_PERIODS = ("year", "jahr", "syear", "survey_year", "wave", "round", "quarter")
_LARGEST_MEAN_SIZE = 12


def number_households(layout: Layout, tables: list[Table]) -> np.ndarray:
    """Number the households in order of appearance, and return the number of every row."""
    no_key = ("", *(code for code in layout.missing if not code.isdecimal()))  # 99 can be a key
    indices = []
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
        indices.append(np.asarray(encoded.indices, np.int64))
    return numbered(*indices)


def refuse_shared_keys(layout: Layout, table: Table, household: np.ndarray) -> None:
    """Refuse a table in which households' numbers start again in each region or year.

    Args:
        layout: The survey's layout.
        table: The file of persons or of households.
        household: The number of each row's household.
    """
    for title in (*([layout.region.column] if layout.region else []), *_AREAS, *_PERIODS):
        if (position := table.find(title)) is None:
            continue
        cells, title = table.column(position), table.titles[position]
        if (row := _first_of_another(cells, household, layout)) is not None:
            key = ", ".join(map(quote, (title, *layout.household)))
            one = where_key(title, quote(cells.cells[row].as_py()))
            raise InputError(
                f"{cells.locate(row)}: found {quote(cells.cells[row].as_py())}, and an earlier row "
                f"with this {' and '.join(layout.household)} has another {title}. If the numbers "
                f"start again in each, set household = [{key}] in the layout. To read just one, "
                f"set {one}."
            )


def _first_of_another(cells: Cells, household: np.ndarray, layout: Layout) -> int | None:
    """Return the first row whose label is not its household's, if that is no mere slip."""
    own = layout.region.missing if layout.region else ()
    rows = np.flatnonzero(~cells.are_one_of(("", *layout.missing, *own)))
    texts, index = cells.codes()
    label = np.asarray(pc.dictionary_encode(texts).indices, np.int64)[index][rows]
    first = np.unique(numbered(household[rows], label), return_index=True)[1]
    homes, labels = household[rows][first], label[first]
    is_shared = np.bincount(homes)[homes] > 1
    shared = np.bincount(labels, is_shared)
    if not ((2 * shared > np.bincount(labels)) & ((shared > 1) | is_shared.all())).any():
        return None
    is_later = np.ones(len(first), dtype=bool)
    is_later[np.unique(homes, return_index=True)[1]] = False
    return int(rows[first[is_later.argmax()]])


def warn_of_merging(name: str, key: Sequence[str], household: np.ndarray) -> Iterator[str]:
    """Yield a warning if the sizes or the order of households suggest that some share a key."""
    sizes = np.bincount(numbered(household))
    runs = 1 + np.count_nonzero(np.diff(household))
    if len(sizes) > 1 and sizes.mean() > _LARGEST_MEAN_SIZE:
        sign = f"have {sizes.mean():,.0f} members on average"
    elif 1.5 * runs < len(household) and runs > 1.5 * len(sizes):
        sign = f"are {len(sizes):,}, but stand in {runs:,} groups of rows"
    else:
        return
    yield (
        f"The households of {name} {sign}. If {' and '.join(key)} starts again in each area or "
        "year, add that column to `household` in the layout."
    )
