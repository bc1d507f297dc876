"""Commuting as two products with a matrix: whom each region receives, and what its own meet."""

from typing import NamedTuple

import numpy as np

from abm_core.errors import InputError, listed
from abm_core.jit import helper, unsigned
from locations.commuters import Commuters

_WORTH_A_FULL_MATRIX = 0.2  # from this share of all pairs on, vector instructions beat indices
_AT_ONCE = 4  # rows of a full matrix


class Links(NamedTuple):
    """Weights from sources to targets, either in a full matrix or listed target by target.

    Attributes:
        full: By source, padded with empty rows, and target. It has no rows if they are listed.
        first: Where each target's entries begin in the list.
    """

    full: np.ndarray
    first: np.ndarray
    source: np.ndarray
    weight: np.ndarray


class Network(NamedTuple):
    """Who commutes where.

    Attributes:
        ages: The age groups that commute.
        share: For each of those and each region, the share who do.
        outward: From homes to places of work: the share of the home's commuters who go there.
        homeward: The same weights, from places of work to homes.
    """

    ages: np.ndarray
    share: np.ndarray
    outward: Links
    homeward: Links


def make_links(commuters: Commuters, regions: int) -> tuple[Links, Links]:
    """Return the outward and the homeward links."""
    weight = commuters.people / commuters.leaving(regions)[commuters.home]
    return (
        _links(commuters.home, commuters.work, weight, regions),
        _links(commuters.work, commuters.home, weight, regions),
    )


def _links(source: np.ndarray, target: np.ndarray, weight: np.ndarray, regions: int) -> Links:
    is_full = len(weight) >= _WORTH_A_FULL_MATRIX * regions**2
    full = np.zeros((is_full * (regions + -regions % _AT_ONCE), regions), np.float32)
    if is_full:
        full[source, target] = weight
    listed_ = np.argsort(target, kind="stable")[: 0 if is_full else None]
    first = np.searchsorted(target[listed_], np.arange(regions + 1))
    return Links(full, first, source[listed_].astype(np.uint32), weight[listed_].astype(np.float32))


def commuting_shares(
    leaving: np.ndarray, people: np.ndarray, weights: np.ndarray, keys: tuple[str, ...]
) -> np.ndarray:
    """Return the share of each age group and region who commute, given how many leave in all."""
    available = np.einsum("a,ar->r", weights, people)
    if (is_short := leaving * weights.max() > available).any() or (leaving.any() > weights.any()):
        names = [key for key, short in zip(keys, is_short | (available == 0), strict=True) if short]
        raise InputError(
            f"commuting: more commuters leave {listed(names)} than there are people of their ages. "
            "Rows of a matrix are homes, and its cells are people a day."
        )
    return np.outer(weights, leaving / np.maximum(available, 1e-300))


@helper
def carry(links: Links, values: np.ndarray, sums: np.ndarray) -> None:
    """For each row of `values` by source, put the weighted sums by target into `sums`."""
    regions = sums.shape[1]
    for row in range(len(values)):
        of_source, of_target = values[row], sums[row]
        for target in range(regions):
            total = 0.0
            for entry in range(unsigned(links.first[target]), unsigned(links.first[target + 1])):
                total += links.weight[entry] * of_source[links.source[entry]]
            of_target[target] = total
    for at in range(0, len(links.full), _AT_ONCE):
        w0, w1, w2, w3 = links.full[at], links.full[at + 1], links.full[at + 2], links.full[at + 3]
        for row in range(len(values)):
            v0, v1, v2, v3 = (
                values[row, at],
                values[row, at + 1],
                values[row, at + 2],
                values[row, at + 3],
            )
            of_target = sums[row]
            for t in range(regions):
                of_target[t] += (w0[t] * v0 + w1[t] * v1) + (w2[t] * v2 + w3[t] * v3)


def room_for_values(network: Network) -> np.ndarray:
    """Return an array that `carry` can take as its values."""
    return np.zeros((len(network.ages), network.share.shape[1] + _AT_ONCE))
