import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import brentq

import epiloom
from epiloom.config.registry import MODELS
from tests.support.regions import THREE
from tests.support.studies import finished, run_epiloom

MODEL = """
import epiloom

class SEIR(epiloom.Compartments):
    states = ("susceptible", "exposed", "infected", "recovered")
    case_state = "infected"
    levers = ("contacts",)
    r: float = 2

    def start(self, now):
        return {"exposed": 1e-6 * now.population}

    def flows(self, now, levers):
        force = self.r / 4 * levers["contacts"] * now.infected / now.population
        return {
            ("susceptible", "exposed"): force * now.susceptible,
            ("exposed", "infected"): now.exposed / 2,
            ("infected", "recovered"): now.infected / 4,
        }
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "regions.csv").write_text(THREE)
    (tmp_path / "study.toml").write_text(
        "format = 1\nstart = 2021-01-01\ndays = 300\nreplicates = 1\n[seir]\nregions = "
        '"regions.csv"\n'
    )
    return tmp_path


@pytest.fixture
def seir():
    names = {"__name__": __name__}
    exec(MODEL, names)
    yield epiloom.register("seir")(names["SEIR"])
    del MODELS["seir"]


def test_it_has_the_final_size_of_theory_and_follows_levers_and_saving(folder, seir):
    study = epiloom.Study.load(folder).with_settings({"seir.r": 4, "levers.contacts": 0.5})
    model = epiloom.Model(study)
    model.run(hours=2000)
    model.save(folder / "model")
    (loaded := epiloom.Model.load(folder / "model")).run()
    daily = finished(study).daily
    assert loaded.daily.equals(daily)
    share = brentq(lambda z: z - 1 + np.exp(-2 * z), 0.1, 1)
    assert np.allclose(
        daily.groupby("region").cumulative_cases_per_100k.last(), 1e5 * share, rtol=1e-4
    )
    assert np.allclose(daily[list(seir.states)].sum(axis=1), daily.population)


def test_other_studies_do_not_mention_it(seir):
    assert "seir" not in epiloom.Study.example("hamburg")._prepared.settings.values()


def test_a_model_of_a_script_runs_on_several_processes(folder):
    script = MODEL + (
        "epiloom.register('seir')(SEIR)\n"
        "study = epiloom.Study.load('.').with_settings({'replicates': 40})\n"
        "from epiloom.commands.run.command import Experiment\n"
        "from epiloom.execution.worker import Worker\n"
        "job, worker = Experiment(study._prepared, ['baseline']), Worker()\n"
        "assert worker.perform(job, 3)['daily'].equals(job.perform(3)['daily'])\n"
        "worker.stop()\n"
    )
    subprocess.run([sys.executable, "-W", "error", "-c", script], cwd=folder, check=True)


def test_the_command_finds_an_installed_model(folder):
    (folder / "my_model.py").write_text(MODEL)
    (info := folder / "my_model-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-model\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[epiloom.models]\nseir = my_model:SEIR\n")
    done = run_epiloom("run", ".", "--set", "days=20", "--out", "out", cwd=folder)
    assert done.returncode == 0, done.stderr
    assert "How did each state change?" in (folder / "out/report.html").read_text(encoding="utf-8")
    assert epiloom.Result.load(folder / "out").daily.exposed.min() > 0


@pytest.mark.parametrize(
    ("attributes", "words"),
    [
        ({"states": ("s",)}, "two or more different names"),
        ({"case_state": "infectd"}, 'Did you mean "infected"'),
        ({"levers": "contacts"}, "has to be a tuple"),
        ({"flows": lambda *_: {("exposd", "infected"): 1}}, 'no state "exposd". Did you mean'),
        (
            {"flows": lambda *_: {("exposed", "infected"): 1e9}},
            "on 2021-01-01, exposed in 01 is below 0",
        ),
        ({"start": lambda *_: {"exposed": 1e9}}, "at the start, susceptible in 01"),
    ],
)
def test_a_wrong_model_is_explained(folder, seir, attributes, words):
    with pytest.raises(epiloom.InputError, match=words):
        epiloom.register("seir")(type("Wrong", (seir,), attributes | {"__module__": __name__}))
        finished(epiloom.Study.load(folder))


@pytest.mark.parametrize("section", ["people", "days", "values", "my model"])
def test_a_section_needs_a_free_name(section):
    with pytest.raises(epiloom.InputError, match="not free"):
        epiloom.register(section)


def test_a_branch_takes_a_key_of_the_flows_and_refuses_one_of_the_start(folder, seir):
    @epiloom.register("seir")
    class Seeded(seir):
        first: float = 1e-6

        def start(self, now):
            return {"exposed": self.first * self.r * now.population}

    model = epiloom.Model(epiloom.Study.load(folder))
    model.run(days=20)
    with pytest.raises(epiloom.InputError, match=r"change seir\.first\. It changes the start"):
        model.branch(settings={"seir.first": 0.01, "seir.r": 3})
    branch = model.branch(settings={"seir.r": 0})
    branch.run(days=2)
    infections = branch.daily.query("region == 'all'").new_infections
    assert infections.iloc[19] > 0 == infections.iloc[20]
