"""The report on the staged fit: the article's Figures 2 to 5 and Tables 5 to 8."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm_core.analysis import Findings
from abm_core.fitting.misses import MISSES
from abm_core.report.page import Answer, Grid, Section
from abm_core.report.style import (
    COLOURS,
    FAINT,
    INK,
    MUTED,
    count_axis,
    date_axis,
    new_figure,
    new_panels,
    short,
)
from abm_core.report.words import interval, number

_MODELS = {
    "A": "No travel, and a transmission that changes",
    "B": "One risk for travellers",
    "C": "A risk for each month",
}
_COLOURS = dict(zip(_MODELS, (COLOURS[3], COLOURS[1], COLOURS[2]), strict=True))
_MOST_DESTINATIONS = 60  # in a table or a figure


def answer(findings: Findings) -> Answer:
    """Return the three models side by side."""
    rows, until = findings.tables["summary"].set_index("model"), findings.facts["fitted_until"]
    owed = rows["cases_from_travel"].astype(float)
    cells = [
        [
            f"{model}\n{_MODELS[model]}",
            f"{row.loss:.3f}",
            number(row.bic, 100),
            number(row.aic, 100),
            "" if model == "A" else number(owed[model], 100),
        ]
        for model, row in rows.iterrows()
    ]
    best = rows["bic"].round(6).idxmin()
    gaps = (rows["bic"] - rows["bic"][best]).drop(best)
    caption = (
        f"Cases are reported ones up to {until}, with those that the travellers caused at home. "
        f"Model {best} has the lowest BIC: "
        + " and ".join(f"{number(abs(gap), 100)} below {model}'s" for model, gap in gaps.items())
        + "."
    )
    caption += " So the reports can be explained without travel." * (best == "A")
    return Answer(
        f"Travel brought {number(owed['B'], 100)} cases by model B, and {number(owed['C'], 100)} "
        f"by model C{_reservations(findings)}",
        caption,
        Grid(["Model", "Loss J", "BIC", "AIC", "Cases from travel"], cells),
    )


def _reservations(findings: Findings) -> str:
    """Return what the headline has to add if its two models cannot be trusted."""
    models, estimates = findings.facts["models"], findings.tables["estimates"]
    words = ""
    for kind, where in MISSES.items():
        poor = [m for m in "BC" if kind in models[m].get("bad_misses", {}).get("cases", ())]
        if poor:
            subject = f"Model {poor[0]} misses" if len(poor) == 1 else "Both miss"
            words += f". {subject} the reports badly {where}"
    if not estimates["converged"][estimates["model"] != "A"].all():
        words += ". The chains have not converged"
    return words


def draw(ax: Axes, findings: Findings) -> None:
    """Draw the reported cases by day, with each model's."""
    reported = _course(findings, "A", "reported")
    ax.plot(reported["new_cases"], "o", ms=3, mfc="white", mec=MUTED, label="reported")
    for model, colour in _COLOURS.items():
        ax.plot(
            _course(findings, model, "with travel")["new_cases"],
            color=colour,
            lw=1.8,
            label=f"model {model}",
        )
    for model in ("B", "C"):
        ax.plot(
            _course(findings, model, "no travel")["new_cases"],
            "--",
            color=_COLOURS[model],
            lw=1.2,
            label=f"{model} without travel",
        )
    ax.set_ylabel("New cases a day")
    _finish(ax, findings)
    count_axis(ax)
    ax.legend(loc="upper left", fontsize=9)


def sections(findings: Findings) -> Iterator[Section]:
    """Yield the sections after the answer."""
    yield Section(
        "How well does each model follow the totals?",
        "Dots are the reports, and bands hold 95 % of the posterior. Dashed lines are without any "
        "travel, and dotted ones with travel ending where the fit does. The axes do not start at "
        "0.",
        figure=_totals_figure(findings),
    )
    yield Section(
        "What are the parameters?",
        "The best values, with the middle 95 % of the chains' draws. The two half-widths come from "
        "the likelihood's curvature, for one parameter and for all at once. A parameter on a bound "
        "has none, and is held there for the others'.",
        _estimates_table(findings.tables["estimates"]),
    )
    yield Section(
        "Would the epidemic have grown without travel?",
        "The seven-day reproduction number: a week's cases over those of the week that ends one "
        "latent period earlier. The table has the cases after the fit's last day.",
        _forecast_table(findings),
        _r_figure(findings),
    )
    yield Section(
        "How much rests on what the destinations detect?",
        "Reports hardly tell what share of a country's infections is detected, as the left side "
        "shows. The travellers' risk moves in proportion to it, since more detection means fewer "
        "infected abroad. To fix it, set travel.destination_detection.",
        figure=_detection_figure(findings),
    )
    rows, text = findings.tables["destinations"], "The best values."
    if len(losses := rows.groupby("country")["loss"].first()) > _MOST_DESTINATIONS:
        rows = rows[rows["country"].isin(losses.nlargest(_MOST_DESTINATIONS).index)]
        text += (
            f" These are the {_MOST_DESTINATIONS} of {len(losses):,} destinations with the highest "
            "loss. destinations.parquet has all."
        )
    yield Section("What was fitted abroad?", text, _destinations_table(rows))


def _course(findings: Findings, model: str, course: str) -> pd.DataFrame:
    rows = findings.tables["courses"]
    return rows[(rows["model"] == model) & (rows["course"] == course)].set_index("date")


def _finish(ax: Axes, findings: Findings, most_ticks: int = 8) -> None:
    """Shade the days after the fit, and put dates on the axis."""
    ax.margins(x=0)
    ax.axvspan(
        pd.Timestamp(findings.facts["fitted_until"]),
        findings.tables["courses"]["date"].max(),
        color=FAINT,
        lw=0,
        zorder=0,
    )
    date_axis(ax, most_ticks)


def _totals_figure(findings: Findings) -> Figure:
    figure, panels = new_panels(6, row_height=2.5, most_across=2)
    for index, ax in enumerate(panels):
        model, column = list(_MODELS)[index // 2], ("cumulative_cases", "dead")[index % 2]
        of = {
            name: _course(findings, model, name)[column]
            for name in findings.tables["courses"]["course"].unique()
        }
        ax.fill_between(
            of["low"].index, of["low"], of["high"], color=_COLOURS[model], alpha=0.3, lw=0
        )
        ax.plot(of["reported"][::3], "o", ms=3, mfc="white", mec=INK)
        for name, dashes in (("with travel", "-"), ("no travel", "--"), ("travel ends", ":"))[
            : 1 if model == "A" else 3
        ]:
            ax.plot(of[name], dashes, color=_COLOURS[model], lw=1.6)
        ax.set_title(f"Model {model}: {'deaths' if index % 2 else 'cases'} so far")
        ax.yaxis.set_major_formatter("{x:,.10g}")
        ax.grid(axis="y")
        _finish(ax, findings, 5)
    return figure


def _size(row: Any) -> float:
    """Return what decides a value's decimals: itself, unless it is lost in its spread."""
    return max(row.best, 10 * row.sd, 1e-4)


def _estimates_table(rows: pd.DataFrame) -> Grid:
    cells = [
        [
            f"{row.model}: {row.parameter}",
            f"{number(row.best, _size(row))}\n{interval(row.ci_low, row.ci_high, _size(row))}",
            *(number(half) for half in (row.pointwise, row.simultaneous)),
            number(row.r_hat, 1),
            f"{number(row.effective_draws, 100)}\n{row.effective_tail_draws:,.0f} in the tails",
        ]
        for row in rows.itertuples()
    ]
    return Grid(
        ["Parameter", "Best", "± pointwise", "± simultaneous", "R-hat", "Effective draws"], cells
    )


def _forecast_table(findings: Findings) -> Grid:
    rows = findings.tables["summary"].set_index("model").filter(like="forecast").astype(float)
    later = _course(findings, "A", "reported")["new_cases"][findings.facts["fitted_until"] :][1:]
    cells = [[model, *(number(value, 100) for value in row)] for model, row in rows.iterrows()]
    cells += [["reported", number(later.sum(skipna=False, min_count=1), 100), "", ""]]
    return Grid(["Model", "Travel goes on", "There was never any", "It ends"], cells)


def _r_figure(findings: Findings) -> Figure:
    figure = new_figure(4, width=7.2)
    ax = figure.add_subplot()
    ax.plot(
        _course(findings, "A", "reported")["r7"],
        "o",
        ms=3,
        mfc="white",
        mec=MUTED,
        label="reported",
    )
    for model in ("B", "C"):
        ax.plot(
            _course(findings, model, "with travel")["r7"],
            color=_COLOURS[model],
            label=f"model {model}",
        )
        ax.plot(
            _course(findings, model, "no travel")["r7"],
            "--",
            color=_COLOURS[model],
            label=f"{model} without travel",
        )
    ax.axhline(1, color=MUTED, lw=0.8)
    ax.set_ylabel("Seven-day reproduction number")
    ax.legend(fontsize=9, ncols=2)
    _finish(ax, findings)
    return figure


def _detection_figure(findings: Findings) -> Figure:
    figure, (left, right) = new_panels(2, row_height=2.6)
    rows = findings.tables["destinations"].query("parameter == 'detection'").sort_values("mean")
    rows = rows.iloc[:: 1 + len(rows) // _MOST_DESTINATIONS]
    left.vlines(range(len(rows)), rows["ci_low"], rows["ci_high"], COLOURS[3], lw=1.5)
    left.plot(range(len(rows)), rows["best"], "o", ms=3, color=COLOURS[0])
    left.set(
        title="Best values and 95 % of draws" if len(rows) else "It was fixed",
        xticks=[],
        ylim=(0, 1.05),
    )
    left.set(xlabel="Destinations", ylabel="Share detected")
    refits = findings.tables["detection"]
    right.plot(refits["detection"], refits["traveller_risk"], "o-", ms=4, color=_COLOURS["B"])
    right.set(
        title="Model B, fitted again",
        xlabel="Share detected in every destination",
        ylabel="Travellers' risk",
        xlim=(0, 1.05),
    )
    count_axis(right)
    return figure


def _destinations_table(rows: pd.DataFrame) -> Grid:
    names = rows["parameter"].unique()
    cells = [
        [
            short(country),
            *(number(row.best, _size(row)) for row in own.itertuples()),
            number(own["loss"].iloc[0], 1),
            "yes" if own["converged"].all() else "no",
        ]
        for country, own in rows.groupby("country", sort=False)
    ]
    return Grid(
        ["Country", *(name.replace("_", " ") for name in names), "Loss J", "Converged"], cells
    )
