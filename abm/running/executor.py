"""The one way in which tasks get done, here or on a cluster."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager
from itertools import islice
from numbers import Integral
from typing import NamedTuple

from abm.results.store import Tables
from abm.running.job import Job
from abm_core.errors import InputError
from abm_core.limits import check_memory


class Queue(NamedTuple):
    """Where one job's tasks go.

    Attributes:
        submit: Starts a task.
        room: Says how many tasks to keep under way. It is asked at least once a second.
    """

    submit: Callable[[int], Future[Tables]]
    room: Callable[[], int]


class Executor(ABC):
    """Does jobs' tasks, with only a few under way at a time, so that memory does not grow."""

    def perform(self, job: Job, tasks: Iterable[int]) -> Generator[tuple[int, Tables], None, None]:
        """Yield tasks with their tables, as they finish."""
        waiting = iter(tasks)
        under_way: dict[Future[Tables], int] = {}
        with self._queue(job) as queue:
            while True:
                for task in islice(waiting, max(queue.room() - len(under_way), 0)):
                    under_way[queue.submit(task)] = task
                if not under_way:
                    return
                for future in wait(under_way, timeout=1, return_when=FIRST_COMPLETED).done:
                    yield under_way.pop(future), future.result()

    @abstractmethod
    def check(self, job: Job) -> None:
        """Refuse a job that cannot be done, as far as that is known beforehand."""

    @abstractmethod
    def close(self) -> None:
        """Drop what is under way, and let go of the workers."""

    @abstractmethod
    def _queue(self, job: Job) -> AbstractContextManager[Queue]: ...


class Cores(Executor):
    """This machine's cores, or fewer if memory is short.

    The kernels release the interpreter's lock, so threads can use them all. Unlike processes,
    threads start at once, share their inputs and need no `__main__` guard in users' scripts.
    """

    def __init__(self, workers: int | None) -> None:
        if workers is not None and (not isinstance(workers, Integral) or workers < 1):
            raise InputError(f"The number of workers is {workers}. Choose a whole number from 1.")
        self._workers = int(workers or 0) or _count_cores()

    def check(self, job: Job) -> None:
        """Refuse a job whose runs do not fit in memory."""
        check_memory(job.memory_needed())

    def close(self) -> None:
        """Do nothing, as each job's threads end with it."""

    @contextmanager
    def _queue(self, job: Job) -> Iterator[Queue]:
        def do_now(task: int) -> Future[Tables]:
            done: Future[Tables] = Future()
            done.set_result(job.perform(task))
            return done

        workers = check_memory(job.memory_needed(), most=min(self._workers, len(job.tasks)))
        if workers == 1:  # in this thread, where debuggers and profilers see it
            yield Queue(do_now, lambda: 1)
            return
        pool = ThreadPoolExecutor(workers, "epiloom")
        try:
            yield Queue(lambda task: pool.submit(job.perform, task), lambda: 2 * workers)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)


def _count_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
