"""Small maps side by side, on one scale."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from matplotlib.collections import PolyCollection
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from abm_core.report.style import INK, MUTED, short

_WIDTH = 9.0
_TALLEST_PANEL = 3.0


def maps_figure(
    shapes: pd.DataFrame,
    panels: Sequence[tuple[str, pd.Series]],
    across: int,
    steps: Mapping[int, str],
    label: str,
) -> Figure:
    """Return a map for each panel, row by row.

    Args:
        shapes: A result's table `shapes`, with a row for each ring of each region's outline.
        panels: Titles, each with values by region.
        across: How many maps make a row.
        steps: The colour scale: each class's lowest value, with its colour.
        label: What the values are.
    """
    rings = [np.column_stack(ring) for ring in zip(shapes["x"], shapes["y"], strict=True)]
    # Holes are not cut out, so a region that lies within another has to be drawn after it.
    order = np.argsort([-np.ptp(ring, axis=0).prod() for ring in rings], kind="stable")
    rings, regions = [rings[index] for index in order], shapes["region"].to_numpy()[order]
    points = np.concatenate(rings)
    (west, south), (east, north) = points.min(axis=0), points.max(axis=0)
    are_degrees = max(-west, east) <= 360 and max(-south, north) < 90
    stretch = 1 / np.cos(np.radians((south + north) / 2)) if are_degrees else 1.0

    down, shape = -(-len(panels) // across), stretch * (north - south) / max(east - west, 1e-12)
    height = down * (np.clip(shape * _WIDTH / across, 0.6, _TALLEST_PANEL) + 0.25) + 0.9
    figure = Figure(figsize=(_WIDTH, height))
    figure.subplots_adjust(0.01, 0.85 / height, 0.99, 1 - 0.3 / height, wspace=0.04, hspace=0.14)
    colours = ListedColormap(list(steps.values())).with_extremes(bad="#cccccc")
    norm = BoundaryNorm(list(steps), colours.N, extend="max")
    for index, (title, values) in enumerate(panels):
        ax = figure.add_subplot(down, across, index + 1)
        shown = values.reindex(regions).to_numpy(dtype=float)
        drawn = PolyCollection(rings, array=shown, cmap=colours, norm=norm, ec=MUTED, lw=0.1)
        drawn.set_rasterized(True)  # as outlines, they would make a report of many megabytes
        ax.add_collection(drawn, autolim=False)
        ax.set(xlim=(west, east), ylim=(south, north), aspect=stretch)
        ax.set_title(short(title, 100 // across), loc="center", color=INK, size=9.5, pad=3)
        ax.set_axis_off()
    bar = figure.add_axes((0.25, 0.55 / height, 0.5, 0.13 / height))
    figure.colorbar(drawn, bar, orientation="horizontal", label=label, format="%g")
    figure.text(
        0.99, 0.03 / height, short(shapes["credit"].iloc[0], 70), ha="right", size=7, color=MUTED
    )
    return figure
