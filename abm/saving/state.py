"""Everything that has changed in a model since its start, as arrays and plain values."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from abm_core.cohort import OTHER_SHAPE
from abm_core.errors import InputError
from abm_core.scheduler import Daily

if TYPE_CHECKING:
    from abm.model import Model


class State(NamedTuple):
    """A model at some hour, without the user's agents.

    Attributes:
        facts: What fits in JSON.
        parts: Arrays by name, for each cohort, each trigger, and each who has imposed levers.
    """

    facts: Mapping[str, Any]
    parts: Mapping[str, Mapping[str, np.ndarray]]


def state_of(model: "Model") -> State:
    """Return a copy of a model's state."""
    imposed = {
        by: levers for by, levers in model._board.imposed.items() if isinstance(by, str | None)
    }
    facts = {
        "hour": model.hour,
        "running": model.running,
        "last_id": model._last_id,
        "random": model.random.getstate(),
        "rng": model.rng.bit_generator.state,
        "regions": _regions(model),
        "imposed_by": list(imposed),
    }
    parts = {f"cohort {name}": cohort.save() for name, cohort in model.cohorts.items()}
    parts |= {f"trigger {name}": trigger.save() for name, trigger in model._triggers.items()}
    parts |= {f"trigger {name}": dict(clocks) for name, clocks in model._retired_clocks.items()}
    parts["levels"] = model._retired | {
        name: own.all_levels() for name, own in model._triggers.items()
    }
    parts |= {f"imposed {number}": levers for number, levers in enumerate(imposed.values())}
    return State(facts, parts)


def left_out(model: "Model") -> list[str]:
    """Return words for what a user has added to a model that is not in its state."""
    kinds = {type(own) for own in (model, *model._actors)}
    found = sorted(kind.__name__ for kind in kinds if kind.__module__ != "abm.model")
    owners = [by for by in model._board.imposed if not isinstance(by, str | Daily | None)]
    return found + [f"what {by!r} imposed" for by in owners if by not in model._actors]


def restore(model: "Model", state: State, what: str, version: int) -> None:
    """Put a fresh model into a state that was saved in a format. Errors call the model `what`."""
    facts, parts = state
    try:
        if facts["regions"] != _regions(model):
            raise ValueError("its models or their regions are others")
        model.hour, model.running = facts["hour"], facts["running"]
        for name, cohort in model.cohorts.items():
            saved = parts[f"cohort {name}"]
            cohort.restore(cohort.from_format_1(saved) if version == 1 else saved)
        for name, trigger in model._triggers.items():
            trigger.restore(parts.get(f"trigger {name}"), parts["levels"].get(name))
        model._retired = {
            n: levels for n, levels in parts["levels"].items() if n not in model._triggers
        }
        model._retired_clocks = {n: parts.get(f"trigger {n}", {}) for n in model._retired}
        for number, owner in enumerate(facts["imposed_by"]):
            model._board.tighten(owner, dict(parts[f"imposed {number}"]))
        model._board.check()
    except (ValueError, KeyError) as error:
        cause = error if isinstance(error, ValueError) else OTHER_SHAPE
        raise InputError(f"{what} cannot go on under its own settings: {cause}.") from None
    generator, numbers, gauss = facts["random"]
    model.random.setstate((generator, tuple(numbers), gauss))
    model.rng.bit_generator.state = facts["rng"]
    model._last_id = max(model._last_id, facts["last_id"])
    model._applied = None
    model._set_mesa_clock()


def _regions(model: "Model") -> dict[str, list[str]]:
    return {name: list(cohort.regions) for name, cohort in model.cohorts.items()}
