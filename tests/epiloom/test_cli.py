import signal
import subprocess
import sys
import time

import pandas as pd
import pytest

import epiloom
from tests.support.studies import command, run_epiloom

SMALL = ["--set", "people.size=2000", "--set", "replicates=2"]


def test_help_loads_nothing_heavy():
    code = "import sys, epiloom.cli; print({'mesa', 'numba', 'pandas'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_from_examples_to_a_report(tmp_path):
    assert "saarland" in run_epiloom("examples").stdout
    assert run_epiloom("new", "saarland", "mine", cwd=tmp_path).returncode == 0
    checked = run_epiloom("check", "mine", "--set", "name=[red]x", cwd=tmp_path)
    assert checked.returncode == 2
    checked = run_epiloom(
        "check", "mine", "--set", "name=a [red]x", "--set", "end=3.4.2020", cwd=tmp_path
    )
    assert "a [red]x" in checked.stdout
    assert "10 days" in checked.stdout
    assert "stand-in" in checked.stdout

    ran = run_epiloom("run", "mine/study.toml", *SMALL, "--scenario", "open_schools", cwd=tmp_path)
    folder = tmp_path.resolve() / "epiloom-results/mine"
    assert (ran.returncode, ran.stderr) == (0, "")
    assert f"Report: {folder / 'report.html'}" in ran.stdout
    assert pd.read_csv(folder / "summary.csv").scenario.tolist() == ["open_schools"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["hamburk"], 'Did you mean "hamburg"?'),
        (["hamburg", "--set", "people.size"], "write KEY=VALUE"),
        (["hamburg", "--scenario", "open_school"], 'Did you mean "open_schools"?'),
        (["hamburg", "--workers", "0"], "number of workers"),
    ],
)
def test_wrong_input_ends_with_status_2_and_writes_nothing(tmp_path, arguments, message):
    ran = run_epiloom("run", *arguments, cwd=tmp_path)
    assert ran.returncode == 2
    assert message in ran.stderr
    assert "Traceback" not in ran.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("key", ["cases", "out", "overwrite"])
def test_an_argument_of_rt_is_not_a_key(tmp_path, key):
    ran = run_epiloom("rt", "cases.csv", f"--set={key}=x", cwd=tmp_path)
    assert (ran.returncode, "not a key" in ran.stderr) == (2, True)


def heed_ctrl_c():
    """Undo what a shell does to jobs that it starts in the background."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def test_an_interrupted_and_a_killed_run_resume_to_the_same_bytes(tmp_path):
    run = ["run", "hamburg", "--scenario", "baseline", "--set", "replicates=300", "--out"]
    assert run_epiloom(*run, tmp_path / "whole").returncode == 0
    tasks = tmp_path / "broken/.epiloom-unfinished/tasks"
    for stop, done, status in ((signal.SIGINT, 10, 130), (signal.SIGKILL, 80, -9)):
        with subprocess.Popen(
            command(*run, tmp_path / "broken", "--resume"),
            stderr=subprocess.PIPE,
            preexec_fn=heed_ctrl_c,
        ) as job:
            while job.poll() is None and len(list(tasks.glob("*"))) < done:
                time.sleep(0.005)
            job.send_signal(stop)
            assert job.wait() == status
    assert not (tmp_path / "broken/daily.parquet").exists()
    next(tasks.glob("*-3")).write_bytes(b"half a file")
    assert "--resume" in run_epiloom(*run, tmp_path / "broken").stderr
    assert run_epiloom(*run, tmp_path / "broken", "--resume", "--workers", "1").returncode == 0
    for name in ("daily.parquet", "ages.parquet", "summary.csv"):
        assert (tmp_path / "broken" / name).read_bytes() == (tmp_path / "whole" / name).read_bytes()


@pytest.mark.parametrize("state", ["baden-wuerttemberg", "bavaria", "hamburg", "saarland"])
def test_an_example_meets_the_articles_criterion_on_fresh_seeds(state):
    result = (
        epiloom.Study.example(state)
        .with_settings({"seed": 2, "replicates": 240})
        .run(scenarios="baseline")
    )
    simulated = result.daily.groupby("date").cumulative_cases_per_100k.mean()
    gaps = (
        result.table("observed").set_index("date").cumulative_cases_per_100k - simulated
    ).dropna()
    assert len(gaps) >= 13
    assert (gaps**2).mean() ** 0.5 < 20


def test_bavaria_on_real_households(tmp_path, mikrozensus):
    changes = [f"people.survey={mikrozensus}", "people.layout=mikrozensus"]
    changes += ["people.infection_probability=0.054"]
    ran = run_epiloom(
        "run", "bavaria", *(f"--set={change}" for change in changes), "--out", tmp_path
    )
    assert "stand-in" not in ran.stdout
    summary = pd.read_csv(tmp_path / "summary.csv", index_col="scenario")
    assert summary.index[:2].tolist() == ["no_quarantine", "normal_home_office"]
    # An independent kernel gave 381 in 60 runs, so the difference has √2 standard errors.
    assert abs(summary["mean"].baseline - 381) < 3 * summary.sd.baseline * (2 / 60) ** 0.5
