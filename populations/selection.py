"""Choose regions by name from a table that may list totals, and check that nobody counts twice."""

from collections.abc import Iterator, Sequence

import numpy as np

from abm_core.errors import InputError, listed, quote, suggest
from populations.regions import Listing, Regions, rows_of
from populations.tiers import ROUNDING

_EXCESS = 1.02  # times a total, beyond which the rows within it must overlap


def rows_named(listing: Listing, names: Sequence[str], where: str) -> np.ndarray:
    """Return the rows that names select. A total's key or name selects the rows within it too."""
    chosen = np.zeros(len(listing.rows), dtype=bool)
    for name in names:
        rows, are_own = _rows_called(listing.rows, name, where)
        chosen |= rows
        for total in np.flatnonzero(rows & are_own & listing.is_total).tolist():
            if not len(parts := listing.tiers.parts[total]):
                raise InputError(
                    f"{where}: {quote(name)} is a total in {listing.rows.origin}, which does not "
                    "say which regions lie within it. Name those. To simulate it as one region, "
                    "choose its row with `where`."
                )
            chosen[parts] = True
    return chosen


def _rows_called(regions: Regions, name: str, where: str) -> tuple[np.ndarray, np.ndarray]:
    """Return the rows that have a label, and those that have it as their own key or name."""
    columns = [regions.keys, *regions.labels, regions.names]
    matches = [rows_of(name, [column]) for column in columns]
    if not (found := [rows for rows in matches if rows is not None]):
        hint = suggest(name, dict.fromkeys(label for column in columns for label in column))
        raise InputError(f"{where}: {regions.origin} has no {quote(name)}. {hint}")
    own = [rows for rows in (matches[0], matches[-1]) if rows is not None]
    are_own = np.any([np.zeros(len(regions), bool), *own], axis=0)
    return max(found, key=np.count_nonzero), are_own  # New York is the state, not its county


def choose(
    listing: Listing, only: Sequence[str], without: Sequence[str], section: str
) -> tuple[Regions, np.ndarray]:
    """Return regions of which none lies within another, and which of them are wanted.

    They are the finest, unless `only` and `without` leave just a tier of totals.
    """
    is_total, where = listing.is_total, f"{section}.without"
    named = np.zeros(len(listing.rows), dtype=bool)
    for name in without:
        named |= _rows_called(listing.rows, name, where)[0]
    wanted = rows_named(listing, only, f"{section}.only") if only else np.ones_like(named)
    is_listed = ~is_total
    if (wanted & ~named & ~is_total).any():
        if not _lists_the_totals(listing, named, wanted):
            parts = listing.tiers.parts
            unknown = {row for row in parts if not len(parts[row])}
            known = [name for name in without if listing.rows.find(name) not in unknown]
            named |= rows_named(listing, known, where)
    else:
        is_listed = _with_totals(listing, wanted & ~named & is_total, section)
    wanted &= is_listed & ~named
    _refuse_overlap(listing, wanted, section)
    return listing.regions(is_listed), wanted[is_listed]


def _lists_the_totals(listing: Listing, named: np.ndarray, wanted: np.ndarray) -> bool:
    """Return whether all totals are named, and cannot be meant as the regions within them."""
    if not listing.is_total.any() or not named[listing.is_total].all():
        return False
    covers = np.bincount(np.concatenate([*listing.tiers.parts.values()]), minlength=len(named))
    return bool(covers.max() > 1 or covers[wanted & ~named].all())


def _with_totals(listing: Listing, totals: np.ndarray, section: str) -> np.ndarray:
    """Return the finest rows, with some totals in place of the rows within them."""
    is_listed = ~listing.is_total
    for total in np.flatnonzero(totals).tolist():
        if not is_listed[parts := listing.tiers.parts[total]].all():
            raise InputError(
                f"{section}: {quote(listing.rows.names[total])} overlaps another total that is "
                f"chosen from {listing.rows.origin}. Leave one out with {section}.without."
            )
        is_listed[total], is_listed[parts] = True, False
    return is_listed


def _refuse_overlap(listing: Listing, wanted: np.ndarray, section: str) -> None:
    rows, sizes = listing.rows, listing.rows.sizes
    for total, parts in listing.tiers.parts.items():
        own = parts[wanted[parts]]
        if sizes[own].sum() > _EXCESS * sizes[total]:
            largest = [rows.names[row] for row in own[np.argsort(-sizes[own])]]
            raise InputError(
                f"{rows.origin}: the rows within {quote(rows.names[total])} add up to "
                f"{sizes[own].sum():,.0f} inhabitants, and it has {sizes[total]:,.0f}, so some "
                f"contain others. The largest are {listed(largest)}. Choose regions with "
                f"{section}.only, {section}.without or {section}.where."
            )


def describe_totals(regions: Regions) -> list[str]:
    """Name the totals in the table of some regions that are not among them."""
    if (listing := regions.listing) is None:
        return []
    totals = listing.rows.take(listing.is_total & ~listing.has(regions))
    return [f"left out as totals of other rows: {listed(totals.names, 4)}"] * bool(len(totals))


def warn_of_totals(regions: Regions, section: str) -> Iterator[str]:
    """Yield warnings about simulated regions that may be totals, or do not add up to theirs."""
    if (listing := regions.listing) is None:
        return
    rows, sizes, is_simulated = listing.rows, listing.rows.sizes, listing.has(regions)
    doubtful = [rows.keys[row] for row in listing.tiers.doubtful if is_simulated[row]]
    if doubtful and len(regions) > 1:
        yield (
            f"The inhabitants of {listed(doubtful)} may be the sum of other rows'. If they are "
            f"totals, leave them out with {section}.without."
        )
    wholes = [
        (sizes[total], sizes[parts].sum(), rows.names[total])
        for total, parts in listing.tiers.parts.items()
        if is_simulated[parts].any()
    ]
    if listing.stated_total is not None:
        wholes.append((listing.stated_total, sizes[~listing.is_total].sum(), "Total"))
    misfits = [
        f"{summed:,.0f} of the {whole:,.0f} inhabitants of {quote(name)}"
        for whole, summed, name in sorted(wholes)
        if abs(whole - summed) > ROUNDING * whole
    ]
    if misfits:
        more = f", and differ from {len(misfits) - 3:,} more totals" * (len(misfits) > 3)
        yield (
            f"The finest regions in {rows.origin} have {', '.join(misfits[:3])}{more}. Only they "
            f"are simulated. To choose other rows, set {section}.where."
        )
