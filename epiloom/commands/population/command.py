"""The work of `epiloom population`: draw the people, and measure their rooms, week and fit."""

from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import sparse

from abm import explain
from abm.blueprint import PeopleBlueprint
from abm.cohort import People
from abm.mixing import contact_matrices, contact_time, watch_a_day
from abm_core.draws import Seeds
from abm_core.errors import InputError
from abm_core.limits import check_memory
from epiloom.commands.everyday_life import without_measures
from epiloom.commands.population.result import PopulationResult
from epiloom.commands.result import Result, write_report
from epiloom.commands.study_warnings import warnings_on_population
from epiloom.execution.manifest import make_manifest
from epiloom.execution.runner import CommandOptions, Runner, run_command
from epiloom.execution.store import as_tables, store, write_csv
from epiloom.simulation.engine import Simulation
from epiloom.simulation.study import PreparedStudy
from populations import saved
from populations.raking import count_by_household
from populations.reweighting import published_totals
from populations.sampling import to_frame
from populations.survey import Survey

_FILES = (saved.FILE, "rooms.parquet", "fit.csv")
_MAX_MEASURED = 200_000  # a larger population's week is measured on a draw of this size
_BYTES_PER_PERSON = 400  # as rows of several tables


def build_population(
    study: PreparedStudy, scenario: str | None, options: CommandOptions
) -> PopulationResult:
    """Return the people of replicate 0, with their week under a scenario or under no measures."""
    if "people" not in study.settings.sections:
        raise InputError("`population` needs a study with a section [people].")
    unsolved = {"people.r0": None, "people.infection_probability": 0}
    week = without_measures(study, {"days": 7, **unsolved}, unless=scenario)
    setup = week.scenario(scenario or week.scenarios[0])
    blueprint = cast(PeopleBlueprint, setup.blueprints["people"])
    survey, size = blueprint.survey, blueprint.size
    check_memory(size * _BYTES_PER_PERSON, "This population")
    manifest = make_manifest(week, "population", scenario=scenario)
    topics = blueprint.describe()
    manifest["understood"] = {
        t: text for t, text in topics.items() if t not in ("Disease", "Stages", "Infection")
    }
    notes = list(explain.on_the_survey(blueprint))  # these stay with the saved people
    manifest["warnings"] = [
        *warnings_on_population(study, "people"),
        *notes,
        *explain.on_german_assumptions(blueprint),
    ]
    manifest["survey"] = {
        "households": len(survey.weights),
        "effective_households": survey.effective_size,
        "is_reweighted": survey._reweighting is not None,
        "changes": dict(survey.changes),
    }

    def work(runner: Runner) -> PopulationResult:
        model = Simulation(week, scenario)
        people, rooms = (
            to_frame(model.people._state.people.population, survey),
            _rooms_table(model.people),
        )
        if size > _MAX_MEASURED:
            model = Simulation(week.with_settings({"people.size": _MAX_MEASURED}), scenario)
        hours, contacts = _measure_week(model)
        frames = {
            "rooms": rooms,
            "fit": _fit_table(people, survey),
            "hours": hours,
            "contacts": contacts,
        }
        tables = as_tables(frames)
        key = survey._saved_key or Seeds.of_replicate(study.settings.seed, 0).population
        tables["people"] = saved.to_table(people, key, blueprint.known_inhabitants, notes)
        result = PopulationResult(manifest, store([tables], runner.staging))
        if runner.staging:
            from epiloom.commands.population.report import sections

            write_csv(result.fit, runner.staging / "fit.csv")
            write_report(result, "synthetic population", sections(result), runner.staging)
        return result

    return run_command(options, manifest, _FILES, None, work, Result.load, week.settings.files())


def _rooms_table(people: People) -> pd.DataFrame:
    """Return a row for each member of each room other than homes."""
    rooms, names = people._state.rooms, people._blueprint.membership.names
    room = np.repeat(
        np.arange(len(rooms.roster_start) - 1, dtype=np.int32), np.diff(rooms.roster_start)
    )
    place = np.searchsorted(rooms.place_start[1:], room, side="right") - 1
    return pd.DataFrame(
        {"person": rooms.roster, "place": pd.Categorical.from_codes(place, names[1:]), "room": room}
    )


def _measure_week(model: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Run a new model for seven days, and return where people were and whom they met.

    The contacts are a day's hours of contact time, on average, by place and age group.
    """
    model.run()
    state, blueprint = model.people._state, model.people._blueprint
    places, groups = blueprint.membership.names, blueprint.age_groups
    group, rate = state.rules.age_group[state.people.ages], contact_time(blueprint.settings)
    present, contacts = [], np.zeros((len(places), len(groups), len(groups)))
    for day in range(7):
        whereabouts = watch_a_day(state, day)
        contacts += contact_matrices(state, whereabouts, group, len(groups), rate)
        present += [
            ((model.start.weekday() + day) % 7, hour, name, np.mean(at == place))
            for hour, at in enumerate(whereabouts.place)
            for place, name in enumerate(places)
        ]
    contacts /= 7 * np.maximum(np.bincount(group, minlength=len(groups)), 1)[:, None]
    index = pd.MultiIndex.from_product(
        [places, groups, groups], names=["place", "age_group", "with_age_group"]
    )
    return (
        pd.DataFrame(
            sorted(present, key=lambda row: row[:2]), columns=["weekday", "hour", "place", "share"]
        ),
        pd.DataFrame({"contacts": contacts.ravel()}, index).reset_index(),
    )


def _fit_table(people: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    """Return each total's `target`, `weighted` and `drawn` value, all on the scale of the weights.

    A survey that was not reweighted is compared with its own ages by sex and household sizes.
    """
    reweighting = survey._reweighting
    if reweighting:
        fit, kinds, kind = reweighting.fit.copy(), reweighting.kinds, reweighting.kind_of_row
    else:
        kinds = published_totals(None)  # for their groups of age, sex and size, not their values
        kind, sums = (
            np.arange(len(kinds)),
            survey.weights @ count_by_household(survey.people, kinds),
        )
        rows = [(None, total.unit, total.label, s, s) for total, s in zip(kinds, sums, strict=True)]
        fit = pd.DataFrame(rows, columns=["zone", "counts", "total", "target", "weighted"])
    zones = pd.Index(reweighting.zones if reweighting else ())
    first = people.drop_duplicates("household")
    zone = zones.get_indexer(first["zone"].astype(str)) if len(zones) else np.zeros(len(first), int)
    shape = max(len(zones), 1), len(first)
    in_zone = sparse.csr_array((np.ones(len(first)), (zone, np.arange(len(first)))), shape)
    drawn = (in_zone @ count_by_household(people, kinds)).toarray()
    zone_of_row = zones.get_indexer(fit["zone"]) if len(zones) else 0
    fit["drawn"] = drawn[zone_of_row, kind] * survey.stands_for / len(people)
    return fit.astype({"zone": "string"})
