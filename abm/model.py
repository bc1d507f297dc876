"""One run of a study, as a Mesa model."""

import copy
import operator
import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from abm.joining.imports import Imports
from abm.results.counts import TRIGGER_COLUMNS, Run
from abm.results.tables import daily_blocks, stack, tabulate
from abm.saving.archive import Archive, read_archive, write_archive
from abm.saving.branching import changes_of_branch, check_past
from abm.saving.state import State, left_out, restore, state_of
from abm.saving.study import pack_study, unpack_study
from abm.study import Study
from abm_core.changes import ChangedKeys
from abm_core.cohort import Cohort, Report
from abm_core.draws import SAMPLING, Seeds, make_key, uniforms
from abm_core.errors import InputError, listed, quote, suggest
from abm_core.exchange import Exchange
from abm_core.limits import check_memory
from abm_core.scheduler import Scheduler
from aggregate.cohort import Regional
from aggregate.region import RegionAgents
from schedules.board import LeverBoard
from schedules.watch import Trigger


class Model(Scheduler):
    """One replicate of one scenario, to step through, look into and add agents to.

    To compare scenarios over many replicates, use `Study.run`.

    ```python
    model = abm.Model(abm.Study.example("hamburg"))
    model.run(days=10)
    model.people[17].stage
    ```

    Args:
        study: The study.
        scenario: The scenario's name. By default the baseline.
        replicate: The replicate's number, from 0. The run equals that one of `Study.run`.
        rng: A seed to use in place of the study's, as Mesa's `batch_run` passes it.
    """

    def __init__(
        self,
        study: Study,
        scenario: str | None = None,
        replicate: int = 0,
        *,
        rng: int | None = None,
        _shared: dict[Hashable, Any] | None = None,
        _sampling: int = SAMPLING,
    ) -> None:
        if _shared is None:
            study._refresh()
        settings = study._settings
        self.replicate = operator.index(replicate)
        self._study_seed = settings.seed if rng is None else operator.index(rng)
        self._seeds = Seeds.of_replicate(self._study_seed, self.replicate)
        self._seeds = self._seeds._replace(sampling=_sampling)
        self._choose(study, scenario, is_checked=_shared is not None)
        super().__init__(
            settings.start, settings.length, self._board, rng=int(self._seeds.epidemic)
        )
        self._retired: dict[str, np.ndarray] = {}  # the levels of triggers that a branch ended
        self._retired_clocks: dict[str, Mapping[str, np.ndarray]] = {}
        shared = {} if _shared is None else _shared
        self.cohorts = {name: self._build_cohort(name, shared) for name in self._setup.blueprints}
        self._add_daily_agents()

    @staticmethod
    def load(file: str | PathLike[str]) -> "Model":
        """Open a model that `save` wrote, at the hour at which it was saved.

        Raises:
            InputError: If the file is damaged, or from a newer epiloom.
        """
        metadata, parts, inputs = read_archive(Path(file))
        study = unpack_study(metadata["study"], inputs, str(file))
        run = metadata["scenario"], metadata["replicate"]
        model = Model(study, *run, rng=metadata["seed"], _sampling=metadata.get("sampling", 1))
        restore(model, State(metadata["state"], parts), str(file), metadata["format"])
        return model

    def save(self, file: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the model as it is now, with its study and the study's files.

        The file holds no code. So it lacks your own classes and agents, and says so.
        """
        if own := left_out(self):
            words = f"{file} cannot hold {listed(own)}. Add that again after loading."
            warnings.warn(words, stacklevel=2)
        (study, inputs), state = pack_study(self.study, self._inputs), state_of(self)
        metadata = {
            "scenario": self.scenario_name,
            "replicate": self.replicate,
            "seed": self._study_seed,
            "sampling": self._seeds.sampling,
        }
        metadata |= {"state": state.facts, "study": study}
        write_archive(Archive(metadata, state.parts, inputs), Path(file), overwrite)

    def branch(
        self,
        scenario: str | None = None,
        settings: Mapping[str, Any] | None = None,
        *,
        rng: int | None = None,
    ) -> Self:
        """Return a copy with the same past, and your own agents in it, that has its own future.

        Args:
            scenario: The one to follow from now on.
            settings: Dotted keys that have other values from now on, as in `Study.with_settings`.
            rng: A seed for chance to take another course. By default branches share their luck.

        Raises:
            InputError: For a key or a seed that cannot take effect from this hour.
        """
        scenario = scenario or self.scenario_name
        study = self.study.with_settings(settings) if settings else self.study
        twin = copy.deepcopy(self)
        if settings or scenario != self.scenario_name:
            changed = changes_of_branch(self, study, scenario, settings or {})
            twin._go_on_under(study, scenario, changed)
            check_past(self, twin, changed)
        if rng is not None:
            if not (
                left_out(self) or any(cohort.is_stochastic for cohort in self.cohorts.values())
            ):
                raise InputError(
                    "This branch cannot take a seed as `rng`, since nothing in the model is left "
                    "to chance during a run. Other replicates draw other values from the ranges of "
                    "its parameters. Add any agents of your own before branching."
                )
            key = make_key(self._seeds.epidemic, "branch", self.hour, operator.index(rng))
            twin.reset_rng(int(key))
            twin.random.seed(int(key))
            for name, cohort in twin.cohorts.items():
                cohort.reseed(make_key(key, name))
        return twin

    @property
    def people(self) -> Any:
        """The cohort of people. `model.people[17]` is a `Person`, and `frame()` lists them all."""
        if isinstance(self.cohorts.get("people"), Regional | None):
            raise InputError(
                "This model has no single people. They need a section [people], with neither "
                "compartments as its `resolution` nor a hybrid that is switched off."
            )
        return self.cohorts["people"]

    @property
    def regions(self) -> RegionAgents:
        """The population agents by key. `model.regions["02000"]` is a `Region`."""
        return RegionAgents(self.cohorts.values(), self._board.catalogue)

    @property
    def daily(self) -> pd.DataFrame:
        """The rows of `Result.daily` for the days that this run has completed."""
        regions = self.study._setups.regions_with_rows([self.scenario_name], runs=1)
        blocks = daily_blocks(self._as_run(), self._columns, regions)
        return stack(blocks, self.start, self._setup.counts_whole).to_pandas()

    def table(self, name: str) -> pd.DataFrame:
        """Return this run's rows so far of a table of results, such as `ages` or `infections`."""
        setup, run = self._setup, self._as_run(with_records=True)
        tables = tabulate([run], self.start, self._columns, (), setup.counts_whole)
        if not isinstance(name, str) or name not in tables:
            raise InputError(f"There is no table {quote(name)}. {suggest(str(name), tables)}")
        return self.daily if name == "daily" else tables[name].to_pandas()

    def lever(self, name: str, region: str | None = None) -> float:
        """Return a lever's value now, in a region or else in the study's first."""
        catalogue = self._setup.timeline.catalogue
        index = int(catalogue.mask([region or "all"], "lever").argmax())
        values = self._board.values_at(self.hour).by_name
        if (lever := catalogue.lever(name, "lever")).name not in values:
            raise InputError(
                f"lever: {name} is several. Ask for one, such as {catalogue.members(lever)[0]}."
            )
        return float(values[lever.name][index])

    def impose(
        self,
        levers: Mapping[str, float | str],
        *,
        by: Hashable = None,
        regions: Iterable[str] = ("all",),
    ) -> None:
        """Tighten levers from this hour until `lift`. Where the timetable is stricter, it holds.

        Args:
            levers: Values by the levers' names.
            by: Who imposes them, usually an agent. A lever replaces its earlier value of theirs.
            regions: Where.
        """
        self._board.impose(by, levers, [regions] if isinstance(regions, str) else regions)

    def lift(self, *, by: Hashable = None) -> None:
        """End what someone imposed."""
        self._board.lift(by)

    def deregister_agent(self, agent: Any) -> None:
        """Take an agent out of the model, and with it the measures that it imposed."""
        super().deregister_agent(agent)
        self._board.lift(agent)

    def remove_all_agents(self) -> None:
        """Remove the triggers too, which would keep the cohorts' arrays alive."""
        super().remove_all_agents()
        self._triggers.clear()

    @property
    def _columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self._setup.columns + TRIGGER_COLUMNS * bool(self._retired)))

    def _choose(self, study: Study, scenario: str | None, is_checked: bool = False) -> None:
        """Take a scenario's settings and levers. A job has checked the memory for all its runs."""
        self.study, self._inputs = study, study._inputs  # the files as they are now
        self.scenario_name = study._settings.baseline if scenario is None else scenario
        self._setup = study._of_replicate(self.replicate)._setups[self.scenario_name]
        if not is_checked:
            check_memory(self._setup.memory_needed())
        self._lever_source = self._board = LeverBoard(
            self._setup.timeline.at(self._drawn("levers"))
        )

    def _build_cohort(self, name: str, shared: dict[Hashable, Any]) -> Cohort:
        setup = self._setup
        cohort = setup.blueprints[name].build(self, self._seeds, shared)
        cohort.regions, cohort.weight = setup.blueprints[name].regions, setup.weight(name)
        if name in setup.suppliers:
            cohort.inside = np.zeros(len(cohort.regions), dtype=bool)
        return cohort

    def _add_daily_agents(self) -> None:
        """Make the agents that watch and join the cohorts."""
        setup = self._setup
        self._triggers = {
            name: Trigger(self, rule, self._board, self._drawn("trigger", name))
            for name, rule in setup.rules.items()
        }
        if setup.supplies:
            Imports(self, list(setup.supplies.values()), setup.blueprints)
        if setup.joined.factors:
            Exchange(self, setup.joined.factors)

    def _go_on_under(self, study: Study, scenario: str, changed: ChangedKeys) -> None:
        """Follow a scenario from this hour, in the state that cohorts and triggers have reached."""
        triggers, board = self._triggers, self._board
        for agent in (*self._daily, *self._meetings):
            agent.remove()
        self._choose(study, scenario)
        self._board.imposed |= board.imposed
        self._applied = None
        try:
            self._board.check()
            for name, cohort in self.cohorts.items():
                successor = self._build_cohort(name, {})
                if successor.regions != cohort.regions:
                    raise ValueError("its regions would be others")
                successor.take_over(cohort, changed.within(name))
                successor.remove()
                # The agent stays the same object, as users' agents may refer to it.
                cohort.__dict__.update(
                    vars(successor), unique_id=cohort.unique_id, members=cohort.members
                )
        except InputError:
            raise
        except ValueError as error:
            changed.refuse(f"The model could not go on: {error}.")
            raise

        self._add_daily_agents()
        self._retired |= {name: trigger.all_levels() for name, trigger in triggers.items()}
        self._retired_clocks |= {name: trigger.save() for name, trigger in triggers.items()}
        for name, trigger in self._triggers.items():
            levels, clocks = self._retired.pop(name, None), self._retired_clocks.pop(name, None)
            if name in triggers:
                trigger.take_over(triggers[name], changed.within(f"triggers.{name}"))
            else:
                trigger.restore(clocks if clocks and trigger.can_resume(clocks) else None, levels)

    def _drawn(self, *purpose: str) -> float:
        return float(uniforms(make_key(self._seeds.epidemic, *purpose), 1)[0])

    def _as_run(self, with_records: bool = False) -> Run:
        catalogue, first = self._board.catalogue, next(iter(self._setup.sections))

        def report_of(name: str) -> Report:
            """Give a later model's breakdowns its name, as its groups are not the first one's."""
            report, prefix = self.cohorts[name].counts(), "" if name == first else f"{name}_"
            records = self.cohorts[name].records() if with_records else {}
            if not (prefix or records):
                return report
            breakdowns = {prefix + title: split for title, split in report.breakdowns.items()}
            return replace(report, breakdowns=breakdowns, tables={**report.tables, **records})

        return Run(
            self.scenario_name,
            self.replicate,
            catalogue.regions,
            [report_of(name) for name in self.cohorts],
            [catalogue.positions(cohort.regions) for cohort in self.cohorts.values()],
            {name: levels[: self.hour // 24] for name, levels in self._retired.items()}
            | {name: trigger.levels() for name, trigger in self._triggers.items()},
        )
