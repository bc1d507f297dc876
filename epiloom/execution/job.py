"""A job: many runs, cut into tasks that can be done anywhere and in any order."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Hashable, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager
from itertools import islice
from typing import Any, NamedTuple

from abm_core.checksums import loaded_checksum, model_checksums
from epiloom.execution.store import Tables
from epiloom.simulation.counts import RunCounts
from epiloom.simulation.engine import simulate
from epiloom.simulation.study import PreparedStudy

_ENOUGH_TASKS = 32  # to keep the cores of a large machine busy
_MOST_RUNS_A_TASK = 64


class Job(ABC):
    """Runs every replicate of several variants of a study, such as its scenarios.

    A task is one replicate of some variants, which thereby share a population. How the work is
    cut depends on nothing but its size, so a job resumes on any number of workers.

    A pickled job leaves its study behind. That travels once for all of a command's jobs.
    """

    def __init__(self, study: PreparedStudy, variants: int, replicates: range) -> None:
        self.study, self._variants, self.replicates = study, variants, replicates
        groups = max(-(-_ENOUGH_TASKS // len(replicates)), -(-variants // _MOST_RUNS_A_TASK))
        self._group_size = -(-variants // groups)
        self.tasks = range(-(-variants // self._group_size) * len(replicates))
        self._per_thread = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: v for name, v in vars(self).items() if name not in ("study", "_per_thread")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _per_thread=threading.local())

    @property
    def runs(self) -> int:
        """The number of runs in all."""
        return self._variants * len(self.replicates)

    def content(self, task: int) -> tuple[range, int]:
        """Return a task's variants and its replicate."""
        group, index = divmod(task, len(self.replicates))
        variants = range(self._variants)[group * self._group_size :][: self._group_size]
        return variants, self.replicates[index]

    @abstractmethod
    def identity(self) -> str:
        """Return a text that differs between jobs on one study whose tables can differ."""

    @abstractmethod
    def perform(self, task: int) -> Tables:
        """Do a task."""

    @abstractmethod
    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak."""

    def other_code(self, epiloom: str, models: Mapping[str, str]) -> str | None:
        """Name the code in this process whose checksum is not the sender's, if there is any."""
        if loaded_checksum() != epiloom:
            return "epiloom"
        here = model_checksums(self.study.settings.sections)
        return next((f"the model [{name}]" for name in here if here[name] != models[name]), None)

    def _shared(self, replicate: int) -> dict[Hashable, Any]:
        """Return where runs leave a population for the next. Each thread keeps its last one."""
        return vars(self._per_thread).setdefault("shared", {})

    def _simulate(
        self, study: PreparedStudy, scenario: str, replicate: int, days: int | None = None
    ) -> RunCounts:
        return simulate(study, scenario, replicate, days, self._shared(replicate))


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
