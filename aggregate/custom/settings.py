"""The class that users extend. It is the model's equations, and its section of a study."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from abm_core.errors import InputError, quote, suggest
from abm_core.settings import File, is_word
from aggregate.country import CountrySettings


class Compartments(CountrySettings):
    """A model of whole regions. Subclass it, and give it a section with `epiloom.register`.

    Each annotated attribute becomes a key of that section, beside those that choose regions.

    Attributes:
        states: Their names. Everyone starts in the first. To go to the second is an infection.
        case_state: To enter it is to become a case. By default every infection is one.
        levers: Their names. Each is 1 without measures, and 0 at its strictest.
    """

    states: ClassVar[tuple[str, ...]]
    case_state: ClassVar[str | None] = None
    levers: ClassVar[tuple[str, ...]] = ()
    public_tables = ("regions", "commuters")

    commuters: File | None = None
    steps_per_day: Annotated[int, Field(ge=1, le=10_000)] = 4

    def start(self, now: Any) -> Mapping[str, np.ndarray | float]:
        """Return the people who do not start in the first state, by state and region.

        `now` has the regions' `population` and `weekly_cases`, and their `commuters`.
        """
        return {}

    def flows(
        self, now: Any, levers: Mapping[str, np.ndarray]
    ) -> Mapping[tuple[str, str], np.ndarray | float]:
        """Return the people a day who go from one state to another, by region.

        `now` has each state and the `population` by region, the `day` since the start, and the
        `commuters` as a sparse matrix from homes to places of work.
        """
        raise NotImplementedError


def check_model(model: Any) -> None:
    """Refuse a class that lacks what a model needs."""
    if not (isinstance(model, type) and issubclass(model, Compartments)):
        raise InputError(f"{model} has to be a subclass of epiloom.Compartments.")
    name, states = model.__name__, getattr(model, "states", ())
    if not isinstance(states, tuple) or len(set(states)) != len(states) or len(states) < 2:
        raise InputError(f"{name}.states has to be a tuple of two or more different names.")
    for state in (s for s in states if not is_word(s) or s in ("day", "commuters")):
        raise InputError(f"{name}.states: {quote(state)} is not free to use. Choose another word.")
    if model.case_state not in (None, *states):
        hint = suggest(str(model.case_state), states)
        raise InputError(f"{name}.case_state is {quote(model.case_state)}, no state. {hint}")
    if isinstance(model.levers, str):
        raise InputError(f'{name}.levers has to be a tuple, as in ("{model.levers}",).')
    if model.flows is Compartments.flows:
        raise InputError(f"{name} needs a method `flows`.")
