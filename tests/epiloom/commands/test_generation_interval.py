"""R from a run, by the run's own generation interval."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epiloom
from abm.generation import Transmissions, intrinsic_interval
from abm_core.generation import as_interval, transmission_by_day
from epiloom.commands.rt.cases import ChosenRun, generation_interval
from epiloom.config.registry import MODELS
from tests.support.curves import curve_study
from tests.support.hybrids import city, well_mixed
from tests.support.regions import three_regions
from tests.support.studies import member, plain, survey_of

ONE_REGION = "key,population\na,1000000000\n"


def study_from(folder, text):
    (folder / "regions.csv").write_text(ONE_REGION)
    (folder / "study.toml").write_text(f"format = 1\nstart = 2021-01-01\nreplicates = 1\n{text}")
    return epiloom.Study.load(folder)


def last_r(study, **settings):
    result = epiloom.estimate_rt(study.run(workers=1), **settings)
    assert "own generation interval" in result.manifest["understood"]["Serial interval"]
    assert result.manifest["study"]["serial_mean"] is None
    return result.summary()["mean"].iloc[-1]


def mean_interval(result, scenario="baseline", replicate=0, regions=("all",)):
    run = ChosenRun(result._runs, scenario, replicate, regions, result._study_values)
    chances = generation_interval(run)
    return chances @ np.arange(len(chances))


def test_rt_of_people_agrees_with_their_infection_log_whether_it_is_kept_or_not():
    changes = {"days": 60, "replicates": 1, "people.size": 300_000}
    study = plain(changes | {"people.initial_infections": 100, "people.initial_stage": "exposed"})
    logged = study.with_settings({"people.infection_log": True}).run(workers=1)
    log = logged.table("reproduction").set_index("date").loc["2020-03-16":"2020-04-05"]
    estimates = epiloom.estimate_rt(logged).summary().set_index("date")
    assert estimates.loc["2020-04-02":"2020-04-22", "mean"].mean() == pytest.approx(
        log["offspring"].sum() / log["infections"].sum(), rel=0.1
    )
    assert epiloom.estimate_rt(study.run(workers=1)).summary().set_index("date").equals(estimates)


def test_the_peoples_interval_is_shortened_neither_by_growth_nor_by_the_runs_end(tmp_path):
    """In one room, 3 days of latency and 5 of infectiousness give a mean of 8, and an sd of 5.8."""
    people = well_mixed(tmp_path, "a").get("people") | {"infection_log": True}
    people |= {"initial_infections": 500, "initial_stage": "exposed"}
    result = plain({"people": people, "days": 25, "replicates": 1}).run(workers=1)
    log = result.table("infections").set_index("person")
    caused = log.dropna(subset="infected_by")
    waits = caused.time.to_numpy() - log.time[caused.infected_by].to_numpy()
    assert waits.mean() < np.timedelta64(6, "D")
    assert mean_interval(result) == pytest.approx(8, abs=4 * 5.8 / np.sqrt(5000))


@given(
    r=st.lists(st.floats(0.3, 3), min_size=12, max_size=30),
    weights=st.lists(st.floats(0.1, 1), min_size=2, max_size=5),
)
def test_the_interval_of_a_renewal_process_is_recovered_at_any_course_of_r(r, weights):
    chances, infections = np.append(0, weights) / sum(weights), [1.0] * 6
    infectors = []
    for today in r:
        infectors.append([0, *infections[: -len(chances) : -1]])
        infections.append(today * chances @ infectors[-1])
    log = Transmissions(np.outer(r, chances) * infectors, np.array(infectors))
    assert intrinsic_interval([log]) == pytest.approx(chances, abs=1e-6)


@given(latent=st.floats(0.1, 20), infectious=st.floats(0.1, 20))
def test_linear_equations_give_r_and_the_mean_of_the_closed_form(latent, infectious):
    rates = np.diag([1 / latent, 1 / infectious], k=1)
    caused = transmission_by_day(rates, np.array([0, 0.3, 0]), entry=0)
    chances = as_interval(caused)
    assert caused.sum() == pytest.approx(0.3 * infectious)
    assert chances @ np.arange(len(chances)) == pytest.approx(latent + infectious, rel=1e-4)


def test_containment_gives_its_r0_in_each_scenario_and_parameter_set(tmp_path):
    text = 'days = 80\n[containment]\nregions = "regions.csv"\nmean_field = true\n'
    study = study_from(tmp_path, text + "r0 = 1.5\ninitial_infected = 1000\n")
    changes = {"scenarios.slow.containment.infectious_days": 12, "replicates": 2}
    study = study.with_settings(
        changes | {"parameter_sets": {"containment.infectious_days": [5, 9]}}
    )
    for chosen in ({}, {"replicate": 1}, {"scenario": "slow"}):
        assert last_r(study, **chosen) == pytest.approx(1.5, rel=0.01)


def test_planning_gives_its_r0(tmp_path):
    text = 'days = 60\n[planning]\nregions = "regions.csv"\noutbreak = "a"\noutbreak_share = 1e-7\n'
    study = study_from(tmp_path, text + "contact_rate = 0.2\nmeasures.a = {effect = 0.1, cost = 1}")
    assert last_r(study) == pytest.approx(0.2 * 10, rel=0.01)


def test_travel_gives_its_r0_and_says_that_imports_raise_it():
    changes = {"travel.traveller_risk": 0, "travel.transmission": 0.15, "travel.population": 2e10}
    study = epiloom.Study.example("travel").with_settings(changes | {"travel.fatality": 0.02})
    run = study.run(workers=1, scenarios=["baseline"])
    home = run.daily.query("region == 'all'").iloc[-7]
    assert last_r(study) == pytest.approx(0.15 * 10 * home.susceptible / home.population, rel=0.01)
    assert any("Imported" in warning for warning in epiloom.estimate_rt(run).warnings)


def test_commuting_gives_its_r0(tmp_path):
    (tmp_path / "contacts.csv").write_text("10\n")
    own = {"age_groups": [0], "contacts": {"work": tmp_path / "contacts.csv"}, "seasonality": 0}
    own |= {"transmission": 0.05, "unisolated_carriers": [1, 1], "unisolated_infected": [0.4, 0.4]}
    own |= {"latent_days": 3, "incubation_days": 5, "symptomatic_days": 6, "hospital_share": 0}
    own |= {"asymptomatic_share": 0, "red_share": 0, "green_incidence": 0.01, "commuters": None}
    changes = {f"commuting.{key}": value for key, value in own.items()} | {"days": 60}
    study = three_regions(tmp_path, changes, ONE_REGION)
    assert last_r(study) == pytest.approx(10 * 0.05 * (2 + 0.4 * 6), rel=0.01)


def test_commuters_tests_shorten_the_interval(tmp_path):
    result = three_regions(tmp_path, {"scenarios.tested.commuter_tests": 5}).run(workers=1)
    assert mean_interval(result, "tested") < mean_interval(result) - 0.2


def test_compartments_of_people_give_their_r0(tmp_path):
    people = well_mixed(tmp_path, "a").get("people")
    people |= {"resolution": "compartments", "size": 200_000_000, "initial_infections": 10}
    people["stages"]["presymptomatic"]["case"] = True
    study = plain({"people": people, "days": 50, "replicates": 1})
    assert last_r(study) == pytest.approx(0.5 * 5, rel=0.01)


class Waning(epiloom.Compartments):
    states = ("susceptible", "exposed", "infected", "recovered")
    case_state = "infected"
    levers = ("undetected",)

    def start(self, now):
        return {"exposed": 1000}

    def flows(self, now, levers):
        return {
            ("susceptible", "exposed"): 0.5 * now.susceptible * now.infected / now.population,
            ("exposed", "infected"): now.exposed / 2,
            ("infected", "recovered"): now.infected / (4 + 4 * levers["undetected"]),
            ("recovered", "susceptible"): now.recovered / 100,
        }


def test_a_users_model_gives_its_r0_under_its_levers_if_it_is_registered(tmp_path):
    epiloom.register("waning")(Waning)
    try:
        text = 'days = 40\nlevers.undetected = 0\n[waning]\nregions = "regions.csv"\n'
        study = study_from(tmp_path, text)
        assert last_r(study) == pytest.approx(0.5 * 4, rel=0.01)
        result = study.run(workers=1)
    finally:
        del MODELS["waning"]
    assert "[waning] is not registered" in "".join(epiloom.estimate_rt(result).warnings)


def test_a_hybrid_takes_the_interval_of_the_model_that_has_the_region(tmp_path):
    result = city(tmp_path, {"replicates": 1, "commuting.latent_days": 1}).run(workers=1)
    people, counties, both = (mean_interval(result, regions=[key]) for key in ("01", "02", "all"))
    assert abs(people - counties) > 0.5
    assert min(people, counties) < both < max(people, counties)


@pytest.mark.parametrize("has_log", [False, True])
def test_a_folder_whose_survey_has_changed_needs_its_log(tmp_path, has_log):
    survey = survey_of(tmp_path, [member(40, hours=8, nace=47), member(38, hours=8, nace=47)])
    changes = {"replicates": 1, "days": 40, "people.infection_log": has_log}
    result = plain(survey | changes | {"people.infection_probability": 0.1}).run(workers=1)
    before = mean_interval(result)
    survey_of(tmp_path, [member(50)])
    warnings = "".join(epiloom.estimate_rt(result).warnings)
    assert ("cannot be known" in warnings and "survey.csv has changed" in warnings) != has_log
    if has_log:
        assert mean_interval(result) == pytest.approx(before, abs=4 * 3 / np.sqrt(2000))


def test_a_model_that_gives_no_interval_is_named(tmp_path, monkeypatch):
    result = epiloom.estimate_rt(curve_study(tmp_path, monkeypatch).run(workers=1))
    assert "[curve] does not give one" in "".join(result.warnings)
    assert "mean of 3.96" in result.manifest["understood"]["Serial interval"]
