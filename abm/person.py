"""One person as a real Mesa agent: a view onto a row of the cohort."""

import math
from typing import Any

import mesa
import numpy as np

from abm.confinement import IMPOSED
from abm.contacts import NOWHERE
from abm.disease import SUSCEPTIBLE
from abm.events import NEVER
from abm_core.cohort import Member
from abm_core.errors import InputError
from populations.conditions import column_of


class Person(Member):
    """A simulated person. `model.people[17]` makes one when it is first asked for.

    To give someone a behaviour, subclass this with a `step` and call `Subclass(model, 17)`, which
    takes the place of any earlier agent for that person. Removing the agent leaves the person.

    Attributes:
        index: The person's number in `model.people`.
    """

    def __init__(self, model: mesa.Model, index: int) -> None:
        super().__init__(model.people, model.people._position(index))
        self.index = self._index

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.index}: {self.role}, {self.age}, {self.stage}>"

    @property
    def age(self) -> int:
        """In years."""
        return int(self.answer("age"))

    @property
    def sex(self) -> str:
        """`male` or `female`."""
        return self.answer("sex")

    @property
    def role(self) -> str:
        """`kindergarten`, `pupil`, `student`, `worker` or `other`."""
        return self.answer("role")

    @property
    def work_hours(self) -> float:
        """Hours of paid work a week."""
        return float(self.answer("work_hours"))

    @property
    def nace_division(self) -> int:
        """The industry that they work in, or 0."""
        return int(self._cohort._world.people.division[self.index])

    @property
    def household(self) -> int:
        """The number of their household."""
        return int(self._cohort._world.people.household[self.index])

    @property
    def housemates(self) -> list["Person"]:
        """The other members of their household."""
        first = self._cohort._world.people.first_member[self.household :]
        return [self._cohort[i] for i in range(first[0], first[1]) if i != self.index]

    @property
    def stage(self) -> str:
        """Their stage of disease."""
        return self._cohort._blueprint.stage_names[self._cohort._world.health.stage[self.index]]

    @property
    def place(self) -> str | None:
        """The kind of place where they spent the last hour, or None in a stage that is `away`."""
        place = self._cohort._locate(np.array([self.index]))[0, 0]
        return None if place == NOWHERE else self._cohort._blueprint.origins[place]

    @property
    def confined(self) -> bool:
        """Whether illness, quarantine or `isolate` let them start nothing in the last hour."""
        return bool(self._cohort._locate(np.array([self.index]))[0, 2])

    def answer(self, column: str) -> Any:
        """Return their respondent's value in a column of the survey, such as an extra one."""
        people = self._cohort._blueprint.survey.people
        return column_of(people, column, "answer").iat[self._cohort._world.people.row[self.index]]

    def infect(self) -> bool:
        """Infect them now, from outside. Return False, doing nothing, unless susceptible."""
        self._check_running()
        if self._cohort._world.health.stage[self.index] != SUSCEPTIBLE:
            return False
        self._cohort._introduce(np.array([self.index]))
        return True

    def isolate(self, hours: float) -> None:
        """Let them start no activity for so many hours from now."""
        if not hours >= 0:
            raise InputError(f"Cannot isolate someone for {hours} hours. Give 0 or more.")
        end = math.ceil(min(self.model.hour + hours, NEVER))
        self._cohort._isolate(np.array([self.index], np.int32), self.model.hour, end, IMPOSED)
