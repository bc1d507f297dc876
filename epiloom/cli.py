"""The `epiloom` command. Each subcommand is one call of the Python interface.

Anything heavy is imported inside the subcommands, so that `--help` answers at once.
"""

import gc
import sys
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import epiloom
from abm_core.errors import InputError, quote
from epiloom import terminal
from epiloom.config.examples import STUDY_FILE, copy_example, find_study, list_examples
from epiloom.execution.helper import start_early

if TYPE_CHECKING:
    from epiloom.commands.result import Result
    from epiloom.study import Study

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
Resume = Annotated[bool, typer.Option("--resume", help="Go on with an interrupted job in DIR.")]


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
    """Epidemic policy experiments. Start with: epiloom run hamburg."""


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
    topics = _load(study, changes).check(scenarios=scenario)
    warnings = topics.pop("Warnings", "").splitlines()
    terminal.show_topics(topics)
    terminal.warn(warnings)
    terminal.say("The study is ready to run.")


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
    _show(_load(study, changes).population(out, scenario=scenario, overwrite=overwrite), out)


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
    _show(result, out)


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
        start_early(workers)
    loaded = _load(study, changes, {"calibration.scenario": scenario})
    _show(
        loaded.calibrate(out, workers=workers, cluster=cluster, overwrite=overwrite, resume=resume),
        out,
    )
    terminal.say(f"Run the scenarios at these values: epiloom run {out / STUDY_FILE}")
    if (accepted := out / "accepted.csv").exists():
        terminal.say(f"To carry the doubt about them, add: --set parameter_sets={accepted}")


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
    loaded = _load(study, changes, {"sensitivity.method": method, "sensitivity.scenario": scenario})
    _show(
        loaded.sensitivity(
            out, workers=workers, cluster=cluster, overwrite=overwrite, resume=resume
        ),
        out,
    )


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
    _show(_load(study, changes).optimize(out, scenario=scenario, overwrite=overwrite), out)
    terminal.say(f"Replay it: epiloom run {out / STUDY_FILE}")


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
    from epiloom.commands.rt.command import estimate
    from epiloom.execution.runner import CommandOptions

    out = out or Path("epiloom-results") / f"{cases.resolve().name.partition('.')[0]}-rt"
    given = dict(map(_parse_change, changes or ())) | ({"scenario": scenario} if scenario else {})
    _show(estimate(cases, given, CommandOptions(out, overwrite=overwrite)), out)


def _show(result: "Result", out: Path) -> None:
    terminal.show_answer(result._answer())
    terminal.warn(result.warnings)
    terminal.say(f"Report: {(out / 'report.html').resolve()}")


def _load(name: str, changes: list[str] | None, options: dict[str, Any] | None = None) -> "Study":
    study = epiloom.Study.load(find_study(name))
    given = dict(map(_parse_change, changes or ()))
    given |= {key: value for key, value in (options or {}).items() if value is not None}
    return study.with_settings(given) if given else study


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
    return (
        Path("epiloom-results")
        / f"{file.parent.name if file.name == STUDY_FILE else file.stem}{suffix}"
    )


def main() -> None:
    """Run the command. Wrong input ends with status 2, and a fault of the machine with 1."""
    gc.set_threshold(100_000, 5, 5)  # by default a fifth of a short run goes on collecting
    try:
        app(prog_name="epiloom")
    except InputError as error:
        terminal.complain(str(error))
        sys.exit(2)
    except (OSError, MemoryError) as error:
        cause = str(error) if isinstance(error, OSError) else "Out of memory"
        terminal.complain(
            f"{cause}. Earlier results are untouched, and --resume goes on from here."
        )
        sys.exit(1)
    except SystemExit as stop:
        if stop.code == 130:
            terminal.complain("Interrupted. Add --resume to the same command to go on.")
        raise
    finally:
        gc.freeze()  # no need to collect on the way out
