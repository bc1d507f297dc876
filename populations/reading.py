"""Read a user's survey through a layout."""

from dataclasses import replace
from os import PathLike
from typing import TypeVar

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.tables.cells import NOT_AVAILABLE, Cells
from abm_core.tables.table import Table, plain_name, read_table
from populations import germany
from populations.cleaning import clean
from populations.industries import read_divisions
from populations.joining import Answers
from populations.layouts import RESERVED, Column, Flag, Layout, Region, layout_names, load_layout
from populations.survey import MAX_AGE, SEX_WORDS, Survey

_File = str | PathLike[str] | Source
_Column = TypeVar("_Column", bound=Column)

_YES, _NO = (
    ("yes", "y", "true", "ja", "j", "wahr", "1"),
    ("no", "n", "false", "nein", "falsch", "0"),
)


def read_survey(
    file: _File | pd.DataFrame,
    layout: _File = "plain",
    *,
    households: _File | pd.DataFrame | None = None,
    region: str | None = None,
) -> Survey:
    """Read and clean a household survey.

    Args:
        file: A row per person: CSV, TSV, gzip, xlsx, Parquet, Stata or a DataFrame.
        layout: `plain`, `soep`, `mikrozensus`, `acs`, or a layout file of your own.
        households: A row per household, for columns that `file` lacks.
        region: Keep only the households of this region.

    Raises:
        InputError: If the files do not fit the layout, or have no column to find the region in.
    """
    return read_respondents(file, layout, households, region, needs_region=True)


def read_respondents(
    file: _File | pd.DataFrame,
    layout: _File,
    households: _File | pd.DataFrame | None,
    region: str | None,
    needs_region: bool,
) -> Survey:
    """Do what `read_survey` does. Unless it `needs_region`, one without regions is taken whole."""
    columns = load_layout(layout)
    titles = {plain_name(column.column) for column in columns.columns()}
    tables = [
        read_table(Source.of(given), lambda title: plain_name(title) in titles)
        for given in (file, households)
        if given is not None
    ]
    _check_columns(tables, columns, layout.name if isinstance(layout, Source) else str(layout))
    assumptions: list[str] = []
    tables = [_as_answers(table, columns, assumptions) for table in tables]
    answers = Answers.join(columns, tables[0], tables[1] if len(tables) > 1 else None)
    changes = _joining_changes(answers)
    answers = answers.take(answers.household_row >= 0) if answers.households else answers
    if region is not None and region != "all":
        if column := _asked(answers, columns.region):
            answers = _in_region(answers, column, region)
        elif germany.usual_name(region) != germany.GERMANY:
            lack = _lack_of_regions(tables, columns, region)
            if needs_region:
                raise InputError(f"{lack} Or leave out `region`, to take every household.")
            assumptions.append(
                f'{lack} All its households are used. If that is meant, set survey_region = "all".'
            )
    kept = np.ones(len(answers), dtype=bool)
    for title, codes in columns.keep.items():
        kept &= answers.raw(title).are_one_of(codes)
    for title, codes in columns.drop.items():
        kept &= ~answers.raw(title).are_one_of(codes)
    changes["left out by the layout's filter"] = int((~kept).sum())
    answers = answers.take(kept)
    survey = clean(_questions(answers), _extras(answers), tables[0].name, changes)
    return replace(survey, assumptions=(*assumptions, *survey.assumptions))


def _as_answers(table: Table, layout: Layout, assumptions: list[str]) -> Table:
    """Let a merged cell answer for each of its rows, and `#N/A` be no answer, which is noted."""
    asked = {plain_name(column.column): column for column in layout.columns()}
    columns = list(table.body.columns)
    for position, title in enumerate(map(plain_name, table.titles)):
        if title not in asked and not layout.carry_others:
            continue
        cells, column = table.column(position), asked.get(title)
        if not (failed := cells.are_failed_formulas()).any():
            continue
        failed &= ~cells.are_one_of(layout.missing)
        if column:
            failed &= ~cells.are_one_of((*column.missing, *column.recode))
            is_lacking = pc.match_substring_regex(cells.cells, NOT_AVAILABLE, ignore_case=True)
            cells.take(np.flatnonzero(failed & ~np.asarray(is_lacking))).refuse_failed_formulas()
        if count := np.count_nonzero(failed):
            first = int(np.argmax(failed))
            assumptions.append(
                f"{cells.locate(first)}: the failed formula {cells.cells[first]} counts as an "
                "empty cell" + (f", as do {count - 1:,} more in that column." if count > 1 else ".")
            )
            columns[position] = pc.if_else(failed, "", cells.cells)
    return replace(table, body=replace(table.body, columns=columns, merged=None))


def _lack_of_regions(tables: list[Table], layout: Layout, region: str) -> str:
    """Say why a region cannot be found in a survey, and how to mend that."""
    title = layout.region.column if layout.region else "region"
    similar = [t for table in tables for t in table.titles if plain_name(title) in plain_name(t)]
    cause = f"it has no column {quote(title)}" if layout.region else "its layout has no `region`"
    return (
        f"{tables[0].name} cannot be cut down to the region {quote(region)}, as {cause}. Name its "
        "column of regions in a layout"
        + (f", as in region = {quote(similar[-1])}." if similar else ".")
    )


def _check_columns(tables: list[Table], layout: Layout, name: str) -> None:
    def lacking(layout: Layout) -> list[str]:
        needed = dict.fromkeys(column.column for column in layout.columns() if not column.optional)
        return [title for title in needed if all(table.find(title) is None for table in tables)]

    if not (absent := lacking(layout)):
        return
    hint = "Add or rename them, give the household file that has them, or write a layout."
    for other in layout_names():
        if not lacking(load_layout(other)):
            hint = f"It fits the layout {quote(other)}: choose that one."
    raise InputError(
        f"{tables[0].name}, row {tables[0].heading_row}: the layout {quote(name)} needs columns "
        f"that are not there: {', '.join(absent)}. {hint}"
    )


def _joining_changes(answers: Answers) -> dict[str, int]:
    if answers.households is None:
        return {}
    if len(answers) and (answers.household_row < 0).all():
        raise InputError(
            f"No household of {answers.people.name} is in {answers.households.name}. Check that "
            f"both have the same {' and '.join(answers.layout.household)}."
        )
    rows_each = np.bincount(answers.first_of_row)
    in_repeated = rows_each[answers.household_row[answers.household_row >= 0]] > 1
    how = (
        "weights were added"
        if answers.layout.repeated_households == "add weights"
        else "first counts"
    )
    return {
        "dropped, as the household file lacks their household": int(
            (answers.household_row < 0).sum()
        ),
        f"in households with several rows, whose {how}": int(in_repeated.sum()),
    }


def _asked(answers: Answers, column: _Column | None) -> _Column | None:
    """Return a column of the layout if the files have it."""
    return column if column and answers.has(column.column) else None


def _in_region(answers: Answers, column: Region, region: str) -> Answers:
    name, is_german = germany.usual_name(region), column.codes == "german states"
    if is_german and name == germany.GERMANY:
        return answers
    if is_german and name not in germany.STATES:
        hint = suggest(region, [germany.GERMANY, *germany.STATES])
        raise InputError(f"The region {quote(region)} is not a German state. {hint}")
    cells = answers.given(column)
    texts, index = cells.codes()
    names = [
        germany.usual_name(t) if is_german or not t.isdecimal() else t for t in texts.to_pylist()
    ]
    if name == germany.GERMANY and name not in names:  # so its regions are parts of the country
        return answers
    rows = cells.are_one_of([region]) | np.array([found == name for found in names], bool)[index]
    if len(answers) and not rows.any():
        raise InputError(
            f"{answers.people.name} has nobody from {name if is_german else region} in its column "
            f'{quote(column.column)}. Set survey_region to "all" to use every household. '
            f"{suggest(region, names)}"
        )
    # A region that is written only beside the first member holds for the whole household.
    return answers.take(np.isin(answers.household, answers.household[rows]))


def _questions(answers: Answers) -> pd.DataFrame:
    """Return a column for each question that was asked, with NaN where there is no answer."""
    layout = answers.layout
    has_roles = layout.carry_others and answers.has("role")  # as in a saved population
    found = {
        "household": answers.household,
        "age": np.floor(answers.given(layout.age).numbers(0, MAX_AGE)),
        "is_female": _is_female(answers),
    }
    if weight := _asked(answers, layout.weight):
        found["weight"] = answers.weights(weight)
    if student := _asked(answers, layout.student):
        found["is_student"] = _flags(answers, student) == 1
    elif has_roles:
        found["is_student"] = answers.raw("role").are_one_of(["student"])
    if shopping := _asked(answers, layout.shopping_hours):
        found["shopping_hours"] = answers.given(shopping).numbers(0, 24)

    works = np.full(len(answers), np.nan)
    if industry := _asked(answers, layout.industry):
        found["nace_division"] = read_divisions(
            answers.given(industry, *industry.not_working), industry
        )
        works[answers.raw(industry.column).are_one_of(industry.not_working)] = 0
        works[found["nace_division"] > 0] = 1
    if work := _asked(answers, layout.work_hours):
        days, most = (5, 24) if work.per == "day" else (1, 168)
        hours = found["work_hours"] = days * answers.given(work, *work.not_working).numbers(0, most)
        works[answers.raw(work.column).are_one_of(work.not_working) & (works != 1)] = 0
        works = np.where(np.isnan(hours), works, hours > 0)
    if employed := _asked(answers, layout.employed):
        said = _flags(answers, employed)
        works = np.where(np.isnan(said), works, said)
    elif not work and has_roles:
        works = np.where(np.isnan(works), answers.raw("role").are_one_of(["worker"]), works)
    elif not work and industry:  # having an industry is then the only sign of work
        works[answers.raw(industry.column).are_one_of(["", "0"])] = 0
    if industry or work or employed or has_roles:
        found["works"] = works
    return pd.DataFrame(found)


def _is_female(answers: Answers) -> np.ndarray:
    sex, cells = answers.layout.sex, answers.given(answers.layout.sex)
    male, female = cells.are_one_of(sex.male), cells.are_one_of(sex.female)
    cells.refuse(male & female, "The layout has that code for both sexes. Keep it for one.")
    uncoded = ~(male | female)  # the layout's codes go first: M may stand for mulher
    male = male | (uncoded & cells.are_one_of(SEX_WORDS["male"]))
    female = female | (uncoded & cells.are_one_of(SEX_WORDS["female"]))
    cells.refuse(
        ~(male | female | cells.are_blank()),
        f"Write {' or '.join(sex.male) or 'm'} for male, {' or '.join(sex.female) or 'f'} for "
        "female, or nothing, or give the layout your codes.",
    )
    return np.select([female, male], [1.0, 0.0], np.nan)


def _flags(answers: Answers, flag: Flag) -> np.ndarray:
    """Return 1 for yes and 0 for no. With codes for yes, an empty cell is "does not apply": no."""
    cells = answers.given(flag)
    says_yes = _YES if not flag.yes or "1" in flag.yes else _YES[:-1]
    yes = cells.are_one_of((*flag.yes, *says_yes))
    no = cells.are_one_of(_NO) & ~yes
    if flag.yes:
        if all(code.lstrip("-").isdecimal() for code in flag.yes):
            cells.take(np.flatnonzero(~yes & ~no)).numbers(whole=True)  # refuses labels for codes
        no = ~yes & ~answers.raw(flag.column).are_one_of((*answers.layout.missing, *flag.missing))
    else:
        cells.refuse(
            ~(yes | no | cells.are_blank()), "Write yes or no, or give the layout your codes."
        )
    return np.select([yes, no], [1.0, 0.0], np.nan)


def _extras(answers: Answers) -> pd.DataFrame:
    columns = dict(answers.layout.extra)
    if answers.layout.carry_others:
        taken = {*RESERVED, *columns, *(plain_name(c.column) for c in answers.layout.columns())}
        titles = (
            *answers.people.titles,
            *(answers.households.titles if answers.households else ()),
        )
        columns |= {
            plain_name(t): Column(column=t) for t in titles if t and plain_name(t) not in taken
        }
    found = {name: _numbers_or_text(answers.given(column)) for name, column in columns.items()}
    return pd.DataFrame(found, index=range(len(answers)))


def _numbers_or_text(cells: Cells) -> np.ndarray | pd.Categorical:
    """Read a column as numbers if all of it is, unless leading zeros show it to be keys."""
    texts, index = cells.distinct()
    if not cells.are_numbers():
        names = np.array(texts.to_pylist(), object)
        return pd.Categorical.from_codes(index, names).remove_categories(names[names == ""])
    numbers = cells.numbers()
    is_whole = (numbers % 1 == 0).all() and np.abs(numbers).max(initial=0) < 2**53
    return numbers.astype(np.int64) if is_whole else numbers
