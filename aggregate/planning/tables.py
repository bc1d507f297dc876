"""The districts' contact rates and costs, from their tables or from commuters."""

import numpy as np

from abm_core.errors import InputError, listed
from abm_core.inputs import Source
from abm_core.tables.table import SUMS, plain_name, read_table
from locations.commuters import Commuters
from populations.region_tables import key_column_of
from populations.regions import Regions


def rates_from_commuters(
    commuters: Commuters, regions: Regions, rate: float, share: float
) -> np.ndarray:
    """Return contact rates whose rows add up to `rate`.

    Each commuter has `share` of one person's contacts between their two districts, which both sides
    have in place of contacts within their own.
    """
    between = np.zeros((len(regions), len(regions)))
    between[commuters.home, commuters.work] = commuters.people
    shares = share * (between + between.T) / regions.sizes[:, None]
    if (is_over := shares.sum(axis=1) > 1).any():
        raise InputError(
            f"planning: commuters would take more than all contacts of "
            f"{listed(regions.take(is_over).names)}. Lower `commuter_contacts`."
        )
    return rate * (shares + np.diag(1 - shares.sum(axis=1)))


def read_costs(source: Source, regions: Regions, measure: str) -> np.ndarray:
    """Return a measure's cost by region, from the column of its name or else `cost`, or NaN."""
    table = read_table(source, lambda text: plain_name(text) in (plain_name(measure), "cost"))
    keys_at = key_column_of(table)
    table = table.take(~table.column(keys_at).are_one_of(SUMS))
    cells, keys = table.column(table.position(measure, "cost")), table.column(keys_at)
    positions, values = regions.locate(keys), cells.numbers(0)
    keys.refuse_repeats(positions, "That district has a row already. Keep one.")
    cells.refuse(np.isnan(values), "Write the cost for each inhabitant and day.")
    costs = np.full(len(regions), np.nan)
    costs[positions] = values
    return costs
