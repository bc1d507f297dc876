"""The base class of users' models. A subclass is both the equations and the study's section."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from abm_core.errors import InputError, quote, suggest
from abm_core.settings import File, is_word, setting
from aggregate.country import CountrySettings, commuters_setting


class Compartments(CountrySettings):
    """Base class for your own compartmental model of regions, written as flows between states.

    Subclass it, implement `flows`, and give it a section in study files with `epiloom.register`.
    Each annotated attribute becomes a key of that section, beside the keys that choose regions.

    Attributes:
        states: The names of the compartments. The first holds the susceptible people, and the flow
            from the first to the second counts as infections.
        case_state: The state whose inflow counts as cases. By default every infection is a case.
        levers: The names of the model's levers. Each is a factor that is 1 without measures, and 0
            at its strictest.

    Example:
        >>> @epiloom.register("sir")
        ... class SIR(epiloom.Compartments):
        ...     states = ("susceptible", "infected", "recovered")
        ...     transmission: float = 0.4  # per day
        ...     def start(self, now):
        ...         return {"infected": now.population / 1000}
        ...     def flows(self, now, levers):
        ...         force = self.transmission * now.infected / now.population
        ...         return {
        ...             ("susceptible", "infected"): force * now.susceptible,
        ...             ("infected", "recovered"): now.infected / 5,
        ...         }
        >>> from pathlib import Path
        >>> _ = Path("sir.toml").write_text('''
        ... format = 1
        ... start = 2021-01-01
        ... days = 150
        ... sir.only = "Hamburg"
        ... ''')
        >>> model = epiloom.Model(epiloom.Study.load("sir.toml"))
        >>> model.run()
        >>> hamburg = model.regions["Hamburg"]
        >>> round(hamburg.counts["recovered"] / hamburg.population, 2)  # the final size for R = 2
        0.8
    """

    states: ClassVar[tuple[str, ...]]
    case_state: ClassVar[str | None] = None
    levers: ClassVar[tuple[str, ...]] = ()
    public_tables = ("regions", "commuters")

    commuters: File | None = commuters_setting()
    steps_per_day: Annotated[int, Field(ge=1, le=10_000)] = setting(
        "The number of Runge-Kutta steps in a day.", 4, unit="steps per day"
    )

    def start(self, now: Any) -> Mapping[str, np.ndarray | float]:
        """Return the initial conditions. By default everyone starts in the first state.

        Args:
            now: Has `population` (people, by region), `weekly_cases` (the cases reported in the 7
                days before the start, by region) and `commuters` (as for `flows`).

        Returns:
            The people in states other than the first, by state: an array by region, or one number
            for every region. Everyone else starts in the first state.
        """
        return {}

    def flows(
        self, now: Any, levers: Mapping[str, np.ndarray]
    ) -> Mapping[tuple[str, str], np.ndarray | float]:
        """Return the flows between the states. Every subclass implements this.

        Args:
            now: Has each state and `population` (people, by region), `day` (days since the start,
                with a fraction) and `commuters` (people per day, as a sparse matrix with a row for
                each home region and a column for each region of work).
            levers: The current value of each lever (a factor from 0 to 1), by name and region.

        Returns:
            People per day, by the pair of states (from, to): an array by region, or one number for
            every region.
        """
        raise NotImplementedError


def check_model(model: Any) -> None:
    """Raise an `InputError` unless `model` is a complete subclass of `Compartments`."""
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
