"""The article's calibration of Baden-Württemberg: 180 points x 60 replicates of 100,000 people."""

import statistics
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import psutil
from harness import Scorecard, one_core, timed
from peers import run_covasim

import epiloom

WARM_ROUNDS, COLD_ROUNDS = 7, 3


def whole_command(workers: int) -> None:
    """Run it as a user would, from starting Python to the report."""
    with tempfile.TemporaryDirectory() as folder:
        epiloom = Path(sys.executable).with_name("epiloom")
        command = [epiloom, "calibrate", "baden-wuerttemberg", f"--out={folder}"]
        command.append(f"--workers={workers}")
        subprocess.run(command, check=True, capture_output=True)


def busy_seconds() -> float:
    """Return the processor time that this process and its workers have used."""
    process = psutil.Process()
    return sum(sum(p.cpu_times()[:2]) for p in (process, *process.children()))


def main() -> bool:
    """Time them in turns. Every calibration includes scoring the winner on 240 replicates."""
    card, study = Scorecard("covasim", "spotpy"), epiloom.Study.example("baden-wuerttemberg")
    study.calibrate(workers=2, progress=False)  # to warm up this process and its worker
    run_covasim("baseline", 0)
    warm = []
    for _ in range(WARM_ROUNDS):
        before = busy_seconds()
        two = timed(partial(study.calibrate, workers=2, progress=False))[0]
        busy = (busy_seconds() - before) / two
        one = timed(partial(study.calibrate, workers=1, progress=False))[0]
        warm.append((one, two, one / two, busy))
    one, two, ratio, busy = map(statistics.median, zip(*warm, strict=True))
    card.note("Study.calibrate, warm, on one core; on two", f"{one:.1f} s; {two:.1f} s")
    card.at_least("two cores against one, warm", ratio, 1.7)
    card.note("  round by round", ", ".join(f"{row[2]:.2f}" for row in warm))
    card.note("  cores kept busy", f"{busy:.2f}")

    cold = []
    for seed in range(1, COLD_ROUNDS + 1):
        one, two = (timed(partial(whole_command, workers))[0] for workers in (1, 2))
        with one_core():
            covasim = timed(partial(run_covasim, "baseline", seed))[0]
        cold.append((one, two, one / two, two / covasim))
    one, two, ratio, runs = map(statistics.median, zip(*cold, strict=True))
    card.note("the whole command on one core; on two", f"{one:.1f} s; {two:.1f} s")
    card.note("two cores against one, with start-up and report", f"{ratio:.2f}")
    card.at_most("the whole command, in runs of Covasim", runs, 12)
    return card.missed


if __name__ == "__main__":
    sys.exit(main())
