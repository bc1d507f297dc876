"""Which points are good enough, and what they say about the parameters."""

import math
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from abm_core.fitting.misses import MISSES, bad_misses
from abm_core.report.words import counted
from epiloom.commands.calibrate.plan import Plan
from epiloom.commands.calibrate.search import Samples
from epiloom.config.sections import CalibrationSettings
from epiloom.inference.parameters import Parameter

_NEAR_A_BOUND = 0.02  # of a range
_SPREAD_WHEN_FREE = 0.5  # of a range. Eight points at random cover more in 96 % of cases
_ENOUGH_TO_JUDGE = 20
_ADVICE = {
    "fitted": "Widen the ranges, try more points, or fit other parameters.",
    "shape": "The totals hide that. Fit a count loss, or let a lever change through time.",
    "held_out": "Do not trust it beyond the days that it was fitted to.",
}


def accept(samples: Samples, settings: CalibrationSettings) -> tuple[float, np.ndarray]:
    """Return the highest loss that is accepted, and each point's weight, which is 0 if it is not.

    This is rejection sampling (approximate Bayesian computation) under a uniform prior. Later
    rounds lie closer together, so each point is weighted by the space that it stands for. After
    Metropolis, a point's weight is the share of the steps spent there.
    """
    ranked, losses = samples.ranked(), np.array(samples.losses)
    if samples.posterior:
        weights = samples.posterior.weights(np.array(samples.units))
        return float(np.nanmax(losses[weights > 0], initial=losses[ranked[0]])), weights
    first = ranked[np.array(samples.rounds)[ranked] == 1]
    first = first if len(first) else ranked
    limit = settings.accept_loss
    if limit is None:
        limit = losses[first[math.ceil(settings.accept_share * len(first) - 1e-9) - 1]]
    accepted = losses <= limit
    accepted[ranked[0]] = True
    units = np.array(samples.units)
    density = sum(
        ((low <= units) & (units <= high)).all(axis=1) / np.prod(high - low)
        for low, high in samples.boxes
    )
    weights = accepted / (density if samples.boxes else 1)
    return float(limit), weights / weights.sum()


def misses_of(plan: Plan, curves: np.ndarray) -> dict[str, float]:
    """Return the bad misses of the mean of some runs, which are cases per 100,000 by day."""
    target = plan.target
    simulated = curves.mean(axis=0)[target.days] * target.inhabitants / 100_000
    return bad_misses(target.days, simulated, target.cases, target.earlier_cases, plan.fitted.stop)


def on_misses(misses: Mapping[str, float]) -> list[str]:
    """Return a warning for each bad miss."""
    return [
        f"The fit misses the reported cases badly {MISSES[kind]}, by {share:,.0%} of the new cases "
        f"there. {_ADVICE[kind]}"
        for kind, share in misses.items()
    ]


def warnings_about(
    samples: Samples, parameters: Sequence[Parameter], limit: float, idle: Collection[str]
) -> list[str]:
    """Say where the best point lies on a bound, what the data leave open, and what failed.

    `idle` has the keys that do not move the loss.
    """
    ranked, units = samples.ranked(), np.array(samples.units)
    first = ranked[np.array(samples.rounds)[ranked] == 1]
    good = units[np.append(first[: max(min(8, len(first) // 4), len(first) // 20)], ranked[0])]
    near = max(_NEAR_A_BOUND, 1 / max(samples.rounds.count(1), _ENOUGH_TO_JUDGE))
    warnings = samples.posterior.warnings() if samples.posterior else []
    if samples.posterior:
        good = np.quantile(samples.posterior.units, [0.1, 0.9], axis=(0, 1))
    for parameter, best, column in zip(parameters, units[ranked[0]], good.T, strict=True):
        if parameter.key in idle:
            warnings.append(
                f"The data do not pin down {parameter.key} at all: it has no effect on the loss, "
                "so its best value is arbitrary. Set it by hand, and remove its range."
            )
            continue
        for side, end, bound in (("lower", 0, parameter.low), ("upper", 1, parameter.high)):
            if parameter.at(best) == bound or (
                parameter.scale != "integer" and abs(best - end) <= near
            ):
                warnings.append(
                    f"The best {parameter.key} lies on the {side} bound of its range, {bound:g}. "
                    "A better fit may lie beyond it."
                )
        low, high = parameter.at(column.min()), parameter.at(column.max())
        if len(first) >= _ENOUGH_TO_JUDGE and np.ptp(column) > _SPREAD_WHEN_FREE and low < high:
            warnings.append(
                f"The data do not pin down {parameter.key}: points that fit nearly as well as the "
                f"best have values from {low:.4g} to {high:.4g}."
            )
    if len(first) < _ENOUGH_TO_JUDGE and not samples.posterior:
        warnings.append("There are too few points to tell whether the data pin the values down.")
    if samples.losses[ranked[0]] > limit:
        warnings.append(f"No point reaches accept_loss, {limit:g}. Only the best is accepted.")
    if errors := [error for error in samples.errors if error]:
        warnings.append(
            f"{counted(len(errors), 'point')} of {len(units):,} failed. The first: {errors[0]}"
        )
    return warnings
