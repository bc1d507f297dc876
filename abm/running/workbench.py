"""What every long command needs: an executor, a journal, a progress bar and an output folder."""

import errno
import hashlib
import os
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

from abm.results.result import Result
from abm.results.store import Tables
from abm.running.cores import Cores
from abm.running.executor import Executor
from abm.running.folder import OutputFolder
from abm.running.job import Job
from abm.running.journal import Journal
from abm.running.progress import progress_bar
from abm_core.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


class Options(NamedTuple):
    """How a command is carried out, as `Study.run` describes. None of this changes its result."""

    out: str | PathLike[str] | None
    workers: int | None
    cluster: Any
    overwrite: bool
    resume: bool
    progress: bool | None


class Workbench:
    """Carries out the jobs of one command.

    Attributes:
        staging: Where to write the final files, or None if the result stays in memory.
    """

    def __init__(self, options: Options, executor: Executor, folder: OutputFolder | None) -> None:
        self._options, self._executor = options, executor
        self._journal = Journal(folder.journal) if folder else None
        self._count: Callable[[int], None] = lambda _: None
        self.staging = folder.staging if folder else None

    @contextmanager
    def progress(self, title: str, runs: int) -> Iterator[None]:
        """Show a bar for the jobs that are carried out inside."""
        with progress_bar(self._options.progress, title, runs) as self._count:
            yield

    def carry_out(self, job: Job) -> Iterator[Tables]:
        """Yield the tables of all a job's tasks in order, doing those that the journal lacks."""
        journal, name = self._journal, hashlib.sha256(job.identity().encode()).hexdigest()[:16]
        kept = bytearray(len(job.tasks))
        if journal and self._options.resume:
            kept = bytearray(journal.has(f"{name}-{task}") for task in job.tasks)
            self._count(sum(len(job.content(task)[0]) for task in job.tasks if kept[task]))

        finishing = self._executor.perform(job, (task for task in job.tasks if not kept[task]))
        early: dict[int, Tables] = {}
        try:
            for task in job.tasks:
                while not kept[task]:
                    done, tables = next(finishing)
                    if journal:
                        journal.add(f"{name}-{done}", tables)
                    if done == task or not journal:
                        early[done] = tables
                    kept[done] = True
                    self._count(len(job.content(done)[0]))
                yield (
                    journal.read(f"{name}-{task}")
                    if journal and task not in early
                    else early.pop(task)
                )
        finally:
            finishing.close()


def carry_out_command(
    options: Options,
    manifest: dict[str, Any],
    files: Collection[str],
    first: Job | None,
    work: Callable[[Workbench], Result],
) -> Any:
    """Do a command's work, and return its result.

    Args:
        options: How and where.
        manifest: The result's. `work` may add to it.
        files: Files that it will write, to refuse early if a user's own are in the way.
        first: Its first job, if any, to refuse before anything is written if that cannot run.
        work: Carries out the jobs, and writes its files if the workbench has a place for them.
    """
    if options.resume and options.out is None:
        raise InputError("There is nothing to resume without an output folder. Give `out`.")
    with ExitStack() as stack:
        executor = _executor(options)
        stack.callback(executor.close)
        if first:
            executor.check(first)
        if options.out is None:
            return work(Workbench(options, executor, None))
        folder = OutputFolder(Path(options.out), manifest)
        stack.callback(folder.release)
        if folder.claim(files, options.overwrite, options.resume):
            try:
                work(Workbench(options, executor, folder))
                folder.publish()
            except OSError as error:
                if error.errno not in _NO_ROOM:
                    raise
                raise OSError(
                    f"Cannot write into {folder.path}: {os.strerror(error.errno)}"
                ) from error
        return Result.load(folder.path)


def _executor(options: Options) -> Executor:
    if options.cluster is None:
        return Cores(options.workers)
    if options.workers is not None:
        raise InputError("A cluster brings its own workers. Give --workers or --cluster, not both.")
    from abm.running.cluster import Cluster

    return Cluster(options.cluster)
