"""Settings in TOML files: their types, how they are checked, and plain words for their errors."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    create_model,
)
from pydantic_core import ErrorDetails

from abm_core.conditions import Condition, TableSettings
from abm_core.errors import InputError, quote, suggest
from abm_core.frames import as_file, is_table
from abm_core.inputs import Source
from abm_core.paths import (
    ENCODING,
    FILE,
    WHERE,
    StoredFrame,
    frame_of,
    frame_path,
    selection_of,
    table_path,
)
from abm_core.schema import (
    IdleKey,
    IsMoved,
    Names,
    Numeral,
    Settings,
    amount,
    files_in,
    headcount,
    listed_or_one,
    number_as_written,
    refuse_thousands,
    setting,
)
from abm_core.tables.cells import COULD_BE_THOUSANDS
from abm_core.tables.dates import parse_date

# Handed on, so that a section of a study is declared with this module alone.
__all__ = [
    "IdleKey", "IsMoved", "Names", "Numeral", "Settings", "amount", "files_in", "headcount",
    "listed_or_one", "refuse_thousands", "setting",
]  # fmt: skip

_Section = TypeVar("_Section", bound=Settings)


def to_path(value: Any, info: ValidationInfo) -> Path:
    """Resolve a path against the folder of the file in which it was written.

    A table with a `file` becomes a path too, which carries its `where` and `encoding`.
    """
    if isinstance(value, Mapping):
        return _to_table_path(value, info)
    if isinstance(value, Path) and (value.is_absolute() or frame_of(value)):
        return value  # resolved before, perhaps on another machine
    if not isinstance(value, str | Path) or not str(value).strip() or "\0" in str(value):
        raise ValueError("Write the path of a file.")
    folder = (info.context or {}).get("folder", Path())
    path = (folder / Path(value).expanduser()).resolve()
    if "\\" in str(value) and not path.exists():  # written on Windows
        return (folder / str(value).replace("\\", "/")).resolve()
    return path


def _to_table_path(table: Mapping[str, Any], info: ValidationInfo) -> Path:
    for unknown in (key for key in table if key not in (FILE, WHERE, ENCODING)):
        hint = suggest(str(unknown), (FILE, WHERE, ENCODING))
        raise ValueError(f"A file has no key {quote(unknown)}. {hint}")
    if table.get(FILE) in (None, ""):
        raise ValueError('Name the file too, as in { file = "x.csv", where = { year = 2020 } }.')
    file = to_path(table[FILE], info)
    given = {key: value for key, value in table.items() if key != FILE and value is not None}
    checked = TableSettings.model_validate(selection_of(file) | given)
    keys = [*_keys_of(table, (info.context or {}).get("values"), ""), str(info.field_name)]
    key = next(key for key in keys if info.field_name in key.split("."))  # one table may be in two
    return table_path(file, checked.conditions(f"{key}.{WHERE}"), checked.encoding, frame_of(file))


def _keys_of(wanted: object, values: Any, prefix: str) -> Iterator[str]:
    """Yield the dotted keys at which an object stands in nested tables and lists."""
    if values is wanted:
        yield prefix.removesuffix(".")
    elif isinstance(values, Mapping | list | tuple):
        for key, inner in values.items() if isinstance(values, Mapping) else enumerate(values):
            yield from _keys_of(wanted, inner, f"{prefix}{key}.")


def with_frames_stored(value: Any, key: str = "") -> Any:
    """Return the value of a key, or nested tables, with a path in the place of each DataFrame."""
    if isinstance(value, str | int | float | Path | None):
        return value
    if isinstance(value, Mapping):
        return {n: with_frames_stored(v, f"{key}.{n}".lstrip(".")) for n, v in value.items()}
    if type(value) in (list, tuple):
        return type(value)(with_frames_stored(v, f"{key}.{n}") for n, v in enumerate(value))
    if key == "parameter_sets" and hasattr(value, "to_parquet"):
        return value.to_dict("list")  # a study holds these columns itself
    key = key.removesuffix(f".{FILE}")
    if not is_table(value, key) or key.startswith("parameter_sets."):  # whose keys take columns
        return value
    return frame_path(StoredFrame.of(key, as_file(value, key)))


def table_argument(given: Any, name: str) -> Any:
    """Return a function's argument as a path, if it is a DataFrame or a table with a `file`."""
    given = with_frames_stored(given, name)
    if not isinstance(given, Mapping):
        return given
    schema = create_model("Argument", __base__=Settings, **{name: (File, ...)})  # type: ignore[call-overload]
    return getattr(validate(schema, {name: given}, "The arguments", Path()), name)


def to_date(value: Any) -> date:
    """Return a date as a user may write it."""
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
Date = Annotated[date, BeforeValidator(to_date)]
Share = Annotated[float, Field(ge=0, le=1)]


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML, keeping the text of numbers such as `100.000`."""

    def number(written: str) -> float:
        is_unclear = re.match(COULD_BE_THOUSANDS, written) and written.endswith("0")
        return Numeral(written) if is_unclear else float(written)

    return tomllib.loads(text, parse_float=number)


def read_toml(source: Source) -> dict[str, Any]:
    """Parse a TOML file, however it was saved."""
    source.refuse_rows("TOML")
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
        return section.model_validate(values, context={"folder": folder, "values": values})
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
    if not key:
        return origin.name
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
    subject = key if isinstance(value, dict) else f"{key} is {quote(number_as_written(value))}"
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
    if path[-2:-1] == [WHERE]:
        return list(Condition.model_fields)
    for part in path:
        if field := section.model_fields.get(part):
            pending = [field.annotation]
            while pending:
                annotation = pending.pop()
                if isinstance(annotation, type) and issubclass(annotation, Settings):
                    section = annotation
                pending.extend(get_args(annotation))
    return [field.alias or name for name, field in section.model_fields.items()]
