"""Transmission, stages and quarantine against closed forms."""

import numpy as np
import pytest
from scipy import optimize, stats

import epiloom
from tests.support.studies import (
    assert_share,
    finished,
    member,
    plain,
    stages_by_hour,
    standard_error,
    survey_of,
)

SUSCEPTIBLE, EXPOSED, PRESYMPTOMATIC, SYMPTOMATIC = range(4)
LIKE_CLOCKWORK = {
    "people.stages.exposed": {"mean_days": 1, "sd_days": 0},
    "people.stages.presymptomatic": {"sd_days": 0, "branches": {"symptomatic": 1}},
    "people.stages.symptomatic.sd_days": 0,
    "people.initial_infections": 0,
    "people.infection_probability": 0,
}


@pytest.mark.parametrize(
    ("distribution", "expected"),
    [
        ("lognormal", stats.lognorm(np.sqrt(np.log(1.25)), scale=48 / np.sqrt(1.25))),
        ("gamma", stats.gamma(4, scale=12)),
        ("exponential", stats.expon(scale=48)),
    ],
)
def test_a_stage_lasts_its_distribution_rounded_up(distribution, expected):
    stage = {"mean_days": 2, "sd_days": 1, "distribution": distribution}
    changes = {"people.initial_infections": 3000, "people.initial_stage": "exposed", "days": 5}
    stages = stages_by_hour(epiloom.Model(plain({"people.stages.exposed": stage} | changes)))
    for hour in (12, 24, 48, 100):
        assert_share(stages[hour, stages[0] == EXPOSED] != EXPOSED, expected.cdf(hour))


@pytest.mark.parametrize(("age", "chance"), [(9, 0.5), (10, 0.55), (79, 0.85), (95, 0.9)])
def test_symptoms_come_by_age(tmp_path, age, chance):
    changes = {"people.initial_infections": 20_000, "people.size": 20_000}
    changes |= {"people.stages.presymptomatic.sd_days": 0, "days": 2}
    model = finished(plain(survey_of(tmp_path, [member(age)]) | changes))
    assert_share(model.people.frame().stage == "symptomatic", chance)
    assert model.daily.new_cases.tolist() == [0, 20_000]


@pytest.mark.parametrize(("size", "risk"), [(2, 1), (4, 1), (9, 0.5)])
def test_the_first_day_in_a_household(tmp_path, size, risk):
    """Each of 18 hours reaches a given housemate with chance 1 / (size - 1)."""
    changes = LIKE_CLOCKWORK | {"people.infection_probability": 0.1, "levers.risk.home": risk}
    survey = survey_of(tmp_path, [member(70)] * size)
    model = epiloom.Model(plain(survey | changes | {"people.size": 2000 * size}))
    for index in range(0, 2000 * size, size):
        model.people[index].infect()
    model.run(days=2)
    caught = model.people.frame().stage.to_numpy().reshape(-1, size) != "susceptible"
    for housemate in (1, size - 1):
        assert_share(caught[:, housemate], 1 - (1 - 0.1 * risk / (size - 1)) ** 18)


def test_the_few_who_are_present_in_a_large_room_are_picked_uniformly(tmp_path):
    """Of 300 members only the three oldest go, so random tries mostly fail."""
    household = [member(age) for age in [30] * 297 + [90, 91, 92]]
    changes = LIKE_CLOCKWORK | {
        "people.size": 300,
        "people.infection_probability": 1,
        "people.places.club": {"size": 300},
        "people.activities.visit": {
            "place": "club",
            "start": 9,
            "hours": 1,
            "who": {"age": {"min": 90}},
        },
        "levers.risk.home": 0,
    }
    study, caught = plain(survey_of(tmp_path, household) | changes), []
    for replicate in range(400):
        model = epiloom.Model(study, replicate=replicate)
        model.people[297].infect()
        model.run(hours=34)
        caught.append([model.people[index].stage == "exposed" for index in (298, 299)])
    assert (np.sum(caught, axis=1) == 1).all()
    assert_share(np.array(caught)[:, 0], 0.5)


def test_a_well_mixed_outbreak_has_the_final_size_of_theory(tmp_path):
    changes = {
        "days": 200,
        "replicates": 20,
        "people.size": 5000,
        "people.infection_probability": 2 / 48,
        "people.waking_hours": [0, 24],
        "people.initial_stage": "asymptomatic",
        "people.stages.exposed.next": "asymptomatic",
        "people.stages.asymptomatic": {"mean_days": 2, "sd_days": 0},
    }
    daily = plain(survey_of(tmp_path, [member(70)] * 5000) | changes).run().daily
    spared = daily.groupby("replicate").susceptible.last() / 5000
    theory = optimize.brentq(lambda share: share - 0.99 * np.exp(-2 * (1 - share)), 0, 0.9)
    assert abs(spared.mean() - theory) < 3 * standard_error(spared)


def confined_hours(model, index, hours, infect_at=()):
    confined = []
    for hour in range(hours):
        for person in (person for person, at in infect_at if at == hour):
            model.people[person].infect()
        model.step()
        confined += [hour] * model.people[index].confined
    return confined


def family(folder, changes=None):
    survey = survey_of(folder, [member(40), member(41), member(42)])
    return epiloom.Model(
        plain(survey | LIKE_CLOCKWORK | {"people.size": 3, "days": 40} | (changes or {}))
    )


def test_the_ill_stay_home_from_a_day_after_symptoms_until_recovery(tmp_path):
    assert confined_hours(family(tmp_path), 0, 400, [(0, 0)]) == list(range(72, 48 + 192))


@pytest.mark.parametrize("delay", [0, 1, 72])
def test_quarantine_begins_exactly_after_its_delay(tmp_path, delay):
    model = family(tmp_path, {"levers.quarantine": "yes", "people.quarantine_delay_hours": delay})
    assert confined_hours(model, 1, 600, [(0, 0)]) == list(range(48 + delay, 48 + delay + 336))


@pytest.mark.parametrize(("second_at", "quarantines"), [(100, 1), (300, 2)])
def test_a_second_quarantine_needs_someone_still_ill(tmp_path, second_at, quarantines):
    model = family(tmp_path, {"levers.quarantine": "yes", "people.quarantine_delay_hours": 0})
    hours = confined_hours(model, 2, 900, [(0, 0), (1, second_at)])
    assert hours == list(range(48, 48 + 336 * quarantines))


def test_quarantine_ordered_later_takes_in_those_already_ill(tmp_path):
    model = family(tmp_path, {"levers.quarantine": {"value": "yes", "from": "2020-03-08"}})
    assert confined_hours(model, 1, 600, [(0, 0)]) == list(range(144, 144 + 336))


def test_quarantine_follows_symptoms_that_were_shorter_than_its_delay(tmp_path):
    changes = {"people.stages.symptomatic.mean_days": 1, "people.quarantine_delay_hours": 30}
    model = family(tmp_path, changes | {"levers.quarantine": "yes"})
    assert confined_hours(model, 1, 600, [(0, 0)]) == list(range(78, 78 + 336))


def test_a_share_of_households_complies(tmp_path):
    changes = {"people.size": 3000, "people.initial_infections": 3000, "levers.quarantine": 0.3}
    model = family(tmp_path, changes)
    model.run(days=12)
    assert_share(model.people.frame().confined[::3], 0.3)


def test_stages_can_be_added_that_take_people_away_or_end_immunity(tmp_path):
    model = family(
        tmp_path,
        {
            "people.stages.symptomatic.next": "hospital",
            "people.stages.hospital": {
                "away": True,
                "case": True,
                "mean_days": 2,
                "next": "recovered",
            },
            "people.stages.recovered": {"mean_days": 3, "next": "susceptible"},
        },
    )
    person = model.people[0]
    assert person.infect()
    model.run(days=11)
    assert (person.stage, person.place, person.infect()) == ("hospital", None, False)
    model.run(days=5)
    assert person.infect()
    model.run()
    assert model.daily[["new_infections", "new_cases"]].sum().tolist() == [2, 2]


def test_each_infection_of_a_person_has_its_own_luck():
    changes = {"people.stages.exposed.next": "susceptible", "people.initial_infections": 0}
    model, lengths = epiloom.Model(plain(changes | {"days": 100})), []
    for _ in range(5):
        start = model.hour
        model.people[0].infect()
        while model.people[0].stage == "exposed":
            model.step()
        lengths.append(model.hour - start)
    assert len(set(lengths)) > 1
