"""The public study. It holds no logic: each method hands the study to a command."""

from collections.abc import Callable, Iterable, Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from epiloom.commands.calibrate.command import calibrate
from epiloom.commands.calibrate.result import CalibrationResult
from epiloom.commands.check.command import check
from epiloom.commands.optimize.command import optimize
from epiloom.commands.optimize.result import PlanResult
from epiloom.commands.population.command import build_population
from epiloom.commands.population.result import PopulationResult
from epiloom.commands.result import Result, ResultWithStudy
from epiloom.commands.rt.command import estimate_rt
from epiloom.commands.run.command import run_experiment
from epiloom.commands.run.result import RunResult
from epiloom.commands.sensitivity.command import rank_parameters
from epiloom.commands.sensitivity.result import SensitivityResult
from epiloom.commands.validate.command import validate
from epiloom.commands.validate.result import ValidationResult
from epiloom.config.examples import copy_example, list_examples
from epiloom.execution.runner import CommandOptions
from epiloom.simulation.study import PreparedStudy

# `Result.load` knows the results of the commands that are imported, which here are all.
__all__ = ["Result", "Study", "estimate_rt"]

_Path = str | PathLike[str]


class Study:
    """A study file's settings, which never change. Get one from `load` or `example`.

    The files that it names are read when first needed, and again only if they have changed.

    Example:
        >>> study = epiloom.Study.example("hamburg").with_settings({"replicates": 4})
        >>> study.run().summary().shape[0]
        9
    """

    def __init__(self, prepared: PreparedStudy) -> None:
        self._prepared = prepared

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {len(self.scenarios)} scenarios>"

    def __deepcopy__(self, _: object) -> "Study":
        return self  # it never changes

    @classmethod
    def load(cls, file: _Path) -> "Study":
        """Read a study.

        Args:
            file: A study file, or a folder with a `study.toml`. Paths in it start from its folder.

        Returns:
            The study, with its keys checked. Its tables are read later, or by `check`.

        Raises:
            InputError: If a key is unknown or a value is wrong.

        Example:
            >>> _ = epiloom.Study.new("hamburg", "my-study")
            >>> epiloom.Study.load("my-study/study.toml").get("days")
            100
        """
        return cls(PreparedStudy.load(Path(file)))

    @classmethod
    def example(cls, name: str) -> "Study":
        """Return the bundled example with this name, which is one of those in `examples`."""
        return cls(PreparedStudy.example(name))

    @staticmethod
    def examples() -> dict[str, str]:
        """Return the names of the bundled examples, each with its title.

        Example:
            >>> "hamburg" in epiloom.Study.examples()
            True
        """
        return list_examples()

    @classmethod
    def new(cls, example: str, folder: _Path) -> "Study":
        """Copy an example's files into a folder, for editing.

        Args:
            example: The example's name.
            folder: Where its files go. No file there is replaced.

        Returns:
            The copy, loaded.

        Example:
            >>> study = epiloom.Study.new("saarland", "my-copy")
        """
        return cls.load(copy_example(example, Path(folder)))

    @property
    def name(self) -> str:
        """The study's title."""
        return self._prepared.settings.name

    @property
    def scenarios(self) -> tuple[str, ...]:
        """The names of the scenarios, with the baseline first."""
        return self._prepared.scenarios

    def get(self, key: str) -> Any:
        """Return the value of a dotted key, or its default if the study does not set it.

        Example:
            >>> epiloom.Study.example("hamburg").get("people.size")
            100000
        """
        return self._prepared.get(key)

    def with_settings(self, changes: Mapping[str, Any]) -> "Study":
        """Return a study in which some keys have other values, as with `--set`.

        Args:
            changes: New values by dotted key. A table replaces the whole table:
                `{"people": {"size": 9}}` drops the other keys of `people`, and
                `{"people.size": 9}` keeps them. Paths start from the working directory. A
                DataFrame can take the place of any table's path, and is copied as it is now.

        Example:
            >>> epiloom.Study.example("hamburg").with_settings({"days": 30}).get("days")
            30
        """
        return Study(self._current().with_settings(changes))

    def check(self, *, scenarios: Iterable[str] | None = None) -> dict[str, str]:
        """Read every input, and run nothing.

        Args:
            scenarios: Check just these. By default all.

        Returns:
            What was understood, as a text for each topic. Any `Warnings` come last, one a line.

        Raises:
            InputError: If anything would keep the scenarios from running.

        Example:
            >>> epiloom.Study.example("hamburg").check()["Period"][:8]
            '100 days'
        """
        return check(self._current(), scenarios)

    def population(
        self, out: _Path | None = None, *, scenario: str | None = None, overwrite: bool = False
    ) -> PopulationResult:
        """Draw the synthetic population of replicate 0.

        Args:
            out: A folder for the tables and the report. `people.population` can name it later.
            scenario: Measure the people's week under this scenario, and not without measures.
            overwrite: Replace earlier results in `out`.

        Returns:
            A result with the DataFrames `people`, `rooms` and `fit`.

        Example:
            >>> study = epiloom.Study.example("hamburg").with_settings({"people.size": 5000})
            >>> len(study.population().people) >= 5000
            True
        """
        return build_population(self._current(), scenario, CommandOptions(out, overwrite=overwrite))

    def validate(
        self,
        out: _Path | None = None,
        *,
        scenario: str | None = None,
        workers: int | None = None,
        cluster: Any = None,
        overwrite: bool = False,
        resume: bool = False,
        progress: bool | None = None,
    ) -> ValidationResult:
        """Measure how the people mix and transmit, and set that beside the published ranges.

        Args:
            out: A folder for `properties.csv` and the report.
            scenario: Measure under this scenario, and not without measures.
            workers: As for `run`.
            cluster: As for `run`.
            overwrite: As for `run`.
            resume: As for `run`.
            progress: As for `run`.

        Returns:
            A result with the DataFrame `properties`.

        Example:
            >>> study = epiloom.Study.example("hamburg").with_settings({"validation.replicates": 2})
            >>> values = study.validate().properties.set_index("property")["value"]
            >>> bool(values["household_attack_rate"] > 0.95)
            True
        """
        options = CommandOptions(out, workers, cluster, overwrite, resume, progress)
        return validate(self._current(), scenario, options)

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
    ) -> RunResult:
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

        Returns:
            A result with the table `daily`, a `summary` of the scenarios, and a `plot`.

        Example:
            >>> study = epiloom.Study.example("hamburg").with_settings({"replicates": 4})
            >>> result = study.run(scenarios=["baseline", "open_schools"])
            >>> len(result.daily)  # 2 scenarios, 4 replicates and 100 days
            800
        """
        options = CommandOptions(out, workers, cluster, overwrite, resume, progress)
        return run_experiment(self._current(), scenarios, options)

    def calibrate(
        self,
        out: _Path | None = None,
        *,
        loss: Callable[[pd.Series, pd.Series], float] | None = None,
        workers: int | None = None,
        cluster: Any = None,
        overwrite: bool = False,
        resume: bool = False,
        progress: bool | None = None,
    ) -> CalibrationResult:
        """Fit the parameters of `[calibration]` to its observations.

        With no parameters, `[travel]` does its own fit.

        Args:
            out: A folder for the samples, the fitted study and the report.
            loss: Takes the place of `calibration.loss`. It gets the simulated mean and the
                reported cumulative cases per 100,000, both by date of report, and returns a
                number to minimise.
            workers: As for `run`.
            cluster: As for `run`.
            overwrite: As for `run`.
            resume: As for `run`.
            progress: As for `run`.

        Returns:
            A result with the best `parameters`, their `loss`, all `samples` and a fitted `study`.

        Example:
            >>> few = {"calibration.samples": 10, "replicates": 2}
            >>> fit = epiloom.Study.example("hamburg").with_settings(few).calibrate()
            >>> len(fit.samples)
            10
        """
        options = CommandOptions(out, workers, cluster, overwrite, resume, progress)
        return calibrate(self._current(), loss, options)

    def sensitivity(
        self,
        out: _Path | None = None,
        *,
        workers: int | None = None,
        cluster: Any = None,
        overwrite: bool = False,
        resume: bool = False,
        progress: bool | None = None,
    ) -> SensitivityResult:
        """Rank the parameters of `[sensitivity]` by their influence on the outcome.

        The arguments are those of `run`. With no parameters, `[travel]` does its own analysis.

        Returns:
            A result whose `summary` has a row for each parameter, the most influential first.

        Example:
            >>> ranges = {"sensitivity.parameters": {"planning.death_share": [0.01, 0.1]}}
            >>> study = epiloom.Study.example("ruhr-plan").with_settings(ranges)
            >>> study.sensitivity().summary()["parameter"].tolist()
            ['planning.death_share']
        """
        options = CommandOptions(out, workers, cluster, overwrite, resume, progress)
        return rank_parameters(self._current(), options)

    def optimize(
        self, out: _Path | None = None, *, scenario: str | None = None, overwrite: bool = False
    ) -> PlanResult:
        """Find the cheapest plan of the measures in `[planning]`.

        Args:
            out: A folder for the plan, its timetable, a study that replays it, and the report.
            scenario: Take the settings from this scenario, and not from the baseline.
            overwrite: Replace earlier results in `out`.

        Returns:
            A result with the plan's `cost` and `deaths`, and a `study` that replays it.

        Example:
            >>> plan = epiloom.Study.example("ruhr-plan").optimize()
            >>> replayed = plan.study.run()
        """
        return optimize(self._current(), scenario, CommandOptions(out, overwrite=overwrite))

    def _current(self) -> PreparedStudy:
        """Return the study with its files as they are now. Work under way keeps what it has."""
        self._prepared = self._prepared.refreshed()
        return self._prepared


ResultWithStudy.study_class = Study
