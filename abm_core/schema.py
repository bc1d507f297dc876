"""The base class of settings, and how a key is declared. `abm_core.settings` hands these on."""

import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Annotated, Any, NamedTuple, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator

from abm_core.tables.cells import COULD_BE_THOUSANDS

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
        text = number_as_written(value).strip()
        if re.match(COULD_BE_THOUSANDS, text) and (text.endswith("0") or not may_have_decimals):
            raise ValueError(
                f"{text} could be {float(text):g} or {text.replace('.', '')}. Write one of these."
            )
    return value


def number_as_written(value: Any) -> str:
    """Return a value as text, and a `Numeral` with its zeros."""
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

    def _values_to_change(self, values: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
        """Return these settings' `values` without those that follow from keys which will change."""
        return values

    def idle_because(self, reason: str, *keys: str) -> Iterator[IdleKey]:
        """Yield some of these settings' own keys as idle."""
        for key in keys:
            default = type(self).model_fields[key].get_default(call_default_factory=True)
            yield IdleKey(key, reason, getattr(self, key) != default)


_PLAIN = frozenset({bool, int, float, str, type(None)})


def files_in(value: Any) -> Iterator[Path]:
    """Yield the paths in a value, however deep they lie."""
    pending = [value]
    while pending:
        value = pending.pop()
        if type(value) in _PLAIN:  # most are, and asking pydantic about each is slow
            continue
        if isinstance(value, Path):
            yield value
        elif isinstance(value, BaseModel):
            pending.extend(vars(value).values())
        elif isinstance(value, dict):
            pending.extend(value.values())
        elif isinstance(value, list | tuple):
            pending.extend(value)


headcount = BeforeValidator(lambda value: refuse_thousands(value))  # for a float that counts people
amount = BeforeValidator(lambda value: refuse_thousands(value, may_have_decimals=True))
listed_or_one = BeforeValidator(
    lambda value: (
        value if isinstance(value, list | tuple) else () if value in (None, "") else [value]
    )
)
Names = Annotated[tuple[str, ...], listed_or_one]
