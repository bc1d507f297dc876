"""`[grid]`: a scenario for every combination of some options."""

from collections.abc import Iterable, Mapping
from itertools import product
from math import prod
from typing import Any

from abm_core.errors import quote
from abm_core.keys import flatten
from abm_core.limits import MAX_SCENARIOS
from abm_core.paths import frame_of

DESCRIPTION = "description"

Changes = dict[str, Any]


def name_options(grid: Any) -> Any:
    """Turn each axis that is a key with a list of values into one with named options."""

    def has_options(_: str, inner: Mapping[Any, Any]) -> bool:
        return not flatten(inner, lambda *_: False) or any(
            isinstance(option, Mapping) and not _only_lists(option) for option in inner.values()
        )

    axes = flatten(grid, has_options)
    if not isinstance(axes, Mapping):
        return axes
    return {
        key: {f"{_label(key, axes)}={_in_words(value)}": {key: value} for value in axis}
        if isinstance(axis, list | tuple)
        else axis
        for key, axis in axes.items()
    }


def _label(key: str, keys: Iterable[str]) -> str:
    """Return a key's last part, unless that would not say which it is."""
    last = key.rpartition(".")[2]
    is_clear = sum(other.rpartition(".")[2] == last for other in keys) == 1
    return last if is_clear and not key.startswith(("open.", "risk.")) else key


def _in_words(value: Any) -> str:
    if isinstance(value, Mapping):
        return " ".join(f"{k} {v}".removeprefix("value ") for k, v in value.items())
    if frame := frame_of(value):
        return f"DataFrame {frame.key.rpartition('.')[2]}"
    return str(value)


def _only_lists(table: Mapping[Any, Any]) -> bool:
    """Return whether a table is just part of dotted keys that lead to lists of plain values."""
    leaves = flatten(table, lambda *_: False).values()
    return bool(leaves) and all(
        isinstance(leaf, list | tuple) and not any(isinstance(v, Mapping) for v in leaf)
        for leaf in leaves
    )


def combinations(grid: Mapping[str, Mapping[str, Changes]]) -> dict[str, Changes]:
    """Return the grid's scenarios, each named after its options.

    Raises:
        ValueError: If options clash, or there are too many.
    """
    if (count := prod(map(len, grid.values()))) > MAX_SCENARIOS:
        raise ValueError(f"The grid has {count:,} scenarios, and the limit is {MAX_SCENARIOS:,}.")
    scenarios: dict[str, Changes] = {}
    for chosen in product(*(axis.items() for axis in grid.values())) if grid else ():
        name = " ".join(option for option, _ in chosen)
        changes: Changes = {}
        for _, own in chosen:
            if twice := set(changes) & set(own) - {DESCRIPTION}:
                raise ValueError(f"Two axes of the grid set {quote(min(twice))}. Leave it to one.")
            changes |= own
        if DESCRIPTION in changes:
            words = (str(own[DESCRIPTION]) for _, own in chosen if DESCRIPTION in own)
            changes[DESCRIPTION] = ", ".join(words)
        if scenarios.setdefault(name, changes) is not changes:
            raise ValueError(f"The grid has two scenarios called {quote(name)}. Rename an option.")
    return scenarios
