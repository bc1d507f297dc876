"""The levers and regions of a study, looked up by name, and the values written for levers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from abm_core.cohort import WHOLE_POPULATION
from abm_core.errors import InputError, quote, suggest
from abm_core.levers import Lever, positions_among
from abm_core.settings import refuse_thousands
from abm_core.spans import Span, parse_span, written_ends
from abm_core.tables.cells import Cells
from abm_core.tables.table import plain_name
from populations import germany
from populations.regions import parent_region

_STATE = "the state "  # before its name, so that it is no key of a region


class LeverCatalogue:
    """Every lever that one of a study's models reads, and every region that one of them covers.

    Names match whatever their case, spaces and leading zeros. A family such as `risk.*` stands for
    all levers with that prefix. An argument `where` is the file and key to name in an error.
    """

    def __init__(
        self,
        levers: Iterable[Lever],
        regions: Sequence[str],
        names: Sequence[str] = (),
        dormant: Mapping[str, str] | None = None,
        groups: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        """Index the levers and regions.

        Args:
            levers: The levers of all models.
            regions: The keys of all models' regions.
            names: The regions' names, in the same order.
            dormant: Hints for levers that need more settings, as in `Blueprint.dormant_levers`.
            groups: The keys of each model's regions, by the name of its section.
        """
        self._dormant, self._groups = dormant or {}, groups or {}
        self.levers = {lever.name: lever for lever in levers}
        self.regions = tuple(dict.fromkeys(regions))
        self._members: dict[str, list[str]] = {}
        for name in (name for name in self.levers if "." in name):
            self._members.setdefault(name.rpartition(".")[0] + ".*", []).append(name)
        families = [replace(self.levers[names[0]], name=n) for n, names in self._members.items()]
        self._levers_by_name = {
            _normalised(one.name): one for one in (*families, *self.levers.values())
        }
        self._covered = {region: [index] for index, region in enumerate(self.regions)}
        wholes = [parent_region(region) for region in self.regions]
        for index, whole in enumerate(wholes):
            if whole != self.regions[index]:
                self._covered.setdefault(whole, []).append(index)
        named: dict[str, set[str]] = {}
        for name, region in zip(names, regions, strict=False):
            named.setdefault(_normalised(parent_region(name)), set()).add(parent_region(region))
        self._regions_by_name = {name: min(keys) for name, keys in named.items() if len(keys) == 1}
        self._regions_by_name |= {_normalised(region): region for region in self._covered}
        self._states: dict[str, list[int]] = {}
        for index, whole in enumerate(wholes):
            if (
                re.fullmatch(r"\d{5}", whole)
                and (state := germany.usual_name(whole[:2])) != whole[:2]
            ):
                self._states.setdefault(f"{_STATE}{state}", []).append(index)

    def members(self, lever: Lever) -> list[str]:
        """Return the names of a family's levers, or the name of a single lever."""
        return self._members.get(lever.name, [lever.name])

    def positions(self, regions: tuple[str, ...]) -> slice | list[int]:
        """Return an index that selects these regions from the study's."""
        return positions_among(self.regions, regions)

    def covered(self, region: str | None) -> slice | list[int]:
        """Return an index that selects a region or its parts, or all regions for None."""
        if region is None:
            return slice(None)
        return self._covered.get(region) or self._states[region]

    def indices(self, region: str | None) -> np.ndarray:
        """Like `covered`, as an array of positions."""
        return np.arange(len(self.regions))[self.covered(region)]

    def areas(self, names: Sequence[str]) -> list[str | None]:
        """Return a key for `covered` for each name: None for all regions, and "" if it has none.

        Besides regions, they may name German states, which stand for their counties. Bremen is the
        state if all names are states and some are no region, and otherwise the county.
        """
        states = {germany.usual_name(name) for name in names if self._find(name) is not None}
        are_states = states <= {*germany.STATES, germany.GERMANY} and "" in map(self._find, names)

        def area(name: str) -> str | None:
            region, state = self._find(name), f"{_STATE}{germany.usual_name(name)}"
            is_state = state in self._states and (region == "" or are_states)
            return state if is_state and name not in self._covered else region

        return [area(name) for name in names]

    def mask(self, names: Iterable[str], where: str) -> np.ndarray:
        """Return a mask of the regions that are named, directly or by their model's section."""
        named = np.zeros(len(self.regions), dtype=bool)
        for region in (self.region(k, where) for n in names for k in self._groups.get(n, [n])):
            named[self.covered(region)] = True
        return named

    def knows(self, name: str) -> bool:
        """Return whether a text names a lever."""
        return _normalised(name) in self._levers_by_name

    def means(self, name: str, lever: Lever) -> bool:
        """Return whether a text names this lever."""
        return _normalised(name) == _normalised(lever.name)

    def lever(self, name: str, where: str) -> Lever:
        """Return the lever or family of this name, or raise an `InputError` with a suggestion."""
        if lever := self.levers.get(name) or self._levers_by_name.get(_normalised(name)):
            return lever
        few_dots_first = sorted(self.levers, key=lambda known: known.count(".") > 1)
        hint = self._dormant.get(_normalised(name).partition(".")[0]) or suggest(
            name, few_dots_first
        )
        raise InputError(f"{where}: nothing in this study reads a lever {quote(name)}. {hint}")

    def region(self, name: str, where: str) -> str | None:
        """Return the key of the region with this key or name, or None for all regions."""
        if (region := self._find(name)) != "":
            return region
        hint = suggest(name, ["all", *self.regions])
        raise InputError(f"{where}: this study has no region {quote(name)}. {hint}")

    def _find(self, name: str) -> str | None:
        if name in self._covered and name != WHOLE_POPULATION:
            return name
        if _normalised(name) in ("", WHOLE_POPULATION):
            return None
        return self._regions_by_name.get(_normalised(name), "")


def families_first(levers: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Return a table's entries in the order in which to apply them: `risk.home` beats `risk.*`."""
    return sorted(levers.items(), key=lambda entry: not entry[0].endswith("*"))


def read_values(lever: Lever, cells: Cells) -> np.ndarray:
    """Return the values that cells give a lever, with NaN where they are empty."""
    return cells.allow_merged().numbers(lever.low, lever.high, words=lever.words)


def read_value(lever: Lever, written: str | float, where: str) -> float:
    """Return the value that a study file or an agent gives a lever."""
    if isinstance(written, Real) and lever.low <= float(written) <= lever.high:
        return float(written)
    if str(written) in lever.words:
        return lever.words[str(written)]
    cells = Cells.of(str(written), where)
    values = read_values(lever, cells)
    cells.refuse(np.isnan(values), "Give the lever a value.")
    return float(values[0])


def read_span(lever: Lever, written: str | float, where: str) -> Span:
    """Like `read_value`, but the value may be a range from which replicates draw."""
    if lever.high > 1000:
        try:
            refuse_thousands(written_ends(written), may_have_decimals=True)
        except ValueError as error:
            raise InputError(f"{where}: {error}") from None
    ends = parse_span(written) or (written, written)
    span = Span(*(read_value(lever, end, where) for end in ends))
    if span.low > span.high:
        raise InputError(f"{where}: the range {quote(written)} has to rise. Swap its ends.")
    return span


def _normalised(name: str) -> str:
    """Return a name in a form that ignores case, spaces and leading zeros."""
    return re.sub(r"(?<![^.])0+(?=\d)", "", plain_name(re.sub(r"\s*\.\s*", ".", name)))
