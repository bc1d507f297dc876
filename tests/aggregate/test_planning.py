import json
from itertools import groupby

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epiloom
from aggregate.planning.analysis import proof
from aggregate.planning.analysis.planner import make_problem
from aggregate.planning.analysis.problem import evaluate, gradient
from aggregate.planning.analysis.search import round_plan, switch
from tests.support.plans import Instance
from tests.support.regions import by_region, three_regions
from tests.support.studies import finished, run_epiloom


def ruhr(**section):
    changes = {f"planning.{key}": value for key, value in section.items()}
    return epiloom.Study.example("ruhr-plan").with_settings(changes)


def last(study, scenario=None):
    return finished(study, scenario).daily.query("region == 'all'").iloc[-1]


def runs_of(result):
    """The lengths of all runs of days under a measure."""
    series = result.table("calendar").groupby(["measure", "region"]).intensity
    return [len(list(run)) for _, days in series for on, run in groupby(days) if on]


@pytest.mark.parametrize(
    ("outbreak", "none", "everything", "best", "open_days"),
    [
        ("Mülheim", 48_034.5, (2559.2, 175_363_956), (2566.6, 175_358_055), 1),
        ("Essen", 49_135.9, (3885.4, 240_434_653), (3896.7, 240_254_214), 2),
    ],
)
def test_the_case_study_comes_back(outbreak, none, everything, best, open_days):
    study = ruhr(outbreak=outbreak)
    result, strict = study.optimize(), last(study, "everything")
    assert round(last(study).deaths, 1) == none
    assert (round(strict.deaths, 1), round(strict.cost)) == everything
    assert (round(result.deaths, 1), round(result.cost)) == best
    spared = result.table("calendar").query("intensity < 1")
    assert spared.date.dt.day.tolist() == [*range(1, open_days + 1)]
    assert set(spared.region + spared.measure) == {"Duisburgschool_closure"}
    assert not result.plan["optimal"]
    assert outbreak == "Essen" or round(strict.dead) == 2044


@pytest.mark.parametrize("has_cap", [False, True], ids=["free", "capped"])
def test_the_search_finds_the_true_optimum_of_random_instances(tmp_path, monkeypatch, has_cap):
    monkeypatch.setattr(proof, "MAX_TO_ENUMERATE", 0)
    tried, seed = [], 0
    while len(tried) < 50:
        instance = Instance(seed := seed + 1)
        costs, deaths = instance.all_plans()
        if has_cap:
            room = deaths[costs.argmin()] - deaths.min()
            if room < 0.02 * deaths.min():
                continue  # no cap could bind
            instance.cap = deaths.min() + room * (0.1 + 0.8 * (seed * 0.618 % 1))
            costs = costs[deaths <= instance.cap]
        result = instance.study(tmp_path).optimize()
        tried.append(result.table("calendar").intensity.mean())
        assert result.cost <= costs.min() * (1 + 1e-9), seed
        if instance.days == instance.shape[2]:  # otherwise the grid over later days is coarser
            assert result.cost == pytest.approx(costs.min(), rel=1e-9), seed
        capped = instance.days if instance.covers == "horizon" else instance.shape[2]
        daily = result.table("course").query("plan == 'plan'").daily_deaths[:capped]
        assert daily.max() <= (instance.cap or np.inf) * (1 + 1e-9), seed
    assert sum(0 < share < 1 for share in tried) >= 25  # so the optimum is no plain one


def test_the_gradient_agrees_with_finite_differences():
    problem = make_problem(ruhr()._prepared.scenario("baseline").blueprints["planning"], 16, 7)
    rng = np.random.default_rng(1)
    taken, prices, slopes = rng.random((3, 4, 7)), rng.random(17) * 100, np.empty((3, 4, 7))

    def cost(taken, later):
        return evaluate(problem, taken, later)[1] + prices @ problem.infected

    cost(taken, 0.2)
    by_later = gradient(problem, 0.2, prices, np.empty((6, 4)), slopes)
    assert by_later == pytest.approx((cost(taken, 0.2 + 1e-6) - cost(taken, 0.2 - 1e-6)) / 2e-6)
    for step in np.eye(taken.size).reshape(-1, *taken.shape) * 1e-4:
        expected = (cost(taken + step, 0.2) - cost(taken - step, 0.2)) / 2e-4
        assert slopes[step > 0][0] == pytest.approx(expected, rel=1e-6, abs=0.01)


@pytest.fixture(scope="module")
def one_series():
    study = ruhr(only="Essen", outbreak="Essen", measures={"m": {"effect": 0.1, "cost": 1}})
    return make_problem(study._prepared.scenario("baseline").blueprints["planning"], 12, 12)


@given(
    relaxed=st.lists(st.floats(0, 1), min_size=12, max_size=12),
    switches=st.lists(st.integers(0, 11), max_size=8),
    shortest=st.integers(1, 6),
    running=st.integers(0, 7),
)
def test_rounding_and_switching_keep_every_run_long_enough(
    one_series, relaxed, switches, shortest, running
):
    problem = one_series._replace(
        minimum_days=np.array([shortest]), days_in_force=np.array([[running]])
    )
    taken = np.empty((1, 1, 12))
    round_plan(problem, np.array([[relaxed]]), taken)
    if shortest == 1:
        assert np.abs(np.cumsum(taken - relaxed)).max() <= 0.5 + 1e-9
    for index in [*switches, 0]:
        days = [1] * running + taken.ravel().tolist()
        assert all(len(list(run)) >= shortest for on, run in groupby(days) if on)
        switch(problem, taken, np.array([index]))


CHEAP = {"infection_cost": 12, "outbreak_share": 0.002}


@pytest.mark.parametrize(
    "section",
    [
        {},
        CHEAP | {"max_daily_deaths": 300, "cap_covers": "horizon"},
        CHEAP | {"replan_days": 3, "detailed_days": 6, "horizon_days": 9},
    ],
    ids=["plain", "capped", "rolling"],
)
def test_a_replayed_plan_gives_the_same_cost_and_deaths(section):
    result = ruhr(**section).optimize()
    replayed = last(result.study)
    assert (replayed.cost, replayed.deaths) == pytest.approx(
        (result.cost, result.deaths), rel=1e-12
    )


def test_the_command_writes_a_timetable_that_the_example_replays(tmp_path):
    assert run_epiloom("optimize", "ruhr-plan", "--out", tmp_path).returncode == 0
    plan = json.loads((tmp_path / "plan.json").read_text())
    with_timetable = ruhr().with_settings({"timetable": tmp_path / "timetable.csv"})
    for study in (with_timetable, epiloom.Result.load(tmp_path).study):
        assert (last(study).cost, last(study).deaths) == pytest.approx(
            (plan["cost"], plan["deaths"])
        )
    points = epiloom.Result.load(tmp_path).table("trade_off")
    assert points.deaths.is_monotonic_decreasing
    assert points.deaths.nunique() > 4


def test_measures_last_their_minimum_also_across_new_plans():
    free = ruhr(**CHEAP, detailed_days=16, max_daily_deaths=900)
    longer = free.with_settings(
        {f"planning.measures.{m}.minimum_days": 5 for m in free.get("planning.measures")}
    )
    rolling = longer.with_settings({"planning.replan_days": 2})
    results = [study.optimize() for study in (free, longer, rolling)]
    assert [min(runs_of(result)) >= 5 for result in results] == [False, True, True]
    assert results[0].cost < results[1].cost
    assert results[2].plan["most_daily_deaths"] <= 900


def test_a_cap_that_cannot_be_kept_is_reported_with_its_first_day():
    strict = finished(ruhr(), "everything").daily.query("region == 'all'")
    day = int(np.argmax(np.diff(strict.dead, prepend=0) > 20)) + 1
    with pytest.raises(epiloom.InputError, match=f"no plan can .* day {day}, 2021-03-0{day}"):
        ruhr(max_daily_deaths=20).optimize()


def test_optimal_is_said_only_with_a_proof(tmp_path):
    study = Instance(3).study(tmp_path)
    enumerated = study.optimize()
    assert (enumerated.plan["optimal"], enumerated.plan["proof"]) == (True, "enumeration")
    pytest.importorskip("pyscipopt")
    instance = Instance(10)
    solved = instance.study(tmp_path).with_settings({"planning.proof_seconds": 60}).optimize()
    assert (solved.plan["optimal"], solved.plan["proof"]) == (True, "SCIP")
    assert solved.plan["lower_bound"] == pytest.approx(instance.all_plans()[0].min(), rel=1e-3)


def test_own_districts_costs_and_commuters(tmp_path):
    three_regions(tmp_path)
    (tmp_path / "costs.csv").write_text("masks,key\n1,City\n2,02\n1000,03\n1003,Total\n")
    section = {key: tmp_path / f"{key}.csv" for key in ("regions", "commuters")}
    section |= {"measures": {"masks": {"effect": 0.3, "cost": tmp_path / "costs.csv"}}}
    study = ruhr(**section, contact_rates=None, outbreak="Suburb", detailed_days=None)
    blueprint = study._prepared.scenario("baseline").blueprints["planning"]
    rates, sizes = blueprint.network.rates, blueprint.network.population
    assert rates.sum(axis=1) == pytest.approx(0.25)
    assert rates[1, 0] == pytest.approx(0.25 * 0.25 * 39_000 / 120_000)
    assert rates * sizes[:, None] == pytest.approx((rates * sizes[:, None]).T)
    spent = by_region(finished(study, "everything").daily, "measures_cost").iloc[0]
    assert spent.tolist() == [500_000, 240_000, 26_000_000]
    days = study.optimize().table("calendar").groupby("region").intensity.sum()
    assert days["03"] == 0 < days["02"]


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"measures.event_ban.effect": 0.3}, "add up to 0.52"),
        ({"measures.event_ban.minimum_days": 8}, "longer than the 7 days"),
        ({"measures.event_ban.cost": -1}, "greater than or equal to 0"),
        ({"outbreak": "Bochum"}, 'has no "Bochum"'),
        ({"only": "Essen"}, "only regions that are left out"),
        ({"replan_days": 9}, "may not fall"),
        ({"contact_rates": None, "contact_rate": 3}, "on 2021-03-0.* in Mülheim than are suscep"),
    ],
)
def test_wrong_settings_are_refused(section, message):
    for command in ("optimize", "run"):
        with pytest.raises(epiloom.InputError, match=message):
            getattr(ruhr(**section), command)()


def test_the_plan_depends_on_nothing_but_the_study():
    study = ruhr(**CHEAP, max_daily_deaths=300, cap_covers="horizon")
    assert study.optimize().table("calendar").equals(study.optimize().table("calendar"))


def test_scenarios_can_have_contact_rates_of_their_own(tmp_path):
    (tmp_path / "none.csv").write_text("0,0,0,0\n" * 4)
    study = ruhr().with_settings(
        {"scenarios.low": {"planning.contact_rates": tmp_path / "none.csv"}}
    )
    assert last(study).deaths > 40 * last(study, "low").deaths


def test_a_missing_contact_rate_is_not_taken_as_none(tmp_path):
    rows = "".join(f"{name},0.1,0.1,0.1,0.1\n" for name in ("Duisburg", "Oberhausen", "Mülheim"))
    text = f"key,Duisburg,Oberhausen,Mülheim,Essen\n{rows}Essen,0.1,0.1,0.1,n/a\n"
    (tmp_path / "rates.csv").write_text(text, encoding="utf-8")
    with pytest.raises(epiloom.InputError, match=r'row 5, column "Essen": found "n/a"'):
        ruhr(contact_rates=tmp_path / "rates.csv").check()


def test_a_plan_says_what_it_falls_short_of():
    assert "cap holds only" in " ".join(
        ruhr(max_daily_deaths=100, infection_cost=0).optimize().warnings
    )
    short_sighted = ruhr(replan_days=1, horizon_days=1, detailed_days=None, effort=0.01)
    assert "costs more than all measures" in " ".join(short_sighted.optimize().warnings)
    with pytest.raises(epiloom.InputError, match="only moves levers"):
        ruhr().optimize(scenario="everything")
    slow = {"slow": {"effect": 0.3, "cost": 1, "minimum_days": 7}}
    with pytest.raises(epiloom.InputError, match="longer than the study's 5 days"):
        ruhr(measures=slow, detailed_days=None).with_settings({"days": 5}).check()
