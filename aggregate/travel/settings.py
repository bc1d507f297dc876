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
    to_path,
)

STAND_IN = "stand-in"
LONGEST_DELAY = 60  # days


class ReportFiles(Settings):
    """Three tables of cumulative counts by country."""

    confirmed: File
    deaths: File
    recovered: File


def _reports(value: Any, info: ValidationInfo) -> Any:
    """Find the three files in a folder."""
    if not isinstance(value, str | Path) or value == STAND_IN:
        return (
            value if value == STAND_IN else ReportFiles.model_validate(value, context=info.context)
        )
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
_Detection = Annotated[float, Field(ge=0.001, le=1)]
_Days = Annotated[float, Field(ge=0.1, le=1000)]


class TravelSettings(Settings):
    """The countries, their reports, and the home's parameters. `docs/travel.md` has every key."""

    reports: Annotated[Literal["stand-in"] | ReportFiles, BeforeValidator(_reports)] = "stand-in"
    home: Annotated[str, Field(min_length=1)]
    population: Annotated[float, Field(ge=1, le=2e10), headcount]
    destinations: File
    travel_from: Date | None = None
    stay_days: _Days = 12
    change_points: Annotated[tuple[Date, ...], listed_or_one] = ()
    poor_recoveries: Names = ()

    transmission: Annotated[tuple[_Rate, ...], Field(min_length=1), listed_or_one] = (0.1,)
    traveller_risk: Annotated[
        tuple[Annotated[float, Field(ge=0, le=1000)], ...], Field(min_length=1), listed_or_one
    ] = (1,)
    detection: _Detection = 0.3
    fatality: Share = 0.005
    days_to_death: Annotated[float, Field(ge=1, le=LONGEST_DELAY - 1)] = 20
    exposed_ratio: Annotated[float, Field(ge=0, le=1000)] = 0.5
    latent_days: _Days = 3
    infectious_days: _Days = 10
    steps_per_day: Annotated[int, Field(ge=1, le=1000)] = 1

    fit_until: Date | None = None
    model: Literal["A", "B", "C"] = "B"
    noise: Literal["fixed", "estimated"] = "fixed"
    hold: Annotated[
        tuple[Literal["detection", "days_to_death", "exposed_ratio", "fatality"], ...],
        listed_or_one,
    ] = ()
    destination_detection: _Detection | None = None
    stand_in_noise: Share = 0.2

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
