import json
import re
import threading

import filelock
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from scipy import stats

import epiloom
from epiloom.commands.run.command import Experiment
from epiloom.execution.worker import Worker
from epiloom.simulation.engine import Simulation, simulate
from tests.support.reports import figure_texts
from tests.support.studies import finished, plain, small

TWO = ["baseline", "no_quarantine"]


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir() if file.name[0] != "."}


@pytest.fixture(scope="module")
def result():
    return small({"replicates": 6}).run(workers=1)


@pytest.fixture
def with_a_worker(monkeypatch):
    """Make this process wait for a worker's first task. Gives the workers that did tasks."""
    workers, has_worked = [], threading.Event()
    remotely, locally = Worker.perform, Experiment.perform

    def in_worker(worker, job, task):
        tables = remotely(worker, job, task)
        workers.append(worker)
        has_worked.set()
        return tables

    def here(job, task):
        assert has_worked.wait(100)
        return locally(job, task)

    def start():
        monkeypatch.setattr("epiloom.execution.cores._SECONDS_PER_WORKER", 1e-9)
        monkeypatch.setattr(Worker, "perform", in_worker)
        monkeypatch.setattr(Experiment, "perform", here)
        return workers

    return start


def test_one_process_equals_two_to_the_byte(tmp_path, with_a_worker):
    study = small({"replicates": 20})
    study.run(tmp_path / "1", scenarios=TWO, workers=1)
    workers = with_a_worker()
    study.run(tmp_path / "2", scenarios=TWO, workers=2)
    assert contents(tmp_path / "1") == contents(tmp_path / "2")
    assert workers[0].is_reusable()


def test_a_worker_ends_with_its_parent():
    worker = Worker()
    worker._process.stdin.close()  # as the parent's death does
    assert worker._process.wait(100) == 0
    worker.stop()


def test_a_killed_worker_changes_nothing(with_a_worker, monkeypatch):
    study = small({"replicates": 40})
    alone, workers = study.run(workers=1), with_a_worker()
    perform = Worker.perform

    def killed_after_one(worker, job, task):
        if workers:
            worker._process.kill()
        return perform(worker, job, task)

    monkeypatch.setattr(Worker, "perform", killed_after_one)
    with pytest.warns(RuntimeWarning, match="fewer workers: a worker process has died"):
        assert study.run(workers=2).daily.equals(alone.daily)


def test_any_replicate_can_be_rerun_alone(result):
    for scenario, replicate in [("baseline", 0), ("no_quarantine", 4)]:
        rows = result.daily.query("scenario == @scenario and replicate == @replicate")
        assert rows.reset_index(drop=True).equals(finished(small(), scenario, replicate).daily)
    assert (
        result.daily.query("scenario == 'baseline'")
        .groupby("replicate")
        .new_cases.agg(tuple)
        .is_unique
    )
    assert (
        not small({"seed": 2})
        .run(scenarios="baseline")
        .daily.equals(small().run(scenarios="baseline").daily)
    )


def test_a_shared_population_is_left_unchanged():
    study, shared = small()._prepared, {}
    Simulation(study, shared=shared)
    _, population, rooms = shared["people"]
    before = [array.copy() for array in (*population, *rooms)]
    simulate(study, "no_quarantine", shared=shared)
    assert shared["people"][1] is population
    assert all(map(np.array_equal, before, (*population, *rooms)))


def test_the_summary_agrees_with_scipy(result):
    last = result.daily.groupby(["scenario", "replicate"]).cumulative_cases_per_100k.last()
    summary = result.summary().set_index("scenario")
    assert summary["mean"].is_monotonic_decreasing
    row, values = summary.loc["no_quarantine"], last["no_quarantine"]
    assert (row["mean"], row.sd) == pytest.approx((values.mean(), values.std()))
    t, mean = stats.t.ppf(0.975, 5), values.mean()
    tail = stats.skew(values, bias=False) * (2 * t**2 + 1) / (6 * np.sqrt(6))
    arms = stats.sem(values) * (t + np.maximum([-tail, tail], 0))
    room = np.array([mean, 100_000 - mean])
    assert (mean - row.ci_low, row.ci_high - mean) == pytest.approx(room * np.tanh(arms / room))
    paired = stats.ttest_rel(values, last["baseline"]).confidence_interval()
    assert (row.difference_ci_low, row.difference_ci_high) == pytest.approx(paired)


@pytest.mark.parametrize("table", ["ages", "places"])
def test_breakdowns_add_up_to_the_daily_table(result, table):
    keys, flows = ["scenario", "replicate", "date"], ["new_infections", "new_cases"]
    assert (
        result.table(table)
        .groupby(keys)[flows]
        .sum()
        .equals(result.daily.groupby(keys)[flows].sum())
    )


@pytest.mark.parametrize(
    "call",
    [
        lambda result: result.plot(["new_cases", "incidence"]),
        lambda result: result.summary(["new_cases", "incidence"]),
        lambda result: result.summary([]),
        lambda result: result.summary(0),
        lambda result: result.summary(result.daily.columns),
        lambda result: result.summary(result.daily.new_cases),
    ],
)
def test_anything_but_one_column_is_refused(result, call):
    figures = plt.get_fignums()
    with pytest.raises(epiloom.InputError, match="name of one column"):
        call(result)
    assert plt.get_fignums() == figures


def test_other_arguments_of_the_wrong_type_are_refused(result):
    with pytest.raises(epiloom.InputError, match=r"one table.*daily"):
        result.table(["ages"])
    with pytest.raises(epiloom.InputError, match="one Matplotlib Axes"):
        result.plot(ax=np.array([None, None]))
    with pytest.raises(epiloom.InputError, match="one output folder"):
        epiloom.Result.load(result)


def test_a_folder_opens_again_and_says_how_it_was_made(tmp_path, result, monkeypatch):
    monkeypatch.setattr("epiloom.execution.store._ROWS_PER_GROUP", 500)
    monkeypatch.setattr("epiloom.execution.store._MAX_BYTES_IN_MEMORY", 0)
    small({"replicates": 6}).run(tmp_path)
    loaded = epiloom.Result.load(tmp_path)
    assert loaded.daily.equals(result.daily)
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "summary.csv"), result.summary())
    assert len(loaded.plot("incidence").lines) == 9
    plt.close()
    manifest = json.loads((tmp_path / "manifest.json").read_text())
    assert manifest["study"]["people"]["places"]["school"]["size"] == 25
    assert [len(checksum) for checksum in manifest["inputs"].values()] == [64]

    (tmp_path / "daily.parquet").write_bytes(b"damaged")
    with pytest.raises(epiloom.InputError, match="replaced or removed"):
        loaded.summary()
    with pytest.raises(epiloom.InputError, match=r"daily.parquet is missing, or is not the file"):
        epiloom.Result.load(tmp_path)
    (tmp_path / "manifest.json").write_text(json.dumps(manifest | {"format": 99}))
    with pytest.raises(epiloom.InputError, match="newer epiloom"):
        epiloom.Result.load(tmp_path)


def test_nothing_is_lost(tmp_path, monkeypatch):
    study = small()
    (tmp_path / "notes.txt").write_text("mine")
    study.run(tmp_path, scenarios=TWO)
    before = contents(tmp_path)
    with pytest.raises(epiloom.InputError, match=r"already holds results.*--overwrite"):
        study.run(tmp_path)
    with (
        filelock.FileLock(tmp_path / ".epiloom-lock"),
        pytest.raises(epiloom.InputError, match="Another job"),
    ):
        study.run(tmp_path, overwrite=True)

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr("epiloom.commands.run.command.write_csv", full_disk)
        with pytest.raises(OSError, match="No space"):
            study.run(tmp_path, scenarios="baseline", overwrite=True)
    assert contents(tmp_path) == before
    with pytest.raises(epiloom.InputError, match="unfinished job with other settings"):
        study.run(tmp_path, resume=True)

    monkeypatch.setattr(Experiment, "perform", full_disk)  # every task is in the journal
    assert study.run(tmp_path, scenarios="baseline", resume=True).scenarios == ("baseline",)
    assert study.run(tmp_path, scenarios="baseline", resume=True).scenarios == ("baseline",)
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_a_file_that_cannot_be_replaced_undoes_the_rest(tmp_path):
    before = small().run(tmp_path, scenarios="baseline").daily
    (tmp_path / "summary.csv").unlink()
    (tmp_path / "summary.csv").mkdir()
    with pytest.raises(OSError, match=r"summary.csv"):
        small({"seed": 2}).run(tmp_path, scenarios="baseline", overwrite=True)
    assert epiloom.Result.load(tmp_path).daily.equals(before)


@pytest.mark.parametrize("name", ["report.html", "manifest.json"])
def test_a_users_file_of_the_same_name_is_never_replaced(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(epiloom.InputError, match="not a result that epiloom wrote"):
        small().run(tmp_path, overwrite=True)
    assert contents(tmp_path) == {name: b"mine"}


def test_names_stay_text(tmp_path):
    names = ["<script>x</script>", "=1+1", r"$\bad$ [red]", "../../a/b", "_東京"]
    study = plain({"name": "<b>&", "scenarios": {name: {"open.school": 0.5} for name in names}})
    study.run(tmp_path)
    html = (tmp_path / "report.html").read_text()
    assert "<script>" not in html
    assert "<b>" not in html
    assert set(names) <= figure_texts(html)[0]
    assert "'=1+1" in pd.read_csv(tmp_path / "summary.csv").scenario.tolist()
    assert set(names) < set(epiloom.Result.load(tmp_path).summary().scenario)


@pytest.mark.parametrize(
    "changes",
    [
        {"days": 1, "replicates": 1},
        {"people.initial_infections": 0},
        {"days": 3660, "replicates": 2},
    ],
    ids=["one day", "no cases", "ten years"],
)
def test_reports_of_extreme_studies(tmp_path, changes):
    small(changes).run(tmp_path, scenarios=TWO)
    html = (tmp_path / "report.html").read_text()
    assert "generated stand-in" in html
    assert not re.search(r"\bnan\b|https?://", re.sub(r'base64,[^"]+', "", html))
    assert len(figure_texts(html)) >= 3


@pytest.mark.parametrize(("replicates", "is_unsure"), [(1, False), (2, True), (40, False)])
def test_the_headline_says_when_its_difference_may_be_chance(tmp_path, replicates, is_unsure):
    study = small({"replicates": replicates})
    result = study.run(tmp_path, scenarios=["baseline", "open_schools"], workers=1)
    compared = result.summary().query("scenario != 'baseline'")
    assert (compared.difference_ci_low * compared.difference_ci_high <= 0).item() == is_unsure
    html = (tmp_path / "report.html").read_text()
    assert ("may be due to chance</h2>" in html) == is_unsure
    assert (">SD<" in html) == (replicates > 1)
