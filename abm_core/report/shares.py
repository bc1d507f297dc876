"""Bars that show how a whole divides into groups."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib import colors, ticker
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from abm_core.report.style import INK, new_figure, short


def shares_figure(counts: pd.DataFrame, colours: Sequence[object], label: str) -> Figure:
    """Return a bar for each row, divided by the shares of its columns."""
    shares = counts.div(counts.sum(axis=1), axis=0).fillna(0).to_numpy() * 100
    starts = np.cumsum(shares, axis=1) - shares
    fills = colors.to_rgba_array(list(colours))  # type: ignore[arg-type]
    is_dark = fills[:, :3] @ [0.3, 0.59, 0.11] < 0.55
    figure = new_figure(
        0.3 * len(counts) + 1.2, left=counts.index, top=0.2 * -(-len(fills) // 9) + 0.2
    )
    ax = figure.add_subplot(xlim=(0, 100), ylim=(len(counts) - 0.5, -0.5), xlabel=label)
    for row in range(len(counts)):
        bars = list(zip(starts[row], shares[row], strict=True))
        ax.broken_barh(bars, (row - 0.42, 0.84), facecolors=fills, edgecolor="white", lw=0.5)
        for (start, share), dark in zip(bars, is_dark, strict=True):
            if share >= 4:
                colour = "white" if dark else INK
                middle = start + share / 2
                ax.text(middle, row, f"{share:.0f}", ha="center", va="center", size=8, color=colour)
    ax.set_yticks(range(len(counts)), [short(name) for name in counts.index], color=INK)
    ax.xaxis.set_major_formatter(ticker.PercentFormatter())
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    figure.legend(
        [Patch(color=fill) for fill in fills],
        [short(name, 16) for name in counts.columns],
        loc="upper right",
        ncols=min(len(fills), 9),
        handlelength=1,
        columnspacing=1.2,
        fontsize=9,
    )
    return figure
