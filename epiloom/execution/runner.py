"""What all commands run with: an executor, a journal, a progress bar and an output folder."""

import errno
import hashlib
import os
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from abm_core.errors import InputError
from epiloom.execution.cluster import Cluster
from epiloom.execution.cores import Cores
from epiloom.execution.folder import Journal, OutputFolder
from epiloom.execution.job import Executor, Job
from epiloom.execution.manifest import REPORT, frames_among
from epiloom.execution.store import Tables

_Result = TypeVar("_Result")

_CANNOT_WRITE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


class CommandOptions(NamedTuple):
    """How a command is carried out, as `Study.run` describes. None of this changes its result."""

    out: str | PathLike[str] | None
    workers: int | None = 1
    cluster: Any = None
    overwrite: bool = False
    resume: bool = False
    progress: bool | None = False


class Runner:
    """Runs the jobs of one command, and keeps their finished tasks for `--resume`.

    Attributes:
        staging: Where to write the final files, or None if the result stays in memory.
    """

    def __init__(
        self, options: CommandOptions, executor: Executor, folder: OutputFolder | None
    ) -> None:
        self._options, self._executor = options, executor
        self._journal = Journal(folder.journal) if folder else None
        self._advance_bar: Callable[[int], None] = lambda _: None
        self.staging = folder.staging if folder else None

    @contextmanager
    def progress(self, title: str, runs: int) -> Iterator[None]:
        """Show a progress bar for the jobs inside this context, which have so many runs in all."""
        with progress_bar(self._options.progress, title, runs) as self._advance_bar:
            yield

    def run_job(self, job: Job) -> Iterator[Tables]:
        """Yield the tables of all a job's tasks in order, running those that the journal lacks."""
        journal, name = self._journal, hashlib.sha256(job.identity().encode()).hexdigest()[:16]
        is_done = bytearray(len(job.tasks))
        if journal and self._options.resume:
            is_done = bytearray(journal.has(f"{name}-{task}") for task in job.tasks)
            self._advance_bar(sum(len(job.content(task)[0]) for task in job.tasks if is_done[task]))

        finishing = self._executor.perform(job, (task for task in job.tasks if not is_done[task]))
        in_memory: dict[int, Tables] = {}  # tasks that finish out of turn wait in the journal
        try:
            for task in job.tasks:
                while not is_done[task]:
                    finished, tables = next(finishing)
                    if journal:
                        journal.add(f"{name}-{finished}", tables)
                    if finished == task or not journal:
                        in_memory[finished] = tables
                    is_done[finished] = True
                    self._advance_bar(len(job.content(finished)[0]))
                if journal and task not in in_memory:
                    yield journal.read(f"{name}-{task}")
                else:
                    yield in_memory.pop(task)
        finally:
            finishing.close()


def run_command(
    options: CommandOptions,
    manifest: dict[str, Any],
    files: Collection[str],
    first: Job | None,
    work: Callable[[Runner], _Result],
    load: Callable[[Path], _Result],
    inputs: Iterable[Path] = (),
) -> _Result:
    """Do a command's work, and return its result.

    Args:
        options: The output folder, the workers and the like.
        manifest: The result's manifest. `work` may add to it.
        files: The files that `work` will write besides the report. If a user's own file has one
            of these names, the command is refused before any work.
        first: The command's first job, if any. If it cannot run, nothing is written.
        work: Runs the jobs, and writes the files into the runner's `staging` if it has one.
        load: Opens the result in an output folder.
        inputs: The files that the settings name. An output folder gets a copy of each DataFrame.
    """
    if options.resume and options.out is None:
        raise InputError("There is nothing to resume without an output folder. Give `out`.")
    with ExitStack() as stack:
        executor = _open_executor(options)
        stack.callback(executor.close)
        if first:
            executor.check(first)
        if options.out is None:
            return work(Runner(options, executor, None))
        folder = OutputFolder(Path(options.out), manifest)
        stack.callback(folder.release)
        frames = frames_among(inputs)
        if folder.claim([*files, *frames, REPORT], options.overwrite, options.resume):
            try:
                for name, frame in frames.items():
                    (folder.staging / name).write_bytes(frame.data)
                work(Runner(options, executor, folder))
                folder.publish()
            except OSError as error:
                if error.errno not in _CANNOT_WRITE:
                    raise
                raise OSError(
                    f"Cannot write into {folder.path}: {os.strerror(error.errno)}"
                ) from error
        return load(folder.path)


def _open_executor(options: CommandOptions) -> Executor:
    if options.cluster is None:
        return Cores(options.workers)
    if options.workers is not None:
        raise InputError("A cluster brings its own workers. Give --workers or --cluster, not both.")
    return Cluster(options.cluster)


@contextmanager
def progress_bar(wanted: bool | None, title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts finished runs. By default terminals and notebooks show them."""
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
