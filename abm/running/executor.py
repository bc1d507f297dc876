"""The one way in which tasks get done.

Locally they run in threads. The kernels release the interpreter's lock, so threads use every core,
and unlike processes they start at once, share their inputs and need no `__main__` guard.
"""

import os
from collections.abc import Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice

from abm.results.store import Tables
from abm.running.job import Job
from abm_core.errors import InputError
from abm_core.limits import check_memory


def count_cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


class Executor:
    """Does a job's tasks on so many cores, or on fewer if memory is short."""

    def __init__(self, workers: int | None) -> None:
        if workers is not None and (not isinstance(workers, int) or workers < 1):
            raise InputError(f"The number of workers is {workers}. Choose a whole number from 1.")
        self._workers = workers or count_cores()

    def check(self, job: Job) -> int:
        """Refuse a job that does not fit in memory, or else return how many workers it gets."""
        return check_memory(job.memory_needed(), most=min(self._workers, len(job.tasks)))

    def perform(self, job: Job, tasks: Iterable[int]) -> Iterator[tuple[int, Tables]]:
        """Yield tasks with their tables as they finish. Only a few are under way at a time."""
        workers, waiting = self.check(job), iter(tasks)
        if workers == 1:
            yield from ((task, job.perform(task)) for task in waiting)
            return
        pool = ThreadPoolExecutor(workers, "epiloom")
        under_way: dict[Future[Tables], int] = {}
        try:
            while True:
                for task in islice(waiting, 2 * workers - len(under_way)):
                    under_way[pool.submit(job.perform, task)] = task
                if not under_way:
                    return
                for future in wait(under_way, return_when=FIRST_COMPLETED).done:
                    yield under_way.pop(future), future.result()
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
