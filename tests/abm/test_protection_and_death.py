"""Protection is settled at the hour of infection, and the dead take no part in anything."""

import pytest

import epiloom
from tests.support.hybrids import city, well_mixed
from tests.support.studies import assert_share, finished, plain

INFECTED = {
    "days": 120,
    "people.size": 20_000,
    "people.initial_infections": 16_000,
    "people.initial_stage": "exposed",
    "people.infection_probability": 0,
    "people.hospitals": {"hospital_share": 0.4, "intensive_share": 0.5, "death_share": 0.5},
}
FATAL = {"hospital_share": 1, "intensive_share": 1, "death_share": 1}
FATAL |= {"hospital_days": 1, "intensive_days": 1}
SUDDEN_DEATH = {  # half a day after the symptoms begin
    "people.stages.dead": {"away": True},
    "people.stages.symptomatic": {"mean_days": 0.5, "sd_days": 0, "next": "dead"},
    "people.initial_stage": "symptomatic",
    "people.infection_probability": 0,
}


@pytest.mark.parametrize("delay_days", [0, 14])
def test_a_dose_changes_nothing_for_someone_who_is_infected_already(delay_days):
    settings = INFECTED | {"people.vaccination": {"priority": [0], "delay_days": delay_days}}
    doses = {"levers.doses_per_100k": {"value": 100_000, "from": "2020-03-03"}}
    without, with_doses = (finished(plain(own)).daily for own in (settings, settings | doses))
    assert with_doses.vaccinated.iloc[-1] == with_doses.population.iloc[-1]
    assert with_doses.dead.equals(without.dead) and without.dead.iloc[-1] > 1000


def test_protection_that_runs_out_during_an_infection_holds_for_all_of_it():
    vaccine = {"priority": 0, "delay_days": 0, "protection_days": 2, "severity": 0.25}
    settings = INFECTED | {"people.initial_infections": 0, "people.vaccination": vaccine}
    settings |= {"people.stages.presymptomatic.branches.symptomatic": 1}
    model = epiloom.Model(plain(settings | {"levers.doses_per_100k": 100_000}))
    model.run(days=1)
    for person in model.people[:4000]:
        person.infect()
    model.run()
    assert_share(model.people.frame().stage[:4000] == "dead", 0.25 * 0.4 * 0.5 * 0.5)


def test_the_dead_are_not_traced():
    settings = {
        "days": 60,
        "people.initial_infections": 0,
        "people.infection_probability": 0,
        "people.hospitals": FATAL,
        "people.testing": {},
        "people.tracing": {"places": ["home"]},
        "levers": {"tests.symptomatic": 1, "tracing": {"value": 1, "from": "2020-04-06"}},
    }
    model = epiloom.Model(plain(settings))
    couples = model.people.frame().query("household_size == 2").groupby("household")
    first = [model.people[index] for index in couples.head(1).index[:100]]
    for person in first:
        person.infect()
    model.run(days=35)
    diagnosed = model.daily.diagnosed.iloc[-1]
    for person in first:
        if person.stage == "dead":
            person.housemates[0].infect()
    model.run()
    assert model.daily.diagnosed.iloc[-1] > diagnosed + 20
    assert model.daily.traced.iloc[-1] == 0


def test_the_dead_get_no_result_or_dose_and_confine_nobody():
    settings = {
        "people.testing.delay_days": 2,
        "people.tracing": {},
        "people.vaccination.priority": 0,
        "levers": {"tests.*": 1, "tracing": 1, "quarantine": 1},
        "levers.doses_per_100k": {"value": 100_000, "from": "2020-03-03"},
    }
    model = epiloom.Model(plain(SUDDEN_DEATH | settings))
    model.run(days=4)
    last, people = model.daily.iloc[-1], model.people.frame()
    assert (last.dead, last.diagnosed, last.traced) == (50, 0, 0)
    assert last.vaccinated == len(people) - 50
    assert not people.confined.any()


def test_the_dead_do_not_commute(tmp_path):
    def commuters(dead):
        settings = {"people.initial_infections": dead, "commuting.red_share": 0}
        model = epiloom.Model(
            city(tmp_path, SUDDEN_DEATH | settings | {"commuting.green_incidence": 0})
        )
        model.run(days=1)
        alive = model.people.frame().query("stage != 'dead'").commutes_to.notna().sum()
        return model.people.send().present.sum() / alive

    assert commuters(5000) == pytest.approx(commuters(0))


def test_compartments_meet_the_living_in_place_of_the_dead(tmp_path):
    """With half of one room dead, a single infection spreads as fast as with none."""

    def infections(dead):
        settings = {"commuting": None, "hybrid": None, "levers": {}, "scenarios": {}, "days": 15}
        settings |= {"people.resolution": "compartments", "people.stages.dead": {"away": True}}
        settings |= {"people.initial_stage": "dead", "people.initial_infections": dead}
        model = epiloom.Model(well_mixed(tmp_path, "all", settings | {"imports": {}}))
        model.regions["all"].infect(1)
        model.run()
        return model.daily.new_infections.sum()

    assert infections(30_000) == pytest.approx(infections(0), rel=0.001)
    assert infections(0) > 5
