import json
import shutil
import subprocess
import sys
import zipfile
from datetime import timedelta

import mesa
import numpy as np
import pandas as pd
import pytest

import abm
from tests.support.models import KINDS, study_of
from tests.support.studies import finished, plain, small

FINISH = """
import sys, abm
for file in sys.argv[1:]:
    model = abm.Model.load(file)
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
        model, unbroken = (abm.Model(study, replicate=1, rng=7) for _ in range(2))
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
    model = abm.Model(study_of("hybrid", tmp_path))
    model.run(hours=hours)
    model.impose({"open.work": 0.5}, by="council", regions="City")
    watched = model.people[3]
    model.random.random(), model.rng.random()
    model.save(tmp_path / "model")
    loaded = abm.Model.load(tmp_path / "model")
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


@pytest.mark.parametrize("kind", KINDS)
def test_a_branch_equals_the_run_whose_measure_began_that_day(tmp_path, kind):
    lever = {"exact": "lockdown", "mean field": "lockdown", "travel": "contacts"}.get(
        kind, "risk.work"
    )
    lever, value = ("measure.*", 1) if kind == "planning" else (lever, 0.4)
    study = study_of(kind, tmp_path)
    day_10 = study.get("start") + timedelta(10)
    scenarios = {"ever": {lever: value}, "late": {lever: {"value": value, "from": day_10}}}
    study = study.with_settings({"scenarios": scenarios, "baseline": "baseline"})
    model = abm.Model(study)
    model.run(days=10)
    branch = model.branch("ever")
    branch.run()
    model.run()
    assert_same(model, finished(study))
    late = finished(study, "late").daily
    pd.testing.assert_frame_equal(branch.daily.assign(scenario="late"), late, check_exact=True)
    assert not late.new_infections.equals(model.daily.new_infections)


@pytest.mark.parametrize("kind", ["people", "exact"])
def test_a_seed_gives_a_branch_the_same_past_and_other_luck(tmp_path, kind):
    model = abm.Model(study_of(kind, tmp_path))
    model.run(days=10)
    futures = [model.branch(rng=seed) for seed in (1, 1, 2)]
    futures[1].save(tmp_path / "model")
    futures[1] = abm.Model.load(tmp_path / "model")
    for future in futures:
        future.run()
        assert (
            future.daily[future.daily.date < model.now].reset_index(drop=True).equals(model.daily)
        )
    assert_same(*futures[:2])
    assert not futures[0].daily.equals(futures[2].daily)


class Hermit(abm.Person):
    every_hours = 24

    def step(self):
        self.isolate(24)
        self.model.impose({"open.shop": 0.5}, by=self)


def test_a_branch_can_add_measures_and_takes_own_agents_along(tmp_path):
    model = abm.Model(plain({"people.infection_probability": 0.08}))
    Hermit(model, 5)
    model.run(days=10, hours=7)
    trigger = {"levels": [{"above": 0, "tests.symptomatic": 1}]}
    branch = model.branch(settings={"people.testing": {}, "triggers.tests": trigger})
    assert branch.lever("open.shop") == 0.5
    branch.run()
    assert isinstance(branch.people[5], Hermit) and branch.people[5].confined
    assert branch.people[5] is not model.people[5] and model.hour == 247
    assert (branch.daily.diagnosed > 0).tolist() == [False] * 11 + [True] * 19
    with pytest.warns(UserWarning, match="cannot hold Hermit"):
        model.save(tmp_path / "model")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"people.size": 4000}, "or stages are others"),
        ({"people.hospitals": {}}, "or stages are others"),
        ({"people.age_groups": [0, 50]}, "its age groups"),
        ({"people.infection_log": True}, "kept no infection log"),
        ({"people.resolution": "compartments"}, "cannot go on"),
        ({"containment": {}}, "its models or their regions are others"),
        ({"people.reported_before": 9}, "would change cumulative_cases on days that have passed"),
        ({"levers.open.school": 0}, "Set scenarios.open_schools.open.school"),
        ({"days": 60}, "keeps the study's length"),
    ],
)
def test_a_branch_cannot_change_its_past(settings, words):
    model = abm.Model(small(), "open_schools")
    model.run(days=3)
    with pytest.raises(abm.InputError, match=words):
        model.branch(settings=settings)


@pytest.mark.parametrize("scope", ["local", "national"])
def test_a_trigger_that_a_branch_ends_keeps_its_past(tmp_path, scope):
    model = abm.Model(
        study_of("commuting", tmp_path, {"triggers.masks.scope": scope, "commuting.red_share": 1})
    )
    model.run(days=10)
    model.branch(settings={"triggers.masks.enabled": False}).save(tmp_path / "model")
    ended = abm.Model.load(tmp_path / "model")
    ended.run(days=5)
    again = ended.branch(settings={"triggers.masks.enabled": True})
    again.run()
    regions = again.daily.query("region == 'all'").triggered_regions.tolist()
    assert regions == [0] * 2 + [3] * 8 + [0] * 7 + [3] * 13


def test_what_a_file_cannot_hold_is_said(tmp_path):
    model = type("Mine", (abm.Model,), {"__module__": __name__})(small())
    model.impose({"open.shop": 0}, by=7)
    with pytest.warns(UserWarning, match='Mine, "what 7 imposed"'):
        model.save(tmp_path / "model")


@pytest.fixture
def saved(tmp_path):
    model = abm.Model(small({"people.size": 300}))
    model.run(days=3)
    model.save(tmp_path / "model")
    return tmp_path / "model"


def test_a_damaged_file_is_refused_or_else_unharmed(saved):
    data, whole, refused = saved.read_bytes(), abm.Model.load(saved), 0
    whole.run()
    for at in np.random.default_rng(1).integers(len(data), size=60):
        for damaged in (data[:at], data[:at] + bytes([data[at] ^ 0x55]) + data[at + 1 :]):
            saved.write_bytes(damaged)
            try:
                model = abm.Model.load(saved)
            except abm.InputError as error:
                refused += "is damaged" in str(error) or "memory" in str(error)
            else:  # the byte was in a time stamp or the like
                model.run()
                assert_same(model, whole)
    assert refused > 100


def test_a_newer_file_is_neither_opened_nor_replaced(saved, tmp_path):
    model = abm.Model.load(saved)
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(tmp_path / "newer", "w") as new:
        new.writestr(
            "metadata.json", json.dumps(json.loads(old.read("metadata.json")) | {"format": 2})
        )
    for attempt in (abm.Model.load, lambda file: model.save(file, overwrite=True)):
        with pytest.raises(abm.InputError, match="format 2, from a newer epiloom"):
            attempt(tmp_path / "newer")


def test_nothing_is_replaced_unasked_and_nothing_is_left_behind(saved, tmp_path):
    model, data = abm.Model.load(saved), saved.read_bytes()
    model.step()
    (tmp_path / "notes").write_text("mine")
    for file, overwrite, words in (
        (saved, False, "already exists"),
        (tmp_path / "notes", True, "not a saved model"),
        (tmp_path / "notes" / "model", False, "Cannot write"),
    ):
        with pytest.raises(abm.InputError, match=words):
            model.save(file, overwrite=overwrite)
    with pytest.raises(abm.InputError, match="cannot be read: No such file"):
        abm.Model.load(tmp_path / "none")
    assert saved.read_bytes() == data and len(list(tmp_path.iterdir())) == 2
    model.save(saved, overwrite=True)
    assert abm.Model.load(saved).hour == 73
