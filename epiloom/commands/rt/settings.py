"""The keys of `epiloom rt` and `estimate_rt`."""

from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from abm_core.settings import Date, File, Names, setting
from populations.surveillance.settings import SeriesSettings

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


class RtSettings(SeriesSettings):
    """Which cases, which serial interval, and which prior."""

    region: Names = setting(
        "The regions whose cases are added up. By default these are all regions of a table, or a "
        "run's `outcome_region`.",
        (),
    )
    scenario: str | None = setting(
        "The scenario whose cases are used, if they come from a run. By default the baseline.", None
    )
    replicate: Annotated[int, Field(ge=0)] | None = setting(
        "The replicate whose cases are used, if they come from a run. By default the first.",
        None,
        unit="index, from 0",
    )
    start: Date | None = setting(
        "The date of the first estimate. Earlier cases still count as infectors. By default the "
        "estimates start as early as the cases allow.",
        None,
    )
    end: Date | None = setting(
        "The date of the last estimate. By default the last date of the cases.", None
    )
    window: Annotated[int, Field(ge=1, le=365)] = setting(
        "The length of the sliding window over which R is taken to be constant.", 7, unit="days"
    )
    serial_interval: File | None = setting(
        "A table of the serial interval's distribution, with the columns `day` and `probability`. "
        "It takes the place of `serial_mean` and `serial_sd`.",
        None,
    )
    serial_mean: Annotated[float, Field(ge=1.001, le=1000)] | None = setting(
        "The mean of the serial interval, which is a gamma distribution shifted by one day. "
        "Without any `serial_` key, a run uses its own generation interval, and a table uses 3.96 "
        "(COVID-19, Du et al. 2020).",
        None,
        unit="days",
    )
    serial_sd: _Positive | None = setting(
        "The standard deviation of the serial interval. Give it together with `serial_mean`. The "
        "default interval for COVID-19 has 4.75.",
        None,
        unit="days",
    )
    serial_mean_error: _Error = setting(
        "The standard error of `serial_mean`, whose uncertainty then widens R's credible "
        "intervals. The default interval for COVID-19 has 0.22.",
        0,
        unit="days",
    )
    serial_sd_error: _Error = setting(
        "The standard error of `serial_sd`. The default interval for COVID-19 has 0.16.",
        0,
        unit="days",
    )
    prior_mean: _Positive = setting("The mean of R's gamma prior.", 5, unit="cases per case")
    prior_sd: _Positive = setting(
        "The standard deviation of R's gamma prior.", 5, unit="cases per case"
    )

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
