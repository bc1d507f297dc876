"""Jobs, which split many runs into independent tasks, and the executors that run them."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Hashable, Iterable, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import AbstractContextManager
from itertools import islice
from typing import Any, NamedTuple

from abm_core.checksums import current_checksum, loaded_checksum, model_checksums
from epiloom.execution.store import Tables
from epiloom.simulation.counts import RunCounts
from epiloom.simulation.engine import simulate
from epiloom.simulation.study import PreparedStudy

_MIN_TASKS = 32  # if there are that many runs, to keep the cores of a large machine busy
_MAX_RUNS_PER_TASK = 64


class Job(ABC):
    """Runs every replicate of several variants of a study, such as its scenarios.

    A task is one replicate of some variants, which thereby share a population. The split into
    tasks depends only on the job's size, so a job can resume on any number of workers.

    A pickled job does not include its study, which is sent once for all of a command's jobs.
    """

    def __init__(self, study: PreparedStudy, variants: int, replicates: range) -> None:
        self.study, self._variants, self.replicates = study, variants, replicates
        groups = max(-(-_MIN_TASKS // len(replicates)), -(-variants // _MAX_RUNS_PER_TASK))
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
        """Run one task, and return its tables."""

    @abstractmethod
    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak."""

    def code_checksums(self) -> tuple[str, dict[str, str]]:
        """Return the checksums of epiloom and of the study's user-defined models."""
        return current_checksum(), model_checksums(self.study.settings.sections)

    def differing_code(self, epiloom: str, models: Mapping[str, str]) -> str | None:
        """Name the code in this process that differs from a sender's `code_checksums`, if any."""
        if loaded_checksum() != epiloom:
            return "epiloom"
        here = model_checksums(self.study.settings.sections)
        return next((f"the model [{name}]" for name in here if here[name] != models[name]), None)

    def _shared(self, replicate: int) -> dict[Hashable, Any]:
        """Return the cache in which a run leaves its population for this thread's next run."""
        return vars(self._per_thread).setdefault("shared", {})

    def _simulate(
        self, study: PreparedStudy, scenario: str, replicate: int, days: int | None = None
    ) -> RunCounts:
        return simulate(study, scenario, replicate, days, self._shared(replicate))


class TaskQueue(NamedTuple):
    """An executor's queue for the tasks of one job.

    Attributes:
        submit: Starts a task.
        capacity: Returns how many tasks to keep submitted. It is called at least once a second.
    """

    submit: Callable[[int], Future[Tables]]
    capacity: Callable[[], int]


class Executor(ABC):
    """Runs the tasks of jobs, submitting only a few at a time so that memory stays bounded."""

    def perform(self, job: Job, tasks: Iterable[int]) -> Generator[tuple[int, Tables], None, None]:
        """Yield tasks with their tables, as they finish."""
        waiting = iter(tasks)
        running: dict[Future[Tables], int] = {}
        with self._queue(job) as queue:
            while True:
                for task in islice(waiting, max(queue.capacity() - len(running), 0)):
                    running[queue.submit(task)] = task
                if not running:
                    return
                for future in wait(running, timeout=1, return_when=FIRST_COMPLETED).done:
                    yield running.pop(future), future.result()

    @abstractmethod
    def check(self, job: Job) -> None:
        """Refuse a job that cannot be done, as far as that is known beforehand."""

    @abstractmethod
    def close(self) -> None:
        """Cancel the running tasks, and release the workers."""

    @abstractmethod
    def _queue(self, job: Job) -> AbstractContextManager[TaskQueue]:
        """Open a queue for a job's tasks."""
