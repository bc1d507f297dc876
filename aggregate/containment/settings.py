"""The `[containment]` section of a study."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, model_validator

from abm_core.settings import IdleKey, IsMoved, Share
from aggregate.country import CountrySettings
from populations.cases.settings import CaseColumns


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

    def idle_keys(self, is_moved: IsMoved) -> Iterator[IdleKey]:
        """Yield the keys that other keys, or levers which stay put, leave without effect."""
        yield from super().idle_keys(is_moved)
        if self.initial_infected is not None:
            reason = "`initial_infected` takes the place of reported cases"
            yield from self.idle_because(reason, *CaseColumns.model_fields)
            if self.regions and self.data == "public":
                yield from self.idle_because(reason, "data")
        if not is_moved("lockdown"):
            yield from self.idle_because("no measure moves the lever lockdown", "r_lockdown")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.r_lockdown > self.r0:
            raise ValueError(
                f"`r_lockdown` is {self.r_lockdown:g}, and may not exceed `r0`, {self.r0:g}."
            )
        return self
