"""The methods. Each lays out points, and then ranks the parameters from their outcomes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from abm_core.draws import Key
from abm_core.errors import InputError
from epiloom.commands.sensitivity.plan import Plan
from epiloom.inference.intervals import mean_with_interval, outcome_interval
from epiloom.inference.parameters import Parameter, to_points
from epiloom.simulation.study import Point

_ROUNDING = 1e-12  # of an outcome or an influence


class Method(ABC):
    """A method of sensitivity analysis.

    Attributes:
        points: Those to run.
        needs_every_point: Whether one that fails spoils the analysis.
        needs_every_day: Whether it gets the outcome on every day, and not just on the last.
    """

    points: list[Point]
    needs_every_point = True
    needs_every_day = False

    def __init__(self, plan: Plan, key: Key) -> None:
        self._seed = int(key) % 2**31 + 1
        keys = [parameter.key for parameter in plan.parameters]
        self._problem: dict[str, Any] = {
            "num_vars": len(keys),
            "names": keys,
            "bounds": [[0.0, 1.0]] * len(keys),
        }

    def reduce(self, index: int, outcomes: np.ndarray) -> dict[str, Any]:
        """Return a point's row of `samples.parquet`, from its outcome in every replicate."""
        mean, low, high = _mean_of_outcomes(outcomes)
        return {**self.points[index], "mean": mean, "ci_low": low, "ci_high": high}

    def warnings(self, samples: pd.DataFrame, ranking: pd.DataFrame) -> Iterator[str]:
        """Say which parameters do not move the outcome."""
        for key in self._without_effect(samples, ranking):
            yield f"{key} has no effect on the outcome at any of the points that were run."

    def _without_effect(self, samples: pd.DataFrame, ranking: pd.DataFrame) -> list[str]:
        size = ranking["influence"].abs()
        return ranking["parameter"][size <= _ROUNDING * size.max()].tolist()

    def tables(self, dates: pd.DatetimeIndex) -> dict[str, pd.DataFrame]:
        """Return any tables of its own."""
        return {}

    @abstractmethod
    def rank(self, samples: pd.DataFrame) -> pd.DataFrame:
        """Return a row per parameter with its `influence` and that figure's 95 % interval."""

    def _ranking(
        self, influence: Any, half: Any, least: float = -np.inf, **others: Any
    ) -> pd.DataFrame:
        influence, half = np.asarray(influence, float), np.asarray(half, float)
        return pd.DataFrame(
            {
                "parameter": self._problem["names"],
                "influence": influence,
                "ci_low": np.maximum(influence - half, least),
                "ci_high": influence + half,
                **{name: np.asarray(values) for name, values in others.items()},
            }
        )


def _mean_of_outcomes(outcomes: np.ndarray) -> tuple[float, float, float]:
    """Return the mean and its 95 % interval, which stays at or above 0 if all outcomes do."""
    low, high = outcome_interval(outcomes)
    return float(outcomes.mean()), float(low), float(high)


class Sweep(Method):
    """Moves one parameter at a time, and leaves the others as the study has them.

    The influence is the change in the outcome from a parameter's least value to its greatest,
    paired by replicate. The first point is the study itself.
    """

    needs_every_point = False

    def __init__(self, plan: Plan, key: Key) -> None:
        super().__init__(plan, key)
        self.points = [{}]
        for parameter in plan.parameters:
            self.points += [{parameter.key: v} for v in values_of(parameter, plan.samples)]
        self._reference = np.empty(0)
        self._ends: dict[str, list[np.ndarray]] = {p.key: [] for p in plan.parameters}

    def reduce(self, index: int, outcomes: np.ndarray) -> dict[str, Any]:
        """Return a point's row, with its paired difference from the study itself."""
        key, value = next(iter(self.points[index].items()), (None, np.nan))
        if key is None:
            self._reference = outcomes
        elif np.isfinite(outcomes).all():
            self._ends[key][1:] = [outcomes]
        columns = (
            "mean",
            "ci_low",
            "ci_high",
            "difference",
            "difference_ci_low",
            "difference_ci_high",
        )
        numbers = (*_mean_of_outcomes(outcomes), *mean_with_interval(outcomes - self._reference))
        return {"parameter": key, "value": float(value), **dict(zip(columns, numbers, strict=True))}

    def rank(self, samples: pd.DataFrame) -> pd.DataFrame:
        """Return each parameter's change from end to end, and the range of its means."""
        changes = np.array(
            [
                mean_with_interval(ends[1] - ends[0]) if len(ends) == 2 else [np.nan] * 3
                for ends in self._ends.values()
            ]
        )
        means = samples.groupby("parameter")["mean"].agg(["min", "max"]).loc[list(self._ends)]
        half = changes[:, 2] - changes[:, 0]
        return self._ranking(
            changes[:, 0], half, lowest_mean=means["min"], highest_mean=means["max"]
        )

    def _without_effect(self, samples: pd.DataFrame, ranking: pd.DataFrame) -> list[str]:
        spread = ranking["highest_mean"] - ranking["lowest_mean"]
        is_flat = spread <= _ROUNDING * ranking["highest_mean"].abs()
        return ranking["parameter"][is_flat & ranking["influence"].notna()].tolist()


def values_of(parameter: Parameter, count: int) -> list[float]:
    """Return the values that a sweep tries."""
    if parameter.values:
        return sorted({int(v) if parameter.scale == "integer" else v for v in parameter.values})
    if parameter.scale == "integer":
        return sorted(
            {round(v) for v in np.linspace(parameter.low, parameter.high, count).tolist()}
        )
    return [float(f"{parameter.at(unit):.12g}") for unit in np.linspace(0, 1, count)]


class Morris(Method):
    """Elementary effects (Morris 1991). The influence is μ* of Campolongo et al. 2007."""

    def __init__(self, plan: Plan, key: Key) -> None:
        from SALib.sample import morris

        super().__init__(plan, key)
        self._units = morris.sample(self._problem, plan.samples, seed=self._seed)
        self.points = to_points(plan.parameters, self._units)

    def rank(self, samples: pd.DataFrame) -> pd.DataFrame:
        """Return μ*, with the effects' mean and standard deviation."""
        from SALib.analyze import morris

        found = morris.analyze(
            self._problem, self._units, samples["mean"].to_numpy(), seed=self._seed
        )
        return self._ranking(
            found["mu_star"], found["mu_star_conf"], least=0, mu=found["mu"], sigma=found["sigma"]
        )


class Sobol(Method):
    """Shares of variance (Sobol 2001, Saltelli et al. 2010). The influence is the total index."""

    def __init__(self, plan: Plan, key: Key) -> None:
        from SALib.sample import sobol

        super().__init__(plan, key)
        units = sobol.sample(self._problem, plan.samples, calc_second_order=False, seed=self._seed)
        self.points = to_points(plan.parameters, units)

    def rank(self, samples: pd.DataFrame) -> pd.DataFrame:
        """Return the total indices, with the first-order ones."""
        from SALib.analyze import sobol

        outcomes = samples["mean"].to_numpy()
        if np.ptp(outcomes) == 0:
            raise InputError(
                "The outcome is the same at every point, so it has no variance to share. It does "
                f"not depend on {', '.join(self._problem['names'])}."
            )
        found = sobol.analyze(self._problem, outcomes, calc_second_order=False, seed=self._seed)
        return self._ranking(
            found["ST"],
            found["ST_conf"],
            least=0,
            first_order=found["S1"],
            first_order_ci_low=found["S1"] - found["S1_conf"],
            first_order_ci_high=found["S1"] + found["S1_conf"],
        )


class Elasticity(Method):
    """The per cent that the mean outcome moves for each per cent of a parameter.

    The steps are tiny, so the model has to be smooth in it, as equations are and people are not.
    """

    needs_every_day = True

    def __init__(self, plan: Plan, key: Key) -> None:
        super().__init__(plan, key)
        assert plan.differences
        self._differences, self._own = plan.differences, list(plan.own.values())
        values = (self._differences.factors * self._own).tolist()
        self.points = [dict(zip(self._problem["names"], row, strict=True)) for row in values]
        self._courses: list[np.ndarray] = []

    def reduce(self, index: int, outcomes: np.ndarray) -> dict[str, Any]:
        """Return a point's row, and keep its mean course."""
        self._courses.append(outcomes.mean(axis=0))
        return super().reduce(index, outcomes[:, -1])

    def tables(self, dates: pd.DatetimeIndex) -> dict[str, pd.DataFrame]:
        """Return the elasticities on every day."""
        index = pd.MultiIndex.from_product(
            [self._problem["names"], dates], names=["parameter", "date"]
        )
        found = pd.Series(self._differences.elasticities(np.array(self._courses)).ravel(), index)
        return {"elasticities": found.reset_index(name="elasticity")}

    def rank(self, samples: pd.DataFrame) -> pd.DataFrame:
        """Return those on the last day."""
        return self._ranking(self._differences.elasticities(samples["mean"].to_numpy()), np.nan)

    def warnings(self, samples: pd.DataFrame, ranking: pd.DataFrame) -> Iterator[str]:
        """Say which elasticities are 0, or mislead."""
        is_zero = [value == 0 for value in self._own]
        return self._differences.warnings(samples["mean"].to_numpy(), is_zero)


METHODS: dict[str, type[Method]] = {
    "sweep": Sweep,
    "morris": Morris,
    "sobol": Sobol,
    "elasticity": Elasticity,
}
