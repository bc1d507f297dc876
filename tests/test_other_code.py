"""Other code under the same version number is noticed: by kernels, `--resume` and workers."""

import importlib
import json
import os
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import pytest

import epiloom
from abm_core import checksums
from abm_core.bundled import DATA
from abm_core.checksums import checksum_of
from epiloom.commands.run.command import Experiment
from epiloom.config.registry import MODELS
from epiloom.execution.worker import Worker
from tests.support.installs import PACKAGES, append, copy_of_epiloom, own_study, write_own_model


def python(code, folder, *arguments):
    command = [sys.executable, "-Bc", code, *arguments]
    variables = os.environ | {"PYTHONPATH": str(folder)}
    return subprocess.check_output(command, cwd=folder, env=variables, text=True).strip()


# Compiled code

CONSTANTS = """
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from abm_core.bundled import bundled
from abm_core.jit import helper

FACTOR = {0}
TABLE = np.full(5000, 1)
TABLE[2500] = FACTOR
FROM_DATA = bundled("probe")["factor"]
Pair = NamedTuple("Pair", [(name, int) for name in {1}])
Stage = IntEnum("Stage", dict(ILL=FACTOR))

@helper
def in_a_helper():
    return FACTOR

@helper
def by_default(factor=FACTOR):
    return factor
"""
READINGS = {
    "from_import": "FACTOR",
    "module_attribute": "probe_constants.FACTOR",
    "package_attribute": "aggregate.probe_constants.FACTOR",
    "through_a_module": "RELAYED",
    "array": "TABLE[2500]",
    "bundled_data": "FROM_DATA",
    "enumeration": "Stage.ILL.value",
    "helper": "in_a_helper()",
    "default": "probe_constants.by_default()",
    "field": "pair.first",
    "unchanged": "7",
}
KERNELS = """
import aggregate.probe_constants
from abm_core.jit import kernel
from aggregate import probe_constants
from aggregate.probe_constants import FACTOR, FROM_DATA, TABLE, Stage, in_a_helper
from aggregate.probe_relay import RELAYED
""" + "".join(f"@kernel\ndef {name}(pair): return {text}\n" for name, text in READINGS.items())
CALL = """
import json, sys
from aggregate import probe, probe_constants
pair = (probe_constants.Pair(2, 3), (2, 3))
kernels = {name: getattr(probe, name) for name in sys.argv[1:]}
found = {name: [k(pair[name != "field"]), len(k._cache_hits)] for name, k in kernels.items()}
print(json.dumps(found))
"""


def test_a_kernel_compiles_again_just_when_something_that_it_reads_changes(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    package = copy_of_epiloom(tmp_path) / "aggregate"
    (package / "probe.py").write_text(KERNELS)
    (package / "probe_relay.py").write_text(
        "from aggregate.probe_constants import FACTOR as RELAYED"
    )

    def answers(factor, fields):
        (package / "probe_constants.py").write_text(CONSTANTS.format(factor, fields))
        (tmp_path / "abm_core/data/probe.toml").write_text(f"factor = {factor}")
        return json.loads(python(CALL, tmp_path, *READINGS))

    def expected(factor, hits, hits_of_unchanged):
        return {name: [factor, hits] for name in READINGS} | {"unchanged": [7, hits_of_unchanged]}

    assert answers(2, ["first", "second"]) == expected(2, 0, 0)
    assert answers(3, ["second", "first"]) == expected(3, 0, 1)
    for damaged in (package / "__pycache__").glob("probe.unchanged*"):
        damaged.write_bytes(damaged.read_bytes()[:40])
    assert answers(3, ["second", "first"]) == expected(3, 1, 0)


# epiloom's own files

CHECKSUM = "from abm_core.checksums import loaded_checksum; print(loaded_checksum())"


def test_source_and_data_count_and_neither_layout_nor_line_endings_do(tmp_path):
    site = copy_of_epiloom(tmp_path)
    for file in (site / "epiloom/model.py", site / "abm_core/data/nace.toml"):
        file.write_bytes(file.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    found = [python(CHECKSUM, site)]
    assert found == [checksums.loaded_checksum()]
    for name in ("populations/raking.py", "abm_core/data/layouts/acs.toml"):
        append(site / name, "#")
        found.append(python(CHECKSUM, site))
    assert len(set(found)) == 3


def test_no_package_and_no_kind_of_file_is_left_out():
    assert sorted(checksums._PACKAGES) == sorted(PACKAGES)
    folders = [DATA, *(Path(epiloom.__file__).parents[1] / name for name in PACKAGES)]
    files = [file for folder in folders for file in folder.rglob("[!.]*.*")]
    kinds = {file.suffix for file in files if "__pycache__" not in file.parts}
    assert kinds - {".typed"} <= set(checksums._SUFFIXES)  # py.typed is an empty marker


EDITED_MEANWHILE = """
import pathlib, epiloom
from abm_core import checksums
before = checksums.current_checksum()
with pathlib.Path("abm_core/data/nace.toml").open("a") as file:
    file.write("#")
print(before, checksums.loaded_checksum(), checksums.current_checksum())
"""


def test_a_process_whose_files_have_changed_matches_neither_the_old_nor_the_new(tmp_path):
    site = copy_of_epiloom(tmp_path)
    before, loaded, current = python(EDITED_MEANWHILE, site).split()
    assert before == loaded
    assert current not in (before, python(CHECKSUM, site))


# Users' models

OWN = """
import functools
import numpy as np
import epiloom

LIMIT, RATES, TABLE, calls, memo = 1, {"beta": 1}, np.array([1]), [], {}
population = 1

@functools.cache
def outside(factor=1):
    return factor * 1

class Base(epiloom.Compartments):
    def inherited(self):
        return 1

class Own(Base):
    states = ("a", "b")
    _private = 1

    def flows(self, now, levers):
        calls.append(now.population)
        memo[len(calls)] = [LIMIT * RATES["beta"] * x * outside() for x in TABLE]
        return {"a", "b", "c"}
"""


def own_class(text):
    names = {"__name__": "__main__"}
    exec(text, names)
    return names["Own"]


@pytest.mark.parametrize(
    ("part", "counts"),
    [
        *((part, True) for part in ("= 1, {", '"beta": 1', "[1]", "factor=1", "factor * 1")),
        *((part, True) for part in ("return 1", "_private = 1")),
        ("population = 1", False),
    ],
)
def test_a_models_checksum_covers_what_it_reads(part, counts):
    assert OWN.count(part) == 1
    changed = OWN.replace(part, part.replace("1", "2"))
    assert (checksum_of(own_class(OWN)) != checksum_of(own_class(changed))) == counts


def test_a_models_checksum_ignores_comments_and_what_its_runs_leave_behind():
    model = own_class("# A comment\n" + OWN)
    model().flows(type("Now", (), {"population": 1}), {})
    assert checksum_of(model) == checksum_of(own_class(OWN))


@pytest.fixture
def define(tmp_path, monkeypatch):
    """Gives a function that writes a model's module, loads it afresh and returns a study of it."""

    def load(rate):
        write_own_model(tmp_path, rate)
        sys.modules.pop("own_model", None)
        importlib.invalidate_caches()
        importlib.import_module("own_model")
        return own_study(tmp_path)

    monkeypatch.syspath_prepend(tmp_path)
    with patch.dict(MODELS):
        yield load
    sys.modules.pop("own_model", None)


def interrupt(study, out):
    perform = Experiment.perform

    def only_the_first(job, task):
        if task:
            raise KeyboardInterrupt
        return perform(job, task)

    with patch.object(Experiment, "perform", only_the_first), pytest.raises(KeyboardInterrupt):
        study.run(out, workers=1)


def test_resume_refuses_other_code_and_warns_of_other_libraries(define, tmp_path):
    interrupt(define(0.1), out := tmp_path / "out")
    with pytest.raises(epiloom.InputError, match="that other code began"):
        define(0.25).run(out, workers=1, resume=True)
    study = define(0.1)
    with (
        patch.object(checksums, "_checksum_on_disk", lambda: "edited"),
        pytest.raises(epiloom.InputError, match="that other code began"),
    ):
        study.run(out, workers=1, resume=True)

    note = json.loads((file := out / ".epiloom-unfinished/job.json").read_bytes())
    file.write_text(json.dumps(note | {"versions": note["versions"] | {"scipy": "0.9"}}))
    with pytest.warns(RuntimeWarning, match=r"started with scipy 0\.9 \(here 1"):
        assert study.run(out, workers=1, resume=True).daily.equals(study.run(workers=1).daily)
    with pytest.raises(epiloom.InputError, match="results from other code"):
        define(0.25).run(out, workers=1, resume=True)


def test_a_worker_runs_the_same_code_as_its_parent_or_none(define, monkeypatch):
    def agrees(study):
        job = Experiment(study._prepared, ["baseline"])
        return worker.perform(job, 0)["daily"].equals(job.perform(0)["daily"])

    monkeypatch.setattr("epiloom.execution.worker._standby", [])
    worker = Worker()
    try:
        assert agrees(define(0.1))
        worker.stand_by()
        study = define(0.25)
        assert agrees(study)
        worker.stand_by()
        sys.modules["own_model"].RATE = 0.5
        with pytest.raises(RuntimeError, match=r"the model \[own\] in this process differs"):
            agrees(study)
        monkeypatch.setattr(checksums, "_checksum_on_disk", lambda: "edited")
        with pytest.raises(RuntimeError, match="epiloom in this process differs"):
            agrees(define(0.25))
    finally:
        worker.stop()
