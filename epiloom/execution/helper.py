"""A process that does tasks for its parent, and ends when the parent does.

`multiprocessing` would run a user's script again in it unless that has a `__main__` guard, and the
pools that avoid this outlive a killed parent. So this is a plain subprocess on a pair of pipes.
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
from typing import TYPE_CHECKING, Any

from abm_core import cgroups

if TYPE_CHECKING:
    from epiloom.execution.job import Job
    from epiloom.execution.store import Tables

# Starting takes a third less with little garbage collection, and with Mesa imported from the top.
_START = """
import gc, logging, sys
sys.path[:] = sys.argv[1:]
gc.set_threshold(100_000, 5, 5)
logging.getLogger("epiloom").disabled = True  # the parent has said it
import mesa, epiloom.execution.job
from epiloom.execution.helper import serve
serve()
"""


BYTES_OF_A_HELPER = 400_000_000  # before it runs anything
_MOST_STARTED_EARLY = 3  # before anything is known of the job's length or memory
_SECONDS_ON_STANDBY = 120  # after which an unused helper ends, to give back its memory

_standby: list["Helper"] = []


def count_cores() -> int:
    """Return the number of cores that this process may use, given its affinity and its quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, cgroups.core_limit() or sys.maxsize)


def start_early(workers: int | None) -> None:
    """Start helpers for a long command now, so that they load while this process does."""
    from abm_core.limits import free_memory  # which `--help` should not wait for

    room = free_memory() // (2 * BYTES_OF_A_HELPER)  # leaving half for the runs
    count = min((workers or count_cores()) - 1, room - 1, _MOST_STARTED_EARLY)
    _standby.extend(Helper() for _ in range(count))


def get_helper() -> "Helper":
    """Return a helper from standby, or else a new one."""
    with suppress(IndexError):
        while True:
            if (helper := _standby.pop()).is_fresh():
                return helper
            helper.stop()
    return Helper()


@atexit.register
def _stop_standby() -> None:
    while _standby:
        _standby.pop().stop()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_standby.clear)  # they answer to the parent


class Helper:
    """The parent's end. One thread at a time may use it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()  # as another thread may stop it
        self._is_stopped = False
        self._start()

    def _start(self) -> None:
        self._process: Any = subprocess.Popen(
            [sys.executable, "-c", _START, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
            start_new_session=True,  # Ctrl-C is for the parent to handle
        )
        self._job: Job | None = None
        self._has_stood_by = False
        self._idle_since = time.monotonic()

    def is_fresh(self) -> bool:
        """Return whether it is alive on standby, and not about to end."""
        is_recent = time.monotonic() - self._idle_since < _SECONDS_ON_STANDBY / 2
        return is_recent and self._process.poll() is None

    def prepare(self, job: "Job") -> None:
        """Have it load a job and read the job's inputs, unless it has.

        Raises:
            RuntimeError: If even a new process has other code than this one.
        """
        from abm_core.checksums import current_checksum, model_checksums

        if job is self._job:
            return
        if self._job is not None:  # a command's later job, whose code has been compared
            self._ask((job, None if self._job.study is job.study else job.study, None))
        else:
            code = current_checksum(), model_checksums(job.study.settings.sections)
            try:
                self._ask((job, job.study, code))
            except Exception:
                # It may hold an older form of a user's module, which a new process reads afresh.
                with self._lock:
                    if self._is_stopped or not self._has_stood_by:
                        raise
                    self._kill()
                    self._start()
                self._ask((job, job.study, code))
        self._job = job

    def perform(self, job: "Job", task: int) -> "Tables":
        """Have it do a task.

        Raises:
            ChildProcessError: If the process is gone.
        """
        self.prepare(job)
        return self._ask(task)

    def stand_by(self) -> None:
        """Have it forget its job, and keep it for the next command."""
        self._ask(None)
        self._job, self._idle_since, self._has_stood_by = None, time.monotonic(), True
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

    def _ask(self, request: object) -> Any:
        import cloudpickle  # which can send a model that a script or a notebook defines

        try:
            self._process.stdin.write(pickle.dumps(cloudpickle.dumps(request)))
            self._process.stdin.flush()
            answer = pickle.load(self._process.stdout)
        except (OSError, ValueError, EOFError, pickle.UnpicklingError):
            raise ChildProcessError("a worker process has died") from None
        if isinstance(answer, Exception):
            raise answer
        return answer


def _next_request(patient: bool) -> bytes:
    if patient:
        return pickle.load(sys.stdin.buffer)
    timer = threading.Timer(_SECONDS_ON_STANDBY, os._exit, [0])
    timer.start()
    try:
        return pickle.load(sys.stdin.buffer)
    finally:
        timer.cancel()


def serve() -> None:
    """Answer requests until the pipe closes."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a model prints must not end up among the answers
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    job: Any = None
    with suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        while True:
            # Wrapped twice, so that one that cannot be loaded still leaves the pipe in step.
            wrapped = _next_request(patient=job is not None)
            answer: object = None
            try:
                request = pickle.loads(wrapped)
                if request is None:
                    job = None
                elif isinstance(request, int):
                    answer = job.perform(request)
                else:
                    job, study, code = request[0], request[1] or job.study, request[2]
                    job.study = study
                    if code and (other := job.other_code(*code)):
                        raise RuntimeError(
                            f"{other} in this process differs from its files, which other "
                            "processes would run. Restart Python to use them"
                        )
                    job.memory_needed()  # which reads the inputs
            except Exception as error:
                error.add_note(f"In a worker process:\n{traceback.format_exc()}")
                answer = error
            answers.write(pickle.dumps(answer))
            answers.flush()
    os._exit(0)
