"""Survey layouts: which columns of a survey hold which variables, and in which codes."""

import re
from collections.abc import Callable, Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pyarrow as pa
from pydantic import BeforeValidator, Field, field_validator, model_validator

from abm_core.bundled import DATA, bundled
from abm_core.conditions import TableSettings
from abm_core.draws import choices, make_key
from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.settings import Settings, Word, read_toml, setting, validate
from abm_core.tables.cells import Cells, as_codes
from populations import nace
from populations.survey import COLUMNS

FORMAT = 1
RESERVED = (*COLUMNS, "person", "stage", "place", "room", "confined")


def _as_list(codes: Any) -> Any:
    return codes if isinstance(codes, list | tuple) else [codes]


Codes = Annotated[tuple[str, ...], BeforeValidator(_as_list)]


class SurveyColumn(Settings):
    """A column of a survey. A layout may give just its title in place of these keys."""

    column: str = setting("The column's title.")
    missing: Codes = setting(
        'Codes that mean "no answer" in this column, in addition to those of the whole layout.', ()
    )
    recode: dict[str, str] = setting(
        "Codes to replace before the column is read. `{ 1 = 3, 2 = 12 }` turns two age bands into "
        "ages.",
        default_factory=dict,
    )
    optional: bool = setting("Whether the survey may lack this column.", False)

    @model_validator(mode="before")
    @classmethod
    def _from_title(cls, given: Any) -> Any:
        return {"column": given} if isinstance(given, str) else given


class RegionColumn(SurveyColumn):
    """The region in which the household lives."""

    codes: Literal["german states"] | None = setting(
        "Set to `german states` if the column holds the states' official numbers.", None
    )


class SexColumn(SurveyColumn):
    """The respondent's sex."""

    male: Codes = setting(
        "Codes for male. Words such as `m` and `male` are understood too, unless they are listed "
        "under `female`.",
        (),
    )
    female: Codes = setting(
        "Codes for female. Words such as `f` and `female` are understood too, unless they are "
        "listed under `male`.",
        (),
    )


class WorkHoursColumn(SurveyColumn):
    """The respondent's usual hours of paid work."""

    per: Literal["week", "day"] = setting(
        "Whether the hours are per `week`, or per `day` of a five-day week.", "week"
    )
    not_working: Codes = setting("Codes that mean that the respondent does not work.", ())


def _as_shares(division: Any) -> Any:
    return division if isinstance(division, Mapping) else {str(division): 1}


Crosswalk = dict[
    str, Annotated[dict[int, Annotated[float, Field(gt=0)]], BeforeValidator(_as_shares)]
]


class IndustryColumn(SurveyColumn):
    """The industry of the respondent's employer."""

    codes: Literal["nace rev. 2", "nace sections", "nace rev. 1", "us census", "own"] = setting(
        "The classification of industries that the column uses: `nace rev. 2`, `nace sections`, "
        "`nace rev. 1`, `us census`, or `own` if `crosswalk` lists every code.",
        "nace rev. 2",
    )
    crosswalk: Crosswalk = setting(
        "Maps further codes, or ranges of codes, to a division of NACE Rev. 2 (`shop = 47`), or to "
        'several with relative shares (`"10-19" = { 86 = 2, 87 = 1 }`).',
        default_factory=dict,
        unit="NACE division, or relative shares",
    )
    not_working: Codes = setting("Codes that mean that the respondent does not work.", ())

    @model_validator(mode="after")
    def _check(self) -> Self:
        for code, divisions in self.crosswalk.items():
            if not divisions or not set(divisions) <= set(nace.DIVISIONS):
                raise ValueError(f"The crosswalk leads from {code} to no division of NACE Rev. 2.")
        return self


class EarlierCoding(Settings):
    """The codes of a question in earlier editions of a survey."""

    codes: Codes = setting(
        "All codes that the question had. A file that has no others, and none with a leading "
        "zero, is read in this coding."
    )
    yes: Codes = setting("The codes for yes.")


class YesNoColumn(SurveyColumn):
    """A question that is answered with yes or no."""

    yes: Codes = setting(
        "Codes for yes. Any other code then means no. Without this key, the column must hold yes "
        "or no.",
        (),
    )
    earlier: EarlierCoding | None = setting(
        "The coding of earlier editions of the survey, if its codes now mean something else.", None
    )

    def as_coded_in(self, cells: Cells, missing: Codes) -> Self:
        """Return the column with the codes for yes of the edition that some answers are from."""
        if self.earlier is None:
            return self
        is_earlier = cells.are_one_of(("", *missing, *self.missing, *self.earlier.codes)).all()
        is_padded = any(re.match(r"0\d", text) for text in cells.distinct()[0].to_pylist())
        yes = self.earlier.yes if is_earlier and not is_padded else self.yes
        return self.model_copy(update={"yes": yes})


class AttendanceColumn(YesNoColumn):
    """A question on whether someone attends a kind of place."""

    asked_from_age: Annotated[int, Field(ge=0)] = setting(
        "The age from which the survey asks it. For younger people the answer is missing.",
        0,
        unit="years",
    )


class Layout(TableSettings):
    """How to read a survey that has a row per person."""

    format: int = setting("The version of the layout format. Write 1.", unit="version")
    household: Annotated[Codes, Field(min_length=1)] = setting(
        "The column that identifies a household, or a list of columns that do so together."
    )
    repeated_households: Literal["refuse", "add weights", "keep first"] = setting(
        "What to do if the household file has several rows for one household: `refuse` the file, "
        "`add weights` of the rows, or `keep first` and ignore the others.",
        "refuse",
    )
    missing: Codes = setting('Codes that mean "no answer" in every column.', ())
    keep: dict[str, Codes] = setting(
        "Keeps only the rows with one of these codes in each column named, as in "
        "`{ dwelling = [1, 2] }`. Unlike in `where`, a code need not occur in the survey.",
        default_factory=dict,
    )
    drop: dict[str, Codes] = setting(
        "Drops the rows with one of these codes in any column named.", default_factory=dict
    )
    age: SurveyColumn = setting("The column of ages, in years.")
    sex: SexColumn = setting("The column of sexes.")
    weight: SurveyColumn | None = setting(
        "The column of households' sampling weights. Without it, all weights are equal.", None
    )
    region: RegionColumn | None = setting(
        "The column of the region in which the household lives. It is needed to select a region.",
        None,
    )
    employed: YesNoColumn | None = setting(
        "The column that says whether someone works. Without it, this is inferred from the hours "
        "of work or the industry.",
        None,
    )
    work_hours: WorkHoursColumn | None = setting(
        "The column of usual hours of paid work. Without it, workers work 40 hours a week.", None
    )
    industry: IndustryColumn | None = setting(
        "The column of the employer's industry. Without it, industries are drawn roughly as they "
        "are distributed in Germany.",
        None,
    )
    student: YesNoColumn | None = setting(
        "The column that says whether someone studies at a university.", None
    )
    shopping_hours: SurveyColumn | None = setting(
        "The column of hours spent shopping per day. Without it, everyone shops for one hour.", None
    )
    attends: dict[Word, AttendanceColumn] = setting(
        "Columns that say who attends `kindergarten`, `school` or `university`. Each is kept as "
        "`attends_` and its name, and in the society `germany` it wins over the rule by age.",
        default_factory=dict,
    )
    extra: dict[str, SurveyColumn] = setting(
        'Further columns to keep, under names of your choice, as in `{ has_car = "car" }`. '
        "Conditions, hours of activities and totals can refer to them.",
        default_factory=dict,
    )
    carry_others: bool = setting(
        "Whether to keep all other columns too, as if they were listed under `extra`.", False
    )

    def columns(self) -> list[SurveyColumn]:
        """Return every column that the layout refers to."""
        keys = [SurveyColumn(column=title) for title in (*self.household, *self.keep, *self.drop)]
        answers = [value for value in vars(self).values() if isinstance(value, SurveyColumn)]
        return [*keys, *answers, *self.attends.values(), *self.extra.values()]

    @field_validator("format")
    @classmethod
    def _check_format(cls, version: int) -> int:
        if version != FORMAT:
            raise ValueError(f"This epiloom reads format {FORMAT}. Write that, or upgrade.")
        return version

    @field_validator("extra")
    @classmethod
    def _check_names(cls, extra: dict[str, SurveyColumn]) -> dict[str, SurveyColumn]:
        for name in extra:
            if name in RESERVED or not re.fullmatch(r"\w+", name):
                raise ValueError(
                    f"{quote(name)} is not free to use as a name. Choose another word."
                )
        return extra


def layout_names() -> list[str]:
    """Return the names of the bundled layouts."""
    return sorted(file.stem for file in (DATA / "layouts").glob("*.toml"))


def is_file_name(layout: str | PathLike[str]) -> bool:
    """Return whether a layout is given as a path, and not as the name of a bundled one."""
    return not isinstance(layout, str) or bool(re.search(r"[./\\]", layout))


def bundled_layout(name: str) -> dict[str, Any]:
    """Return the keys of a bundled layout."""
    if name.casefold() not in layout_names():
        hint = suggest(name, layout_names())
        raise InputError(f"There is no layout {quote(name)}. {hint} Your own is a .toml file.")
    return bundled(f"layouts/{name.casefold()}")


def load_layout(layout: str | PathLike[str] | Source) -> Layout:
    """Return a bundled layout, or one from a file, which may be `based_on` a bundled one."""
    if not isinstance(layout, Source) and not is_file_name(layout):
        return validate(Layout, bundled_layout(str(layout)), f"The layout {layout}", Path())
    source = layout if isinstance(layout, Source) else Source.open(layout)
    values = read_toml(source)
    base = bundled_layout(str(values.pop("based_on"))) if "based_on" in values else {}
    return validate(Layout, base | values, source, Path())


def read_divisions(cells: Cells, industry: IndustryColumn) -> np.ndarray:
    """Return each respondent's division of NACE Rev. 2, from a column in any classification.

    Where a code maps to several divisions, its respondents are divided among them by their shares.
    """
    own, standard = industry.crosswalk, _bundled_crosswalk(industry.codes)
    table: dict[str, Any] = {**standard, **own}
    finders = _entry_finder(own), _entry_finder(standard)
    texts, index = cells.codes()
    entries = [finders[0](code) or finders[1](code) for code in texts.to_pylist()]
    position = {name: number for number, name in enumerate(dict.fromkeys(filter(None, entries)))}
    entry_of_row = np.array([position.get(name or "", -1) for name in entries], np.int64)[index]
    cells.refuse(
        (entry_of_row < 0) & ~cells.are_blank(),
        f"That is no division or code of {industry.codes}. Correct it, or add it to the layout's "
        "crosswalk or missing codes.",
    )
    divisions = np.full(len(cells), nace.NO_DIVISION, np.uint8)
    for name, number in position.items():
        shares = table[name] if isinstance(table[name], Mapping) else {table[name]: 1}
        rows = np.flatnonzero(entry_of_row == number)
        drawn = choices(make_key("crosswalk", name), np.array([*shares.values()]), len(rows))
        divisions[rows] = np.array([*map(int, shares)])[drawn]
    return divisions


def _entry_finder(crosswalk: Mapping[str, Any]) -> Callable[[str], str | None]:
    """Return a function that finds a code's key in a crosswalk: the code itself, or a range."""
    codes = as_codes(pa.array(list(crosswalk), pa.string())).to_pylist()
    exact = dict(zip(codes, crosswalk, strict=True))
    spans = [found for name in crosswalk if (found := re.fullmatch(r"(\d+)-(\d+)", name))]

    def find(code: str) -> str | None:
        within = (s[0] for s in spans if code.isdecimal() and int(s[1]) <= int(code) <= int(s[2]))
        return exact.get(code) or next(within, None)

    return find


def _bundled_crosswalk(codes: str) -> Mapping[str, Any]:
    if codes == "nace rev. 2":
        return {str(division): division for division in nace.DIVISIONS}
    if codes == "nace sections":
        sizes: list[dict[int, float]] = [{} for _ in nace.SECTIONS]
        for division in nace.DIVISIONS:
            sizes[nace.SECTION_OF[division]][division] = nace.ASSUMED_SIZE[division]
        numbered = {str(number): shares for number, shares in enumerate(sizes, start=1)}
        return dict(zip(nace.SECTIONS, sizes, strict=True)) | numbered
    return bundled("crosswalks").get(codes, {})
