"""Tables that describe a population: its rooms, its week, and its fit to the totals."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from abm.cohort import People
from abm.mixing import watch_a_day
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
    """Run a fresh model for seven days, and return where people were and whom they met.

    The contacts are those of a day, on average over the week, by place and age group.
    """
    model.run()
    world, blueprint = model.people._world, model.people._blueprint
    places, groups, rules = blueprint.membership.names, blueprint.age_groups, blueprint.rules
    group = rules.age_group[rules.age[world.people.row]]
    days = [watch_a_day(world, day, group, len(groups)) for day in range(7)]
    present = [
        ((model.start.weekday() + day) % 7, hour, places[place], share)
        for day, (shares, _) in enumerate(days)
        for (hour, place), share in np.ndenumerate(shares)
    ]
    contacts = np.mean([contacts for _, contacts in days], axis=0)
    index = pd.MultiIndex.from_product(
        [places, groups, groups], names=["place", "age_group", "with_age_group"]
    )
    return (
        pd.DataFrame(
            sorted(present, key=lambda row: row[:2]), columns=["weekday", "hour", "place", "share"]
        ),
        pd.DataFrame({"contacts": contacts.ravel()}, index).reset_index(),
    )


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
