"""The space of some parameters, as a unit cube."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from abm.exploration.settings import Range
from abm.registry import MODELS
from abm_core.errors import InputError, quote, suggest
from abm_core.keys import look_up
from abm_core.spans import parse_span

if TYPE_CHECKING:
    from abm.study import Study

Point = dict[str, float]


class Parameter(NamedTuple):
    """A study key with the range to try."""

    key: str
    low: float
    high: float
    scale: str
    values: tuple[float, ...] | None = None

    def at(self, unit: float) -> float:
        """Return the value at a position from 0 to 1. Whole numbers get equal shares of that."""
        if self.scale == "integer":
            return int(min(self.low + math.floor(unit * (self.high - self.low + 1)), self.high))
        if self.scale == "log":
            value = self.low * (self.high / self.low) ** unit
        else:
            value = self.low + unit * (self.high - self.low)
        return float(min(max(value, self.low), self.high))

    def slope(self, unit: float) -> float:
        """Return how fast the value rises with the position."""
        if self.scale == "log":
            return self.at(unit) * math.log(self.high / self.low)
        return self.high - self.low


def to_points(parameters: Sequence[Parameter], units: np.ndarray) -> list[Point]:
    """Return the point for each row of positions."""
    return [
        {parameter.key: parameter.at(unit) for parameter, unit in zip(parameters, row, strict=True)}
        for row in units.tolist()
    ]


def read_parameters(
    study: "Study", ranges: Mapping[str, Range], scenario: str, where: str
) -> list[Parameter]:
    """Check the ranges under the study key `where` against the study."""
    parameters: list[Parameter] = []
    for written, span in ranges.items():
        key = resolve_key(study, written, scenario, where)
        is_whole = is_whole_number(study, key)
        scale = span.scale or ("integer" if is_whole else "linear")
        if is_whole and scale != "integer":
            raise InputError(f"{where}: {key} is a whole number, so its scale must be integer.")
        if scale == "integer" and any(value % 1 for value in span.values or span.ends):
            raise InputError(f"{where}: {key} needs whole numbers, and has {span.ends}.")
        if key in (earlier.key for earlier in parameters):
            raise InputError(f"{where}: {key} is listed twice. Keep one.")
        parameters.append(Parameter(key, *span.ends, scale, span.values))
        if _changes_nothing(study, parameters[-1], scenario):
            raise InputError(
                f"{where}: {key} would have no effect in the scenario {quote(scenario)}, which "
                "overrides it or does not use it. Vary the scenario's own key, or choose another."
            )
    return parameters


def _changes_nothing(study: "Study", parameter: Parameter, scenario: str) -> bool:
    """Return whether the scenario is the same at both ends of the range."""
    try:
        low, high = (
            study._at({parameter.key: parameter.at(end)})._setups[scenario] for end in (0, 1)
        )
    except InputError:  # such points will be marked as failed
        return False
    at_low, at_high = (
        (
            end.sections,
            end.links,
            [*end.timeline.changes()],
            [rule.settings for rule in end.rules.values()],
        )
        for end in (low, high)
    )
    return at_low == at_high


def is_whole_number(study: "Study", key: str) -> bool:
    """Return whether a key refuses fractions. Its value cannot tell, as it may have none."""
    for scenario in study.scenarios:
        key = key.removeprefix(f"scenarios.{scenario}.")
    try:
        study._settings.with_changes({key: 1.5}, "", Path())
    except InputError as error:
        return "valid integer" in str(error)
    return False


def resolve_key(study: "Study", written: str, scenario: str, where: str) -> str:
    """Return the full key of a number that can be varied.

    A lever's name alone stands for its entry in `[levers]`.
    """
    settings, values = study._settings, study._settings.values()
    catalogue = study._setups[scenario].timeline.catalogue
    section, _, rest = written.partition(".")
    if catalogue.knows(written):
        section, rest = "levers", written
    if section == "levers" and catalogue.knows(rest):
        lever = catalogue.lever(rest, where)
        rest = next((name for name in settings.levers if catalogue.means(name, lever)), lever.name)
        if isinstance(settings.levers.get(rest), Mapping):
            rest += ".value"  # which keeps its dates
        elif isinstance(settings.levers.get(rest), list):
            raise InputError(f"{where}: {rest} has several values. Write levers.{rest}.0.value.")
        current = 0.0
    elif written.startswith("hybrid.infectiousness.") and settings.hybrid:
        current = 1.0  # which need not be written
    elif section in (*MODELS, "levers", "scenarios", "triggers", "imports", "hybrid"):
        try:
            current = look_up(values, written)
        except InputError as error:
            raise InputError(f"{where}: {error}") from None
    else:
        keys = [f"{name}.{key}" for name in settings.sections for key in values[name]]
        lacks_section = [
            f"{name}.{written}" for name in settings.sections if section in values[name]
        ]
        hint = suggest([*lacks_section, written][0], [*lacks_section, *catalogue.levers, *keys])
        raise InputError(f"{where}: {quote(written)} is no lever, nor a key of a model. {hint}")

    if isinstance(current, tuple) and len(current) == 1:  # a list that may be written as one number
        current = current[0]
    key = f"{section}.{rest}"
    is_lever = section in ("levers", "scenarios") or ".levels." in key
    current = 0.0 if parse_span(current) else current
    if isinstance(current, bool) or not isinstance(
        current, int | float | None if not is_lever else int | float | str
    ):
        raise InputError(f"{where}: {key} is not a number, so it cannot be varied.")
    return key


def on_replaced_levers(study: "Study", parameters: Sequence[Parameter], scenario: str) -> list[str]:
    """Say which parameters are levers that leave nothing of their values in the timetable."""
    setup = study._setups[scenario]
    catalogue, timed = setup.timeline.catalogue, {change.lever for change in setup.timetable}
    names = (parameter.key.removeprefix("levers.") for parameter in parameters)
    return [
        f"The parameter {name} replaces the timetable's values on all days. For only some, give it "
        f'dates under [levers], as in "{name}" = {{ value = 1, from = {study._settings.start} }}.'
        for name in names
        if catalogue.knows(name) and catalogue.lever(name, "").name in timed
    ]


def describe_ranges(parameters: Sequence[Parameter]) -> str:
    """Return the parameters' ranges in words."""
    return ", ".join(
        f"{p.key} from {p.low:g} to {p.high:g}" + ("" if p.scale == "linear" else f" ({p.scale})")
        for p in parameters
    )
