"""Results that come with a study to run: a fit, or a plan."""

from functools import cached_property
from typing import Any

import pandas as pd

from abm.results.result import Result
from abm.studies.examples import STUDY_FILE
from abm.study import Study


class WithStudy(Result):
    """A result whose findings can be put into its study."""

    _study: Study | None = None

    @property
    def study(self) -> Study:
        """The study with what was found put in, ready to run."""
        if self._study is None:
            self._study = Study.load(f"{self._folder}/{STUDY_FILE}")
        return self._study


class Fitted(WithStudy):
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
