"""Put a guest in the place of some of a host's regions."""

from collections.abc import Mapping
from typing import NamedTuple

from abm_core.cohort import Blueprint
from abm_core.errors import InputError, listed, quote, suggest
from abm_core.exchange import Guest, Host
from epiloom.config.sections import HybridSettings


class CoupledModels(NamedTuple):
    """A study's blueprints as they run together.

    Attributes:
        blueprints: The blueprints that run, by the name of their section.
        resting: The guest of a hybrid that is not enabled. A timetable may name its levers.
        factors: For the guest and then the host, the factor on their visitors' infectiousness.
        description: What was understood of `[hybrid]`.
    """

    blueprints: Mapping[str, Blueprint]
    resting: Mapping[str, Blueprint]
    factors: Mapping[str, float] | None = None
    description: str = ""


def couple(
    blueprints: Mapping[str, Blueprint], settings: HybridSettings | None, where: str
) -> CoupledModels:
    """Apply `[hybrid]` to the blueprints, if the study has one. Messages call it `where`."""
    if settings is None:
        return CoupledModels(blueprints, {})
    hosts = [
        (name, blueprint) for name, blueprint in blueprints.items() if isinstance(blueprint, Host)
    ]
    guests = [
        (name, blueprint) for name, blueprint in blueprints.items() if isinstance(blueprint, Guest)
    ]
    if len(hosts) != 1 or len(guests) != 1:
        raise InputError(
            f"{where} needs regions with commuters, and people to replace some of them. Give the "
            "study the sections [commuting] and [people]."
        )
    ((host, host_blueprint),), ((guest, guest_blueprint),) = hosts, guests
    for name in settings.infectiousness.keys() - {host, guest}:
        hint = suggest(name, [guest, host])
        raise InputError(f"{where}.infectiousness has {quote(name)}, no section of it. {hint}")
    smaller_host, border = host_blueprint.without_regions(settings.regions, f"{where}.regions")
    placed_guest = guest_blueprint.within_border(border, settings.places, where)
    if not settings.enabled:
        return CoupledModels(
            {name: blueprint for name, blueprint in blueprints.items() if name != guest},
            {guest: placed_guest},
        )
    return CoupledModels(
        {**blueprints, host: smaller_host, guest: placed_guest},
        {},
        {name: settings.infectiousness.get(name, 1.0) for name in (guest, host)},
        f"[{guest}] in place of {listed(border.names)}, with {border.inhabitants:,.0f} "
        f"inhabitants, of whom {border.commuters.sum():,.0f} commute out. Each agent counts as "
        f"{placed_guest.weight:.3g} of them",
    )
