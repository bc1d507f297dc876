"""What the results of all commands have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm_core.errors import InputError, quote, suggest
from abm_core.report.page import Answer
from epiloom.execution.store import StoredTable, open_folder
from epiloom.simulation.study import PreparedStudy

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each class of result, by its command and by whether a model's own analysis gives it.
_CLASSES: dict[tuple[str, bool], type["Result"]] = {}


class Result(ABC):
    """What a command such as `Study.run` returned, or wrote to a folder.

    Attributes:
        manifest: The resolved study, seeds, checksums of inputs and versions of packages.
    """

    def __init_subclass__(cls, command: str | None = None, of_model: bool = False) -> None:
        """Make a subclass the one in which `load` opens the folders of a command."""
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

    @staticmethod
    def load(folder: str | PathLike[str]) -> Any:
        """Open an output folder, as the result that its command's Python call returns."""
        if not isinstance(folder, str | PathLike):
            raise InputError(f"Give the path of one output folder, and not {quote(folder)}.")
        manifest, tables = open_folder(Path(folder))
        if (kind := _CLASSES.get((manifest["kind"], "model" in manifest))) is None:
            raise InputError(f"{folder} holds results of a newer epiloom. Upgrade to open them.")
        return kind(manifest, tables, Path(folder).resolve())

    @property
    def warnings(self) -> list[str]:
        """What to know before trusting the result."""
        return list(self.manifest["warnings"])

    def table(self, name: str) -> pd.DataFrame:
        """Return the table that an output folder has as `name`.parquet."""
        if not isinstance(name, str):
            raise InputError(
                f"Give the name of one table, and not {quote(name)}. {suggest('', self._tables)}"
            )
        if name not in self._tables:
            raise InputError(f"There is no table {quote(name)}. {suggest(name, self._tables)}")
        return self._tables[name].frame()

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """Return the answer as a small table."""

    @abstractmethod
    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the answer, by default in a new pyplot figure."""

    @abstractmethod
    def _answer(self) -> Answer: ...

    @staticmethod
    def _axes(ax: "Axes | None") -> "Axes":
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
        """The `Study` with what was found put in, ready to run."""
        return self.study_class(self.prepared or PreparedStudy.load(Path(f"{self._folder}")))


class Fitted(ResultWithStudy):
    """The result of any calibration."""

    @property
    def fit(self) -> dict[str, Any]:
        """The contents of `fit.json`."""
        return self.manifest["findings"]

    @property
    def parameters(self) -> dict[str, Any]:
        """The best values, by key."""
        return dict(self.fit["parameters"])

    @property
    def loss(self) -> float:
        """The loss at those. Where runs vary by chance it flatters, and `fresh_loss` does not."""
        return self.fit["loss"]

    @cached_property
    def samples(self) -> pd.DataFrame:
        """A row for every point tried, or for a model's own fit every draw that was kept."""
        return self.table("samples")
