import numpy as np
import pytest
from scipy import stats

from abm_core.draws import below, choices, distinct, fold, make_key, pick, uniform, uniforms
from abm_core.jit import kernel

N = 200_000


@kernel
def folds(key, numbers, keys):
    for index in range(len(numbers)):
        keys[index] = fold(key, numbers[index])


@kernel
def three_draws(keys, count, cumulative, draws):
    for index, key in enumerate(keys):
        draws[index, 0] = uniform(key)
        draws[index, 1] = below(key, count)
        draws[index, 2] = pick(key, cumulative)


def fold_all(key, numbers):
    keys = np.empty(len(numbers), np.uint64)
    folds(np.uint64(key), np.asarray(numbers, np.int64), keys)
    return keys


def test_fold_is_splitmix64():
    # The reference implementation's first outputs for the seed 1234567.
    expected = [6457827717110365317, 3203168211198807973, 9817491932198370423]
    assert fold_all(1234567, range(3)).tolist() == expected


def test_each_input_bit_flips_each_output_bit_half_the_time():
    numbers = np.random.default_rng(1).integers(0, 2**62, 4000)
    plain = fold_all(make_key(1), numbers)
    for bit in range(62):
        flips = np.unpackbits((plain ^ fold_all(make_key(1), numbers ^ (1 << bit))).view(np.uint8))
        assert abs(flips.reshape(-1, 64).mean(axis=0) - 0.5).max() < 5 * 0.5 / np.sqrt(4000)


@pytest.mark.parametrize("step", [1, 1 << 32, 24 << 32], ids=["person", "hour", "day"])
def test_neighbouring_draws_are_uniform_and_independent(step):
    draws = (fold_all(make_key(2), np.arange(N) * step) >> np.uint64(11)) * 2.0**-53
    assert stats.kstest(draws, "uniform").pvalue > 1e-3
    pairs = np.histogram2d(draws[0::2], draws[1::2], bins=20)[0]
    assert stats.chisquare(pairs.ravel()).pvalue > 1e-3


def test_purposes_and_seeds_are_independent():
    keys = [make_key(1, "a"), make_key(1, "b"), make_key(2, "a"), make_key("1a")]
    correlations = np.corrcoef([uniforms(key, N) for key in keys]) - np.eye(4)
    assert abs(correlations).max() < 4 / np.sqrt(N)


@pytest.mark.parametrize("count", [1, 7, 2**31 - 1])
def test_below_and_pick_invert_the_uniform_draw(count):
    keys = np.append(fold_all(3, range(1000)), np.array([0, 2**64 - 1], np.uint64))
    cumulative, draws = np.array([0, 0.2, 0.2, 0.9, 1, 1]), np.empty((len(keys), 3))
    three_draws(keys, count, cumulative, draws)
    assert draws[:, 1].tolist() == [key * count >> 64 for key in keys.tolist()]
    assert (draws[:, 2] == np.searchsorted(cumulative, draws[:, 0], side="right")).all()


def test_choices_never_draw_a_weight_of_zero():
    assert set(choices(make_key(1), np.array([0, 1, 0, 3, 0]), 10_000)) == {1, 3}


def test_distinct_numbers_are_nested_and_can_be_all():
    everyone = distinct(make_key(1), 500, 500)
    assert sorted(everyone) == list(range(500))
    assert (distinct(make_key(1), 20, 500) == everyone[:20]).all()
