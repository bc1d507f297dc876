import numpy as np
import pandas as pd
import pytest

import epiloom
from tests.support.hybrids import city, well_mixed
from tests.support.regions import COMMUTERS, by_region, three_regions
from tests.support.studies import finished, run_epiloom, small, standard_error

STATES = ["susceptible", "exposed", "presymptomatic", "symptomatic", "asymptomatic", "recovered"]
STATES += ["carriers", "carriers_confirmed", "infected", "infected_confirmed", "hospital"]
STATES += ["intensive_care", "dead"]


def rows_of(daily, *regions):
    return daily[daily.region.isin(regions)].reset_index(drop=True)


@pytest.mark.parametrize("how", ["no commuters at all", "none across the border"])
def test_without_commuters_each_cohort_equals_its_run_alone(tmp_path, how):
    changes = {"people.size": 500_000, "people.initial_infections": 300, "levers.open.work": 0.8}
    study = city(tmp_path, changes | {"commuting.commuter_factor": int("border" in how)})
    if "border" in how:
        (tmp_path / "commuters.csv").write_text("home,work,commuters\n03,02,1500\n")
    both = finished(study).daily
    counties = study.with_settings({"hybrid": None, "people": None, "commuting.without": "City"})
    people = study.with_settings({"hybrid": None, "commuting": None})
    for alone, ours in (
        (rows_of(finished(counties).daily, "02", "03"), rows_of(both, "02", "03")),
        (finished(people).daily, rows_of(both, "01")),
    ):
        columns = alone.columns[4:]
        assert alone.new_infections.sum() > 50
        assert np.array_equal(alone[columns].to_numpy(float), ours[columns].to_numpy(float))


def test_nobody_is_made_or_lost_and_a_sample_counts_as_its_region(tmp_path):
    changes = {"days": 80, "people.hospitals": {}, "levers.commuter_tests": 2}
    model = finished(city(tmp_path, changes | {"imports.abroad": {"daily": 40}}))
    daily = model.daily
    parts = rows_of(daily, "01", "02", "03")
    assert np.allclose(parts[STATES].sum(axis=1), parts.population, rtol=1e-12)
    assert not (daily[STATES] < 0).any(axis=None)
    shared = ["susceptible", "exposed", "hospital", "intensive_care", "recovered", "dead"]
    assert np.allclose(rows_of(daily, "all")[shared], parts.groupby("date")[shared].sum())
    sizes = daily.groupby("region").population.max()
    assert sizes.tolist() == pytest.approx(
        [50 * len(model.people), 120_000, 26_000, 146_000 + 50 * len(model.people)]
    )
    lost = -by_region(daily, "susceptible").diff()
    assert np.allclose(lost[1:], by_region(daily, "new_infections")[1:], atol=1e-6)
    assert model.table("ages").new_cases.sum() == rows_of(daily, "01").new_cases.sum()
    assert set(model.table("commuting_ages").age_group) > {"0-4", "80+"}


def test_as_many_workers_as_the_table_says_are_in_no_local_room_while_they_work(tmp_path):
    model = epiloom.Model(city(tmp_path))
    model.run(hours=9)
    people = model.people.frame()
    commuters = people.dropna(subset="commutes_to")
    assert commuters.commutes_to.value_counts().to_dict() == {"02": 9000 / 50, "03": 0}
    assert (commuters.work_hours > 0).all() and "work" not in set(commuters.place)
    assert (commuters.place == "outside").sum() == (people.place == "outside").sum() > 120


@pytest.mark.parametrize("first", ["a", "b"])
def test_well_mixed_people_agree_with_the_equations(tmp_path, first):
    study = well_mixed(tmp_path, first, {"replicates": 10})
    daily = study.run(scenarios="baseline", workers=1).daily
    mean = daily.groupby(["region", "date"]).new_infections.mean().unstack(0)
    expected = finished(study, "equations").daily.pivot(
        index="date", columns="region", values="new_infections"
    )
    peaks = [curves.rolling(7, center=True).mean().idxmax() for curves in (mean, expected)]
    assert np.allclose(mean.sum(), expected.sum(), rtol=0.03)
    assert (abs(peaks[0] - peaks[1]) <= pd.Timedelta(days=2)).all()
    # The comparison can fail: without commuters' infectiousness it does.
    mute = finished(study.with_settings({"hybrid.infectiousness": {"people": 0, "commuting": 0}}))
    assert not np.allclose(
        by_region(mute.daily, "new_infections").sum(), expected.sum()[["a", "b"]], rtol=0.03
    )


@pytest.mark.parametrize(("first", "other"), [("01", "02"), ("02", "01")])
def test_an_outbreak_crosses_the_border_and_commuter_tests_delay_it(tmp_path, first, other):
    (tmp_path / "first.csv").write_text("date,infections\n2021-04-15,1000\n")
    changes = {"people.size": 50_000, "people.initial_infections": 0, "replicates": 12, "days": 40}
    changes |= {"commuting.red_share": 0, "commuting.green_incidence": 0}
    changes |= {"imports.first": {"daily": tmp_path / "first.csv", "regions": first}}
    changes |= {
        "scenarios.tests": {"commuter_tests": 5},
        "scenarios.cut": {"commuting.commuter_factor": 0},
    }
    daily = rows_of(city(tmp_path, changes).run(workers=1).daily, other)
    so_far = daily.groupby(["scenario", "replicate"]).new_infections.cumsum()
    days = (so_far < 200).groupby([daily.scenario, daily.replicate]).sum().unstack(0)
    delay = days.tests - days.baseline
    assert (days.baseline < 40).all() and not daily.query("scenario == 'cut'").new_infections.any()
    assert delay.mean() > 4 * standard_error(delay) > 0


def test_the_log_names_the_region_that_an_infection_came_from(tmp_path):
    changes = {"people.infection_log": True, "people.initial_infections": 0, "people.size": 100_000}
    changes |= {"commuting.red_share": 0, "commuting.green_incidence": 300}
    log = finished(city(tmp_path, changes)).table("infections")
    foreign = log[log.infected_by.isna()].groupby("place").source_region.value_counts()
    assert set(foreign.index) == {("outside", "02"), ("work", "02"), ("work", "03")}
    assert foreign["work", "02"] > 4 * foreign["work", "03"]
    assert set(log.dropna(subset="infected_by").source_region) == {"01"}


def test_one_timetable_and_one_trigger_drive_both_cohorts(tmp_path):
    trigger = {"scope": "national", "watch": "commuting", "regions": "people", "delay_days": 4}
    trigger |= {"levels": [{"above": 1, "open.other": 0}]}
    changes = {"triggers.shops": trigger, "levers.open.school": 0}

    def places(study):
        model, found = epiloom.Model(study), []
        for hours in (9, 4 * 24):  # a Thursday and a Monday
            model.run(hours=hours)
            found.append(set(model.people.frame().place) - {"home", "work", "outside"})
        return found, model.lever("open.other", "Suburb")

    assert places(city(tmp_path, changes)) == ([{"shop"}, set()], 1)
    unmapped = city(
        tmp_path, changes | {"hybrid.places": {"kindergarten": "", "university": "other"}}
    )
    assert places(unmapped)[0] == [{"shop", "kindergarten", "university"}, {"kindergarten"}]


def test_several_regions_become_one_region_of_people(tmp_path):
    model = epiloom.Model(
        city(tmp_path, {"hybrid.regions": ["City", "03"], "people.region": "Hamburg"})
    )
    model.run(days=1)
    sizes = model.daily.set_index("region").population
    assert sizes["Hamburg"] == pytest.approx(526_000, rel=1e-3) and list(model.regions) == ["02"]
    assert abs(model.people.frame().commutes_to.count() - 10_500 / 52.6) < 1


def test_stepping_and_jumping_agree(tmp_path):
    changes = {"days": 12, "people.tracing": {}, "people.testing": {}, "people.vaccination": {}}
    changes |= {"levers": {"tests.*": 0.2, "tracing": 0.5, "doses_per_100k": 900}}
    study = city(tmp_path, changes | {"imports.abroad": {"daily": 70}})
    stepping = epiloom.Model(study)
    while stepping.running:
        stepping.step()
    pd.testing.assert_frame_equal(stepping.daily, finished(study).daily, check_exact=True)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"hybrid.regions": "Cty"}, 'hybrid.regions: .* Did you mean "City"'),
        ({"hybrid.regions": ["01", "02", "03"]}, "leaves no other region"),
        ({"people": None}, r"the sections \[commuting\] and \[people\]"),
        ({"hybrid.places.shop": "others"}, 'Did you mean "other"'),
        ({"hybrid.infectiousness.peple": 2}, 'Did you mean "people"'),
        ({"people.activities.work.employment": False}, "one kind of place with paid work"),
        ({"people.resolution": "compartments"}, "needs single people"),
        ({"outcome_region": "Town"}, "outcome_region: this study has no region"),
    ],
)
def test_a_wrong_hybrid_is_refused(tmp_path, changes, words):
    with pytest.raises(epiloom.InputError, match=words):
        city(tmp_path, changes).check()


def test_what_would_mislead_is_said(tmp_path):
    assert (
        "makes a case"
        in city(tmp_path, {"people.stages.asymptomatic.case": True}).check()["Warnings"]
    )
    twice = three_regions(tmp_path, {"containment.regions": tmp_path / "regions.csv"})
    assert "counted twice" in twice.check()["Warnings"]
    study = city(tmp_path)
    (tmp_path / "commuters.csv").write_text(COMMUTERS.replace("9000", "330000"))
    with pytest.raises(epiloom.InputError, match="have paid work"):
        epiloom.Model(study)


def test_in_the_example_hamburg_alone_grows_as_its_county_does():
    alone = {"commuting.commuter_factor": 0, "replicates": 12}
    alone |= {"people.size": 184_725, "people.initial_infections": 89}
    study = epiloom.Study.example("hamburg-in-germany").with_settings(alone)
    daily = rows_of(study.run(scenarios=["baseline", "as_a_county"], workers=1).daily, "02000")
    weekly = daily.pivot(index=["scenario", "replicate"], columns="date", values="incidence")
    growth = np.log(weekly.iloc[:, 97] / weekly.iloc[:, 27])
    people, county = growth["baseline"], growth["as_a_county"]
    assert county.mean() > 1
    assert abs(people.mean() - county.mean()) < 3 * standard_error(people, county) < 0.6


def test_the_example_runs_from_the_command_and_compares_hamburg(tmp_path):
    small = ["people.size=20000", "people.initial_infections=10", "replicates=2", "days=35"]
    sets = [part for change in [*small, "people.infection_log=true"] for part in ("--set", change)]
    done = run_epiloom("run", "hamburg-in-germany", *sets, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    result = epiloom.Result.load(tmp_path)
    last = rows_of(result.daily, "02000").groupby(["scenario", "replicate"]).last()
    expected = last.cumulative_cases_per_100k.groupby("scenario").mean()
    assert np.allclose(result.summary().set_index("scenario")["mean"][expected.index], expected)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "What happened in Hamburg?" in page and "How many did each infection cause?" in page


def test_compartments_agree_with_people_who_are_well_mixed(tmp_path):
    changes = {"hybrid": None, "commuting": None, "imports.first.regions": [], "replicates": 8}
    changes |= {"levers": {"open.work": {"value": 0.6, "from": "2021-05-10"}}, "days": 100}
    changes |= {"scenarios": {"coarse": {"people.resolution": "compartments"}}}
    changes |= {"people.stages.presymptomatic.case": True}
    daily = well_mixed(tmp_path, "a", changes).run(workers=1).daily
    curves = daily.groupby(["date", "scenario"]).cumulative_cases.mean().unstack()
    spread = daily.query("scenario == 'baseline'").groupby("date").cumulative_cases.sem()
    # People's stages are rounded up to whole hours, which adds 0.4 % to R.
    assert (abs(curves.coarse - curves.baseline) <= 4 * spread + 0.01 * curves.coarse)[10:].all()
    assert curves.coarse.iloc[-1] > 20_000


def test_one_timetable_at_both_resolutions_shows_what_compartments_miss(tmp_path):
    grid = {"resolution": {"fine": {}, "coarse": {"people.resolution": "compartments"}}}
    grid |= {"schools": {"shut": {}, "open": {"open.school": 1}}}
    study = small({"scenarios": {}, "grid": grid, "baseline": "fine shut", "people.size": 20_000})
    result = study.run(tmp_path, workers=1)
    cases = result.summary().set_index("scenario")["mean"]
    assert cases["coarse shut"] > 3 * cases["fine open"] > 3 * cases["fine shut"]
    assert cases["coarse open"] != cases["coarse shut"]
    assert np.allclose(result.daily[STATES[:6]].sum(axis=1), result.daily.population)
    assert "follow no quarantine" in " ".join(result.warnings)
    assert epiloom.Model(study, "coarse shut").regions["Hamburg"].counts[
        "presymptomatic"
    ] == pytest.approx(50)


def test_a_calibration_fits_the_outcomes_region_alone(tmp_path):
    changes = {"outcome_region": "City", "people.reported_before": 4, "replicates": 3}
    changes |= {"imports.a": {"daily": 300, "regions": "people", "factor": 0.6}}
    study = city(tmp_path, changes | {"hybrid.infectiousness.commuting": 2})
    result = study.run(workers=1)
    cases = rows_of(result.daily, "01").groupby("date").cumulative_cases.mean().round()
    cases.to_csv(tmp_path / "cases.csv")
    assert "in City" in epiloom.estimate_rt(result).manifest["understood"]["Cases"]
    calibration = {"observed": tmp_path / "cases.csv", "samples": 20, "fresh_replicates": 2}
    calibration["parameters"] = {"imports.a.factor": [0, 2]}
    fit = study.with_settings({"calibration": calibration}).calibrate(workers=1)
    assert fit.parameters["imports.a.factor"] == pytest.approx(0.6, abs=0.1)  # one stratum
    assert city(
        tmp_path, {"sensitivity.parameters": {"hybrid.infectiousness.people": [0, 2]}}
    ).check()
    with pytest.raises(epiloom.InputError, match="set outcome_region"):
        city(
            tmp_path, {"calibration": {"observed": tmp_path / "cases.csv", "region": "City"}}
        ).check()


def test_halving_the_counties_step_keeps_the_attack_rates(tmp_path):
    study = city(tmp_path, {"days": 40, "replicates": 12, "people.size": 3000})
    daily = (
        study.with_settings({"scenarios.halved": {"commuting.steps_per_day": 4}})
        .run(workers=1)
        .daily
    )
    infected = daily.groupby(["scenario", "replicate", "region"]).new_infections.sum().unstack()
    whole, halved = infected.loc["baseline"], infected.loc["halved"]
    assert not whole.equals(halved)
    assert (abs(whole.mean() - halved.mean()) < standard_error(whole.to_numpy())).all()
