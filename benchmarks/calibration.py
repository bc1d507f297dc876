"""The article's calibration of Baden-Württemberg: 180 points x 60 replicates of 100,000 people."""

import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from harness import Scorecard, one_core, timed
from peers import run_covasim

import abm

ROUNDS = 3


def whole_command() -> None:
    """Run it as a user would, from starting Python to the report."""
    with tempfile.TemporaryDirectory() as folder:
        epiloom = Path(sys.executable).with_name("epiloom")
        command = [epiloom, "calibrate", "baden-wuerttemberg", "--workers=2", f"--out={folder}"]
        subprocess.run(command, check=True, capture_output=True)


def main() -> bool:
    """Time the four in turns. Every calibration includes scoring the winner on 240 replicates."""
    card, study = Scorecard("covasim", "spotpy"), abm.Study.example("baden-wuerttemberg")
    study.with_settings({"calibration.samples": 2}).calibrate(progress=False)
    run_covasim("baseline", 0)
    rounds = []
    for seed in range(1, ROUNDS + 1):
        with one_core():
            covasim = timed(partial(run_covasim, "baseline", seed))[0]
            one = timed(partial(study.calibrate, workers=1, progress=False))[0]
        two = timed(partial(study.calibrate, workers=2, progress=False))[0]
        rounds.append((covasim, one, two, timed(whole_command)[0]))
    covasim, one, two, command = map(statistics.median, zip(*rounds, strict=True))
    card.note("one run of Covasim", f"{covasim:.2f} s")
    card.note("Study.calibrate on one core; on two", f"{one:.1f} s; {two:.1f} s")
    card.note("the whole command on two cores", f"{command:.1f} s")
    card.at_most("the whole command, in runs of Covasim", command / covasim, 12)
    card.at_least("two cores against one", one / two, 1.7)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
