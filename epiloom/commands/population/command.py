"""Draw a study's first population, and write it with its report."""

from typing import Any, cast

from abm import explain
from abm.blueprint import PeopleBlueprint
from abm_core.draws import Seeds
from abm_core.errors import InputError
from abm_core.limits import check_memory
from epiloom.commands.cautions import on_drawing_people
from epiloom.commands.population.measuring import fit_table, rooms_table, watch_a_week
from epiloom.commands.population.result import PopulationResult
from epiloom.commands.result import Result
from epiloom.execution.manifest import make_manifest
from epiloom.execution.runner import CommandOptions, Runner, run_command
from epiloom.execution.store import as_tables, store, write_csv
from epiloom.simulation.engine import Simulation
from epiloom.simulation.study import PreparedStudy
from populations import saved
from populations.sampling import to_frame

_FILES = (saved.FILE, "rooms.parquet", "fit.csv", "report.html")
_MOST_WATCHED = 200_000  # a larger population's week is measured on a draw of this size
_BYTES_A_PERSON = 400  # as rows of several tables

# Everyday life, for a week, with nobody ill.
_A_HEALTHY_WEEK: dict[str, Any] = {
    "days": 7,
    "parameter_sets": None,
    "imports": {},
    "people.initial_infections": 0,
    "people.reported_before": 0,
    "people.resolution": "people",
}
_NO_MEASURES: dict[str, Any] = {
    "timetable": None,
    "people.holidays": (),
    "hybrid": None,
    "levers": {},
    "triggers": {},
    "scenarios": {},
    "grid": {},
    "baseline": "baseline",
}


def build_population(
    study: PreparedStudy, scenario: str | None, options: CommandOptions
) -> PopulationResult:
    """Return the people of replicate 0, with their week under a scenario or under no measures."""
    if "people" not in study.settings.sections:
        raise InputError("`population` needs a study with a section [people].")
    week = study.with_settings(_A_HEALTHY_WEEK | (_NO_MEASURES if scenario is None else {}))
    setup = week.scenario(scenario or week.scenarios[0])
    blueprint = cast(PeopleBlueprint, setup.blueprints["people"])
    survey, size = blueprint.survey, blueprint.size
    check_memory(size * _BYTES_A_PERSON, "This population")
    manifest = make_manifest(week, "population", scenario=scenario)
    topics = blueprint.describe()
    manifest["understood"] = {
        t: text for t, text in topics.items() if t not in ("Stages", "Infection")
    }
    notes = list(explain.on_the_survey(blueprint))  # these stay with the saved people
    manifest["warnings"] = [*on_drawing_people(study, "people"), *notes]
    manifest["survey"] = {
        "households": len(survey.weights),
        "effective_households": survey.effective_size,
        "is_reweighted": survey._reweighting is not None,
        "changes": dict(survey.changes),
    }

    def work(runner: Runner) -> PopulationResult:
        model = Simulation(week, scenario)
        people, rooms = to_frame(model.people._world.people, survey), rooms_table(model.people)
        if size > _MOST_WATCHED:
            model = Simulation(week.with_settings({"people.size": _MOST_WATCHED}), scenario)
        hours, contacts = watch_a_week(model)
        frames = {
            "rooms": rooms,
            "fit": fit_table(people, survey),
            "hours": hours,
            "contacts": contacts,
        }
        tables = as_tables(frames)
        key = survey._saved_key or Seeds.of_replicate(study.settings.seed, 0).population
        tables["people"] = saved.to_table(people, key, blueprint.known_inhabitants, notes)
        result = PopulationResult(manifest, store([tables], runner.staging))
        if runner.staging:
            from epiloom.commands.population.report import report_on

            write_csv(result.fit, runner.staging / "fit.csv")
            report_on(result).write(runner.staging / "report.html")
        return result

    return run_command(options, manifest, _FILES, None, work, Result.load)
