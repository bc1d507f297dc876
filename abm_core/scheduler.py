"""The hourly clock that cohorts and users' agents share."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date, datetime, time, timedelta

import mesa

from abm_core.cohort import Cohort
from abm_core.errors import InputError
from abm_core.levers import LeverSource, LeverValues


class DailyAgent(mesa.Agent):
    """One of the engine's own agents, such as a trigger. It steps at midnight, at little cost."""


class Coupling(DailyAgent):
    """A daily agent that passes infections to cohorts, after they have got the day's levers."""


class Scheduler(mesa.Model):
    """A Mesa model whose step is an hour, and which jumps over hours that need no Python.

    Within an hour, in this order:

    1. The timetable's values for that hour take effect.
    2. At midnight, the `DailyAgent` agents take their step.
    3. Other agents that have a `step` of their own take it, in the order in which they were made.
       One with an attribute `every_hours` is due only when the hour is a multiple of it.
    4. Cohorts are given the levers, if those changed.
    5. At midnight, the `Coupling` agents take their step.
    6. Cohorts live through the hour.

    Attributes:
        hour: Hours completed since 00:00 on the start date.
        cohorts: The cohorts, by the name of their section in the study.
    """

    def __init__(self, start: date, days: int, levers: LeverSource, rng: int) -> None:
        super().__init__(rng=rng)
        self.start = start
        self.hour = 0
        self._end_hour = 24 * days
        self.cohorts: dict[str, Cohort] = {}
        self._lever_source = levers
        self._applied: LeverValues | None = None
        self._actors: dict[mesa.Agent, None] = {}
        self._daily: dict[mesa.Agent, None] = {}
        self._couplings: dict[mesa.Agent, None] = {}
        self._last_id = 0

    @property
    def end_hour(self) -> int:
        """The hour at which the model stops running."""
        return self._end_hour

    @property
    def now(self) -> datetime:
        """The date and time on the model's clock."""
        return datetime.combine(self.start, time()) + timedelta(hours=self.hour)

    def step(self) -> None:
        """Simulate one hour."""
        if self.hour >= self.end_hour:
            raise InputError(
                f"The study ended at {self.now:%Y-%m-%d %H:%M}. Give the study more `days`."
            )
        self._step_at_midnight(self._daily)
        for agent in list(self._actors):
            if agent in self._actors and self._next_turn(agent) == self.hour:
                agent.step()
        self._advance_cohorts(self.hour + 1)

    def run(self, *, days: int | None = None, hours: int | None = None) -> None:
        """Simulate so many days and hours more, or by default to the study's end.

        The outcome is the same as that of calling `step` for each hour, only faster.

        Args:
            days: Days to simulate. The model stops at the study's end at the latest.
            hours: Hours to simulate, on top of any days.
        """
        until = self.end_hour
        if days is not None or hours is not None:
            span = 24 * (days or 0) + (hours or 0)
            if span < 0 or span != int(span):
                raise InputError(f"A model runs forward by whole hours, not by {span}.")
            until = min(self.hour + int(span), until)
        while self.running and self.hour < until:
            due = self._next_python_hour()
            if due == self.hour:
                self.step()
                if self.hour == due:
                    raise InputError(
                        f"{type(self).__name__}.step has to call super().step(), which steps the "
                        "agents and moves the clock."
                    )
            else:
                self._jump_to(min(due, until))

    def register_agent(self, agent: mesa.Agent) -> None:
        """Add an agent to the model. `mesa.Agent.__init__` calls this."""
        super().register_agent(agent)
        # Mesa 3.3 numbers agents in a process-wide table, which would keep this model alive.
        getattr(mesa.Agent, "_ids", {}).pop(self, None)
        self._last_id += 1
        agent.unique_id = self._last_id
        if isinstance(agent, DailyAgent):
            (self._couplings if isinstance(agent, Coupling) else self._daily)[agent] = None
        elif type(agent).step is not mesa.Agent.step:
            self._actors[agent] = None

    def deregister_agent(self, agent: mesa.Agent) -> None:
        """Take an agent out of the model. `mesa.Agent.remove` calls this."""
        super().deregister_agent(agent)
        for agents in (self._actors, self._daily, self._couplings):
            agents.pop(agent, None)

    def remove_all_agents(self) -> None:
        """Remove the cohorts too, which frees their arrays without waiting for the collector."""
        super().remove_all_agents()
        self.cohorts.clear()

    def _jump_to(self, until: int) -> None:
        while (hour := self.hour) < until:
            self._step_at_midnight(self._daily)
            midnight = hour + 24 - hour % 24 if self._daily or self._couplings else until
            self._advance_cohorts(min(self._lever_source.next_change(hour), midnight, until))
        self._set_mesa_clock()

    def _step_at_midnight(self, agents: Iterable[mesa.Agent]) -> None:
        if self.hour % 24 == 0:
            for agent in agents:
                agent.step()

    def _advance_cohorts(self, hour: int) -> None:
        levers = self._lever_source.values_at(self.hour)
        if levers is not self._applied:
            for cohort in self.cohorts.values():
                cohort.apply(levers)
            self._applied = levers
        self._step_at_midnight(self._couplings)
        for cohort in self.cohorts.values():
            cohort.advance_to(hour)
        self.hour = hour
        if hour == self.end_hour:
            self.running = False

    def _next_turn(self, agent: mesa.Agent) -> int:
        every = getattr(agent, "every_hours", 1)
        if every < 1 or every != int(every):
            name = type(agent).__name__
            raise InputError(f"{name}.every_hours is {every}. Make it a whole number from 1.")
        return self.hour + -self.hour % int(every)

    def _next_python_hour(self) -> int:
        """Return the first hour from now that has to go through `step`."""
        has_own_step = type(self).step is not Scheduler.step
        has_mesa_events = len(getattr(self, "_event_list", ())) > 1  # one is the step itself
        if has_own_step or has_mesa_events:
            return self.hour
        return min(map(self._next_turn, self._actors), default=self.end_hour)

    def _set_mesa_clock(self) -> None:
        """After a jump, leave Mesa's own counters as stepping would have left them."""
        self.steps = self.hour
        if hasattr(self, "time"):  # since Mesa 3.4
            self.time = float(self.hour)
        if stepper := getattr(self, "_default_schedule", None):  # since 3.5, a step is an event
            stepper.stop()
            stepper.schedule = replace(stepper.schedule, start=self.time + 1)
            stepper.start()
