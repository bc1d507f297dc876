"""What users may rely on. A later release can add to this, and can take nothing away."""

import inspect
from importlib import import_module
from pathlib import Path

import pytest
import typer

import abm
import populations
from abm.cli import app
from abm.registry import MODELS

ROOT = Path(__file__).parent.parent
JOB = "workers=None, cluster=None, overwrite=False, resume=False, progress=None"
SIGNATURES = {
    "abm.Study.load": "file",
    "abm.Study.example": "name",
    "abm.Study.examples": "",
    "abm.Study.new": "example, folder",
    "abm.Study.get": "self, key",
    "abm.Study.with_settings": "self, changes",
    "abm.Study.check": "self, *, scenarios=None",
    "abm.Study.population": "self, out=None, *, scenario=None, overwrite=False",
    "abm.Study.run": f"self, out=None, *, scenarios=None, {JOB}",
    "abm.Study.calibrate": f"self, out=None, *, loss=None, {JOB}",
    "abm.Study.sensitivity": f"self, out=None, *, {JOB}",
    "abm.Study.optimize": "self, out=None, *, scenario=None, overwrite=False",
    "abm.Model": "study, scenario=None, replicate=0, *, rng=None",
    "abm.Model.run": "self, *, days=None, hours=None",
    "abm.Model.table": "self, name",
    "abm.Model.lever": "self, name, region=None",
    "abm.Model.impose": "self, levers, *, by=None, regions=('all',)",
    "abm.Model.lift": "self, *, by=None",
    "abm.Model.save": "self, file, *, overwrite=False",
    "abm.Model.load": "file",
    "abm.Model.branch": "self, scenario=None, settings=None, *, rng=None",
    "abm.Person": "model, index",
    "abm.Person.answer": "self, column",
    "abm.Person.infect": "self",
    "abm.Person.isolate": "self, hours",
    "abm.Region": "model, key",
    "abm.Region.infect": "self, people",
    "abm.Result.load": "folder",
    "abm.Result.table": "self, name",
    "abm.Compartments.start": "self, now",
    "abm.Compartments.flows": "self, now, levers",
    "abm.register": "section",
    "abm.estimate_rt": "cases, out=None, *, overwrite=False, **settings",
    "populations.read_survey": "file, layout='plain', *, households=None, region=None",
    "populations.stand_in_survey": "region='Germany'",
    "populations.reweight": "survey, totals, *, region=None, on=None, compromise=False",
    "populations.draw_people": "survey, size, *, seed=1, replicate=0",
    "populations.who_lives_with_whom": "people",
}
JOB_OPTIONS = "--out --set --scenario --workers --cluster --overwrite --resume"
OPTIONS = {
    "examples": "",
    "new": "",
    "check": "--set --scenario",
    **dict.fromkeys(["population", "optimize", "rt"], "--out --set --scenario --overwrite"),
    **dict.fromkeys(["run", "calibrate"], JOB_OPTIONS),
    "sensitivity": f"{JOB_OPTIONS} --method",
}


@pytest.mark.parametrize("name", SIGNATURES)
def test_a_signature_is_as_released(name):
    package, *path = name.split(".")
    thing = import_module(package)
    for part in path:
        thing = getattr(thing, part)
    parameters = inspect.signature(thing).parameters.values()
    public = [p.replace(annotation=p.empty) for p in parameters if not p.name.startswith("_")]
    assert str(inspect.Signature(public)) == f"({SIGNATURES[name]})"


def test_the_commands_and_their_options_are_as_released():
    found = {
        name: {flag for option in command.params for flag in option.opts if flag.startswith("--")}
        for name, command in typer.main.get_command(app).commands.items()
    }
    assert found == {name: set(options.split()) for name, options in OPTIONS.items()}


def test_the_page_on_python_lists_all_that_is_public():
    page = (ROOT / "docs/python.md").read_text(encoding="utf-8")
    names = {*abm.__all__, *populations.__all__}
    for kind in (abm.Study, abm.Model, abm.Person, abm.Region, abm.Result, populations.Survey):
        names |= {name for name in vars(kind) if not name.startswith("_")}
    of_mesa = {"deregister_agent", "observables", "remove_all_agents"}
    assert {name for name in names - of_mesa if f"`{name}" not in page} == set()
    for package in ("aggregate", "locations", "schedules"):
        assert import_module(package).__all__ == []


@pytest.mark.parametrize("model", sorted(MODELS.keys() - {"people"}))
def test_the_regional_models_have_one_shape(model):
    for part in ("settings", "blueprint", "cohort", "kernel", "figures"):
        import_module(f"aggregate.{model}.{part}")
    for analysis in MODELS[model].commands.values():
        assert analysis.startswith(f"aggregate.{model}.analysis.")
    assert MODELS[model].figures == f"aggregate.{model}.figures"
