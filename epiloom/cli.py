"""The `epiloom` command. Each subcommand parses its options and calls the Python interface once.

Nothing heavy is imported until a subcommand needs it, so that `--help` answers at once.
"""

import tomllib
from pathlib import Path
from typing import Annotated, Any

import typer

import epiloom
from abm_core.errors import InputError, quote
from abm_core.keys import changed
from epiloom import terminal
from epiloom.config.examples import STUDY_FILE, copy_example, find_study, list_examples

_RESULTS = Path("epiloom-results")

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

StudyName = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study file, its folder, or an example's name.")
]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a dotted study key. Repeatable."),
]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The output folder. By default one in epiloom-results."),
]
Workers = Annotated[int | None, typer.Option(metavar="N", help="Cores to use. By default all.")]
Cluster = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Work on this Dask scheduler's cluster.")
]
Scenarios = Annotated[
    list[str] | None, typer.Option(metavar="NAME", help="Only this scenario. Repeatable.")
]
Scenario = Annotated[
    str | None, typer.Option(metavar="NAME", help="The scenario to use. By default the baseline.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in DIR.")]
Resume = Annotated[bool, typer.Option("--resume", help="Continue an interrupted job in DIR.")]


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        terminal.say(f"epiloom {version('epiloom')}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Epidemic policy experiments. Start with: epiloom run outbreak."""


@app.command()
def examples() -> None:
    """List the bundled example studies."""
    terminal.show_topics(list_examples())


@app.command()
def new(
    example: Annotated[str, typer.Argument(metavar="EXAMPLE", help="The example's name.")],
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put its files.")],
) -> None:
    """Copy an example into a folder, for editing."""
    file = copy_example(example, folder)
    terminal.say(f"Edit {file} and the tables beside it, then: epiloom run {file}")


@app.command()
def check(study: StudyName, changes: Changes = None, scenario: Scenarios = None) -> None:
    """Read a study and all its inputs, and say what was understood. Runs nothing."""
    terminal.show_check(_load(study, changes).check(scenarios=scenario))


@app.command()
def population(
    study: StudyName,
    out: Out = None,
    changes: Changes = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="Measure the week under this scenario.")
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Build the synthetic population, and write it with a report."""
    out = out or _default_folder(study, "-population")
    result = _load(study, changes).population(out, scenario=scenario, overwrite=overwrite)
    terminal.show_result(result, out)


@app.command()
def validate(
    study: StudyName,
    out: Out = None,
    changes: Changes = None,
    scenario: Annotated[
        str | None, typer.Option(metavar="NAME", help="Measure under this scenario's measures.")
    ] = None,
    workers: Workers = None,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
) -> None:
    """Measure how the people mix and transmit, beside the published ranges."""
    out = out or _default_folder(study, "-validation")
    result = _load(study, changes).validate(
        out, scenario=scenario, workers=workers, cluster=cluster, overwrite=overwrite, resume=resume
    )
    terminal.show_result(result, out)


@app.command()
def run(
    study: StudyName,
    out: Out = None,
    changes: Changes = None,
    scenario: Scenarios = None,
    workers: Workers = None,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
) -> None:
    """Run every replicate of every scenario, and write tables and a report."""
    out = out or _default_folder(study)
    result = _load(study, changes).run(
        out,
        scenarios=scenario,
        workers=workers,
        cluster=cluster,
        overwrite=overwrite,
        resume=resume,
    )
    terminal.show_result(result, out)


@app.command()
def calibrate(
    study: StudyName,
    out: Out = None,
    changes: Changes = None,
    scenario: Scenario = None,
    workers: Workers = None,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
) -> None:
    """Fit parameters to reported cases, and write a study that has the fitted values."""
    out = out or _default_folder(study, "-calibration")
    if cluster is None:
        from epiloom.execution.worker import start_early

        start_early(workers)
    result = _load(study, changes, {"calibration.scenario": scenario}).calibrate(
        out, workers=workers, cluster=cluster, overwrite=overwrite, resume=resume
    )
    terminal.show_result(result, out)


@app.command()
def sensitivity(
    study: StudyName,
    out: Out = None,
    changes: Changes = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="sweep, morris, sobol or elasticity.")
    ] = None,
    scenario: Scenario = None,
    workers: Workers = None,
    cluster: Cluster = None,
    overwrite: Overwrite = False,
    resume: Resume = False,
) -> None:
    """Rank parameters by their influence on the outcome."""
    out = out or _default_folder(study, "-sensitivity")
    options = {"sensitivity.method": method, "sensitivity.scenario": scenario}
    result = _load(study, changes, options).sensitivity(
        out, workers=workers, cluster=cluster, overwrite=overwrite, resume=resume
    )
    terminal.show_result(result, out)


@app.command()
def optimize(
    study: StudyName,
    out: Out = None,
    changes: Changes = None,
    scenario: Scenario = None,
    overwrite: Overwrite = False,
) -> None:
    """Find the cheapest plan of measures, and write it as a timetable."""
    out = out or _default_folder(study, "-plan")
    result = _load(study, changes).optimize(out, scenario=scenario, overwrite=overwrite)
    terminal.show_result(result, out)


@app.command()
def rt(
    cases: Annotated[
        Path, typer.Argument(metavar="CASES", help="A table of reported cases, or a run's folder.")
    ],
    out: Out = None,
    changes: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="KEY=VALUE",
            help="Such as region=Hamburg, window=14, start=2020-03-01, end=2020-06-12, "
            "serial_mean=4, serial_sd=3 or serial_interval=FILE. Repeatable.",
        ),
    ] = None,
    scenario: Scenario = None,
    overwrite: Overwrite = False,
) -> None:
    """Estimate the reproduction number from reported or simulated cases."""
    out = out or _RESULTS / f"{cases.resolve().name.partition('.')[0]}-rt"
    settings: dict[str, Any] = {}
    for key, value in _parse_changes(changes, {"scenario": scenario or None}).items():
        settings = changed(settings, key, value)
    for key in sorted(settings.keys() & {"cases", "out", "overwrite"}):
        raise InputError(f"--set {key}: this is not a key. See `epiloom rt --help`.")
    terminal.show_result(epiloom.estimate_rt(cases, out, overwrite=overwrite, **settings), out)


def _load(
    name: str, changes: list[str] | None, options: dict[str, Any] | None = None
) -> "epiloom.Study":
    study, given = epiloom.Study.load(find_study(name)), _parse_changes(changes, options or {})
    return study.with_settings(given) if given else study


def _parse_changes(changes: list[str] | None, options: dict[str, Any]) -> dict[str, Any]:
    """Return the keys of `--set`, and those for which an option such as `--method` was given."""
    given = {key: value for key, value in options.items() if value is not None}
    return dict(map(_parse_change, changes or ())) | given


def _parse_change(text: str) -> tuple[str, Any]:
    """Split KEY=VALUE. A plain value stays text, for the key's own type to read."""
    key, equals, value = (part.strip() for part in text.partition("="))
    if not key or not equals:
        raise InputError(f"--set {quote(text)}: write KEY=VALUE, as in people.size=10000.")
    key = key.replace('"', "")
    if not value.startswith(("[", "{", '"')):
        return key, value
    from abm_core.settings import parse_toml

    try:
        return key, parse_toml(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        raise InputError(
            f"--set {key}: {quote(value)} is not a TOML value. Write a list as [1, 2] and a "
            'table as {value = 1, from = 2020-04-01}, with text in "quotes".'
        ) from None


def _default_folder(study: str, suffix: str = "") -> Path:
    file = find_study(study).resolve()
    name = file.parent.name if file.name == STUDY_FILE else file.stem
    return _RESULTS / f"{name}{suffix}"
