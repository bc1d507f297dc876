"""What all benchmarks share: timing, pinning to cores, and a table of targets."""

import os
import platform
import statistics
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import TypeVar

_Outcome = TypeVar("_Outcome")


def timed(work: Callable[[], _Outcome]) -> tuple[float, _Outcome]:
    """Return the seconds that a call takes, and what it returns."""
    start = time.perf_counter()
    outcome = work()
    return time.perf_counter() - start, outcome


def median_seconds(work: Callable[[], object], repeats: int) -> float:
    """Return the median seconds of so many calls."""
    return statistics.median(timed(work)[0] for _ in range(repeats))


@contextmanager
def one_core() -> Iterator[None]:
    """Keep all threads of this process, and its children, on one core. Only Linux can.

    BLAS threads would fight over that core, so `make benchmarks` sets OPENBLAS_NUM_THREADS to 1.
    """
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)

    def pin(allowed: set[int]) -> None:
        for thread in os.listdir("/proc/self/task"):  # noqa: PTH208
            os.sched_setaffinity(int(thread), allowed)

    pin({min(cores)})
    try:
        yield
    finally:
        pin(cores)


class Scorecard:
    """Prints figures beside their targets, and remembers whether any was missed."""

    def __init__(self, *packages: str) -> None:
        self.missed = False
        software = ", ".join(f"{name} {version(name)}" for name in ("epiloom", *packages))
        print(f"{software}; Python {platform.python_version()}; {os.cpu_count()} cores")

    def note(self, what: str, figure: str) -> None:
        """Print a figure that has no target."""
        print(f"{what:<64}{figure}", flush=True)

    def at_least(self, what: str, value: float, target: float) -> None:
        """Print a figure that should reach a target."""
        self._judge(what, value, f"at least {target:g}", value >= target)

    def at_most(self, what: str, value: float, target: float) -> None:
        """Print a figure that should stay within a target."""
        self._judge(what, value, f"at most {target:g}", value <= target)

    def _judge(self, what: str, value: float, target: str, met: bool) -> None:
        self.missed |= not met
        self.note(what, f"{value:,.2f} ({target}: {'met' if met else 'MISSED'})")
