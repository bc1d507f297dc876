"""The `[commuting]` section of a study."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationInfo, model_validator

from abm_core.bundled import bundled
from abm_core.exchange import COMMUTER_TESTS
from abm_core.limits import MAX_DAYS, MAX_REPLICATES
from abm_core.settings import File, IdleKey, IsMoved, Share, Word, amount, to_path
from abm_core.spans import Span, UncertainAmount, UncertainDays, UncertainShare
from aggregate.country import CountrySettings
from populations.ages import AgeGroups, by_age

STANDARD = "standard"

_DEFAULTS, _CONTACTS = bundled("commuting")["parameters"], bundled("commuting")["contacts"]


def _contacts(value: Any, info: ValidationInfo) -> Any:
    return value if value == STANDARD else to_path(value, info)


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    if not 0 <= ends[0] < ends[1]:
        raise ValueError("Write two incidences that rise, as in [12, 20].")
    return ends


_Contacts = Annotated[Literal["standard"] | Path, BeforeValidator(_contacts)]
_Shares = Annotated[Any, by_age(UncertainShare)]
_Days = Annotated[Any, by_age(UncertainDays)]
_Incidences = Annotated[tuple[float, float], AfterValidator(_rising), amount]


class CommutingSettings(CountrySettings):
    """The regions, the disease and the start. `docs/commuting.md` has every key."""

    public_tables = ("regions", "commuters", "shapes")

    commuters: File | None = None
    shapes: File | None = None
    age_groups: AgeGroups = tuple(_CONTACTS["ages"])
    contacts: Annotated[dict[Word, _Contacts], Field(min_length=1)] = Field(
        default_factory=lambda: dict.fromkeys(_CONTACTS["places"], STANDARD)  # type: ignore[arg-type]
    )
    commuter_weights: _Shares = Field(default_factory=lambda: {0: 0, 15: 1, 60: 0.33, 80: 0})
    commuter_factor: Annotated[float, Field(ge=0)] = 1
    test_sensitivity: UncertainShare = 0.75

    transmission: _Shares = _DEFAULTS["transmission"]
    transmission_factor: Annotated[float, Field(ge=0, le=100)] = 1
    seasonality: UncertainShare = "0.1 to 0.3"
    unisolated_carriers: tuple[UncertainShare, UncertainShare] = (0.5, 1)
    carriers_incidences: _Incidences = (12, 20)
    unisolated_infected: tuple[UncertainShare, UncertainShare] = ("0 to 0.2", "0.4 to 0.5")
    infected_incidences: _Incidences = (20, 150)

    latent_days: _Days = _DEFAULTS["latent_days"]
    incubation_days: _Days = _DEFAULTS["incubation_days"]
    asymptomatic_share: _Shares = _DEFAULTS["asymptomatic_share"]
    asymptomatic_days: _Days | None = None
    symptomatic_days: _Days = _DEFAULTS["symptomatic_days"]
    hospital_share: _Shares = _DEFAULTS["hospital_share"]
    days_to_hospital: _Days = _DEFAULTS["days_to_hospital"]
    hospital_days: _Days = _DEFAULTS["hospital_days"]
    intensive_share: _Shares = _DEFAULTS["intensive_share"]
    days_to_intensive: _Days = _DEFAULTS["days_to_intensive"]
    intensive_days: _Days = _DEFAULTS["intensive_days"]
    death_share: _Shares = _DEFAULTS["death_share"]
    days_to_death: _Days = _DEFAULTS["days_to_death"]

    red_share: UncertainShare = 0
    red_incidence: UncertainAmount = "75 to 150"
    green_incidence: UncertainAmount = 5
    immune_share: Share = 0
    maps: Annotated[int, Field(ge=1, le=MAX_REPLICATES)] = 1
    map_days: tuple[Annotated[int, Field(ge=0, le=MAX_DAYS)], ...] = (0, 30, 60)
    steps_per_day: Annotated[int, Field(ge=2, le=10_000, multiple_of=2)] = 2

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
