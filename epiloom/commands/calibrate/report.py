"""The report on a calibration."""

import math
from collections.abc import Iterator
from itertools import combinations, islice

import numpy as np
import pandas as pd
from matplotlib import colors
from matplotlib.figure import Figure

from abm_core.report.page import Section
from abm_core.report.parameters import label_range, plain_log_ticks
from abm_core.report.style import INK, new_figure, new_panels
from abm_core.report.words import capitalised
from epiloom.commands.calibrate.figures import FIT_COLOUR, MARK_COLOUR, draw_new_cases
from epiloom.commands.calibrate.result import CalibrationResult

_GREY = "#aab2bb"
_MOST_PAIRS, _MOST_PANELS = 15, 12
_MOST_POINTS = 500  # the best so many are drawn, and as many spread over all


def sections(result: CalibrationResult) -> Iterator[Section]:
    """Yield the sections of the report, the answer first."""
    fit = new_figure(4.6, width=7.2)
    result.plot(ax=fit.add_subplot())
    yield Section(*result._answer(), fit)
    yield Section(
        "How well does each value fit?",
        f"{_points_caption(result)} A narrow valley pins a parameter down, and a flat floor does "
        "not. Blue points are accepted, the star is the best, and any crosses failed.",
        figure=_losses_figure(result),
    )
    if len(result.parameters) > 1:
        has_more_pairs = math.comb(len(result.parameters), 2) > _MOST_PAIRS
        yield Section(
            "Where did the search look?",
            "Darker is better, and ringed points are accepted. Where they lie along a slope, one "
            "parameter can make up for the other."
            + f" These are the first {_MOST_PAIRS} pairs."
            * has_more_pairs,
            figure=_pairs_figure(result),
        )
    new_cases = new_figure(3.4)
    draw_new_cases(new_cases.add_subplot(), result.table("fitted"), result.table("observed"))
    yield Section(
        "Does the fit follow the course of the outbreak?",
        "New cases from one report to the next. Cumulative counts can hide a poor shape.",
        figure=new_cases,
    )


def _needs_log_scale(losses: pd.Series) -> bool:
    return bool(losses.min() > 0 and losses.max() > 10 * losses.min())


def _points_drawn(result: CalibrationResult) -> pd.DataFrame:
    """Return the best points and an even selection of the others, or all if they are few."""
    samples = result.samples
    spread = samples.index[:: -(-len(samples) // _MOST_POINTS)]
    return samples.loc[spread.union(samples["loss"].nsmallest(_MOST_POINTS).index)]


def _points_caption(result: CalibrationResult) -> str:
    """Say which points and parameters the figure of the losses has."""
    drawn, tried = len(_points_drawn(result)), len(result.samples)
    words = "Every point tried" if drawn == tried else f"{drawn:,} of the {tried:,} points tried"
    if len(result.parameters) > _MOST_PANELS:
        words += f", for the first {_MOST_PANELS} parameters"
    is_whole = drawn == tried and len(result.parameters) <= _MOST_PANELS
    return f"{words}." if is_whole else f"{words}. samples.parquet has all."


def _losses_figure(result: CalibrationResult) -> Figure:
    samples, ranges = _points_drawn(result), result.manifest["ranges"][:_MOST_PANELS]
    best, failed = samples.loc[samples["loss"].idxmin()], samples[samples["failed"]]
    figure, panels = new_panels(
        len(ranges), row_height=3.2, most_across=2 if len(ranges) < 5 else 3
    )
    for ax, searched in zip(panels, ranges, strict=True):
        key = searched["key"]
        ax.scatter(
            samples[key], samples["loss"], 12, np.where(samples["accepted"], FIT_COLOUR, _GREY)
        )
        ax.plot(best[key], best["loss"], "*", ms=14, color=MARK_COLOUR, mec="white")
        top = np.full(len(failed), 0.98)
        ax.plot(failed[key], top, "x", ms=4, color=MARK_COLOUR, transform=ax.get_xaxis_transform())
        label_range(ax, "x", searched)
        if _needs_log_scale(samples["loss"]):
            ax.set_yscale("log")
            plain_log_ticks(ax.yaxis, samples["loss"].min(), samples["loss"].max())
        ax.grid(axis="y")
    figure.supylabel(capitalised(result.fit["loss_name"]), fontsize=10, x=0.005)
    return figure


def _pairs_figure(result: CalibrationResult) -> Figure:
    samples = _points_drawn(result)
    scored, failed = samples[~samples["failed"]], samples[samples["failed"]]
    best, accepted = scored.loc[scored["loss"].idxmin()], scored[scored["accepted"]]
    pairs = list(islice(combinations(result.manifest["ranges"], 2), _MOST_PAIRS))
    figure, panels = new_panels(len(pairs), row_height=3.2, most_across=2)
    scale = colors.LogNorm() if _needs_log_scale(scored["loss"]) else colors.Normalize()
    for ax, (across, up) in zip(panels, pairs, strict=True):
        x, y = across["key"], up["key"]
        dots = ax.scatter(scored[x], scored[y], 26, scored["loss"], cmap="viridis", norm=scale)
        ax.plot(accepted[x], accepted[y], "o", ms=9, mfc="none", mec=INK, mew=0.7)
        ax.plot(best[x], best[y], "*", ms=15, color=MARK_COLOUR, mec="white")
        ax.plot(failed[x], failed[y], "x", ms=4, color=MARK_COLOUR)
        label_range(ax, "x", across)
        label_range(ax, "y", up)
    figure.subplots_adjust(right=0.86)
    label = capitalised(result.fit["loss_name"])
    bar = figure.colorbar(dots, figure.add_axes((0.885, 0.2, 0.018, 0.65)), label=label)
    if isinstance(scale, colors.LogNorm):
        plain_log_ticks(bar.ax.yaxis, scored["loss"].min(), scored["loss"].max())
    return figure
