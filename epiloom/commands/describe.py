"""A study in words, by topic: what `epiloom check` prints, and how a report says it was made."""

import re
from collections.abc import Iterator, Mapping, Sequence
from difflib import SequenceMatcher
from fnmatch import fnmatchcase
from itertools import groupby
from pathlib import Path
from typing import Any

from abm_core.errors import InputError
from abm_core.report.words import counted, some_of
from abm_core.settings import files_in
from epiloom.commands.study_warnings import warnings_on
from epiloom.config.grid import DESCRIPTION
from epiloom.config.study import is_study_key
from epiloom.inference.observations import load_target
from epiloom.inference.parameters import Parameter
from epiloom.simulation.scenario import PreparedScenario
from epiloom.simulation.study import PreparedStudy
from schedules.sources import TIMETABLE
from schedules.triggers import describe_trigger

_VARIED = "[varied]"
_TOKENS = re.compile(r"\d+(?:[.,]\d+)*(?:e[-+]?\d+)?|\w+|\W")
_NUMBER = re.compile(r"(\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)")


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
    if hybrid := setups[0].models.description:
        topics["Hybrid"] = hybrid
    for setup in setups[::-1]:
        topics |= {f"Imports {name}": supply.description for name, supply in setup.imports.items()}
    topics |= _timetable_topics(dict(zip(scenarios, setups, strict=True)))
    if settings.levers:
        topics["Levers"] = _in_words(settings.levers)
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
        if isinstance(file := settings.parameter_sets, Path):
            topics["Parameters"] += f", from {file.name}"
    topics["Scenarios"] = ", ".join(scenarios)
    topics["Outcome"] = f"{settings.outcome} on the last day"
    if settings.outcome_region:
        topics["Outcome"] += f", in {settings.outcome_region}"
    return topics


def _timetable_topics(setups: Mapping[str, PreparedScenario]) -> dict[str, str]:
    """Describe each source of the first scenario's timetable, and those of others' own files."""
    topics: dict[str, str] = {}
    described: set[frozenset[Path]] = set()
    for scenario, setup in setups.items():
        files = frozenset(files_in(setup.settings.timetable))
        if files not in described:
            texts = setup.timetable.descriptions or {TIMETABLE: "none"}
            ending = f" ({scenario})" * bool(described)
            topics |= {k.capitalize().replace(".", " ") + ending: text for k, text in texts.items()}
        described.add(files)
    return topics


def _in_words(changes: Mapping[str, Any]) -> str:
    """Write levers or keys with their values, as in `open.school = 0 from 2020-03-16`."""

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


def describe_varied(
    study: PreparedStudy, scenario: str, parameters: Sequence[Parameter]
) -> dict[str, str]:
    """Describe a scenario by topic, with `[varied]` in place of what the parameters change."""
    tokens = {topic: _TOKENS.findall(text) for topic, text in describe(study, scenario).items()}
    unchanged = {topic: set(range(len(own))) for topic, own in tokens.items()}
    for parameter in parameters:
        for position in (0, 0.5, 1):
            try:
                topics = describe(study.at({parameter.key: parameter.at(position)}), scenario)
            except InputError:  # such points are marked as failed
                continue
            for topic, own in tokens.items():
                if (other := _TOKENS.findall(topics.get(topic, ""))) != own:
                    blocks = SequenceMatcher(None, own, other, autojunk=False).get_matching_blocks()
                    unchanged[topic] &= {
                        at + step for at, _, size in blocks for step in range(size)
                    }

    def marked(topic: str) -> str:
        runs = groupby(range(len(tokens[topic])), unchanged[topic].__contains__)
        return "".join(
            "".join(tokens[topic][at] for at in run) if is_unchanged else _VARIED
            for is_unchanged, run in runs
        )

    return {topic: marked(topic) for topic in tokens}


# The scenarios of `epiloom run`, whose values scenarios and parameter sets may both have changed


def describe_runs(study: PreparedStudy, scenarios: Sequence[str]) -> dict[str, Any]:
    """Return the entries `understood` and `warnings` of the manifest of a run."""
    return {
        "understood": _topics_as_run(study, scenarios),
        "warnings": warnings_on(study, *scenarios),
    }


def _topics_as_run(study: PreparedStudy, scenarios: Sequence[str]) -> dict[str, str]:
    """Return the topics of `describe`, with only the values that were actually run.

    Where scenarios differ in a topic, the first that has it is described and named. Where
    parameter sets differ in a number, their range is given.
    """
    names = list(_with_new_settings(study, scenarios))
    has_several = any(len(study.scenario(name).blueprints) > 1 for name in names)
    by_scenario = {name: _describe_one(study, name, has_several) for name in names}
    topics: dict[str, str] = {}
    for name, own in by_scenario.items():
        if not (new := [topic for topic in own if topic not in topics]):
            continue
        over_sets = [
            _describe_one(variant, name, has_several) for variant in at_parameter_sets(study)
        ]
        for topic in new:
            texts = [found[topic] for found in over_sets if topic in found]
            topics[topic] = _with_ranges(texts or [own[topic]])
            if any(other.get(topic, own[topic]) != own[topic] for other in by_scenario.values()):
                topics[topic] += f" (in {name}; other scenarios differ)"
            elif lacking := [other for other in names if topic not in by_scenario[other]]:
                topics[topic] += f" (in {name}, not in {lacking[0]})"
    return topics | {"Scenarios": some_of(scenarios, 24)}


def describe_scenario(study: PreparedStudy, scenario: str) -> str:
    """Return a scenario's description or else its changes, noting values that were overridden."""
    changes = study.scenario_changes[scenario]
    words = str(changes.get(DESCRIPTION) or _in_words(changes) or "The timetable as it is")

    def overridden(keys: Sequence[str]) -> list[str]:
        """Return the scenario's own keys that some of these study keys point into."""
        ours = [key for key in keys if key.startswith((f"scenarios.{scenario}.", "grid."))]
        own = [key for key in changes if key != DESCRIPTION]
        return [key for key in own if any(f".{key}." in f"{other}." for other in ours)]

    sets = study.parameter_sets
    if varied := overridden(list(sets[0]) if sets else []):
        others = (f"{k} = {v}" for k, v in changes.items() if k not in (*varied, DESCRIPTION))
        start = [words] if DESCRIPTION in changes else list(others)
        return "; ".join([*start, f"{', '.join(varied)} from the parameter sets"])
    if DESCRIPTION in changes and (given := overridden(study.changed_keys)):
        return f"{words}; run with {', '.join(f'{key} = {changes[key]}' for key in given)}"
    return words


def at_parameter_sets(study: PreparedStudy) -> list[PreparedStudy]:
    """Return the study at each different parameter set, or as it is if it has none."""
    points = {tuple(point.items()): point for point in study.parameter_sets}
    return [study.at(point) for point in points.values()] or [study]


def _with_new_settings(study: PreparedStudy, scenarios: Sequence[str]) -> Iterator[str]:
    """Yield the scenarios that change, or leave alone, a key in a way that no earlier one does."""
    seen: set[Any] = set()
    for name in scenarios:
        changes = study.scenario_changes[name]
        own = {(key, repr(value)) for key, value in changes.items() if is_study_key(key)}
        marks = {*own, frozenset(key for key, _ in own), tuple(_levers_in_force(study, name))}
        if not marks <= seen:
            yield name
        seen |= marks


def _levers_in_force(study: PreparedStudy, scenario: str) -> dict[str, Any]:
    """Return the entries of `[levers]` that a scenario does not replace always and everywhere."""

    def is_throughout(written: Any) -> bool:
        entries = written if isinstance(written, list | tuple) else [written]
        return any(not isinstance(own, dict) or own.keys() == {"value"} for own in entries)

    replaced = [key for key, own in study.scenario_changes[scenario].items() if is_throughout(own)]
    return {
        lever: value
        for lever, value in study.settings.levers.items()
        if not any(fnmatchcase(lever, key) for key in replaced)
    }


def _describe_one(study: PreparedStudy, scenario: str, name_models: bool) -> dict[str, str]:
    """Return one scenario's topics, with its own timetable and levers.

    Args:
        study: The study.
        scenario: The scenario.
        name_models: Whether to append the model's name to its topics even if there is only one.
    """
    topics = describe(study, scenario) | {"Scenarios": ""}
    if levers := _levers_in_force(study, scenario):
        topics["Levers"] = _in_words(levers)
    else:
        topics.pop("Levers", None)
    (section, blueprint), *others = study.scenario(scenario).blueprints.items()
    of_model = blueprint.describe() if name_models and not others else ()
    return {f"{t} ({section})" if t in of_model else t: text for t, text in topics.items()}


def _with_ranges(texts: Sequence[str]) -> str:
    """Join texts that differ only in numbers, writing each differing number as a range."""
    parts = [_NUMBER.split(text) for text in dict.fromkeys(texts)]
    if any(other[::2] != parts[0][::2] for other in parts):
        return f"{texts[0]} (with the first parameter set)"

    def span(alternatives: Sequence[str]) -> str:
        if len(set(alternatives)) == 1:
            return alternatives[0]
        ordered = sorted(alternatives, key=lambda number: float(number.replace(",", "")))
        return f"{ordered[0]} to {ordered[-1]}"

    return "".join(map(span, zip(*parts, strict=True)))
