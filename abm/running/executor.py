"""The one way in which tasks get done, here or on a cluster."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager
from itertools import islice
from typing import NamedTuple

from abm.results.store import Tables
from abm.running.job import Job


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
