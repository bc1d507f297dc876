"""The timetable as a picture."""

import numpy as np
import pandas as pd
from matplotlib import colormaps, dates
from matplotlib.figure import Figure

from abm_core.report.style import INK, date_axis, new_figure, short

_MOST_ROWS = 70
_MOST_GAPS = 100  # between a lever's values; more would hide them

_Spans = list[tuple[float, float, str, float]]  # from, to, the value in words, strictness


def timetable_figure(levers: pd.DataFrame, scenarios: list[str], days: np.ndarray) -> Figure:
    """Draw the first scenario's levers through time, then what each other one does differently."""
    first, end = dates.date2num(days[0]), dates.date2num(days[-1]) + 1
    by_scenario = {
        name: _spans(levers[levers["scenario"] == name], first, end) for name in scenarios
    }
    reference = by_scenario[scenarios[0]]
    normal = dict(zip(_labels(levers), levers["normal"], strict=True))
    rows: list[tuple[str, _Spans | None]] = [(scenarios[0], None), *reference.items()]
    for name in scenarios[1:]:
        own = by_scenario[name]
        differing = [
            (lever, own.get(lever, [(first, end, f"{normal[lever]:.3g}", 0.0)]))
            for lever in reference | own
            if own.get(lever) != reference.get(lever)
        ]
        rows += [(name, None), *differing] if differing else []
    if len(rows) > _MOST_ROWS:
        rows[_MOST_ROWS:] = [("and more: see levers.parquet", None)]

    figure = new_figure(
        0.2 * len(rows) + 0.8, left=[label for label, spans in rows if spans], top=0.3
    )
    ax = figure.add_subplot(xlim=(first, end), ylim=(len(rows) - 0.4, -0.6), yticks=[])
    for row, (label, spans) in enumerate(rows):
        if spans is None:
            ax.text(first, row + 0.1, short(label, 60), va="center", weight="bold", size=9)
            continue
        colours = [colormaps["Blues"](0.06 + 0.8 * strictness) for *_, strictness in spans]
        bars = [(start, stop - start) for start, stop, *_ in spans]
        gap = 0.5 if len(bars) <= _MOST_GAPS else 0
        ax.broken_barh(bars, (row - 0.46, 0.92), facecolors=colours, edgecolor="white", lw=gap)
        ax.text(
            -0.008,
            row,
            short(label),
            transform=ax.get_yaxis_transform(),
            ha="right",
            va="center",
            size=8.5,
        )
        for start, stop, value, strictness in spans:
            if stop - start > 0.009 * max(len(value), 5) * (end - first):
                colour = "white" if strictness > 0.6 else INK
                ax.text(
                    (start + stop) / 2,
                    row,
                    value,
                    ha="center",
                    va="center",
                    size=8,
                    color=colour,
                )
    ax.spines["left"].set_visible(False)
    ax.tick_params(labeltop=len(rows) > 20)
    date_axis(ax)
    return figure


def _labels(levers: pd.DataFrame) -> list[str]:
    return [
        lever if region == "all" else f"{lever} in {region}"
        for lever, region in zip(levers["lever"], levers["region"], strict=True)
    ]


def _spans(levers: pd.DataFrame, first: float, end: float) -> dict[str, _Spans]:
    """Return, for each lever, the stretches of time in which it has one value."""
    spans: dict[str, _Spans] = {}
    for label, change in zip(_labels(levers), levers.itertuples(), strict=True):
        start = dates.date2num(change.date)
        earlier = spans.setdefault(
            label, [(first, end, f"{change.normal:.3g}", 0.0)] if start > first else []
        )
        if earlier:
            earlier[-1] = (earlier[-1][0], start, *earlier[-1][2:])
        middle = (change.low + change.high) / 2
        strictness = (middle - change.normal) / (change.strictest - change.normal)
        value = " to ".join(dict.fromkeys(f"{limit:.3g}" for limit in (change.low, change.high)))
        earlier.append((start, end, value, strictness))
    return spans
