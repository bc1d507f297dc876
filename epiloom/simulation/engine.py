"""One run of a study: its cohorts, levers and triggers in the scheduler."""

import operator
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from abm_core.cohort import OTHER_SHAPE, Cohort, CohortCounts
from abm_core.draws import SAMPLING, Seeds, make_key, uniforms
from abm_core.errors import InputError, quote, suggest
from abm_core.exchange import Exchange
from abm_core.keys import ChangedKeys
from abm_core.limits import check_memory
from abm_core.regional import RegionalCohort
from abm_core.scheduler import Scheduler
from aggregate.region import RegionAgents
from epiloom.config.registry import MODELS
from epiloom.simulation.counts import TRIGGER_COLUMNS, RunCounts, daily_blocks, stack, tabulate
from epiloom.simulation.coupling import Imports
from epiloom.simulation.saving import FORMAT, ModelState
from epiloom.simulation.study import PreparedStudy
from schedules.timeline import LeversInForce
from schedules.trigger_agent import TriggerAgent


def simulate(
    study: PreparedStudy,
    scenario: str,
    replicate: int = 0,
    days: int | None = None,
    shared: dict[Hashable, Any] | None = None,
) -> RunCounts:
    """Run one replicate for so many days, by default all, and return what was counted."""
    simulation = Simulation(study, scenario, replicate, shared=shared)
    try:
        simulation.run(days=days)
        return simulation._counts(with_records=True)
    finally:
        simulation.remove_all_agents()


class Simulation(Scheduler):
    """One replicate of one scenario. The public `Model` adds saving and branching.

    Users subclass `Model`, so whatever they need not know has a leading underscore.

    Args:
        study: The study.
        scenario: The scenario's name. By default the baseline.
        replicate: The replicate's number, from 0.
        seed: One to use in place of the study's.
        shared: Where the runs of a job leave read-only things for each other. A job has checked
            that its runs fit in memory.
        sampling: The version of the method that draws households.
    """

    def __init__(
        self,
        study: PreparedStudy,
        scenario: str | None = None,
        replicate: int = 0,
        *,
        seed: int | None = None,
        shared: dict[Hashable, Any] | None = None,
        sampling: int = SAMPLING,
    ) -> None:
        settings = study.settings
        self.replicate = operator.index(replicate)
        self._study_seed = settings.seed if seed is None else operator.index(seed)
        self._seeds = Seeds.of_replicate(self._study_seed, self.replicate)._replace(
            sampling=sampling
        )
        self._use_scenario(study, scenario, is_checked=shared is not None)
        super().__init__(
            settings.start, settings.length, self._levers_in_force, rng=int(self._seeds.epidemic)
        )
        self._ended_levels: dict[str, np.ndarray] = {}  # the levels of triggers that a branch ended
        self._ended_clocks: dict[str, Mapping[str, np.ndarray]] = {}
        shared = {} if shared is None else shared
        self.cohorts = {name: self._build_cohort(name, shared) for name in self._setup.blueprints}
        self._add_daily_agents()

    @property
    def people(self) -> Any:
        """The cohort of people. `model.people[17]` is a `Person`, and `frame()` lists them all.

        Example:
            >>> model = epiloom.Model(epiloom.Study.example("hamburg"))
            >>> len(model.people.frame()) >= 100_000
            True
        """
        if isinstance(self.cohorts.get("people"), RegionalCohort | None):
            raise InputError(
                "This model has no single people. They need a section [people], with neither "
                "compartments as its `resolution` nor a hybrid that is switched off."
            )
        return self.cohorts["people"]

    @property
    def regions(self) -> RegionAgents:
        """The population agents by key. `model.regions["02000"]` is a `Region`."""
        return RegionAgents(self.cohorts.values(), self._levers_in_force.catalogue)

    @property
    def daily(self) -> pd.DataFrame:
        """The rows of `Result.daily` for the days that this run has completed."""
        regions = self._study.regions_with_rows([self.scenario_name], runs=1)
        blocks = daily_blocks(self._counts(), self._columns, regions)
        return stack(blocks, self.start, self._setup.counts_whole).to_pandas()

    def table(self, name: str) -> pd.DataFrame:
        """Return this run's rows so far of a table of results.

        Args:
            name: The table's name, such as `ages` or `infections`, as for `Result.table`.
        """
        setup, run = self._setup, self._counts(with_records=True)
        tables = tabulate([run], self.start, self._columns, (), setup.counts_whole)
        if not isinstance(name, str) or name not in tables:
            raise InputError(f"There is no table {quote(name)}. {suggest(str(name), tables)}")
        return self.daily if name == "daily" else tables[name].to_pandas()

    def lever(self, name: str, region: str | None = None) -> float:
        """Return the value that a lever has at the model's hour.

        Args:
            name: The lever's name, such as `open.school`.
            region: A region's key or name. By default the study's first region.
        """
        catalogue = self._setup.timeline.catalogue
        index = int(catalogue.mask([region or "all"], "lever").argmax())
        values = self._levers_in_force.values_at(self.hour).by_name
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
            regions: The keys or names of the regions in which they hold.

        Example:
            >>> model = epiloom.Model(epiloom.Study.example("hamburg"))
            >>> model.impose({"risk.shop": 0.5}, by="mayor")
            >>> model.lever("risk.shop")
            0.5
            >>> model.lift(by="mayor")
            >>> model.lever("risk.shop")
            1.0
        """
        self._levers_in_force.impose(by, levers, [regions] if isinstance(regions, str) else regions)

    def lift(self, *, by: Hashable = None) -> None:
        """End the levers that were imposed with this `by`."""
        self._levers_in_force.lift(by)

    def deregister_agent(self, agent: Any) -> None:
        """Take an agent out of the model, and with it the measures that it imposed."""
        super().deregister_agent(agent)
        self._levers_in_force.lift(agent)

    def remove_all_agents(self) -> None:
        """Remove the triggers too, which would keep the cohorts' arrays alive."""
        super().remove_all_agents()
        self._triggers.clear()

    @property
    def _columns(self) -> tuple[str, ...]:
        return tuple(
            dict.fromkeys(self._setup.columns + TRIGGER_COLUMNS * bool(self._ended_levels))
        )

    def _use_scenario(
        self, study: PreparedStudy, scenario: str | None, is_checked: bool = False
    ) -> None:
        """Take a scenario's settings and levers. A job has checked the memory for all its runs."""
        self._study = study
        self.scenario_name = study.settings.baseline if scenario is None else scenario
        self._setup = study.of_replicate(self.replicate).scenario(self.scenario_name)
        if not is_checked:
            check_memory(self._setup.memory_needed())
        self._lever_source = self._levers_in_force = LeversInForce(
            self._setup.timeline.at(self._draw_uniform("levers"))
        )

    def _build_cohort(self, name: str, shared: dict[Hashable, Any]) -> Cohort:
        setup = self._setup
        cohort = MODELS[name].cohort(setup.blueprints[name], self, self._seeds, shared)
        cohort.regions, cohort.weight = setup.blueprints[name].regions, setup.weight(name)
        if name in setup.suppliers:
            cohort.inside = np.zeros(len(cohort.regions), dtype=bool)
        return cohort

    def _add_daily_agents(self) -> None:
        """Make the agents that watch and join the cohorts."""
        setup = self._setup
        self._triggers = {
            name: TriggerAgent(
                self, rule, self._levers_in_force, self._draw_uniform("trigger", name)
            )
            for name, rule in setup.rules.items()
        }
        if setup.imports:
            Imports(self, list(setup.imports.values()), setup.blueprints)
        if setup.models.factors:
            Exchange(self, setup.models.factors)

    def _go_on_under(self, study: PreparedStudy, scenario: str, changed: ChangedKeys) -> None:
        """Follow a scenario from this hour, in the state that cohorts and triggers have reached."""
        triggers, board = self._triggers, self._levers_in_force
        for agent in (*self._daily, *self._couplings):
            agent.remove()
        self._use_scenario(study, scenario)
        self._levers_in_force.imposed |= board.imposed
        self._applied = None
        try:
            self._levers_in_force.check()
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
        self._ended_levels |= {name: trigger.all_levels() for name, trigger in triggers.items()}
        self._ended_clocks |= {name: trigger.save() for name, trigger in triggers.items()}
        for name, trigger in self._triggers.items():
            levels, clocks = self._ended_levels.pop(name, None), self._ended_clocks.pop(name, None)
            if name in triggers:
                trigger.take_over(triggers[name], changed.within(f"triggers.{name}"))
            else:
                trigger.restore(clocks if clocks and trigger.can_resume(clocks) else None, levels)

    def _draw_uniform(self, *purpose: str) -> float:
        return float(uniforms(make_key(self._seeds.epidemic, *purpose), 1)[0])

    def _counts(self, with_records: bool = False) -> RunCounts:
        """Return what the cohorts and triggers have counted so far."""
        catalogue, first = (
            self._levers_in_force.catalogue,
            next(iter(self._setup.settings.sections)),
        )

        def report_of(name: str) -> CohortCounts:
            """Give a later model's breakdowns its name, as its groups are not the first one's."""
            report, prefix = self.cohorts[name].counts(), "" if name == first else f"{name}_"
            records = self.cohorts[name].records() if with_records else {}
            if not (prefix or records):
                return report
            breakdowns = {prefix + title: split for title, split in report.breakdowns.items()}
            return replace(report, breakdowns=breakdowns, tables={**report.tables, **records})

        return RunCounts(
            self.scenario_name,
            self.replicate,
            catalogue.regions,
            [report_of(name) for name in self.cohorts],
            [catalogue.positions(cohort.regions) for cohort in self.cohorts.values()],
            {name: levels[: self.hour // 24] for name, levels in self._ended_levels.items()}
            | {name: trigger.levels() for name, trigger in self._triggers.items()},
        )

    def _state(self) -> ModelState:
        """Return a copy of the model's state."""
        imposed = {
            by: levers
            for by, levers in self._levers_in_force.imposed.items()
            if isinstance(by, str | None)
        }
        facts = {
            "hour": self.hour,
            "running": self.running,
            "last_id": self._last_id,
            "random": self.random.getstate(),
            "rng": self.rng.bit_generator.state,
            "regions": self._regions_by_cohort(),
            "imposed_by": list(imposed),
        }
        parts = {f"cohort {name}": cohort.save() for name, cohort in self.cohorts.items()}
        parts |= {f"trigger {name}": trigger.save() for name, trigger in self._triggers.items()}
        parts |= {f"trigger {name}": dict(clocks) for name, clocks in self._ended_clocks.items()}
        parts["levels"] = self._ended_levels | {
            name: own.all_levels() for name, own in self._triggers.items()
        }
        parts |= {f"imposed {number}": levers for number, levers in enumerate(imposed.values())}
        return ModelState(facts, parts)

    def _restore(self, state: ModelState, what: str, version: int) -> None:
        """Put a fresh model into a state that was saved in a format. Errors call it `what`."""
        facts, parts = state
        try:
            if facts["regions"] != self._regions_by_cohort():
                raise ValueError("its models or their regions are others")
            self.hour, self.running = facts["hour"], facts["running"]
            for name, cohort in self.cohorts.items():
                saved = parts[f"cohort {name}"]
                cohort.restore(cohort.migrated(saved, version) if version < FORMAT else saved)
            for name, trigger in self._triggers.items():
                trigger.restore(parts.get(f"trigger {name}"), parts["levels"].get(name))
            self._ended_levels = {
                n: levels for n, levels in parts["levels"].items() if n not in self._triggers
            }
            self._ended_clocks = {n: parts.get(f"trigger {n}", {}) for n in self._ended_levels}
            for number, owner in enumerate(facts["imposed_by"]):
                self._levers_in_force.tighten(owner, dict(parts[f"imposed {number}"]))
            self._levers_in_force.check()
        except (ValueError, KeyError) as error:
            cause = error if isinstance(error, ValueError) else OTHER_SHAPE
            raise InputError(f"{what} cannot go on under its own settings: {cause}.") from None
        generator, numbers, gauss = facts["random"]
        self.random.setstate((generator, tuple(numbers), gauss))
        self.rng.bit_generator.state = facts["rng"]
        self._last_id = max(self._last_id, facts["last_id"])
        self._applied = None
        self._set_mesa_clock()

    def _regions_by_cohort(self) -> dict[str, list[str]]:
        return {name: list(cohort.regions) for name, cohort in self.cohorts.items()}
