"""Find names that may be mistyped: a change to `scenarios.open_school` makes a new scenario."""

import re
from collections.abc import Iterator, Mapping
from difflib import ndiff
from typing import Any, NamedTuple

from abm_core.errors import closest, quote
from abm_core.keys import changed

# Their keys name things that must exist, such as levers and columns, so a slip is an error.
_CHECKED_TABLES = ("levers", "levels", "who", "branches", "parameters", "parameter_sets")
_MOST_LETTERS_OFF = 3  # added or dropped
_DEPTH_OF_NAMES = {"scenarios": 1, "grid": 2}  # below them are levers and study keys


class NewName(NamedTuple):
    """An entry that was added to a table, which has another of nearly the same name."""

    table: str
    name: str
    near: str

    @property
    def key(self) -> str:
        """The entry's dotted key."""
        return f"{self.table}.{self.name}"

    def __str__(self) -> str:
        return (
            f"{self.key} is new, and is added beside {self.near}. Did you mean {quote(self.near)}?"
        )


def new_names(values: Mapping[str, Any], changes: Mapping[str, Any]) -> list[NewName]:
    """Return the entries that changes of dotted keys add beside others of nearly the same name."""
    after = values
    for key, value in changes.items():
        after = changed(after, key, value)
    return list(_compare(values, after, ()))


def _compare(before: Any, after: Any, path: tuple[str, ...]) -> Iterator[NewName]:
    if before is after or not (isinstance(before, Mapping) and isinstance(after, Mapping)):
        return
    if path and (path[-1] in _CHECKED_TABLES or len(path) > _DEPTH_OF_NAMES.get(path[0], 99)):
        return
    for name, entry in after.items():
        if name in before:
            yield from _compare(before[name], entry, (*path, str(name)))
        elif path and isinstance(name, str) and not name.isdecimal():  # which is an age
            kept = (other for other in before if isinstance(other, str) and other in after)
            if (near := closest(name, kept)) and _may_be_a_slip(name, near):
                yield NewName(".".join(path), name, near)


def _may_be_a_slip(name: str, other: str) -> bool:
    """Return whether two names differ in few letters, and not just in a number as in a series."""
    if re.sub(r"\d+", "0", name) == re.sub(r"\d+", "0", other):
        return False
    edits = (line for line in ndiff(name.casefold(), other.casefold()) if line[0] in "+-")
    return sum(1 for _ in edits) <= _MOST_LETTERS_OFF
