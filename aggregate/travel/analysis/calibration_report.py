"""The report on the staged fit: the article's Figures 2 to 5 and Tables 5 to 8."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm_core.analysis import Findings
from abm_core.fitting.diagnostics import CONVERGENCE_TITLES, MISSES, convergence_cells
from abm_core.report.page import Answer, Section, TextTable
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
    from_travel = rows["cases_from_travel"].astype(float)
    cells = [
        [
            f"{model}\n{_MODELS[model]}",
            f"{row.loss:.3f}",
            number(row.bic, 100),
            number(row.aic, 100),
            "" if model == "A" else number(from_travel[model], 100),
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
    by_b, by_c = (number(from_travel[model], 100) for model in "BC")
    return Answer(
        f"Travel brought {by_b} cases by model B, and {by_c} by model C{_caveats(findings)}",
        caption,
        TextTable(["Model", "Loss J", "BIC", "AIC", "Cases from travel"], cells),
    )


def _caveats(findings: Findings) -> str:
    """Return what the headline must add if the fits of models B and C cannot be trusted."""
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
    _draw_series(ax, findings, "new_cases", "ABC")
    ax.set_ylabel("New cases a day")
    _shade_forecast(ax, findings)
    count_axis(ax)
    ax.legend(loc="upper left", fontsize=9)


def sections(findings: Findings) -> Iterator[Section]:
    """Yield the sections after the answer."""
    yield Section(
        "How well does each model follow the totals?",
        "Dots are the reports, and bands hold 95 % of the posterior. Dashed lines are without any "
        "travel, and dotted ones with travel ending where the fit does. No axis starts at 0.",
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
        "Reports hardly show what share of a country's infections is detected, as the left side "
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
    """Return one of a model's daily series from the table `courses`, by date."""
    rows = findings.tables["courses"]
    return rows[(rows["model"] == model) & (rows["course"] == course)].set_index("date")


def _draw_series(ax: Axes, findings: Findings, column: str, models: str) -> None:
    """Draw a daily column as reported, as some models fit it, and as it would be without travel."""
    reported = _course(findings, "A", "reported")[column]
    ax.plot(reported, "o", ms=3, mfc="white", mec=MUTED, label="reported")
    for model in models:
        fitted = _course(findings, model, "with travel")[column]
        ax.plot(fitted, color=_COLOURS[model], lw=1.8, label=f"model {model}")
    for model in "BC":
        without = _course(findings, model, "no travel")[column]
        ax.plot(without, "--", color=_COLOURS[model], lw=1.2, label=f"{model} without travel")


def _shade_forecast(ax: Axes, findings: Findings, most_ticks: int = 8) -> None:
    """Shade the days after the fit, and put dates on the axis."""
    ax.margins(x=0)
    first, last = findings.facts["fitted_until"], findings.tables["courses"]["date"].max()
    ax.axvspan(pd.Timestamp(first), last, color=FAINT, lw=0, zorder=0)
    date_axis(ax, most_ticks)


def _totals_figure(findings: Findings) -> Figure:
    figure, panels = new_panels(6, row_height=2.5, most_across=2)
    for index, ax in enumerate(panels):
        model, column = list(_MODELS)[index // 2], ("cumulative_cases", "dead")[index % 2]
        colour, names = _COLOURS[model], findings.tables["courses"]["course"].unique()
        series = {name: _course(findings, model, name)[column] for name in names}
        low, high = series["low"], series["high"]
        ax.fill_between(low.index, low, high, color=colour, alpha=0.3, lw=0)
        ax.plot(series["reported"][::3], "o", ms=3, mfc="white", mec=INK)
        ax.plot(series["with travel"], color=colour, lw=1.6)
        if model != "A":
            ax.plot(series["no travel"], "--", series["travel ends"], ":", color=colour, lw=1.6)
        ax.set_title(f"Model {model}: {'deaths' if index % 2 else 'cases'} so far")
        ax.yaxis.set_major_formatter("{x:,.10g}")
        ax.grid(axis="y")
        _shade_forecast(ax, findings, 5)
    return figure


def _precision(row: Any) -> float:
    """Return the magnitude that sets an estimate's decimals: its own, or ten times its sd."""
    return max(row.best, 10 * row.sd, 1e-4)


def _estimates_table(rows: pd.DataFrame) -> TextTable:
    cells = [
        [
            f"{row.model}: {row.parameter}",
            f"{number(row.best, _precision(row))}\n"
            + interval(row.ci_low, row.ci_high, _precision(row)),
            *(number(half) for half in (row.pointwise, row.simultaneous)),
            *convergence_cells(row._asdict()),
        ]
        for row in rows.itertuples()
    ]
    return TextTable(
        ["Parameter", "Best", "± pointwise", "± simultaneous", *CONVERGENCE_TITLES], cells
    )


def _forecast_table(findings: Findings) -> TextTable:
    rows = findings.tables["summary"].set_index("model").filter(like="forecast").astype(float)
    later = _course(findings, "A", "reported")["new_cases"][findings.facts["fitted_until"] :][1:]
    cells = [[model, *(number(value, 100) for value in row)] for model, row in rows.iterrows()]
    cells += [["reported", number(later.sum(skipna=False, min_count=1), 100), "", ""]]
    return TextTable(["Model", "Travel continues", "No travel at all", "Travel ends"], cells)


def _r_figure(findings: Findings) -> Figure:
    figure = new_figure(4, width=7.2)
    ax = figure.add_subplot()
    _draw_series(ax, findings, "r7", "BC")
    ax.axhline(1, color=MUTED, lw=0.8)
    ax.set_ylabel("Seven-day reproduction number")
    ax.legend(fontsize=9, ncols=2)
    _shade_forecast(ax, findings)
    return figure


def _detection_figure(findings: Findings) -> Figure:
    figure, (left, right) = new_panels(2, row_height=2.6)
    rows = findings.tables["destinations"].query("parameter == 'detection'").sort_values("mean")
    rows = rows.iloc[:: 1 + len(rows) // _MOST_DESTINATIONS]
    left.vlines(range(len(rows)), rows["ci_low"], rows["ci_high"], COLOURS[3], lw=1.5)
    left.plot(range(len(rows)), rows["best"], "o", ms=3, color=COLOURS[0])
    left.set_title("Best values and 95 % of draws" if len(rows) else "It was fixed")
    left.set(xlabel="Destinations", xticks=[], ylabel="Share detected", ylim=(0, 1.05))
    refits = findings.tables["detection"]
    right.plot(refits["detection"], refits["traveller_risk"], "o-", ms=4, color=_COLOURS["B"])
    right.set(title="Model B, fitted again", ylabel="Travellers' risk")
    right.set(xlabel="Share detected in every destination", xlim=(0, 1.05))
    count_axis(right)
    return figure


def _destinations_table(rows: pd.DataFrame) -> TextTable:
    names = rows["parameter"].unique()
    cells = [
        [
            short(country),
            *(number(row.best, _precision(row)) for row in estimates.itertuples()),
            number(estimates["loss"].iloc[0], 1),
            "yes" if estimates["converged"].all() else "no",
        ]
        for country, estimates in rows.groupby("country", sort=False)
    ]
    return TextTable(
        ["Country", *(name.replace("_", " ") for name in names), "Loss J", "Converged"], cells
    )
