"""Tables that describe a population: its rooms, its week, and its fit to the totals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from abm.people.cohort import People
from populations.survey import Survey
from populations.totals.counting import count_by_household
from populations.totals.reading import published_totals


def rooms_table(people: People) -> pd.DataFrame:
    """Return a row for each member of each room other than homes."""
    rooms, names = people._world.rooms, people._blueprint.membership.names
    room = np.repeat(
        np.arange(len(rooms.roster_start) - 1, dtype=np.int32), np.diff(rooms.roster_start)
    )
    place = np.searchsorted(rooms.first[1:, 0], room, side="right") - 1
    return pd.DataFrame(
        {"person": rooms.roster, "place": pd.Categorical.from_codes(place, names[1:]), "room": room}
    )


def watch_a_week(model: Any) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Step a fresh model through seven days, and return where people were and whom they met.

    In a waking hour in company a person has one contact, picked from the others in the room. The
    contacts are what that comes to in a day, on average over the week, by place and age group.
    """
    people, blueprint = model.people, model.people._blueprint
    places, groups, rules = blueprint.membership.names, blueprint.age_groups, blueprint.rules
    group = rules.age_group[rules.age[people._world.people.row]]
    present, contacts = [], np.zeros((len(places), len(groups), len(groups)))
    everyone, before, met = np.arange(len(people)), None, contacts
    for _ in range(7 * 24):
        weekday, hour = model.now.weekday(), model.now.hour
        model.step()
        found = people._locate(everyone)[:, :2]
        shares = np.bincount(found[:, 0], minlength=len(places)) / len(people)
        present += [(weekday, hour, *pair) for pair in zip(places, shares, strict=True)]
        if 0 <= hour - rules.wake < rules.waking_hours:
            if before is None or not np.array_equal(found, before):
                at = [found[:, 0] == place for place in range(len(places))]
                met = np.array([_contacts(found[here, 1], group[here], len(groups)) for here in at])
            contacts, before = contacts + met, found
    contacts /= 7 * np.maximum(np.bincount(group, minlength=len(groups)), 1)[:, None]
    index = pd.MultiIndex.from_product(
        [places, groups, groups], names=["place", "age_group", "with_age_group"]
    )
    return (
        pd.DataFrame(
            sorted(present, key=lambda row: row[:2]), columns=["weekday", "hour", "place", "share"]
        ),
        pd.DataFrame({"contacts": contacts.ravel()}, index).reset_index(),
    )


def _contacts(room: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    """Return how many of one hour's picks go from each age group to each."""
    counts = np.bincount(room * groups + group, minlength=(room.max(initial=0) + 1) * groups)
    counts = counts.reshape(-1, groups)
    counts = counts[counts.sum(axis=1) > 1].astype(float)
    chances = counts / (counts.sum(axis=1, keepdims=True) - 1)
    return chances.T @ counts - np.diag(chances.sum(axis=0))


def fit_table(people: pd.DataFrame, survey: Survey) -> pd.DataFrame:
    """Return each total's `target`, `weighted` and `drawn` value, all on the scale of the weights.

    A survey that was not reweighted is set against its own ages by sex and household sizes.
    """
    reweighting = survey._reweighting
    if reweighting:
        fit, kinds, kind = reweighting.fit.copy(), reweighting.kinds, reweighting.kind_of_row
    else:
        kinds = published_totals(None)  # for their groups of age, sex and size, not their values
        kind, sums = (
            np.arange(len(kinds)),
            survey.weights @ count_by_household(survey.people, kinds),
        )
        rows = [(None, total.unit, total.label, s, s) for total, s in zip(kinds, sums, strict=True)]
        fit = pd.DataFrame(rows, columns=["zone", "counts", "total", "target", "weighted"])
    zones = pd.Index(reweighting.zones if reweighting else ())
    first = people.drop_duplicates("household")
    zone = zones.get_indexer(first["zone"].astype(str)) if len(zones) else np.zeros(len(first), int)
    shape = max(len(zones), 1), len(first)
    in_zone = sparse.csr_array((np.ones(len(first)), (zone, np.arange(len(first)))), shape)
    drawn = (in_zone @ count_by_household(people, kinds)).toarray()
    zone_of_row = zones.get_indexer(fit["zone"]) if len(zones) else 0
    fit["drawn"] = drawn[zone_of_row, kind] * survey.stands_for / len(people)
    return fit.astype({"zone": "string"})
