"""Read a user's survey through a layout."""

from dataclasses import replace
from os import PathLike

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.tables.cells import Cells
from abm_core.tables.table import Table, plain_name, read_table
from populations import germany, nace
from populations.cleaning import clean
from populations.layouts import Codes, Column, Layout, layout_names, load_layout
from populations.survey import MAX_AGE, Survey


def read_survey(
    file: str | PathLike[str] | Source, layout: str, *, region: str | None = None
) -> Survey:
    """Read and clean a household survey that has a row per person.

    Args:
        file: CSV, TSV, gzip, xlsx, Parquet or Stata.
        layout: `soep` or `mikrozensus`.
        region: Keep only the households of this German state.

    Raises:
        InputError: If the file does not fit the layout.
    """
    columns = load_layout(layout)
    titles = set(map(plain_name, columns.titles()))
    source = file if isinstance(file, Source) else Source.open(file)
    table = read_table(source, lambda title: plain_name(title) in titles)
    _check_columns(table, columns, layout)
    if region is not None:
        table = _in_region(table, columns, region)
    rows = len(table)
    for title, codes in columns.keep.items():
        table = table.take(_is_one_of(table.column(title), codes))
    changes = {"left out by the layout's filter": rows - len(table)}
    return clean(_answers(table, columns), source.name, changes)


def _check_columns(table: Table, layout: Layout, name: str) -> None:
    absent = [title for title in layout.titles() if table.find(title) is None]
    if not absent:
        return
    hint = "Add or rename them."
    for other in layout_names():
        if all(table.find(title) is not None for title in load_layout(other).titles()):
            hint = f"It fits the layout {quote(other)}: choose that one."
    raise InputError(
        f"{table.name}, row {table.heading_row}: the layout {quote(name)} needs columns that are "
        f"not there: {', '.join(absent)}. {hint}"
    )


def _in_region(table: Table, layout: Layout, region: str) -> Table:
    name = germany.usual_name(region)
    if name == germany.GERMANY:
        return table
    if name not in germany.STATES:
        hint = suggest(region, [germany.GERMANY, *germany.STATES])
        raise InputError(f"The region {quote(region)} is not a German state. {hint}")
    cells = table.column(layout.region.column)
    texts, index = cells.distinct()
    names = np.array([germany.usual_name(text) for text in _as_codes(texts).to_pylist()], object)
    if len(table) and name not in names:
        raise InputError(
            f"{table.name} has nobody from {name} (code {germany.STATES[name]} in column "
            f"{quote(layout.region.column)}). Set the region to {germany.GERMANY} to use every "
            f"household. {suggest(name, names)}"
        )
    return table.take((names == name)[index])


def _answers(table: Table, layout: Layout) -> pd.DataFrame:
    """Return a column for each question, with NaN where there is no answer."""

    def answered(column: Column, *also_blank: str) -> Cells:
        cells = table.column(column.column)
        blank = _is_one_of(cells, (*layout.missing, *column.missing, *also_blank))
        return replace(cells, cells=pc.if_else(pa.array(blank), "", cells.cells))

    work, industry = layout.work_hours, layout.industry
    days = 5 if work.per == "day" else 1
    hours = days * answered(work).numbers(0, 24 if work.per == "day" else 168)
    hours[_is_one_of(table.column(work.column), work.not_working)] = 0
    hours[_is_one_of(table.column(industry.column), industry.not_working) & np.isnan(hours)] = 0
    shopping = layout.shopping_hours
    return pd.DataFrame(
        {
            "household": _household_numbers(table, layout),
            "weight": answered(layout.weight).numbers(0),
            "age": np.floor(answered(layout.age).numbers(0, MAX_AGE)),
            "is_female": _is_female(answered(layout.sex), layout),
            "is_student": _is_student(answered(layout.student), layout),
            "work_hours": hours,
            "nace_division": _divisions(answered(industry, *industry.not_working), layout),
            "shopping_hours": answered(shopping).numbers(0, 24) if shopping else np.nan,
        }
    )


def _as_codes(texts: pa.Array) -> pa.Array:
    """Make `01`, `1` and `1.0` the same code, and let case not matter."""
    return pc.replace_substring_regex(pc.utf8_lower(texts), r"^(-?)0*(\d+)([.,]0+)?$", r"\1\2")


def _is_one_of(cells: Cells, codes: Codes) -> np.ndarray:
    texts, index = cells.distinct()
    wanted = _as_codes(pa.array(codes, pa.string()))
    found = np.asarray(pc.is_in(_as_codes(texts), wanted))[index]
    return found | cells.are_blank() if "" in codes else found


def _household_numbers(table: Table, layout: Layout) -> np.ndarray:
    """Number the households in order of appearance."""
    numbers = np.zeros(len(table), np.int64)
    for title in layout.household:
        cells = table.column(title)
        cells.refuse(
            cells.are_blank() | _is_one_of(cells, layout.missing), "Every row needs its household."
        )
        texts, index = cells.distinct()
        numbers = pd.factorize(numbers * len(texts) + index)[0]
    return numbers


def _is_female(cells: Cells, layout: Layout) -> np.ndarray:
    male, female = _is_one_of(cells, layout.sex.male), _is_one_of(cells, layout.sex.female)
    cells.refuse(
        ~(male | female | cells.are_blank()),
        f"Write {' or '.join(layout.sex.male)} for male, {' or '.join(layout.sex.female)} for "
        "female, or nothing.",
    )
    return np.select([female, male], [1.0, 0.0], np.nan)


def _is_student(cells: Cells, layout: Layout) -> np.ndarray:
    return np.isin(
        cells.numbers(whole=True, words={"yes": 1, "no": 0, "true": 1, "false": 0}),
        [float(code) for code in layout.student.yes],
    )


def _divisions(cells: Cells, layout: Layout) -> np.ndarray:
    is_old = layout.industry.codes == "nace rev. 1"
    codes = cells.numbers(whole=True)
    known = np.isin(codes, nace.REVISION_1_DIVISIONS if is_old else nace.DIVISIONS)
    cells.refuse(
        ~known & ~np.isnan(codes),
        f"That is no division of NACE Rev. {1 if is_old else 2}. Write its two-digit code.",
    )
    codes = np.where(known, codes, nace.NO_DIVISION)
    return nace.from_revision_1(codes) if is_old else codes
