import copy
import weakref

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epiloom
from abm_core.bundled import bundled
from aggregate.commuting import network
from aggregate.commuting.disease import STATES
from tests.support import slow_counties
from tests.support.regions import by_region, three_regions
from tests.support.studies import finished

FIXED = {f"commuting.{key}": value for key, value in slow_counties.FIXED.items()}
BASELINE = {p: np.array(rows) for p, rows in bundled("commuting")["contacts"]["places"].items()}
MATRIX = np.array([[0, 9000, 0], [30000, 0, 0], [2500, 1500, 0]])


def against_scipy(study, contacts, commuters, tests):
    """Return the largest relative difference in any state, region and day."""
    model = epiloom.Model(study)
    state = model.cohorts["commuting"].save()["state"][2:].transpose(0, 2, 1)
    incidence = np.array([region.incidence for region in model.regions.values()])
    expected = slow_counties.solve(state, incidence, contacts, commuters, tests, study.get("days"))
    model.run()
    daily = model.daily if len(tests) > 1 else model.daily.assign(region="01")
    ours = np.array([by_region(daily, column) for column in (*STATES, "new_cases")])
    return np.abs((ours + 1e-6) / (expected + 1e-6) - 1).max()


def test_one_county_agrees_with_scipy_through_a_whole_epidemic(tmp_path):
    study = three_regions(
        tmp_path, FIXED | {"commuting.only": "City", "commuting.red_share": 1, "days": 200}
    )
    one = sum(BASELINE.values())[None], np.zeros((1, 1)), np.zeros(1)
    assert finished(study).daily.cumulative_cases_per_100k.iloc[-1] > 50_000
    error = against_scipy(study, *one)
    assert error < 1e-3
    finer = against_scipy(study.with_settings({"commuting.steps_per_day": 4}), *one)
    assert 10 < error / finer < 24  # the fourth order


@pytest.mark.parametrize("dense_from", [0, 2], ids=["dense", "sparse"])
def test_a_network_with_local_levers_and_tests_agrees_with_scipy(tmp_path, monkeypatch, dense_from):
    monkeypatch.setattr(network, "_DENSE_FROM", dense_from)
    levers = {
        "commuter_tests": [{"value": 2, "region": "02"}, {"value": 5, "region": "03"}],
        "open.school": {"value": 0.5, "region": "01"},
        "risk.school": 0.7,
    }
    normal = sum(BASELINE.values()) - BASELINE["school"]
    contacts = np.array([normal + share * BASELINE["school"] for share in (0.35, 0.7, 0.7)])
    study = three_regions(tmp_path, FIXED | {"levers": levers})
    assert against_scipy(study, contacts, MATRIX, np.array([0, 2, 5])) < 1e-3


@given(
    factor=st.floats(0, 30),
    stay=st.floats(0.05, 5),
    tests=st.integers(0, 5),
    commuters=st.floats(0, 2.4),
    replicate=st.integers(0, 99),
)
def test_people_are_conserved_and_no_state_is_negative(
    tmp_path_factory, factor, stay, tests, commuters, replicate
):
    changes = {
        "commuting.transmission_factor": factor,
        "commuting.latent_days": stay,
        "commuting.hospital_days": stay,
        "commuting.commuter_factor": commuters,
        "commuting.test_sensitivity": 1,
        "levers.commuter_tests": tests,
    }
    daily = finished(three_regions(tmp_path_factory.mktemp("c"), changes), None, replicate).daily
    assert (daily[[*STATES, "new_cases", "new_infections", "incidence"]] >= 0).all(axis=None)
    assert np.allclose(daily[list(STATES)].sum(axis=1), daily.population, rtol=1e-12)


def test_the_start_is_the_steady_state_of_its_incidence(tmp_path):
    regions = epiloom.Model(
        three_regions(tmp_path, FIXED | {"commuting.red_incidence": 120})
    ).regions
    assert sorted(region.incidence for region in regions.values()) == pytest.approx([5, 5, 120])
    for region in regions.values():
        counts, cases = region.counts, region.incidence * region.population / 700_000
        assert counts["carriers"] * slow_counties.C_TO_I == pytest.approx(cases)
        assert counts["infected"] * (0.9 / 7 + 0.1 / 6) == pytest.approx(cases)
        leaving = counts["carriers"] * (slow_counties.C_TO_I + slow_counties.C_TO_R)
        assert counts["exposed"] / 3.5 == pytest.approx(leaving)


def test_replicates_take_the_maps_in_turn_and_draw_their_own_parameters():
    study = epiloom.Study.example("commuter-testing")
    cohorts = [epiloom.Model(study, replicate=k).cohorts["commuting"] for k in range(6)]
    red = [cohort.recent_cases.sum(axis=0) / cohort.population > 70e-5 for cohort in cohorts]
    assert sorted(map(sum, red[:5])) == [8, 26, 44, 62, 80]
    assert sum(red[0]) == 44
    assert (red[0] == red[5]).all()
    drawn = np.array([cohort._state.disease.transmission for cohort in cohorts])
    assert (drawn > [0.028, 0.07, 0.07, 0.07, 0.11, 0.21]).all()
    assert (drawn < [0.056, 0.098, 0.098, 0.098, 0.14, 0.28]).all()
    assert len(np.unique(drawn)) == drawn.size


def test_a_lever_acts_from_the_first_hour_of_its_date_to_the_last(tmp_path):
    stop = {"value": 0, "from": "2021-04-20", "to": "2021-04-22"}
    free, stopped = (
        by_region(finished(three_regions(tmp_path, changes)).daily, "new_infections")
        for changes in ({}, {"levers": {"risk.*": stop}})
    )
    pd.testing.assert_frame_equal(free[:5], stopped[:5], check_exact=True)
    assert (stopped == 0).all(axis=1).tolist() == [False] * 5 + [True] * 3 + [False] * 22


class Meddler(mesa.Agent):
    every_hours = 17

    def step(self):
        self.model.impose({"risk.work": self.model.hour % 5 / 5}, by=self, regions="02")


def test_stepping_jumping_branching_and_restoring_agree(tmp_path):
    trigger = {"levels": [{"above": 20, "risk.*": 0.3}], "minimum_days": 4, "delay_days": 2}
    study = three_regions(tmp_path, {"triggers.red": trigger})
    jumping, stepping, early = models = [epiloom.Model(study) for _ in range(3)]
    for model in models:
        Meddler(model)
    jumping.run()
    while stepping.running:
        stepping.step()
    early.run(hours=175)
    branch, saved = copy.deepcopy(early), early.cohorts["commuting"].save()
    early.regions["01"].infect(500)
    early.cohorts["commuting"].restore(saved)
    for model in (stepping, branch, early):
        model.run()
        pd.testing.assert_frame_equal(model.daily, jumping.daily, check_exact=True)


def test_a_region_is_an_agent_on_demand(tmp_path):
    class Seeded(epiloom.Region):
        every_hours = 240

        def step(self):
            self.infect(100)

    quiet = {"commuting.red_share": 0, "commuting.green_incidence": 0, "levers": {"risk.*": 0}}
    model = epiloom.Model(three_regions(tmp_path, quiet))
    assert len(model.agents) == 1
    assert model.regions[1] is model.regions["city"] is model.regions["01"] in model.agents
    assert (list(model.regions), "04" in model.regions) == (["01", "02", "03"], False)
    village = Seeded(model, "03")
    collector = mesa.DataCollector(agenttype_reporters={Seeded: {"incidence": "incidence"}})
    model.run()
    collector.collect(model)
    assert by_region(model.daily, "new_infections").sum().tolist() == pytest.approx([0, 0, 300])
    assert village.counts["susceptible"] == pytest.approx(village.population - 300)
    assert collector.get_agenttype_vars_dataframe(Seeded).incidence.iloc[0] == pytest.approx(
        by_region(model.daily, "incidence")["03"].iloc[-1]
    )
    with pytest.raises(epiloom.InputError, match='no region "04"'):
        model.regions["04"]


def test_other_age_groups_and_places_work_and_keep_the_contacts(tmp_path):
    (tmp_path / "all.csv").write_text("age,0-19,20+\n0-19,6,3\n20+,1,7\n")
    usual = three_regions(tmp_path).check()
    merged = three_regions(tmp_path, {"commuting.age_groups": [0, 15, 60]})
    assert merged.check()["Contacts"] == usual["Contacts"]
    own = merged.with_settings({"commuting.contacts": {"anywhere": tmp_path / "all.csv"}})
    result = own.with_settings({"levers": {"risk.anywhere": 0.5}}).run(workers=1)
    ages = result.table("ages")
    assert ages.age_group.unique().tolist() == ["0-14", "15-59", "60+"]
    assert ages.new_cases.sum() == pytest.approx(
        result.daily.query("region == 'all'").new_cases.sum()
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"commuting.commuter_factor": 3}, "more commuters leave 02"),
        ({"commuting.commuter_weights": 0}, "more commuters leave 01, 02, 03"),
        ({"commuting.latent_days": "3 to 6"}, "has to exceed `latent_days`"),
        ({"commuting.death_share": {60: 0.5}}, "has to start at 0"),
        ({"commuting.death_share": {0: 0.1, 60: "0.5 to 2"}}, "from 0 to 1, or a range"),
        ({"commuting.contacts": {"pub": "standard"}}, "no standard contacts for pub"),
        ({"commuting.immune_share": 1}, "needs more people"),
        ({"commuting.only": "Town"}, 'has no "Town"'),
        ({"levers.commuter_tests": 6}, "from 0 to 5"),
        ({"region_rows": ["04"]}, 'no region "04"'),
    ],
)
def test_wrong_settings_are_refused_by_check(tmp_path, changes, message):
    with pytest.raises(epiloom.InputError, match=message):
        three_regions(tmp_path, changes).check()


def test_regions_get_rows_of_their_own_unless_there_would_be_too_many(tmp_path, monkeypatch):
    def regions(changes):
        return three_regions(tmp_path, changes).run(workers=1).daily.region.unique().tolist()

    assert regions({}) == ["all", "01", "02", "03"]
    assert regions({"region_rows": "none"}) == ["all"]
    assert regions({"region_rows": [3]}) == ["all", "03"]
    monkeypatch.setattr("epiloom.simulation.study._MOST_ROWS_UNASKED", 179)
    assert regions({}) == ["all"]
    assert len(regions({"region_rows": "all"})) == 4


def test_calibration_recovers_a_parameter_with_no_code_of_its_own(tmp_path):
    study = three_regions(tmp_path, FIXED | {"replicates": 1})
    truth = finished(study.with_settings({"commuting.transmission_factor": 0.83})).daily
    truth.query("region == 'all'")[["date", "new_cases"]].to_csv(
        tmp_path / "cases.csv", index=False
    )
    calibration = {
        "observed": tmp_path / "cases.csv",
        "parameters": {"commuting.transmission_factor": [0.5, 1.5]},
        "samples": 20,
        "rounds": 3,
        "fresh_replicates": 2,
    }
    study.with_settings({"calibration": calibration}).calibrate(tmp_path / "fit", workers=1)
    fitted = epiloom.Study.load(tmp_path / "fit")
    assert fitted.get("commuting.transmission_factor") == pytest.approx(0.83, abs=0.005)


def test_the_example_reports_its_16_strategies_with_maps(tmp_path):
    small = {"replicates": 3, "days": 35, "commuting.only": ["Saarland", "Hesse"]}
    result = epiloom.Study.example("commuter-testing").with_settings(small).run(tmp_path, workers=1)
    assert len(result.scenarios) == 16
    assert result.table("maps").day.unique().tolist() == [0, 30, 35]
    shown = result.table("maps").query("day == 30").set_index(["scenario", "replicate", "region"])
    daily = result.daily.loc[lambda rows: rows.date == pd.Timestamp("2021-05-14")].set_index(
        shown.index.names
    )
    assert np.allclose(shown.incidence, daily.incidence[shown.index], rtol=1e-6)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("generated stand-in", "Where were the cases", "new lockdowns", "intensive care"):
        assert words in page


def test_a_finished_runs_arrays_are_freed_without_the_collector(tmp_path):
    model = finished(
        three_regions(tmp_path, {"triggers.red.levels": [{"above": 1, "risk.*": 0.5}]})
    )
    cohort = weakref.ref(model.cohorts["commuting"])
    model.remove_all_agents()
    assert cohort() is None
