"""The `[containment]` section of a study."""

from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import Field, model_validator

from abm_core.settings import IdleKey, IsMoved, Share, setting
from aggregate.country import CountrySettings
from populations.surveillance.settings import SeriesSettings


class ContainmentSettings(CountrySettings):
    """The regions, the disease and the initial conditions. See `docs/containment.md`."""

    public_tables = ("regions", "cases")

    r0: Annotated[float, Field(ge=0, le=100)] = setting(
        "The reproduction number without lockdown.", 1.14, unit="infections per infection"
    )
    r_lockdown: Annotated[float, Field(ge=0)] = setting(
        "The reproduction number in lockdown, at most `r0`. [`epiloom rt`](rt.md) estimates it.",
        0.77,
        unit="infections per infection",
    )
    infectious_days: Annotated[float, Field(ge=0.05, le=1e6)] = setting(
        "The mean time from infection to removal, for all of which people are infectious.",
        7,
        unit="days",
    )
    leakiness: Share = setting(
        "The share of contacts that are with the whole population instead of one's own region (ξ).",
        0.01,
        unit="share, 0 to 1",
    )
    max_size: Annotated[int, Field(ge=1)] | None = setting(
        "Regions larger than this are split into equal parts, `09162~1` and so on, among which "
        "their infected are distributed at random. In a timetable, `09162` means all its parts.",
        None,
        unit="people",
    )
    active_days: Annotated[int, Field(ge=1, le=365)] = setting(
        "Cases reported within this time before the start begin as infected, and earlier cases as "
        "removed.",
        14,
        unit="days",
    )
    initial_infected: Annotated[int, Field(ge=0)] | None = setting(
        "The number of people, anywhere in the country, who start as infected instead of the "
        "reported `cases`. With neither, 5.75 per 100,000 do, as in Germany in June 2020.",
        None,
        unit="people",
    )
    mean_field: bool = setting(
        "Whether to solve the article's deterministic equations 3 and 4 instead of simulating "
        "events. Infection then never dies out, and the benefit of local lockdowns vanishes.",
        False,
    )

    def idle_keys(self, is_moved: IsMoved) -> Iterator[IdleKey]:
        """Yield the keys that other keys, or levers which stay put, leave without effect."""
        yield from super().idle_keys(is_moved)
        if self.initial_infected is not None:
            reason = "`initial_infected` takes the place of reported cases"
            yield from self.idle_because(reason, *SeriesSettings.model_fields)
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
