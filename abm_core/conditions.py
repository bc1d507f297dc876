"""Conditions on columns, which choose the rows of a table or the respondents of a survey."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import date
from typing import Annotated, Any

from pydantic import BeforeValidator

from abm_core.inputs import RowCondition, Source
from abm_core.settings import Names, Settings, amount, setting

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
    values = condition if isinstance(condition, list | tuple) else [condition]
    return {"one_of": [str(v).lower() if isinstance(v, bool | date) else v for v in values]}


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
        where = (
            RowCondition(column, key("where"), own.one_of, own.none_of, own.bounds)
            for column, own in self.where.items()
        )
        encoding = source.encoding or self.encoding
        return replace(source, where=(*source.where, *where), encoding=encoding)
