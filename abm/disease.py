"""The course of disease as a graph of stages, and the tables that the kernel reads it from."""

import math
from collections.abc import Mapping
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator
from scipy import special

from abm_core.draws import cumulate
from abm_core.settings import Settings, Share
from populations.ages import Age
from populations.survey import MAX_AGE

SUSCEPTIBLE = 0  # every model has this stage, as its first


def _from_birth(chance: Any) -> Any:
    return chance if isinstance(chance, Mapping) else {0: chance}


class Stage(Settings):
    """A stage of disease. One without `next` lasts for good.

    Attributes:
        infectiousness: The factor on the infection probability.
        case: Whether someone who enters it becomes a case, once in each infection.
        symptoms: Whether it keeps people at home and can quarantine their household.
        away: Whether it takes people out of all rooms, as hospital or death do.
        severe: Whether vaccines make a branch into it from a milder stage less likely.
        distribution: That of its length, which is rounded up to whole hours.
        branches: The chance of going on to each of these stages, from each given age on.
        next: The stage that follows otherwise.
    """

    infectiousness: Annotated[float, Field(ge=0)] = 0.0
    case: bool = False
    symptoms: bool = False
    away: bool = False
    severe: bool = False
    distribution: Literal["lognormal", "gamma", "exponential"] = "lognormal"
    mean_days: Annotated[float, Field(ge=1e-6, le=1e6)] | None = None
    sd_days: Annotated[float, Field(ge=0, le=1e6)] = 0.0
    branches: dict[str, Annotated[dict[Age, Share], BeforeValidator(_from_birth)]] = Field(
        default_factory=dict
    )
    next: str | None = None
    enabled: bool = True

    @property
    def successors(self) -> list[str]:
        """The stages that can follow it."""
        branches = [name for name, chances in self.branches.items() if any(chances.values())]
        return branches + ([self.next] if self.next else [])

    def chances_by_age(self, branch: str) -> np.ndarray:
        """Return a branch's chance at every age."""
        chances = np.zeros(MAX_AGE + 1)
        for age, chance in sorted(self.branches[branch].items()):
            chances[age:] = chance
        return chances

    def over_within(self, hours: np.ndarray) -> np.ndarray:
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

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.next is None) != (self.mean_days is None) or (self.successors and not self.next):
            raise ValueError("A stage that ends needs both `mean_days` and `next`.")
        total = sum(map(self.chances_by_age, self.branches), np.zeros(MAX_AGE + 1))
        if total.max() > 1 + 1e-9:
            age = int(total.argmax())
            raise ValueError(f"At age {age} the branches add up to {total[age]:g}, more than 1.")
        return self


class Course(NamedTuple):
    """The stages as arrays by stage.

    Attributes:
        attempt_rate: -log(1 - p), for the probability p of a successful attempt in a waking hour.
        is_dead: Whether it takes people away for good.
        onward: Without and with a vaccine's protection, by stage and age, the cumulative
            probabilities of the stage that follows.
        lengths: Stage after stage, the cumulative probabilities of lasting 1, 2, ... hours.
        first_length: Where each stage begins in `lengths`, followed by where the last one ends.
        entry: The stage in which an infection begins.
    """

    attempt_rate: np.ndarray
    is_case: np.ndarray
    has_symptoms: np.ndarray
    is_away: np.ndarray
    is_dead: np.ndarray
    onward: np.ndarray
    lengths: np.ndarray
    first_length: np.ndarray
    entry: int

    def lengths_of(self, stage: int) -> np.ndarray:
        """Return one stage's part of `lengths`."""
        return self.lengths[self.first_length[stage] : self.first_length[stage + 1]]


def make_course(
    stages: Mapping[str, Stage], entry: str, probability: float, hours: int, severity: float
) -> Course:
    """Tabulate stages, the first of which is `susceptible`, for a run of so many hours.

    `severity` is the factor on severe branches for those whom a vaccine protects.
    """
    names, listed = list(stages), list(stages.values())
    onward = np.ones((2, len(names), MAX_AGE + 1, len(names)))
    lengths = []
    for index, stage in enumerate(listed):
        if stage.next is None:
            lengths.append(np.empty(0))
            continue
        chances = np.zeros(onward[:, index].shape)
        for branch in stage.successors[:-1]:
            chances[..., names.index(branch)] = stage.chances_by_age(branch)
            if stages[branch].severe and not stage.severe:
                chances[1, :, names.index(branch)] *= severity
        chances[..., names.index(stage.next)] += np.maximum(1 - chances.sum(axis=2), 0)
        onward[:, index] = cumulate(chances)
        # The last entry stands for every length that outlasts the run.
        cumulative = np.append(stage.over_within(np.arange(1, hours + 1)), 1.0)
        lengths.append(cumulative[: np.argmax(cumulative >= 1) + 1])
    with np.errstate(divide="ignore"):  # a certain success has an infinite rate
        rate = -np.log1p(-np.minimum([probability * stage.infectiousness for stage in listed], 1))
    return Course(
        attempt_rate=rate,
        is_case=np.array([stage.case for stage in listed]),
        has_symptoms=np.array([stage.symptoms for stage in listed]),
        is_away=np.array([stage.away for stage in listed]),
        is_dead=np.array([stage.away and stage.next is None for stage in listed]),
        onward=onward,
        lengths=np.concatenate(lengths),
        first_length=np.cumsum([0, *map(len, lengths)]),
        entry=names.index(entry),
    )
