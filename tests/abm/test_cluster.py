import socket
import subprocess

import pytest

import abm
from tests.support.cluster import Dask, wait_until
from tests.support.studies import command, epiloom, member, small, survey_of

JOB = ["calibrate", "hamburg", "--set=people.size=5000", "--set=calibration.samples=40"]
JOB += ["--set=calibration.fresh_replicates=8"]
TABLES = ("samples.parquet", "fitted.parquet", "fit.json")


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with Dask(tmp_path_factory.mktemp("dask")) as cluster:
        cluster.add_worker()
        cluster.add_worker()
        yield cluster


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    assert epiloom(*JOB, "--out", folder).returncode == 0
    return {name: (folder / name).read_bytes() for name in TABLES}


def started(dask, folder):
    """Start the job on the cluster, and return once it is part of the way through."""
    job = subprocess.Popen(
        command(*JOB, "--cluster", dask.address, "--out", folder), stderr=subprocess.PIPE, text=True
    )
    wait_until(lambda: len(list(folder.glob(".epiloom-unfinished/tasks/*"))) > 5)
    return job


def test_runs_and_sweeps_equal_local_ones_and_need_no_shared_disk(dask, tmp_path):
    study = small(survey_of(tmp_path, [member(40, 8, 47), member(9)], [member(70, shopping=1)]))
    run, sweep = study.run(), study.sensitivity()
    (tmp_path / "survey.csv").unlink()
    assert study.run(cluster=dask.address).daily.equals(run.daily)
    assert study.sensitivity(cluster=dask.address).samples.equals(sweep.samples)


def test_a_killed_client_resumes(dask, local, tmp_path):
    with started(dask, tmp_path) as job:
        job.kill()
    assert not (tmp_path / "fit.json").exists()
    resumed = epiloom(*JOB, "--cluster", dask.address, "--out", tmp_path, "--resume")
    assert (resumed.returncode, resumed.stderr) == (0, "")
    assert {name: (tmp_path / name).read_bytes() for name in TABLES} == local


def test_a_killed_worker_changes_nothing(dask, local, tmp_path):
    with started(dask, tmp_path) as job:
        dask.workers[0].kill()
        assert len(list(tmp_path.glob(".epiloom-unfinished/tasks/*"))) < 50
        assert job.wait() == 0
    dask.add_worker()
    assert {name: (tmp_path / name).read_bytes() for name in TABLES} == local


def test_a_cluster_that_cannot_serve_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setattr("abm.running.cluster._SECONDS_FOR_A_FIRST_WORKER", 0.2)
    other = tmp_path / "site/epiloom-0.0.9.dist-info"
    other.mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: epiloom\nVersion: 0.0.9\n")
    with Dask(tmp_path) as dask:
        with pytest.raises(abm.InputError, match="has no workers"):
            small().run(cluster=dask.address)
        dask.add_worker(PYTHONPATH=str(other.parent))
        with pytest.raises(abm.InputError, match=r"has epiloom 0.0.9, and this is epiloom \d"):
            small().run(tmp_path / "out", cluster=dask.address)
    assert not (tmp_path / "out").exists()


def test_a_scheduler_that_dies_leaves_a_job_to_resume(tmp_path):
    with Dask(tmp_path) as dask:
        dask.add_worker()
        with started(dask, tmp_path / "out") as job:
            dask.scheduler.kill()
            message = job.communicate(timeout=60)[1]
    assert job.returncode == 1
    assert "is gone" in message
    assert "--resume" in message
    assert "Traceback" not in message, message


def test_an_unreachable_cluster_is_a_clear_error(tmp_path):
    with socket.socket() as unanswered:  # ours, and bound without listening
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        ran = epiloom("run", "hamburg", "--cluster", address, cwd=tmp_path, timeout=30)
    assert ran.returncode == 2
    assert ran.stderr.startswith(f'Error: No Dask scheduler answers at "{address}"')
    assert not list(tmp_path.iterdir())
