"""Warnings about levers and triggers that do less than a study seems to expect of them."""

from collections.abc import Iterator, Sequence

import numpy as np

from abm.studies.setup import Setup
from abm_core.errors import listed
from abm_core.levers import Lever
from abm_core.spans import Span

Moves = dict[str, set[tuple[str | None, float]]]  # by lever: a region or None for all, and a value


def warnings_on_levers(setups: Sequence[Setup]) -> Iterator[str]:
    """Yield the warnings for some scenarios of a study."""
    for setup in setups:
        moves = _moves(setup)
        for blueprint in setup.blueprints.values():
            regions = {None, *blueprint.regions}
            moved = {
                name: values
                for name, own in moves.items()
                if (values := {value for region, value in own if region in regions})
            }
            yield from blueprint.lever_warnings(moved)
        yield from _on_regions(setup, moves)
        yield from _on_triggers(setup)


def _moves(setup: Setup) -> Moves:
    """Return where the timetable, the overrides and the triggers move levers, and to what."""
    moves: Moves = {}
    catalogue = setup.timeline.catalogue
    for _, lever, region, value in setup.timeline.changes():
        if value != lever.normal:
            moves.setdefault(lever.name, set()).add((region, value))
    for rule in setup.rules.values():
        regions = [None] if rule.acts.all() else np.array(catalogue.regions)[rule.acts].tolist()
        for name, spans in rule.levers.items():
            values = {span.at(0.5) for span in spans if span} - {catalogue.levers[name].normal}
            moves.setdefault(name, set()).update((r, value) for r in regions for value in values)
    return moves


def _on_regions(setup: Setup, moves: Moves) -> Iterator[str]:
    """Say which levers are moved in regions whose model does not read them."""
    if len(setup.counted) == 1:
        return
    levers = {section: plan.followed_levers for section, plan in setup.counted.items()}
    for name, own in moves.items():
        readers = [section for section in levers if name in levers[section]]
        if not own or len(readers) in (0, len(levers)):
            continue
        regions = {region for region, _ in own}
        followed = {region for section in readers for region in setup.counted[section].regions}
        if None not in regions and regions.isdisjoint(followed):
            names = sorted(map(str, regions))
            yield f"The lever {name} has no effect in {listed(names)}, whose model lacks it."
        elif None in regions and name.startswith(("open.", "risk.")):
            family = f"{name.rpartition('.')[0]}.*"
            members = setup.timeline.catalogue.members(Lever(family))
            if not all(moves.get(member) for member in members):
                yield f"The lever {name} acts only on [{readers[0]}]. Other regions lack it."


def _on_triggers(setup: Setup) -> Iterator[str]:
    catalogue = setup.timeline.catalogue
    for name, rule in setup.rules.items():
        if not rule.can_act(catalogue):
            yield (
                f"The trigger {name} moves no lever from its normal value. A trigger can only "
                "tighten."
            )
        elif rule.levers and all(_is_never_stricter(setup, *own) for own in rule.levers.items()):
            yield (f"The trigger {name} has no effect: the timetable is always at least as strict.")
        watched = catalogue.mask(rule.settings.watch or rule.settings.regions or ["all"], name)
        for section, plan in setup.counted.items():
            if section not in rule.watched and watched[catalogue.positions(plan.regions)].any():
                yield f"The trigger {name} does not see [{section}], which lacks {rule.column}."
        plans = [setup.blueprints[section] for section in rule.watched]
        if rule.settings.active_at_start and not any(p.knows_at_start(rule.column) for p in plans):
            yield (
                f"triggers.{name}.active_at_start has no effect, as {rule.settings.indicator} is "
                "not known from before the start. Watch a state, or cumulative_cases."
            )


def _is_never_stricter(setup: Setup, name: str, spans: Sequence[Span | None]) -> bool:
    lever = setup.timeline.catalogue.levers[name]
    strictest = lever.stricter.reduce([end for span in spans if span for end in span])
    planned = (values.by_name[name] for values in setup.timeline.values)
    return all((lever.stricter(own, strictest) == own).all() for own in planned)
