"""What the results of all commands have in common."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm.results.store import StoredTable, open_folder
from abm_core.errors import InputError, quote, suggest
from abm_core.report.page import Answer

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_KINDS = {
    "population": ("abm.people.synthesis.result", "PopulationResult"),
    "run": ("abm.results.run", "RunResult"),
    "calibrate": ("abm.calibration.result", "CalibrationResult"),
    "sensitivity": ("abm.sensitivity.result", "SensitivityResult"),
    "rt": ("abm.rt.result", "RtResult"),
}


class Result(ABC):
    """What a command such as `Study.run` returned, or wrote to a folder.

    Attributes:
        manifest: The resolved study, seeds, checksums of inputs and versions of packages.
    """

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
        if "model" in manifest:  # its own analysis
            results = import_module("abm.analyses.result").RESULTS
            return results[manifest["kind"]](manifest, tables, Path(folder).resolve())
        if manifest["kind"] not in _KINDS:
            raise InputError(f"{folder} holds results of a newer epiloom. Upgrade to open them.")
        module, name = _KINDS[manifest["kind"]]
        return getattr(import_module(module), name)(manifest, tables, Path(folder).resolve())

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
