"""Say in words what was understood of a study, for `epiloom check` and for reports."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import date
from difflib import SequenceMatcher
from itertools import groupby
from typing import Any

from abm_core.errors import InputError, listed
from abm_core.report.words import counted
from epiloom.commands.cautions import on_idle_keys, on_new_names, warnings_on_levers
from epiloom.config.grid import DESCRIPTION
from epiloom.config.study import StudySettings
from epiloom.inference.observations import load_target
from epiloom.inference.parameters import Parameter
from epiloom.simulation.scenario import PreparedScenario
from epiloom.simulation.study import PreparedStudy
from schedules.timetable import Change, on_dates
from schedules.triggers import describe_trigger

_ENOUGH_FOR_SETS = 40  # replicates


def describe(study: PreparedStudy, *scenarios: str) -> dict[str, str]:
    """Return a sentence or two for each topic, having read the inputs of these or all scenarios."""
    settings = study.settings
    scenarios = scenarios or study.scenarios
    setups = [study.scenario(name) for name in scenarios]
    topics = {
        "Study": settings.name,
        "Period": f"{settings.length:,} days, {settings.start} to {settings.last_date}",
    }
    for section, blueprint in setups[0].blueprints.items():
        ending = f" ({section})" * (len(setups[0].blueprints) > 1)
        topics |= {topic + ending: text for topic, text in blueprint.describe().items()}
    if hybrid := setups[0].joined.description:
        topics["Hybrid"] = hybrid
    for setup in setups[::-1]:
        topics |= {f"Imports {name}": supply.description for name, supply in setup.supplies.items()}
    topics["Timetable"] = "none"
    if setups[0].settings.timetable:
        topics["Timetable"] = _timetable(setups[0].settings, setups[0].timetable)
    if settings.levers:
        topics["Levers"] = in_words(settings.levers)
    for scenario, setup in zip(scenarios, setups, strict=True):
        for name, rule in setup.rules.items():
            differs = any(s.rules.get(name, rule).settings != rule.settings for s in setups)
            words = describe_trigger(rule.settings) + (f" (in {scenario})" if differs else "")
            topics.setdefault(f"Trigger {name}", words)
    if target := load_target(study):
        topics["Observed"] = target.description
    if sets := study.parameter_sets:
        topics["Parameters"] = (
            f"{counted(len(sets), 'set')} of {', '.join(sets[0])}, taken by replicates in turn"
        )
    topics["Scenarios"] = ", ".join(scenarios)
    topics["Outcome"] = f"{settings.outcome} on the last day"
    if settings.outcome_region:
        topics["Outcome"] += f", in {settings.outcome_region}"
    return topics


def warnings_on(study: PreparedStudy, *scenarios: str) -> list[str]:
    """Return what to know before trusting the results of these or all scenarios."""
    scenarios = scenarios or study.scenarios
    setups = [study.scenario(name) for name in scenarios]
    found = [*on_new_names(study, scenarios), *on_idle_keys(study, scenarios)]
    for blueprint in dict.fromkeys(b for setup in setups for b in setup.blueprints.values()):
        found += blueprint.warnings()
    for setup in setups:
        found += _on_overlap(setup) + on_dates(setup.timetable, study.settings.start)
        found += [f"{at} has dates outside the study." for at in setup.timeline.idle_overrides]
    found += warnings_on_levers(setups)
    changes = [study.scenario_changes[name] for name in scenarios]
    for key in study.changed_keys:
        if all(key in own or key.removeprefix("levers.") in own for own in changes):
            found.append(f"Setting {key} has no effect, as every scenario sets it itself.")
    found += _on_parameter_sets(study)
    if (target := load_target(study)) and target.days[0] == 0:
        ours, theirs = target.earlier_cases * 100_000 / target.inhabitants, target.per_100k[0]
        if abs(ours - theirs) > max(5, 0.25 * theirs):
            found.append(
                f"The simulation starts from {ours:,.0f} cases per 100,000, and the reports from "
                f"{theirs:,.0f}. Counts at the start are of simulated people: scale them with "
                "the size, and check the inhabitants."
            )
    return list(dict.fromkeys(found))


def describe_scenario(study: PreparedStudy, name: str) -> str:
    """Return a scenario's own description, or else what it changes."""
    changes = study.scenario_changes[name]
    return str(changes.get(DESCRIPTION) or in_words(changes) or "The timetable as it is")


def _on_parameter_sets(study: PreparedStudy) -> Iterator[str]:
    if not (sets := study.parameter_sets):
        return
    for key in study.changed_keys:
        if key in sets[0]:
            yield f"Setting {key} has no effect, as parameter_sets has it too."
    for key in sets[0]:
        changes = study.scenario_changes
        if names := [name for name, own in changes.items() if key in own]:
            yield f"parameter_sets has {key}, which these scenarios override: {listed(names)}."
    if all(other == sets[0] for other in sets):
        yield "Only one parameter set is in use, so the intervals carry no doubt about parameters."
    elif study.settings.replicates < _ENOUGH_FOR_SETS:
        yield (
            f"With fewer than {_ENOUGH_FOR_SETS} replicates, chance can hide the spread over the "
            "parameter sets, and the intervals may then lack it."
        )


def _on_overlap(setup: PreparedScenario) -> list[str]:
    keys = Counter(key for plan in setup.counted.values() for key in plan.own_regions)
    twice = [key for key, count in keys.items() if count > 1]
    words = (
        f"Two models have {listed(twice)}, whose people are counted twice. Leave them out of one."
    )
    return [words] if twice else []


def _timetable(settings: StudySettings, changes: Sequence[Change]) -> str:
    levers = ", ".join(dict.fromkeys(change.lever for change in changes)) or "nothing"
    days = sorted({change.day for change in changes} - {date.min})
    late = sum(change.day > settings.last_date for change in changes)
    return (
        f"{settings.timetable and settings.timetable.name}: {counted(len(changes), 'value')}"
        + (f" from {days[0]} to {days[-1]}" if days else "")
        + f", for {levers}"
        + (f"; {late} after the study's end" if late else "")
    )


def in_words(changes: Mapping[str, Any]) -> str:
    """Write out some levers or keys with their values."""

    def value(entry: Any) -> str:
        if isinstance(entry, list | tuple):
            return ", ".join(map(value, entry))
        if isinstance(entry, Mapping) and "value" in entry:
            limits = (
                f" {word} {entry[word]}" for word in ("from", "to", "region") if word in entry
            )
            return str(entry["value"]) + "".join(limits)
        return str(entry)

    return "; ".join(f"{key} = {value(entry)}" for key, entry in changes.items())


_VARIED = "[varied]"
_TOKENS = re.compile(r"\d+(?:[.,]\d+)*(?:e[-+]?\d+)?|\w+|\W")


def describe_varied(
    study: PreparedStudy, scenario: str, parameters: Sequence[Parameter]
) -> dict[str, str]:
    """Describe a scenario by topic, with a mark in place of whatever the parameters change."""
    tokens = {topic: _TOKENS.findall(text) for topic, text in describe(study, scenario).items()}
    steady = {topic: set(range(len(own))) for topic, own in tokens.items()}
    for parameter in parameters:
        for position in (0, 0.5, 1):
            try:
                topics = describe(study.at({parameter.key: parameter.at(position)}), scenario)
            except InputError:  # such points are marked as failed
                continue
            for topic, own in tokens.items():
                if (other := _TOKENS.findall(topics.get(topic, ""))) != own:
                    blocks = SequenceMatcher(None, own, other, autojunk=False).get_matching_blocks()
                    steady[topic] &= {at + step for at, _, size in blocks for step in range(size)}

    def marked(topic: str) -> str:
        runs = groupby(range(len(tokens[topic])), steady[topic].__contains__)
        return "".join(
            "".join(tokens[topic][at] for at in run) if is_steady else _VARIED
            for is_steady, run in runs
        )

    return {topic: marked(topic) for topic in tokens}
