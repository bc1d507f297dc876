"""Dotted keys such as `people.places.school.size`: looking them up, changing and comparing them."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from abm_core.errors import InputError, quote, suggest
from abm_core.paths import ENCODING, FILE, WHERE, selection_of, whole_file

# How a lever's key may go on, though its entry need not have these yet.
_ENDINGS: tuple[list[str], ...] = ([], ["from"], ["to"], ["region"])
_CONDITION_KEYS = ("one_of", "none_of", "min", "max", "above", "below")


def flatten(table: Any, is_value: Callable[[str, Mapping[Any, Any]], bool], at: str = "") -> Any:
    """Make `open.school = 1`, which TOML reads as a nested table, the same as `"open.school" = 1`.

    Args:
        table: The table. Anything else is returned as it is.
        is_value: Recognises, with its key, a table that is one value.
        at: What comes before the table's keys.
    """
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        if isinstance(value, Mapping) and value and not is_value(f"{at}{key}", value):
            flat |= flatten(value, is_value, f"{at}{key}.")
        else:
            flat[f"{at}{key}"] = value
    return flat


def key_of_file(key: str) -> str:
    """Return the key that holds a file, given that of its `file`, `where` or `encoding`."""
    return re.sub(rf"\.({FILE}|{ENCODING}|{WHERE}(\..*)?)$", "", key)


def look_up(values: Any, key: str) -> Any:
    """Return the value at a dotted key."""
    rest = key.split(".")
    while rest:
        values = _as_table(values, rest)
        step = _step(values, rest)
        if step is None:
            hint = suggest(rest[0], map(str, values)) if isinstance(values, Mapping) else ""
            raise InputError(f"The study has no key {quote(key)}. {hint}".strip())
        values, rest = values[step[0]], step[1]
    return values


def changed(values: Any, key: str, value: Any) -> Any:
    """Return a copy of nested tables in which a dotted key has a new value."""
    return _changed(values, key.strip().split("."), value)


def _changed(values: Any, path: list[str], value: Any) -> Any:
    if not path:
        return value
    if path[0] == WHERE and len(path) > 2:  # the title of a column can have dots
        end = len(path) - (path[-1] in _CONDITION_KEYS)
        path = [WHERE, ".".join(path[1:end]), *path[end:]]
    values = _as_table(values, path)
    if isinstance(values, list | tuple) and path[0] == str(len(values)):
        return [*values, _changed(None, path[1:], value)]
    step = _step(values, path)
    if step is None:
        values, step = values if isinstance(values, Mapping) else {}, (path[0], path[1:])
        return {**values, step[0]: _changed(values.get(step[0]), step[1], value)}
    copy: Any = dict(values) if isinstance(values, Mapping) else list(values)
    copy[step[0]] = _changed(values[step[0]], step[1], value)
    return copy


def _as_table(value: Any, path: list[str]) -> Any:
    """Return a file as a table of its keys, if a path leads to one of those."""
    if isinstance(value, str | Path) and path[:1] in ([FILE], [WHERE], [ENCODING]):
        file = whole_file(value) if isinstance(value, Path) else value
        return {path[0]: None, FILE: file, **selection_of(value)}
    return value


def _step(values: Any, path: list[str]) -> tuple[Any, list[str]] | None:
    """Return the existing key or index with which a path begins, and the rest of the path."""
    values = _as_table(values, path)
    if isinstance(values, list | tuple) and len(values) == 1 and path[0] in (WHERE, ENCODING):
        only = _as_table(values[0], path)  # a list of one file, which may have been written bare
        return (0, path) if isinstance(only, Mapping) and FILE in only else None
    if isinstance(values, list | tuple) and path[0].isdecimal() and int(path[0]) < len(values):
        return int(path[0]), path[1:]
    if isinstance(values, Mapping):
        by_text = {str(key): key for key in values}
        for length in range(len(path), 0, -1):  # names of levers and scenarios can have dots
            key, rest = by_text.get(".".join(path[:length])), path[length:]
            if key is not None and (rest in _ENDINGS or length == 1 or _step(values[key], rest)):
                return key, rest
    return None


@dataclass(frozen=True)
class ChangedKeys:
    """Some dotted keys. It is false if there are none.

    A pattern such as `stages.*.mean_days` selects the keys that match it, and all keys below those.

    Attributes:
        keys: The keys, whole, such as `people.size`.
        prefix: The table that patterns start from, such as `people.`.
    """

    keys: tuple[str, ...] = ()
    prefix: str = ""

    def __bool__(self) -> bool:
        return bool(self.keys)

    @classmethod
    def between(cls, old: Mapping[str, Any], new: Mapping[str, Any]) -> "ChangedKeys":
        """Compare nested tables. A table that only one side has counts as a single key."""
        return cls(tuple(_differences(old, new, "")))

    def within(self, table: str) -> "ChangedKeys":
        """Return the keys inside a table, with patterns starting from there."""
        prefix = f"{self.prefix}{table}."
        return ChangedKeys(tuple(key for key in self.keys if key.startswith(prefix)), prefix)

    def among(self, *patterns: str) -> "ChangedKeys":
        """Return the keys that a pattern selects."""
        return ChangedKeys(tuple(k for k in self.keys if self._selects(patterns, k)), self.prefix)

    def besides(self, *patterns: str) -> "ChangedKeys":
        """Return the keys that no pattern selects."""
        others = (key for key in self.keys if not self._selects(patterns, key))
        return ChangedKeys(tuple(others), self.prefix)

    def refuse(self, reason: str) -> None:
        """Raise an InputError that names the keys and gives the reason, if there are any keys."""
        if self.keys:
            raise InputError(f"This branch cannot change {', '.join(self.keys)}. {reason}")

    def _selects(self, patterns: tuple[str, ...], key: str) -> bool:
        own = key.removeprefix(self.prefix)
        return any(fnmatchcase(own, p) or fnmatchcase(own, f"{p}.*") for p in patterns)


def _differences(old: Mapping[str, Any], new: Mapping[str, Any], prefix: str) -> Iterator[str]:
    for key in {**old, **new}:
        before, after = old.get(key), new.get(key)
        if isinstance(before, Mapping) and isinstance(after, Mapping):
            yield from _differences(before, after, f"{prefix}{key}.")
        elif before != after:
            yield f"{prefix}{key}"
