"""Drawing from a survey that was reweighted to many small zones."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import populations
from abm_core.draws import make_key, uniforms
from populations.raking import Contributions
from populations.sampling import HouseholdSampler, draw_in_zones
from tests.support.studies import standard_error


@pytest.fixture(scope="module")
def survey():
    zones, rng = [f"zone {number}" for number in range(300)], np.random.default_rng(1)
    ages = pd.DataFrame(
        {"zone": zone, "age": age, "people": people + rng.integers(-1, 2)}
        for zone in zones
        for age, people in {"0-19": 9, "20-64": 30, "65+": 11}.items()
    )
    households = pd.DataFrame({"zone": zones, "households": 24})
    return populations.reweight(populations.stand_in_survey(), [ages, households])


def targets(survey):
    fit = survey.fit.query("counts == 'people'")
    return fit["target"].to_numpy().reshape(300, 3)


def by_zone_and_age(survey, size, seed, method=2):
    drawn = HouseholdSampler.of(survey).draw(survey, size, make_key(seed), method)
    group = np.digitize(survey.people["age"].to_numpy()[drawn.row], [20, 65])
    return np.bincount(3 * drawn.zone[drawn.household] + group, minlength=900).reshape(300, 3)


@pytest.mark.parametrize("size", ["all", 5000, 1000])
def test_totals_over_many_small_zones_do_not_swing_with_the_seed(survey, size):
    share = 1 if size == "all" else size / survey.stands_for
    target = share * targets(survey)[:, 0].sum()
    drawn = [(populations.draw_people(survey, size, seed=s)["age"] < 20).sum() for s in range(10)]
    assert [min(drawn), max(drawn)] == pytest.approx([target, target], rel=0.05)


def test_each_zone_is_as_near_its_totals_as_a_systematic_draw_brings_it(survey):
    size, wanted = round(survey.stands_for), targets(survey)
    shared, balanced = (
        [np.abs(by_zone_and_age(survey, size, seed, method) - wanted).mean() for seed in range(40)]
        for method in (1, 2)
    )
    assert np.mean(balanced) <= np.mean(shared) + 2 * standard_error(shared, balanced)


def test_method_1_has_one_offset_for_all_zones(survey):
    reweighting, key = survey._reweighting, make_key(1)
    size = round(survey.stands_for)
    due = np.cumsum(reweighting.weights * size / survey.stands_for)
    counts = np.diff(np.floor(due + uniforms(make_key(key, "offset"), 1)), prepend=0)
    people = counts.reshape(300, -1) @ reweighting.sizes
    spare = by_zone_and_age(survey, size, 1, method=1).sum(axis=1) - people
    assert spare.min() == 0
    assert spare.sum() < max(size - people.sum(), 0) + reweighting.sizes.max()


def adds(patterns):
    return Contributions.of(sparse.csr_array(np.arange(2.0 * patterns).reshape(-1, 2) % 5))


@given(st.integers(0, 10**6), st.floats(0.01, 50))
def test_any_run_of_patterns_in_a_zone_gets_its_due_to_within_one(seed, scale):
    weights = np.random.default_rng(seed).exponential(size=(6, 9)).round(1)
    errors = np.cumsum(draw_in_zones(weights, scale, adds(9), make_key(seed)) - scale * weights, 1)
    assert np.ptp(np.column_stack([np.zeros(6), errors]), axis=1).max() < 1 + 1e-9


def test_balancing_favours_no_zone_or_pattern():
    weights = np.random.default_rng(1).uniform(0.05, 0.95, (5, 4))
    drawn = np.array([draw_in_zones(weights, 1.0, adds(4), make_key(s)) for s in range(4000)])
    assert (np.abs(drawn.mean(axis=0) - weights) < 4 * standard_error(drawn)).all()
