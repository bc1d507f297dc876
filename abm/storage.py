"""The arrays of a world: made, grown, saved and restored."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from abm.confinement import SPELL, Confinement
from abm.events import EVENT, NEVER, PHASES, SPARE, USED, Queue
from abm.log import INFECTION, Log
from abm.world import Health, Measures, Protection, Tally, World
from abm_core.cohort import FLOWS, OTHER_SHAPE
from abm_core.draws import Key, make_key
from locations.rooms import Rooms
from populations.sampling import Population
from schedules.plans import Chances

if TYPE_CHECKING:
    from abm.blueprint import PeopleBlueprint

_FIRST_RECORDS, _FIRST_REGIMES = 2048, 8
_CACHE_LINE = 64  # bytes
_CHANGING = ("chances", "measures", "health", "queue", "confinement", "tally", "log")
_GROWING = ("chances.key", "chances.of_going", "queue.events", "confinement.spells", "log.records")


def new_world(
    blueprint: "PeopleBlueprint", population: Population, rooms: Rooms, key: Key, hours: int
) -> World:
    """Return a world in which everyone is susceptible and no lever has been set."""
    people, households = len(population.row), len(population.first_member) - 1
    days, places = hours // 24, len(blueprint.membership.names)
    protection = Protection(np.empty(0, np.int32), 0, 1.0)
    if vaccine := blueprint.settings.vaccination:
        lasts = NEVER if vaccine.protection_days is None else 24 * vaccine.protection_days
        protection = Protection(
            np.full(people, NEVER, np.int32), lasts, float(vaccine.susceptibility)
        )
    return World(
        people=population,
        rooms=rooms,
        routines=blueprint.routines,
        course=blueprint.course,
        rules=blueprint.rules,
        works_in=np.empty(0, np.int32),
        chances=Chances(
            key=np.tile(keys_of_going(blueprint, key), (_FIRST_REGIMES, 1)),
            regime_at=np.zeros(hours, np.int32),
            of_going=np.zeros((_FIRST_REGIMES, len(blueprint.activities), rooms.first.shape[1])),
        ),
        measures=Measures(risk=np.ones(places), quarantine=0.0),
        health=Health(
            stage=np.zeros(people, np.uint8),
            episode=np.zeros(people, np.uint8),
            course_key=make_key(key, "course"),
            compliance_key=make_key(key, "compliance"),
        ),
        queue=Queue(
            events=np.zeros(_FIRST_RECORDS, EVENT),
            first=np.zeros((hours + 1) * PHASES, np.int32),
            ends=np.zeros(3, np.int32),
        ),
        confinement=Confinement(
            spells=np.zeros(_FIRST_RECORDS, SPELL),
            newest=np.zeros(households, np.int32),
            used=np.zeros(1, np.int32),
        ),
        tally=Tally(
            stage_change=np.zeros((days, len(blueprint.stage_names)), np.int64),
            by_age=np.zeros((len(FLOWS), days, len(blueprint.age_groups)), np.int64),
            by_origin=np.zeros((len(FLOWS), days, places + 1), np.int64),
        ),
        protection=protection,
        log=Log(
            np.zeros(_FIRST_RECORDS * blueprint.settings.infection_log, INFECTION),
            np.zeros(1, np.int64),
        ),
    )


def keys_of_going(blueprint: "PeopleBlueprint", key: Key) -> np.ndarray:
    """Return the keys under which people decide whether to go out, by activity."""
    return np.array([make_key(key, "goes", name) for name in blueprint.activities], np.uint64)


def with_room(world: World, infections: int) -> World:
    """Return the world with the records that the kernel needs for so many more infections."""
    queue, spells, log, spare = world.queue, world.confinement, world.log, SPARE * infections + 1
    return world._replace(
        queue=queue._replace(events=grown(queue.events, queue.ends[USED] + spare)),
        confinement=spells._replace(spells=grown(spells.spells, spells.used[0] + spare)),
        log=log._replace(records=grown(log.records, log.used[0] + infections))
        if len(log.records)
        else log,
    )


def grown(array: np.ndarray, needed: int) -> np.ndarray:
    """Return the array if it has the rows needed, or else a copy with twice as many."""
    if needed <= len(array):
        return array
    shape = (2 * int(needed), *array.shape[1:])
    size = math.prod(shape) * array.itemsize
    memory = np.zeros(size + _CACHE_LINE, np.uint8)  # so that no event lies across two lines
    larger: Any = (
        memory[-memory.ctypes.data % _CACHE_LINE :][:size].view(array.dtype).reshape(shape)
    )
    larger.view(np.uint8)[: len(array.view(np.uint8))] = array.view(np.uint8)
    return larger


def save(world: World) -> dict[str, np.ndarray]:
    """Return a copy of all that changes in a run."""
    return {"protection.since": world.protection.since.copy()} | {
        f"{part}.{name}": np.array(value)
        for part in _CHANGING
        for name, value in getattr(world, part)._asdict().items()
    }


def restored(world: World, saved: Mapping[str, np.ndarray]) -> World:
    """Return a fresh world in the state that `save` returned."""

    def checked(name: str, fresh: Any) -> Any:
        fresh, array, skipped = np.asarray(fresh), saved[name], int(name in _GROWING)
        if array.dtype != fresh.dtype or array.shape[skipped:] != fresh.shape[skipped:]:
            raise ValueError(OTHER_SHAPE)
        return array.astype(fresh.dtype)[()]

    parts: dict[str, Any] = {}
    for part in _CHANGING:
        fresh = getattr(world, part)
        parts[part] = fresh._make(checked(f"{part}.{n}", v) for n, v in fresh._asdict().items())
    if len(saved["protection.since"]) and len(world.protection.since):
        since = checked("protection.since", world.protection.since)
        parts["protection"] = world.protection._replace(since=since)
    return world._replace(**parts)
