"""The search for the best point, and the record of every point tried."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from abm_core.draws import make_key
from abm_core.errors import InputError
from epiloom.commands.calibrate.plan import Plan
from epiloom.commands.calibrate.posterior import Posterior, sample_posterior
from epiloom.execution.runner import Runner
from epiloom.inference import designs
from epiloom.inference.losses import Loss
from epiloom.inference.parameters import to_points
from epiloom.inference.trial import Measured, Trial
from epiloom.simulation.study import Point, PreparedStudy

COLUMN = "cumulative_cases_per_100k"

_SHARE_KEPT = 0.05  # of a round's points, around which the next round is laid
_POINTS_A_CHAIN = 8  # among which Metropolis chooses its starts
_PADDING = 0.15  # of that box's width, on either side
_POSITIONS = (0, 0.25, 0.5, 0.75, 1)  # in its range, at which a parameter has to move the loss
_ROUNDING = 1e-12  # of a loss


@dataclass
class Samples:
    """Every point tried, in order.

    Attributes:
        units: Their positions in the unit cube.
        losses: NaN for those that failed.
        errors: Why they did.
        rounds: From 1. SCE-UA's and Metropolis's random start is round 1, and the rest round 2.
        boxes: For each Latin hypercube, the corners of the part of the cube that it covers.
        posterior: What the chains found, if there were any.
    """

    units: list[np.ndarray] = field(default_factory=list)
    losses: list[float] = field(default_factory=list)
    errors: list[str | None] = field(default_factory=list)
    rounds: list[int] = field(default_factory=list)
    boxes: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    posterior: Posterior | None = None

    def ranked(self) -> np.ndarray:
        """Return the indices of the points that did not fail, best first."""
        if np.isnan(self.losses).all():
            raise InputError(f"Every point of the calibration failed. The first: {self.errors[0]}")
        return np.argsort(self.losses, kind="stable")[: np.isfinite(self.losses).sum()]


class Search:
    """Tries points on a workbench."""

    def __init__(self, study: PreparedStudy, plan: Plan, loss: Loss) -> None:
        self._study, self._plan, self._loss = study, plan, loss
        self._settings = settings = study.settings.calibration
        self._key = make_key(study.settings.seed, "calibration")
        is_walk = settings.method == "metropolis"
        size = _POINTS_A_CHAIN * settings.chains if is_walk else settings.samples
        # All designs are drawn now, before other threads could draw from spotpy's generator.
        self._designs = [
            designs.latin_hypercube(size, len(plan.parameters), make_key(self._key, n))
            for n in range(settings.rounds)
        ]
        self.first_points = to_points(plan.parameters, self._designs[0])
        self.samples = Samples()

    def trial(self, points: Sequence[Point], replicates: range | None = None) -> Trial:
        """Return the job that measures some points at every report, by default in all runs."""
        plan, repeated = self._plan, self._settings.method != "lhs"
        days = plan.target.days.tolist()
        replicates = replicates or plan.replicates
        return Trial(
            self._study, plan.scenario, points, replicates, COLUMN, days, repeated=repeated
        )

    def carry_out(self, runner: Runner) -> Samples:
        """Search, and return all that was tried."""
        settings, dimensions = self._settings, len(self._plan.parameters)
        runs = settings.samples * len(self._plan.replicates)
        if settings.method == "sceua":
            _, random_points = designs.first_population(dimensions)

            def loss_at(unit: np.ndarray) -> float:
                self._try(runner, unit[None], 1 + (len(self.samples.units) >= random_points))
                return self.samples.losses[-1]

            with runner.progress("Searching", runs):
                designs.shuffled_complex_evolution(loss_at, settings.samples, dimensions, self._key)
            return self.samples
        if settings.method == "metropolis":
            return self._walk(runner)
        for number, design in enumerate(self._designs, start=1):
            low, high = (
                self._next_box() if number > 1 else (np.zeros(dimensions), np.ones(dimensions))
            )
            self.samples.boxes.append((low, high))
            with runner.progress(f"Round {number} of {settings.rounds}", runs):
                self._try(runner, low + design * (high - low), number)
        return self.samples

    def without_effect(self, runner: Runner, best: Point) -> list[str]:
        """Return the keys that leave the loss as it is when they alone move from the best point.

        One run at the far end of its range clears most. The others get a closer look.
        """

        def changes(values: dict[str, set[float]], replicates: range) -> dict[str, list[bool]]:
            """Return whether the loss changes at each value. Those that fail are left out."""
            moves = [(key, v) for key, own in values.items() for v in sorted(own - {best[key]})]
            job = self.trial([best, *(best | {key: value} for key, value in moves)], replicates)
            at_best, *losses = (self._score(m)[0] for m in job.measurements(runner.run_job(job)))
            found: dict[str, list[bool]] = {key: [] for key in values}
            for (key, _), loss in zip(moves, losses, strict=True):
                if math.isfinite(loss - at_best):
                    found[key].append(not math.isclose(loss, at_best, rel_tol=_ROUNDING))
            return found

        plan = self._plan
        far = {p.key: {p.at(best[p.key] < p.at(0.5))} for p in plan.parameters}
        at_far = changes(far, plan.replicates[:1])
        spread = {
            p.key: {*map(p.at, _POSITIONS)} for p in plan.parameters if not any(at_far[p.key])
        }
        closer = changes(spread, plan.replicates) if spread else {}
        return [key for key, changed in closer.items() if changed and not any(changed)]

    def _walk(self, runner: Runner) -> Samples:
        """Start the chains from the best points of a small hypercube, and sample the posterior."""
        settings, samples = self._settings, self.samples

        def tried(units: np.ndarray) -> np.ndarray:
            self._try(runner, units, 2)
            return np.array(samples.losses[-len(units) :])

        def aside(units: np.ndarray) -> np.ndarray:
            return np.array([loss for loss, _ in self._measure(runner, units)])

        points = settings.chains * settings.samples + len(self._designs[0])
        with runner.progress("Sampling", points * len(self._plan.replicates)):
            self._try(runner, self._designs[0], 1)
            starts = self._designs[0][np.resize(samples.ranked(), settings.chains)]
            samples.posterior = sample_posterior(
                tried, aside, starts, self._plan, settings, self._loss.is_rmse, self._key
            )
        return samples

    def _next_box(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a box around the best points so far."""
        size, dimensions = self._designs[0].shape
        kept = max(math.ceil(_SHARE_KEPT * size), 2 * dimensions + 2)
        best = np.array(self.samples.units)[self.samples.ranked()[:kept]]
        low, high = best.min(axis=0), best.max(axis=0)
        last_low, last_high = self.samples.boxes[-1]
        padding = np.maximum(_PADDING * (high - low), (last_high - last_low) / size)
        return np.maximum(low - padding, 0), np.minimum(high + padding, 1)

    def _try(self, runner: Runner, units: np.ndarray, round_number: int) -> None:
        samples = self.samples
        for unit, (loss, error) in zip(units.copy(), self._measure(runner, units), strict=True):
            samples.units.append(unit)
            samples.losses.append(loss)
            samples.errors.append(error)
            samples.rounds.append(round_number)

    def _measure(self, runner: Runner, units: np.ndarray) -> Iterator[tuple[float, str | None]]:
        job = self.trial(to_points(self._plan.parameters, units))
        return map(self._score, job.measurements(runner.run_job(job)))

    def _score(self, measured: Measured) -> tuple[float, str | None]:
        if measured.error:
            return math.nan, measured.error
        try:
            loss = self._loss.of(measured.values.mean(axis=0), self._plan.fitted)
        except Exception as error:  # the user's function may raise anything
            return math.nan, f"The loss raised {type(error).__name__}: {error}"
        return (loss, None) if math.isfinite(loss) else (math.nan, f"The loss is {loss}.")
