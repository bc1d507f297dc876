"""Words for what was understood of a `[people]` section, and for what looks wrong in it."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from abm.programmes.tracing import traced_places
from abm.settings import STAND_IN
from abm_core.report.words import counted
from populations import Survey, germany

if TYPE_CHECKING:
    from abm.blueprint import PeopleBlueprint


def topics(blueprint: "PeopleBlueprint") -> dict[str, str]:
    """Return a sentence for each topic."""
    survey, settings = blueprint.survey, blueprint.settings
    roles = ", ".join(f"{share:.1%} {role}" for role, share in survey._role_shares.items())
    places = (f"{name} ({share:.0%})" for name, share in blueprint.membership.shares.items())
    stages = (
        name + (f" \u2192 {' or '.join(stage.successors)}" if stage.successors else "")
        for name, stage in list(blueprint.stages.items())[1:]
    )
    region = f" for {settings.region}" if settings.region else ""
    found = {
        "Survey": f"{survey.name}: {len(survey.people):,} respondents in "
        f"{len(survey.weights):,} households"
        + (", a saved population that every replicate takes whole" if settings.population else ""),
        "Totals": _totals(survey),
        "Cleaning": "; ".join(f"{count:,} {change}" for change, count in survey.changes.items()),
        "People": f"{blueprint.size:,}{region}: {roles}",
        "Places": f"home; by share of people who belong: {', '.join(places) or 'none'}",
        "Stages": "; ".join(stages),
        "Infection": f"probability {settings.infection_probability:g} an hour; "
        f"{settings.initial_infections:,} infected and {settings.reported_before:,} reported "
        f"before the start; quarantine {blueprint.rules.quarantine_delay} hours after symptoms",
    }
    return {topic: text for topic, text in (found | _programmes(blueprint)).items() if text}


def _programmes(blueprint: "PeopleBlueprint") -> dict[str, str]:
    settings, found = blueprint.settings, {}
    if testing := settings.testing:
        found["Testing"] = (
            f"sensitivity {testing.sensitivity:g}; results after "
            f"{counted(testing.delay_days, 'day')}, then {counted(testing.isolation_days, 'day')} "
            "of isolation"
        )
    if tracing := settings.tracing:
        found["Tracing"] = (
            f"{', '.join(traced_places(tracing, blueprint))}, over "
            f"{counted(tracing.past_days, 'day')}; after {counted(tracing.delay_days, 'day')}, "
            f"{tracing.quarantine_days} of quarantine"
        )
    if vaccine := settings.vaccination:
        found["Vaccination"] = (
            f"from the ages {', then '.join(map(str, vaccine.priority))}; after "
            f"{counted(vaccine.delay_days, 'day')}, {vaccine.susceptibility:g} times the "
            f"infections and {vaccine.severity:g} times the severe courses"
        )
    return found | {"Holidays": ", ".join(_holidays(blueprint))}


def _holidays(blueprint: "PeopleBlueprint") -> list[str]:
    dates = sorted(set(blueprint.settings.holidays))
    return [str(day) for day in dates if 0 <= (day - blueprint.start).days < blueprint.days]


def _totals(survey: Survey) -> str:
    if (reweighting := survey._reweighting) is None:
        return ""
    zones = f" in {len(reweighting.zones):,} zones" if reweighting.zones else ""
    return (
        f"{len(reweighting.fit):,}{zones} from {'; '.join(reweighting.sources)}. The weights stand "
        f"for {survey.stands_for:,.0f} people, and the effective sample size is "
        f"{survey.effective_size:,.0f} households"
    )


def on_the_survey(blueprint: "PeopleBlueprint") -> Iterator[str]:
    """Yield what a reader has to know about where the people come from."""
    survey, settings = blueprint.survey, blueprint.settings
    if settings.survey == STAND_IN and not settings.population:
        yield (
            f"The households are a generated {survey.name}, fitted to published figures. They are "
            "not a real survey."
        )
    yield from survey.assumptions
    if survey._reweighting and survey._reweighting.missed:
        yield survey._reweighting.missed.replace("\n", " ")


def warnings(blueprint: "PeopleBlueprint") -> Iterator[str]:
    """Yield what a reader has to know."""
    settings = blueprint.settings
    yield from on_the_survey(blueprint)
    if settings.resolution == "compartments":
        yield (
            "Compartments have no single people, so they follow no quarantine, tests, tracing or "
            "vaccination, and keep no infection log. Their stages are exponential, whatever their "
            "`distribution` and `sd_days`."
        )
    for name, stage in blueprint.stages.items():
        if settings.infection_probability * stage.infectiousness > 1:
            yield (
                f"people.stages.{name}.infectiousness counts as only "
                f"{1 / settings.infection_probability:.3g}, at which every contact infects."
            )
    silent = [name for name, stage in blueprint.stages.items() if stage.case and not stage.symptoms]
    if blueprint.border and silent:
        yield (
            f"Among the people {silent[0]} makes a case, and the other regions count only those "
            f"with symptoms. Set people.stages.{silent[0]}.case = false."
        )
    if blueprint.border and blueprint.weight > 1.5 and settings.initial_infections:
        yield (
            f"Each agent counts as {blueprint.weight:,.3g} people, so people.initial_infections "
            f"stands for {blueprint.weight * settings.initial_infections:,.0f}. Scale it with the "
            "size."
        )
    if blueprint.border and settings.inhabitants not in (None, blueprint.inhabitants):
        yield (
            "Setting people.inhabitants has no effect, as the people stand for the "
            f"{blueprint.inhabitants:,.0f} inhabitants of hybrid.regions."
        )
    if settings.holidays and not _holidays(blueprint):
        yield "None of people.holidays lies within the study."
    for where, known in (
        (settings.region, germany.inhabitants(settings.region or "")),
        ("the survey's region", blueprint.survey._inhabitants),
    ):
        if known and not blueprint.border and not 0.8 < blueprint.inhabitants / known < 1.25:
            yield (
                f"people.inhabitants is {blueprint.inhabitants:,.0f}, and {where} has "
                f"{known:,.0f}. Reported cases are divided by the first."
            )
            break

    visited = {activity.place for activity in blueprint.activities.values()}
    for name, share in blueprint.membership.shares.items():
        if not share or name not in visited:
            yield f"Nobody uses the place {name}: it has no {'activity' if share else 'members'}."
    wake, sleep = settings.waking_hours
    for index, (name, activity) in enumerate(blueprint.activities.items()):
        latest_end = activity.last_start + int(blueprint.routines.hours[:, index].max())
        if activity.start >= sleep or activity.last_start < latest_end <= wake:
            yield f"The activity {name} lies outside people.waking_hours, so it infects nobody."

    stages = dict(list(blueprint.stages.items())[1:])
    reached = [settings.first_stage, settings.initial_stage]
    for name in reached:  # which grows as we go
        reached += [s for s in stages[name].successors if s in stages and s not in reached]
    yield from (f"No stage leads to the stage {name}." for name in stages if name not in reached)
