"""Tasks on a Dask cluster. Studies travel with their files' contents, so no disk is shared."""

import logging
import pickle
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from importlib import metadata
from typing import Any

import cloudpickle

from abm.results.store import Tables
from abm.running.executor import Executor, Queue
from abm.running.job import Job
from abm.study import Study
from abm_core.errors import InputError, quote
from abm_core.limits import check_memory

_SECONDS_TO_CONNECT = 4
_SECONDS_FOR_A_FIRST_WORKER = 10
_SECONDS_WITHOUT_WORKERS = 600  # a batch system may take a while to replace them


class Cluster(Executor):
    """A Dask scheduler's workers. It gives a killed worker's tasks to the others."""

    def __init__(self, cluster: Any) -> None:
        """Connect to an address, or to the scheduler of a Dask cluster or client."""
        try:
            import distributed
        except ImportError:
            raise InputError(
                "A cluster needs Dask. In epiloom's folder, run: pip install '.[cluster]'"
            ) from None
        if isinstance(cluster, distributed.Client):
            cluster = cluster.scheduler.address
        self._address = str(getattr(cluster, "scheduler_address", cluster)).strip()
        self._version = metadata.version("epiloom")
        self._sent: tuple[Study, Any] | None = None
        self._threads, self._counted_at, self._manned_at = 0, 0.0, time.monotonic()
        with ExitStack() as stack:
            # Dask logs a traceback for every fault that we put into words.
            for log in map(
                logging.getLogger, ("distributed", "distributed.client", "distributed.utils")
            ):
                log.addFilter(self._hide)
                stack.callback(log.removeFilter, self._hide)
            self._client = self._connect(distributed)
            stack.callback(self._client.close, timeout=_SECONDS_TO_CONNECT)
            self._check_workers()
            self._closing = stack.pop_all()

    def check(self, job: Job) -> None:
        """Do nothing, as each worker checks its own memory."""

    def close(self) -> None:
        """Disconnect, which cancels our tasks and leaves the cluster running."""
        self._closing.close()

    def _hide(self, _: logging.LogRecord) -> bool:
        return False

    def _connect(self, distributed: Any) -> Any:
        try:
            if not self._address:
                raise ValueError("the address is empty")
            return distributed.Client(
                self._address, timeout=_SECONDS_TO_CONNECT, set_as_default=False, name="epiloom"
            )
        except (OSError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            raise InputError(
                f"No Dask scheduler answers at {quote(self._address)} ({error}). Start one with "
                "`dask scheduler`, and give the address that it prints, such as tcp://HOST:8786."
            ) from None

    def _check_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_SECONDS_FOR_A_FIRST_WORKER)
        except TimeoutError:
            raise InputError(
                f"The cluster at {self._address} has no workers. Start some with "
                f"`dask worker {self._address}`, or wait until they have left the queue."
            ) from None
        answers = self._client.run(metadata.version, "epiloom", on_error="return")
        for worker, version in answers.items():
            if isinstance(version, str | metadata.PackageNotFoundError):  # else it has just left
                _check_version(f"The worker {worker}", version, self._version)

    @contextmanager
    def _queue(self, job: Job) -> Iterator[Queue]:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError

        try:
            if self._sent is None or self._sent[0] is not job.study:
                self._sent = job.study, self._send(job.study)
            arguments = self._version, self._sent[1], self._send(job)
            pool = self._client.get_executor(pure=False)
            yield Queue(lambda task: pool.submit(_perform, *arguments, task), self._room)
        except KilledWorker:
            raise ConnectionError(
                "One task has killed several workers in turn. Give them more memory"
            ) from None
        except (CancelledError, ClosedClientError):
            raise ConnectionError(f"The scheduler at {self._address} is gone") from None

    def _send(self, thing: Study | Job) -> Any:
        """Put something on the cluster, as a task so that it outlives any one worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                _receive, self._version, cloudpickle.dumps(thing), pure=False
            )

    def _room(self) -> int:
        if self._client.status != "running":
            raise CancelledError
        if (now := time.monotonic()) > self._counted_at + 1:
            self._threads, self._counted_at = sum(self._client.nthreads().values()), now
            if self._threads:
                self._manned_at = now
            elif now > self._manned_at + _SECONDS_WITHOUT_WORKERS:
                raise ConnectionError(f"The cluster at {self._address} has lost all its workers")
        return 4 * max(self._threads, 1)


def _check_version(who: str, theirs: object, ours: str) -> None:
    if theirs != ours:
        has = f"epiloom {theirs}" if isinstance(theirs, str) else "no epiloom"
        raise InputError(f"{who} has {has}, and this is epiloom {ours}. Install the same on all.")


def _receive(version: str, pickled: bytes) -> Any:
    _check_version("A worker that joined later", metadata.version("epiloom"), version)
    return pickle.loads(pickled)


def _perform(version: str, study: Study, job: Job, task: int) -> Tables:
    job.study = study
    if not vars(job).get("_checked"):  # once on each worker
        _check_version("A worker that joined later", metadata.version("epiloom"), version)
        check_memory(job.memory_needed(), "On a worker, one run")
        vars(job)["_checked"] = True
    return job.perform(task)
