"""The search of a calibration, by Latin hypercubes, SCE-UA or Metropolis, and its record."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from abm_core.draws import make_key
from abm_core.errors import InputError
from abm_core.fitting.metropolis import metropolis
from abm_core.fitting.posterior import (
    Posterior,
    hessian_intervals,
    information_criteria,
    is_on_a_bound,
)
from epiloom.commands.calibrate.plan import CalibrationPlan
from epiloom.config.sections import CalibrationSettings
from epiloom.execution.runner import Runner
from epiloom.inference import samplers
from epiloom.inference.losses import Loss
from epiloom.inference.parameters import to_points
from epiloom.inference.trial import PointResult, Trial
from epiloom.simulation.study import Point, PreparedStudy

COLUMN = "cumulative_cases_per_100k"

_SHARE_KEPT = 0.05  # of a round's points, around which the box of the next round is laid
_PADDING = 0.15  # of that box's width, on either side
_CANDIDATES_A_CHAIN = 8  # random points, among which Metropolis chooses its starts
_FIRST_SPREAD = 0.05  # the standard deviation of the first proposals, as a share of each range
_PROBES = (0, 0.25, 0.5, 0.75, 1)  # the positions at which a parameter's effect is tested
_ROUNDING = 1e-12  # the relative difference below which two losses count as equal


class MetropolisFit(NamedTuple):
    """The output of Metropolis, under a prior that is uniform on each parameter's scale.

    Attributes:
        positions: The steps after the warm-up in the unit cube, by chain, step and dimension.
        posterior: The same steps as values of the parameters.
        estimates: A row for each parameter, with its intervals and convergence diagnostics.
        criteria: The log-likelihood, BIC and AIC of the best point.
    """

    positions: np.ndarray
    posterior: Posterior
    estimates: pd.DataFrame
    criteria: dict[str, float]


@dataclass
class SampledPoints:
    """Every point that was tried, in order.

    Attributes:
        positions: Their positions in the unit cube.
        losses: Their losses, which are NaN where a point failed.
        errors: The error messages of the points that failed.
        rounds: Their rounds, from 1. With SCE-UA and Metropolis, the random starting points are
            round 1 and all others round 2.
        boxes: For each Latin hypercube, the corners of the part of the cube that it covers.
        chains: The output of Metropolis, if that is the method.
    """

    positions: list[np.ndarray] = field(default_factory=list)
    losses: list[float] = field(default_factory=list)
    errors: list[str | None] = field(default_factory=list)
    rounds: list[int] = field(default_factory=list)
    boxes: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    chains: MetropolisFit | None = None

    def ranked(self) -> np.ndarray:
        """Return the indices of the points that did not fail, best first."""
        if np.isnan(self.losses).all():
            raise InputError(f"Every point of the calibration failed. The first: {self.errors[0]}")
        return np.argsort(self.losses, kind="stable")[: np.isfinite(self.losses).sum()]

    def ranked_in_first_round(self) -> np.ndarray:
        """Like `ranked`, for the points of round 1, which are spread evenly over the ranges."""
        ranked = self.ranked()
        return ranked[np.array(self.rounds)[ranked] == 1]

    def accept(self, settings: CalibrationSettings) -> tuple[float, np.ndarray]:
        """Return the highest accepted loss, and each point's weight, which is 0 if it is rejected.

        This is rejection sampling (approximate Bayesian computation) under a uniform prior. Later
        rounds sample more densely, so each point is weighted by the inverse of that density. After
        Metropolis, a point's weight is the share of the steps spent there.
        """
        ranked, losses, positions = self.ranked(), np.array(self.losses), np.array(self.positions)
        if self.chains:
            index_of = {position.tobytes(): index for index, position in enumerate(positions)}
            steps = self.chains.positions.reshape(-1, positions.shape[1])
            visits = [index_of[position.tobytes()] for position in steps]
            weights = np.bincount(visits, minlength=len(positions)) / len(visits)
            return float(np.nanmax(losses[weights > 0], initial=losses[ranked[0]])), weights
        first = self.ranked_in_first_round()
        first = first if len(first) else ranked
        limit = settings.accept_loss
        if limit is None:
            limit = losses[first[math.ceil(settings.accept_share * len(first) - 1e-9) - 1]]
        accepted = losses <= limit
        accepted[ranked[0]] = True
        density = sum(
            ((low <= positions) & (positions <= high)).all(axis=1) / np.prod(high - low)
            for low, high in self.boxes
        )
        weights = accepted / (density if self.boxes else 1)
        return float(limit), weights / weights.sum()


class ParameterSearch:
    """Evaluates the loss at the points that the study's method chooses.

    Attributes:
        first_points: The points of the first Latin hypercube, which are known before any run.
        samples: The record of the points tried so far.
    """

    def __init__(self, study: PreparedStudy, plan: CalibrationPlan, loss: Loss) -> None:
        self._study, self._plan, self._loss = study, plan, loss
        self._settings = settings = study.settings.calibration
        self._key = make_key(study.settings.seed, "calibration")
        is_metropolis = settings.method == "metropolis"
        size = _CANDIDATES_A_CHAIN * settings.chains if is_metropolis else settings.samples
        # All designs are drawn now, before other threads could draw from spotpy's generator.
        self._designs = [
            samplers.latin_hypercube(size, len(plan.parameters), make_key(self._key, n))
            for n in range(settings.rounds)
        ]
        self.first_points = to_points(plan.parameters, self._designs[0])
        self.samples = SampledPoints()

    def trial(self, points: Sequence[Point], replicates: range | None = None) -> Trial:
        """Return the job that simulates some points up to the last report."""
        plan, repeated = self._plan, self._settings.method != "lhs"
        days = plan.target.days.tolist()
        replicates = replicates or plan.replicates
        return Trial(
            self._study, plan.scenario, points, replicates, COLUMN, days, repeated=repeated
        )

    def run(self, runner: Runner) -> SampledPoints:
        """Carry out the search, and return every point that was tried."""
        settings, dimensions = self._settings, len(self._plan.parameters)
        runs = settings.samples * len(self._plan.replicates)
        if settings.method == "sceua":
            _, random_points = samplers.first_population(dimensions)

            def loss_at(position: np.ndarray) -> float:
                self._record(
                    runner, position[None], 1 + (len(self.samples.positions) >= random_points)
                )
                return self.samples.losses[-1]

            with runner.progress("Searching", runs):
                samplers.shuffled_complex_evolution(
                    loss_at, settings.samples, dimensions, self._key
                )
            return self.samples
        if settings.method == "metropolis":
            points = settings.chains * settings.samples + len(self._designs[0])
            with runner.progress("Sampling", points * len(self._plan.replicates)):
                self.samples.chains = self._run_chains(runner)
            return self.samples
        for number, design in enumerate(self._designs, start=1):
            low, high = self._next_box()
            self.samples.boxes.append((low, high))
            with runner.progress(f"Round {number} of {settings.rounds}", runs):
                self._record(runner, low + design * (high - low), number)
        return self.samples

    def without_effect(self, runner: Runner, best: Point) -> list[str]:
        """Return the keys that do not change the loss when they alone move from the best point.

        One run at the far end of its range shows an effect for most keys. The others are tested at
        several values, in all replicates.
        """

        def changes(values: dict[str, set[float]], replicates: range) -> dict[str, list[bool]]:
            """Return whether the loss changes at each value. Those that fail are left out."""
            moves = [(key, v) for key, tried in values.items() for v in sorted(tried - {best[key]})]
            job = self.trial([best, *(best | {key: value} for key, value in moves)], replicates)
            at_best, *losses = (
                self._score(result)[0] for result in job.results(runner.run_job(job))
            )
            changed_at: dict[str, list[bool]] = {key: [] for key in values}
            for (key, _), loss in zip(moves, losses, strict=True):
                if math.isfinite(loss - at_best):
                    changed_at[key].append(not math.isclose(loss, at_best, rel_tol=_ROUNDING))
            return changed_at

        plan = self._plan
        far = {p.key: {p.at(best[p.key] < p.at(0.5))} for p in plan.parameters}
        at_far = changes(far, plan.replicates[:1])
        spread = {p.key: {*map(p.at, _PROBES)} for p in plan.parameters if not any(at_far[p.key])}
        closer = changes(spread, plan.replicates) if spread else {}
        return [key for key, changed in closer.items() if changed and not any(changed)]

    def _run_chains(self, runner: Runner) -> MetropolisFit:
        """Sample the posterior, starting from the best points of a small Latin hypercube."""
        settings, samples, design = self._settings, self.samples, self._designs[0]
        parameters = self._plan.parameters

        def log_density(positions: np.ndarray, _: np.ndarray) -> np.ndarray:
            self._record(runner, positions, 2)
            return self._log_likelihood(samples.losses[-len(positions) :])

        def unrecorded(positions: np.ndarray) -> np.ndarray:
            return self._log_likelihood([loss for loss, _ in self._evaluate(runner, positions)])

        self._record(runner, design, 1)
        starts = design[np.resize(samples.ranked(), settings.chains)]
        spreads = np.array([_FIRST_SPREAD * np.eye(len(parameters))] * settings.chains)
        keys = [make_key(self._key, "chain", chain) for chain in range(settings.chains)]
        positions, densities = metropolis(log_density, starts, spreads, settings.samples, keys)

        flat, best = positions.reshape(-1, len(parameters)), np.argmax(densities)
        values = pd.DataFrame(to_points(parameters, flat)).to_numpy(dtype=float)
        names = [parameter.key for parameter in parameters]
        posterior = Posterior(names, values[best], values.reshape(positions.shape))

        sd, is_whole = flat.std(axis=0), [parameter.scale == "integer" for parameter in parameters]
        steps = np.where(is_on_a_bound(flat[best], sd) | is_whole, 0, 0.3 * sd)
        slopes = [parameter.slope(at) for parameter, at in zip(parameters, flat[best], strict=True)]
        half_widths = hessian_intervals(unrecorded, flat[best], steps).mul(slopes, axis=0)
        estimates = posterior.summary().drop(columns="best").join(half_widths)
        criteria = {}
        if math.isfinite(highest := float(densities.flat[best])):
            criteria = information_criteria(highest, len(parameters), self._plan.reports_fitted)
        return MetropolisFit(positions, posterior, estimates, criteria)

    def _log_likelihood(self, losses: Sequence[float]) -> np.ndarray:
        """Convert losses to log-likelihoods. The RMSE implies Gaussian errors of unknown size."""
        values, reports = np.array(losses), self._plan.reports_fitted
        if self._loss.is_rmse:
            return -reports / 2 * np.log(2 * np.pi * math.e * values**2 + 1e-300)
        return -values

    def _next_box(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the corners of the next round's box: the whole cube, or around the best points."""
        size, dimensions = self._designs[0].shape
        if not self.samples.boxes:
            return np.zeros(dimensions), np.ones(dimensions)
        kept = max(math.ceil(_SHARE_KEPT * size), 2 * dimensions + 2)
        best = np.array(self.samples.positions)[self.samples.ranked()[:kept]]
        low, high = best.min(axis=0), best.max(axis=0)
        last_low, last_high = self.samples.boxes[-1]
        padding = np.maximum(_PADDING * (high - low), (last_high - last_low) / size)
        return np.maximum(low - padding, 0), np.minimum(high + padding, 1)

    def _record(self, runner: Runner, positions: np.ndarray, round_number: int) -> None:
        samples = self.samples
        for position, (loss, error) in zip(
            positions.copy(), self._evaluate(runner, positions), strict=True
        ):
            samples.positions.append(position)
            samples.losses.append(loss)
            samples.errors.append(error)
            samples.rounds.append(round_number)

    def _evaluate(
        self, runner: Runner, positions: np.ndarray
    ) -> Iterator[tuple[float, str | None]]:
        job = self.trial(to_points(self._plan.parameters, positions))
        return map(self._score, job.results(runner.run_job(job)))

    def _score(self, result: PointResult) -> tuple[float, str | None]:
        if result.error:
            return math.nan, result.error
        try:
            loss = self._loss.score(result.values.mean(axis=0), self._plan.fitted)
        except Exception as error:  # the user's function may raise anything
            return math.nan, f"The loss raised {type(error).__name__}: {error}"
        return (loss, None) if math.isfinite(loss) else (math.nan, f"The loss is {loss}.")
