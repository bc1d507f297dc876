"""The travel model's whole calibration, and one solution against scipy.

It needs the public data sets, from the folder that EPILOOM_DATA names.
"""

import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from findings import DATA
from harness import Scorecard, median_seconds, one_core, timed
from scipy.integrate import solve_ivp

import epiloom
from aggregate.travel.solver import HOME, by_day, solve

REPORTS = DATA / "jhu/vintage_2021-04"
TOLERANCE = 1e-5


def with_scipy(
    start: np.ndarray, history: np.ndarray, imports: np.ndarray, study: epiloom.Study
) -> np.ndarray:
    """Return the infected by day, by the method of steps: a call of RK45 for each delay's days.

    Its tolerance is the loosest power of ten that comes within 0.1 % of ours.
    """
    beta, mu, tau = (
        np.ravel(study.get(f"travel.{key}"))[0]
        for key in ("transmission", "fatality", "days_to_death")
    )
    days, people = len(imports) // 3, start.sum()
    nodes = np.repeat(np.arange(days), 3) + np.tile([0, 0.5, 1 - 1e-9], days)
    before, state, infected = (
        lambda t: np.interp(t, np.arange(1 - len(history), 1), history),
        start,
        [],
    )
    for first in np.arange(0, days, tau):

        def slope(t: float, y: np.ndarray, before=before) -> list[float]:
            new, dying = (
                beta * y[0] * y[2] / people + np.interp(t, nodes, imports),
                mu * before(t - tau) / 10,
            )
            healing = (1 - mu) * y[2] / 10
            return [-new, new - y[1] / 3, y[1] / 3 - healing - dying, healing, dying]

        found = solve_ivp(
            slope, (first, min(first + tau, days)), state, dense_output=True, rtol=TOLERANCE
        )
        before, state = lambda t, piece=found.sol: piece(t)[2], found.y[:, -1]
        infected += before(np.arange(np.floor(first) + 1, np.floor(found.t[-1]) + 1)).tolist()
    return np.array(infected)


def one_solution(card: Scorecard) -> None:
    """Time the home's 106 days under a given import pressure, as each step of a fit does."""
    study = epiloom.Study.example("travel").with_settings({"travel.reports": REPORTS})
    blueprint = study._prepared.scenario("baseline").blueprints["travel"]
    parameters = blueprint.calendar.parameters
    home, own = blueprint.home_with_travel(parameters), parameters[HOME]
    trajectory = solve(home, own)
    given = (
        by_day(home, trajectory)[[0, 1, 2, 4, 5], 0],
        trajectory[2, : home.active.shape[1]],
        own[-1] * home.pressure.ravel(),
    )
    error = np.abs(with_scipy(*given, study) / by_day(home, trajectory)[2, 1:] - 1).max()
    rounds = [
        (
            median_seconds(lambda: with_scipy(*given, study), 5),
            median_seconds(lambda: solve(home, own), 500),
        )
        for _ in range(7)
    ]
    theirs, ours = np.median(rounds, axis=0)
    card.note("One solution: epiloom; scipy", f"{1e6 * ours:.1f} µs; {1e3 * theirs:.1f} ms")
    card.at_most("They differ by, in %", 100 * error, 0.1)
    card.at_least("scipy's time over ours", statistics.median(a / b for a, b in rounds), 100)

    def whole_model() -> None:
        epiloom.Model(study).run()

    card.note(
        "All 56 countries through epiloom.Model", f"{1e3 * median_seconds(whole_model, 20):.1f} ms"
    )


def whole_calibration(card: Scorecard, folder: Path) -> None:
    """Time the command, from starting Python to the report. The first run compiles."""
    command = [
        sys.executable,
        "-m",
        "epiloom",
        "calibrate",
        "travel",
        f"--out={folder}",
        "--overwrite",
    ]
    command += [f"--set=travel.reports={REPORTS}", "--workers=2"]
    subprocess.run([*command, "--set=calibration.samples=10"], check=True, capture_output=True)
    seconds, _ = timed(lambda: subprocess.run(command, check=True, capture_output=True))
    card.at_most("58 fits, each 4 chains of 20,000 steps, on two cores: seconds", seconds, 60)


def main() -> None:
    """Print the figures, and fail if a target is missed."""
    card = Scorecard("scipy")
    with one_core():
        one_solution(card)
    with tempfile.TemporaryDirectory() as folder:
        whole_calibration(card, Path(folder))
    sys.exit(card.missed)


if __name__ == "__main__":
    main()
