"""The executor for this machine's cores.

The calling process runs tasks from the first moment. Worker processes take a second or two to
start, so they are started only once a job proves long enough, and join in when they are ready.
"""

import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from numbers import Integral
from queue import Empty, SimpleQueue

from abm_core.errors import InputError
from abm_core.limits import check_memory, free_memory
from epiloom.execution.job import Executor, Job, TaskQueue
from epiloom.execution.store import Tables
from epiloom.execution.worker import BYTES_PER_WORKER, Worker, count_cores, get_worker

_SECONDS_PER_WORKER = 2.5  # of work, for which it pays to start one more
_MIN_SECONDS_PER_RUN = 0.0005


class Cores(Executor):
    """Runs tasks on a number of cores, or on fewer if memory is short.

    It has a thread for each core, which hands a task to whichever process is idle.
    """

    def __init__(self, cores: int | None) -> None:
        if cores is not None and (not isinstance(cores, Integral) or cores < 1):
            raise InputError(f"The number of workers is {cores}. Choose a whole number from 1.")
        self._cores = int(cores or 0) or count_cores()
        self._threads = ThreadPoolExecutor(self._cores, "epiloom")
        self._workers: list[Worker] = []
        self._idle: SimpleQueue[Worker | None] = SimpleQueue()  # None is the calling process
        self._idle.put(None)
        self._failures: list[Exception] = []
        self._is_closed = False
        self._started_at = time.monotonic()
        self._durations: list[float] = []  # of the last three tasks, in seconds

    def check(self, job: Job) -> None:
        """Refuse a job whose runs do not fit in memory."""
        check_memory(job.memory_needed())

    def close(self) -> None:
        """Put idle workers on standby, and end the busy ones."""
        self._is_closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        with suppress(Empty, ChildProcessError):
            while True:
                if worker := self._idle.get_nowait():
                    worker.stand_by()
                    self._workers.remove(worker)
        for worker in self._workers:
            worker.stop()
        for _ in range(self._cores):  # wakes the threads that wait for an idle process
            self._idle.put(None)
        if self._failures:
            warnings.warn(f"Went on with fewer workers: {self._failures[0]}", RuntimeWarning, 2)

    @contextmanager
    def _queue(self, job: Job) -> Iterator[TaskQueue]:
        def perform_here(task: int) -> Future[Tables]:
            done: Future[Tables] = Future()
            done.set_result(job.perform(task))
            return done

        if self._cores == 1 or len(job.tasks) == 1:  # in the main thread, where debuggers see it
            yield TaskQueue(perform_here, lambda: 1)
            return
        needed, tasks_left = job.memory_needed(), len(job.tasks)
        max_workers = min(self._cores - 1, (free_memory() - needed) // (needed + BYTES_PER_WORKER))

        def submit(task: int) -> Future[Tables]:
            nonlocal tasks_left
            tasks_left = len(job.tasks) - task
            return self._threads.submit(self._perform, job, task)

        def capacity() -> int:
            wanted = min(max_workers, tasks_left, self._workers_worth_starting(job, tasks_left))
            while len(self._workers) < wanted:
                self._workers.append(get_worker())
                threading.Thread(target=self._add_when_ready, args=(self._workers[-1], job)).start()
            return 2 * (1 + len(self._workers))

        yield TaskQueue(submit, capacity)

    def _workers_worth_starting(self, job: Job, tasks_left: int) -> float:
        """Return how many workers the work done and the work to come justify.

        The first task loads the kernels, so its duration says little about the others.
        """
        spent = time.monotonic() - self._started_at
        per_task = max(spent * (spent > 1), _MIN_SECONDS_PER_RUN * job.runs / len(job.tasks))
        if len(self._durations) > 1:
            per_task = min(self._durations)
        return (spent + per_task * tasks_left) // _SECONDS_PER_WORKER

    def _add_when_ready(self, worker: Worker, job: Job) -> None:
        try:
            worker.load(job)
            self._idle.put(worker)
        except Exception as error:  # such as a model that only this process can import
            self._record(error)

    def _perform(self, job: Job, task: int) -> Tables:
        """Run a task in the first idle process, and again in another if that one dies."""
        while True:
            worker, started_at, is_alive = self._idle.get(), time.monotonic(), True
            try:
                if self._is_closed:
                    raise CancelledError
                tables = worker.perform(job, task) if worker else job.perform(task)
                self._durations = [*self._durations[-2:], time.monotonic() - started_at]
                return tables
            except ChildProcessError as error:
                is_alive = False
                self._record(error)
            finally:
                if is_alive:
                    self._idle.put(worker)

    def _record(self, failure: Exception) -> None:
        if not self._is_closed:  # closing kills busy workers on purpose
            self._failures.append(failure)
