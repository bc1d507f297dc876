"""One replicate of 100,000 people for 100 days, beside Covasim and epiworldpy, on one core."""

import statistics
import sys
from functools import partial

from harness import Scorecard, one_core, timed
from peers import run_covasim, run_epiworld

import epiloom

ROUNDS = 5
OURS_A_ROUND = {"baseline": 20, "large": 3}
SETTINGS = {
    "baseline": {},
    "large": {"people.infection_probability": 0.07, "timetable": None},
}
TARGETS = {"baseline": (250, 35), "large": (15, 3)}


def run_epiloom(study: epiloom.Study, replicate: int) -> int:
    """Draw a population, run it, and return the number of people ever infected."""
    model = epiloom.Model(study, replicate=replicate)
    model.run()
    last_day = model.daily.iloc[-1]
    return int(last_day["population"] - last_day["susceptible"])


def main() -> bool:
    """Time the three in turns, so that they share the machine's moods."""
    card = Scorecard("covasim", "epiworldpy")
    for outbreak, ours in OURS_A_ROUND.items():
        study = epiloom.Study.example("baden-wuerttemberg").with_settings(SETTINGS[outbreak])
        contenders = {
            "epiloom": (partial(run_epiloom, study), ours),
            "Covasim": (partial(run_covasim, outbreak), 1),
            "epiworldpy": (partial(run_epiworld, outbreak), 1),
        }
        runs: dict[str, list[tuple[float, int]]] = {name: [] for name in contenders}
        for run, _ in contenders.values():
            run(0)  # to warm up
        for _ in range(ROUNDS):
            for name, (run, repeats) in contenders.items():
                for _ in range(repeats):
                    runs[name].append(timed(partial(run, len(runs[name]) + 1)))

        seconds = {}
        for name, measured in runs.items():
            seconds[name], infected = map(statistics.median, zip(*measured, strict=True))
            card.note(
                f"{outbreak}: {name}", f"{seconds[name] * 1e3:,.1f} ms, {infected:,.0f} infected"
            )
            if outbreak == "large":
                card.at_least(f"{outbreak}: {name}, % infected", infected / 1000, 60)
        for peer, target in zip(("Covasim", "epiworldpy"), TARGETS[outbreak], strict=True):
            card.at_least(
                f"{outbreak}: times as fast as {peer}", seconds[peer] / seconds["epiloom"], target
            )
    return card.missed


if __name__ == "__main__":
    with one_core():
        sys.exit(main())
