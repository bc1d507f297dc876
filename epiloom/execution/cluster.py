"""The executor for a Dask cluster. A study is sent with its files, so no disk need be shared."""

import logging
import pickle
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from importlib import metadata
from typing import Any
from weakref import WeakSet

import cloudpickle

from abm_core.checksums import (
    current_checksum,
    loaded_checksum,
    model_checksums,
    other_versions,
    versions,
)
from abm_core.errors import InputError, quote
from abm_core.limits import check_memory
from epiloom.execution.job import Executor, Job, TaskQueue
from epiloom.execution.store import Tables
from epiloom.simulation.study import PreparedStudy

_SECONDS_TO_CONNECT = 4
_SECONDS_FOR_A_FIRST_WORKER = 10
_SECONDS_WITHOUT_WORKERS = 600  # a batch system may take a while to replace them
_TASKS_TO_GROW_FOR = 256  # an adaptive cluster grows by the work that it sees waiting

_checked_jobs: WeakSet[Job] = WeakSet()  # on a worker: jobs whose code and memory are fine


class Cluster(Executor):
    """Runs tasks on the workers of a Dask scheduler, which reassigns those of a dead worker."""

    def __init__(self, cluster: Any) -> None:
        """Connect to an address, or to the scheduler of a Dask cluster or client."""
        try:
            import distributed
        except ImportError:
            raise InputError(
                "A cluster needs Dask. In epiloom's folder, run: pip install '.[cluster]'"
            ) from None
        address = getattr(cluster, "scheduler_address", cluster)
        security = getattr(cluster, "security", None)  # None takes Dask's own configuration
        if isinstance(cluster, distributed.Client):
            if cluster.scheduler is None:
                raise InputError("The Dask client is closed. Give one that is connected.")
            address, cluster = cluster.scheduler.address, cluster.cluster
        self._address = str(address).strip()
        self._is_adaptive = getattr(cluster, "_adaptive", None) is not None
        self._version, self._checksum = metadata.version("epiloom"), current_checksum()
        self._checked_workers: set[str] = set()  # the workers' addresses
        self._sent_study: tuple[PreparedStudy, Any] | None = None
        self._threads, self._counted_at, self._had_workers_at = 0, 0.0, time.monotonic()
        with ExitStack() as stack:
            # Dask logs a traceback for every failure, which our own messages explain.
            for log in map(
                logging.getLogger, ("distributed", "distributed.client", "distributed.utils")
            ):
                log.addFilter(self._drop_log_record)
                stack.callback(log.removeFilter, self._drop_log_record)
            self._client = self._connect(distributed, security)
            stack.callback(self._client.close, timeout=_SECONDS_TO_CONNECT)
            self._wait_for_a_worker(self._is_adaptive or bool(getattr(cluster, "plan", None)))
            self._count_threads()
            self._closing = stack.pop_all()

    def check(self, job: Job) -> None:
        """Do nothing, as each worker checks its own memory."""

    def close(self) -> None:
        """Disconnect, which cancels our tasks and leaves the cluster running."""
        self._closing.close()

    def _drop_log_record(self, _: logging.LogRecord) -> bool:
        return False

    def _connect(self, distributed: Any, security: Any) -> Any:
        # Made in two steps, so that one which fails to connect can be closed. Left to the garbage
        # collector, it may close while another client is starting, and the two then deadlock.
        client = object.__new__(distributed.Client)
        try:
            if not self._address:
                raise ValueError("the address is empty")
            client.__init__(
                self._address,
                timeout=_SECONDS_TO_CONNECT,
                security=security,
                set_as_default=False,
                name="epiloom",
            )
        except (OSError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            with suppress(Exception):  # it may be only half made
                client.close(timeout=_SECONDS_TO_CONNECT)
            advice = (
                "Start one with `dask scheduler`, and give the address that it prints, such as "
                "tcp://HOST:8786."
            )
            if self._address.startswith("tls://"):
                advice = (
                    "Check that it runs, and that Dask's configuration names your certificates in "
                    "distributed.comm.tls: ca-file, client.cert and client.key."
                )
            raise InputError(
                f"No Dask scheduler answers at {quote(self._address)} ({error}). {advice}"
            ) from None
        return client

    def _wait_for_a_worker(self, is_expected: bool) -> None:
        """Wait for a moment, or for as long as a batch system takes if workers were asked for."""
        if self._client.nthreads():
            return
        demand = self._client.submit(int, pure=False)  # or an adaptive cluster starts no worker
        with suppress(TimeoutError):
            self._client.wait_for_workers(1, timeout=_SECONDS_FOR_A_FIRST_WORKER)
            self._is_adaptive = True  # it may be, and an address alone does not say
            return
        if is_expected:
            logging.getLogger("epiloom").warning("Waiting for the cluster's first worker.")
            with suppress(TimeoutError):
                self._client.wait_for_workers(1, timeout=_SECONDS_WITHOUT_WORKERS)
                return
        demand.cancel()
        raise InputError(
            f"The cluster at {self._address} has no workers. Start some with "
            f"`dask worker {self._address}`, or wait until they have left the queue."
        )

    def _count_threads(self) -> None:
        """Count the workers' threads, and check the workers that have joined since last time."""
        threads = self._client.nthreads()
        self._threads, self._counted_at = sum(threads.values()), time.monotonic()
        if self._threads:
            self._had_workers_at = self._counted_at
        if joined := sorted(threads.keys() - self._checked_workers):
            self._check_workers(joined)
            self._checked_workers.update(joined)

    def _check_workers(self, workers: list[str]) -> None:
        def ask(function: Callable[..., object], *arguments: str) -> dict[str, Any]:
            answers = self._client.run(function, *arguments, workers=workers, on_error="return")
            # A worker that cannot be reached has just left.
            return {w: answer for w, answer in answers.items() if not isinstance(answer, OSError)}

        for worker, version in ask(metadata.version, "epiloom").items():
            _check_version(f"The worker {worker}", version, self._version)
        for worker, checksum in ask(loaded_checksum).items():
            if checksum != self._checksum:
                raise _different_code_error(f"The worker {worker}", f"epiloom {self._version}")
        libraries = (theirs for theirs in ask(versions).values() if isinstance(theirs, dict))
        for others in set(map(other_versions, libraries)) - {""}:
            warnings.warn(
                f"A worker has {others}, so its results can differ from those of this machine, "
                "whose versions the manifest names.",
                RuntimeWarning,
                stacklevel=2,
            )

    @contextmanager
    def _queue(self, job: Job) -> Iterator[TaskQueue]:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError

        try:
            if self._sent_study is None or self._sent_study[0] is not job.study:
                self._sent_study = job.study, self._send(job.study)
            models = model_checksums(job.study.settings.sections)
            arguments = self._checksum, models, self._sent_study[1], self._send(job)
            pool = self._client.get_executor(pure=False)
            yield TaskQueue(lambda task: pool.submit(_perform, *arguments, task), self._capacity)
        except KilledWorker:
            raise ConnectionError(
                "One task has killed several workers in turn. Give them more memory, and check "
                "that each has epiloom"
            ) from None
        except (CancelledError, ClosedClientError):
            raise ConnectionError(f"The scheduler at {self._address} is gone") from None
        except Exception:
            with suppress(OSError):  # a worker that has just joined with other code may be why
                self._count_threads()
            raise

    def _send(self, payload: PreparedStudy | Job) -> Any:
        """Put a study or a job on the cluster, as a task so that it outlives any one worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                _receive, self._checksum, cloudpickle.dumps(payload), pure=False
            )

    def _capacity(self) -> int:
        if self._client.status != "running":
            raise CancelledError
        if time.monotonic() > self._counted_at + 1:
            self._count_threads()
            if self._counted_at > self._had_workers_at + _SECONDS_WITHOUT_WORKERS:
                raise ConnectionError(f"The cluster at {self._address} has lost all its workers")
        return 4 * max(self._threads, 1) + _TASKS_TO_GROW_FOR * self._is_adaptive


def _check_version(who: str, theirs: object, ours: str) -> None:
    if theirs != ours:
        has = f"epiloom {theirs}" if isinstance(theirs, str) else "no epiloom"
        raise InputError(f"{who} has {has}, and this is epiloom {ours}. Install the same on all.")


def _different_code_error(who: str, what: str) -> InputError:
    return InputError(
        f"{who} has other code or data than this process for {what}. Install the same on all, "
        "and restart whatever has been running since before."
    )


def _receive(checksum: str, pickled: bytes) -> Any:
    """On a worker: unpickle what `Cluster._send` sent."""
    if checksum != loaded_checksum():
        raise _different_code_error("A worker that joined later", "epiloom")
    return pickle.loads(pickled)


def _perform(
    checksum: str, models: dict[str, str], study: PreparedStudy, job: Job, task: int
) -> Tables:
    """On a worker: run a task, having checked the code and the memory once for its job."""
    job.study = study
    if job not in _checked_jobs:
        if differing := job.differing_code(checksum, models):
            raise _different_code_error("A worker", differing)
        check_memory(job.memory_needed(), "On a worker, one run")
        _checked_jobs.add(job)
    return job.perform(task)
