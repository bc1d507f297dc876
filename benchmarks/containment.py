"""The exact simulation against the direct method, and at ten times the regions.

It needs the public data sets, from the folder that EPILOOM_DATA names.
"""

import statistics
import sys
import tempfile
from pathlib import Path

import gillespie
import numpy as np
import pandas as pd
from findings import COUNTRIES
from harness import Scorecard, one_core, timed

import epiloom

GERMANY = epiloom.Study.example("local-containment").with_settings(
    {
        "containment.data": "public",
        "containment.leakiness": 0.32,
        "replicates": 1,
        "region_rows": "none",
    }
)


def seconds_and_events(study: epiloom.Study) -> tuple[float, float]:
    """Return the median time of three runs of `local`, and the infections and removals of one."""
    runs = [timed(lambda: study.run(scenarios="local", workers=1).daily) for _ in range(3)]
    daily = runs[0][1]
    events = daily["new_infections"].sum() + daily["removed"].iloc[-1] - daily["removed"].iloc[0]
    return statistics.median(seconds for seconds, _ in runs), events


def against_direct_method(card: Scorecard) -> None:
    """Time five years in turns."""
    start, rng = gillespie.start_of(epiloom.Model(GERMANY)), np.random.default_rng(1)
    rounds = []
    for _ in range(8):
        before, events = seconds_and_events(GERMANY)
        theirs = timed(lambda: gillespie.simulate(rng, *start, 1.14, 0.77, 0.32, 1e-4, True, 1826))
        rounds.append((theirs[0], (before + seconds_and_events(GERMANY)[0]) / 2))
    slow, fast = np.median(rounds[1:], axis=0)
    card.note("Events: epiloom; the direct method", f"{events:,}; {theirs[1][2]:,}")
    card.note("Five years of Germany: epiloom; the direct method", f"{fast:.3f} s; {slow:.2f} s")
    card.at_least(
        "The direct method's time over ours", statistics.median(a / b for a, b in rounds[1:]), 15
    )


def scale(card: Scorecard, folder: Path) -> None:
    """Time an event in ten Germanies, and in one that is cut ten times as finely."""
    regions = pd.read_csv(COUNTRIES["Germany"]["regions"], dtype={"ags": str})
    copies = (regions.assign(ags=f"{copy}-" + regions["ags"]) for copy in range(10))
    pd.concat(copies).to_csv(folder / "regions.csv", index=False)
    studies = [
        GERMANY,
        GERMANY.with_settings(
            {"containment.regions": folder / "regions.csv", "containment.initial_infected": 45_000}
        ),
        GERMANY.with_settings({"containment.max_size": 14_100}),
    ]
    rounds = np.array([[np.divide(*seconds_and_events(s)) for s in studies] for _ in range(5)])
    for study, seconds in zip(studies, np.median(rounds, axis=0), strict=True):
        card.note(
            f"An event among {len(epiloom.Model(study).regions):,} regions",
            f"{1e9 * seconds:.0f} ns",
        )
    _, larger, finer = np.median(rounds / rounds[:, :1], axis=0)
    card.at_most("An event's cost in ten Germanies over that in one", larger, 2)
    card.note("The same for one Germany in ten times the parts", f"{finer:.2f}")


def main() -> None:
    """Print the figures, and fail if a target is missed."""
    card = Scorecard("numba")
    with tempfile.TemporaryDirectory() as folder, one_core():
        against_direct_method(card)
        scale(card, Path(folder))
    sys.exit(card.missed)


if __name__ == "__main__":
    main()
