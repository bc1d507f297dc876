"""Time and memory from 1 to 83 million people, with 50 in 100,000 infected at the start."""

import json
import resource
import subprocess
import sys
from functools import partial

import psutil
from harness import Scorecard, median_seconds, one_core

import epiloom


def run_once(size: int) -> float:
    """Draw a population, run the baseline, and return its cases per 100,000."""
    changes = {"people.size": size, "people.initial_infections": size // 2000, "replicates": 1}
    changes |= {"people.reported_before": size // 2000}
    study = epiloom.Study.example("baden-wuerttemberg").with_settings(changes)
    return study.run(scenarios="baseline", workers=1).summary()["mean"][0]


def measure(size: int) -> list[float]:
    """Return seconds, and bytes before and at the peak. It needs a process of its own."""
    run_once(10_000)
    before = psutil.Process().memory_info().rss
    seconds = median_seconds(partial(run_once, size), 5 if size < 20_000_000 else 1)
    unit = 1 if sys.platform == "darwin" else 1024
    return [seconds, before, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit]


def main() -> bool:
    """Measure each size in a fresh process."""
    card, times = Scorecard(), {}
    for millions in (1, 10, 83):
        size = millions * 10**6
        output = subprocess.check_output([sys.executable, __file__, str(size)])
        times[millions], before, peak = json.loads(output)
        card.note(
            f"{millions} million people", f"{times[millions]:.3f} s, peak {peak / 1e6:,.0f} MB"
        )
        if millions >= 10:
            card.note(
                "  bytes a person, without Python and its libraries",
                f"{(peak - before) / size:.1f}",
            )
            card.at_most("  bytes a person, whole process", peak / size, 64)
    card.at_most("time for 10 million over time for 1 million", times[10] / times[1], 20)
    return card.missed


if __name__ == "__main__":
    with one_core():
        if len(sys.argv) > 1:
            print(json.dumps(measure(int(sys.argv[1]))))
        else:
            sys.exit(main())
