"""The methods of sensitivity analysis. Each chooses points, and then ranks the parameters.

SALib is slow to import, so the two methods that use it import it when they are called.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from abm_core.draws import Key
from abm_core.errors import InputError
from epiloom.commands.sensitivity.plan import SensitivityPlan
from epiloom.inference.intervals import mean_with_interval, outcome_interval
from epiloom.inference.parameters import Parameter, to_points
from epiloom.simulation.study import Point

_ROUNDING = 1e-12  # the relative size below which an influence counts as 0


class SensitivityMethod(ABC):
    """Base class of the methods.

    Attributes:
        points: The points to run.
        needs_every_point: Whether one failed point invalidates the analysis.
        needs_every_day: Whether it needs the outcome on every day, and not just on the last.
    """

    points: list[Point]
    needs_every_point = True
    needs_every_day = False

    def __init__(self, plan: SensitivityPlan, key: Key) -> None:
        self._seed = int(key) % 2**31 + 1
        keys = [parameter.key for parameter in plan.parameters]
        self._problem: dict[str, Any] = {
            "num_vars": len(keys),
            "names": keys,
            "bounds": [[0.0, 1.0]] * len(keys),
        }

    def summarise_point(self, index: int, outcomes: np.ndarray) -> dict[str, Any]:
        """Return a point's row of `samples.parquet`, from its outcome in every replicate."""
        return {**self.points[index], **_mean_columns(outcomes)}

    def warnings(self, samples: pd.DataFrame, ranking: pd.DataFrame) -> Iterator[str]:
        """Warn of parameters that have no effect on the outcome."""
        for key in self._without_effect(samples, ranking):
            yield f"{key} has no effect on the outcome at any of the points that were run."

    def _without_effect(self, samples: pd.DataFrame, ranking: pd.DataFrame) -> list[str]:
        size = ranking["influence"].abs()
        return ranking["parameter"][size <= _ROUNDING * size.max()].tolist()

    def tables(self, dates: pd.DatetimeIndex) -> dict[str, pd.DataFrame]:
        """Return any further tables of the method, by name."""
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


def _mean_columns(outcomes: np.ndarray) -> dict[str, float]:
    """Return the mean and its 95 % interval, which stays at or above 0 if all outcomes do."""
    low, high = outcome_interval(outcomes)
    return {"mean": float(outcomes.mean()), "ci_low": float(low), "ci_high": float(high)}


class Sweep(SensitivityMethod):
    """Moves one parameter at a time, and leaves the others as the study has them.

    The influence is the change in the outcome from a parameter's least value to its greatest,
    paired by replicate. The first point is the study itself.
    """

    needs_every_point = False

    def __init__(self, plan: SensitivityPlan, key: Key) -> None:
        super().__init__(plan, key)
        self.points = [{}]
        for parameter in plan.parameters:
            self.points += [{parameter.key: v} for v in sweep_values(parameter, plan.samples)]
        self._reference = np.empty(0)
        self._ends: dict[str, list[np.ndarray]] = {p.key: [] for p in plan.parameters}

    def summarise_point(self, index: int, outcomes: np.ndarray) -> dict[str, Any]:
        """Return a point's row, with its paired difference from the study itself."""
        key, value = next(iter(self.points[index].items()), (None, np.nan))
        if key is None:
            self._reference = outcomes
        elif np.isfinite(outcomes).all():
            self._ends[key][1:] = [outcomes]  # keeps the first and the last value that ran
        change, low, high = mean_with_interval(outcomes - self._reference)
        paired = {"difference": change, "difference_ci_low": low, "difference_ci_high": high}
        return {"parameter": key, "value": float(value), **_mean_columns(outcomes), **paired}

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


def sweep_values(parameter: Parameter, count: int) -> list[float]:
    """Return the values that a sweep tries."""
    if parameter.values:
        return sorted({int(v) if parameter.scale == "integer" else v for v in parameter.values})
    if parameter.scale == "integer":
        return sorted(
            {round(v) for v in np.linspace(parameter.low, parameter.high, count).tolist()}
        )
    return [float(f"{parameter.at(unit):.12g}") for unit in np.linspace(0, 1, count)]


class Morris(SensitivityMethod):
    """Elementary effects (Morris 1991). The influence is μ* of Campolongo et al. 2007."""

    def __init__(self, plan: SensitivityPlan, key: Key) -> None:
        from SALib.sample import morris

        super().__init__(plan, key)
        self._positions = morris.sample(self._problem, plan.samples, seed=self._seed)
        self.points = to_points(plan.parameters, self._positions)

    def rank(self, samples: pd.DataFrame) -> pd.DataFrame:
        """Return μ*, with the effects' mean and standard deviation."""
        from SALib.analyze import morris

        found = morris.analyze(
            self._problem, self._positions, samples["mean"].to_numpy(), seed=self._seed
        )
        return self._ranking(
            found["mu_star"], found["mu_star_conf"], least=0, mu=found["mu"], sigma=found["sigma"]
        )


class Sobol(SensitivityMethod):
    """Shares of variance (Sobol 2001, Saltelli et al. 2010). The influence is the total index."""

    def __init__(self, plan: SensitivityPlan, key: Key) -> None:
        from SALib.sample import sobol

        super().__init__(plan, key)
        positions = sobol.sample(
            self._problem, plan.samples, calc_second_order=False, seed=self._seed
        )
        self.points = to_points(plan.parameters, positions)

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


class Elasticity(SensitivityMethod):
    """The percentage change in the mean outcome for a change of 1 % in a parameter.

    The steps are tiny, so the outcome must be smooth in the parameter. That holds for differential
    equations, and not for stochastic models.
    """

    needs_every_day = True

    def __init__(self, plan: SensitivityPlan, key: Key) -> None:
        super().__init__(plan, key)
        assert plan.differences
        self._differences, self._base = plan.differences, list(plan.base_values.values())
        values = (self._differences.factors * self._base).tolist()
        self.points = [dict(zip(self._problem["names"], row, strict=True)) for row in values]
        self._daily_means: list[np.ndarray] = []

    def summarise_point(self, index: int, outcomes: np.ndarray) -> dict[str, Any]:
        """Return a point's row, and keep its mean outcome on every day."""
        self._daily_means.append(outcomes.mean(axis=0))
        return super().summarise_point(index, outcomes[:, -1])

    def tables(self, dates: pd.DatetimeIndex) -> dict[str, pd.DataFrame]:
        """Return the elasticities on every day."""
        return {"elasticities": self._differences.table(np.array(self._daily_means), date=dates)}

    def rank(self, samples: pd.DataFrame) -> pd.DataFrame:
        """Return the elasticities on the last day."""
        return self._ranking(self._differences.elasticities(samples["mean"].to_numpy()), np.nan)

    def warnings(self, samples: pd.DataFrame, ranking: pd.DataFrame) -> Iterator[str]:
        """Say which elasticities are 0, or mislead."""
        is_zero = [value == 0 for value in self._base]
        return self._differences.warnings(samples["mean"].to_numpy(), is_zero)


METHODS: dict[str, type[SensitivityMethod]] = {
    "sweep": Sweep,
    "morris": Morris,
    "sobol": Sobol,
    "elasticity": Elasticity,
}
