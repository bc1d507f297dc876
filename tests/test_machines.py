"""Other people's machines: their terminals, folders, containers and versions of libraries."""

import io
import json
import os
import re
import shutil
import stat
import subprocess
import sys
import zipfile
from importlib import metadata
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from packaging.requirements import Requirement

import epiloom
from abm_core import caches, cgroups
from abm_core.limits import free_memory
from epiloom import terminal
from epiloom.commands.run.command import Experiment
from epiloom.execution import worker
from epiloom.execution.cores import Cores
from epiloom.execution.runner import progress_bar
from tests.support.installs import PROJECT, copy_of_epiloom
from tests.support.studies import run_epiloom, small

DEPENDENCIES = {r.name.lower(): r for r in map(Requirement, PROJECT["project"]["dependencies"])}
GB = 10**9

# Terminals

ODD_NAME = '--set=scenarios={baseline = {}, "age \\u2265 60 in \\u0141\\u00f3d\\u017a" = {}}'
SMALL = ["--set=days=10", "--set=people.size=1000", "--set=replicates=2"]


def on_windows(folder, encoding, *arguments):
    """Run the command with a code page for its output, and with no default encoding for files."""
    variables = {
        "PYTHONIOENCODING": encoding,
        "PYTHONWARNDEFAULTENCODING": "1",
        "PYTHONWARNINGS": "always::EncodingWarning",
        "COLUMNS": "30",  # at which the help is cut short with an ellipsis
    }
    done = run_epiloom(*arguments, cwd=folder, env=os.environ | variables, encoding=encoding)
    ours = str(Path(epiloom.__file__).parent)
    assert not re.search(rf"{re.escape(ours)}.*EncodingWarning|Traceback", done.stderr), done.stderr
    return done


def test_a_code_page_fails_no_check_run_help_or_error(tmp_path):
    checked = on_windows(tmp_path, "cp1252", "check", "saarland")
    assert (checked.returncode, " -> " in checked.stdout) == (0, True)
    ran = on_windows(tmp_path, "cp1252", "run", "saarland", "--workers=1", *SMALL, ODD_NAME)
    assert ran.returncode == 0
    assert "ge >= 60 in \\u0141ódz" in ran.stdout
    assert (
        "age ≥ 60 in Łódź" in epiloom.Result.load(tmp_path / "epiloom-results/saarland").scenarios
    )
    assert on_windows(tmp_path, "cp437", "calibrate", "--help").returncode == 0
    refused = on_windows(tmp_path, "ascii", "new", "Köln→", "folder")
    assert (refused.returncode, '"Koln->"' in refused.stderr) == (2, True)


@pytest.mark.long
@pytest.mark.parametrize(
    "line",
    [
        "--help",
        "--version",
        "examples",
        "new ruhr-plan mine",
        "check hamburg-in-germany",
        "population study.toml",
        "run study.toml",
        "run others.toml",
        "run travel.toml",
        "calibrate study.toml",
        "calibrate study.toml --set calibration.method=sceua --set calibration.samples=40",
        "calibrate travel.toml",
        "sensitivity study.toml --method sweep",
        "sensitivity study.toml --method morris --set sensitivity.samples=2",
        "sensitivity study.toml --method sobol --set sensitivity.samples=4",
        "sensitivity travel.toml",
        "optimize ruhr-plan",
        "rt run",
    ],
)
def test_every_command_works_in_ascii(tmp_path, line):
    folder = shutil.copytree(Path(__file__).parent / "samples/format-1", tmp_path / "Köln")
    done = on_windows(folder, "ascii", *line.split())
    assert done.returncode == 0, done.stderr
    assert "\\u" not in done.stdout


@given(st.text(), st.sampled_from(["ascii", "cp437", "cp1252", "cp932", "utf-8"]))
def test_a_table_of_any_text_can_be_printed_and_stays_in_line(text, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdout", stream)
        terminal.show_topics({"a → b": "first", "c": "second"})
        terminal.say(text)
    first, second = stream.buffer.getvalue().decode(encoding).splitlines()[:2]
    assert first.index("first") == second.index("second")


@pytest.mark.parametrize("encoding", ["ascii", "cp437", "cp1252"])
def test_the_progress_bar_keeps_to_the_terminals_characters(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("FORCE_COLOR", "1")
    with progress_bar(True, "Simulating", 4) as count:
        count(1)
    assert b"Simulating" in stream.buffer.getvalue()


# Read-only folders

A_KERNEL = """
import numpy as np
from abm_core import draws
draws._fill_uniforms(np.uint64(1), np.empty(2))
draws._fill_distinct(np.uint64(1), np.zeros(4, bool), np.empty(2, np.int64))
print(sum(draws._fill_uniforms._cache_hits.values()))
"""


@pytest.fixture
def read_only(tmp_path):
    """The environment of an install and a home that take no files, not even from root."""
    site, blocked = copy_of_epiloom(tmp_path / "site"), tmp_path / "blocked"
    for folder in {file.parent for file in site.rglob("*.py")}:
        (folder / "__pycache__").touch()
    blocked.touch()
    (tmp_path / "tmp").mkdir(mode=0o700)
    variables = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "XDG_CONFIG_HOME"), str(blocked))
    variables |= {"PYTHONPATH": str(site), "TMPDIR": str(tmp_path / "tmp")}
    unset = ("NUMBA_CACHE_DIR", "MPLCONFIGDIR")
    return {name: v for name, v in os.environ.items() if name not in unset} | variables


@pytest.mark.skipif(sys.platform == "win32", reason="the folders are those of Linux and macOS")
def test_with_a_read_only_install_and_home_caches_go_to_a_private_folder(tmp_path, read_only):
    def start():
        command = [sys.executable, "-c", A_KERNEL]
        return subprocess.run(command, cwd=tmp_path, env=read_only, capture_output=True, text=True)

    assert [(done.stdout, done.stderr) for done in (start(), start())] == [("0\n", ""), ("1\n", "")]
    assert run_epiloom("check", "saarland", cwd=tmp_path, env=read_only).returncode == 0
    results = Path(__file__).parent / "samples/format-1/run"
    reported = run_epiloom("rt", results, cwd=tmp_path, env=read_only)
    assert (reported.returncode, reported.stderr) == (0, "")

    (private,) = (tmp_path / "tmp").iterdir()
    assert stat.S_IMODE(private.stat().st_mode) == 0o700
    private.chmod(0o777)  # and so its code could be anyone's
    done = start()
    assert done.stdout == "0\n"
    assert re.fullmatch(r".* compiles on each start. Set NUMBA_CACHE_DIR .*\n", done.stderr)


@pytest.mark.skipif(sys.platform == "win32", reason="each user has their own temporary folder")
@pytest.mark.parametrize("fault", ["link", "file", "owner", "parent"])
def test_a_cache_that_someone_else_could_change_is_not_used(tmp_path, monkeypatch, fault):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    folder = caches.fallback_cache("numba").parent
    if fault == "link":
        folder.symlink_to(folder.rename(tmp_path / "elsewhere"))
    elif fault == "file":
        shutil.rmtree(folder)
        folder.touch(mode=0o700)
    elif fault == "owner":
        another = os.geteuid() + 1
        monkeypatch.setattr(os, "geteuid", lambda: another)
    else:
        tmp_path.chmod(0o777)
    assert caches.fallback_cache("numba") is None


# Containers

VERSION_2 = "30 24 0:26 {top} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
VERSION_1 = (
    "33 32 0:30 {top} /sys/fs/cgroup/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct\n"
    "35 32 0:32 {top} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset\n"
    "36 32 0:33 {top} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory\n"
    "42 32 0:39 / /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw\n"
)


@pytest.fixture
def container(tmp_path, monkeypatch):
    """Gives a function that makes up the files of a control group on a machine with 64 cores."""

    def make(mounts, group, files, top="/"):
        groups = f"0::{group}\n"
        if mounts == VERSION_1:
            groups = f"4:memory:{group}\n3:cpuset:/\n2:cpu,cpuacct:{group}\n0::/\n"
        files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        files |= {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts.format(top=top)}
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    return make


def quota_1(group, microseconds):
    folder = f"cpu,cpuacct/{group}"
    return {f"{folder}/cpu.cfs_quota_us": microseconds, f"{folder}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("mounts", "group", "top", "files", "cores"),
    [
        (VERSION_2, "/", "/", {"cpu.max": "max 100000"}, 64),
        (VERSION_2, "/", "/", {"cpu.max": "250000 100000"}, 3),
        (VERSION_2, "/", "/", {"cpu.max": "10000 100000"}, 1),
        (VERSION_2, "/", "/", {"cpu.max": "9900000 100000"}, 64),
        (VERSION_2, "/a/b", "/", {"a/cpu.max": "200000 50000", "a/b/cpu.max": "8000 1000"}, 4),
        (VERSION_2, "/a/b", "/", {"a/c/cpu.max": "1000 1000", "a/b/cpu.max": "8000 1000"}, 8),
        (VERSION_2, "/../host", "/", {"cpu.max": "2000 1000"}, 2),
        (VERSION_1, "/", "/", quota_1(".", -1), 64),
        (VERSION_1, "/docker/1f", "/docker/1f", quota_1(".", 200_000), 2),
        (VERSION_1, "/job/step", "/", quota_1("job", 500_000) | quota_1("job/step", -1), 5),
        ("", "/", "/", {}, 64),
    ],
)
def test_cores_follow_the_tightest_quota(container, mounts, group, top, files, cores):
    container(mounts, group, files, top)
    assert worker.count_cores() == cores


@pytest.mark.parametrize(
    ("mounts", "files", "left"),
    [
        (VERSION_2, {"job/step/memory.max": "max", "job/step/memory.current": GB}, None),
        (VERSION_2, {"job/step/memory.max": 3 * GB, "job/step/memory.current": GB}, 2 * GB),
        (
            VERSION_2,
            {"job/step/memory.max": 3 * GB, "job/step/memory.current": GB}
            | {"job/memory.max": 8 * GB, "job/memory.current": 7 * GB},
            GB,
        ),
        (
            VERSION_2,
            {"memory.max": 8 * GB, "memory.current": 8 * GB}
            | {"memory.stat": f"file {6 * GB}\nactive_file {GB}\ninactive_file {4 * GB}"},
            5 * GB,
        ),
        (VERSION_1, {"memory/job/step/memory.limit_in_bytes": 9223372036854771712}, None),
        (
            VERSION_1,
            {"memory/job/memory.limit_in_bytes": 4 * GB, "memory/job/memory.usage_in_bytes": 3 * GB}
            | {"memory/job/memory.stat": f"inactive_file 0\ntotal_inactive_file {GB}"},
            2 * GB,
        ),
        (VERSION_1, {"memory/job/step/memory.stat": f"hierarchical_memory_limit {GB}"}, GB),
    ],
)
def test_memory_is_what_the_tightest_limit_leaves(container, mounts, files, left):
    container(mounts, "/job/step", files)
    assert cgroups.memory_left() == left


@given(st.text(), st.text("0123456789 -max\n"))
def test_whatever_the_files_hold_there_is_a_core(tmp_path_factory, group, limit):
    root = tmp_path_factory.mktemp("root")
    for name, text in {
        "proc/self/cgroup": f"0::/{group.replace(chr(0), '')}",
        "proc/self/mountinfo": VERSION_2.format(top="/"),
        "sys/fs/cgroup/cpu.max": limit,
        "sys/fs/cgroup/memory.max": limit,
    }.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text, encoding="utf-8")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cgroups, "_ROOT", root)
        assert worker.count_cores() >= 1
        assert free_memory() >= 0


def test_a_small_container_refuses_a_large_run_and_starts_no_worker(container, monkeypatch):
    container(VERSION_2, "/", {"memory.max": GB, "memory.current": GB - 300_000_000})
    with pytest.raises(epiloom.InputError, match=r"0\.3 GB are free"):
        small({"people.size": 20_000_000}).check()
    monkeypatch.setattr(Cores, "_workers_worth_starting", lambda *_: 64)
    monkeypatch.setattr(worker, "Worker", lambda: pytest.fail("a worker was started"))
    monkeypatch.setattr(worker, "_standby", [])
    worker.start_early(None)
    job, cores = Experiment(small()._prepared, ["baseline"]), Cores(None)
    assert len(list(cores.perform(job, job.tasks))) == 3
    cores.close()


# Versions of libraries

SHAPE_NO_RESULT = {"cloudpickle", "filelock", "networkx", "pooch", "psutil", "requests"}
SHAPE_NO_RESULT |= {"rich", "typer"}


def test_the_manifest_and_a_saved_model_name_every_library_that_shapes_a_result(tmp_path):
    changes = {"sensitivity.method": "morris", "sensitivity.samples": 2, "days": 10}
    epiloom.Study.example("saarland").with_settings(
        changes | {"people.size": 1000, "replicates": 2}
    ).sensitivity(tmp_path / "out", workers=1)
    versions = json.loads((tmp_path / "out/manifest.json").read_bytes())["versions"]
    for name in {"salib", "llvmlite", *DEPENDENCIES} - SHAPE_NO_RESULT:
        assert versions[name] == metadata.version(name)
    epiloom.Model(small()).save(tmp_path / "model")
    with zipfile.ZipFile(tmp_path / "model") as saved:
        assert json.loads(saved.read("metadata.json"))["versions"] == versions


@pytest.mark.parametrize(
    ("name", "version"),
    [("salib", "1.5.0"), ("pydantic", "2.13.0"), ("typer", "0.16.1"), ("numba", "1.0")],
)
def test_the_bounds_leave_out_versions_that_fail_or_are_untried(name, version):
    assert version not in DEPENDENCIES[name].specifier
