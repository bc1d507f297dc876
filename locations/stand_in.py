"""A generated country: Germany's states and their inhabitants, with invented counties."""

from functools import cache

import numpy as np

from abm_core.bundled import bundled
from abm_core.draws import make_key, uniforms
from locations.commuters import Commuters
from locations.shapes import Shapes
from populations import germany
from populations.regions import Regions
from populations.survey import MAX_AGE

_KM_PER_DEGREE = np.array([70.0, 111.0])  # of longitude and latitude, at 51 degrees north
_AGES = tuple(range(0, 90, 5))


@cache
def stand_in_regions() -> Regions:
    """Return as many counties as each state has, with keys in the manner of the official ones."""
    from scipy.special import ndtri

    model, keys, names, sizes = bundled("stand_in")["country"], [], [], []
    for number, state in bundled("german_states").items():
        count, name = state["counties"], state["names"][0]
        draws = uniforms(make_key("stand-in", "sizes", number), count)
        shares = np.exp(model["size_spread"] * ndtri((draws.argsort() + 0.5) / count))
        sizes += np.diff(
            np.round(state["inhabitants"] * np.cumsum([0, *shares]) / shares.sum())
        ).tolist()
        keys += [f"{int(number):02}{county + (count > 1):03}" for county in range(count)]
        names += [f"{name} {county + 1}" if count > 1 else name for county in range(count)]
    tilt = model["age_tilt"] * (2 * uniforms(make_key("stand-in", "ages"), len(keys)) - 1)
    by_age = germany.people_by_age() * np.exp(np.outer(tilt, np.arange(MAX_AGE + 1)))
    people = np.add.reduceat(by_age, _AGES, axis=1) * (sizes / by_age.sum(axis=1))[:, None]
    return Regions("the stand-in", tuple(keys), tuple(names), people, _AGES)


@cache
def stand_in_commuters() -> Commuters:
    """Return commuters from a gravity model: large counties nearby attract the most."""
    model, sizes = bundled("stand_in")["country"], stand_in_regions().sizes
    distance = np.linalg.norm(_centres()[:, None] - _centres(), axis=2)
    np.fill_diagonal(distance, np.inf)
    attraction = sizes ** model["size_exponent"] / distance ** model["distance_exponent"]
    attraction[distance > model["furthest_km"]] = 0
    share = model["commuting_share"] * (sizes / np.median(sizes)) ** model["share_exponent"]
    return Commuters.of_matrix(attraction * (share * sizes / attraction.sum(axis=1))[:, None])


@cache
def stand_in_shapes() -> Shapes:
    """Return the counties' outlines: the Voronoi cells of their centres, within the border."""
    centres, rings = _centres(), []
    for key, centre in zip(stand_in_regions().keys, centres, strict=True):
        ring = _border()
        for other in centres[np.argsort(np.linalg.norm(centres - centre, axis=1))[1:40]]:
            ring = _clip(ring, (ring - (centre + other) / 2) @ (centre - other))
        rings.append((key, ring / _KM_PER_DEGREE))
    return Shapes(rings)


def _border() -> np.ndarray:
    return np.array(bundled("stand_in")["country"]["border"]) * _KM_PER_DEGREE


@cache
def _centres() -> np.ndarray:
    """Return the counties' centres in km, evenly spread and each assigned to a nearby state."""
    from scipy.optimize import linear_sum_assignment

    states, border = bundled("german_states").values(), _border()
    state_centres = np.array(
        [state["centre"] for state in states for _ in range(state["counties"])]
    )
    draws = uniforms(make_key("stand-in", "centres"), 2 * 2500).reshape(-1, 2)
    points = border.min(axis=0) + draws * np.ptp(border, axis=0)
    points = points[_are_inside(points, border)]
    chosen, gap = [], np.full(len(points), np.inf)
    for _ in state_centres:  # farthest-point sampling
        chosen.append(points[np.argmax(gap)])
        gap = np.minimum(gap, np.linalg.norm(points - chosen[-1], axis=1))
    cost = ((state_centres[:, None] * _KM_PER_DEGREE - np.array(chosen)) ** 2).sum(axis=2)
    return np.array(chosen)[linear_sum_assignment(cost)[1]]


def _are_inside(points: np.ndarray, ring: np.ndarray) -> np.ndarray:
    """Return which points are inside a polygon, by their winding number."""
    angles = np.angle((ring[:, None] - points) @ [1, 1j])
    turns = (np.roll(angles, 1, axis=0) - angles + np.pi) % (2 * np.pi) - np.pi
    return np.abs(turns.sum(axis=0)) > np.pi


def _clip(ring: np.ndarray, side: np.ndarray) -> np.ndarray:
    """Return the part of a ring on which a linear function, given at its points, is positive."""
    kept = []
    for index, point in enumerate(ring):
        if (side[index - 1] > 0) != (side[index] > 0):
            kept.append(
                point + (ring[index - 1] - point) * side[index] / (side[index] - side[index - 1])
            )
        if side[index] > 0:
            kept.append(point)
    return np.array(kept)
