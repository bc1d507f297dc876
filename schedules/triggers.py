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
from abm_core.settings import Names, Settings, refuse_thousands, setting
from abm_core.spans import Span
from schedules.catalogue import LeverCatalogue, families_first, read_span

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


_Levels = Annotated[
    tuple[_Level, ...], Field(min_length=1, max_length=MAX_LEVELS), AfterValidator(_check_order)
]


class TriggerSettings(Settings):
    """A measure that comes into force when an indicator passes a threshold."""

    levels: _Levels = setting(
        "The levels, in rising order. Each has a threshold `above` and the levers that it sets, as "
        'in `{ above = 50, "open.school" = 0 }`.',
        unit="the indicator's",
    )
    indicator: str = setting(
        "What is compared with the thresholds: `incidence` (cases in 7 days per 100,000), "
        "`new_cases`, `new_infections`, `weekly_cases`, `cumulative_cases`, or a state such as "
        "`intensive_care`. Append `_per_100k` to a count to make it relative to the population.",
        "incidence",
    )
    scope: Literal["local", "national"] = setting(
        "With `local`, each region follows its own indicator. With `national`, all regions follow "
        "the indicator of their sum.",
        "local",
    )
    above_days: _Days = setting(
        "How long the indicator must have been above a threshold, without a break, to set off its "
        "level.",
        0,
        unit="days",
    )
    below_days: _Days = setting(
        "How long the indicator must have been at or below the threshold for the level to end.",
        0,
        unit="days",
    )
    delay_days: _Days = setting(
        "The time from when a level is set off until it is in force, whatever the indicator does "
        "meanwhile.",
        0,
        unit="days",
    )
    minimum_days: _Days = setting(
        "How long a level is in force before it is reviewed. It ends at a review if the indicator "
        "is no longer above its threshold.",
        0,
        unit="days",
    )
    renew: bool = setting(
        "Whether a level that does not end at a review is renewed for another `minimum_days`, "
        "without a gap. If false, it is reviewed daily from then on.",
        True,
    )
    active_at_start: bool = setting(
        "Whether a level is in force at once where the indicator is above its threshold at the "
        "start, without waiting for `above_days` and `delay_days`.",
        False,
    )
    regions: Names = setting(
        "The regions in which the trigger acts, by default all: their keys, or the name of a "
        "model's section.",
        (),
    )
    watch: Names = setting(
        "The regions whose sum a national trigger follows, written as for `regions`. By default "
        "they are the regions in which it acts.",
        (),
    )
    enabled: bool = setting("Set it to false to switch the trigger off, as in a scenario.", True)


@dataclass(frozen=True)
class TriggerRule:
    """A trigger's settings, checked against the study's levers, regions and columns.

    Attributes:
        column: The column of counts that the trigger reads from the cohorts.
        is_relative: Whether the thresholds are per 100,000.
        levers: For each lever, its range at each level, or None if the level does not set it.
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

    def can_act(self, catalogue: LeverCatalogue) -> bool:
        """Return whether any level moves a lever from its normal value."""
        spans = (
            (span, catalogue.levers[name]) for name, own in self.levers.items() for span in own
        )
        return any(span and set(span) != {lever.normal} for span, lever in spans)


def make_trigger_rule(
    settings: TriggerSettings,
    catalogue: LeverCatalogue,
    blueprints: Mapping[str, Blueprint],
    where: str,
) -> TriggerRule:
    """Check a trigger's settings against the study. `where` is the file and key for errors."""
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
    return TriggerRule(
        settings,
        column,
        column != indicator,
        np.array([level[_THRESHOLD] for level in settings.levels]),
        _lever_ranges(settings, catalogue, where),
        catalogue.mask(settings.regions or ["all"], where),
        watched,
    )


def _lever_ranges(
    settings: TriggerSettings, catalogue: LeverCatalogue, where: str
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
