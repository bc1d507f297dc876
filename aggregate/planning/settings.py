"""The `[planning]` section of a study."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationInfo, model_validator

from abm_core.limits import MAX_DAYS
from abm_core.settings import File, IdleKey, IsMoved, Names, Settings, Share, Word, amount, to_path
from aggregate.country import CountrySettings

_MOST_EFFECT = 0.5  # within a district a measure counts twice

_Days = Annotated[int, Field(ge=1, le=MAX_DAYS)]
_Money = Annotated[float, Field(ge=0, le=1e15)]
_MONEY = TypeAdapter(_Money)


def _cost(value: Any, info: ValidationInfo) -> Any:
    is_file = isinstance(value, Path) or (
        isinstance(value, str) and Path(value).suffix[1:2].isalpha()
    )
    return to_path(value, info) if is_file else _MONEY.validate_python(value)


class Measure(Settings):
    """Something that a district can do.

    Attributes:
        effect: The share by which it lowers a contact rate, for each side that takes it (q).
        cost: For each inhabitant and day, or a table of that by district.
        minimum_days: The shortest run of days for which a plan may have it.
    """

    effect: Annotated[float, Field(ge=0, le=_MOST_EFFECT)]
    cost: Annotated[float | Path, BeforeValidator(_cost)]
    minimum_days: _Days = 1


class PlanningSettings(CountrySettings):
    """The districts, the disease, the measures and the plan. `docs/planning.md` has every key."""

    public_tables = ("regions", "commuters")

    commuters: File | None = None
    contact_rates: File | None = None
    contact_rate: Annotated[float, Field(ge=0, le=100)] = 0.25
    commuter_contacts: Share = 0.25
    infectious_days: Annotated[float, Field(ge=1, le=1e6)] = 10
    death_share: Share = 0.06
    outbreak: Names = ()
    outbreak_share: Share = 0.01

    measures: Annotated[dict[Word, Measure], Field(min_length=1, max_length=30)]
    infection_cost: Annotated[_Money, amount] = 300
    detailed_days: _Days | None = None
    max_daily_deaths: Annotated[float, Field(gt=0), amount] | None = None
    cap_covers: Literal["detailed days", "horizon"] = "detailed days"
    replan_days: _Days | None = None
    horizon_days: _Days | None = None
    effort: Annotated[float, Field(gt=0, le=1000)] = 1
    proof_seconds: Annotated[float, Field(ge=0, le=1e6)] = 0

    def public_files(self) -> tuple[str, ...]:
        """Return the names of the public data sets that these settings stand for."""
        return tuple(
            f for f in super().public_files() if not (self.contact_rates and "commuter" in f)
        )

    def idle_keys(self, is_moved: IsMoved) -> Iterator[IdleKey]:
        """Yield the keys that other keys leave without effect."""
        yield from super().idle_keys(is_moved)
        if self.contact_rates:
            reason = "`contact_rates` has all rates"
            yield from self.idle_because(reason, "contact_rate", "commuter_contacts")
        if not self.outbreak:
            yield from self.idle_because("no `outbreak` is named", "outbreak_share")
        if self.max_daily_deaths is None:
            yield from self.idle_because("there is no `max_daily_deaths`", "cap_covers")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (
            total := sum(measure.effect for measure in self.measures.values())
        ) > _MOST_EFFECT + 1e-12:
            raise ValueError(
                f"The measures' effects add up to {total:g}. Within a district each counts twice, "
                f"so they may not exceed {_MOST_EFFECT}."
            )
        if self.contact_rates and self.commuters:
            raise ValueError("Give `contact_rates` or `commuters`, not both.")
        if self.horizon_days and not self.replan_days:
            raise ValueError(
                "`horizon_days` needs `replan_days`. Otherwise it is the study's days."
            )
        spans = [d for d in (self.replan_days, self.detailed_days, self.horizon_days) if d]
        if spans != sorted(spans):
            raise ValueError("`replan_days`, `detailed_days` and `horizon_days` may not fall.")
        if self.replan_days and self.proof_seconds:
            raise ValueError("A plan that is made afresh every few days cannot be proven cheapest.")
        shortest = self.detailed_days or self.horizon_days or MAX_DAYS
        for name, measure in self.measures.items():
            if measure.minimum_days > shortest:
                raise ValueError(
                    f"{name} has to last longer than the {shortest} days planned in detail."
                )
        return self
