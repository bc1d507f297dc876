"""A study: the front door to everything that epiloom does."""

from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from abm.exploration.sets import parameter_sets
from abm.registry import has_own_command, own_command
from abm.studies import examples
from abm.studies.describe import describe, warnings_on
from abm.studies.names import NewName
from abm.studies.settings import StudySettings, check_ranges, read_settings, resolve_scenario_files
from abm.studies.setup import Setups
from abm_core.inputs import Inputs, Source
from abm_core.keys import look_up
from abm_core.limits import check_memory
from abm_core.settings import read_toml

if TYPE_CHECKING:
    import pandas as pd

    from abm.analyses.result import PlanResult
    from abm.calibration.result import CalibrationResult
    from abm.results.run import RunResult
    from abm.sensitivity.result import SensitivityResult

_Path = str | PathLike[str]


class Study:
    """A study file's settings, which never change. Get one from `load` or `example`.

    The files that it names are read when first needed, and again only if they have changed.
    """

    def __init__(self, settings: StudySettings, inputs: Inputs, origin: str) -> None:
        self._settings, self._inputs, self._origin = settings, inputs, origin
        self._setups = Setups(settings, inputs, origin)
        self._changed: tuple[str, ...] = ()  # the keys that `with_settings` was given
        self._new_names: tuple[NewName, ...] = ()  # those among them that may be mistyped

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {len(self.scenarios)} scenarios>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Another process gets the settings and the files' contents, and so needs no shared disk.
        inputs = self._inputs.only_files(self._settings.files())
        return Study, (self._settings, inputs, self._origin)

    def __deepcopy__(self, _: object) -> "Study":
        return self  # it never changes

    @classmethod
    def load(cls, file: _Path) -> "Study":
        """Read a study file, or a folder's `study.toml`. Its paths are relative to its folder.

        Raises:
            InputError: If a key is unknown or a value is wrong.
        """
        file = examples.study_in(Path(file)) if Path(file).is_dir() else Path(file)
        source = Source.open(file)
        return cls(read_settings(read_toml(source), source, file.parent), Inputs(), str(file))

    @classmethod
    def example(cls, name: str) -> "Study":
        """Return one of the bundled `examples`."""
        return cls(cls.load(examples.example_file(name))._settings, Inputs(), f"Example {name}")

    @staticmethod
    def examples() -> dict[str, str]:
        """Return the names of the bundled examples, each with its title."""
        return examples.list_examples()

    @classmethod
    def new(cls, example: str, folder: _Path) -> "Study":
        """Copy an example's files into a folder for editing, and return the copy."""
        return cls.load(examples.copy_example(example, Path(folder)))

    @property
    def name(self) -> str:
        """The study's title."""
        return self._settings.name

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The names of the scenarios, with the baseline first."""
        return tuple(self._setups.changes)

    def get(self, key: str) -> Any:
        """Return the value of a dotted key such as `people.size`, or its default."""
        return look_up(self._settings.values(), key)

    def with_settings(self, changes: Mapping[str, Any]) -> "Study":
        """Return a study in which some dotted keys have other values, as with `--set`.

        A table replaces the whole table: `{"people": {"size": 9}}` drops the other keys of
        `people`, and `{"people.size": 9}` keeps them. Paths are relative to the working directory.
        """
        self._refresh()
        settings = self._settings.with_changes(changes, "Changed settings", Path())
        check_ranges(settings, changes, "Changed settings")
        study = Study(resolve_scenario_files(settings, Path()), self._inputs, self._origin)
        study._changed = (*self._changed, *changes)
        study._new_names = (*self._new_names, *self._settings.new_names(changes))
        return study

    def check(self, *, scenarios: Iterable[str] | None = None) -> dict[str, str]:
        """Read every input, run nothing, and say by topic what was understood.

        Raises:
            InputError: If anything would keep these or all scenarios from running.
        """
        from abm.calibration.plan import describe_calibration
        from abm.sensitivity.plan import describe_sensitivity

        self._refresh()
        names = self._chosen(scenarios)
        check_memory(self._memory_needed(names))
        self._setups.regions_with_rows(names, 1)
        topics = describe(self, *names) | {"Replicates": f"{self._settings.replicates:,}"}
        topics |= describe_calibration(self) | describe_sensitivity(self)
        warnings = warnings_on(self, *names)
        return topics | ({"Warnings": "\n".join(warnings)} if warnings else {})

    def population(
        self, out: _Path | None = None, *, scenario: str | None = None, overwrite: bool = False
    ) -> Any:
        """Draw the people of replicate 0, and return them as `people`, `rooms` and `fit`.

        Args:
            out: A folder for the tables and the report. `people.population` can name it later.
            scenario: Measure their week under this scenario, and not without measures.
            overwrite: Replace earlier results in `out`.
        """
        from abm.running.workbench import Options

        _, build = own_command("population", self._settings.sections)
        return build(self, scenario, Options(out, 1, None, overwrite, False, False))

    def run(
        self,
        out: _Path | None = None,
        *,
        scenarios: Iterable[str] | None = None,
        workers: int | None = None,
        cluster: Any = None,
        overwrite: bool = False,
        resume: bool = False,
        progress: bool | None = None,
    ) -> "RunResult":
        """Run every replicate of every scenario.

        Args:
            out: A folder for the tables, the report and the manifest. Without one the result is
                only in memory.
            scenarios: Run just these.
            workers: How many cores to use. By default all. The result does not depend on it.
            cluster: Work there instead: a Dask scheduler's address, a cluster or a client.
            overwrite: Replace earlier results in `out`.
            resume: Go on with a job in `out` that was interrupted.
            progress: Whether to show a progress bar. By default only in a terminal or notebook.
        """
        from abm.running.experiment import run_experiment
        from abm.running.workbench import Options

        self._refresh()
        options = Options(out, workers, cluster, overwrite, resume, progress)
        return run_experiment(self, self._chosen(scenarios), options)

    def calibrate(
        self,
        out: _Path | None = None,
        *,
        loss: "Callable[[pd.Series, pd.Series], float] | None" = None,
        workers: int | None = None,
        cluster: Any = None,
        overwrite: bool = False,
        resume: bool = False,
        progress: bool | None = None,
    ) -> "CalibrationResult":
        """Fit the parameters of `[calibration]` to its observations.

        `loss` takes the place of `calibration.loss`. It gets the simulated mean and the reported
        cumulative cases per 100,000, both by date of report, and returns a number to minimise.
        The other arguments are those of `run`. With no parameters, `[travel]` does its own fit.
        """
        from abm.calibration.command import calibrate
        from abm.running.workbench import Options

        options = Options(out, workers, cluster, overwrite, resume, progress)
        section = self._settings.calibration
        if not (section.parameters or loss) and has_own_command(
            "calibrate", self._settings.sections
        ):
            return self._own_analysis("calibrate", section.scenario, options)
        return calibrate(self, loss, options)

    def sensitivity(
        self,
        out: _Path | None = None,
        *,
        workers: int | None = None,
        cluster: Any = None,
        overwrite: bool = False,
        resume: bool = False,
        progress: bool | None = None,
    ) -> "SensitivityResult":
        """Rank the parameters of `[sensitivity]` by their influence. The arguments are `run`'s."""
        from abm.running.workbench import Options
        from abm.sensitivity.command import analyse

        options = Options(out, workers, cluster, overwrite, resume, progress)
        section = self._settings.sensitivity
        is_plain = not section.parameters and section.method in ("sweep", "elasticity")
        if is_plain and has_own_command("sensitivity", self._settings.sections):
            return self._own_analysis("sensitivity", section.scenario, options)
        return analyse(self, options)

    def optimize(
        self, out: _Path | None = None, *, scenario: str | None = None, overwrite: bool = False
    ) -> "PlanResult":
        """Find the cheapest plan of the measures in `[planning]`.

        Args:
            out: A folder for the plan, its timetable, a study that replays it, and the report.
            scenario: Take the settings from this scenario, and not from the baseline.
            overwrite: Replace earlier results in `out`.
        """
        from abm.running.workbench import Options

        return self._own_analysis(
            "optimize", scenario, Options(out, 1, None, overwrite, False, False)
        )

    def _own_analysis(self, command: str, scenario: str | None, options: Any) -> Any:
        from abm.analyses.command import analyse

        return analyse(self, command, scenario, options)

    def _chosen(self, scenarios: Iterable[str] | None) -> tuple[str, ...]:
        names = (
            [scenarios] if isinstance(scenarios, str) else [] if scenarios is None else scenarios
        )
        return tuple(dict.fromkeys(names)) or self.scenarios

    def _refresh(self) -> None:
        """Forget what was read if a file has changed since. Work under way keeps what it has."""
        if self._inputs.are_outdated():
            self._inputs = self._inputs.afresh()
            self._setups = Setups(self._settings, self._inputs, self._origin)

    def _at(self, point: Mapping[str, float]) -> "Study":
        """Return the study at one point of its parameters, and so without parameter sets."""

        def change() -> Study:
            changes = {**point, "parameter_sets": None}
            settings = self._settings.with_changes(changes, "At this point", Path())
            return Study(settings, self._inputs, self._origin)

        return self._setups.lately(tuple(point.items()), change)

    def _of_replicate(self, replicate: int) -> "Study":
        sets = parameter_sets(self)
        return self._at(sets[replicate % len(sets)]) if sets else self

    def _memory_needed(self, scenarios: Iterable[str]) -> int:
        """Estimate the bytes of the largest run, which also checks every parameter set."""
        variants = map(self._of_replicate, range(len(parameter_sets(self)) or 1))
        return max(v._setups[name].memory_needed() for v in variants for name in scenarios)
