"""The commuting model against MEmilio, at ten times the regions, and as a large ensemble.

It needs the public data sets, from the folder that EPILOOM_DATA names.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import memilio_peer
import numpy as np
import pandas as pd
import psutil
from harness import Scorecard, median_seconds, one_core, timed

import epiloom

DATA = Path(os.environ["EPILOOM_DATA"])
ARTICLES_RUNS = 200_000


def replicate(study: epiloom.Study) -> pd.DataFrame:
    """Build a model, run it, and return every region's days."""
    model = epiloom.Model(study)
    model.run()
    return model.daily


def against_memilio(card: Scorecard) -> None:
    """Time 30 days in turns. Ours has all links, triggers and tests, and includes the set-up."""
    ours = epiloom.Study.example("commuter-testing")
    ours = ours.with_settings({"commuting.data": "public", "days": 30})
    start = memilio_peer.start_of(memilio_peer.coinciding_study(30, {"commuting.data": "public"}))
    commuters, rounds = memilio_peer.real_commuters(DATA), []
    replicate(ours)
    for _ in range(7):
        simulation = memilio_peer.network(*start, commuters)
        before = median_seconds(lambda: replicate(ours), 15)
        theirs = timed(lambda simulation=simulation: simulation.advance(30))[0]
        rounds.append((theirs, (before + median_seconds(lambda: replicate(ours), 15)) / 2))
    theirs, seconds = np.median(rounds, axis=0)
    card.note(
        "30 days of 401 counties: epiloom; MEmilio", f"{1e3 * seconds:.1f} ms; {theirs:.2f} s"
    )
    card.at_least("MEmilio's time over ours", statistics.median(a / b for a, b in rounds), 100)


def copies_of_germany(copies: int, folder: Path) -> epiloom.Study:
    """Return a study of so many Germanies, each of whose counties sends a link to the next one."""
    counties = pd.read_csv(DATA / "germany/counties.csv", dtype={"ags": str})
    matrix = memilio_peer.real_commuters(DATA)
    home, work = np.nonzero(matrix >= 10)
    keys = [f"{copy}-" + counties["ags"].to_numpy() for copy in range(copies)]
    pairs = [(own[home], own[work], matrix[home, work]) for own in keys]
    pairs += [(own, keys[i - 1], 10) for i, own in enumerate(keys) if copies > 1]
    links = (pd.DataFrame(dict(zip(("home", "work", "people"), p, strict=True))) for p in pairs)
    files = {name: folder / f"{name}-{copies}.csv" for name in ("regions", "commuters")}
    pd.concat(counties.assign(ags=own) for own in keys).to_csv(files["regions"], index=False)
    pd.concat(links).to_csv(files["commuters"], index=False)
    changes = {f"commuting.{name}": file for name, file in files.items()}
    return epiloom.Study.example("commuter-testing").with_settings(changes | {"days": 30})


def scale(card: Scorecard, folder: Path) -> None:
    """Set the growth in time against the growth in links."""
    studies = [copies_of_germany(copies, folder) for copies in (1, 10)]
    links = [len(pd.read_csv(study.get("commuting.commuters"))) for study in studies]
    rounds = [[median_seconds(lambda s=s: replicate(s), 3) for s in studies] for _ in range(6)][1:]
    small, large = 1e3 * np.median(rounds, axis=0)
    card.note(
        f"401 regions, {links[0]:,} links; 4,010, {links[1]:,}", f"{small:.0f}; {large:.0f} ms"
    )
    growth = statistics.median(b / a for a, b in rounds)
    card.at_most("Growth in time over growth in links", growth * links[0] / links[1], 1.25)


def ensemble(replicates: int, folder: Path) -> tuple[float, float]:
    """Return the seconds and the peak bytes of the command, with its workers and its report."""
    changes = ("commuting.data=public", "commuting.maps=25", f"replicates={replicates}")
    command = [sys.executable, "-m", "epiloom", "run", "commuter-testing"]
    command += [f"--out={folder / str(replicates)}", *(f"--set={change}" for change in changes)]
    began, peak = time.perf_counter(), 0
    with psutil.Popen(command, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            try:
                family = (process, *process.children(recursive=True))
                peak = max(peak, sum(member.memory_info().rss for member in family))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.1)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - began, peak


def main() -> None:
    """Print the figures, and fail if a target is missed."""
    card = Scorecard("memilio-simulation")
    with tempfile.TemporaryDirectory() as folder:
        with one_core():
            against_memilio(card)
            scale(card, Path(folder))
        (_, few), (seconds, many) = (ensemble(count, Path(folder)) for count in (50, 500))
    card.note("16 strategies x 500 replicates of 60 days, all cores", f"{seconds:.0f} s")
    card.note(
        "At that rate, the article's 200,000 runs", f"{seconds * ARTICLES_RUNS / 8000 / 60:.0f} min"
    )
    card.note(
        "Peak memory for 50 and for 500 replicates", f"{few / 1e6:.0f} and {many / 1e6:.0f} MB"
    )
    card.at_most("Growth in memory for ten times the runs", many / few, 1.5)
    sys.exit(card.missed)


if __name__ == "__main__":
    main()
