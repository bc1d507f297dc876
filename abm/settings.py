"""The `[people]` section of a study, with its testing, tracing and vaccination."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationInfo, model_validator

from abm import presets
from abm.disease import SHARE
from abm.presets import ARTICLE, PRESETS, DiseaseKeys, Hours, SocietyKeys, enabled
from abm_core.errors import quote, suggest
from abm_core.exchange import COMMUTER_TESTS
from abm_core.limits import MAX_DAYS, MAX_PEOPLE
from abm_core.settings import (
    File,
    IdleKey,
    IsMoved,
    Names,
    Settings,
    Share,
    headcount,
    listed_or_one,
    refuse_thousands,
    setting,
    to_path,
)
from populations import saved
from populations.ages import Age, AgeGroups
from populations.layouts import bundled_layout, is_file_name
from populations.totals import TotalsTables

STAND_IN = "stand-in"
DOSES = "doses_per_100k"  # the lever of vaccination
LARGEST_TRACED_ROOM = 100  # people, unless a study names the places to trace

_NEEDED_LEVERS = {
    "quarantine": ("quarantine_delay_hours", "quarantine_days"),
    "tracing": ("tracing",),
    DOSES: ("vaccination",),
}

_PEOPLE = TypeAdapter(Annotated[int, Field(ge=1, le=MAX_PEOPLE)])
_Days = Annotated[int, Field(ge=0, le=MAX_DAYS)]


def _survey(value: Any, info: ValidationInfo) -> Any:
    return value if value == STAND_IN else to_path(value, info)


def _size(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("Write a number.")
    return value if value == "all" else _PEOPLE.validate_python(refuse_thousands(value))


def _layout(value: Any, info: ValidationInfo) -> Any:
    if is_file_name(value):
        return to_path(value, info)
    bundled_layout(value)  # raises an error that lists the layouts, if there is no such one
    return value


def _population(value: Any, info: ValidationInfo) -> Any:
    path = to_path(value, info) if value else None
    return path / saved.FILE if path and path.is_dir() else path


def _preset(value: Any, info: ValidationInfo) -> Any:
    return presets.read_preset(str(info.field_name), value, info)


class TestingSettings(Settings):
    """The section `[people.testing]`. The levers `tests.*` say who is tested."""

    sensitivity: Share = setting(
        "The probability that a test detects someone who is infectious or has symptoms. There are "
        "no false positives.",
        0.75,
        unit=SHARE,
    )
    delay_days: _Days = setting(
        "The time from a test to its result. With 0, someone who tests positive does not leave "
        "home that day.",
        0,
        unit="days",
    )
    isolation_days: _Days = setting(
        "The length of isolation from a positive result, during which a person starts no activity.",
        10,
        unit="days",
    )


class TracingSettings(Settings):
    """The section `[people.tracing]`. The lever `tracing` says how many contacts are reached."""

    past_days: Annotated[int, Field(ge=0, le=60)] = setting(
        "The period before a positive result in which contacts are traced.", 4, unit="days"
    )
    places: Names = setting(
        "The places whose contacts are traced. By default they are `home` and all rooms whose "
        "`size` is up to 100, in places that are `traced`.",
        (),
    )
    delay_days: _Days = setting(
        "The time from a positive result to the start of the contacts' quarantine.", 1, unit="days"
    )
    quarantine_days: _Days = setting(
        "The length of a traced contact's quarantine, during which they start no activity.",
        14,
        unit="days",
    )


class VaccinationSettings(Settings):
    """The section `[people.vaccination]`. The lever `doses_per_100k` gives the doses a day."""

    priority: Annotated[tuple[Age, ...], Field(min_length=1), listed_or_one] = setting(
        "Age thresholds, in order of priority. `[80, 60]` vaccinates people aged 80 or over first, "
        "then those aged 60 to 79, and nobody younger.",
        (80, 60, 18),
        unit="years",
    )
    uptake: Share = setting("The share of people who accept a dose.", 1, unit=SHARE)
    delay_days: _Days = setting("The time from a dose to the start of protection.", 14, unit="days")
    protection_days: _Days | None = setting(
        "The duration of protection. By default it never wanes.", None, unit="days"
    )
    susceptibility: Share = setting(
        "Multiplies a protected person's probability of infection at each contact, so 0.3 is an "
        "efficacy of 70 %. Imported infections are not prevented.",
        0.3,
        unit="factor",
    )
    severity: Share = setting(
        "Multiplies a protected person's probability of a branch into a `severe` stage from one "
        "that is not, such as admission to hospital.",
        0.3,
        unit="factor",
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        if list(self.priority) != sorted(set(self.priority), reverse=True):
            raise ValueError("The ages of `priority` have to fall, as in [80, 60, 18].")
        return self


class PopulationKeys(Settings):
    """The keys of `[people]` that say who is simulated."""

    size: Annotated[int | Literal["all"], BeforeValidator(_size)] = setting(
        "The least number of people that each replicate draws, in whole households. `all` is as "
        "many as the survey's weights stand for.",
        100_000,
        unit="people",
    )
    survey: Annotated[Literal["stand-in"] | Path, BeforeValidator(_survey)] = setting(
        "The household survey, as a table with a row for each person. `stand-in` generates one "
        "from published German figures.",
        "stand-in",
    )
    layout: Annotated[str | Path, BeforeValidator(_layout)] = setting(
        "How to read the survey: the name of a bundled [layout](layouts.md), or a layout file.",
        "plain",
    )
    households: File | None = setting(
        "A second table of the survey, with a row for each household.", None
    )
    region: str | None = setting(
        "The name of the simulated region. It selects the stand-in, and the rows of the survey, of "
        "the totals and of reported cases.",
        None,
    )
    survey_region: str | None = setting(
        "The region whose households are taken from the survey, or `all`. The default is `region`, "
        "or `all` if there are `totals`.",
        None,
    )
    totals: TotalsTables = setting(
        "Tables of known totals, such as people by age, to which the survey is "
        "[reweighted](reweighting.md).",
        (),
    )
    compromise: bool = setting(
        "Whether to accept weights that miss a total by more than 1 %. They then come as near as "
        "they can, and the misses are a warning and not an error.",
        False,
    )
    population: Annotated[Path | None, BeforeValidator(_population)] = setting(
        "A folder from `epiloom population`, or a table in the plain layout. Every replicate has "
        "exactly its people. It replaces all the keys above except `region`.",
        None,
    )
    inhabitants: Annotated[float, Field(ge=1), headcount] | None = setting(
        "The number of real people among whom cases were reported. The default is that of the "
        "totals, or else of the German state that `region` names, or else `size`. A survey's "
        "weights do not set it, as they may be normalised or those of a sub-sample.",
        None,
        unit="people",
    )


class PeopleSettings(DiseaseKeys, SocietyKeys, PopulationKeys):
    """The section `[people]`: who is simulated, how they live and how they fall ill."""

    society: Annotated[str | dict[str, Any], BeforeValidator(_preset)] = setting(
        "How people live: `germany`, `kaffai-2021`, or [your own](people.md#presets) TOML file. It "
        "gives the defaults of the keys from `home` to `work_from_home`.",
        ARTICLE,
    )
    disease: Annotated[str | dict[str, Any], BeforeValidator(_preset)] = setting(
        "What they catch: `sars-cov-2`, `influenza`, `measles`, `kaffai-2021`, or [your "
        "own](people.md#presets) TOML file. It gives the defaults of the keys from `r0` to "
        "`hospitals`.",
        ARTICLE,
    )
    initial_infections: Annotated[int, Field(ge=0)] = setting(
        "The number of simulated people, chosen at random, who are in `initial_stage` at the "
        "start. It is not scaled with `size`.",
        50,
        unit="people",
    )
    reported_before: Annotated[int, Field(ge=0)] = setting(
        "The cases reported before the start, counted among the simulated people. Cumulative cases "
        "start from this number.",
        0,
        unit="people",
    )
    quarantine_delay_hours: Hours = setting(
        "The time from symptom onset until the household goes into quarantine under the lever "
        "`quarantine`, rounded up to whole hours.",
        36,
        unit="hours",
    )
    quarantine_days: Annotated[float, Field(gt=0, le=MAX_DAYS)] = setting(
        "The length of a household's quarantine, rounded up to whole hours.", 14, unit="days"
    )
    age_groups: AgeGroups = setting(
        "The lower bounds of the age groups in results.", tuple(range(0, 90, 10)), unit="years"
    )
    testing: TestingSettings | None = setting(
        "Adds testing, with the levers `tests.*`. An empty section takes the defaults, which are "
        "round assumptions.",
        None,
    )
    tracing: TracingSettings | None = setting(
        "Adds contact tracing after positive tests, with the lever `tracing`. It needs `testing`. "
        "An empty section takes the defaults, which are round assumptions.",
        None,
    )
    vaccination: VaccinationSettings | None = setting(
        "Adds vaccination, with the lever `doses_per_100k`. An empty section takes the defaults, "
        "which are round assumptions.",
        None,
    )
    infection_log: bool = setting(
        "Whether to record who infected whom, where and when. It adds the "
        "[tables](measures.md#the-infection-log) `infections` and `reproduction`.",
        False,
    )
    resolution: Literal["people", "compartments"] = setting(
        "`people` simulates individuals. `compartments` runs the same settings as [equations by "
        "stage and age group](hybrid.md#one-timetable-at-two-resolutions).",
        "people",
    )

    def preset(self, kind: str) -> Mapping[str, Any]:
        """Return all keys of the file of the `society` or the `disease`."""
        return presets.contents_of(kind, getattr(self, kind))

    def traced_places(self) -> tuple[str, ...]:
        """Return the names of the places whose contacts are traced."""
        if self.tracing and self.tracing.places:
            return self.tracing.places
        places = enabled(self.places).items()
        return ("home", *(n for n, own in places if own.traced and own.size <= LARGEST_TRACED_ROOM))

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
        for table_name in ("places", "activities", "stages"):
            for name, entry in getattr(self, table_name).items():
                if not entry.enabled:
                    yield IdleKey(f"{table_name}.{name}", "its `enabled` is false")
        for name, stage in enabled(self.stages).items():
            usual_stage = self.preset("disease")["stages"].get(name, {})
            usual = usual_stage.get("sd_days", 0)
            if not stage.infectiousness:
                yield IdleKey(
                    f"stages.{name}.profile",
                    "the stage is not infectious",
                    stage.profile != tuple(usual_stage.get("profile", [1])),
                )
            if stage.next is None or stage.distribution == "exponential":
                reason = "the stage is exponential" if stage.next else "the stage never ends"
                yield IdleKey(f"stages.{name}.sd_days", reason, stage.sd_days not in (0, usual))

    def _values_to_change(self, values: dict[str, Any], keys: Collection[str]) -> dict[str, Any]:
        """Leave out what came from a preset that is replaced, and a scale that `r0` replaces."""
        for kind in PRESETS.keys() & keys:
            values = presets.own_values(values, presets.values_of(kind, getattr(self, kind)))
        usual = self.preset("disease").get("infection_probability")
        if "disease" in keys:  # whose scale is its own, even if the study's was fitted
            return {k: v for k, v in values.items() if k not in ("r0", "infection_probability")}
        if "r0" in keys and self.infection_probability == usual:
            return {key: value for key, value in values.items() if key != "infection_probability"}
        return values

    @model_validator(mode="before")
    @classmethod
    def _write_over_presets(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, Mapping):
            return given
        chosen: dict[str, Any] = {}
        defaults: dict[str, Any] = {}
        for kind in PRESETS:
            try:
                chosen[kind] = presets.read_preset(kind, given.get(kind, ARTICLE), info)
            except ValueError:  # the key's own check reports it, which is all that can be said
                return {kind: given[kind]}
            defaults |= presets.keys_of(kind, chosen[kind])
        return presets.written_over(defaults, {**given, **chosen})

    @model_validator(mode="after")
    def _check_tracing(self) -> Self:
        if self.tracing and not self.testing:
            raise ValueError("`tracing` follows positive tests. Add a section [people.testing].")
        known = ["home", *enabled(self.places)]
        for name in (n for n in (self.tracing.places if self.tracing else ()) if n not in known):
            raise ValueError(f"tracing.places has {quote(name)}, no place. {suggest(name, known)}")
        return self
