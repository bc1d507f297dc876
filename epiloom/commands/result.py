"""What the results and the reports of all commands have in common.

Matplotlib is slow to import, and `check` and runs without a folder do not need it. So every command
imports its `figures` and its `report` inside the functions that draw.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm_core.errors import InputError, quote, suggest
from abm_core.inputs import Source
from abm_core.paths import StoredFrame, frame_name, frame_path
from abm_core.report.page import Answer, Page, Section
from epiloom.config.examples import STUDY_FILE
from epiloom.execution.manifest import FRAMES, REPORT
from epiloom.execution.store import StoredTable, open_folder
from epiloom.simulation.study import PreparedStudy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each class of result, by its command and by whether it comes from a model's own analysis.
_CLASSES: dict[tuple[str, bool], type["Result"]] = {}


class Result(ABC):
    """The result of a command such as `Study.run`, in memory or opened from its output folder.

    Each command returns a subclass, which adds its own tables and values.

    Attributes:
        manifest: The contents of `manifest.json`: every setting, the seeds, the checksums of the
            inputs and the versions of the packages.

    Example:
        >>> study = epiloom.Study.example("hamburg").with_settings({"replicates": 2, "days": 10})
        >>> result = study.run(scenarios=["baseline"])
        >>> result.manifest["study"]["days"]
        10
        >>> result.table("ages").columns[-2:].tolist()
        ['new_infections', 'new_cases']
    """

    def __init_subclass__(cls, command: str | None = None, of_model: bool = False) -> None:
        """Register a subclass as the one that `load` returns for a command's folders."""
        if command:
            _CLASSES[command, of_model] = cls

    def __init__(
        self,
        manifest: dict[str, Any],
        tables: Mapping[str, StoredTable],
        folder: Path | None = None,
    ) -> None:
        self.manifest = manifest
        self._tables, self._folder = tables, folder
        self._frames: Mapping[str, StoredFrame] = {}  # of a result without a folder, by file name

    @staticmethod
    def load(folder: str | PathLike[str]) -> Any:
        """Open the output folder of any command.

        Args:
            folder: The folder that was given as `out`.

        Returns:
            The same kind of result that the command returned.

        Raises:
            InputError: If the folder is unfinished, damaged or from a newer version of epiloom.

        Example:
            >>> study = epiloom.Study.example("hamburg").with_settings({"replicates": 2})
            >>> _ = study.run("results", scenarios=["baseline"])
            >>> epiloom.Result.load("results").scenarios
            ('baseline',)
        """
        if not isinstance(folder, str | PathLike):
            raise InputError(f"Give the path of one output folder, and not {quote(folder)}.")
        manifest, tables = open_folder(Path(folder))
        if (kind := _CLASSES.get((manifest["kind"], "model" in manifest))) is None:
            raise InputError(f"{folder} holds results of a newer epiloom. Upgrade to open them.")
        return kind(manifest, tables, Path(folder).resolve())

    @property
    def warnings(self) -> list[str]:
        """The warnings that the report shows, such as a setting that had no effect."""
        return list(self.manifest["warnings"])

    def table(self, name: str) -> pd.DataFrame:
        """Return one of the result's tables, whether or not it was written to a folder.

        Args:
            name: The name of its Parquet file without the suffix, such as `daily` or `ages`.

        Raises:
            InputError: If there is no such table. The message suggests those that exist.
        """
        if not isinstance(name, str):
            raise InputError(
                f"Give the name of one table, and not {quote(name)}. {suggest('', self._tables)}"
            )
        if name not in self._tables:
            raise InputError(f"There is no table {quote(name)}. {suggest(name, self._tables)}")
        return self._tables[name].frame()

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Return the main findings as a small table."""

    @abstractmethod
    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the main findings on `ax`, or else in a new pyplot figure, and return the axes."""

    @abstractmethod
    def _answer(self) -> Answer:
        """Return the headline and the table that open the report, and that the terminal prints."""

    def _what_was_read(self) -> dict[str, str]:
        """Return the topics of the manifest's `understood` that name one of the inputs."""
        frames = self.manifest.get(FRAMES, {})
        names = [
            frame_name(frames[file]) if file in frames else Path(file).name.partition("#")[0]
            for file in self.manifest["inputs"]
        ]
        patterns = [rf"(?<![\w.-]){re.escape(name)}(?![\w-])" for name in names if name]
        return {
            topic: text
            for topic, text in self.manifest["understood"].items()
            if topic != "Study" and any(re.search(pattern, text) for pattern in patterns)
        }

    def _study_values(self) -> dict[str, Any]:
        """Return the manifest's `study`, with DataFrames in place of their copies' names."""
        keys = self.manifest.get(FRAMES, {})

        def restored(value: Any) -> Any:
            if isinstance(value, dict):
                return {key: restored(inner) for key, inner in value.items()}
            if isinstance(value, list):
                return [restored(inner) for inner in value]
            if value not in keys:
                return value
            if self._folder is None:
                return frame_path(self._frames[value])
            copy = Source.open(self._folder / Path(value).name)
            return frame_path(StoredFrame.of(keys[value], copy.data))

        return restored(self.manifest["study"])

    def _next_steps(self, folder: Path) -> list[str]:
        """Return the commands that the terminal suggests, given the output folder as typed."""
        return []

    @staticmethod
    def _axes(ax: "Axes | None") -> "Axes":
        """Return the axes that the user gave, or else those of a new pyplot figure."""
        from matplotlib.axes import Axes

        if not isinstance(ax, Axes | None):
            raise InputError(f"`ax` must be one Matplotlib Axes, and is {quote(ax)}.")
        if ax is None:
            import matplotlib.pyplot as plt

            _, ax = plt.subplots(figsize=(9, 5), layout="constrained")
        return ax


class ResultWithStudy(Result):
    """Base class of results that include a runnable study: calibrations and plans.

    Attributes:
        study_class: The public `Study`. Its methods return results, so it imports this module and
            sets this attribute, which spares the two a circle of imports.
    """

    study_class: Callable[[PreparedStudy], Any]

    def __init__(
        self,
        manifest: dict[str, Any],
        tables: Mapping[str, StoredTable],
        folder: Path | None = None,
    ) -> None:
        super().__init__(manifest, tables, folder)
        self.study_class = self.study_class  # so that a pickle brings it along
        self.prepared: PreparedStudy | None = None

    @cached_property
    def study(self) -> Any:
        """The `Study` with the fitted values or the plan filled in, ready to run."""
        return self.study_class(self.prepared or PreparedStudy.load(Path(f"{self._folder}")))

    def _next_steps(self, folder: Path) -> list[str]:
        return [f"Replay it: epiloom run {folder / STUDY_FILE}"]


class BaseCalibrationResult(ResultWithStudy):
    """Base class of the results of calibrations, by the general methods or a model's own."""

    @property
    def fit(self) -> dict[str, Any]:
        """The contents of `fit.json`."""
        return self.manifest["findings"]

    @property
    def parameters(self) -> dict[str, Any]:
        """The best value of each parameter, by dotted key."""
        return dict(self.fit["parameters"])

    @property
    def loss(self) -> float:
        """The loss at the best values.

        For a stochastic model it is optimistic, since the best point is partly selected for its
        random numbers. `fit["fresh_loss"]` comes from new replicates, and has no such bias.
        """
        return self.fit["loss"]

    @cached_property
    def samples(self) -> pd.DataFrame:
        """A row for each point tried or, in a model's own fit, for each posterior draw."""
        return self.table("samples")

    def _next_steps(self, folder: Path) -> list[str]:
        steps = [f"Run the scenarios at these values: epiloom run {folder / STUDY_FILE}"]
        if (accepted := folder / "accepted.csv").exists():
            steps.append(f"To include parameter uncertainty, add: --set parameter_sets={accepted}")
        return steps


def write_report(result: Result, subject: str, sections: Iterable[Section], folder: Path) -> None:
    """Write a result's `report.html`.

    Args:
        result: The result, whose manifest gives the title, the warnings and how it was made.
        subject: What kind of report it is, such as `synthetic population`.
        sections: The answer first. Pass a generator, so that its figures get the reports' style.
        folder: Where to write.
    """
    from abm_core.report.style import drawing

    with drawing():
        drawn = list(sections)
    title = result.manifest["study"]["name"]
    Page(title, subject, drawn, result.manifest, result.warnings).write(folder / REPORT)
