"""The society `germany`: its rooms and its week, against the figures that it was built from."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epiloom
from abm.mixing import watch_a_day
from abm_core.draws import make_key
from locations.sites import lay_out_sites
from schedules.holidays import days_within
from tests.support.hybrids import city
from tests.support.studies import assert_share, finished, outbreak

LARGE = {"people.size": 60_000, "people.initial_infections": 0}


@pytest.fixture(scope="module")
def population():
    return outbreak(LARGE).population()


@pytest.fixture(scope="module")
def rooms(population):
    return population.rooms.merge(population.people, on="person")


def hours_at(changes, days=(0,)):
    """Return each person's hours by place on some days of the first week, from Monday."""
    model = finished(
        outbreak({"people.size": 20_000, "days": 7, "people.initial_infections": 0} | changes)
    )
    places = np.concatenate([watch_a_day(model.people._state, day).place for day in days])
    names = model.people._blueprint.membership.names
    hours = {name: (places == index).sum(axis=0) for index, name in enumerate(names)}
    return model.people.frame().join(pd.DataFrame(hours))


def test_classes_are_of_one_year_and_have_teachers(rooms):
    school = rooms[rooms.place == "school"]
    pupils, teachers = school[school.age < 20], school[school.age >= 20]
    assert pupils.groupby("room").age.nunique().max() == 1
    assert 20 <= pupils.groupby("room").size().mean() <= 25
    assert set(teachers.nace_division) == {85} and 12 < len(pupils) / len(teachers) < 14.5
    assert not teachers.person.isin(rooms.person[rooms.place == "work"]).any()


@pytest.mark.parametrize(("age", "share"), [(0, 0.018), (1, 0.375), (2, 0.645), (4, 0.93), (6, 0)])
def test_day_care_by_age(population, rooms, age, share):
    children = population.people.index[population.people.age == age]
    assert_share(children.isin(rooms.person[rooms.place == "kindergarten"]), share)


def test_care_homes_have_residents_by_age_staff_and_visitors(population, rooms):
    people = hours_at({})
    is_resident = people.care_home == 24
    assert_share(is_resident[people.age.between(80, 89)], 0.09)
    assert people.age[is_resident].min() >= 65 and set(people.household_size[is_resident]) == {1}
    assert set(people.nace_division[people.care_home.between(3, 23)]) == {87}
    closed = hours_at({"levers.open.care_home": 0})
    assert (people.care_home == 2).sum() > (closed.care_home == 2).sum()
    assert (closed.care_home == 24).equals(is_resident)


def test_families_are_whole_households_of_several_generations(population, rooms):
    family = rooms[rooms.place == "visit"]
    assert family.groupby("household").room.nunique().max() == 1
    eldest = family.groupby(["room", "household"]).age.max()
    assert ((eldest % 28 // 7).groupby("room").nunique() == 1).all()
    assert (family.groupby("room").age.agg(np.ptp) > 50).mean() > 0.5


@given(
    st.lists(st.integers(0, 900), min_size=1, max_size=6), st.integers(1, 30), st.integers(0, 99)
)
def test_sites_seat_every_member_and_keep_strata_apart(members, size, seed):
    members, kinds = np.array(members), np.arange(len(members)) // 2
    seats, first_room = lay_out_sites(members, kinds, {1: 1, 10: 2, 300: 0}, size, make_key(seed))
    stratum = pd.Series(np.repeat(np.arange(len(members)), members))
    assert set(seats) == set(range(len(first_room)))
    assert (stratum.groupby(seats).nunique() == 1).all()
    assert ((stratum // 2).groupby(first_room[seats]).nunique() == 1).all()
    assert np.bincount(seats).max(initial=0) <= 1.5 * size


def test_workplaces_have_the_published_sizes():
    sizes = outbreak().get("people.places.work.site_sizes")
    seats, first_room = lay_out_sites(np.array([10**6]), np.zeros(1), sizes, 10, make_key(1))
    own = np.bincount(first_room[seats])[first_room[seats]]
    shares = np.histogram(own, list(sizes))[0] / 10**4
    assert shares == pytest.approx(list(sizes.values())[:-1], abs=0.3)  # one site of the largest


@pytest.mark.parametrize("place", ["leisure", "visit", "school", "shop"])
def test_a_lever_at_a_half_halves_attendance(place):
    hours = [hours_at({f"levers.open.{place}": v}, range(7))[place].mean() for v in (1, 0.5)]
    # One activity that is called off leaves time for another, which adds a little.
    assert 0.47 < hours[1] / hours[0] < 0.56


def test_hours_at_work_and_shops_are_those_of_the_diaries():
    """HETUS 2010, ages 20 to 74: jobs 3:45 and 0:39, and shopping 0:39 and 0:28."""
    for days, work, shopping in ((range(5), 3.75, 0.65), ((5, 6), 0.65, 0.47)):
        adults = hours_at({"people.work_from_home": {"all": [0, 0]}}, days).query("20 <= age <= 74")
        assert adults.work.mean() / len(days) == pytest.approx(work, rel=0.2)
        assert adults.shop.mean() / len(days) == pytest.approx(shopping, rel=0.2)


def test_schools_close_in_the_holidays_and_kindergartens_do_not():
    people = hours_at({"start": "2027-07-19"})
    assert not people.school.any() and people.kindergarten.any()
    assert not hours_at({"start": "2028-05-01"}).kindergarten.any()  # a Monday


def test_periods_run_over_the_new_year_and_the_leap_day():
    start = pd.Timestamp("2019-12-22").date()
    days = days_within(["12-23 to 01-03", "02-29", "2020-01-10 to 2020-01-11"], start, 400)
    assert np.flatnonzero(days).tolist() == [*range(1, 13), 19, 20, 69, *range(367, 379)]


def test_a_surveys_own_column_wins_over_the_age(mikrozensus):
    people = hours_at({"people.survey": mikrozensus, "people.layout": "mikrozensus"})
    young = people[people.age < 20]
    assert ((young.school > 0) == (young.attends_school == 1)).all()
    assert 0.2 < (young.school[young.age == 6] > 0).mean() < 0.5
    assert not ((young.school > 0) & (young.kindergarten > 0)).any()


def test_a_foreign_survey_hears_of_the_german_assumptions(real_data):
    folder = real_data / "surveys/acs-oregon"
    oregon = {"people.survey": folder / "per_sample.csv", "people.layout": "acs"}
    warnings = outbreak(oregon).check()["Warnings"]
    assert "people.work_from_home" in warnings and "people.school_holidays" in warnings
    assert "people.places.school.who" not in warnings  # the survey says who is at school
    replaced = outbreak(oregon | {"people.work_from_home": {"all": [0.1, 0.4]}}).check()["Warnings"]
    assert "people.work_from_home" not in replaced and "people.school_holidays" in replaced
    assert "assumes" not in outbreak().check()["Warnings"]


def test_a_saved_population_has_the_same_rooms(tmp_path):
    saved = outbreak().population(tmp_path)
    assert (
        outbreak({"people.population": tmp_path, "seed": 5}).population().rooms.equals(saved.rooms)
    )


def test_a_person_takes_under_60_bytes():
    state = epiloom.Model(outbreak(LARGE)).people._state
    arrays = (state.people.row.base, state.people.first_member, *state.rooms, *state.health[:2])
    arrays += (state.confinement.newest, state.confinement.free_from)
    assert sum(array.nbytes for array in arrays) / len(state.people.row) < 60


def test_saving_and_branching_keep_the_future(tmp_path):
    study = outbreak({"people.infection_log": True})
    model = epiloom.Model(study, "test_and_trace")
    model.run(days=12, hours=17)
    model.save(tmp_path / "model")
    whole = finished(study, "test_and_trace")
    for same in (epiloom.Model.load(tmp_path / "model"), model.branch(settings={"name": "A"})):
        same.run()
        assert same.table("infections").equals(whole.table("infections"))
    assert whole.daily.traced.iloc[-1] > whole.daily.diagnosed.iloc[-1] > 0


@pytest.mark.parametrize(
    "change",
    [
        {"people.activities.visit.days": ["mon", "wed"]},
        {"people.school_holidays": "01-12 to 01-30"},
        {"people.stay_home_after_hours": 150},
        {"people.home.intensity": 0.2},
        {"people.places.shop.intensity": 0.5},
    ],
)
def test_a_branch_reconsiders_attempts_that_were_bound_to_fail(change):
    ill = {"people.initial_stage": "symptomatic", "people.initial_infections": 300, "days": 8}
    study = outbreak(ill | {"start": "2027-07-12"})
    branch = epiloom.Model(study).branch(settings=change)
    branch.run()
    fresh = finished(study.with_settings(change))
    assert branch.daily.new_infections.equals(fresh.daily.new_infections)


def test_a_hybrid_sends_only_those_with_a_workplace(tmp_path):
    changes = {"people.society": "germany", "people.size": 3000, "days": 20}
    model = finished(city(tmp_path, changes | {"levers.open.other": 0}))
    commuters = model.people.frame().dropna(subset="commutes_to")
    places = model.table("places").groupby("place").new_infections.sum()
    assert len(commuters) and (commuters.work_hours > 0).all()
    assert places["work"] > 0 and places["leisure"] == places["visit"] == 0


def test_residents_stay_on_their_ward_when_ill_and_infect_it():
    changes = {"people.initial_stage": "symptomatic", "people.initial_infections": 2500, "days": 5}
    changes |= {"people.stay_home_after_hours": 0, "people.infection_log": True}
    model = finished(outbreak(changes | {"people.places.care_home.intensity": 0.6}))
    residents = model.people.frame().query("place == 'care_home'")  # in the last hour of a day
    assert residents.confined.any()
    log = model.table("infections").query("place == 'care_home' and time >= '2027-01-13'")
    assert log.infected_by.isin(residents.index[residents.confined]).any()
