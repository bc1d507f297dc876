"""A layout: which of a survey's columns hold what, and in which codes."""

from pathlib import Path
from typing import Literal

from abm_core.bundled import DATA, bundled
from abm_core.errors import InputError, quote, suggest
from abm_core.settings import Settings, validate

Codes = tuple[str, ...]


class Column(Settings):
    """A survey's column, with the codes that mean "no answer" in it alone."""

    column: str
    missing: Codes = ()


class Region(Column):
    """Where the household lives."""

    codes: Literal["german states"]


class Sex(Column):
    """The respondent's sex."""

    male: Codes
    female: Codes


class WorkHours(Column):
    """Usual hours of paid work. A working week has five days."""

    per: Literal["week", "day"]
    not_working: Codes = ()


class Industry(Column):
    """The two-digit division of the respondent's employer."""

    codes: Literal["nace rev. 2", "nace rev. 1"] = "nace rev. 2"
    not_working: Codes = ()


class Flag(Column):
    """A question with the codes that mean yes. Any other answer, or none, means no."""

    yes: Codes


class Layout(Settings):
    """How to read a survey that has a row per person."""

    format: Literal[1]
    household: tuple[str, ...]
    missing: Codes = ()
    keep: dict[str, Codes] = {}  # noqa: RUF012 (pydantic copies it)
    weight: Column
    region: Region
    age: Column
    sex: Sex
    work_hours: WorkHours
    industry: Industry
    student: Flag
    shopping_hours: Column | None = None

    def titles(self) -> list[str]:
        """Return the titles of all columns that it reads."""
        answers = [value.column for value in vars(self).values() if isinstance(value, Column)]
        return [*self.household, *self.keep, *answers]


def layout_names() -> list[str]:
    """Return the names of the bundled layouts."""
    return sorted(file.stem for file in (DATA / "layouts").glob("*.toml"))


def load_layout(name: str) -> Layout:
    """Return a bundled layout."""
    if name.casefold() not in layout_names():
        raise InputError(f"There is no layout {quote(name)}. {suggest(name, layout_names())}")
    return validate(Layout, bundled(f"layouts/{name.casefold()}"), f"layout {name}", Path())
