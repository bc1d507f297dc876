"""The course of disease: a graph of stages, those of hospitals, and the kernel's tables of it."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator
from scipy import special

from abm_core.bundled import bundled
from abm_core.draws import cumulate
from abm_core.errors import quote, suggest
from abm_core.settings import Settings, Share, listed_or_one, setting
from abm_core.spans import Span
from populations.ages import Age, by_age
from populations.survey import MAX_AGE

SUSCEPTIBLE = 0  # every model has this stage, as its first
SHARE = "share, 0 to 1"

_SharesByAge = Annotated[Any, by_age(Share)]
_StayDays = Annotated[float, Field(ge=0.05, le=1e6)]


def _at_all_ages(probability: Any) -> Any:
    return probability if isinstance(probability, Mapping) else {0: probability}


class Stage(Settings):
    """A stage of disease, as an entry of `[people.stages]`."""

    infectiousness: Annotated[float, Field(ge=0)] = setting(
        "The relative infectiousness of people in this stage, which multiplies the scale of "
        "transmission.",
        0.0,
        unit="factor",
    )
    profile: Annotated[
        tuple[Annotated[float, Field(ge=0)], ...], Field(min_length=1), listed_or_one
    ] = setting(
        "Factors on `infectiousness` for one day after another. In a stage that lasts longer, the "
        "factor of the nearest of those days holds.",
        (1.0,),
        unit="factor",
    )
    profile_from: Literal["start", "end"] = setting(
        "Whether the `profile` begins at the stage's `start`, or leads up to its `end`. With `end` "
        "before the symptoms and `start` in them, infectiousness is tied to their onset.",
        "start",
    )
    case: bool = setting(
        "Whether entering this stage makes someone a case. Each infection is counted at most once.",
        False,
    )
    symptoms: bool = setting(
        "Whether people in this stage have symptoms, which keep them at home and can put their "
        "household in quarantine.",
        False,
    )
    away: bool = setting(
        "Whether this stage takes people out of all rooms, as hospital does. People in such a "
        "stage that never ends count as dead.",
        False,
    )
    severe: bool = setting(
        "Whether this stage is severe disease. Vaccination makes a branch into it from a stage "
        "that is not severe less likely.",
        False,
    )
    distribution: Literal["lognormal", "gamma", "exponential"] = setting(
        "The distribution of the stage's length: `lognormal`, `gamma` or `exponential`. Lengths "
        "are rounded up to whole hours.",
        "lognormal",
    )
    mean_days: Annotated[float, Field(ge=1e-6, le=1e6)] | None = setting(
        "The mean length of the stage. A stage without it, and without `next`, never ends.",
        None,
        unit="days",
    )
    sd_days: Annotated[float, Field(ge=0, le=1e6)] = setting(
        "The standard deviation of the stage's length. An exponential stage ignores it.",
        0.0,
        unit="days",
    )
    branches: dict[str, Annotated[dict[Age, Share], BeforeValidator(_at_all_ages)]] = setting(
        "The probability of moving on to each named stage in place of `next`: one number, or a "
        "table from each age on, such as `{ 60 = 0.02, 80 = 0.08 }`, with 0 below the first age. "
        "They are added to the disease's own branches, so set one of those to 0 to drop it.",
        unit=SHARE,
        default_factory=dict,
    )
    next: str | None = setting(
        "The stage that follows when no branch is taken. `susceptible` ends immunity.", None
    )
    enabled: bool = setting(
        "Whether the stage is used. Set it to false to drop a default stage.", True
    )

    @property
    def successors(self) -> list[str]:
        """The stages that can follow it."""
        branches = [name for name, ages in self.branches.items() if any(ages.values())]
        return branches + ([self.next] if self.next else [])

    def branch_by_age(self, branch: str) -> np.ndarray:
        """Return a branch's probability at every age."""
        probabilities = np.zeros(MAX_AGE + 1)
        for age, probability in sorted(self.branches[branch].items()):
            probabilities[age:] = probability
        return probabilities

    def length_cdf(self, hours: np.ndarray) -> np.ndarray:
        """Return the probability that the stage lasts no longer than so many hours."""
        if self.mean_days is None:
            return np.zeros(len(hours))
        in_means, spread = hours / (24 * self.mean_days), (self.sd_days / self.mean_days) ** 2
        if self.distribution == "exponential":
            return -np.expm1(-in_means)
        if spread < 1e-12:
            return (in_means > 1 - 1e-9).astype(float)
        if self.distribution == "gamma":
            return special.gammainc(1 / spread, in_means / spread)
        variance = math.log1p(spread)
        return special.ndtr((np.log(in_means) + variance / 2) / math.sqrt(variance))

    def mean_infectiousness(self, within_hours: float = math.inf) -> float:
        """Return the mean infectiousness of the people in it, or of those in its first hours."""
        if len(self.profile) == 1:
            return self.infectiousness * self.profile[0]
        hours, profile = np.arange(24 * (len(self.profile) + 365)), np.array(self.profile)
        if self.profile_from == "end":
            profile = profile[::-1]
        else:
            hours = hours[hours < max(within_hours, 1)]
        by_hour = profile[np.minimum(hours // 24, len(profile) - 1)]
        return self.infectiousness * np.average(by_hour, weights=1 - self.length_cdf(hours + 1e-9))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.profile_from == "end" and self.next is None:
            raise ValueError('A stage that never ends needs profile_from = "start".')
        if (self.next is None) != (self.mean_days is None) or (self.successors and not self.next):
            raise ValueError("A stage that ends needs both `mean_days` and `next`.")
        total = sum(map(self.branch_by_age, self.branches), np.zeros(MAX_AGE + 1))
        if total.max() > 1 + 1e-9:
            age = int(total.argmax())
            raise ValueError(f"At age {age} the branches add up to {total[age]:g}, more than 1.")
        return self


def _commuting_default(key: str) -> dict[str, float]:
    """Return, by age, the middle of the range that the commuting model has for a key."""
    ranges = bundled("commuting")["parameters"][key]
    return {age: round(Span.of(written).at(0.5), 6) for age, written in ranges.items()}


class HospitalSettings(Settings):
    """The section `[people.hospitals]`: stages for hospital, intensive care and death."""

    after: str = setting(
        "The stage at whose end people can be admitted to hospital. Survivors go on to its `next` "
        "stage.",
        "symptomatic",
    )
    hospital_share: _SharesByAge = setting(
        "The share of people leaving the stage `after` who are admitted: one number, or a table "
        "from each age on, such as `{ 0 = 0.01, 60 = 0.15 }`. The defaults of all three shares are "
        "the middle of the ranges of `[commuting]`, from Kühn et al. 2022.",
        _commuting_default("hospital_share"),
        unit=SHARE,
    )
    intensive_share: _SharesByAge = setting(
        "The share of people in hospital who go on to intensive care: one number, or a table from "
        "each age on.",
        _commuting_default("intensive_share"),
        unit=SHARE,
    )
    death_share: _SharesByAge = setting(
        "The share of people in intensive care who die: one number, or a table from each age on.",
        _commuting_default("death_share"),
        unit=SHARE,
    )
    ward_death_share: _SharesByAge = setting(
        "The share of people in hospital who die without intensive care: one number, or a table "
        "from each age on.",
        0.0,
        unit=SHARE,
    )
    hospital_days: _StayDays = setting(
        "The mean stay in hospital, without any intensive care that follows. Stays have a gamma "
        "distribution whose standard deviation is half the mean.",
        8,
        unit="days",
    )
    intensive_days: _StayDays = setting(
        "The mean stay in intensive care. Stays have a gamma distribution whose standard deviation "
        "is half the mean.",
        14,
        unit="days",
    )

    def added_to(self, stages: Mapping[str, Stage]) -> dict[str, Stage]:
        """Return the stages with `hospital`, `intensive_care` and `dead` added."""
        ill = stages.get(self.after)
        if ill is None or ill.next is None:
            hint = suggest(self.after, [name for name, stage in stages.items() if stage.next])
            raise ValueError(f"hospitals.after is {quote(self.after)}, no stage that ends. {hint}")

        def stay(days: float, **worse: Any) -> Stage:
            return Stage(
                away=True,
                severe=True,
                distribution="gamma",
                mean_days=days,
                sd_days=days / 2,
                branches=worse,
                next=ill.next,
            )

        added = {
            "hospital": stay(
                self.hospital_days, intensive_care=self.intensive_share, dead=self.ward_death_share
            ),
            "intensive_care": stay(self.intensive_days, dead=self.death_share),
            "dead": Stage(away=True, severe=True),
        }
        for name in added.keys() & stages.keys():
            raise ValueError(f"`hospitals` adds a stage {name}. Rename yours, or drop `hospitals`.")
        values = ill.model_dump() | {"branches": ill.branches | {"hospital": self.hospital_share}}
        return {**stages, self.after: Stage.model_validate(values), **added}


class DiseaseCourse(NamedTuple):
    """The stages of disease as arrays, by stage.

    Attributes:
        is_dead: Whether it takes people out of all rooms and never ends.
        transitions: The cumulative probabilities of the stage that follows, by vaccine protection
            (without, with), stage and age.
        length_cdf: Stage after stage, the probabilities of lasting at most 1, 2, ... hours.
        cdf_start: Where each stage begins in `length_cdf`, followed by where the last one ends.
        first_stage: The stage in which an infection begins.
    """

    is_case: np.ndarray
    has_symptoms: np.ndarray
    is_away: np.ndarray
    is_dead: np.ndarray
    transitions: np.ndarray
    length_cdf: np.ndarray
    cdf_start: np.ndarray
    first_stage: int

    def length_cdf_of(self, stage: int) -> np.ndarray:
        """Return one stage's part of `length_cdf`."""
        return self.length_cdf[self.cdf_start[stage] : self.cdf_start[stage + 1]]


def tabulate_course(
    stages: Mapping[str, Stage], first: str, hours: int, severity: float
) -> DiseaseCourse:
    """Tabulate stages, the first of which is `susceptible`, for a run of so many hours.

    An infection begins in the stage `first`. `severity` is the factor on severe branches for
    people whom a vaccine protects.
    """
    names, listed = list(stages), list(stages.values())
    transitions = np.ones((2, len(names), MAX_AGE + 1, len(names)))
    cdfs = []
    for index, stage in enumerate(listed):
        if stage.next is None:
            cdfs.append(np.empty(0))
            continue
        probabilities = np.zeros(transitions[:, index].shape)
        for branch in stage.successors[:-1]:
            probabilities[..., names.index(branch)] = stage.branch_by_age(branch)
            if stages[branch].severe and not stage.severe:
                probabilities[1, :, names.index(branch)] *= severity
        probabilities[..., names.index(stage.next)] += np.maximum(1 - probabilities.sum(axis=2), 0)
        transitions[:, index] = cumulate(probabilities)
        # The last entry stands for every length that outlasts the run.
        cumulative = np.append(stage.length_cdf(np.arange(1, hours + 1)), 1.0)
        cdfs.append(cumulative[: np.argmax(cumulative >= 1) + 1])
    return DiseaseCourse(
        is_case=np.array([stage.case for stage in listed]),
        has_symptoms=np.array([stage.symptoms for stage in listed]),
        is_away=np.array([stage.away for stage in listed]),
        is_dead=np.array([stage.away and stage.next is None for stage in listed]),
        transitions=transitions,
        length_cdf=np.concatenate(cdfs),
        cdf_start=np.cumsum([0, *map(len, cdfs)]),
        first_stage=names.index(first),
    )
