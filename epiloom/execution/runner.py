"""What every long command needs: an executor, a journal, a progress bar and an output folder."""

import errno
import hashlib
import os
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from abm_core.errors import InputError
from epiloom.execution.cores import Cores
from epiloom.execution.folder import Journal, OutputFolder
from epiloom.execution.job import Executor, Job
from epiloom.execution.store import Tables

_Result = TypeVar("_Result")

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


class CommandOptions(NamedTuple):
    """How a command is carried out, as `Study.run` describes. None of this changes its result."""

    out: str | PathLike[str] | None
    workers: int | None = 1
    cluster: Any = None
    overwrite: bool = False
    resume: bool = False
    progress: bool | None = False


class Runner:
    """Carries out the jobs of one command.

    Attributes:
        staging: Where to write the final files, or None if the result stays in memory.
    """

    def __init__(
        self, options: CommandOptions, executor: Executor, folder: OutputFolder | None
    ) -> None:
        self._options, self._executor = options, executor
        self._journal = Journal(folder.journal) if folder else None
        self._count: Callable[[int], None] = lambda _: None
        self.staging = folder.staging if folder else None

    @contextmanager
    def progress(self, title: str, runs: int) -> Iterator[None]:
        """Show a bar for the jobs that are carried out inside."""
        with progress_bar(self._options.progress, title, runs) as self._count:
            yield

    def run_job(self, job: Job) -> Iterator[Tables]:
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


def run_command(
    options: CommandOptions,
    manifest: dict[str, Any],
    files: Collection[str],
    first: Job | None,
    work: Callable[[Runner], _Result],
    load: Callable[[Path], _Result],
) -> _Result:
    """Do a command's work, and return its result.

    Args:
        options: How and where.
        manifest: The result's. `work` may add to it.
        files: Files that it will write, to refuse early if a user's own are in the way.
        first: Its first job, if any, to refuse before anything is written if that cannot run.
        work: Carries out the jobs, and writes its files if the runner has a place for them.
        load: Opens the result in an output folder.
    """
    if options.resume and options.out is None:
        raise InputError("There is nothing to resume without an output folder. Give `out`.")
    with ExitStack() as stack:
        executor = _executor(options)
        stack.callback(executor.close)
        if first:
            executor.check(first)
        if options.out is None:
            return work(Runner(options, executor, None))
        folder = OutputFolder(Path(options.out), manifest)
        stack.callback(folder.release)
        if folder.claim(files, options.overwrite, options.resume):
            try:
                work(Runner(options, executor, folder))
                folder.publish()
            except OSError as error:
                if error.errno not in _NO_ROOM:
                    raise
                raise OSError(
                    f"Cannot write into {folder.path}: {os.strerror(error.errno)}"
                ) from error
        return load(folder.path)


def _executor(options: CommandOptions) -> Executor:
    if options.cluster is None:
        return Cores(options.workers)
    if options.workers is not None:
        raise InputError("A cluster brings its own workers. Give --workers or --cluster, not both.")
    from epiloom.execution.cluster import Cluster

    return Cluster(options.cluster)


@contextmanager
def progress_bar(wanted: bool | None, title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Give a function that counts finished runs. By default only people see a bar, not logs."""
    if wanted is None:
        wanted = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not wanted:
        yield lambda _: None
        return

    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (
        progress.SpinnerColumn("line" if console.options.ascii_only else "dots"),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.MofNCompleteColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
    )
    with progress.Progress(*columns, console=console, refresh_per_second=5) as bar:
        task = bar.add_task(title, total=total)
        yield lambda runs: bar.advance(task, runs)
