"""The `[planning]` section of a study."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationInfo, model_validator

from abm_core.limits import MAX_DAYS
from abm_core.settings import (
    File,
    IdleKey,
    IsMoved,
    Names,
    Settings,
    Share,
    Word,
    amount,
    setting,
    to_path,
)
from aggregate.country import CountrySettings

_MAX_EFFECT = 0.5  # within a district a measure counts twice

_Days = Annotated[int, Field(ge=1, le=MAX_DAYS)]
_Money = Annotated[float, Field(ge=0, le=1e15)]
_MONEY = TypeAdapter(_Money)


def _cost(value: Any, info: ValidationInfo) -> Any:
    """Read a cost as the path of a table if it has a file's suffix, and else as a number."""
    is_file = isinstance(value, Path | dict) or (
        isinstance(value, str) and Path(value).suffix[1:2].isalpha()
    )
    return to_path(value, info) if is_file else _MONEY.validate_python(value)


class Measure(Settings):
    """A measure that a district can take, such as closing its schools."""

    effect: Annotated[float, Field(ge=0, le=_MAX_EFFECT)] = setting(
        "The share by which the measure lowers the contact rate between two districts, for each of "
        "the two that takes it (q). The effects of all measures may add up to 0.5 at most.",
        unit="share, 0 to 0.5",
    )
    cost: Annotated[float | Path, BeforeValidator(_cost)] = setting(
        "What the measure costs: a number, or a table with the districts' keys and a column named "
        "`cost` or after the measure.",
        unit="money per inhabitant and day",
    )
    minimum_days: _Days = setting(
        "The least number of consecutive days for which a plan may take the measure. They have to "
        "fit before the plan's end.",
        1,
        unit="days",
    )


class PlanningSettings(CountrySettings):
    """Districts, a disease and measures, for which `epiloom optimize` finds the cheapest plan."""

    public_tables = ("regions", "commuters")

    commuters: File | None = setting(
        "A [table of commuters](regions.md#commuters), from which the contact rates between "
        "districts follow.",
        None,
    )
    contact_rates: File | None = setting(
        "A [matrix](regions.md#commuters) of the contact rates b, per day, in place of "
        "`commuters`. Each row has the rates at which the districts infect one district's "
        "susceptible people.",
        None,
    )
    contact_rate: Annotated[float, Field(ge=0, le=100)] = setting(
        "Without `contact_rates`, the sum of each district's contact rates with itself and all "
        "others.",
        0.25,
        unit="per day",
    )
    commuter_contacts: Share = setting(
        "Without `contact_rates`, the share of one person's contacts that each commuter moves from "
        "within their two districts to between them.",
        0.25,
        unit="share, 0 to 1",
    )
    infectious_days: Annotated[float, Field(ge=1, le=1e6)] = setting(
        "The mean infectious period.", 10, unit="days"
    )
    death_share: Share = setting(
        "The share of the infected who die. The article omits it, and the default reproduces its "
        "figures.",
        0.06,
        unit="share, 0 to 1",
    )
    outbreak: Names = setting(
        "The districts in which `outbreak_share` of the people are infected at the start. With "
        "`cases`, the cases of the last `infectious_days` are infected too.",
        (),
    )
    outbreak_share: Share = setting(
        "The share of the inhabitants of the `outbreak` districts who are infected at the start.",
        0.01,
        unit="share, 0 to 1",
    )

    measures: Annotated[dict[Word, Measure], Field(min_length=1, max_length=30)] = setting(
        "The measures that a district can take, by name. Each is a lever `measure.<name>`."
    )
    infection_cost: Annotated[_Money, amount] = setting(
        "What an infection costs for each day that it lasts.",
        300,
        unit="money per infected person and day",
    )
    detailed_days: _Days | None = setting(
        "The first days, on which a plan switches each measure by district and day (T₁). "
        "Afterwards each measure has one intensity everywhere. By default all days are detailed.",
        None,
        unit="days",
    )
    max_daily_deaths: Annotated[float, Field(gt=0), amount] | None = setting(
        "A cap on the deaths in all districts together, which a plan has to keep.",
        None,
        unit="people per day",
    )
    cap_covers: Literal["detailed days", "horizon"] = setting(
        "Whether `max_daily_deaths` holds on the `detailed days` only, or over the whole "
        "`horizon`.",
        "detailed days",
    )
    replan_days: _Days | None = setting(
        "For a rolling horizon, how many days of each plan are carried out before the next plan is "
        "made. By default there is one plan.",
        None,
        unit="days",
    )
    horizon_days: _Days | None = setting(
        "With `replan_days`, how far ahead each plan looks. By default it looks to the study's "
        "end.",
        None,
        unit="days",
    )
    effort: Annotated[float, Field(gt=0, le=1000)] = setting(
        "A factor on how long the optimiser searches.", 1, unit="factor"
    )
    proof_seconds: Annotated[float, Field(ge=0, le=1e6)] = setting(
        "How long SCIP may try, after the search, to prove the plan optimal or to find a cheaper "
        "one. It needs `pip install '.[scip]'`.",
        0,
        unit="seconds",
    )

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
        total = sum(measure.effect for measure in self.measures.values())
        if total > _MAX_EFFECT + 1e-12:
            raise ValueError(
                f"The measures' effects add up to {total:g}. Within a district each counts twice, "
                f"so they may not exceed {_MAX_EFFECT}."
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
