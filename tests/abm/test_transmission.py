"""The general rule of transmission against closed forms, in households that never go out."""

import numpy as np
import pytest
from scipy import stats

import epiloom
from abm.transmission import gamma_levels
from tests.support.studies import assert_share, finished, member, plain, survey_of

HOUSEHOLDS, HOURS = 6000, 18  # waking hours a day


def at_home(folder, ages, changes):
    """Return the log of households whose first member is infectious for the first four days."""
    stages = {
        "exposed": {"mean_days": 100, "sd_days": 0},  # so that nobody else infects
        "presymptomatic": {"mean_days": 4, "sd_days": 0, "next": "recovered"},
    }
    stages["presymptomatic"] |= {"branches": {"symptomatic": 0}}
    settings = {
        f"people.stages.{name}.{k}": v for name, own in stages.items() for k, v in own.items()
    }
    settings |= {
        f"people.activities.{name}.enabled": False for name in plain().get("people.activities")
    }
    settings |= {"people.size": HOUSEHOLDS * len(ages), "people.initial_infections": 0, "days": 5}
    settings |= {"people.one_contact_an_hour": False, "people.infection_log": True}
    settings |= {"people.first_stage": "presymptomatic"}
    settings |= {f"people.{key}": value for key, value in changes.items()}
    model = epiloom.Model(plain(survey_of(folder, [member(age) for age in ages]) | settings))
    model.people._introduce(np.arange(HOUSEHOLDS) * len(ages))
    model = model.branch(settings={"people.first_stage": "exposed"})
    model.run()
    return model.table("infections").dropna(subset="infected_by")


def were_infected(log, position, size):
    return np.isin(np.arange(HOUSEHOLDS) * size + position, log.person)


@pytest.mark.parametrize("shape", [None, 0.5, 3])
def test_two_people_at_home_match_the_closed_form(tmp_path, shape):
    changes = {"infection_probability": 0.06, "home.intensity": 0.4, "infectiousness_shape": shape}
    changes |= {"susceptibility": {0: 0.5, 20: 2}, "stages.presymptomatic.profile": [0.2, 1, 0.5]}
    hazard = 0.06 * 0.4 * 0.5 * HOURS * (0.2 + 1 + 0.5 + 0.5)
    escapes = (1 + hazard / shape) ** -shape if shape else np.exp(-hazard)
    assert_share(were_infected(at_home(tmp_path, [40, 9], changes), 1, 2), 1 - escapes)


@pytest.mark.parametrize("power", [0, 0.5, 0.8, 1])
@pytest.mark.parametrize("size", [3, 9])
def test_the_hazard_to_each_falls_with_a_power_of_the_others_present(tmp_path, power, size):
    log = at_home(
        tmp_path, [40] * size, {"infection_probability": 0.02, "home.crowding_power": power}
    )
    hits = [were_infected(log, position, size) for position in range(1, size)]
    assert_share(hits, -np.expm1(-0.02 * 4 * HOURS / (size - 1) ** power))


@pytest.mark.parametrize(
    ("anchor", "by_day"), [("start", [1, 0, 3, 3]), ("end", [1, 1, 0, 3])], ids=["start", "end"]
)
def test_infections_follow_the_profile(tmp_path, anchor, by_day):
    changes = {"stages.presymptomatic.profile": [1, 0, 3], "infection_probability": 0.01}
    log = at_home(tmp_path, [40, 40], changes | {"stages.presymptomatic.profile_from": anchor})
    escapes = np.exp(-0.01 * HOURS * np.cumsum([0, *by_day]))
    for day, chance in enumerate(-np.diff(escapes)):
        assert_share(were_infected(log[log.time.dt.day == 2 + day], 1, 2), chance)
    assert log.time.dt.hour.min() == 6


def test_several_can_be_infected_in_an_hour_unless_there_is_one_contact(tmp_path):
    for is_limited in (True, False):
        changes = {"infection_probability": 1, "one_contact_an_hour": is_limited}
        log = at_home(tmp_path, [40] * 5, changes)
        first_hour = log[log.time == log.time.min()]
        assert_share(were_infected(first_hour, 1, 5), 1 / 4 if is_limited else -np.expm1(-1 / 4))
        assert (first_hour.groupby("infected_by").size().max() == 1) == is_limited


@pytest.mark.parametrize("shape", [0.1, 0.5, 4])
def test_the_own_factors_are_those_of_a_gamma_distribution(shape):
    levels = gamma_levels(shape)
    assert levels.mean() == pytest.approx(1)
    assert levels.var() == pytest.approx(1 / shape, rel=0.02)  # less that within the top level
    assert np.median(levels) == pytest.approx(stats.gamma.median(shape, scale=1 / shape), rel=1e-3)


def test_the_log_has_households_and_onsets():
    model = finished(plain({"people.infection_log": True, "people.infection_probability": 0.1}))
    log, people = model.table("infections"), model.people.frame()
    assert (log.household == people.household[log.person].to_numpy()).all()
    stage = people.stage[log.person].to_numpy()
    assert log.onset[stage == "symptomatic"].notna().all()
    assert log.onset[np.isin(stage, ["exposed", "presymptomatic", "asymptomatic"])].isna().all()
    onsets = log.onset.dropna().dt.normalize().value_counts().sort_index().cumsum()
    # Nobody has recovered from symptoms in the first days, so all with an onset still have them.
    early = model.daily.set_index("date").symptomatic[:4]
    assert (onsets[early.index] == early).all()
