"""The commuter network, and its product with arrays by age group and region.

One product gives the commuters who arrive in each region. The transposed one gives the mean force
of infection that each region's commuters meet at work.
"""

from typing import NamedTuple

import numpy as np

from abm_core.errors import InputError, listed
from abm_core.jit import helper, unsigned
from locations.commuters import Commuters

_DENSE_FROM = 0.12  # the share of linked pairs from which a dense matrix is the faster
_SOURCES_AT_ONCE, _AGES_AT_ONCE = 4, 3  # as the loops below are unrolled


class LinkWeights(NamedTuple):
    """A matrix of weights from source regions to target regions, stored dense or sparse.

    Attributes:
        dense: By source and target, padded with zeros. It has no rows if the matrix is sparse.
        first: For each target, where its entries begin in `source` and `weight`. Those two are
            empty if the matrix is dense.
    """

    dense: np.ndarray
    first: np.ndarray
    source: np.ndarray
    weight: np.ndarray


class CommuterNetwork(NamedTuple):
    """Who commutes where.

    Attributes:
        ages: The age groups that commute.
        share: The share of people who commute, by commuting age group and home region.
        outward: From homes to places of work: the share of the home's commuters who go there.
        homeward: The same weights, from places of work to homes.
    """

    ages: np.ndarray
    share: np.ndarray
    outward: LinkWeights
    homeward: LinkWeights


def make_links(commuters: Commuters, leaving: np.ndarray) -> tuple[LinkWeights, LinkWeights]:
    """Return the outward and the homeward weights, given each region's total of commuters."""
    weight, regions = commuters.people / leaving[commuters.home], len(leaving)
    return (
        _link_weights(commuters.home, commuters.work, weight, regions),
        _link_weights(commuters.work, commuters.home, weight, regions),
    )


def _link_weights(
    source: np.ndarray, target: np.ndarray, weight: np.ndarray, regions: int
) -> LinkWeights:
    is_dense = len(weight) >= _DENSE_FROM * regions**2
    dense = np.zeros(
        (is_dense * (regions + -regions % _SOURCES_AT_ONCE), _padded(regions)), np.float32
    )
    if is_dense:
        dense[source, target] = weight
    order = np.argsort(target, kind="stable")[: 0 if is_dense else None]
    first = np.searchsorted(target[order], np.arange(regions + 1))
    return LinkWeights(
        dense, first, source[order].astype(np.uint32), weight[order].astype(np.float32)
    )


def _padded(regions: int) -> int:
    """Round the number of regions up to a multiple of the vector instructions' width."""
    return regions + -regions % 32


def commuting_shares(
    leaving: np.ndarray, people: np.ndarray, weights: np.ndarray, keys: tuple[str, ...]
) -> np.ndarray:
    """Return the share of each age group and region who commute, given the regions' totals."""
    available = np.einsum("a,ar->r", weights, people)
    if (is_short := leaving * (weights.max() or 1) > available).any():
        names = [key for key, short in zip(keys, is_short, strict=True) if short]
        raise InputError(
            f"commuting: more commuters leave {listed(names)} than there are people of their ages. "
            "Rows of a matrix are homes, and its cells are people a day."
        )
    return np.outer(weights, leaving / np.maximum(available, 1e-300))


def product_buffer(network: CommuterNetwork) -> np.ndarray:
    """Return an array by commuting age group and region, padded as `multiply` needs it.

    Single precision doubles the speed. Its error, a millionth, affects only forces of infection.
    """
    ages, regions = network.share.shape
    return np.zeros((ages + -ages % _AGES_AT_ONCE, _padded(regions)), np.float32)


@helper
def multiply(links: LinkWeights, values: np.ndarray, sums: np.ndarray) -> None:
    """Multiply `values`, by age group and source, with the weights. Write `sums`, by target."""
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
        for source in range(0, len(links.dense), _SOURCES_AT_ONCE):
            _add_rows(of_a, links.dense, a, source)
            _add_rows(of_b, links.dense, b, source)
            _add_rows(of_c, links.dense, c, source)


@helper
def _add_rows(sums: np.ndarray, dense: np.ndarray, values: np.ndarray, at: int) -> None:
    w0, w1, w2, w3 = dense[at], dense[at + 1], dense[at + 2], dense[at + 3]
    v0, v1, v2, v3 = values[at], values[at + 1], values[at + 2], values[at + 3]
    for t in range(len(w0)):
        sums[t] += (w0[t] * v0 + w1[t] * v1) + (w2[t] * v2 + w3[t] * v3)
