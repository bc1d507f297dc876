"""The sections `[people.testing]`, `[people.tracing]` and `[people.vaccination]`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from abm_core.limits import MAX_DAYS
from abm_core.settings import Names, Settings, Share, listed_or_one
from populations.ages import Age

_Days = Annotated[int, Field(ge=0, le=MAX_DAYS)]


class TestingSettings(Settings):
    """What a test finds, and what follows. Levers say who is tested."""

    sensitivity: Share = 0.75
    delay_days: _Days = 0
    isolation_days: _Days = 10


class TracingSettings(Settings):
    """Whom a positive result leads to. Without `places`, to the home and all small rooms."""

    past_days: Annotated[int, Field(ge=0, le=60)] = 4
    places: Names = ()
    delay_days: _Days = 1
    quarantine_days: _Days = 14


class VaccinationSettings(Settings):
    """Who gets a dose, and what it does. A lever says how many there are.

    Attributes:
        priority: Ages. Each in turn lets in all from that age on who were not let in before.
        susceptibility: The factor on the chance of being infected.
        severity: The factor on branches into stages that are `severe`.
    """

    priority: Annotated[tuple[Age, ...], Field(min_length=1), listed_or_one] = (80, 60, 18)
    uptake: Share = 1
    delay_days: _Days = 14
    protection_days: _Days | None = None
    susceptibility: Share = 0.3
    severity: Share = 0.3

    @model_validator(mode="after")
    def _check(self) -> Self:
        if list(self.priority) != sorted(set(self.priority), reverse=True):
            raise ValueError("The ages of `priority` have to fall, as in [80, 60, 18].")
        return self
