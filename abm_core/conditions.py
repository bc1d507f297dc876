"""Conditions on columns, which choose the rows of a table or the respondents of a survey."""

from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime
from typing import Annotated, Any

from pydantic import BeforeValidator

from abm_core.inputs import Source
from abm_core.paths import RowCondition
from abm_core.schema import Names, Settings, amount, setting

KeyName = Callable[[str], str]  # gives a key as the user has to write it, with its section

_Bound = Annotated[float | date, amount]


class Condition(Settings):
    """A condition on the values of one column."""

    one_of: tuple[str, ...] | None = setting(
        "The value must be one of these. A single value or a list in place of the whole table is "
        "short for this key.",
        None,
    )
    none_of: Names = setting("The value must be none of these.", ())
    min: _Bound | None = setting("The value must be at least this.", None, unit="as the column")
    max: _Bound | None = setting("The value must be at most this.", None, unit="as the column")
    above: _Bound | None = setting("The value must be more than this.", None, unit="as the column")
    below: _Bound | None = setting("The value must be less than this.", None, unit="as the column")

    @property
    def bounds(self) -> tuple[tuple[str, float | date], ...]:
        """The bounds that are set, each with its key."""
        bounds = {"min": self.min, "above": self.above, "max": self.max, "below": self.below}
        return tuple((name, bound) for name, bound in bounds.items() if bound is not None)

    def __str__(self) -> str:
        return str(RowCondition("", "", self.one_of, self.none_of, self.bounds))


def _expand_shorthand(condition: Any) -> Any:
    if isinstance(condition, Mapping | Condition):
        return condition
    is_list = isinstance(condition, Iterable) and not isinstance(condition, str)
    values = [_as_label(value) for value in (condition if is_list else [condition])]
    return {"one_of": sorted(values, key=str) if isinstance(condition, set | frozenset) else values}


def _as_label(value: Any) -> Any:
    value = value.item() if hasattr(value, "item") else value  # a number of numpy's
    value = value.date() if isinstance(value, datetime) else value
    return str(value).lower() if isinstance(value, bool | date) else value


# Conditions by column, all of which must be met.
Conditions = dict[str, Annotated[Condition, BeforeValidator(_expand_shorthand)]]


class TableSettings(Settings):
    """The keys that any table can be given."""

    where: Conditions = setting(
        "Read only the rows that meet these [conditions](study-file.md#choosing-rows), by the "
        'titles of their columns, as in `{ state = "Ohio", age = { min = 18 } }`.',
        default_factory=dict,
    )
    encoding: str | None = setting(
        "The code page of a text file that is not in Unicode, such as `cp1250` or `gbk`.", None
    )

    def applied_to(self, source: Source, key: KeyName) -> Source:
        """Return a file that is read under these keys, besides any that it has already."""
        return source.with_selection(self.conditions(key("where")), self.encoding)

    def conditions(self, key: str) -> tuple[RowCondition, ...]:
        """Return the conditions of `where`, which messages call `key`."""
        return tuple(
            RowCondition(column, key, own.one_of, own.none_of, own.bounds)
            for column, own in self.where.items()
        )
