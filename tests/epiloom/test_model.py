"""Seeds, dates and Mesa: what users of other simulators tripped over."""

import copy
import gc
import io
import random
import weakref
from datetime import datetime

import mesa
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epiloom
from tests.support.studies import finished, plain, small, stages_by_hour

HOT = {"people.infection_probability": 0.15, "days": 40}


def assert_same_run(first, second):
    pd.testing.assert_frame_equal(first.daily, second.daily)
    pd.testing.assert_frame_equal(first.people.frame(), second.people.frame())


@pytest.mark.parametrize("scenario", ["baseline", "no_quarantine"])
def test_stepping_hourly_equals_jumping(scenario):
    stepped = epiloom.Model(small(HOT), scenario)
    stepped.run_model()
    assert stepped.daily.new_infections.sum() > 500
    assert_same_run(stepped, finished(small(HOT), scenario))


@settings(max_examples=15)
@given(jumps=st.lists(st.integers(0, 300), max_size=6), replicate=st.integers(0, 99))
def test_stops_change_nothing_and_people_are_conserved(jumps, replicate):
    study = small(HOT)
    model = epiloom.Model(study, replicate=replicate)
    for hours in jumps:
        model.run(hours=hours)
    model.run()
    assert_same_run(model, finished(study, replicate=replicate))
    stocks = model.daily.loc[:, "susceptible":]
    assert (stocks >= 0).all(axis=None)
    assert (stocks.sum(axis=1) == len(model.people)).all()
    assert stocks.iloc[-1].to_dict() == model.people.frame().stage.value_counts().to_dict()
    assert len(model.people) - stocks.susceptible.iloc[-1] == 50 + model.daily.new_infections.sum()


def test_running_short_of_records_changes_nothing(monkeypatch):
    study = small(HOT | {"people.initial_infections": 3, "people.infection_log": True})
    roomy = finished(study)
    monkeypatch.setattr("abm.storage._FIRST_RECORDS", 1)
    assert_same_run(roomy, tight := finished(study))
    assert roomy.table("infections").equals(tight.table("infections"))


def test_models_stepped_in_turns_equal_solo_runs_and_leave_global_generators_alone():
    before = random.getstate(), np.random.get_state()[1].tolist()
    models = [epiloom.Model(small(), replicate=replicate) for replicate in (0, 0, 1)]
    while models[0].running:
        for model in models:
            model.step()
    for model in models:
        assert_same_run(model, finished(small(), replicate=model.replicate))
    assert not models[0].daily.new_cases.equals(models[2].daily.new_cases)
    assert before == (random.getstate(), np.random.get_state()[1].tolist())


def test_a_measure_changes_nothing_before_its_date():
    measure = {"levers.open.school": {"value": 0, "from": "2020-03-12"}}
    without, with_it = (stages_by_hour(epiloom.Model(plain(HOT | m))) for m in ({}, measure))
    assert (without[:240] == with_it[:240]).all()
    assert (without[240:264] != with_it[240:264]).any()


def test_a_measure_without_effect_changes_nothing():
    nothing = {
        "people.places.moon": {"who": {"age": 120}, "size": 1},
        "people.activities.flight": {"place": "moon", "start": 3, "hours": 9},
        "levers.open.moon": {"value": 0, "from": "2020-03-12", "to": "2020-03-20"},
    }
    assert finished(plain(HOT)).daily.equals(finished(plain(HOT | nothing)).daily)


def test_transmission_stops_and_starts_at_midnight():
    pause = {"value": 0, "from": "2020-03-05", "to": "2020-03-06"}
    places = ("home", "kindergarten", "school", "work", "university", "shop")
    changes = {f"levers.risk.{place}": pause for place in places} | {"days": 7}
    changes |= {"people.waking_hours": [0, 24], "people.infection_probability": 0.05}
    changes |= {"people.size": 30_000, "people.initial_infections": 3000}
    susceptible = (stages_by_hour(epiloom.Model(plain(changes))) == 0).sum(axis=1)
    hours_without = np.flatnonzero(np.diff(susceptible) == 0) + 1
    assert hours_without.tolist() == list(range(72, 120))


@pytest.mark.parametrize("length", [{"days": 4}, {"days": None, "end": "2020-03-01"}])
def test_n_days_are_24n_steps_and_n_rows_across_a_leap_day(length):
    model = epiloom.Model(small({"start": "2020-02-27"} | length))
    model.run_model()
    assert (model.steps, model.now) == (96, datetime(2020, 3, 2))
    assert model.daily.date.dt.strftime("%m-%d").tolist() == ["02-27", "02-28", "02-29", "03-01"]
    with pytest.raises(epiloom.InputError, match="study ended"):
        model.step()


def test_a_recorder_changes_nothing_and_sees_the_right_hours():
    class Recorder(mesa.Agent):
        every_hours = 24

        def step(self):
            collector.collect(self.model)

    study = small(HOT | {"people.infection_log": True})
    model, unwatched = epiloom.Model(study), finished(study)
    collector = mesa.DataCollector(
        {"hour": "hour"}, agenttype_reporters={epiloom.Person: {"at": "place"}}
    )
    watched = model.people[:20]
    Recorder(model)
    model.run()
    assert_same_run(model, unwatched)
    pd.testing.assert_frame_equal(model.table("infections"), unwatched.table("infections"))
    assert collector.get_model_vars_dataframe().hour.tolist() == list(range(0, 960, 24))
    steps = collector.get_agenttype_vars_dataframe(epiloom.Person).index.get_level_values(0)
    assert steps.value_counts().to_dict() == dict.fromkeys(range(1, 960, 24), len(watched))


def test_a_finished_model_is_freed():
    model = finished(small())
    assert model.people[3].housemates is not None
    reference = weakref.ref(model)
    del model
    gc.collect()
    assert reference() is None


def test_a_person_is_a_mesa_agent_made_on_demand():
    model = epiloom.Model(plain())
    model.run(hours=10)
    assert len(model.agents) == 1
    person, row = model.people[17], model.people.frame().loc[17]
    assert isinstance(person, mesa.Agent)
    assert person is model.people[17 - len(model.people)]
    assert all(
        getattr(person, name) == row[name]
        for name in row.index.drop(["shopping_hours", "household_size", "room"])
    )
    pupils = model.people[:200].select(lambda other: other.role == "pupil")
    assert set(pupils.get("place")) == {"school"}
    assert len(set(model.agents.get("unique_id"))) == len(model.agents) == 201
    assert all(
        mate.household == pupils.get("household")[0] for mate in next(iter(pupils)).housemates
    )
    with pytest.raises(IndexError, match="no person"):
        model.people[10**6]


def test_a_subclass_acts_every_hour_in_place_of_the_plain_agent():
    class Truant(epiloom.Person):
        def step(self):
            if self.model.now.weekday() == 1:
                self.isolate(1)

    model = epiloom.Model(plain({"people.initial_infections": 0}))
    index = model.people.frame().query("age == 10").index[0]
    plain_agent = model.people[index]
    truant = Truant(model, index)
    assert model.people[index] is truant
    assert plain_agent not in model.agents
    model.run(hours=10)
    places = []
    for _ in range(3):
        places.append(truant.place)
        model.run(days=1)
    assert places == ["school", "home", "school"]


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_batch_run():
    class Hourly(epiloom.Model):
        def __init__(self, study, replicate, rng=None):
            super().__init__(study, replicate=replicate, rng=rng)
            self.datacollector = mesa.DataCollector({"cases": lambda m: m.daily.new_cases.sum()})

        def step(self):
            super().step()
            self.datacollector.collect(self)

    study = small({"days": 2})
    rows = mesa.batch_run(Hourly, {"study": study, "replicate": [0, 1]}, display_progress=False)
    expected = [finished(study, replicate=k).daily.new_cases.sum() for k in (0, 1)]
    assert [row["cases"] for row in rows] == expected


def test_a_cohort_saved_at_midday_goes_on_the_same():
    first, second = epiloom.Model(small(HOT)), epiloom.Model(small(HOT))
    for model in (first, second):
        model.run(days=20, hours=11)
    first.people[first.people.frame().query("stage == 'susceptible'").index[0]].infect()
    file = io.BytesIO()
    np.savez(file, **first.people.save())
    first.run()
    second.people.restore(np.load(io.BytesIO(file.getvalue()), allow_pickle=False))
    second.run()
    assert_same_run(first, second)
    assert not first.daily.equals(finished(small(HOT)).daily)


def test_a_copy_is_a_branch_of_its_own():
    model = epiloom.Model(small(HOT))
    model.run(days=10)
    branch = copy.deepcopy(model)
    branch.impose({"risk.home": 0})
    branch.run()
    model.run()
    assert_same_run(model, finished(small(HOT)))
    assert branch.daily.new_infections.sum() < model.daily.new_infections.sum()


def test_a_step_that_forgets_the_clock_is_an_error():
    class Stuck(epiloom.Model):
        def step(self):
            self.agents.do("step")

    with pytest.raises(epiloom.InputError, match=r"Stuck.step has to call super"):
        Stuck(small()).run()


def test_measures_add_up_and_end_with_their_agent():
    model = epiloom.Model(plain())
    office = mesa.Agent(model)
    model.impose({"open.shop": 0}, by=office)
    model.impose({"risk.home": 0.5}, by=office)
    assert (model.lever("open.shop"), model.lever("risk.home")) == (0, 0.5)
    office.remove()
    assert (model.lever("open.shop"), model.lever("risk.home")) == (1, 1)
