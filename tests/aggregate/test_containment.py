import copy

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

import epiloom
from abm_core.draws import alias_table, make_key
from aggregate.containment.cohort import allocate_at_random, allocate_rounded
from benchmarks import gillespie
from tests.support.regions import by_region
from tests.support.studies import assert_share, finished, standard_error

STATES = ["susceptible", "infected", "removed"]


def country(folder, sizes, changes=None, **section):
    """The example's trigger and scenarios, on regions of these sizes."""
    rows = "".join(f"r{index},{size}\n" for index, size in enumerate(sizes))
    (folder / "regions.csv").write_text(f"key,population\n{rows}")
    section = {
        "regions": folder / "regions.csv",
        "max_size": None,
        "initial_infected": 30,
    } | section
    own = {f"containment.{key}": value for key, value in section.items()}
    return epiloom.Study.example("local-containment").with_settings(
        own | {"days": 100} | (changes or {})
    )


FREE = {"triggers.lockdown.enabled": False}


def ends(study, column, runs, scenario=None):
    """Return a column on the last day, by replicate and region."""
    models = (finished(study, scenario, k) for k in range(runs))
    return np.array([model.cohorts["containment"].count(column) for model in models])


@pytest.mark.parametrize("scenario", ["local", "national"])
def test_it_agrees_in_distribution_with_the_direct_method(tmp_path, scenario):
    sizes, runs, rng = np.array([300, 1000, 4000]), 400, np.random.default_rng(1)
    threshold = {"triggers.lockdown.levels.0.above": 1000, "days": 120}
    study = country(tmp_path, sizes, threshold, r0=1.5, r_lockdown=0.6, leakiness=0.2)
    ours, theirs = [], []
    for replicate in range(runs):
        model = epiloom.Model(study, scenario, replicate)
        start = gillespie.start_of(model)
        days, infections, _ = gillespie.simulate(
            rng, *start, 1.5, 0.6, 0.2, 0.01, scenario == "local", 120
        )
        theirs.append([days, *infections])
        model.run()
        report = model.cohorts["containment"].report()
        ours.append(
            [report.total("restriction_days")[-1], *report.daily["new_infections"].sum(axis=0)]
        )
    assert np.mean(theirs, axis=0)[0] > 15
    gaps = np.mean(ours, axis=0) - np.mean(theirs, axis=0)
    assert (np.abs(gaps) < 4 * standard_error(ours, theirs)).all()
    assert stats.ks_2samp(np.array(ours)[:, 1:], np.array(theirs)[:, 1:]).pvalue.min() > 0.001


def test_extinction_and_final_size_are_those_of_theory(tmp_path):
    study = country(
        tmp_path, [4000] * 3, FREE | {"days": 400}, r0=2, leakiness=0.5, initial_infected=1
    )
    shares = ends(study, "removed", 1000).sum(axis=1) / 12_000
    assert_share(shares < 0.1, 1 / 2)
    assert_share(shares * 12_000 < 1.5, 1 / 3)  # removed before infecting anyone
    large = shares[shares > 0.1]
    expected = optimize.brentq(lambda z: z - 1 + np.exp(-2 * z), 0.1, 1)
    assert abs(large.mean() - expected) < 4 * standard_error(large)


def test_the_infected_are_removed_at_their_rate(tmp_path):
    study = country(
        tmp_path, [10**6], FREE | {"days": 7}, r0=0, r_lockdown=0, initial_infected=10**5
    )
    assert_share(np.arange(10**5) < ends(study, "infected", 1).sum(), np.exp(-1))


def test_the_mean_field_solves_equation_9_and_is_the_limit_of_large_numbers(tmp_path):
    sizes, presence = np.array([1e6, 3e6]), np.array([np.sqrt(0.8 / 2), 1])
    locked = FREE | {"levers": {"lockdown": {"value": "yes", "region": "r0"}}, "days": 60}
    study = country(
        tmp_path, sizes, locked, r0=2, r_lockdown=0.8, leakiness=0.3, initial_infected=40_000
    )

    def slope(_, y):
        s, i = y.reshape(2, 2)
        new = 2 / 7 * presence * s * (0.7 * presence * i / sizes + 0.3 * presence @ i / 4e6)
        return np.ravel([-new, new - i / 7])

    start = np.ravel([0.99 * sizes, 0.01 * sizes])
    expected = integrate.solve_ivp(slope, (0, 60), start, rtol=1e-10).y[:2, -1]
    twin = study.with_settings({"containment.mean_field": True})
    assert ends(twin, "susceptible", 1)[0] == pytest.approx(expected, rel=1e-5)
    exact = ends(study, "susceptible", 8)
    assert (np.abs(exact.mean(axis=0) - expected) < 4 * standard_error(exact)).all()
    assert finished(twin).daily.query("region == 'all'").restriction_days.iloc[-1] == 15


class Meddler(mesa.Agent):
    every_hours = 31

    def step(self):
        self.model.impose({"lockdown": self.model.hour % 3 / 3}, by=self, regions="r0")
        self.model.regions["r1"].infect(self.model.hour % 2)


@pytest.mark.parametrize("mean_field", [False, True])
def test_stepping_jumping_branching_and_restoring_agree(tmp_path, mean_field):
    study = country(tmp_path, [3000, 9000], {"days": 40}, r0=3, mean_field=mean_field)
    jumping, stepping, early = models = [epiloom.Model(study, "local") for _ in range(3)]
    for model in models:
        Meddler(model)
    jumping.run()
    while stepping.running:
        stepping.step()
    early.run(hours=500)
    branch, saved = copy.deepcopy(early), early.cohorts["containment"].save()
    early.regions["r0"].infect(500)
    early.cohorts["containment"].restore(saved)
    for model in (stepping, branch, early):
        model.run()
        pd.testing.assert_frame_equal(model.daily, jumping.daily, check_exact=True)
    daily = jumping.daily
    assert np.allclose(daily[STATES].sum(axis=1), daily.population)
    assert np.allclose(
        -by_region(daily, "susceptible").diff()[1:], by_region(daily, "new_infections")[1:]
    )


def test_a_lockdown_acts_from_the_first_hour_of_its_date_to_the_last(tmp_path):
    stop = {"lockdown": {"value": 1, "from": "2020-06-18", "to": "2020-06-20"}}
    free, stopped = (
        finished(
            country(tmp_path, [10**6], FREE | levers, r_lockdown=0, initial_infected=9000)
        ).daily
        for levers in ({}, {"levers": stop})
    )
    pd.testing.assert_frame_equal(free[:5], stopped[:5])
    assert np.flatnonzero(stopped.new_infections == 0).tolist() == [5, 6, 7]


def test_a_dip_within_a_day_breaks_the_time_above(tmp_path):
    trigger = {"indicator": "infected", "above_days": 1, "levels": [{"above": 29, "lockdown": 1}]}
    study = country(
        tmp_path, [10**6], {"triggers.lockdown": trigger, "days": 2}, r0=1, r_lockdown=1
    )
    dipped = 0
    for replicate in range(60):
        model = epiloom.Model(study, replicate=replicate)
        model.run(days=1)
        now, lowest, _ = model.cohorts["containment"].read("infected", whole=True)[:, 0]
        model.step()
        assert model.lever("lockdown") == (lowest > 29)
        dipped += lowest <= 29 < now
    assert dipped > 5


def test_large_regions_are_split_and_still_answer_to_their_key(tmp_path):
    locked = FREE | {"levers": {"lockdown": {"value": 1, "region": "r1"}}, "region_rows": "r1"}
    model = finished(country(tmp_path, [200, 601], locked, max_size=300))
    sizes = {key: region.population for key, region in model.regions.items()}
    assert sizes == {"r0": 200, "r1~1": 201, "r1~2": 200, "r1~3": 200}
    assert by_region(model.daily, "restriction_days").iloc[-1].tolist() == [100] * 3


groups = st.lists(st.lists(st.integers(0, 30), min_size=1, max_size=4), min_size=1, max_size=5)


@given(rooms=groups, fullness=st.floats(0, 1), seed=st.integers(0, 99))
def test_allocation_loses_nobody_and_overfills_no_part(rooms, fullness, seed):
    room, group = np.concatenate(rooms), np.repeat(np.arange(len(rooms)), [len(r) for r in rooms])
    people = np.array([int(fullness * sum(own)) for own in rooms])
    for allocated in (
        allocate_at_random(make_key(seed), people, room, group),
        allocate_rounded(people, room, group),
    ):
        assert np.bincount(group, allocated).tolist() == people.tolist()
        assert ((allocated >= 0) & (allocated <= room)).all()


@given(weights=st.lists(st.integers(1, 10**7), min_size=1, max_size=30))
def test_the_alias_table_gives_each_its_weight(weights):
    keep, alias = alias_table(np.array(weights))
    chances = np.minimum(keep, 1) + np.bincount(alias, np.maximum(1 - keep, 0), len(keep))
    assert chances / len(keep) == pytest.approx(np.divide(weights, sum(weights)))


def test_the_example_reports_the_sweep_and_the_lockdowns(tmp_path):
    small = {"containment.only": "Hesse", "days": 200, "replicates": 2}
    study = epiloom.Study.example("local-containment").with_settings(small)
    result = study.run(tmp_path, workers=1)
    assert set(result.summary().scenario) == {"local", "national"}
    at_own = result.table("sweep").query("value == 0.01").groupby("scenario").outcome.mean()
    assert at_own.to_dict() == pytest.approx(
        result.summary().set_index("scenario")["mean"].to_dict()
    )
    assert np.allclose(result.daily.restriction_days, result.daily.triggered_days)
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    for words in ("containment.leakiness", "SD among people", "large regions", "one run look like"):
        assert words in page


@pytest.mark.parametrize(
    ("leakiness", "expected"),
    [
        (0.32, {"national": (621, 6), "local": (584, 5)}),
        (0.01, {"national": (561, 10), "local": (58, 4)}),
    ],
)
def test_the_reference_figures_come_back_on_the_real_counties(real_data, leakiness, expected):
    changes = {
        "containment.regions": real_data / "germany/counties.csv",
        "containment.cases": real_data / "germany/rki/cases_daily_by_county.csv",
        "containment.leakiness": leakiness,
        "replicates": 8,
    }
    summary = (
        epiloom.Study.example("local-containment").with_settings(changes).run(workers=1).summary()
    )
    for row in summary.itertuples():
        mean, sd = expected[row.scenario]
        assert abs(row.mean - mean) < max(0.05 * mean, 3 * np.sqrt(sd**2 / 40 + row.sd**2 / 8))
