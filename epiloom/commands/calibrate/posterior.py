"""`method = "metropolis"`: draws from the posterior, for any model."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from abm_core.draws import Key, make_key
from abm_core.fitting.curvature import criteria, hessian_intervals, is_on_a_bound
from abm_core.fitting.diagnostics import describe_draws, not_converged
from abm_core.fitting.metropolis import metropolis
from epiloom.commands.calibrate.plan import Plan
from epiloom.config.sections import CalibrationSettings
from epiloom.inference.parameters import to_points

Losses = Callable[[np.ndarray], np.ndarray]  # at positions in the unit cube, NaN where they fail

_FIRST_SPREAD = 0.05  # of each range


class Posterior(NamedTuple):
    """What the chains found.

    Attributes:
        units: The steps after the warm-up, by chain, step and dimension.
        rows: One for each parameter, which describes them.
        criteria: The best point's log-likelihood, BIC and AIC.
    """

    units: np.ndarray
    rows: pd.DataFrame
    criteria: dict[str, float]

    def weights(self, tried: np.ndarray) -> np.ndarray:
        """Return the share of the steps that were spent at each of the points tried."""
        place = {point.tobytes(): index for index, point in enumerate(tried)}
        visits = [place[point.tobytes()] for point in self.units.reshape(-1, tried.shape[1])]
        return np.bincount(visits, minlength=len(tried)) / len(visits)

    def warnings(self) -> list[str]:
        """Say plainly if the chains have not converged."""
        failed = self.rows[~self.rows["converged"]]
        names = ", ".join(failed["parameter"])
        return (
            [f"The chains have not converged for {names}: {not_converged(failed)}"] if names else []
        )

    def facts(self) -> dict[str, Any]:
        """Return its part of `fit.json`."""
        rows = self.rows.set_index("parameter").astype(object)
        return {"posterior": rows.where(rows.notna(), None).to_dict("index"), **self.criteria}


def sample_posterior(
    tried: Losses,
    aside: Losses,
    starts: np.ndarray,
    plan: Plan,
    settings: CalibrationSettings,
    is_rmse: bool,
    key: Key,
) -> Posterior:
    """Sample under a prior that is uniform on each parameter's scale.

    Args:
        tried: Works out losses, and keeps the points among the calibration's samples.
        aside: Works them out without keeping them.
        starts: A position for each chain.
        plan: The calibration's.
        settings: The calibration's.
        is_rmse: Whether the loss stands for Gaussian errors of unknown size. Otherwise it is minus
            the log-likelihood.
        key: Of the draws.
    """
    reports, dimensions = plan.fitted.stop, starts.shape[1]

    def as_likelihood(losses: np.ndarray) -> np.ndarray:
        return -reports / 2 * np.log(2 * np.pi * np.e * losses**2 + 1e-300) if is_rmse else -losses

    spreads = np.array([_FIRST_SPREAD * np.eye(dimensions)] * len(starts))
    keys = [make_key(key, "chain", chain) for chain in range(len(starts))]
    units, densities = metropolis(
        lambda at, _: as_likelihood(tried(at)), starts, spreads, settings.samples, keys
    )
    flat, best = units.reshape(-1, dimensions), np.argmax(densities)
    values = pd.DataFrame(to_points(plan.parameters, flat)).to_numpy(dtype=float)
    rows = describe_draws(values.reshape(units.shape))
    rows.insert(0, "parameter", [parameter.key for parameter in plan.parameters])

    sd, is_whole = flat.std(axis=0), [parameter.scale == "integer" for parameter in plan.parameters]
    steps = np.where(is_on_a_bound(flat[best], sd) | is_whole, 0, 0.3 * sd)
    halves = hessian_intervals(lambda at: as_likelihood(aside(at)), flat[best], steps)
    slopes = [
        parameter.slope(at) for parameter, at in zip(plan.parameters, flat[best], strict=True)
    ]
    highest = float(densities.flat[best])
    scores = criteria(highest, dimensions, reports) if np.isfinite(highest) else {}
    return Posterior(units, rows.join(halves.mul(slopes, axis=0)), scores)
