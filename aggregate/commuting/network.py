"""Commuting as two products with a matrix: whom each region receives, and what its own meet."""

from typing import NamedTuple

import numpy as np

from abm_core.errors import InputError, listed
from abm_core.jit import helper, unsigned
from locations.commuters import Commuters

_WORTH_A_FULL_MATRIX = 0.12  # from this share of all pairs on, vector instructions beat indices
_SOURCES_AT_ONCE, _AGES_AT_ONCE = 4, 3  # as the loops below are unrolled


class Links(NamedTuple):
    """Weights from sources to targets, either in a full matrix or listed target by target.

    Attributes:
        full: By source and target, padded with zeros. It has no rows if they are listed.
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


def make_links(commuters: Commuters, leaving: np.ndarray) -> tuple[Links, Links]:
    """Return the outward and the homeward links, given how many leave each region in all."""
    weight, regions = commuters.people / leaving[commuters.home], len(leaving)
    return (
        _links(commuters.home, commuters.work, weight, regions),
        _links(commuters.work, commuters.home, weight, regions),
    )


def _links(source: np.ndarray, target: np.ndarray, weight: np.ndarray, regions: int) -> Links:
    is_full = len(weight) >= _WORTH_A_FULL_MATRIX * regions**2
    full = np.zeros(
        (is_full * (regions + -regions % _SOURCES_AT_ONCE), _padded(regions)), np.float32
    )
    if is_full:
        full[source, target] = weight
    listed_ = np.argsort(target, kind="stable")[: 0 if is_full else None]
    first = np.searchsorted(target[listed_], np.arange(regions + 1))
    return Links(full, first, source[listed_].astype(np.uint32), weight[listed_].astype(np.float32))


def _padded(regions: int) -> int:
    """Return a length of which vector instructions leave no remainder."""
    return regions + -regions % 32


def commuting_shares(
    leaving: np.ndarray, people: np.ndarray, weights: np.ndarray, keys: tuple[str, ...]
) -> np.ndarray:
    """Return the share of each age group and region who commute, given how many leave in all."""
    available = np.einsum("a,ar->r", weights, people)
    if (is_short := leaving * (weights.max() or 1) > available).any():
        names = [key for key, short in zip(keys, is_short, strict=True) if short]
        raise InputError(
            f"commuting: more commuters leave {listed(names)} than there are people of their ages. "
            "Rows of a matrix are homes, and its cells are people a day."
        )
    return np.outer(weights, leaving / np.maximum(available, 1e-300))


def room_to_carry(network: Network) -> np.ndarray:
    """Return an array by commuting age group and region, padded as `carry` needs it.

    Single precision doubles the speed. Its error of a millionth touches only forces of infection.
    """
    ages, regions = network.share.shape
    return np.zeros((ages + -ages % _AGES_AT_ONCE, _padded(regions)), np.float32)


@helper
def carry(links: Links, values: np.ndarray, sums: np.ndarray) -> None:
    """For each row of `values` by source, put the weighted sums by target into `sums`."""
    regions = len(links.first) - 1
    for age in range(0, len(values), _AGES_AT_ONCE):
        a, b, c = values[age], values[age + 1], values[age + 2]
        of_a, of_b, of_c = sums[age], sums[age + 1], sums[age + 2]
        for target in range(regions):
            sum_a = sum_b = sum_c = np.float32(0)
            for entry in range(unsigned(links.first[target]), unsigned(links.first[target + 1])):
                weight, source = links.weight[entry], links.source[entry]
                sum_a += weight * a[source]
                sum_b += weight * b[source]
                sum_c += weight * c[source]
            of_a[target], of_b[target], of_c[target] = sum_a, sum_b, sum_c
        for source in range(0, len(links.full), _SOURCES_AT_ONCE):
            _add_rows(of_a, links.full, a, source)
            _add_rows(of_b, links.full, b, source)
            _add_rows(of_c, links.full, c, source)


@helper
def _add_rows(sums: np.ndarray, full: np.ndarray, values: np.ndarray, at: int) -> None:
    w0, w1, w2, w3 = full[at], full[at + 1], full[at + 2], full[at + 3]
    v0, v1, v2, v3 = values[at], values[at + 1], values[at + 2], values[at + 3]
    for t in range(len(w0)):
        sums[t] += (w0[t] * v0 + w1[t] * v1) + (w2[t] * v2 + w3[t] * v3)
