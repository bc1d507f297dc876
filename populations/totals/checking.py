"""Catch tables of totals that could be fitted, but not as their authors meant them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from abm_core.errors import InputError, quote
from abm_core.tables.table import plain_key
from populations.totals.counting import count_by_household
from populations.totals.settings import Total


def check_table(totals: Sequence[Total]) -> None:
    """Refuse a total that is given twice, and ranges that share an end."""
    seen: dict[tuple[object, ...], Total] = {}
    for total in totals:
        earlier = seen.setdefault((total.zone, total.unit, total.label, total.is_share), total)
        if earlier.value != total.value:
            raise InputError(
                f"{total.origin}: {total.unit} ({total.label}) are given a second time"
                f"{f' for zone {total.zone}' if total.zone else ''}. Add such rows up, or tell "
                "them apart with `zone` or `where`."
            )
    spans = {
        (name, c.min, c.max): total
        for total in totals
        for name, c in total.who.items()
        if c.min is not None and c.min != c.max
    }
    starts = {(name, low) for name, low, _ in spans}
    for (name, low, high), total in spans.items():
        if (name, high) in starts:
            raise InputError(
                f"{total.origin}: {name} {high:g} ends one range and begins another, so it would "
                f"count twice. Write {low:g} to under {high:g}."
            )


def undo_rounding(totals: list[Total], people: pd.DataFrame) -> list[Total]:
    """Rescale shares that partition the population to 100 %, if they miss it only by rounding."""
    groups: dict[tuple[object, ...], list[int]] = {}
    for index, total in enumerate(totals):
        if total.is_share and total.who:
            groups.setdefault((total.zone, total.unit, *sorted(total.who)), []).append(index)
    is_partition: dict[tuple[str, ...], bool] = {}
    for members in groups.values():
        shares = [totals[index] for index in members]
        whole, labels = sum(t.value for t in shares), tuple(t.label for t in shares)
        if 0 < abs(whole - 1) <= min(0.005 * len(shares), 0.05):
            if labels not in is_partition:
                counted = count_by_household(people, [t._replace(unit="people") for t in shares])
                is_partition[labels] = np.array_equal(
                    counted.sum(axis=1), np.bincount(people["household"])
                )
            for index in members if is_partition[labels] else ():
                totals[index] = totals[index]._replace(value=totals[index].value / whole)
    return totals


def match_zones(tables: Sequence[Sequence[Total]]) -> list[Total]:
    """Return all tables' totals with one spelling for each zone. All must have the same zones."""
    zoned = [{plain_key(t.zone): t for t in table if t.zone is not None} for table in tables]
    zoned = [zones for zones in zoned if zones]
    for zones in zoned[1:]:
        if unmatched := [
            (zones | zoned[0])[name] for name in sorted(zones.keys() ^ zoned[0].keys())
        ]:
            raise InputError(
                f"{unmatched[0].origin}: the zone {quote(unmatched[0].zone)} is not in every table "
                f"of totals, and nor are {len(unmatched) - 1:,} others. Give all the same zones."
            )
    return [
        total if total.zone is None else total._replace(zone=zoned[0][plain_key(total.zone)].zone)
        for table in tables
        for total in table
    ]
