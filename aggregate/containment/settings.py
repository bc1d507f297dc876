"""The `[containment]` section of a study."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from abm_core.settings import Share
from aggregate.country import CountrySettings


class ContainmentSettings(CountrySettings):
    """The regions, the disease and the start. `docs/containment.md` has every key."""

    public_tables = ("regions", "cases")

    r0: Annotated[float, Field(ge=0, le=100)] = 1.14
    r_lockdown: Annotated[float, Field(ge=0)] = 0.77
    infectious_days: Annotated[float, Field(ge=0.05, le=1e6)] = 7
    leakiness: Share = 0.01
    max_size: Annotated[int, Field(ge=1)] | None = None
    active_days: Annotated[int, Field(ge=1, le=365)] = 14
    initial_infected: Annotated[int, Field(ge=0)] | None = None
    mean_field: bool = False

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.r_lockdown > self.r0:
            raise ValueError(
                f"`r_lockdown` is {self.r_lockdown:g}, and may not exceed `r0`, {self.r0:g}."
            )
        return self
