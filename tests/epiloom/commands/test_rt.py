import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import epiloom
from epiloom.commands.rt.command import discretised_gamma
from tests.support.studies import run_epiloom, small

AS_IN_EPIESTIM = {
    "mean": "Mean(R)",
    "sd": "Std(R)",
    "ci_low": "Quantile.0.025(R)",
    "q25": "Quantile.0.25(R)",
    "median": "Median(R)",
    "q75": "Quantile.0.75(R)",
    "ci_high": "Quantile.0.975(R)",
}


def series(counts, name="new_cases"):
    return pd.Series(counts, pd.date_range("2020-03-01", periods=len(counts)), name=name)


@pytest.mark.parametrize("kind", ["non_parametric", "parametric"])
def test_it_agrees_with_epiestim(real_data, kind):
    folder = real_data / "epiestim"
    serial = {"serial_mean": 2.6, "serial_sd": 1.5}
    if kind == "non_parametric":
        serial = {"serial_interval": folder / "flu2009_si_distr.csv"}
    ours = epiloom.estimate_rt(folder / "flu2009_incidence.csv", **serial).summary()
    expected = pd.read_csv(
        folder / f"expected_R_{kind}_si.csv", parse_dates=["date_start", "date_end"]
    )
    assert ours[list(AS_IN_EPIESTIM)].to_numpy() == pytest.approx(
        expected[list(AS_IN_EPIESTIM.values())].to_numpy(), abs=1e-6
    )
    assert ours.date.tolist() == expected.date_end.tolist()
    assert ours.window_start.tolist() == expected.date_start.tolist()


def test_germanys_r_in_lockdown_is_the_published_one(real_data):
    file = real_data / "germany/rki/cases_daily_by_county.csv"
    result = epiloom.estimate_rt(file, start="2020-03-01", end="2020-06-12")
    assert result.in_lockdown == pytest.approx(0.77, abs=0.02)


@given(mean=st.floats(1.2, 20), spread=st.floats(0.05, 1.5))
def test_a_discretised_interval_keeps_its_mass_and_its_mean(mean, spread):
    chances = discretised_gamma(mean, spread * (mean - 1), 2000)
    assert (chances[0], chances.min()) == (0, 0)
    assert (chances.sum(), chances @ np.arange(2000)) == pytest.approx((1, mean))


def test_a_known_r_is_recovered_and_covered():
    rng, chances, counts = np.random.default_rng(1), discretised_gamma(5, 2, 60), [300] * 1
    truth = np.where(np.arange(700) // 35 % 2, 0.8, 1.25)
    for day in range(1, 700):
        past = counts[:-60:-1]
        counts.append(rng.poisson(truth[day] * chances[1 : len(past) + 1] @ past))
    rows = epiloom.estimate_rt(series(counts), serial_mean=5, serial_sd=2).summary()[6::7]
    true = truth[13::7][: len(rows)]
    assert np.mean(rows["mean"] / true) == pytest.approx(1, abs=0.01)
    assert (
        stats.binomtest(
            int(((rows.ci_low < true) & (true < rows.ci_high)).sum()), len(rows), 0.95
        ).pvalue
        > 0.01
    )


def test_an_uncertain_interval_gives_the_mixture_that_sampling_would():
    cases, rng = series(np.round(20 * 1.15 ** np.arange(40))), np.random.default_rng(1)
    serial = {"serial_mean": 5, "serial_sd": 2, "serial_mean_error": 0.1, "serial_sd_error": 0.05}
    last = epiloom.estimate_rt(cases, **serial).summary().iloc[-1]
    pressures = [
        np.convolve(cases, discretised_gamma(rng.normal(5, 0.1), rng.normal(2, 0.05), 40))[
            33:40
        ].sum()
        for _ in range(4000)
    ]
    draws = rng.gamma(1 + cases[-7:].sum(), 1 / (0.2 + np.array(pressures)))
    assert abs(last["mean"] - draws.mean()) < 4 * draws.std() / np.sqrt(4000)
    assert last.sd == pytest.approx(draws.std(), rel=4 / np.sqrt(8000))
    for column, level in (("ci_low", 0.025), ("q75", 0.75), ("ci_high", 0.975)):
        assert stats.binomtest(int((draws < last[column]).sum()), 4000, level).pvalue > 0.001


def test_estimates_after_a_stretch_without_cases_are_flagged():
    result = epiloom.estimate_rt(series([0] * 3 + [30] * 20 + [0] * 60 + [45] + [3] * 3))
    rows = result.summary()
    assert rows["mean"].max() > 40
    assert not rows[rows["mean"] > 5].reliable.any()
    assert rows.reliable[3:13].all()
    assert "too few cases" in result.warnings[-1]
    assert "too few cases" in repr(epiloom.estimate_rt(series([0] * 20)))


def test_gaps_and_corrections_are_mended_and_named():
    totals = series([0, 10, np.nan, 30, 0, 50, 90, 60, 70, 80, 85, 95], "cumulative_cases").dropna()
    result = epiloom.estimate_rt(totals)
    assert result.table("cases").new_cases.tolist() == [10] * 6 + [0, 10, 10, 5, 10]
    assert "without a usable report (2)" in result.warnings[0]
    assert "The largest is -30, on 2020-03-08" in result.warnings[1]
    assert not result.summary().reliable.any()
    weekly = epiloom.estimate_rt(series([700] * 71)[::7]).summary()
    assert weekly["mean"].iloc[-1] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window": 30}, "needs 31 in a row"),
        ({"start": "2021-01-01"}, "between `start` and `end`"),
        ({"serial_mean": 4}, "`serial_mean` and `serial_sd`"),
        ({"serial_mean": 1, "serial_sd": 1}, "greater than or equal to 1.001"),
        ({"windw": 3}, 'Did you mean "window"'),
        ({"scenario": "a"}, "are for a run"),
    ],
)
def test_wrong_settings_are_refused(settings, message):
    with pytest.raises(epiloom.InputError, match=message):
        epiloom.estimate_rt(series([30] * 20), **settings)


def test_the_command_estimates_a_runs_cases(tmp_path):
    run = small().run(tmp_path / "run", scenarios=["baseline", "open_schools"])
    options = "--scenario", "open_schools", "--set", "replicate=1", "--out", tmp_path / "rt"
    options += "--set", "serial_mean=6", "--set", "serial_sd=3"
    done = run_epiloom("rt", tmp_path / "run", *options)
    assert (done.returncode, done.stderr) == (0, "")
    assert "a gamma with a mean of 6 days" in done.stdout
    cases = run.daily.query("scenario == 'open_schools' and replicate == 1").set_index("date")
    expected = epiloom.estimate_rt(cases.new_cases, serial_mean=6, serial_sd=3).summary()
    assert pd.read_csv(tmp_path / "rt/rt.csv")["mean"].tolist() == pytest.approx(
        expected["mean"].tolist()
    )
    assert epiloom.Result.load(tmp_path / "rt").summary()["mean"].equals(expected["mean"])
