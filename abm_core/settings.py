"""Settings in TOML files: their base class, their types, and plain words for their errors."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_core import ErrorDetails

from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.tables.dates import parse_date


class Settings(BaseModel):
    """A section of a settings file: immutable, and strict about unknown keys."""

    model_config = ConfigDict(
        extra="forbid",
        frozen=True,
        allow_inf_nan=False,
        coerce_numbers_to_str=True,
        validate_default=True,
        defer_build=True,
    )

    @field_validator("*", mode="before")
    @classmethod
    def _read_plainly(cls, value: Any, info: ValidationInfo) -> Any:
        expected = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and expected in (int, float):
            raise ValueError("Write a number.")
        if isinstance(value, str) and not value and type(None) in get_args(expected):
            return None  # TOML has no other way to unset a key
        return value

    def files(self) -> Iterator[Path]:
        """Yield every file that these settings name."""
        return files_in(self)

    def public_files(self) -> tuple[str, ...]:
        """Return the names of the public data sets that these settings stand for."""
        return ()


def files_in(value: Any) -> Iterator[Path]:
    """Yield the paths in a value, however deep they lie."""
    pending = [value]
    while pending:
        value = pending.pop()
        if isinstance(value, Path):
            yield value
        elif isinstance(value, BaseModel):
            pending.extend(vars(value).values())
        elif isinstance(value, dict):
            pending.extend(value.values())
        elif isinstance(value, list | tuple):
            pending.extend(value)


_Section = TypeVar("_Section", bound=Settings)


def to_path(value: Any, info: ValidationInfo) -> Path:
    """Resolve a path against the folder of the file in which it was written."""
    if isinstance(value, Path) and value.is_absolute():
        return value  # resolved before, perhaps on another machine
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise ValueError("Write the path of a file.")
    folder = (info.context or {}).get("folder", Path())
    path = (folder / Path(value).expanduser()).resolve()
    if "\\" in str(value) and not path.exists():  # written on Windows
        return (folder / str(value).replace("\\", "/")).resolve()
    return path


def _to_date(value: Any) -> date:
    if isinstance(value, date):
        return value.date() if isinstance(value, datetime) else value
    return parse_date(str(value))


def is_word(name: str) -> bool:
    """Return whether a name can be part of a lever's or a column's."""
    return bool(re.fullmatch(r"[^\W\d]\w*", name))


def _check_word(name: str) -> str:
    if not is_word(name):
        raise ValueError("Choose a name of letters, digits and underscores.")
    return name


Word = Annotated[str, AfterValidator(_check_word)]
File = Annotated[Path, BeforeValidator(to_path)]
Date = Annotated[date, BeforeValidator(_to_date)]
Share = Annotated[float, Field(ge=0, le=1)]
listed_or_one = BeforeValidator(
    lambda value: (
        value if isinstance(value, list | tuple) else () if value in (None, "") else [value]
    )
)
Names = Annotated[tuple[str, ...], listed_or_one]


def read_toml(source: Source) -> dict[str, Any]:
    """Parse a TOML file, however it was saved."""
    text = source.text().replace("\xa0", " ")  # as copying from a web page leaves them
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{source.name} nests its values too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()
        mend = (
            'A name with spaces or accents needs quotes, as in [scenarios."no masks"].'
            if line.startswith("[")
            else "Text needs straight quotes, numbers a decimal point, dates the form 2020-03-21, "
            "and paths / in place of \\."
        )
        raise InputError(
            f"{source.name} is not valid TOML: {error}. The line reads {quote(line)}. {mend}"
        ) from None


def validate(
    section: type[_Section], values: Mapping[str, Any], origin: Source | str, folder: Path
) -> _Section:
    """Check values against a class of settings.

    Args:
        section: The class.
        values: Nested tables, as TOML gives them.
        origin: The file that they come from, or words for where else.
        folder: What relative paths start from.

    Raises:
        InputError: With a line for each wrong key.
    """
    try:
        return section.model_validate(values, context={"folder": folder})
    except ValidationError as error:
        # A list whose entries are all wrong is also too short, which goes without saying.
        problems = [p for p in error.errors() if p["type"] != "too_short" or not p["input"]]
        lines = (
            _explain(section, problem, origin) for problem in (problems or error.errors())[:10]
        )
        raise InputError("\n".join(dict.fromkeys(lines))) from None


def locate(origin: Source | str, key: str) -> str:
    """Return words for where a dotted key was written: file and line, if those can be found."""
    if isinstance(origin, str):
        return origin
    table = ""
    for number, line in enumerate(origin.text().split("\n"), start=1):
        bare = re.sub(r"""[\s"']|#.*""", "", line)
        if bare.startswith("["):
            written = table = bare.strip("[]")
        else:
            written = f"{table}.{bare.partition('=')[0]}".lstrip(".")
        if written == key.replace(" ", ""):
            return f"{origin.name}, line {number}"
    return origin.name


def _explain(section: type[Settings], problem: ErrorDetails, origin: Source | str) -> str:
    path = [str(part) for part in problem["loc"] if part != "[key]"]
    key = ".".join(path)
    where = locate(origin, key)
    if problem["type"] == "extra_forbidden":
        hint = suggest(path[-1], _keys_under(section, path[:-1]))
        if path[-1] in section.model_fields:  # TOML puts a key into the last section above it
            hint = f"{quote(path[-1])} belongs at the top, above the first [section]."
        return f"{where}: the key {quote(key)} is unknown. {hint}"
    if problem["type"] == "missing":
        return f"{where}: the key {quote(key)} is missing. Add it."
    if problem["type"] in ("model_type", "dict_type"):
        message = "It should be a table of keys."
    elif problem["type"] == "tuple_type":
        message = "It should be a list, in [brackets]."
    elif problem["type"] == "too_short":
        message = f"It needs at least {problem.get('ctx', {}).get('min_length')}."
    else:
        message = problem["msg"].removeprefix("Value error, ").replace("Input should", "It should")
    value = problem["input"]
    subject = key if isinstance(value, dict) else f"{key} is {quote(value)}"
    return f"{where}: {subject}{': ' if subject else ''}{message.rstrip('.?')}" + (
        "?" if message.endswith("?") else "."
    )


def _keys_under(section: type[Settings], path: list[str]) -> list[str]:
    """Return the keys that the table at `path` may have."""
    for part in path:
        if field := section.model_fields.get(part):
            pending = [field.annotation]
            while pending:
                annotation = pending.pop()
                if isinstance(annotation, type) and issubclass(annotation, Settings):
                    section = annotation
                pending.extend(get_args(annotation))
    return [field.alias or name for name, field in section.model_fields.items()]
