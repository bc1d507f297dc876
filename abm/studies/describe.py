"""Say in words what was understood of a study, for `epiloom check` and for reports."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from abm.calibration.target import load_target
from abm.exploration.sets import parameter_sets
from abm.report.words import counted
from abm.studies.settings import DESCRIPTION, StudySettings

if TYPE_CHECKING:
    from abm.study import Study


def describe(study: "Study", *scenarios: str) -> dict[str, str]:
    """Return a sentence or two for each topic, having read the inputs of these or all scenarios."""
    settings = study._settings
    scenarios = scenarios or study.scenarios
    setups = [study._setups[name] for name in scenarios]
    topics = {
        "Study": settings.name,
        "Period": f"{settings.length:,} days, {settings.start} to {settings.last_date}",
    }
    for blueprint in setups[0].blueprints.values():
        topics |= blueprint.describe()
    topics["Timetable"] = "none"
    if settings.timetable:
        changes = setups[0].timetable
        levers = list(dict.fromkeys(change.lever for change in changes))
        late = sum(change.day > settings.last_date for change in changes)
        topics["Timetable"] = (
            f"{settings.timetable.name}: {len(changes)} values on "
            f"{len({change.day for change in changes})} dates, for {', '.join(levers) or 'nothing'}"
            + (f"; {late} of them come after the study's end" if late else "")
        )
    if settings.levers:
        topics["Levers"] = _in_words(settings.levers)
    if target := load_target(study):
        topics["Observed"] = target.description
    if sets := parameter_sets(study):
        topics["Parameters"] = (
            f"{counted(len(sets), 'set')} of {', '.join(sets[0])}, taken by replicates in turn"
        )
    topics["Scenarios"] = ", ".join(scenarios)
    topics["Outcome"] = f"{settings.outcome} on the last day"
    return topics


def stand_ins(study: "Study", scenarios: tuple[str, ...]) -> list[str]:
    """Return a sentence for each input of these scenarios that is generated and not real."""
    blueprints = (b for name in scenarios for b in study._setups[name].blueprints.values())
    return list(dict.fromkeys(note for blueprint in blueprints for note in blueprint.stand_ins))


def describe_scenario(settings: StudySettings, name: str) -> str:
    """Return a scenario's own description, or else what it changes."""
    changes = settings.scenarios.get(name, {})
    return str(changes.get(DESCRIPTION) or _in_words(changes) or "The timetable as it is")


def _in_words(changes: Mapping[str, Any]) -> str:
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
