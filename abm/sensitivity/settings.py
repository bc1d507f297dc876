"""The `[sensitivity]` section of a study."""

from typing import Annotated, Literal

from pydantic import Field

from abm.exploration.settings import Ranges
from abm_core.limits import MAX_POINTS, MAX_REPLICATES
from abm_core.settings import Settings


class SensitivitySettings(Settings):
    """Which parameters to vary, and how. `docs/sensitivity.md` explains the keys."""

    method: Literal["sweep", "morris", "sobol", "elasticity"] = "sweep"
    parameters: Ranges = Field(default_factory=dict)
    samples: Annotated[int, Field(ge=2, le=MAX_POINTS)] | None = None
    replicates: Annotated[int, Field(ge=1, le=MAX_REPLICATES)] | None = None
    scenario: str | None = None
    in_report: bool = False
