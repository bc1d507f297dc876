"""A layout: which of a survey's columns hold what, and in which codes."""

import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from abm_core.bundled import DATA, bundled
from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.settings import Settings, read_toml, validate
from populations import nace
from populations.survey import COLUMNS

FORMAT = 1
RESERVED = (*COLUMNS, "person", "stage", "place", "room", "confined")


def _listed(codes: Any) -> Any:
    return codes if isinstance(codes, list | tuple) else [codes]


Codes = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class Column(Settings):
    """A survey's column. Its title alone stands for this table.

    Attributes:
        missing: Codes that mean "no answer" in this column alone.
        recode: Codes to replace before anything else is read from them.
        optional: Whether a file may lack it.
    """

    column: str
    missing: Codes = ()
    recode: dict[str, str] = Field(default_factory=dict)
    optional: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_title(cls, given: Any) -> Any:
        return {"column": given} if isinstance(given, str) else given


class Region(Column):
    """Where the household lives. German states may be given by number."""

    codes: Literal["german states"] | None = None


class Sex(Column):
    """The respondent's sex. Plain words for it are understood, unless they are among the codes."""

    male: Codes = ()
    female: Codes = ()


class WorkHours(Column):
    """Usual hours of paid work. A working week has five days."""

    per: Literal["week", "day"] = "week"
    not_working: Codes = ()


def _shares(division: Any) -> Any:
    return division if isinstance(division, Mapping) else {str(division): 1}


Crosswalk = dict[str, Annotated[dict[int, Annotated[float, Field(gt=0)]], BeforeValidator(_shares)]]


class Industry(Column):
    """The industry of the respondent's employer.

    Attributes:
        codes: Its classification.
        crosswalk: For further codes, or ranges of them such as `100-199`, the division of NACE
            Rev. 2 or the shares of several.
    """

    codes: Literal["nace rev. 2", "nace sections", "nace rev. 1", "us census", "own"] = (
        "nace rev. 2"
    )
    crosswalk: Crosswalk = Field(default_factory=dict)
    not_working: Codes = ()

    @model_validator(mode="after")
    def _check(self) -> Self:
        for code, divisions in self.crosswalk.items():
            if not divisions or not set(divisions) <= set(nace.DIVISIONS):
                raise ValueError(f"The crosswalk leads from {code} to no division of NACE Rev. 2.")
        return self


class Flag(Column):
    """A question of yes or no. If codes for yes are given, any other code means no."""

    yes: Codes = ()


class Layout(Settings):
    """How to read a survey that has a row per person. `docs/layouts.md` explains the keys."""

    format: int
    household: Annotated[Codes, Field(min_length=1)]
    repeated_households: Literal["refuse", "add weights", "keep first"] = "refuse"
    missing: Codes = ()
    keep: dict[str, Codes] = Field(default_factory=dict)
    drop: dict[str, Codes] = Field(default_factory=dict)
    age: Column
    sex: Sex
    weight: Column | None = None
    region: Region | None = None
    employed: Flag | None = None
    work_hours: WorkHours | None = None
    industry: Industry | None = None
    student: Flag | None = None
    shopping_hours: Column | None = None
    extra: dict[str, Column] = Field(default_factory=dict)
    carry_others: bool = False

    def columns(self) -> list[Column]:
        """Return every column that it reads."""
        keys = [Column(column=title) for title in (*self.household, *self.keep, *self.drop)]
        answers = [value for value in vars(self).values() if isinstance(value, Column)]
        return [*keys, *answers, *self.extra.values()]

    @field_validator("format")
    @classmethod
    def _check_format(cls, version: int) -> int:
        if version != FORMAT:
            raise ValueError(f"This epiloom reads format {FORMAT}. Write that, or upgrade.")
        return version

    @field_validator("extra")
    @classmethod
    def _check_names(cls, extra: dict[str, Column]) -> dict[str, Column]:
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
    """Tell a layout's file from a bundled layout's name."""
    return not isinstance(layout, str) or bool(re.search(r"[./\\]", layout))


def bundled_layout(name: str) -> dict[str, Any]:
    """Return the keys of a bundled layout."""
    if name.casefold() not in layout_names():
        hint = suggest(name, layout_names())
        raise InputError(f"There is no layout {quote(name)}. {hint} Your own is a .toml file.")
    return bundled(f"layouts/{name.casefold()}")


def load_layout(layout: str | PathLike[str] | Source) -> Layout:
    """Return a bundled layout, or the one in a file, laid over the one that it is `based_on`."""
    if not isinstance(layout, Source) and not is_file_name(layout):
        return validate(Layout, bundled_layout(str(layout)), f"The layout {layout}", Path())
    source = layout if isinstance(layout, Source) else Source.open(layout)
    values = read_toml(source)
    base = bundled_layout(str(values.pop("based_on"))) if "based_on" in values else {}
    return validate(Layout, base | values, source, Path())
