"""What each household adds to each kind of total."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from populations.conditions import column_of, select
from populations.totals.settings import Total


def count_by_household(people: pd.DataFrame, kinds: Sequence[Total]) -> sparse.csr_array:
    """Return what each household (row) contributes to each total (column).

    That is the number of its members who meet the total's conditions or, for a total of households,
    1 if any does. Conditions are tested once per combination of answers, and not per person.
    """
    cell = np.zeros(len(people), np.int64)
    for name, origin in {name: total.origin for total in kinds for name in total.who}.items():
        codes, values = pd.factorize(column_of(people, name, origin), use_na_sentinel=False)
        cell = pd.factorize(cell * len(values) + codes)[0]
    examples = people.take(np.unique(cell, return_index=True)[1])
    meets = sparse.hstack(
        [sparse.csc_array(select(examples, t.who, t.origin)[:, None] * 1.0) for t in kinds], "csr"
    )
    members = sparse.csr_array((np.ones(len(people)), (people["household"].to_numpy(), cell)))
    counts = sparse.csr_array(members @ meets)
    of_households = np.array([total.unit == "households" for total in kinds])
    counts.data[of_households[counts.indices]] = 1
    counts.sort_indices()
    return counts
