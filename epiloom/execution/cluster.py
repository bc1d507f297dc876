"""Tasks on a Dask cluster. Studies travel with their files' contents, so no disk is shared."""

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
from epiloom.execution.job import Executor, Job, Queue
from epiloom.execution.store import Tables
from epiloom.simulation.study import PreparedStudy

_SECONDS_TO_CONNECT = 4
_SECONDS_FOR_A_FIRST_WORKER = 10
_SECONDS_WITHOUT_WORKERS = 600  # a batch system may take a while to replace them
_TASKS_TO_GROW_FOR = 256  # an adaptive cluster grows by the work that it sees waiting

_checked_here: WeakSet[Job] = WeakSet()  # on a worker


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
        address = getattr(cluster, "scheduler_address", cluster)
        security = getattr(cluster, "security", None)  # None takes Dask's own configuration
        if isinstance(cluster, distributed.Client):
            if cluster.scheduler is None:
                raise InputError("The Dask client is closed. Give one that is connected.")
            address, cluster = cluster.scheduler.address, cluster.cluster
        self._address = str(address).strip()
        self._is_adaptive = getattr(cluster, "_adaptive", None) is not None
        self._version, self._checksum = metadata.version("epiloom"), current_checksum()
        self._checked: set[str] = set()  # the workers' addresses
        self._sent: tuple[PreparedStudy, Any] | None = None
        self._threads, self._counted_at, self._manned_at = 0, 0.0, time.monotonic()
        with ExitStack() as stack:
            # Dask logs a traceback for every fault that we put into words.
            for log in map(
                logging.getLogger, ("distributed", "distributed.client", "distributed.utils")
            ):
                log.addFilter(self._hide)
                stack.callback(log.removeFilter, self._hide)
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

    def _hide(self, _: logging.LogRecord) -> bool:
        return False

    def _connect(self, distributed: Any, security: Any) -> Any:
        try:
            if not self._address:
                raise ValueError("the address is empty")
            return distributed.Client(
                self._address,
                timeout=_SECONDS_TO_CONNECT,
                security=security,
                set_as_default=False,
                name="epiloom",
            )
        except (OSError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            mend = (
                "Start one with `dask scheduler`, and give the address that it prints, such as "
                "tcp://HOST:8786."
            )
            if self._address.startswith("tls://"):
                mend = (
                    "Check that it runs, and that Dask's configuration names your certificates in "
                    "distributed.comm.tls: ca-file, client.cert and client.key."
                )
            raise InputError(
                f"No Dask scheduler answers at {quote(self._address)} ({error}). {mend}"
            ) from None

    def _wait_for_a_worker(self, is_expected: bool) -> None:
        """Wait for a moment, or for as long as a batch system takes if workers were asked for."""
        if self._client.nthreads():
            return
        demand = self._client.submit(int, pure=False)  # without which an adaptive one starts none
        with suppress(TimeoutError):
            self._client.wait_for_workers(1, timeout=_SECONDS_FOR_A_FIRST_WORKER)
            self._is_adaptive = True  # for all that an address tells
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
            self._manned_at = self._counted_at
        if joined := sorted(threads.keys() - self._checked):
            self._check_workers(joined)
            self._checked.update(joined)

    def _check_workers(self, workers: list[str]) -> None:
        def ask(function: Callable[..., object], *arguments: str) -> dict[str, Any]:
            answers = self._client.run(function, *arguments, workers=workers, on_error="return")
            # A worker that cannot be reached has just left.
            return {w: answer for w, answer in answers.items() if not isinstance(answer, OSError)}

        for worker, version in ask(metadata.version, "epiloom").items():
            _check_version(f"The worker {worker}", version, self._version)
        for worker, checksum in ask(loaded_checksum).items():
            if checksum != self._checksum:
                raise _other_code(f"The worker {worker}", f"epiloom {self._version}")
        libraries = (theirs for theirs in ask(versions).values() if isinstance(theirs, dict))
        for others in set(map(other_versions, libraries)) - {""}:
            warnings.warn(
                f"A worker has {others}, so its results can differ from those of this machine, "
                "whose versions the manifest names.",
                RuntimeWarning,
                stacklevel=2,
            )

    @contextmanager
    def _queue(self, job: Job) -> Iterator[Queue]:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError

        try:
            if self._sent is None or self._sent[0] is not job.study:
                self._sent = job.study, self._send(job.study)
            models = model_checksums(job.study.settings.sections)
            arguments = self._checksum, models, self._sent[1], self._send(job)
            pool = self._client.get_executor(pure=False)
            yield Queue(lambda task: pool.submit(_perform, *arguments, task), self._room)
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

    def _send(self, thing: PreparedStudy | Job) -> Any:
        """Put something on the cluster, as a task so that it outlives any one worker."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self._client.submit(
                _receive, self._checksum, cloudpickle.dumps(thing), pure=False
            )

    def _room(self) -> int:
        if self._client.status != "running":
            raise CancelledError
        if time.monotonic() > self._counted_at + 1:
            self._count_threads()
            if self._counted_at > self._manned_at + _SECONDS_WITHOUT_WORKERS:
                raise ConnectionError(f"The cluster at {self._address} has lost all its workers")
        return 4 * max(self._threads, 1) + _TASKS_TO_GROW_FOR * self._is_adaptive


def _check_version(who: str, theirs: object, ours: str) -> None:
    if theirs != ours:
        has = f"epiloom {theirs}" if isinstance(theirs, str) else "no epiloom"
        raise InputError(f"{who} has {has}, and this is epiloom {ours}. Install the same on all.")


def _other_code(who: str, what: str) -> InputError:
    return InputError(
        f"{who} has other code or data than this process for {what}. Install the same on all, "
        "and restart whatever has been running since before."
    )


def _receive(checksum: str, pickled: bytes) -> Any:
    if checksum != loaded_checksum():
        raise _other_code("A worker that joined later", "epiloom")
    return pickle.loads(pickled)


def _perform(
    checksum: str, models: dict[str, str], study: PreparedStudy, job: Job, task: int
) -> Tables:
    job.study = study
    if job not in _checked_here:
        if other := job.other_code(checksum, models):
            raise _other_code("A worker", other)
        check_memory(job.memory_needed(), "On a worker, one run")
        _checked_here.add(job)
    return job.perform(task)
