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
        blueprints: By section.
        resting: Those that are left out, whose levers a timetable may name all the same.
        factors: For the guest and then the host, the factor on their visitors' infectiousness.
        description: What was understood of `[hybrid]`.
    """

    blueprints: Mapping[str, Blueprint]
    resting: Mapping[str, Blueprint]
    factors: Mapping[str, float] | None = None
    description: str = ""


def join(
    blueprints: Mapping[str, Blueprint], settings: HybridSettings | None, where: str
) -> CoupledModels:
    """Apply the section that was written at `where`, if there is one."""
    if settings is None:
        return CoupledModels(blueprints, {})
    hosts = [(name, plan) for name, plan in blueprints.items() if isinstance(plan, Host)]
    guests = [(name, plan) for name, plan in blueprints.items() if isinstance(plan, Guest)]
    if len(hosts) != 1 or len(guests) != 1:
        raise InputError(
            f"{where} needs regions with commuters, and people to replace some of them. Give the "
            "study the sections [commuting] and [people]."
        )
    ((host, of_host),), ((guest, of_guest),) = hosts, guests
    for name in settings.infectiousness.keys() - {host, guest}:
        hint = suggest(name, [guest, host])
        raise InputError(f"{where}.infectiousness has {quote(name)}, no section of it. {hint}")
    ceded, border = of_host.without_regions(settings.regions, f"{where}.regions")
    settled = of_guest.within_border(border, settings.places, where)
    if not settings.enabled:
        return CoupledModels(
            {name: plan for name, plan in blueprints.items() if name != guest}, {guest: settled}
        )
    return CoupledModels(
        {**blueprints, host: ceded, guest: settled},
        {},
        {name: settings.infectiousness.get(name, 1.0) for name in (guest, host)},
        f"[{guest}] in place of {listed(border.names)}, with {border.inhabitants:,.0f} "
        f"inhabitants, of whom {border.commuters.sum():,.0f} commute out. Each agent counts as "
        f"{settled.weight:.3g} of them",
    )
