"""Tasks on this machine's cores.

This process works from the first moment. Helper processes take a second or two to start, so they
are started only once a job proves long enough, and join in when they are ready.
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
from epiloom.execution.helper import BYTES_OF_A_HELPER, Helper, count_cores, get_helper
from epiloom.execution.job import Executor, Job, Queue
from epiloom.execution.store import Tables

_SECONDS_WORTH_A_HELPER = 2.5
_LEAST_SECONDS_A_RUN = 0.0005


class Cores(Executor):
    """So many cores, or fewer if memory is short."""

    def __init__(self, workers: int | None) -> None:
        if workers is not None and (not isinstance(workers, Integral) or workers < 1):
            raise InputError(f"The number of workers is {workers}. Choose a whole number from 1.")
        self._workers = int(workers or 0) or count_cores()
        self._threads = ThreadPoolExecutor(self._workers, "epiloom")
        self._helpers: list[Helper] = []
        self._idle: SimpleQueue[Helper | None] = SimpleQueue()  # None is this process
        self._idle.put(None)
        self._faults: list[Exception] = []
        self._is_closed = False
        self._began = time.monotonic()
        self._durations: list[float] = []  # of the last tasks

    def check(self, job: Job) -> None:
        """Refuse a job whose runs do not fit in memory."""
        check_memory(job.memory_needed())

    def close(self) -> None:
        """Put idle helpers on standby, and end those that are busy."""
        self._is_closed = True
        self._threads.shutdown(wait=False, cancel_futures=True)
        with suppress(Empty, ChildProcessError):
            while True:
                if helper := self._idle.get_nowait():
                    helper.stand_by()
                    self._helpers.remove(helper)
        for helper in self._helpers:
            helper.stop()
        for _ in range(self._workers):  # wakes threads that wait for room, to find us closed
            self._idle.put(None)
        if self._faults:
            warnings.warn(f"Went on with fewer workers: {self._faults[0]}", RuntimeWarning, 2)

    @contextmanager
    def _queue(self, job: Job) -> Iterator[Queue]:
        def do_now(task: int) -> Future[Tables]:
            done: Future[Tables] = Future()
            done.set_result(job.perform(task))
            return done

        if self._workers == 1 or len(job.tasks) == 1:  # where debuggers and profilers see it
            yield Queue(do_now, lambda: 1)
            return
        needed, left = job.memory_needed(), len(job.tasks)
        most = min(self._workers - 1, (free_memory() - needed) // (needed + BYTES_OF_A_HELPER))

        def submit(task: int) -> Future[Tables]:
            nonlocal left
            left = len(job.tasks) - task
            return self._threads.submit(self._perform, job, task)

        def room() -> int:
            while len(self._helpers) < min(most, left, self._helpers_worth_starting(job, left)):
                self._helpers.append(get_helper())
                threading.Thread(target=self._enlist, args=(self._helpers[-1], job)).start()
            return 2 * (1 + len(self._helpers))

        yield Queue(submit, room)

    def _helpers_worth_starting(self, job: Job, tasks_left: int) -> float:
        """Judge by the work done and to come. The first task, which loads kernels, is no guide."""
        spent = time.monotonic() - self._began
        each = max(spent * (spent > 1), _LEAST_SECONDS_A_RUN * job.runs / len(job.tasks))
        if len(self._durations) > 1:
            each = min(self._durations)
        return (spent + each * tasks_left) // _SECONDS_WORTH_A_HELPER

    def _enlist(self, helper: Helper, job: Job) -> None:
        try:
            helper.prepare(job)
            self._idle.put(helper)
        except Exception as error:  # say, a model that only this process knows
            self._note(error)

    def _perform(self, job: Job, task: int) -> Tables:
        """Do a task wherever there is room first, and elsewhere if a helper dies on it."""
        while True:
            helper, started, is_alive = self._idle.get(), time.monotonic(), True
            try:
                if self._is_closed:
                    raise CancelledError
                tables = helper.perform(job, task) if helper else job.perform(task)
                self._durations = [*self._durations[-2:], time.monotonic() - started]
                return tables
            except ChildProcessError as error:
                is_alive = False
                self._note(error)
            finally:
                if is_alive:
                    self._idle.put(helper)

    def _note(self, fault: Exception) -> None:
        if not self._is_closed:
            self._faults.append(fault)
