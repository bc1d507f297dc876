"""Warnings on settings that were accepted, and do not do what their author may expect."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING

from abm.exploration.sets import parameter_sets
from abm.studies.names import new_names
from abm.studies.settings import HYBRID, TRIGGERS, StudySettings, is_study_key
from abm.studies.setup import Setup
from abm_core.errors import InputError, quote
from abm_core.keys import look_up
from abm_core.settings import IdleKey
from populations.cases.settings import CaseColumns

if TYPE_CHECKING:
    from abm.study import Study


def on_new_names(study: "Study", scenarios: Sequence[str]) -> Iterator[str]:
    """Point out entries that `--set` or these scenarios add beside nearly the same name."""
    values = study._settings.values()
    yield from (str(new) for new in study._new_names if _value(values, new.key) is not None)
    first_with: dict[str, str] = {}
    for scenario in scenarios:
        own = {k: v for k, v in study._setups.changes[scenario].items() if is_study_key(k)}
        for new in new_names(values, own):
            first_with.setdefault(str(new), scenario)
    yield from (f"In the scenario {quote(name)}: {words}" for words, name in first_with.items())


def on_idle_keys(study: "Study", scenarios: Sequence[str]) -> Iterator[str]:
    """Name the keys that were set, and have no effect in any of these scenarios that has them."""
    settings, changes = study._settings, study._setups.changes
    sets = parameter_sets(study)
    varied = [
        *settings.calibration.parameters,
        *settings.sensitivity.parameters,
        *(sets[0] if sets else ()),
    ]
    idle = {name: _idle_in(study._setups[name], settings, varied) for name in scenarios}
    values, for_all = settings.values(), list(_idle_in_analyses(settings))

    def reason(key: str, names: Sequence[str]) -> str | None:
        found = [_reason(key, [*idle[name], *for_all]) for name in names]
        return found[0] if all(found) else None

    own_keys = dict.fromkeys(key for name in scenarios for key in changes[name])
    written = [one.key for one in (*idle[scenarios[0]], *for_all) if one.is_set]
    written = [key for key in written if not any(_is_within(own, key) for own in own_keys)]
    written += [
        key
        for key in study._changed
        if _value(values, key) and not any(_is_within(key, other) for other in written)
    ]
    for key in written:
        if why := reason(key, scenarios):
            yield str(IdleKey(key, why))
    for key in filter(is_study_key, own_keys):
        names = [name for name in scenarios if changes[name].get(key) not in (None, "")]
        if names and (why := reason(key, names)):
            yield f"Setting {key} has no effect in the scenario {quote(names[0])}, as {why}."


def on_drawing_people(study: "Study", section: str) -> Iterator[str]:
    """Like the two above, for a section whose people are only drawn, so that no lever counts."""
    yield from (str(new) for new in study._new_names if _is_within(new.key, section))
    for own in study._settings.sections[section].idle_keys(lambda _: True):
        idle = own.under(section)
        if idle.is_set or (idle.key in study._changed and study.get(idle.key)):
            yield str(idle)


def _value(values: Mapping[str, object], key: str) -> object:
    try:
        return look_up(values, key)
    except InputError:  # a later change has replaced its table
        return None


def _is_within(key: str, table: str) -> bool:
    return key == table or key.startswith(f"{table}.")


def _reason(key: str, idle: Sequence[IdleKey]) -> str | None:
    if key.endswith(".enabled"):
        return None
    return next((one.reason for one in idle if _is_within(key, one.key)), None)


def _is_moved(setup: Setup, varied: Sequence[str], name: str) -> bool:
    """Return whether a lever, or one of a family, is moved by any measure or is varied."""
    catalogue = setup.timeline.catalogue
    if not catalogue.knows(name):
        return False
    return any(
        any(_is_within(key.removeprefix("levers."), lever) for key in varied)
        or any(lever in rule.levers for rule in setup.rules.values())
        or any(
            (values.by_name[lever] != catalogue.levers[lever].normal).any()
            for values in setup.timeline.values
        )
        for lever in catalogue.members(catalogue.lever(name, ""))
    )


def _idle_in(setup: Setup, settings: StudySettings, varied: Sequence[str]) -> list[IdleKey]:
    """Return a scenario's idle keys. A key that is varied, and so not as written, idles none."""
    found = [
        idle.under(name)
        for name, section in setup.sections.items()
        for idle in section.idle_keys(partial(_is_moved, setup, varied))
        if not any(f"`{key.removeprefix(f'{name}.')}`" in idle.reason for key in varied)
    ]
    if setup.joined.resting:
        found += [
            IdleKey(key, f"{HYBRID}.enabled is false") for key in (HYBRID, *setup.joined.resting)
        ]
    for name in dict.fromkeys((*settings.triggers, *setup.rules)):
        if (rule := setup.rules.get(name)) is None:
            found.append(IdleKey(f"{TRIGGERS}.{name}", "its `enabled` is false"))
        elif not rule.settings.minimum_days:
            idle = rule.settings.idle_because("there are no `minimum_days`", "renew")
            found += [one.under(f"{TRIGGERS}.{name}") for one in idle]
    return found


def _idle_in_analyses(settings: StudySettings) -> Iterator[IdleKey]:
    fit = settings.calibration
    found: list[IdleKey] = []
    if not fit.observed:
        keys = "region", "lag_days", "hold_out_from", *CaseColumns.model_fields
        found += fit.idle_because("nothing is `observed`", *keys)
    if fit.loss != "negative binomial":
        found += fit.idle_because(f"the `loss` is {fit.loss}", "dispersion")
    if fit.parameters and fit.method != "metropolis":  # without any, a model's own fit has chains
        found += fit.idle_because(f"the `method` is {fit.method}", "chains")
    if fit.method == "metropolis":
        found += fit.idle_because("the `method` is metropolis", "accept_share", "accept_loss")
    elif fit.accept_loss is not None:
        found += fit.idle_because("`accept_loss` is set", "accept_share")
    yield from (idle.under("calibration") for idle in found)
    if settings.sensitivity.method == "elasticity":
        found = list(settings.sensitivity.idle_because("the `method` is elasticity", "samples"))
        yield from (idle.under("sensitivity") for idle in found)
