"""What every long command needs: an executor, a journal, a progress bar and an output folder."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

from abm.results.store import Tables
from abm.running.executor import Executor
from abm.running.folder import OutputFolder
from abm.running.job import Job
from abm.running.journal import Journal
from abm.running.progress import progress_bar
from abm_core.errors import InputError


class Options(NamedTuple):
    """How a job is carried out. None of this changes its result."""

    out: Path | None
    workers: int | None
    overwrite: bool
    resume: bool
    progress: bool | None


class Workbench:
    """Carries out the jobs of one command, as a context manager.

    Attributes:
        finished: Whether the folder already holds the finished result that was to be resumed.
        staging: Where to write the final files, or None if the result stays in memory.
    """

    def __init__(
        self, options: Options, manifest: dict[str, Any], files: Collection[str], first: Job
    ) -> None:
        """Check that the first job can run, before anything is written."""
        if options.resume and options.out is None:
            raise InputError("There is nothing to resume without an output folder. Give `out`.")
        self._options, self._manifest, self._files = options, manifest, files
        self._executor = Executor(options.workers)
        self._executor.check(first)
        self._folder = OutputFolder(options.out, manifest) if options.out else None
        self._journal = Journal(self._folder.journal if self._folder else None)
        self.staging = self._folder.staging if self._folder else None
        self.finished = False

    def __enter__(self) -> Self:
        if self._folder:
            try:
                options = self._options
                self.finished = not self._folder.claim(
                    self._files, options.overwrite, options.resume
                )
            except BaseException:
                self._folder.release()
                raise
        return self

    def __exit__(self, *_: object) -> None:
        if self._folder:
            self._folder.release()

    def carry_out(self, job: Job, name: str, title: str) -> Iterator[Tables]:
        """Do what is left of a job, and then give all its tasks' tables in order.

        Args:
            job: The job.
            name: Tells it from the command's other jobs in the journal.
            title: For the progress bar.
        """
        with progress_bar(self._options.progress, title, job.runs) as count:

            def undone() -> Iterator[int]:
                for task in job.tasks:
                    if self._options.resume and self._journal.has(f"{name}-{task}"):
                        count(len(job.content(task)[0]))
                    else:
                        yield task

            for task, tables in self._executor.perform(job, undone()):
                self._journal.add(f"{name}-{task}", tables)
                count(len(job.content(task)[0]))
        return (self._journal.read(f"{name}-{task}") for task in job.tasks)

    def publish(self) -> None:
        """Move the staged files into the output folder, with the manifest."""
        if self._folder:
            self._folder.publish(self._manifest)
