"""One run of a study, as a Mesa model."""

import operator
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import pandas as pd

from abm.results.counts import Run
from abm.results.tables import daily_blocks, stack
from abm.study import Study
from abm_core.cohort import Seeds
from abm_core.draws import make_key, uniforms
from abm_core.errors import InputError
from abm_core.limits import check_memory
from abm_core.scheduler import Scheduler
from aggregate.region import Regions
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
    ) -> None:
        if _shared is None:
            study._refresh()
        settings = study._settings
        self.study = study
        self.scenario_name = settings.baseline if scenario is None else scenario
        self.replicate = operator.index(replicate)
        self._setup = setup = study._of_replicate(self.replicate)._setups[self.scenario_name]
        if _shared is None:  # a job has checked for all its runs at once
            check_memory(setup.memory_needed())
        seeds = Seeds.of_replicate(settings.seed if rng is None else operator.index(rng), replicate)

        def drawn(*purpose: str) -> float:
            return float(uniforms(make_key(seeds.epidemic, *purpose), 1)[0])

        self._board = LeverBoard(setup.timeline.at(drawn("levers")))
        super().__init__(settings.start, settings.length, self._board, rng=int(seeds.epidemic))
        for name, blueprint in setup.blueprints.items():
            self.cohorts[name] = blueprint.build(self, seeds, {} if _shared is None else _shared)
            self.cohorts[name].regions = blueprint.regions
        self._triggers = {
            name: Trigger(self, rule, self._board, drawn("trigger", name))
            for name, rule in setup.rules.items()
        }

    @property
    def people(self) -> Any:
        """The cohort of people. `model.people[17]` is a `Person`, and `frame()` lists them all."""
        if "people" not in self.cohorts:
            raise InputError("This model has no people. They need a section [people] in the study.")
        return self.cohorts["people"]

    @property
    def regions(self) -> Regions:
        """The population agents by key. `model.regions["02000"]` is a `Region`."""
        return Regions(self.cohorts.values(), self._board.catalogue)

    @property
    def daily(self) -> pd.DataFrame:
        """The rows of `Result.daily` for the days that this run has completed."""
        regions = self.study._setups.regions_with_rows([self.scenario_name], runs=1)
        blocks = daily_blocks(self._as_run(), self._setup.columns, regions)
        return stack(blocks, self.start).to_pandas()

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

    def _as_run(self) -> Run:
        catalogue, cohorts = self._board.catalogue, self.cohorts.values()
        return Run(
            self.scenario_name,
            self.replicate,
            catalogue.regions,
            [cohort.report() for cohort in cohorts],
            [catalogue.positions(cohort.regions) for cohort in cohorts],
            {name: trigger.levels() for name, trigger in self._triggers.items()},
        )
