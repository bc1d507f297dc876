"""A worker process: it runs tasks for its parent, and ends when the parent does.

It is a plain subprocess on a pair of pipes. `multiprocessing` would run a user's script again
unless that has a `__main__` guard. `docs/architecture.md` has the comparison with loky.
"""

import atexit
import io
import os
import pickle
import subprocess
import sys
import threading
import time
import traceback
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import cloudpickle

from abm_core import cgroups
from abm_core.limits import free_memory

if TYPE_CHECKING:  # `start_early` has to run before Mesa and pandas are loaded
    from epiloom.execution.job import Job, Tables

BYTES_PER_WORKER = 400_000_000  # before it runs anything
_MAX_STARTED_EARLY = 3  # before anything is known of the job's length or memory
_STANDBY_SECONDS = 120  # after which an unused worker ends, to free its memory

# Starting takes a third less with little garbage collection, and with Mesa imported from the top.
_WORKER_SCRIPT = """
import gc, logging, sys
sys.path[:] = sys.argv[1:]
gc.set_threshold(100_000, 5, 5)
logging.getLogger("epiloom").disabled = True  # the parent logs the same messages
import mesa, epiloom.execution.job
from epiloom.execution.worker import serve
serve()
"""

_standby: list["Worker"] = []  # idle workers, kept for the next command


def count_cores() -> int:
    """Return the number of cores that this process may use, given its affinity and its quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, cgroups.core_limit() or sys.maxsize)


def start_early(cores: int | None) -> None:
    """Start workers for a long command now, so that they import epiloom while this process does."""
    affordable = free_memory() // (2 * BYTES_PER_WORKER)  # leaving half for the runs
    count = min((cores or count_cores()) - 1, affordable - 1, _MAX_STARTED_EARLY)
    _standby.extend(Worker() for _ in range(count))


def get_worker() -> "Worker":
    """Return a worker from standby, or else a new one."""
    with suppress(IndexError):
        while True:
            if (worker := _standby.pop()).is_reusable():
                return worker
            worker.stop()
    return Worker()


@atexit.register
def _stop_standby() -> None:
    while _standby:
        _standby.pop().stop()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_standby.clear)  # their pipes belong to the parent


class _LoadJob(NamedTuple):
    """The request to load a job. The others are a task's number, and None to drop the job.

    Attributes:
        study: The job's study, or None if it is that of the previous job.
        checksums: The parent's `Job.code_checksums`, or None if they have been compared.
    """

    job: Any
    study: Any
    checksums: Any


class Worker:
    """The parent's handle on one worker process. One thread at a time may use it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()  # as another thread may call `stop`
        self._is_stopped = False
        self._start()

    def _start(self) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, "-c", _WORKER_SCRIPT, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )
        self._job: Job | None = None
        self._was_used_before = False
        self._idle_since = time.monotonic()

    def is_reusable(self) -> bool:
        """Return whether the process is alive, and not near the end of its time on standby."""
        is_recent = time.monotonic() - self._idle_since < _STANDBY_SECONDS / 2
        return is_recent and self._process.poll() is None

    def load(self, job: "Job") -> None:
        """Have the worker load a job and read its inputs, unless it already has.

        Raises:
            RuntimeError: If even a new process has different code from this one.
        """
        if job is self._job:
            return
        if self._job is not None:  # a later job of the same command
            self._request(_LoadJob(job, None if self._job.study is job.study else job.study, None))
        else:
            request = _LoadJob(job, job.study, job.code_checksums())
            try:
                self._request(request)
            except Exception:
                # It may have imported an older version of a user's module, so try a new process.
                with self._lock:
                    if self._is_stopped or not self._was_used_before:
                        raise
                    self._kill()
                    self._start()
                self._request(request)
        self._job = job

    def perform(self, job: "Job", task: int) -> "Tables":
        """Have the worker run one task of a job, and return its tables.

        Raises:
            ChildProcessError: If the process has died.
        """
        self.load(job)
        return self._request(task)

    def stand_by(self) -> None:
        """Have the worker drop its job, and keep it for the next command."""
        self._request(None)
        self._job, self._idle_since, self._was_used_before = None, time.monotonic(), True
        _standby.append(self)

    def stop(self) -> None:
        """End the process, whatever it is doing."""
        with self._lock:
            self._is_stopped = True
            self._kill()

    def _kill(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in (self._process.stdin, self._process.stdout):
            with suppress(OSError):
                pipe.close()

    def _request(self, request: _LoadJob | int | None) -> Any:
        # cloudpickle can send a model that a script or a notebook defines. The outer pickle frames
        # the request, so that one that cannot be loaded does not leave half of itself in the pipe.
        try:
            self._process.stdin.write(pickle.dumps(cloudpickle.dumps(request)))
            self._process.stdin.flush()
            reply = pickle.load(self._process.stdout)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            raise ChildProcessError("a worker process has died") from None
        if isinstance(reply, Exception):
            raise reply
        return reply


def serve() -> None:
    """In the worker process: reply to requests until the parent closes the pipe or dies."""
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a model prints must not end up among the replies
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    job: Any = None
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            pickled = _wait_on_standby() if job is None else pickle.load(sys.stdin.buffer)
            reply: object = None
            try:
                request = pickle.loads(pickled)
                if isinstance(request, int):
                    reply = job.perform(request)
                else:
                    job = _load_job(request, job) if request else None
            except Exception as error:
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                reply = error
            replies.write(pickle.dumps(reply))
            replies.flush()
    os._exit(0)


def _wait_on_standby() -> bytes:
    """Return the next request, or end the process if none comes in time."""
    timer = threading.Timer(_STANDBY_SECONDS, os._exit, [0])
    timer.start()
    try:
        return pickle.load(sys.stdin.buffer)
    finally:
        timer.cancel()


def _load_job(request: _LoadJob, previous: "Job") -> "Job":
    job = request.job
    job.study = request.study or previous.study
    if request.checksums and (differing := job.differing_code(*request.checksums)):
        raise RuntimeError(
            f"{differing} in this process differs from its files, which other processes would "
            "run. Restart Python to use them"
        )
    job.memory_needed()  # which reads the inputs
    return job
