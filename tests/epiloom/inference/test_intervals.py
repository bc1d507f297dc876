"""The interval of an outcome's mean: within its bounds, and right for skewed outcomes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot as plt
from scipy import stats

from epiloom.inference.intervals import STUDENT, outcome_interval
from tests.support.studies import plain

SAMPLES = 20_000


def taking_off(chance):
    """Outbreaks that reach about 1,000 cases, or else die out after about 4."""

    def draw(generator, shape):
        large, small = generator.gamma(16, 1000 / 16, shape), generator.geometric(0.25, shape)
        return np.where(generator.random(shape) < chance, large, small)

    return draw, 1000 * chance + 4 * (1 - chance), np.inf


# How to draw, the true mean, and the ceiling.
OUTCOMES = {
    "normal": (lambda g, shape: g.normal(10, 2, shape), 10, np.inf),
    "exponential": (lambda g, shape: g.exponential(1, shape), 1, np.inf),
    "log-normal": (lambda g, shape: g.lognormal(0, 1, shape), np.exp(0.5), np.inf),
    "overdispersed": (lambda g, shape: g.negative_binomial(0.3, 0.3 / 25.3, shape), 25, np.inf),
    "30 % take off": taking_off(0.3),
    "80 % take off": taking_off(0.8),
    "a share near 1": (lambda g, shape: g.beta(4, 0.5, shape), 4 / 4.5, 1),
}


@pytest.mark.parametrize("count", [5, 20, 60])
@pytest.mark.parametrize("name", OUTCOMES)
def test_it_covers_the_true_mean_at_least_as_often_as_students(name, count):
    draw, truth, ceiling = OUTCOMES[name]
    values = draw(np.random.default_rng(1), (count, SAMPLES)).astype(float)
    low, high = outcome_interval(values, ceiling=ceiling)
    student = stats.ttest_1samp(values + 1e-9 * np.arange(count)[:, None], 0).confidence_interval()
    ours = np.mean((low <= truth) & (truth <= high))
    theirs = np.mean((student.low <= truth) & (truth <= student.high))
    print(f"\n{name}, {count}: {100 * ours:.1f} ({100 * theirs:.1f})")
    error = np.sqrt(theirs * (1 - theirs) / SAMPLES)
    assert low.min() >= 0 and high.max() <= ceiling
    assert theirs - 3 * error < ours < 0.975
    if name in ("exponential", "log-normal", "overdispersed", "a share near 1"):
        assert ours > theirs + 4 * error


@given(
    st.lists(st.integers(0, 1000), min_size=2, max_size=30), st.sampled_from([None, 1, 2, 5, 30])
)
def test_it_holds_the_mean_and_stays_within_the_bounds(counts, sets):
    values = np.array(counts, float)
    low, high = outcome_interval(values, sets, 1000)
    assert 0 <= low <= values.mean() <= high <= 1000 + 1e-9
    assert (low < high) == (len(set(counts)) > 1)
    assert outcome_interval(1000 - values, sets, 1000) == pytest.approx(
        (1000 - high, 1000 - low), abs=1e-6
    )


@pytest.mark.parametrize("centre", [0, 1e6])
def test_it_is_students_for_symmetric_values_with_no_bound_near(centre):
    values = centre + np.array([-3.0, -1, 0, 1, 3])
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert outcome_interval(values) == pytest.approx(expected, abs=1e-6)
    assert outcome_interval(values, method=STUDENT) == pytest.approx(expected, abs=1e-6)


def test_with_skewed_parameter_sets_it_covers_another_set():
    generator = np.random.default_rng(1)
    effects = generator.lognormal(3, 0.7, (31, SAMPLES))
    runs = generator.poisson(np.tile(effects[:30], (2, 1))).astype(float)
    low, high = outcome_interval(runs, 30)
    covered = np.mean((low <= effects[30]) & (effects[30] <= high))
    assert low.min() >= 0
    assert covered > 0.95 - 3 * np.sqrt(0.05 * 0.95 / SAMPLES)


def test_the_intervals_and_bands_of_small_outbreaks_stay_within_their_bounds():
    changes = {"days": 60, "replicates": 5, "people.initial_infections": 1}
    result = plain(changes | {"people.infection_probability": 0.03}).run(workers=1)
    last = result.daily.groupby("replicate").last()
    assert stats.ttest_1samp(last.cumulative_cases, 0).confidence_interval().low < 0
    row = result.summary("cumulative_cases").iloc[0]
    assert 0 <= row["ci_low"] < row["mean"] < row["ci_high"]
    row = result.summary("susceptible").iloc[0]
    assert row["ci_low"] < row["mean"] < row["ci_high"] <= last.population.max()
    (band,) = result.plot("new_cases").collections
    assert band.get_paths()[0].vertices[:, 1].min() >= 0
    plt.close()
