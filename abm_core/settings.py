"""Settings in TOML files: their base class, their types, and plain words for their errors."""

import re
import tomllib
from collections.abc import Callable, Iterator, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, NamedTuple, TypeVar, get_args, get_origin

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
from abm_core.tables.cells import COULD_BE_THOUSANDS
from abm_core.tables.dates import parse_date

IsMoved = Callable[[str], bool]  # says whether a scenario ever moves a lever, or one of a family


class IdleKey(NamedTuple):
    """A key that has no effect, because of other keys.

    Attributes:
        reason: Words that follow "as".
        is_set: Whether it differs from its default, so that someone must have written it.
    """

    key: str
    reason: str
    is_set: bool = False

    def __str__(self) -> str:
        return f"Setting {self.key} has no effect, as {self.reason}."

    def under(self, table: str) -> "IdleKey":
        """Return it as the table above calls it."""
        return self._replace(key=f"{table}.{self.key}")


class Numeral(float):
    """A TOML number such as `100.000` with its text, since its point may be between thousands."""

    def __init__(self, text: str) -> None:
        self.text = text


_TO_BE_READ = (bool, str, Numeral, list)


def refuse_thousands(value: Any, may_have_decimals: bool = False) -> Any:
    """Return a value, unless it is a number whose point may be between thousands.

    Args:
        value: As it was written. Of a list, each entry is checked.
        may_have_decimals: Whether `1.234` makes sense. `1.500` is still refused, for its zeros.
    """
    if type(value) is float and may_have_decimals:  # its zeros, if it had any, are gone
        return value
    if isinstance(value, list | tuple):
        for entry in value:
            refuse_thousands(entry, may_have_decimals)
    elif isinstance(value, str | float):
        text = _as_written(value).strip()
        if re.match(COULD_BE_THOUSANDS, text) and (text.endswith("0") or not may_have_decimals):
            raise ValueError(
                f"{text} could be {float(text):g} or {text.replace('.', '')}. Write one of these."
            )
    return value


def _as_written(value: Any) -> str:
    return value.text if isinstance(value, Numeral) else str(value)


def _is_whole(annotation: Any) -> bool:
    """Return whether a type takes whole numbers and no others, be it in a list or optionally."""
    kinds, pending = [], [annotation]
    while pending:
        kinds.append(kind := pending.pop())
        pending.extend(() if get_origin(kind) is dict else get_args(kind))
    return int in kinds and float not in kinds


def setting(description: str, default: Any = ..., *, unit: str | None = None, **field: Any) -> Any:
    """Declare a key of a study file. This is the one place that describes it.

    Args:
        description: What it means, in sentences for users. `docs/keys.md` is made from them.
        default: Its value if a study does not give one. Without a default it is required.
        unit: Such as `days` or `people`, for every key that holds a number.
        field: Further arguments of `pydantic.Field`, such as `default_factory` or `alias`.
    """
    extra: Any = {"unit": unit} if unit else None
    return Field(default, description=description, json_schema_extra=extra, **field)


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
        if not isinstance(value, _TO_BE_READ):
            return value
        expected = cls.model_fields[str(info.field_name)].annotation
        if isinstance(value, bool) and expected in (int, float):
            raise ValueError("Write a number.")
        if "." in str(value) and _is_whole(expected):
            refuse_thousands(value)
        if isinstance(value, str) and not value and type(None) in get_args(expected):
            return None  # TOML has no other way to unset a key
        return value

    def files(self) -> Iterator[Path]:
        """Yield every file that these settings name."""
        return files_in(self)

    def public_files(self) -> tuple[str, ...]:
        """Return the names of the public data sets that these settings stand for."""
        return ()

    def idle_keys(self, is_moved: IsMoved) -> Iterator[IdleKey]:
        """Yield the keys that other keys, or levers which stay put, leave without effect."""
        return iter(())

    def idle_because(self, reason: str, *keys: str) -> Iterator[IdleKey]:
        """Yield some of these settings' own keys as idle."""
        for key in keys:
            default = type(self).model_fields[key].get_default(call_default_factory=True)
            yield IdleKey(key, reason, getattr(self, key) != default)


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
headcount = BeforeValidator(lambda value: refuse_thousands(value))  # for a float that counts people
amount = BeforeValidator(lambda value: refuse_thousands(value, may_have_decimals=True))
listed_or_one = BeforeValidator(
    lambda value: (
        value if isinstance(value, list | tuple) else () if value in (None, "") else [value]
    )
)
Names = Annotated[tuple[str, ...], listed_or_one]


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML, keeping the text of numbers such as `100.000`."""

    def number(written: str) -> float:
        is_unclear = re.match(COULD_BE_THOUSANDS, written) and written.endswith("0")
        return Numeral(written) if is_unclear else float(written)

    return tomllib.loads(text, parse_float=number)


def read_toml(source: Source) -> dict[str, Any]:
    """Parse a TOML file, however it was saved."""
    text = source.text().replace("\xa0", " ")  # as copying from a web page leaves them
    try:
        return parse_toml(text)
    except RecursionError:
        raise InputError(f"{source.name} nests its values too deeply.") from None
    except tomllib.TOMLDecodeError as error:
        found = re.search(r"line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1 if found else -1].strip()
        advice = (
            'A name with spaces or accents needs quotes, as in [scenarios."no masks"].'
            if line.startswith("[")
            else "Text needs straight quotes, numbers a decimal point and nothing but _ between "
            "thousands, dates the form 2020-03-21, and paths / in place of \\."
        )
        raise InputError(
            f"{source.name} is not valid TOML: {error}. The line reads {quote(line)}. {advice}"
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
            _explain(section, values, problem, origin)
            for problem in (problems or error.errors())[:10]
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


def _explain(
    section: type[Settings], values: Mapping[str, Any], problem: ErrorDetails, origin: Source | str
) -> str:
    path = [str(part) for part in problem["loc"] if part != "[key]"]
    key = ".".join(path)
    where = locate(origin, key)
    if problem["type"] == "extra_forbidden":
        hint = suggest(path[-1], _keys_under(section, path[:-1]))
        homes = sections_with(section, values, path[-1])
        if homes and (len(path) == 1 or not hint.endswith("?")):
            hint = f"Did you mean {' or '.join(quote(f'{home}.{path[-1]}') for home in homes)}?"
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
    subject = key if isinstance(value, dict) else f"{key} is {quote(_as_written(value))}"
    return f"{where}: {subject}{': ' if subject else ''}{message.rstrip('.?')}" + (
        "?" if message.endswith("?") else "."
    )


def sections_with(section: type[Settings], values: Mapping[str, Any], key: str) -> list[str]:
    """Return the sections that have a key: of those that `values` has, and those within them."""
    level = [(name, field.annotation) for name, field in section.model_fields.items()]
    level = [(name, annotation) for name, annotation in level if values.get(name) is not None]
    while level:
        tables = [
            (name, kind)
            for name, annotation in level
            for kind in (
                annotation,
                *(() if get_origin(annotation) in (dict, tuple) else get_args(annotation)),
            )
            if isinstance(kind, type) and issubclass(kind, Settings)
        ]
        if found := [name for name, kind in tables if key in kind.model_fields]:
            return found
        level = [
            (f"{name}.{inner}", field.annotation)
            for name, kind in tables
            for inner, field in kind.model_fields.items()
        ]
    return []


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
