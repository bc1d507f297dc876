"""The values that an experiment runs, which scenarios and parameter sets may both have changed."""

import re
from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from fnmatch import fnmatchcase
from typing import Any

import pyarrow as pa

from abm_core.cohort import WHOLE_POPULATION
from abm_core.keys import changed
from abm_core.report.words import some_of
from epiloom.commands.describe import describe, describe_scenario, in_words
from epiloom.config.grid import DESCRIPTION
from epiloom.config.study import is_study_key
from epiloom.simulation.study import PreparedStudy
from schedules.timeline import Timeline

_NUMBER = re.compile(r"(\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]\d+)?)")
_LEVERS = pa.schema(
    [
        ("scenario", pa.string()),
        ("region", pa.string()),
        ("date", pa.timestamp("ms")),
        ("lever", pa.string()),
        *((column, pa.float64()) for column in ("value", "normal", "strictest", "low", "high")),
    ]
)


def describe_runs(study: PreparedStudy, scenarios: Sequence[str]) -> dict[str, str]:
    """Return the topics of `describe`, with no value that was not run.

    A topic in which the scenarios differ is that of the first to have it, which it names. A number
    in which the parameter sets differ is given as their range.
    """
    names = list(_with_new_settings(study, scenarios))
    has_several = any(len(study.scenario(name).blueprints) > 1 for name in names)
    by_scenario = {name: _describe(study, name, has_several) for name in names}
    topics: dict[str, str] = {}
    for name, own in by_scenario.items():
        if not (new := [topic for topic in own if topic not in topics]):
            continue
        over_sets = [_describe(variant, name, has_several) for variant in _variants(study)]
        for topic in new:
            texts = [found[topic] for found in over_sets if topic in found]
            topics[topic] = _with_ranges(texts or [own[topic]])
            if any(other.get(topic, own[topic]) != own[topic] for other in by_scenario.values()):
                topics[topic] += f" (in {name}; other scenarios differ)"
            elif lacking := [other for other in names if topic not in by_scenario[other]]:
                topics[topic] += f" (in {name}, not in {lacking[0]})"
    return topics | {"Scenarios": some_of(scenarios, 24)}


def scenario_as_run(study: PreparedStudy, scenario: str) -> str:
    """Return a scenario's description, with those of its values that were changed afterwards."""
    words, changes = describe_scenario(study, scenario), study.scenario_changes[scenario]

    def moved(keys: Sequence[str]) -> list[str]:
        ours = [key for key in keys if key.startswith((f"scenarios.{scenario}.", "grid."))]
        own = [key for key in changes if key != DESCRIPTION]
        return [key for key in own if any(f".{key}." in f"{other}." for other in ours)]

    sets = study.parameter_sets
    if varied := moved(list(sets[0]) if sets else []):
        others = (f"{k} = {v}" for k, v in changes.items() if k not in (*varied, DESCRIPTION))
        start = [words] if DESCRIPTION in changes else list(others)
        return "; ".join([*start, f"{', '.join(varied)} from the parameter sets"])
    if DESCRIPTION in changes and (given := moved(study.changed_keys)):
        return f"{words}; run with {', '.join(f'{key} = {changes[key]}' for key in given)}"
    return words


def sections_as_run(study: PreparedStudy, scenario: str) -> dict[str, Any]:
    """Return the settings of a scenario's models. A key that the parameter sets move is None."""
    setup = study.scenario(scenario)
    sections = {
        name: setup.settings.sections[name].model_dump(by_alias=True) for name in setup.counted
    }
    for point in study.parameter_sets[:1]:
        for key in point.keys() - study.scenario_changes[scenario].keys():
            if key.partition(".")[0] in sections:
                sections = changed(sections, ".".join(key.split(".")[:2]), None)
    return sections


def levers_table(study: PreparedStudy, scenarios: Sequence[str]) -> pa.Table:
    """List, for each scenario, the dates on which a lever takes a new value.

    `low` and `high` span the values that replicates draw from a range or take from parameter sets.
    `value` is a range's middle, and is missing where the sets differ.
    """
    midnight, rows, known = datetime.combine(study.settings.start, time()), [], {}
    keys = (key for point in study.parameter_sets[:1] for key in point)
    variants = [study] if all(map(is_study_key, keys)) else _variants(study)
    for name in scenarios:
        timelines = tuple(dict.fromkeys(variant.scenario(name).timeline for variant in variants))
        if timelines not in known:
            known[timelines] = list(_lever_changes(timelines))
        for region, hour, *rest in known[timelines]:
            rows.append((name, region or WHOLE_POPULATION, midnight + timedelta(hours=hour), *rest))
    return pa.table([[row[i] for row in rows] for i in range(len(_LEVERS))], schema=_LEVERS)


def _lever_changes(timelines: Sequence[Timeline]) -> Iterator[tuple[Any, ...]]:
    """Yield the region, the hour and the last columns of `_LEVERS` where any timeline changes."""
    ends = list(dict.fromkeys(line.at(position) for line in timelines for position in (0, 1)))
    if len(ends) == 1:
        for hour, lever, region, value in ends[0].changes():
            yield region, hour, lever.name, value, lever.normal, lever.strictest, value, value
        return
    catalogue = timelines[0].catalogue
    moved: dict[str, dict[int, dict[str | None, None]]] = {}
    for line in ends:
        for hour, lever, region, _ in line.changes():
            moved.setdefault(lever.name, {}).setdefault(hour, {})[region] = None
    positions = {region: index for index, region in enumerate(catalogue.regions)}
    for name, hours in moved.items():
        lever = catalogue.levers[name]
        for hour, regions in sorted(hours.items()):
            values = [line.values_at(hour).by_name[name] for line in ends]
            middles = [line.values_at(hour).by_name[name] for line in timelines]
            is_uniform = all(own.min() == own.max() for own in values)
            named: Any = [None] if is_uniform else positions if None in regions else regions
            for region in named:
                at = positions[region] if region else 0
                taken, middle = [own[at] for own in values], {own[at] for own in middles}
                common = middle.pop() if len(middle) == 1 else None
                span = min(taken), max(taken)
                yield region, hour, name, common, lever.normal, lever.strictest, *span


def _variants(study: PreparedStudy) -> list[PreparedStudy]:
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
    """Return those of `[levers]` that a scenario does not replace on all days and everywhere."""

    def is_throughout(written: Any) -> bool:
        entries = written if isinstance(written, list | tuple) else [written]
        return any(not isinstance(own, dict) or own.keys() == {"value"} for own in entries)

    replaced = [key for key, own in study.scenario_changes[scenario].items() if is_throughout(own)]
    return {
        lever: value
        for lever, value in study.settings.levers.items()
        if not any(fnmatchcase(lever, key) for key in replaced)
    }


def _describe(study: PreparedStudy, scenario: str, name_models: bool) -> dict[str, str]:
    """Return one scenario's topics, with its own timetable and levers.

    Args:
        study: The study.
        scenario: The scenario.
        name_models: Whether even a lone model's topics end in its name, as those of several do.
    """
    topics = describe(study, scenario) | {"Scenarios": ""}
    if levers := _levers_in_force(study, scenario):
        topics["Levers"] = in_words(levers)
    else:
        topics.pop("Levers", None)
    (section, blueprint), *others = study.scenario(scenario).blueprints.items()
    of_model = blueprint.describe() if name_models and not others else ()
    return {f"{t} ({section})" if t in of_model else t: text for t, text in topics.items()}


def _with_ranges(texts: Sequence[str]) -> str:
    """Join texts that differ only in numbers, writing each of those from its least to its most."""
    parts = [_NUMBER.split(text) for text in dict.fromkeys(texts)]
    if any(other[::2] != parts[0][::2] for other in parts):
        return f"{texts[0]} (with the first parameter set)"

    def span(alternatives: Sequence[str]) -> str:
        if len(set(alternatives)) == 1:
            return alternatives[0]
        ordered = sorted(alternatives, key=lambda number: float(number.replace(",", "")))
        return f"{ordered[0]} to {ordered[-1]}"

    return "".join(map(span, zip(*parts, strict=True)))
