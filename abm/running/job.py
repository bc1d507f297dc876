"""A job: many runs, cut into tasks that can be done anywhere and in any order."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from typing import Any

from abm.model import Model
from abm.results.counts import Run
from abm.results.store import Tables
from abm.study import Study
from abm_core.checksums import loaded_checksum, model_checksums

_ENOUGH_TASKS = 32  # to keep the cores of a large machine busy
_MOST_RUNS_A_TASK = 64


class Job(ABC):
    """Runs every replicate of several variants of a study, such as its scenarios.

    A task is one replicate of some variants, which thereby share a population. How the work is
    cut depends on nothing but its size, so a job resumes on any number of workers.

    A pickled job leaves its study behind. That travels once for all of a command's jobs.
    """

    def __init__(self, study: Study, variants: int, replicates: range) -> None:
        self.study, self._variants, self.replicates = study, variants, replicates
        groups = max(-(-_ENOUGH_TASKS // len(replicates)), -(-variants // _MOST_RUNS_A_TASK))
        self._group_size = -(-variants // groups)
        self.tasks = range(-(-variants // self._group_size) * len(replicates))
        self._per_thread = threading.local()

    def __getstate__(self) -> dict[str, Any]:
        return {name: v for name, v in vars(self).items() if name not in ("study", "_per_thread")}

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
    def identity(self) -> str:
        """Return a text that differs between jobs on one study whose tables can differ."""

    @abstractmethod
    def perform(self, task: int) -> Tables:
        """Do a task."""

    @abstractmethod
    def memory_needed(self) -> int:
        """Estimate the bytes that one run takes at its peak."""

    def other_code(self, epiloom: str, models: Mapping[str, str]) -> str | None:
        """Name the code in this process whose checksum is not the sender's, if there is any."""
        if loaded_checksum() != epiloom:
            return "epiloom"
        here = model_checksums(self.study._settings.sections)
        return next((f"the model [{name}]" for name in here if here[name] != models[name]), None)

    def _shared(self, replicate: int) -> dict[Hashable, Any]:
        """Return where runs leave a population for the next. Each thread keeps its last one."""
        return vars(self._per_thread).setdefault("shared", {})

    def _simulate(
        self, study: Study, scenario: str, replicate: int, days: int | None = None
    ) -> Run:
        model = Model(study, scenario, replicate, _shared=self._shared(replicate))
        try:
            model.run(days=days)
            return model._as_run(with_records=True)
        finally:
            model.remove_all_agents()
