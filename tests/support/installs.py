"""Copies of epiloom and of a user's model, to be changed or made read-only."""

import shutil
import tomllib
from pathlib import Path

import epiloom
from abm_core.bundled import DATA

PROJECT = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))
PACKAGES = PROJECT["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]


def copy_of_epiloom(site):
    """Copy the packages as a wheel lays them out, without what has been compiled."""
    compiled = shutil.ignore_patterns("__pycache__")
    for name in PACKAGES:
        shutil.copytree(Path(epiloom.__file__).parents[1] / name, site / name, ignore=compiled)
    shutil.copytree(DATA, site / "abm_core/data", dirs_exist_ok=True)
    return site


def append(file, text):
    with file.open("a", encoding="utf-8") as stream:
        stream.write(text)


OWN_MODEL = """
import epiloom

RATE = {rate}

@epiloom.register("own")
class Own(epiloom.Compartments):
    states = ("susceptible", "infected")

    def flows(self, now, levers):
        return {{self.states: RATE * now.susceptible}}
"""


def write_own_model(folder, rate):
    (folder / "own_model.py").write_text(OWN_MODEL.format(rate=rate))


def own_study(folder):
    (folder / "regions.csv").write_text("key,population\nA,1000\n")
    (folder / "study.toml").write_text(
        'format = 1\nstart = 2021-01-01\ndays = 5\nreplicates = 3\nown.regions = "regions.csv"\n'
    )
    return epiloom.Study.load(folder)
