"""Read a survey: join its person and household files, select rows, and decode the answers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from abm_core.conditions import TableSettings
from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.settings import validate
from abm_core.tables.cells import NOT_AVAILABLE, Cells, as_codes
from abm_core.tables.table import Table, plain_name
from populations import germany
from populations.cleaning import clean
from populations.conditions import NO_WORDS, SEX_WORDS, YES_WORDS
from populations.households import number_households, refuse_shared_keys, warn_of_merging
from populations.labels import SEX_LABELS, YES_NO_LABELS, by_labels, refuse_bands
from populations.layouts import (
    RESERVED,
    Layout,
    RegionColumn,
    SurveyColumn,
    YesNoColumn,
    load_layout,
    read_divisions,
)
from populations.survey import MAX_AGE, Survey
from populations.survey_files import describe_files, read_files

_File = str | PathLike[str] | Source
_Column = TypeVar("_Column", bound=SurveyColumn)
_Flag = TypeVar("_Flag", bound=YesNoColumn)


@dataclass(frozen=True)
class _JoinedTables:
    """A survey's person file and household file, joined into one row per person.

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
    def join(cls, layout: Layout, people: Table, households: Table | None) -> "_JoinedTables":
        """Match people to their households."""
        numbers = number_households(layout, [people, households] if households else [people])
        of_person, of_row = numbers[: len(people)], numbers[len(people) :]
        first_row = np.full(numbers.max(initial=-1) + 1, -1)
        first_row[of_row[::-1]] = np.arange(len(of_row))[::-1]
        if households:
            is_kept = _meet_filters(layout, households)
            refuse_shared_keys(layout, households.take(is_kept), of_row[is_kept])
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

    def take(self, rows: np.ndarray) -> "_JoinedTables":
        """Return the people for whom `rows` is true."""
        kept = {"household": self.household[rows], "household_row": self.household_row[rows]}
        return replace(self, people=self.people.take(rows), **kept)

    def raw(self, title: str) -> Cells:
        """Return a column as it was written, from the person file if that has it."""
        if self.households is None or self.people.find(title) is not None:
            return self.people.column(title)
        return self.households.column(title).take(self.household_row)

    def decoded(self, column: SurveyColumn, *also_blank: str) -> Cells:
        """Return a column with `recode` applied, and with missing codes turned into empty cells."""
        return self._decode(self.raw(column.column), column, *also_blank)

    def weights(self, column: SurveyColumn) -> np.ndarray:
        """Return each person's weight: their household's, if the household file has weights."""
        if self.households is None or self.households.find(column.column) is None:
            return self.decoded(column).numbers(0)
        weights = self._decode(self.households.column(column.column), column).numbers(0)
        if self.layout.repeated_households == "add weights":
            weights = np.bincount(self.first_of_row, weights, len(weights))
        return np.append(weights, np.nan)[self.household_row]

    def _decode(self, cells: Cells, column: SurveyColumn, *also_blank: str) -> Cells:
        blank = cells.are_one_of((*self.layout.missing, *column.missing, *also_blank))
        texts = cells.cells
        recode = {code: new for old, new in column.recode.items() for code in cells.codes_of(old)}
        if recode:
            codes, index = cells.codes()
            position = pc.index_in(codes, as_codes(pa.array(list(recode)))).take(index)
            texts = pc.coalesce(pa.array(list(recode.values())).take(position), texts)
            blank &= np.asarray(position.is_null())
        labels = {code: own for code, own in cells.labels.items() if code not in recode.values()}
        return replace(cells, cells=pc.if_else(pa.array(blank), "", texts), labels=labels)


def read_survey(
    file: _File | pd.DataFrame,
    layout: _File = "plain",
    *,
    households: _File | pd.DataFrame | None = None,
    region: str | None = None,
    where: Mapping[str, Any] | None = None,
    encoding: str | None = None,
) -> Survey:
    """Read a household survey, and drop or impute missing answers.

    Args:
        file: A table with a row per person: CSV, a workbook, SPSS, Stata, SAS, R or a
            DataFrame. The `plain` layout needs the columns `household`, `age` (years) and `sex`.
        layout: Which columns hold what: `plain`, `soep`, `mikrozensus`, `acs`, or the path of a
            layout file of your own.
        households: A table with a row per household, for weights and columns that `file` lacks.
        region: Keep only the households of this region. By default all are kept.
        where: Read only the rows that meet these conditions, as in `{"year": 2019}`, besides the
            layout's. Each holds for the files that have its column.
        encoding: The code page of text files that are not in Unicode, such as `cp1250`.

    Returns:
        The cleaned survey. Its `changes` and `assumptions` say what cleaning did.

    Raises:
        InputError: If the files do not fit the layout, or have no column to find the region in.

    Example:
        >>> import pandas as pd
        >>> rows = {"household": [1, 1, 2], "age": [41, 9, 70], "sex": ["f", "m", "f"]}
        >>> survey = populations.read_survey(pd.DataFrame(rows))
        >>> survey.people["household_size"].tolist()
        [2, 2, 1]
    """
    keys = {"where": dict(where or {}), "encoding": encoding}
    given = validate(TableSettings, keys, "read_survey", Path())
    return read_respondents(file, layout, households, region, needs_region=True, given=given)


def read_respondents(
    file: _File | pd.DataFrame,
    layout_file: _File,
    households: _File | pd.DataFrame | None,
    region: str | None,
    needs_region: bool,
    given: TableSettings | None = None,
) -> Survey:
    """Like `read_survey`. Unless `needs_region`, a survey without regions is used whole."""
    layout = load_layout(layout_file)
    sources = [Source.of(own) for own in (file, households) if own is not None]
    name = layout_file.name if isinstance(layout_file, Source) else str(layout_file)
    tables = read_files(sources, layout, name, given or TableSettings())
    layout = _in_the_files_coding(layout, tables)
    assumptions: list[str] = []
    tables = [_blank_failed_formulas(table, layout, assumptions) for table in tables]
    answers = _JoinedTables.join(layout, tables[0], tables[1] if len(tables) > 1 else None)
    changes = _count_join_changes(answers)
    answers = answers.take(answers.household_row >= 0) if answers.households else answers
    if region is not None and region != "all":
        if column := _if_present(answers, layout.region):
            answers = _select_region(answers, column, region)
        elif germany.usual_name(region) != germany.GERMANY:
            explanation = _explain_missing_region(tables, layout, region)
            if needs_region:
                raise InputError(f"{explanation} Or leave out `region`, to take every household.")
            assumptions.append(
                f"{explanation} All its households are used. If that is meant, set "
                'survey_region = "all".'
            )
    kept = _meet_filters(layout, answers.people)
    if answers.households:
        kept &= _meet_filters(layout, answers.households, answers.people)[answers.household_row]
    changes["left out by the layout's filter"] = int((~kept).sum())
    answers = answers.take(kept)
    refuse_shared_keys(layout, answers.people, answers.household)
    assumptions += warn_of_merging(tables[0].name, layout.household, answers.household)
    survey = clean(_read_variables(answers), _read_extras(answers), tables[0].name, changes)
    read = describe_files([answers.people, *tables[1:]], layout)
    return replace(survey, assumptions=(*assumptions, *survey.assumptions), _sources=read)


def _meet_filters(layout: Layout, table: Table, unless_in: Table | None = None) -> np.ndarray:
    """Return which rows `keep` and `drop` leave, by the columns that are not `unless_in` a file."""
    kept = np.ones(len(table), dtype=bool)
    for filters, is_wanted in ((layout.keep, True), (layout.drop, False)):
        for title, codes in filters.items():
            is_elsewhere = unless_in is not None and unless_in.find(title) is not None
            if table.find(title) is not None and not is_elsewhere:
                kept &= table.column(title).are_one_of(codes) == is_wanted
    return kept


def _in_the_files_coding(layout: Layout, tables: list[Table]) -> Layout:
    """Return a layout with the codes for yes of the edition that the files are from."""

    def as_coded(flag: _Flag) -> _Flag:
        for table in (table for table in tables if table.find(flag.column) is not None):
            return flag.as_coded_in(table.column(flag.column), layout.missing)
        return flag

    flags = {"employed": layout.employed, "student": layout.student}
    return layout.model_copy(
        update={key: as_coded(flag) for key, flag in flags.items() if flag}
        | {"attends": {name: as_coded(flag) for name, flag in layout.attends.items()}}
    )


def _blank_failed_formulas(table: Table, layout: Layout, assumptions: list[str]) -> Table:
    """Treat `#N/A` as no answer, noting that in `assumptions`, and allow merged numbers."""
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


def _explain_missing_region(tables: list[Table], layout: Layout, region: str) -> str:
    """Return the message for a survey that has no column to select a region by."""
    title = layout.region.column if layout.region else "region"
    similar = [t for table in tables for t in table.titles if plain_name(title) in plain_name(t)]
    cause = f"it has no column {quote(title)}" if layout.region else "its layout has no `region`"
    return (
        f"{tables[0].name} cannot be cut down to the region {quote(region)}, as {cause}. Name its "
        "column of regions in a layout"
        + (f", as in region = {quote(similar[-1])}." if similar else ".")
    )


def _count_join_changes(answers: _JoinedTables) -> dict[str, int]:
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


def _if_present(answers: _JoinedTables, column: _Column | None) -> _Column | None:
    """Return a column of the layout if the files have it, or else None."""
    return column if column and answers.has(column.column) else None


def _select_region(answers: _JoinedTables, column: RegionColumn, region: str) -> _JoinedTables:
    name, is_german = germany.usual_name(region), column.codes == "german states"
    if is_german and name == germany.GERMANY:
        return answers
    if is_german and name not in germany.STATES:
        hint = suggest(region, [germany.GERMANY, *germany.STATES])
        raise InputError(f"The region {quote(region)} is not a German state. {hint}")
    cells = answers.decoded(column)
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


def _read_variables(answers: _JoinedTables) -> pd.DataFrame:
    """Return a column for each variable that the survey has, with NaN for missing answers."""
    layout = answers.layout
    has_roles = layout.carry_others and answers.has("role")  # as in a saved population
    found = {
        "household": answers.household,
        "age": np.floor(refuse_bands(answers.decoded(layout.age)).numbers(0, MAX_AGE)),
        "is_female": _read_is_female(answers),
    }
    if weight := _if_present(answers, layout.weight):
        found["weight"] = answers.weights(weight)
    if student := _if_present(answers, layout.student):
        found["is_student"] = _read_yes_no(answers, student) == 1
    elif has_roles:
        found["is_student"] = answers.raw("role").are_one_of(["student"])
    if shopping := _if_present(answers, layout.shopping_hours):
        found["shopping_hours"] = answers.decoded(shopping).numbers(0, 24)
    return pd.DataFrame(found | _read_employment(answers, has_roles))


def _read_employment(answers: _JoinedTables, has_roles: bool) -> dict[str, np.ndarray]:
    """Return those of `nace_division`, `work_hours` and `works` that the survey has.

    Whether someone works is taken from `employed`, or else from their hours, or their industry.
    """
    layout, found = answers.layout, {}
    works = np.full(len(answers), np.nan)
    if industry := _if_present(answers, layout.industry):
        found["nace_division"] = read_divisions(
            answers.decoded(industry, *industry.not_working), industry
        )
        works[answers.raw(industry.column).are_one_of(industry.not_working)] = 0
        works[found["nace_division"] > 0] = 1
    if work := _if_present(answers, layout.work_hours):
        days, most = (5, 24) if work.per == "day" else (1, 168)
        hours = found["work_hours"] = days * answers.decoded(work, *work.not_working).numbers(
            0, most
        )
        works[answers.raw(work.column).are_one_of(work.not_working) & (works != 1)] = 0
        works = np.where(np.isnan(hours), works, hours > 0)
    if employed := _if_present(answers, layout.employed):
        is_employed = _read_yes_no(answers, employed)
        works = np.where(np.isnan(is_employed), works, is_employed)
    elif not work and has_roles:
        works = np.where(np.isnan(works), answers.raw("role").are_one_of(["worker"]), works)
    elif not work and industry:  # having an industry is then the only sign of work
        works[answers.raw(industry.column).are_one_of(["", "0"])] = 0
    if industry or work or employed or has_roles:
        found["works"] = works
    return found


def _read_is_female(answers: _JoinedTables) -> np.ndarray:
    sex, cells = answers.layout.sex, by_labels(answers.decoded(answers.layout.sex), SEX_LABELS)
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


def _read_yes_no(answers: _JoinedTables, flag: YesNoColumn) -> np.ndarray:
    """Return 1 for yes, 0 for no and NaN for missing. With codes for yes, an empty cell is no."""
    cells = answers.decoded(flag) if flag.yes else by_labels(answers.decoded(flag), YES_NO_LABELS)
    says_yes = YES_WORDS if not flag.yes or "1" in flag.yes else YES_WORDS[:-1]
    in_words = cells if not flag.yes else replace(cells, labels={})  # the layout's codes go first
    yes = cells.are_one_of(flag.yes) | in_words.are_one_of(says_yes)
    no = in_words.are_one_of(NO_WORDS) & ~yes
    if flag.yes:
        if all(code.lstrip("-").isdecimal() for code in flag.yes):
            cells.take(np.flatnonzero(~yes & ~no)).numbers(whole=True)  # refuses labels for codes
        missing = {*answers.layout.missing, *flag.missing} - flag.recode.keys()
        no = ~yes & ~answers.raw(flag.column).are_one_of(missing)
    else:
        cells.refuse(
            ~(yes | no | cells.are_blank()), "Write yes or no, or give the layout your codes."
        )
    return np.select([yes, no], [1.0, 0.0], np.nan)


def _read_extras(answers: _JoinedTables) -> pd.DataFrame:
    columns = dict(answers.layout.extra)
    if answers.layout.carry_others:
        taken = {*RESERVED, *columns, *(plain_name(c.column) for c in answers.layout.columns())}
        titles = (
            *answers.people.titles,
            *(answers.households.titles if answers.households else ()),
        )
        columns |= {
            plain_name(t): SurveyColumn(column=t)
            for t in titles
            if t and plain_name(t) not in taken
        }
    found = {name: _numbers_or_text(answers.decoded(column)) for name, column in columns.items()}
    for name, flag in answers.layout.attends.items():
        if answers.has(flag.column):
            is_asked = answers.decoded(answers.layout.age).numbers() >= flag.asked_from_age
            attends = np.where(is_asked, _read_yes_no(answers, flag), np.nan)
            found.setdefault(f"attends_{name}", attends)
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
