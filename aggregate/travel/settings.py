"""The `[travel]` section of a study."""

from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from abm_core.settings import (
    Date,
    File,
    IdleKey,
    IsMoved,
    Names,
    Settings,
    Share,
    headcount,
    listed_or_one,
    setting,
    to_path,
)

STAND_IN = "stand-in"
LONGEST_DELAY = 60  # days


class ReportFiles(Settings):
    """The three files of reports, if they are not given as one folder."""

    confirmed: File = setting("A table of the cumulative confirmed cases by country and date.")
    deaths: File = setting("A table of the cumulative deaths by country and date.")
    recovered: File = setting("A table of the cumulative recoveries by country and date.")


def _find_reports(value: Any, info: ValidationInfo) -> Any:
    """Replace a folder by the three files of reports in it."""
    if value == STAND_IN:
        return value
    if not isinstance(value, str | Path):
        return ReportFiles.model_validate(value, context=info.context)
    folder, files = to_path(value, info), {}
    if not folder.is_dir():
        raise ValueError(f'Write "{STAND_IN}", or a folder with the reports. {folder} is none.')
    for kind in ReportFiles.model_fields:
        found = sorted(file for file in folder.iterdir() if kind in file.name.casefold())
        found = [file for file in found if "global" in file.name.casefold()] or found
        if len(found) != 1:
            raise ValueError(
                f"The folder needs one file with `{kind}` in its name, and has {len(found)}."
            )
        files[kind] = found[0]
    return files


_Rate = Annotated[float, Field(ge=0, le=10)]
_Ratio = Annotated[float, Field(ge=0, le=1000)]
_Fitted = Literal["detection", "days_to_death", "exposed_ratio", "fatality"]
_Detection = Annotated[float, Field(ge=0.001, le=1)]
_ReportSource = Annotated[Literal["stand-in"] | ReportFiles, BeforeValidator(_find_reports)]
_Days = Annotated[float, Field(ge=0.1, le=1000)]


class TravelSettings(Settings):
    """A home country, its travellers' destinations, and the [staged fit](travel.md) of both."""

    reports: _ReportSource = setting(
        "The reported cases, deaths and recoveries by country: a folder with a file named after "
        "each (`confirmed`, `deaths`, `recovered`), such as JHU's, or a table of those three keys. "
        "A country's provinces and territories are added up. `stand-in` generates reports from the "
        "model itself, at the study's values.",
        "stand-in",
    )
    home: Annotated[str, Field(min_length=1)] = setting(
        "The home country, spelt as in the reports."
    )
    population: Annotated[float, Field(ge=1, le=2e10), headcount] = setting(
        "The inhabitants of the home country.", unit="people"
    )
    destinations: File = setting(
        "A table with a row for each destination: its `country`, its `population`, and the "
        "travellers to it in a column for each month, such as `2020-07`. Days after the last month "
        "are like days of that month."
    )
    travel_from: Date | None = setting(
        "The first day of travel, by default the start of the first month. If it lies within that "
        "month, all the month's travellers go on the remaining days.",
        None,
    )
    stay_days: _Days = setting("How long travellers stay abroad.", 12, unit="days")
    change_points: Annotated[tuple[Date, ...], listed_or_one] = setting(
        "The dates on which the transmission rates of all countries change, in ascending order.", ()
    )
    poor_recoveries: Names = setting(
        "Countries that report recoveries badly. Their active cases are taken to be the cases of "
        "the last 14 days. The same holds for any country whose reports leave no active cases, or "
        "more than it had cases in eight weeks. `epiloom check` lists them.",
        (),
    )

    transmission: Annotated[tuple[_Rate, ...], Field(min_length=1), listed_or_one] = setting(
        "The transmission rate at home (β): one value, or one for each period that the "
        "`change_points` mark out.",
        (0.1,),
        unit="per day",
    )
    traveller_risk: Annotated[tuple[_Ratio, ...], Field(min_length=1), listed_or_one] = setting(
        "A traveller's risk of infection relative to that of the destination's inhabitants "
        "(alpha): one value, or one for each month of the table of destinations.",
        (1,),
        unit="factor",
    )
    detection: _Detection = setting(
        "The share of the infections at home that are reported as cases (δ).",
        0.3,
        unit="share, 0 to 1",
    )
    fatality: Share = setting(
        "The share of the infected at home who die (μ).", 0.005, unit="share, 0 to 1"
    )
    days_to_death: Annotated[float, Field(ge=1, le=LONGEST_DELAY - 1)] = setting(
        "The delay by which deaths follow the number of infected at home (τ).", 20, unit="days"
    )
    exposed_ratio: _Ratio = setting(
        "The number of exposed people for each infected person at home, at the start.",
        0.5,
        unit="ratio",
    )
    latent_days: _Days = setting("The mean latent period, in all countries.", 3, unit="days")
    infectious_days: _Days = setting(
        "The mean infectious period, in all countries.", 10, unit="days"
    )
    steps_per_day: Annotated[int, Field(ge=1, le=1000)] = setting(
        "The least number of Runge-Kutta steps a day. The solver takes more if a rate exceeds 0.5 "
        "a step.",
        1,
        unit="per day",
    )

    fit_until: Date | None = setting(
        "The date of the last report that the staged fit uses, by default the study's end. Later "
        "days are a forecast.",
        None,
    )
    model: Literal["A", "B", "C"] = setting(
        "The variant of the staged fit that goes into `study.toml`, and into `parameters` and "
        "`loss` of `fit.json`. A has no travel, B one risk for travellers, and C one for each "
        "month.",
        "B",
    )
    noise: Literal["fixed", "estimated"] = setting(
        "The error model of the staged fit. `fixed` is the article's likelihood, whose intervals "
        "are too narrow. With `estimated`, cases and deaths each have Gaussian errors of the size "
        "that fits best.",
        "fixed",
    )
    hold: Annotated[tuple[_Fitted, ...], listed_or_one] = setting(
        "The home country's parameters that the staged fit leaves at the study's values: any of "
        "`detection`, `fatality`, `days_to_death` and `exposed_ratio`.",
        (),
    )
    destination_detection: _Detection | None = setting(
        "The share of infections that every destination reports. If it is set, it replaces the "
        "values in the table of destinations, and is not fitted.",
        None,
        unit="share, 0 to 1",
    )
    stand_in_noise: Share = setting(
        "The noise on each day's counts in the stand-in reports, as the standard deviation of "
        "their logarithm.",
        0.2,
        unit="share, 0 to 1",
    )

    def idle_keys(self, is_moved: IsMoved) -> Iterator[IdleKey]:
        """Yield the keys that other keys leave without effect."""
        if self.reports == STAND_IN:  # a study file may hold them ready for the real reports
            yield IdleKey("poor_recoveries", "the `reports` are the stand-in")
        else:
            yield from self.idle_because("the `reports` are your own", "stand_in_noise")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if any(a >= b for a, b in pairwise(self.change_points)):
            raise ValueError("`change_points` have to rise.")
        if len(self.transmission) not in (1, len(self.change_points) + 1):
            raise ValueError("`transmission` needs one value, or one more than `change_points`.")
        return self
