import json
import random
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import epiloom
import epiloom.execution.job
from epiloom.commands.calibrate.report import _points_drawn
from epiloom.inference.intervals import margin
from epiloom.inference.losses import count_loss
from epiloom.inference.observations import load_target
from tests.support.curves import curve_study
from tests.support.studies import finished, plain, run_epiloom, small

LEVEL = {"curve.level": [0, 100]}
BOTH = LEVEL | {"curve.slope": [0, 5]}


@pytest.fixture
def study(tmp_path, monkeypatch):
    return curve_study(tmp_path, monkeypatch)


def fit(study, parameters, changes=None, **options):
    changes = {"calibration.parameters": parameters} | (changes or {})
    return study.with_settings(changes).calibrate(workers=1, **options)


def test_every_stratum_of_every_range_has_one_point(study):
    before = random.getstate(), np.random.get_state()[1].tolist()
    ranges = {"curve.level": [1000.4, 1000.6], "curve.slope": [1e-14, 1e-13], "curve.steps": [1, 6]}
    samples = fit(study, ranges | {"curve.idle": {"low": 1, "high": 1e6, "scale": "log"}}).samples
    positions = [
        (samples["curve.level"] - 1000.4) / 0.2,
        (samples["curve.slope"] - 1e-14) / 9e-14,
        np.log10(samples["curve.idle"]) / 6,
    ]
    for position in positions:
        assert sorted(np.floor(60 * position)) == list(range(60))
    assert samples["curve.steps"].value_counts().to_dict() == dict.fromkeys(range(1, 7), 10)
    assert before == (random.getstate(), np.random.get_state()[1].tolist())


@pytest.mark.parametrize("loss", ["rmse", "poisson", "negative binomial"])
@pytest.mark.parametrize("search", [{"rounds": 6}, {"method": "sceua", "samples": 400}], ids=str)
def test_every_method_finds_the_known_optimum_of_every_loss(study, search, loss):
    changes = {f"calibration.{key}": value for key, value in (search | {"loss": loss}).items()}
    result = fit(study, BOTH, changes)
    assert result.parameters == pytest.approx({"curve.level": 30, "curve.slope": 2}, rel=0.05)
    assert result.loss == result.samples.loss.min()
    assert len(result.samples) <= 400


def test_count_losses_agree_with_scipy(study):
    target = load_target(study._prepared)
    simulated = 0.8 * target.per_100k
    cases, mean = np.diff(target.cases, prepend=0), np.diff(simulated, prepend=0)
    everything = slice(None)
    assert count_loss(target, simulated, everything, np.inf) == pytest.approx(
        -stats.poisson.logpmf(cases, mean).sum()
    )
    assert count_loss(target, simulated, everything, 4) == pytest.approx(
        -stats.nbinom.logpmf(cases, 4, 4 / (4 + mean)).sum()
    )


def test_a_users_loss_and_its_failures(study):
    def last_report(simulated, observed):
        if simulated.iloc[0] > 90:
            raise ZeroDivisionError("too high")
        return np.nan if simulated.iloc[0] > 80 else abs(simulated - 2 * observed)["2020-01-01"]

    result = fit(study, {"curve.level": [-20, 100]}, loss=last_report)
    assert result.parameters["curve.level"] == pytest.approx(60, abs=2)
    failed = result.samples[result.samples.failed]
    assert failed.loss.isna().all()
    assert failed.error.value_counts().to_dict() == {
        "The level is negative.": 10,
        "The loss is nan.": 5,
        "The loss raised ZeroDivisionError: too high": 5,
    }
    assert "20 points of 60 failed" in result.warnings[-1]
    with pytest.raises(epiloom.InputError, match="two pandas Series"):
        fit(study, LEVEL, loss=lambda simulated: 0)


def test_a_levers_value_is_fitted_and_keeps_its_dates(study):
    changes = {
        "curve.level": 60,
        "curve.slope": 4,
        "levers.damping": {"value": 1, "to": "2020-01-10"},
    }
    result = fit(study, {"damping": [0, 1]}, changes | {"calibration.hold_out_from": "2020-01-11"})
    assert result.parameters == pytest.approx({"levers.damping.value": 0.5}, abs=1 / 60)
    assert result.fit["fresh_rmse"] < 10 < 200 < result.fit["held_out_rmse"]
    assert result.table("observed").held_out.sum() == 10


def test_the_best_point_is_scored_again_on_fresh_seeds(study):
    changes = {"curve.noise": 20, "replicates": 3, "calibration.fresh_replicates": 5}
    result, reported = fit(study, LEVEL, changes), load_target(study._prepared).per_100k
    curves = [finished(result.study, replicate=k).daily.cumulative_cases for k in range(8)]
    for key, runs in (("loss", curves[:3]), ("fresh_loss", curves[3:])):
        assert result.fit[key] == pytest.approx(
            np.sqrt(np.mean((np.mean(runs, 0) - reported) ** 2))
        )


@pytest.mark.parametrize(
    ("parameters", "expected"),
    [
        (LEVEL, []),
        ({"curve.level": [0, 20]}, ["curve.level lies on the upper bound"]),
        (LEVEL | {"curve.idle": [0, 1]}, ["do not pin down curve.idle"]),
    ],
)
def test_bounds_and_loose_parameters_are_called_out(study, parameters, expected):
    warnings = fit(study, parameters).warnings
    assert len(warnings) == len(expected)
    assert all(words in warning for words, warning in zip(expected, warnings, strict=True))


def test_weights_undo_the_crowding_of_later_rounds(study):
    """The loss is below 233 for levels within 19.45 of 30, so a uniform prior leaves that range."""
    accepted = fit(study, LEVEL, {"calibration.rounds": 3, "calibration.accept_loss": 233}).accepted
    spread = np.sqrt(np.average((accepted["curve.level"] - 30) ** 2, weights=accepted.weight))
    assert spread == pytest.approx(19.45 / np.sqrt(3), abs=100 / 60)
    assert accepted["curve.level"].std() < 6


@pytest.mark.parametrize(
    ("parameters", "changes", "message"),
    [
        ({}, {}, "nothing to fit"),
        (LEVEL, {"calibration.observed": None}, "nothing to fit to"),
        ({"curve.levle": [0, 1]}, {}, 'Did you mean "level"'),
        ({"seed": [0, 9]}, {}, "no lever, nor a key of a model"),
        ({"curve.level": [2, 1]}, {}, "must rise"),
        ({"curve.level": {"low": 0, "high": 1, "scale": "log"}}, {}, "above 0"),
        ({"curve.steps": [0.5, 3]}, {}, "needs whole numbers"),
        ({"damping": [2, 3]}, {}, "no point in these ranges is a valid study"),
        (LEVEL, {"scenarios.baseline.curve.level": 3}, "would have no effect"),
        ({"damping": [0, 1]}, {"scenarios.baseline.damping": [1]}, "would have no effect"),
        (LEVEL, {"calibration.hold_out_from": "2021-01-01"}, "after the last report"),
    ],
)
def test_mistakes_are_named_before_any_work(study, tmp_path, parameters, changes, message):
    with pytest.raises(epiloom.InputError, match=message):
        fit(study, parameters, changes, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_folder_holds_a_runnable_study_and_opens_again(tmp_path):
    changes = {"calibration.samples": 24, "calibration.fresh_replicates": 4, "people.size": 5000}
    changes |= {
        "people.places.work.by_section": False,
        "people.activities.shopping.latest_start": None,
    }
    study = epiloom.Study.example("saarland").with_settings(changes | {"replicates": 4, "days": 30})
    study.calibrate(tmp_path / "first")
    folder = (tmp_path / "first").rename(tmp_path / "moved")
    result = epiloom.Result.load(folder)
    written = json.loads((folder / "fit.json").read_text())
    assert (written["parameters"], written["loss"]) == (
        result.parameters,
        result.samples.loss.min(),
    )
    assert result.study.get("people") == study.with_settings(result.parameters).get("people")
    assert len(result.plot().lines) == 2
    plt.close()

    carried = result.study.with_settings({"parameter_sets": folder / "accepted.csv"})
    run = carried.run(scenarios="open_schools")
    used = run.table("parameters").set_index("replicate")
    assert (
        used.drop_duplicates().to_numpy().tolist()
        == result.accepted[used.columns].to_numpy().tolist()
    )
    alone = finished(result.study.with_settings(used.loc[3].to_dict()), "open_schools", 3)
    assert run.daily.query("replicate == 3").new_cases.tolist() == alone.daily.new_cases.tolist()


@pytest.mark.parametrize("replicates", [20, 400])
def test_more_replicates_do_not_reduce_parameter_uncertainty(study, replicates):
    levels = pd.DataFrame({"curve.level": [10, 20, 30, 40, 50]})
    changes = {"parameter_sets": levels, "replicates": replicates, "scenarios.half.damping": 0.5}
    summary = study.with_settings(changes).run(workers=1).summary().set_index("scenario")
    spread = 20 * levels["curve.level"].std()
    assert 1.96 < (summary.ci_high - summary["mean"]).baseline / spread < 2.2
    assert 1.96 < (summary.difference_ci_high - summary.difference).half / (spread / 2) < 2.2


def test_intervals_with_parameter_sets_cover_the_truth():
    """The truth is one more draw of the parameter. The stochastic sd is twice its spread."""
    generator = np.random.default_rng(1)
    effects = generator.normal(size=(31, 4000))
    runs = np.tile(effects[:30], (20, 1)) + 2 * generator.normal(size=(600, 4000))
    covered = abs(runs.mean(axis=0) - effects[30]) <= margin(runs, 30)
    assert covered.mean() > 0.93 - 3 * np.sqrt(0.07 * 0.93 / 4000)  # 30 sets give t, not z
    assert (abs(runs.mean(axis=0) - effects[30]) <= margin(runs)).mean() < 0.2


def test_parameters_that_generated_the_observations_are_recovered(tmp_path):
    """An outbreak grows for a week, and then slows as people wear masks at work."""
    changes = {"people.size": 4000, "people.initial_infections": 200, "people.inhabitants": 100_000}
    changes |= {"levers.risk.work": {"value": 1, "from": "2020-03-09"}, "calibration.lag_days": 0}
    study = plain(changes | {"days": 36})
    truth = {"people.infection_probability": 0.08, "levers.risk.work.value": 0.4}
    real = study.with_settings(truth | {"seed": 99, "replicates": 400}).run()
    cases = real.daily.groupby("date").cumulative_cases_per_100k.mean()
    cases.rename("cumulative_cases").to_csv(tmp_path / "cases.csv")

    ranges = {"people.infection_probability": [0.02, 0.15], "risk.work": [0, 1]}
    changes = {"calibration.observed": tmp_path / "cases.csv", "calibration.parameters": ranges}
    changes |= {"calibration.samples": 60, "calibration.rounds": 3, "replicates": 16}
    found = (
        study.with_settings(changes | {"calibration.fresh_replicates": 1}).calibrate().parameters
    )
    # From seed to seed the two have standard deviations of 0.001 and 0.03.
    assert found["people.infection_probability"] == pytest.approx(0.08, abs=3 * 0.001)
    assert found["levers.risk.work.value"] == pytest.approx(0.4, abs=3 * 0.03)


@pytest.mark.parametrize("method", ["lhs", "sceua"])
def test_two_fresh_processes_agree(tmp_path, method):
    changes = ["people.size=2000", "replicates=2", "days=30", "calibration.samples=30"]
    changes += ["calibration.fresh_replicates=2", f"calibration.method={method}"]
    for workers in (1, 2):
        options = [
            *(f"--set={c}" for c in changes),
            "--workers",
            workers,
            "--out",
            tmp_path / str(workers),
        ]
        ran = run_epiloom("calibrate", "hamburg", *options)
        assert (ran.returncode, ran.stderr) == (0, "")
    for name in ("samples.parquet", "fit.json", "study.toml"):
        assert (tmp_path / "1" / name).read_bytes() == (tmp_path / "2" / name).read_bytes()


def test_resuming_repeats_no_run(study, tmp_path, monkeypatch):
    changes = {"calibration.method": "sceua", "calibration.samples": 50}
    whole, calls = fit(study, BOTH, changes), []
    simulate = epiloom.execution.job.Job._simulate

    def interrupted(*arguments, **options):
        calls.append(1)
        if len(calls) == 30:
            raise KeyboardInterrupt
        return simulate(*arguments, **options)

    monkeypatch.setattr(epiloom.execution.job.Job, "_simulate", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit(study, BOTH, changes, out=tmp_path / "out")
    assert fit(study, BOTH, changes, out=tmp_path / "out", resume=True).samples.equals(
        whole.samples
    )
    assert (
        len(calls) <= 50 + 2 + 3 + 1
    )  # the search, fresh runs, whether each key matters, the lost


def test_metropolis_samples_the_posterior_of_any_model(tmp_path, monkeypatch):
    def gaussian(simulated, observed):  # which makes the level normal, with an sd of 2
        return ((simulated.iloc[0] - observed.iloc[0]) / 2) ** 2 / 2 + 1000

    changes = {"parameters": {"curve.level": [0, 100]}, "method": "metropolis", "samples": 500}
    study = curve_study(tmp_path, monkeypatch)
    study = study.with_settings({f"calibration.{key}": value for key, value in changes.items()})
    result = study.calibrate(loss=gaussian, workers=1)
    found = result.fit["posterior"]["curve.level"]
    assert abs(found["mean"] - 30) < 4 * 2 / np.sqrt(found["effective_draws"])
    assert abs(found["sd"] / 2 - 1) < 4 / np.sqrt(2 * found["effective_draws"])
    assert found["pointwise"] == pytest.approx(1.96 * 2, rel=1e-3)
    assert result.fit["aic"] == pytest.approx(2002, abs=0.01)
    accepted = result.accepted
    assert accepted["curve.level"] @ accepted.weight == pytest.approx(
        result.table("draws")["curve.level"].mean()
    )
    assert result.warnings == []

    short = study.with_settings({"calibration.samples": 20}).calibrate(tmp_path / "out", workers=1)
    assert "have not converged for curve.level" in short.warnings[0]


def test_parameter_sets_may_have_capitals_and_notes(tmp_path):
    (file := tmp_path / "sets.csv").write_text("People.Infection Probability,Notes\n0.07,mine\n")
    result = small({"parameter_sets": file}).run(scenarios="baseline", workers=1)
    assert set(result.table("parameters")["people.infection_probability"]) == {0.07}


@pytest.mark.parametrize("written", ["rest_hours", "peple.rest_hours"])
def test_a_mistyped_parameter_gets_the_key_that_was_meant(written):
    with pytest.raises(epiloom.InputError, match=r'Did you mean "people\.rest_hours"'):
        small({"parameter_sets": {written: [1]}}).run(workers=1)


def headline_of(folder):
    return re.search(r"<h2.*?</h2>", (folder / "report.html").read_text("utf-8"), re.DOTALL)[0]


@pytest.fixture(scope="module")
def to_fit(tmp_path_factory):
    """A study whose reports follow the model for 25 days, and then rise far faster."""
    file = tmp_path_factory.mktemp("reports") / "cases.csv"
    known = {"days": 40, "people.size": 20_000, "people.initial_infections": 200}
    study = plain(known | {"people.region": None, "people.inhabitants": None})
    daily = study.with_settings({"people.infection_probability": 0.03}).run(workers=1).daily
    cases = daily.query("region == 'all'").groupby("date")["cumulative_cases"].mean().round()
    (cases + 500 * np.maximum(np.arange(40) - 24, 0)).to_csv(file)
    calibration = {"observed": file, "hold_out_from": "2020-03-27", "samples": 20}
    calibration |= {"fresh_replicates": 10}
    calibration |= {"parameters": {"people.infection_probability": [0.01, 0.05]}}
    return study.with_settings({"people.infection_probability": 0.0777, "calibration": calibration})


def test_the_report_has_a_bad_miss_on_held_out_days_and_the_fitted_value(to_fit, tmp_path):
    result = to_fit.calibrate(tmp_path / "out", workers=1)
    assert result.fit["held_out_rmse"] > 20 * result.fit["fresh_rmse"]
    assert list(result.fit["bad_misses"]) == ["held_out"]
    assert "held-out" in headline_of(tmp_path / "out")
    assert any("held-out" in warning for warning in result.warnings)
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "0.0777" not in page
    assert f"probability {result.parameters['people.infection_probability']:g} an hour" in page


def test_a_poor_fit_is_in_the_headline_and_a_good_one_is_not(study, tmp_path):
    held_out = {"calibration.hold_out_from": "2020-01-15"}
    assert fit(study, LEVEL, held_out, out=tmp_path / "good").warnings == []
    assert headline_of(tmp_path / "good").endswith("per 100,000</h2>")
    poor = fit(study, {"curve.level": [0, 5]}, out=tmp_path / "poor")
    assert "poor fit" in headline_of(tmp_path / "poor")
    assert "badly on the fitted days" in poor.warnings[0]


@pytest.mark.parametrize("key", ["people.inhabitants", "people.size"])
def test_a_parameter_that_rescales_the_reports_is_refused(to_fit, key):
    with pytest.raises(epiloom.InputError, match=f"{key} cannot be fitted"):
        fit(to_fit, {key: [20_000, 80_000]})


def test_the_reports_are_counted_among_the_inhabitants_of_the_fitted_scenario(to_fit):
    changes = {"scenarios.town.people.inhabitants": 50_000, "calibration.scenario": "town"}
    assert load_target(to_fit.with_settings(changes)._prepared).inhabitants == 50_000


@pytest.mark.parametrize("method", ["lhs", "sceua", "metropolis"])
def test_one_of_several_parameters_that_moves_no_loss_is_named(study, method):
    changes = {"calibration.method": method, "calibration.samples": 12}
    changes |= {"levers.damping": {"value": 1, "from": "2020-01-15"}}
    changes |= {"calibration.hold_out_from": "2020-01-15"}
    ranges = LEVEL | {"curve.idle": [0, 1], "curve.steps": [0, 1], "damping": [0, 1]}
    result = fit(study, ranges, changes)
    assert result.fit["without_effect"] == ["curve.idle", "levers.damping.value"]
    assert sum("no effect on the loss" in warning for warning in result.warnings) == 2


def test_a_range_within_one_whole_hour_moves_no_loss(to_fit, tmp_path):
    changes = {"calibration.samples": 2, "replicates": 1, "levers.quarantine": 1}
    fit(to_fit, {"people.quarantine_delay_hours": [12.1, 12.9]}, changes, out=tmp_path / "out")
    assert "No parameter moves the loss" in headline_of(tmp_path / "out")


def test_parameter_sets_that_a_fit_passes_over_are_named(study):
    result = fit(study, LEVEL, {"parameter_sets": {"curve.slope": [1, 3]}})
    assert "does not use parameter_sets" in result.warnings[0]


def test_the_fitted_curves_interval_stays_at_or_above_0(to_fit):
    changes = {"people.initial_infections": 1, "calibration.fresh_replicates": 3}
    result = fit(to_fit, {"people.infection_probability": [0.1, 0.2]}, changes)
    rows = result.table("fitted")
    assert (rows.ci_high > 2 * rows["mean"]).any()  # where a symmetric one would not
    assert rows.ci_low.min() >= 0


def test_the_figures_of_a_large_search_keep_the_best_points_and_some_others(study, tmp_path):
    result = fit(study, LEVEL, {"calibration.samples": 1200}, out=tmp_path / "out")
    drawn = _points_drawn(result)
    assert len(drawn) <= 1000
    assert drawn.accepted.sum() == len(result.accepted)
    assert drawn["curve.level"].max() > 95
    assert "of the 1,200 points" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_scenario_that_overrides_the_parameter_sets_is_named(study):
    changes = {"parameter_sets": {"curve.level": [1, 3]}, "scenarios.fixed.curve.level": 5}
    assert "these scenarios override: fixed" in study.with_settings(changes).check()["Warnings"]
