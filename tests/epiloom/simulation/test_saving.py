import copy
import json
import pickle
import shutil
import subprocess
import sys
import zipfile

import mesa
import numpy as np
import pandas as pd
import pytest

import epiloom
from tests.support.models import KINDS, study_of
from tests.support.studies import plain, small

FINISH = """
import sys, epiloom
for file in sys.argv[1:]:
    model = epiloom.Model.load(file)
    model.run()
    model.daily.to_parquet(file + ".parquet")
"""


def assert_same(first, second):
    pd.testing.assert_frame_equal(first.daily, second.daily, check_exact=True)


def test_every_cohort_goes_on_in_another_process_without_its_files(tmp_path):
    expected = {}
    for kind in KINDS:
        (inputs := tmp_path / "inputs").mkdir()
        study = study_of(kind, inputs, {"imports.x.daily": 30})
        model, unbroken = (epiloom.Model(study, replicate=1, rng=7) for _ in range(2))
        for hours, file in ((9 * 24 + 10, f"{kind} at ten"), (38, f"{kind} at midnight")):
            model.run(hours=hours)
            model.save(tmp_path / file)
        unbroken.run()
        expected[kind] = unbroken.daily
        shutil.rmtree(inputs)
    files = sorted(tmp_path.iterdir())
    subprocess.run([sys.executable, "-W", "error", "-c", FINISH, *files], check=True)
    for file in files:
        daily = pd.read_parquet(f"{file}.parquet")
        pd.testing.assert_frame_equal(
            daily, expected[file.name.partition(" at ")[0]], check_exact=True
        )


@pytest.mark.parametrize("hours", [0, 5, 24 * 30])
def test_the_log_the_clock_the_generators_and_what_was_imposed_come_back(tmp_path, hours):
    model = epiloom.Model(study_of("hybrid", tmp_path))
    model.run(hours=hours)
    model.impose({"open.work": 0.5}, by="council", regions="City")
    watched = model.people[3]
    model.random.random(), model.rng.random()
    model.save(tmp_path / "model")
    loaded = epiloom.Model.load(tmp_path / "model")
    assert (loaded.now, loaded.running, loaded.steps) == (model.now, model.running, model.steps)
    assert (loaded.random.random(), loaded.rng.random()) == (
        model.random.random(),
        model.rng.random(),
    )
    assert mesa.Agent(loaded).unique_id > watched.unique_id
    for own in (model, loaded):
        own.run(days=9)
        own.lift(by="council")
        own.run()
    assert_same(model, loaded)
    assert model.table("infections").equals(loaded.table("infections"))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
@pytest.mark.parametrize("kind", KINDS)
def test_a_copy_or_a_pickle_goes_on_like_the_model(tmp_path, kind, duplicate):
    model = epiloom.Model(study_of(kind, tmp_path))
    model.run(days=4, hours=10)
    twin = duplicate(model)
    model.run()
    twin.run()
    assert_same(model, twin)
    assert_same(model, twin.branch(settings={"name": "again"}))


def test_a_model_is_saved_with_the_files_that_it_read(tmp_path):
    (tmp_path / "measures.csv").write_text("date,risk.home\n2020-03-10,0\n")
    study = plain({"timetable": tmp_path / "measures.csv"})
    model = epiloom.Model(study)
    (tmp_path / "measures.csv").write_text("date,risk.home\n2020-03-10,0.75\n")
    study.check()
    model.save(tmp_path / "model")
    loaded = epiloom.Model.load(tmp_path / "model")
    loaded.run(days=10)
    assert loaded.lever("risk.home") == 0


def test_what_a_file_cannot_hold_is_said(tmp_path):
    model = type("Mine", (epiloom.Model,), {"__module__": __name__})(small())
    model.impose({"open.shop": 0}, by=7)
    with pytest.warns(UserWarning, match='Mine, "what 7 imposed"'):
        model.save(tmp_path / "model")


@pytest.fixture
def saved(tmp_path):
    model = epiloom.Model(small({"people.size": 300}))
    model.run(days=3)
    model.save(tmp_path / "model")
    return tmp_path / "model"


def test_a_damaged_file_is_refused_or_else_unharmed(saved):
    data, whole, refused = saved.read_bytes(), epiloom.Model.load(saved), 0
    whole.run()
    for at in np.random.default_rng(1).integers(len(data), size=60):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :]):
            saved.write_bytes(damaged)
            try:
                model = epiloom.Model.load(saved)
            except epiloom.InputError as error:
                refused += "is damaged" in str(error) or "memory" in str(error)
            else:  # the byte was in a time stamp or the like
                model.run()
                assert_same(model, whole)
    assert refused > 100


def test_a_newer_file_is_neither_opened_nor_replaced(saved, tmp_path):
    model = epiloom.Model.load(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(tmp_path / "newer", "w") as new:
        new.writestr(
            "metadata.json", json.dumps(json.loads(old.read("metadata.json")) | {"format": 99})
        )
    for attempt in (epiloom.Model.load, lambda file: model.save(file, overwrite=True)):
        with pytest.raises(epiloom.InputError, match="format 99, from a newer epiloom"):
            attempt(tmp_path / "newer")


def test_nothing_is_replaced_unasked_and_nothing_is_left_behind(saved, tmp_path):
    model, data = epiloom.Model.load(saved), saved.read_bytes()
    model.step()
    (tmp_path / "notes").write_text("mine")
    for file, overwrite, words in (
        (saved, False, "already exists"),
        (tmp_path / "notes", True, "not a saved model"),
        (tmp_path / "notes" / "model", False, "Cannot write"),
    ):
        with pytest.raises(epiloom.InputError, match=words):
            model.save(file, overwrite=overwrite)
    with pytest.raises(epiloom.InputError, match="cannot be read: No such file"):
        epiloom.Model.load(tmp_path / "none")
    assert saved.read_bytes() == data and len(list(tmp_path.iterdir())) == 2
    model.save(saved, overwrite=True)
    assert epiloom.Model.load(saved).hour == 73
