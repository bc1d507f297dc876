"""What `epiloom rt` can be told. `docs/rt.md` explains the keys."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from abm_core.settings import Date, File, Names
from populations.cases.settings import CaseColumns

# COVID-19 by Du et al. 2020, Emerging Infectious Diseases 26(6). The errors are those that their
# 95 % intervals imply: 3.53 to 4.39 days for the mean, and 4.46 to 5.07 for the deviation.
_COVID = {
    "serial_mean": 3.96,
    "serial_sd": 4.75,
    "serial_mean_error": 0.22,
    "serial_sd_error": 0.16,
}

SERIAL_KEYS = ("serial_interval", *_COVID)

_Positive = Annotated[float, Field(ge=0.001, le=1000)]
_Error = Annotated[float, Field(ge=0, le=1000)]


class RtSettings(CaseColumns):
    """Which cases, which serial interval, and which prior."""

    region: Names = ()
    scenario: str | None = None
    replicate: Annotated[int, Field(ge=0)] | None = None
    start: Date | None = None
    end: Date | None = None
    window: Annotated[int, Field(ge=1, le=365)] = 7
    serial_interval: File | None = None
    serial_mean: Annotated[float, Field(ge=1.001, le=1000)] | None = None
    serial_sd: _Positive | None = None
    serial_mean_error: _Error = 0
    serial_sd_error: _Error = 0
    prior_mean: _Positive = 5
    prior_sd: _Positive = 5

    @model_validator(mode="before")
    @classmethod
    def _take_covid_by_default(cls, given: Any) -> Any:
        is_given = {"serial_interval", "serial_mean", "serial_sd"} & set(given)
        return given if is_given else _COVID | given

    @model_validator(mode="after")
    def _check(self) -> Self:
        numbers = (self.serial_mean, self.serial_sd, self.serial_mean_error, self.serial_sd_error)
        if any(numbers) if self.serial_interval else not all(numbers[:2]):
            raise ValueError("Give either `serial_interval`, or `serial_mean` and `serial_sd`.")
        if self.start and self.end and self.end < self.start:
            raise ValueError("`end` is before `start`. Swap them.")
        return self
