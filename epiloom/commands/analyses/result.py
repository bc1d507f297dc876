"""The results of the analyses that models bring with them."""

from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any

import pandas as pd

from abm_core.analysis import Findings
from abm_core.report.page import Answer
from epiloom.commands.result import Fitted, Result, ResultWithStudy
from epiloom.config.registry import own_command

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class AnalysisResult(Result, command="sensitivity", of_model=True):
    """What a model's own analysis found.

    Attributes:
        _file: The name under which an output folder has its answer.
    """

    _file = "sensitivity.csv"

    def __repr__(self) -> str:
        return f"<{self._answer().headline}>"

    def summary(self) -> pd.DataFrame:
        """Return the answer as a small table."""
        return self.table("summary")

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the figure with which the report opens."""
        from abm_core.report.style import drawing

        ax = self._axes(ax)
        with drawing():
            self._report.draw(ax, self._findings)
        return ax

    def _answer(self) -> Answer:
        return self._report.answer(self._findings)

    @cached_property
    def _findings(self) -> Findings:
        return Findings(
            self.manifest["findings"], {name: self.table(name) for name in self._tables}
        )

    @property
    def _report(self) -> Any:
        return import_module(own_command(self.manifest["kind"], [self.manifest["model"]])[1].report)


class PlanResult(AnalysisResult, ResultWithStudy, command="optimize", of_model=True):
    """The cheapest plan that was found, as `Study.optimize` returns it."""

    _file = "plan.json"

    @property
    def plan(self) -> dict[str, Any]:
        """The contents of `plan.json`."""
        return self.manifest["findings"]

    @property
    def cost(self) -> float:
        """That of the measures and the infections together."""
        return self.plan["cost"]

    @property
    def deaths(self) -> float:
        """Those under the plan."""
        return self.plan["deaths"]


class FitResult(AnalysisResult, Fitted, command="calibrate", of_model=True):
    """A model's own fit, as `Study.calibrate` returns it."""

    _file = "fit.json"


RESULTS: dict[str, type[AnalysisResult]] = {
    "optimize": PlanResult,
    "calibrate": FitResult,
    "sensitivity": AnalysisResult,
}
