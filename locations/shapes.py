"""The outlines of regions, for maps, from GeoJSON."""

import json
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from abm_core.errors import InputError, listed, quote
from abm_core.inputs import Source
from populations.regions import Regions, is_usual_title


class Shapes(NamedTuple):
    """The outlines of regions.

    Attributes:
        rings: Each outer ring's points as rows of x and y, with its region's key.
        credit: What the file says of its source, which maps must repeat.
        unmatched: The labels of features that belong to no region.
    """

    rings: list[tuple[str, np.ndarray]]
    credit: str = ""
    unmatched: tuple[str, ...] = ()


def read_shapes(source: Source, regions: Regions) -> Shapes:
    """Read polygons. Their keys are in whichever property matches the most regions."""
    source.refuse_rows("GeoJSON")
    try:
        collection = json.loads(source.text())
        features = collection["features"]
        properties = [{"id": f.get("id"), **(f.get("properties") or {})} for f in features]
        outlines = [list(_outer_rings(feature["geometry"])) for feature in features]
    except json.JSONDecodeError as error:
        raise InputError(f"{source.name} is not GeoJSON, or is cut short: {error}.") from None
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError):
        raise InputError(
            f"{source.name} is not a GeoJSON FeatureCollection of polygons. Export it as one."
        ) from None

    def positions(name: str) -> list[int | None]:
        return [regions.find(str(feature.get(name))) for feature in properties]

    names = list(dict.fromkeys(name for feature in properties for name in feature))
    # A serial number can match as many keys as the real key does, so the name breaks ties.
    scores = {n: (len(set(positions(n)) - {None}), is_usual_title(n)) for n in names}
    key, *others = [n for n in names if scores[n] == max(scores.values())] or ["id"]
    found = positions(key)
    for other in (other for other in others if positions(other) != found):
        raise InputError(
            f"{source.name}: the properties {quote(key)} and {quote(other)} both hold the regions' "
            "keys, and they disagree. Call the right one `key`, or remove the other."
        )
    rings = [
        (regions.keys[at], ring)
        for at, outline in zip(found, outlines, strict=True)
        if at is not None
        for ring in outline
    ]
    if not rings:
        first = [f"{name}={v}" for name, v in [*properties, {}][0].items() if v is not None]
        raise InputError(
            f"{source.name} has no polygon with a key of {regions.origin}, which has "
            f"{listed(regions.keys, 3)}. Its first feature has {listed(first) or 'no properties'}."
        )
    unmatched = (str(f.get(key)) for f, at in zip(properties, found, strict=True) if at is None)
    credit = next((collection[k] for k in ("source", "attribution") if k in collection), "")
    return Shapes(rings, str(credit), tuple(unmatched))


def _outer_rings(geometry: Any) -> Iterator[np.ndarray]:
    kind = geometry["type"] if geometry else None
    if kind == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _outer_rings(part)
    elif kind in ("Polygon", "MultiPolygon"):
        polygons = geometry["coordinates"]
        for polygon in filter(None, [polygons] if kind == "Polygon" else polygons):
            ring = np.array([point[:2] for point in polygon[0]], dtype=float).reshape(-1, 2)
            if len(ring) < 3 or not np.isfinite(ring).all():
                raise ValueError
            yield ring
