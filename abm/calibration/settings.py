"""The `[calibration]` section of a study."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from abm.exploration.settings import Ranges
from abm_core.limits import MAX_POINTS, MAX_REPLICATES
from abm_core.settings import Date, File, Names
from populations.cases.settings import CaseColumns

_Replicates = Annotated[int, Field(ge=1, le=MAX_REPLICATES)]


class ObservedSettings(CaseColumns):
    """What was observed, and how to read it."""

    observed: File | None = None
    region: Names = ()
    lag_days: Annotated[int, Field(ge=0, le=365)] = 0


class CalibrationSettings(ObservedSettings):
    """What to fit to the observations, and how. `docs/calibration.md` explains the keys."""

    parameters: Ranges = Field(default_factory=dict)
    method: Literal["lhs", "sceua", "metropolis"] = "lhs"
    samples: Annotated[int, Field(ge=1, le=MAX_POINTS)] = 180
    chains: Annotated[int, Field(ge=2, le=64)] = 4
    rounds: Annotated[int, Field(ge=1, le=20)] = 1
    replicates: _Replicates | None = None
    fresh_replicates: _Replicates = 240
    scenario: str | None = None
    loss: Literal["rmse", "poisson", "negative binomial"] = "rmse"
    dispersion: Annotated[float, Field(gt=0, le=1e9)] = 10
    hold_out_from: Date | None = None
    accept_share: Annotated[float, Field(gt=0, le=1)] = 0.05
    accept_loss: float | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.method != "lhs" and self.rounds > 1:
            raise ValueError("Only lhs has `rounds`. Remove them, and raise `samples` instead.")
        if self.method == "metropolis" and self.samples < 10:
            raise ValueError(
                "Metropolis needs 10 `samples` a chain at least, and mostly thousands."
            )
        return self
