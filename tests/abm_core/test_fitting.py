import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal, stats

from abm_core.draws import make_key
from abm_core.fitting.diagnostics import bad_misses, describe_draws
from abm_core.fitting.elasticity import FiniteDifferences
from abm_core.fitting.metropolis import metropolis
from abm_core.fitting.posterior import hessian_intervals, information_criteria

MEAN, SD = np.array([0.3, 0.6, 0.5]), np.array([0.05, 0.0005, 0.01])
CORRELATION = np.array([[1, 0.95, 0], [0.95, 1, 0], [0, 0, 1]])
GAUSSIAN = stats.multivariate_normal(MEAN, CORRELATION * np.outer(SD, SD))


def walk(log_density, chains=4, steps=8000, first=0):
    starts = np.array([np.random.default_rng(c).random(3) for c in range(first, chains)])
    keys = [make_key(1, chain) for chain in range(first, chains)]
    return metropolis(log_density, starts, np.array([0.05 * np.eye(3)] * len(keys)), steps, keys)


@pytest.mark.parametrize("constant", [0, -1000])
def test_metropolis_recovers_a_gaussians_mean_and_spread(constant):
    draws = walk(lambda points, _: GAUSSIAN.logpdf(points) + constant).points
    rows = describe_draws(draws)
    assert rows.converged.all()
    assert (np.abs(rows["mean"] - MEAN) < 4 * SD / np.sqrt(rows.effective_draws)).all()
    assert (np.abs(rows.sd / SD - 1) < 4 / np.sqrt(2 * rows.effective_draws)).all()
    assert np.corrcoef(draws.reshape(-1, 3).T)[0, 1] == pytest.approx(0.95, abs=0.02)


def test_a_flat_density_fills_the_cube_and_a_chain_ignores_the_others():
    def flat(points, _):
        assert ((points >= 0) & (points <= 1)).all()
        return np.where(points[:, 0] < 0.5, 0.0, np.nan)

    draws = walk(flat).points
    rows = describe_draws(draws)
    assert (
        np.abs(rows["mean"] - [0.25, 0.5, 0.5]) < 4 * rows.sd / np.sqrt(rows.effective_draws)
    ).all()
    assert np.array_equal(walk(flat, first=3).points[0], draws[3])


def test_the_diagnostics_see_correlation_and_chains_that_disagree():
    noise = np.random.default_rng(1).normal(size=(4, 20_000))
    sticky = signal.lfilter([1], [1, -0.8], noise)
    rows = describe_draws(
        np.stack([noise, sticky, noise + np.arange(4)[:, None], 0 * noise], axis=2)
    )
    assert rows.effective_draws[:2].tolist() == pytest.approx([80_000, 80_000 / 9], rel=0.1)
    assert rows.converged.tolist() == [True, True, False, False]
    assert rows.r_hat[2] > 1.3


def test_intervals_from_the_hessian_cover_as_often_as_they_claim():
    rng, times, truth = np.random.default_rng(1), np.linspace(0, 3, 40), np.array([2.0, -0.5, 1.0])
    design, hits = np.vander(times, 3), []
    for _ in range(1500):
        data = design @ truth + rng.normal(size=40)
        best = np.linalg.lstsq(design, data)[0]
        halves = hessian_intervals(
            lambda rows, data=data: -((rows @ design.T - data) ** 2).sum(axis=1) / 2,
            best,
            np.full(3, 0.01),
        )
        errors = np.abs(best - truth)
        hits.append([errors[0] < halves.pointwise[0], (errors < halves.simultaneous).all()])
    pointwise, simultaneous = np.sum(hits, axis=0)
    assert stats.binomtest(pointwise, 1500, 0.95).pvalue > 0.01  # the article's would cover 99.4 %
    assert simultaneous >= 0.95 * 1500


def test_there_are_no_intervals_without_a_peak_and_criteria_charge_for_parameters():
    saddle = hessian_intervals(lambda rows: rows**2 @ [-0.5, 1], np.zeros(2), np.array([0.1, 0.1]))
    assert saddle.isna().all(axis=None)
    held = hessian_intervals(lambda rows: rows**2 @ [-0.5, 1], np.zeros(2), np.array([0.1, 0]))
    assert held.pointwise[0] == pytest.approx(1.96, abs=1e-3)
    assert information_criteria(-10, 3, 100) == pytest.approx(
        {"log_likelihood": -10, "bic": 33.8155, "aic": 26}, abs=1e-4
    )


def test_chains_with_other_spreads_have_not_converged():
    draws = np.random.default_rng(1).normal(size=(4, 1000, 1))
    assert describe_draws(draws)["converged"].all()
    draws[0] *= 0.1
    assert not describe_draws(draws)["converged"].any()


def test_chains_that_visit_a_tail_only_once_have_not_converged():
    draws = np.random.default_rng(1).uniform(size=(2, 1000, 1))
    draws[:, 475:525] += 1
    row = describe_draws(draws).iloc[0]
    assert row.r_hat < 1.01
    assert row.effective_tail_draws < 100 < row.effective_draws
    assert not row.converged


def test_chains_of_two_whole_numbers_can_converge():
    draws = np.random.default_rng(1).permutation(np.arange(4000) % 2).reshape(4, 1000, 1)
    assert describe_draws(draws.astype(float)).converged.all()


@given(power=st.floats(-3, 3), side=st.sampled_from([-1, 0, 1]))
def test_the_elasticity_of_a_power_is_its_exponent_from_either_side(power, side):
    differences = FiniteDifferences(["x"], lambda _, factor: np.sign(factor - 1) != side)
    assert not side or (side * (differences.factors - 1) <= 0).all()
    found = differences.elasticities(differences.factors[:, 0] ** power)
    assert found == pytest.approx([power], abs=1e-4)


@pytest.mark.parametrize("level", [0.2, 3, 1000])
def test_poisson_noise_alone_is_no_bad_miss(level):
    rng, days = np.random.default_rng(1), np.arange(1, 61)
    totals = rng.poisson(level, (400, 60)).cumsum(axis=1)
    flagged = [bool(bad_misses(days, level * days, own, 0, 45)) for own in totals]
    assert np.mean(flagged) < 0.05


def test_each_kind_of_bad_miss_is_told_from_the_others():
    days = np.arange(1, 101)
    steady = 1000.0 * days
    in_waves = np.cumsum(2000.0 * (days // 7 % 2))
    assert bad_misses(days, 1.5 * steady, steady, 0, 100) == {"fitted": pytest.approx(0.5)}
    assert list(bad_misses(days, steady, in_waves, 0, 100)) == ["shape"]
    levelling_off = np.minimum(steady, 80_000)
    assert bad_misses(days, levelling_off, steady, 0, 80) == {"held_out": pytest.approx(1)}
