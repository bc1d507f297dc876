import importlib
import logging
import runpy
import shutil
import socket
import subprocess
import sys
import time
from unittest.mock import patch

import distributed
import pytest
from dask import config

import epiloom
from epiloom.commands.run.command import Experiment
from epiloom.config.registry import MODELS
from epiloom.execution.manifest import versions
from tests.support.cluster import Dask, wait_until
from tests.support.installs import append, copy_of_epiloom, own_study, write_own_model
from tests.support.studies import command, member, run_epiloom, small, survey_of

JOB = ["calibrate", "hamburg", "--set=people.size=5000", "--set=calibration.samples=40"]
JOB += ["--set=calibration.fresh_replicates=8"]
TABLES = ("samples.parquet", "fitted.parquet", "fit.json")
IN_THIS_PROCESS = dict(
    host="127.0.0.1",
    dashboard_address="127.0.0.1:0",
    processes=False,
    threads_per_worker=1,
    silence_logs=logging.CRITICAL,
)


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with Dask(tmp_path_factory.mktemp("dask")) as cluster:
        cluster.add_worker()
        cluster.add_worker()
        yield cluster


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    assert run_epiloom(*JOB, "--out", folder).returncode == 0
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
    resumed = run_epiloom(*JOB, "--cluster", dask.address, "--out", tmp_path, "--resume")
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
    monkeypatch.setattr("epiloom.execution.cluster._SECONDS_FOR_A_FIRST_WORKER", 0.2)
    other = tmp_path / "site/epiloom-0.0.9.dist-info"
    other.mkdir(parents=True)
    (other / "METADATA").write_text("Metadata-Version: 2.1\nName: epiloom\nVersion: 0.0.9\n")
    with Dask(tmp_path) as dask:
        with pytest.raises(epiloom.InputError, match="has no workers"):
            small().run(cluster=dask.address)
        dask.add_worker(PYTHONPATH=str(other.parent))
        with pytest.raises(epiloom.InputError, match=r"has epiloom 0.0.9, and this is epiloom \d"):
            small().run(tmp_path / "out", cluster=dask.address)
    assert not (tmp_path / "out").exists()


@pytest.mark.long
def test_a_worker_with_other_code_is_refused_whenever_it_joins(tmp_path):
    site = copy_of_epiloom(tmp_path / "site")
    append(site / "abm_core/data/nace.toml", "#")
    with Dask(tmp_path) as dask:
        dask.add_worker()
        with started(dask, tmp_path / "out") as job:
            dask.workers[0].kill()
            dask.add_worker(PYTHONPATH=str(site))
            try:
                message = job.communicate(timeout=60)[1]
            finally:
                job.kill()
        assert job.returncode == 2, message
        assert "has other code or data" in message
        with pytest.raises(
            epiloom.InputError, match=r"The worker tcp://\S+ has other code or data"
        ):
            small().run(cluster=dask.address)
        dask.workers[1].kill()
        (site / "abm_core/checksums.py").unlink()  # as in a release that cannot say what it has
        dask.add_worker(PYTHONPATH=str(site))
        with pytest.raises(
            epiloom.InputError, match=r"The worker tcp://\S+ has other code or data"
        ):
            small().run(cluster=dask.address)


def test_a_worker_runs_a_users_model_only_if_it_has_the_same(dask, tmp_path, monkeypatch):
    write_own_model(tmp_path, 0.1)
    write_own_model(dask.folder, 0.25)  # from where the workers import
    with patch.dict(MODELS):
        runpy.run_path(tmp_path / "own_model.py", run_name="__main__")  # which travels whole
        study = own_study(tmp_path)
        assert study.run(cluster=dask.address).daily.equals(study.run(workers=1).daily)
        monkeypatch.syspath_prepend(tmp_path)
        importlib.import_module("own_model")
        with pytest.raises(epiloom.InputError, match=r"other code or data .* the model \[own\]"):
            own_study(tmp_path).run(cluster=dask.address)
        del sys.modules["own_model"]


def test_a_worker_with_other_libraries_gets_a_warning(dask, monkeypatch):
    monkeypatch.setitem(versions(), "scipy", "0.9")
    with pytest.warns(RuntimeWarning, match=r"A worker has scipy 1\S+ \(here 0\.9\)"):
        small().run(cluster=dask.address, scenarios="baseline")


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls_works_with_a_client_a_cluster_and_an_address(tmp_path):
    key, cert = str(tmp_path / "key.pem"), str(tmp_path / "cert.pem")
    making = ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=localhost"]
    subprocess.run([*making, "-keyout", key, "-out", cert], check=True, capture_output=True)
    files = {}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_cert": cert, f"tls_{role}_key": key}
    security = distributed.Security(tls_ca_file=cert, require_encryption=True, **files)
    configured = {"ca-file": cert, "client.cert": cert, "client.key": key}
    study = small({"scenarios": {}})
    expected = study.run(workers=1).daily
    with (
        distributed.LocalCluster(
            n_workers=1, protocol="tls://", security=security, **IN_THIS_PROCESS
        ) as own,
        distributed.Client(own, set_as_default=False) as client,
    ):
        assert study.run(cluster=client).daily.equals(expected)
        assert study.run(cluster=own).daily.equals(expected)
        with pytest.raises(epiloom.InputError, match="names your certificates") as refusal:
            study.run(cluster=own.scheduler_address)
        assert refusal.traceback[-1].locals["client"].status == "closed"  # or it may deadlock later
        with config.set({f"distributed.comm.tls.{k}": v for k, v in configured.items()}):
            assert study.run(cluster=own.scheduler_address).daily.equals(expected)
        assert client.submit(abs, -1).result(timeout=60) == 1


@pytest.mark.parametrize("by_address", [False, True])
def test_an_adaptive_cluster_starts_from_no_worker_and_grows(monkeypatch, by_address):
    study, workers = small({"scenarios": {}, "replicates": 120, "days": 2}), set()
    expected, perform = study.run(workers=1).daily, Experiment.perform

    def slow_while_alone(job, task):
        workers.add(distributed.get_worker().address)
        time.sleep(0.1 * (len(workers) == 1))
        return perform(job, task)

    monkeypatch.setattr(Experiment, "perform", slow_while_alone)
    if not by_address:  # as if a batch system took its time
        monkeypatch.setattr("epiloom.execution.cluster._SECONDS_FOR_A_FIRST_WORKER", 0.01)
    with distributed.LocalCluster(n_workers=0, protocol="tcp://", **IN_THIS_PROCESS) as cluster:
        cluster.adapt(minimum=0, maximum=2, interval="200ms")
        result = study.run(cluster=cluster.scheduler_address if by_address else cluster)
    assert result.daily.equals(expected)
    assert len(workers) >= 2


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
        ran = run_epiloom("run", "hamburg", "--cluster", address, cwd=tmp_path, timeout=30)
    assert ran.returncode == 2
    assert ran.stderr.startswith(f'Error: No Dask scheduler answers at "{address}"')
    assert not list(tmp_path.iterdir())
