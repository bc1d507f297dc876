"""The study key `timetable`: its files, and the mappings from their columns to levers."""

import math
from collections.abc import Mapping
from functools import cache
from numbers import Real
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationInfo, model_validator

from abm_core.conditions import TableSettings
from abm_core.errors import quote
from abm_core.keys import flatten
from abm_core.settings import File, Numeral, Settings, refuse_thousands, setting

LEVEL_BELOW, LAST_NATIONWIDE = "level below", "last nationwide"
PARTIAL_CHOICES = f'"{LEVEL_BELOW}", "{LAST_NATIONWIDE}" or a share of its effect from 0 to 1'


def _lever_value(value: Any) -> Any:
    if not isinstance(value, str | Real):
        raise ValueError("Write a number, or a word such as yes.")
    if isinstance(value, Numeral):  # only the lever can tell whether 1.000 may be a thousand
        return value.text
    return value if isinstance(value, str) else float(value)


def _published_value(value: Any) -> Any:
    if isinstance(value, Mapping):  # which is what TOML makes of 2.5 = 1
        raise ValueError('Put quotes around a key with a decimal point, as in { "2.5" = 1 }.')
    return _lever_value(value)


def _partial(value: Any) -> Any:
    is_share = isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) <= 1
    if not is_share and value not in (LEVEL_BELOW, LAST_NATIONWIDE, None, ""):
        raise ValueError(f"Write {PARTIAL_CHOICES}.")
    return value


def _one_or_more(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def as_number(text: str) -> float:
    """Return the number that a key of `levels` or `linear` is, or else NaN."""
    try:
        number = float(text)
    except ValueError:
        return math.nan
    return number if math.isfinite(number) else math.nan


LeverValue = Annotated[float | str, BeforeValidator(_lever_value)]
_ByPublished = dict[str, Annotated[float | str, BeforeValidator(_published_value)]]
_Files = Annotated[tuple[File, ...], BeforeValidator(_one_or_more)]


class LeverMapping(Settings):
    """How a lever follows a published column. Without a rule, it takes the values as they are."""

    column: str | None = setting(
        "The column that the lever follows. A table with a column for each date needs none.", None
    )
    levels: _ByPublished = setting(
        "The lever's value for each published level or word, as in `{ 0 = 1, 1 = 0.5, 2 = 0 }`.",
        default_factory=dict,
        unit="the lever's",
    )
    linear: _ByPublished = setting(
        "The lever's value for two or more published amounts, as in `{ -100 = 0, 0 = 1 }`. "
        "Straight lines join them, and go on beyond the outer ones until the lever's range ends.",
        default_factory=dict,
        unit="the lever's",
    )
    smooth_days: Annotated[int, Field(ge=1, le=366)] = setting(
        "Replaces each amount by the centred mean over so many days.", 1, unit="days"
    )
    flag_column: str | None = setting(
        "The column of [flags](published-measures.md#flags), in which 0 marks a level that holds "
        "only in part of the country. By default the one that is named like `column`.",
        None,
    )
    flag_file: _Files = setting(
        "The file of the flags, if they are not beside the levels. It is read like `file`.", ()
    )
    partial: Annotated[float | str | None, BeforeValidator(_partial)] = setting(
        f"What a level with the flag 0 counts as: {PARTIAL_CHOICES}.", None, unit="share"
    )
    combine: Literal["stricter", "multiply"] | None = setting(
        "What holds where [another source](published-measures.md#several-sources) sets this lever "
        "too: `stricter` or `multiply`. Without it, that is an error.",
        None,
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.levels and self.linear:
            raise ValueError("Give either `levels` or `linear`.")
        amounts = [as_number(refuse_thousands(key, may_have_decimals=True)) for key in self.linear]
        if any(map(math.isnan, amounts)) or len(amounts) == 1 or len(set(amounts)) < len(amounts):
            raise ValueError("`linear` needs two or more different amounts: { -100 = 0, 0 = 1 }.")
        if self.levels and self.smooth_days > 1:
            raise ValueError("Levels are ranks, which have no mean. Remove `smooth_days`.")
        if (self.flag_column or self.flag_file) and self.partial is None:
            raise ValueError(f"Set `partial` to what a flag 0 makes of a level: {PARTIAL_CHOICES}.")
        if self.reads_flags:
            if not (self.levels or self.linear) or self.smooth_days > 1:
                raise ValueError("Flags need `levels` or `linear`, and no `smooth_days`.")
            words = [level for level in self.levels if math.isnan(as_number(level))]
            if words and isinstance(self.partial, str):
                raise ValueError(
                    f"{quote(self.partial)} needs levels that are numbers, unlike "
                    f"{quote(words[0])}. Set `partial` to a share."
                )
        return self

    @property
    def reads_flags(self) -> bool:
        """Whether flags make a difference."""
        return self.partial not in (None, 1)


def _join_names(levers: Any) -> Any:
    """Make `open.school`, which TOML without quotes reads as nested tables, one name."""

    def is_mapping(_: str, table: Mapping[Any, Any]) -> bool:
        if not LeverMapping.model_fields.keys().isdisjoint(table):
            return True
        return not all(map(leads_to_mapping, table.values()))

    def leads_to_mapping(value: Any) -> bool:
        return isinstance(value, Mapping) and (
            not LeverMapping.model_fields.keys().isdisjoint(value)
            or all(map(leads_to_mapping, value.values()))
        )

    if not isinstance(levers, Mapping):
        return levers
    joined: dict[str, Any] = {}
    for first, table in levers.items():
        for name, keys in flatten({first: table}, is_mapping).items():
            are_tables = isinstance(joined.get(name), Mapping) and isinstance(keys, Mapping)
            joined[name] = {**joined[name], **keys} if are_tables else keys
    return joined


class TimetableSettings(TableSettings):
    """One source of a timetable."""

    file: Annotated[_Files, Field(min_length=1)] = setting(
        "The table, or a list of tables that continue each other in time."
    )
    date_column: str | None = setting(
        "The column of dates or ISO weeks, if it cannot be told by itself.", None
    )
    end_column: str | None = setting(
        "In a list of [spells](published-measures.md#spells), the column of their last days. By "
        "default one with a title such as `date_end`.",
        None,
    )
    region_column: str | None = setting(
        "The column that limits a row to a region. By default one with the title `region`.", None
    )
    levers: Annotated[dict[str, LeverMapping], BeforeValidator(_join_names)] = setting(
        "For each lever, how it follows a [published table](published-measures.md). Without any, "
        "the table's titles are levers.",
        default_factory=dict,
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.end_column and not self.levers:
            raise ValueError("`end_column` needs `levers`, to say which column each lever follows.")
        return self


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _by_shape(value: Any, info: ValidationInfo) -> Any:
    """Check a value as the one kind that it can be, so that an error speaks of no other."""
    kind: Any = File
    if isinstance(value, list | tuple):
        kind = tuple[TimetableSettings, ...]
        value = [v if isinstance(v, Mapping | TimetableSettings) else {"file": v} for v in value]
    elif isinstance(value, Mapping | TimetableSettings):
        kind = TimetableSettings
    elif value is None or (isinstance(value, str) and not value):
        return None
    return _adapter(kind).validate_python(value, context=info.context)


TimetableSetting = Annotated[
    TimetableSettings | tuple[TimetableSettings, ...] | File | None, BeforeValidator(_by_shape)
]
