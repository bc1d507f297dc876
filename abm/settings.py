"""The `[people]` section of a study."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import (
    BeforeValidator,
    Field,
    TypeAdapter,
    ValidationInfo,
    field_validator,
    model_validator,
)

from abm.disease import Stage
from abm.hospitals import HospitalSettings
from abm.programmes.settings import TestingSettings, TracingSettings, VaccinationSettings
from abm_core.bundled import bundled
from abm_core.errors import quote, suggest
from abm_core.exchange import COMMUTER_TESTS
from abm_core.limits import MAX_DAYS, MAX_PEOPLE
from abm_core.settings import (
    Date,
    File,
    IdleKey,
    IsMoved,
    Settings,
    Share,
    headcount,
    is_word,
    listed_or_one,
    refuse_thousands,
    to_path,
)
from locations.places import Place
from populations import saved
from populations.ages import AgeGroups
from populations.layouts import bundled_layout, is_file_name
from populations.totals.settings import TotalsTables
from schedules.activities import Activity

STAND_IN = "stand-in"
OUTSIDE = "outside"  # the place of infections that did not happen in the model

_MOST_ENTRIES = 30  # activities are bits of a 32-bit mask
_RESERVED = {
    "places": ("home", OUTSIDE, "symptomatic", "asymptomatic"),  # the last two are in `tests.*`
    "activities": (),
    "stages": ("susceptible", "diagnosed", "traced", "vaccinated"),
}

_NEEDED_LEVERS = {
    "quarantine": ("quarantine_delay_hours", "quarantine_days"),
    "tracing": ("tracing",),
    "doses_per_100k": ("vaccination",),
}

_Entry = TypeVar("_Entry", Place, Activity, Stage)
_PEOPLE = TypeAdapter(Annotated[int, Field(ge=1, le=MAX_PEOPLE)])
_Hours = Annotated[float, Field(ge=0, le=24 * MAX_DAYS)]


def _survey(value: Any, info: ValidationInfo) -> Any:
    return value if value == STAND_IN else to_path(value, info)


def _size(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Write a number.")
    return value if value == "all" else _PEOPLE.validate_python(refuse_thousands(value))


def _layout(value: Any, info: ValidationInfo) -> Any:
    if is_file_name(value):
        return to_path(value, info)
    bundled_layout(value)  # which explains itself if there is none
    return value


def _population(value: Any, info: ValidationInfo) -> Any:
    path = to_path(value, info) if value else None
    return path / saved.FILE if path and path.is_dir() else path


def _merged(default: dict[str, Any], entry: Any) -> Any:
    """Lay an entry's keys over its default's. Branches are added to, and not replaced."""
    if not isinstance(entry, dict):
        return entry
    if "branches" in default and isinstance(entry.get("branches"), dict):
        entry = entry | {"branches": default["branches"] | entry["branches"]}
    return default | entry


def enabled(entries: Mapping[str, _Entry]) -> dict[str, _Entry]:
    """Return the places, activities or stages that a study has not switched off."""
    return {name: entry for name, entry in entries.items() if entry.enabled}


class PeopleSettings(Settings):
    """Who is simulated, how they live and how they fall ill. `docs/people.md` has every key."""

    size: Annotated[int | Literal["all"], BeforeValidator(_size)] = 100_000
    survey: Annotated[Literal["stand-in"] | Path, BeforeValidator(_survey)] = "stand-in"
    layout: Annotated[str | Path, BeforeValidator(_layout)] = "plain"
    households: File | None = None
    region: str | None = None
    survey_region: str | None = None
    totals: TotalsTables = ()
    compromise: bool = False
    population: Annotated[Path | None, BeforeValidator(_population)] = None
    inhabitants: Annotated[float, Field(ge=1), headcount] | None = None

    infection_probability: Share = 0.05
    initial_infections: Annotated[int, Field(ge=0)] = 50
    reported_before: Annotated[int, Field(ge=0)] = 0
    stay_home_after_hours: _Hours = 24
    quarantine_delay_hours: _Hours = 36
    quarantine_days: Annotated[float, Field(gt=0, le=MAX_DAYS)] = 14

    waking_hours: tuple[Annotated[int, Field(ge=0)], Annotated[int, Field(le=24)]] = (6, 24)
    rest_hours: Annotated[int, Field(ge=0, le=24)] = 1
    age_groups: AgeGroups = tuple(range(0, 90, 10))
    first_stage: str = "exposed"
    initial_stage: str = "presymptomatic"

    places: dict[str, Place] = Field(default_factory=dict)
    activities: dict[str, Activity] = Field(default_factory=dict)
    stages: dict[str, Stage] = Field(default_factory=dict)
    holidays: Annotated[tuple[Date, ...], listed_or_one] = ()

    hospitals: HospitalSettings | None = None
    testing: TestingSettings | None = None
    tracing: TracingSettings | None = None
    vaccination: VaccinationSettings | None = None
    infection_log: bool = False
    resolution: Literal["people", "compartments"] = "people"

    def all_stages(self) -> dict[str, Stage]:
        """Return the stages that are in use, from `susceptible` to those of the hospitals."""
        stages = enabled(self.stages)
        return {"susceptible": Stage()} | (
            self.hospitals.added_to(stages) if self.hospitals else stages
        )

    def idle_keys(self, is_moved: IsMoved) -> Iterator[IdleKey]:
        """Yield the keys that other keys, or levers which stay put, leave without effect."""
        if self.population:
            yield from self.idle_because(
                "a saved `population` is taken whole",
                *("size", "survey", "layout", "households", "survey_region"),
                *("totals", "compromise"),
            )
        else:
            if self.survey == STAND_IN:
                yield from self.idle_because("`survey` is the stand-in", "layout", "households")
            if not self.totals:
                yield from self.idle_because("there are no `totals`", "compromise")
            for index, table in enumerate(self.totals):
                yield from (idle.under(f"totals.{index}") for idle in table.idle_keys(is_moved))
        for lever, keys in _NEEDED_LEVERS.items():
            if not is_moved(lever):
                yield from self.idle_because(f"no measure moves the lever {lever}", *keys)
        if not is_moved("tests.*") and not is_moved(COMMUTER_TESTS.name):
            yield from self.idle_because("no measure moves a lever of tests", "testing", "tracing")
        if self.vaccination and not any(stage.severe for stage in self.all_stages().values()):
            idle = self.vaccination.idle_because("no stage is `severe`", "severity")
            yield from (key.under("vaccination") for key in idle)
        for table_name in _RESERVED:
            for name, entry in getattr(self, table_name).items():
                if not entry.enabled:
                    yield IdleKey(f"{table_name}.{name}", "its `enabled` is false")
        for name, stage in enabled(self.stages).items():
            usual = bundled("people")["stages"].get(name, {}).get("sd_days", 0)
            if stage.next is None or stage.distribution == "exponential":
                reason = "the stage is exponential" if stage.next else "the stage never ends"
                yield IdleKey(f"stages.{name}.sd_days", reason, stage.sd_days not in (0, usual))

    @field_validator("places", "activities", "stages", mode="before")
    @classmethod
    def _lay_over_defaults(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, Mapping):
            return given
        merged = dict(bundled("people")[str(info.field_name)])
        for name, entry in given.items():
            if name in _RESERVED[str(info.field_name)] or not is_word(name):
                raise ValueError(
                    f"{quote(name)} is not free to use as a name. Choose another word, of "
                    "letters, digits and underscores."
                )
            merged[name] = _merged(merged.get(name, {}), entry)
        if len(merged) > _MOST_ENTRIES:
            raise ValueError(f"There are {len(merged)}, and the limit is {_MOST_ENTRIES}.")
        return merged

    @model_validator(mode="after")
    def _check_numbers(self) -> Self:
        if self.waking_hours[0] >= self.waking_hours[1]:
            raise ValueError("`waking_hours` must rise, as in [6, 24].")
        return self

    @model_validator(mode="after")
    def _check_tracing(self) -> Self:
        if self.tracing and not self.testing:
            raise ValueError("`tracing` follows positive tests. Add a section [people.testing].")
        known = ["home", *enabled(self.places)]
        for name in (n for n in (self.tracing.places if self.tracing else ()) if n not in known):
            raise ValueError(f"tracing.places has {quote(name)}, no place. {suggest(name, known)}")
        return self

    @model_validator(mode="after")
    def _check_stages(self) -> Self:
        known = self.all_stages()
        stages = {name: stage for name, stage in known.items() if name != "susceptible"}
        for key in ("first_stage", "initial_stage"):
            if (name := getattr(self, key)) not in stages:
                raise ValueError(f"`{key}` is {quote(name)}, no stage. {suggest(name, stages)}")
        for name, stage in stages.items():
            for target in stage.successors:
                if target not in known:
                    hint = suggest(target, known)
                    raise ValueError(f"stages.{name} leads to {quote(target)}, no stage. {hint}")
        return self
