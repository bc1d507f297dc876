"""The article's calibration of Baden-Württemberg: 180 points x 60 replicates of 100,000 people."""

import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import Scorecard, median_seconds, one_core, timed
from peers import run_covasim

import abm

ROUNDS = 3


def whole_command(workers: int) -> None:
    """Run it as a user would, from starting Python to the report."""
    with tempfile.TemporaryDirectory() as folder:
        epiloom = Path(sys.executable).with_name("epiloom")
        command = [epiloom, "calibrate", "baden-wuerttemberg", f"--out={folder}"]
        command.append(f"--workers={workers}")
        subprocess.run(command, check=True, capture_output=True)


def main() -> bool:
    """Time them in turns. Every calibration includes scoring the winner on 240 replicates."""
    card, study = Scorecard("covasim", "spotpy"), abm.Study.example("baden-wuerttemberg")
    study.calibrate(workers=2, progress=False)  # to warm up this process and its helper
    run_covasim("baseline", 0)
    rounds = []
    for seed in range(1, ROUNDS + 1):
        two = timed(partial(study.calibrate, workers=2, progress=False))[0]
        with one_core():
            one = timed(partial(study.calibrate, workers=1, progress=False))[0]
            rounds.append((timed(partial(run_covasim, "baseline", seed))[0], one, two))
    covasim, one, two = map(statistics.median, zip(*rounds, strict=True))
    alone, command = (median_seconds(partial(whole_command, n), ROUNDS) for n in (1, 2))
    card.note("one run of Covasim", f"{covasim:.2f} s")
    card.note("Study.calibrate, warm, on one core; on two", f"{one:.1f} s; {two:.1f} s")
    card.note("the whole command on one core; on two", f"{alone:.1f} s; {command:.1f} s")
    card.at_most("the whole command, in runs of Covasim", command / covasim, 12)
    card.at_least("two cores against one, warm", one / two, 1.7)
    card.note("two cores against one, with start-up and report", f"{alone / command:.2f}")
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
