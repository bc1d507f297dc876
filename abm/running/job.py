"""A job: many runs, cut into tasks that can be done anywhere and in any order."""

import threading
from abc import ABC, abstractmethod
from typing import Any

from abm.model import Model
from abm.results.store import Tables
from abm.results.tables import Run
from abm.study import Study

_ENOUGH_TASKS = 32  # to keep the cores of a large machine busy
_MOST_RUNS_A_TASK = 64


class Job(ABC):
    """Runs every replicate of several variants of a study, such as its scenarios.

    A task is one replicate of some variants, which thereby share a population. How the work is
    cut depends on nothing but its size, so a job resumes on any number of workers.
    """

    def __init__(self, variants: int, replicates: range) -> None:
        self._variants, self.replicates = variants, replicates
        groups = max(-(-_ENOUGH_TASKS // len(replicates)), -(-variants // _MOST_RUNS_A_TASK))
        self._group_size = -(-variants // groups)
        self.tasks = range(-(-variants // self._group_size) * len(replicates))
        self._per_thread = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_per_thread"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _per_thread=threading.local())

    @property
    def runs(self) -> int:
        """The number of runs in all."""
        return self._variants * len(self.replicates)

    def content(self, task: int) -> tuple[range, int]:
        """Return a task's variants and its replicate."""
        group, index = divmod(task, len(self.replicates))
        variants = range(self._variants)[group * self._group_size :][: self._group_size]
        return variants, self.replicates[index]

    @abstractmethod
    def perform(self, task: int) -> Tables:
        """Do a task."""

    @abstractmethod
    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak."""

    def _simulate(self, study: Study, scenario: str, replicate: int) -> Run:
        shared = vars(self._per_thread).setdefault("shared", {})
        model = Model(study, scenario, replicate, _shared=shared)
        try:
            model.run()
            return model._as_run()
        finally:
            model.remove_all_agents()
