"""The study keys in which a branch differs from the model that it was made from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Any

from abm_core.errors import InputError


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
