"""The `[triggers]` of a study: measures that follow the state of the epidemic."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from abm_core.cohort import CUMULATIVE_CASES, FLOWS, WEEKLY_CASES, Blueprint
from abm_core.errors import InputError, quote, suggest
from abm_core.keys import flatten
from abm_core.limits import MAX_DAYS, MAX_LEVELS
from abm_core.settings import Names, Settings, refuse_thousands
from abm_core.spans import Span
from schedules.catalogue import Catalogue, families_first, read_span

_THRESHOLD = "above"
_RELATIVE = "_per_100k"

_Days = Annotated[int, Field(ge=0, le=MAX_DAYS)]


def _check_level(level: dict[str, Any]) -> dict[str, Any]:
    refuse_thousands(level.get(_THRESHOLD), may_have_decimals=True)
    try:
        threshold = float(level[_THRESHOLD])
    except (KeyError, ValueError, TypeError):
        threshold = -1
    if not 0 <= threshold < np.inf or isinstance(level[_THRESHOLD], bool):
        raise ValueError('A level needs a threshold from 0 up, as in {above = 50, "risk.*" = 0.5}.')
    return level | {_THRESHOLD: threshold}


def _check_order(levels: tuple[dict[str, Any], ...]) -> tuple[dict[str, Any], ...]:
    if any(np.diff([level[_THRESHOLD] for level in levels]) <= 0):
        raise ValueError("Each level's `above` must be higher than the one before.")
    return levels


_Level = Annotated[
    dict[str, Any],
    BeforeValidator(lambda level: flatten(level, lambda *_: False)),
    AfterValidator(_check_level),
]


class TriggerSettings(Settings):
    """One trigger. `docs/triggers.md` explains the keys."""

    levels: Annotated[
        tuple[_Level, ...], Field(min_length=1, max_length=MAX_LEVELS), AfterValidator(_check_order)
    ]
    indicator: str = "incidence"
    scope: Literal["local", "national"] = "local"
    above_days: _Days = 0
    below_days: _Days = 0
    delay_days: _Days = 0
    minimum_days: _Days = 0
    renew: bool = True
    active_at_start: bool = False
    regions: Names = ()
    watch: Names = ()
    enabled: bool = True


@dataclass(frozen=True)
class Rule:
    """A trigger's settings, checked against the study's levers, regions and columns.

    Attributes:
        column: What cohorts are asked for.
        is_relative: Whether the thresholds are per 100,000.
        levers: For each lever, its range at each level, or None where the level leaves it.
        acts: For each of the study's regions, whether the trigger acts there.
        watched: For each cohort that has the column, which of its regions are watched.
    """

    settings: TriggerSettings
    column: str
    is_relative: bool
    thresholds: np.ndarray
    levers: Mapping[str, list[Span | None]]
    acts: np.ndarray
    watched: Mapping[str, np.ndarray]

    def can_act(self, catalogue: Catalogue) -> bool:
        """Return whether any level moves a lever from its normal value."""
        spans = (
            (span, catalogue.levers[name]) for name, own in self.levers.items() for span in own
        )
        return any(span and set(span) != {lever.normal} for span, lever in spans)


def make_rule(
    settings: TriggerSettings, catalogue: Catalogue, blueprints: Mapping[str, Blueprint], where: str
) -> Rule:
    """Check a trigger that was written at `where`."""
    if settings.watch and settings.scope == "local":
        raise InputError(
            f'{where}.watch needs scope = "national": otherwise each region watches itself.'
        )
    indicator = (
        WEEKLY_CASES + _RELATIVE if settings.indicator == "incidence" else settings.indicator
    )
    column, common = indicator.removesuffix(_RELATIVE), (*FLOWS, CUMULATIVE_CASES, WEEKLY_CASES)
    seen = catalogue.mask(settings.watch or settings.regions or ["all"], where)
    watched = {
        name: seen[catalogue.positions(blueprint.regions)]
        for name, blueprint in blueprints.items()
        if column in (*common, *blueprint.states)
    }
    watched = {name: regions for name, regions in watched.items() if regions.any()}
    if not watched:
        there = (b for b in blueprints.values() if seen[catalogue.positions(b.regions)].any())
        states = [state for blueprint in there for state in blueprint.states]
        raise InputError(
            f"{where}.indicator is {quote(indicator)}, which is not counted in the regions "
            f"watched. {suggest(column, ['incidence', *common, *states])}"
        )
    return Rule(
        settings,
        column,
        column != indicator,
        np.array([level[_THRESHOLD] for level in settings.levels]),
        _levers(settings, catalogue, where),
        catalogue.mask(settings.regions or ["all"], where),
        watched,
    )


def _levers(
    settings: TriggerSettings, catalogue: Catalogue, where: str
) -> dict[str, list[Span | None]]:
    spans: dict[str, list[Span | None]] = {}
    for index, level in enumerate(settings.levels):
        at = f"{where}.levels.{index}"
        for name in (name for name, _ in families_first(level) if name != _THRESHOLD):
            lever = catalogue.lever(name, at)
            for member in catalogue.members(lever):
                by_level = spans.setdefault(member, [None] * len(settings.levels))
                by_level[index] = read_span(lever, level[name], f"{at}.{name}")
    return spans


def describe_trigger(settings: TriggerSettings) -> str:
    """Say in a sentence what a trigger does."""
    levels = "; ".join(
        f"above {level[_THRESHOLD]:g}, "
        + (", ".join(f"{k} = {v}" for k, v in level.items() if k != _THRESHOLD) or "nothing")
        for level in settings.levels
    )
    timing = {
        "once above for {} days": settings.above_days,
        "{} days later": settings.delay_days,
        "for {} days at a time"
        if settings.renew
        else "for {} days at least": settings.minimum_days,
        "until not above for {} days": settings.below_days,
    }
    when = "".join(f", {words.format(days)}" for words, days in timing.items() if days)
    return f"{settings.scope} {settings.indicator}{when}: {levels}"
