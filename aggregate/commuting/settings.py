"""The `[commuting]` section of a study."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from abm_core.bundled import bundled
from abm_core.exchange import COMMUTER_TESTS
from abm_core.limits import MAX_DAYS, MAX_REPLICATES
from abm_core.settings import File, IdleKey, IsMoved, Share, Word, amount, setting, to_path
from abm_core.spans import Span, UncertainAmount, UncertainDays, UncertainShare
from aggregate.country import CountrySettings, commuters_setting
from populations.ages import AgeGroups, by_age

STANDARD = "standard"

_DEFAULTS, _CONTACTS = bundled("commuting")["parameters"], bundled("commuting")["contacts"]
_SHARE, _INCIDENCE = "share, 0 to 1", "cases in 7 days per 100,000"
_RANGE = "It may be a [range](commuting.md#keys)."
_BY_AGE = "It may be a [range, or differ by age](commuting.md#keys)."


def _standard_or_path(value: Any, info: ValidationInfo) -> Any:
    return value if value == STANDARD else to_path(value, info)


def _check_rising(ends: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= ends[0] < ends[1]:
        raise ValueError("Write two incidences that rise, as in [12, 20].")
    return ends


_Contacts = Annotated[Literal["standard"] | Path, BeforeValidator(_standard_or_path)]
_Shares = Annotated[Any, by_age(UncertainShare)]
_Days = Annotated[Any, by_age(UncertainDays)]
_Incidences = Annotated[tuple[float, float], AfterValidator(_check_rising), amount]


def _clinical(key: str, description: str, unit: str) -> Any:
    """Declare a parameter that may differ by age, with the article's value as its default."""
    source = "The default is from the article's [Table 1](../data/commuting.toml)."
    return setting(f"{description} {_BY_AGE} {source}", _DEFAULTS[key], unit=unit)


class CommutingSettings(CountrySettings):
    """The regions, the disease and the initial conditions. See `docs/commuting.md`."""

    public_tables = ("regions", "commuters", "shapes")

    commuters: File | None = commuters_setting()
    shapes: File | None = setting(
        "A GeoJSON file of the regions' [outlines](regions.md#shapes), for maps.", None
    )
    age_groups: AgeGroups = setting(
        "The first age of each age group.", tuple(_CONTACTS["ages"]), unit="years"
    )
    contacts: Annotated[dict[Word, _Contacts], Field(min_length=1)] = setting(
        "The places where people meet, each with the file of its [contact matrix]"
        "(regions.md#contacts), or with `standard` for the article's. By default `home`, `school`, "
        "`work` and `other` are all `standard`.",
        default_factory=lambda: dict.fromkeys(_CONTACTS["places"], STANDARD),
    )
    commuter_weights: _Shares = setting(
        "How likely people of each age are to commute, relative to other ages, as values from "
        "some ages on. A range is taken at its middle.",
        default_factory=lambda: {0: 0, 15: 1, 60: 0.33, 80: 0},
        unit="weight, 0 to 1",
    )
    commuter_factor: Annotated[float, Field(ge=0)] = setting(
        "Multiplies the number of commuters between all regions.", 1, unit="factor"
    )
    test_sensitivity: UncertainShare = setting(
        f"The share of carriers and infected people whom a commuter test detects. {_RANGE}",
        0.75,
        unit=_SHARE,
    )

    transmission: _Shares = _clinical(
        "transmission",
        "The probability of transmission in a contact (rho), by default for the variant B.1.1.7.",
        "probability per contact",
    )
    transmission_factor: Annotated[float, Field(ge=0, le=100)] = setting(
        "Multiplies `transmission` at all ages, for another variant or for a calibration.",
        1,
        unit="factor",
    )
    seasonality: UncertainShare = setting(
        f"Transmission is higher by this share at New Year, and lower by it in summer. {_RANGE}",
        "0.1 to 0.3",
        unit=_SHARE,
    )
    unisolated_carriers: tuple[UncertainShare, UncertainShare] = setting(
        "The share of carriers who are not isolated (ξ), at low and at high incidence. Each of the "
        "two may be a range.",
        (0.5, 1),
        unit=_SHARE,
    )
    carriers_incidences: _Incidences = setting(
        "Between these two incidences, `unisolated_carriers` moves from its first value to its "
        "second along half a cosine wave.",
        (12, 20),
        unit=_INCIDENCE,
    )
    unisolated_infected: tuple[UncertainShare, UncertainShare] = setting(
        "The share of symptomatic people who are not isolated (ξ), at low and at high incidence. "
        "Each of the two may be a range.",
        ("0 to 0.2", "0.4 to 0.5"),
        unit=_SHARE,
    )
    infected_incidences: _Incidences = setting(
        "Between these two incidences, `unisolated_infected` moves from its first value to its "
        "second along half a cosine wave.",
        (20, 150),
        unit=_INCIDENCE,
    )

    latent_days: _Days = _clinical(
        "latent_days", "The mean time from infection to becoming an infectious carrier.", "days"
    )
    incubation_days: _Days = _clinical(
        "incubation_days", "The mean time from infection to the onset of symptoms.", "days"
    )
    asymptomatic_share: _Shares = _clinical(
        "asymptomatic_share", "The share of carriers who recover without symptoms.", _SHARE
    )
    asymptomatic_days: _Days | None = setting(
        "The mean time that carriers take to recover without symptoms. By default it is "
        f"`incubation_days` less `latent_days`, plus half of `symptomatic_days`. {_BY_AGE}",
        None,
        unit="days",
    )
    symptomatic_days: _Days = _clinical(
        "symptomatic_days", "The mean time from symptoms to recovery outside hospital.", "days"
    )
    hospital_share: _Shares = _clinical(
        "hospital_share", "The share of symptomatic people who are admitted to hospital.", _SHARE
    )
    days_to_hospital: _Days = _clinical(
        "days_to_hospital", "The mean time from symptoms to hospital admission.", "days"
    )
    hospital_days: _Days = _clinical(
        "hospital_days", "The mean hospital stay of patients who need no intensive care.", "days"
    )
    intensive_share: _Shares = _clinical(
        "intensive_share", "The share of hospital patients who need intensive care.", _SHARE
    )
    days_to_intensive: _Days = _clinical(
        "days_to_intensive", "The mean time from hospital admission to intensive care.", "days"
    )
    intensive_days: _Days = _clinical(
        "intensive_days", "The mean stay in intensive care of patients who recover.", "days"
    )
    death_share: _Shares = _clinical(
        "death_share", "The share of patients in intensive care who die.", _SHARE
    )
    days_to_death: _Days = _clinical(
        "days_to_death", "The mean stay in intensive care of patients who die.", "days"
    )

    red_share: UncertainShare = setting(
        "The share of regions that start red, that is at `red_incidence`. If it is a range, the "
        "shares of the `maps` are spread evenly over it.",
        0,
        unit=_SHARE,
    )
    red_incidence: UncertainAmount = setting(
        "The initial incidence of red regions. If it is a range, each region draws its own value "
        "on each map.",
        "75 to 150",
        unit=_INCIDENCE,
    )
    green_incidence: UncertainAmount = setting(
        "The initial incidence of all other regions. It may be a range, like `red_incidence`.",
        5,
        unit=_INCIDENCE,
    )
    immune_share: Share = setting("The share of people who start as recovered.", 0, unit=_SHARE)
    maps: Annotated[int, Field(ge=1, le=MAX_REPLICATES)] = setting(
        "The number of random maps of initial incidence, which replicates use in turn. If `cases` "
        "is given, runs start from its last week instead.",
        1,
        unit="maps",
    )
    map_days: tuple[Annotated[int, Field(ge=0, le=MAX_DAYS)], ...] = setting(
        "The days after which `maps.parquet` records each region's incidence, for the report.",
        (0, 30, 60),
        unit="days since the start",
    )
    steps_per_day: Annotated[int, Field(ge=2, le=10_000, multiple_of=2)] = setting(
        "The least number of Runge-Kutta steps in a day, an even number. High rates add more.",
        2,
        unit="steps per day",
    )

    def idle_keys(self, is_moved: IsMoved) -> Iterator[IdleKey]:
        """Yield the keys that other keys, or levers which stay put, leave without effect."""
        yield from super().idle_keys(is_moved)
        red, green = Span.of(self.red_share), Span.of(self.green_incidence)
        if self.cases:
            keys = "red_share", "red_incidence", "green_incidence", "maps"
            yield from self.idle_because("the run starts from `cases`", *keys)
        elif red.high == 0:
            yield from self.idle_because("`red_share` is 0", "red_incidence")
            if green.low == green.high:
                yield from self.idle_because("all regions start alike", "maps")
        elif red.low == 1:
            yield from self.idle_because("`red_share` is 1", "green_incidence")
        if not self.commuter_factor:
            keys_of_commuters = "commuters", "commuter_weights", "test_sensitivity"
            yield from self.idle_because("`commuter_factor` is 0", *keys_of_commuters)
        if not is_moved(COMMUTER_TESTS.name):
            reason = f"no measure moves the lever {COMMUTER_TESTS.name}"
            yield from self.idle_because(reason, "test_sensitivity")
        for state in ("carriers", "infected"):
            shares = getattr(self, f"unisolated_{state}")
            if len({end for share in shares for end in Span.of(share)}) == 1:
                reason = f"`unisolated_{state}` is the same at both"
                yield from self.idle_because(reason, f"{state}_incidences")

    @model_validator(mode="after")
    def _check(self) -> Self:
        for place, contacts in self.contacts.items():
            if contacts == STANDARD and place not in _CONTACTS["places"]:
                raise ValueError(f"There are no standard contacts for {place}. Name a file.")
        return self
