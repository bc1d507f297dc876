"""A user's model, with its regions and commuters read."""

from datetime import date

from abm_core.cohort import WEEK
from abm_core.inputs import Inputs
from abm_core.levers import Lever
from aggregate.blueprint import CountryBlueprint
from aggregate.custom.settings import Compartments


class CustomBlueprint(CountryBlueprint):
    """What all runs of a user's model share."""

    def __init__(
        self, section: str, settings: Compartments, start: date, days: int, inputs: Inputs
    ) -> None:
        from scipy import sparse  # here, as it is slow to import and most studies do not need it

        super().__init__(section, settings, start, days, inputs)
        self.read_earlier_cases(WEEK)
        self.settings, self.states = settings, settings.states
        self.levers = tuple(map(Lever, settings.levers))
        own_keys = type(settings).model_fields.keys() - Compartments.model_fields.keys()
        self.branch_keys = ("commuters", "steps_per_day", *own_keys)
        home, work, people = self.country.commuters
        self.commuters = sparse.csr_array((people, (home, work)), (len(self.regions),) * 2)

    def describe(self) -> dict[str, str]:
        """Describe the regions, and list the model's states and its own keys."""
        own = self.settings.model_dump(exclude=set(Compartments.model_fields))
        own |= {key: f"{value:g}" for key, value in own.items() if isinstance(value, float)}
        words = [", ".join(self.states), *(f"{key} = {value}" for key, value in own.items())]
        return super().describe() | {type(self.settings).__name__: "; ".join(words)}
