"""The public model: one run to step through, look into, save and branch."""

import copy
import operator
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

from abm_core.draws import SAMPLING, make_key
from abm_core.errors import InputError, listed
from abm_core.scheduler import DailyAgent
from epiloom.simulation.branching import changes_of_branch, check_past
from epiloom.simulation.engine import Simulation
from epiloom.simulation.saving import SavedModel, read_model, write_model
from epiloom.study import Study


class Model(Simulation):
    """One replicate of one scenario, as a Mesa model to step through and add agents to.

    To compare scenarios over many replicates, use `Study.run`.

    Args:
        study: The study.
        scenario: The scenario's name. By default the baseline.
        replicate: The replicate's number, from 0. The run equals that one of `Study.run`.
        rng: A seed to use in place of the study's, as Mesa's `batch_run` passes it.

    Example:
        >>> model = epiloom.Model(epiloom.Study.example("hamburg"))
        >>> model.run(days=10)
        >>> len(model.daily)
        10
    """

    def __init__(
        self,
        study: Study,
        scenario: str | None = None,
        replicate: int = 0,
        *,
        rng: int | None = None,
        _sampling: int = SAMPLING,
    ) -> None:
        self.study = study
        super().__init__(study._current(), scenario, replicate, seed=rng, sampling=_sampling)

    @staticmethod
    def load(file: str | PathLike[str]) -> "Model":
        """Open a model that `save` wrote.

        Args:
            file: The saved model's path. The study's own files are not needed.

        Returns:
            A plain `Model`, at the hour at which it was saved.

        Raises:
            InputError: If the file is damaged, or from a newer epiloom.

        Example:
            >>> epiloom.Model(epiloom.Study.example("hamburg")).save("start.epiloom")
            >>> epiloom.Model.load("start.epiloom").hour
            0
        """
        saved = read_model(Path(file))
        run = saved.scenario, saved.replicate
        model = Model(Study(saved.study), *run, rng=saved.seed, _sampling=saved.sampling)
        model._restore(saved.state, str(file), saved.format)
        return model

    def save(self, file: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model as it is now, with its study and the study's files.

        The file holds no code. So it lacks your own classes and agents, and a warning says so.

        Args:
            file: Where to write it.
            overwrite: Replace an earlier saved model there. No other file is ever replaced.

        Example:
            >>> model = epiloom.Model(epiloom.Study.example("hamburg"))
            >>> model.run(days=10, hours=6)
            >>> model.save("day-10.epiloom")
        """
        if own := self._users_additions():
            words = f"{file} cannot hold {listed(own)}. Add that again after loading."
            warnings.warn(words, stacklevel=2)
        run = self.scenario_name, self.replicate, self._study_seed, self._seeds.sampling
        write_model(SavedModel(self._study, *run, self._state()), Path(file), overwrite)

    def branch(
        self,
        scenario: str | None = None,
        settings: Mapping[str, Any] | None = None,
        *,
        rng: int | None = None,
    ) -> Self:
        """Copy the model, with its past and your own agents, to give it another future.

        Args:
            scenario: The one to follow from now on.
            settings: Dotted keys that have other values from now on, as in `Study.with_settings`.
            rng: A seed under which all that lies ahead is drawn again. By default branches share
                their random numbers, so that their differences are paired.

        Returns:
            The copy. This model stays as it is.

        Raises:
            InputError: For a key or a seed that cannot take effect from this hour.

        Example:
            >>> model = epiloom.Model(epiloom.Study.example("hamburg"))
            >>> model.run(days=10)
            >>> masks = model.branch(settings={"levers.risk.shop": 0.5})
            >>> masks.lever("risk.shop"), model.lever("risk.shop")
            (0.5, 1.0)
        """
        twin = copy.deepcopy(self)
        if settings or scenario not in (None, "", self.scenario_name):
            twin._change_course(scenario or self.scenario_name, settings or {})
        if rng is not None:
            twin._reseed(operator.index(rng))
        return twin

    def _change_course(self, scenario: str, settings: Mapping[str, Any]) -> None:
        study = self._study
        if settings:
            study = self.study.with_settings(settings)._current().as_branch_of(study)
            self.study = Study(study)
        changed = changes_of_branch(
            (self._study, self._setup), study, scenario, self.replicate, self.hour, settings
        )
        past, columns = self._counts(), self._columns
        self._go_on_under(study, scenario, changed)
        check_past(past, self._counts(), [c for c in columns if c in self._columns], changed)

    def _reseed(self, seed: int) -> None:
        if not (self._users_additions() or any(c.is_stochastic for c in self.cohorts.values())):
            raise InputError(
                "This branch cannot take a seed as `rng`, since nothing in the model is "
                "random during a run. Other replicates draw other values from the ranges of "
                "its parameters. Add any agents of your own before branching."
            )
        key = make_key(self._seeds.epidemic, "branch", self.hour, seed)
        self.reset_rng(int(key))
        self.random.seed(int(key))
        for name, cohort in self.cohorts.items():
            cohort.reseed(make_key(key, name))

    def _users_additions(self) -> list[str]:
        """Return words for what a user has added to the model, which a file cannot hold."""
        kinds = {type(own) for own in (self, *self._actors)} - {Model}
        owners = [
            by
            for by in self._levers_in_force.imposed
            if not isinstance(by, str | DailyAgent | None)
        ]
        imposed = [f"what {by!r} imposed" for by in owners if by not in self._actors]
        return sorted(kind.__name__ for kind in kinds) + imposed
