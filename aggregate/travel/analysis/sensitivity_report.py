"""The report on the home's sensitivity: the article's Figures 6 and 7."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from abm_core.analysis import Findings
from abm_core.report.page import Answer, Section, TextTable
from abm_core.report.parameters import draw_elasticities
from abm_core.report.style import COLOURS, INK, new_panels
from abm_core.report.words import number

_LEVELS = (-1, -0.5, -0.25, 0, 0.25, 0.5, 1, 2)  # of the map's contours
_MEASURES = {
    "elasticity_to": "By the person-days infected",
    "variation_by": "By their total variation",
}


def answer(findings: Findings) -> Answer:
    """Return the parameters in order of their elasticity."""
    rows = findings.tables["summary"].set_index("parameter")
    local, abroad = rows["influence"][["travel.transmission", "travel.traveller_risk"]].abs()
    columns = rows[["influence", "infected_at_end", "dead_at_end"]]
    cells = [[key, *(number(v, 1, signed=True) for v in row)] for key, row in columns.iterrows()]
    headline = "Neither kind of measure matters more"
    if local > abroad:
        headline = "Measures at home matter more than those on travel"
    elif abroad > local:
        headline = "Measures on travel matter more than those at home"
    return Answer(
        headline,
        "Elasticities: the per cent by which each outcome at home moves for 1 % more of a "
        "parameter.",
        TextTable(
            ["Parameter", "Person-days infected", "Infected at the end", "Dead at the end"], cells
        ),
    )


def draw(ax: Axes, findings: Findings) -> None:
    """Draw the elasticity of the infected to each parameter through time."""
    _draw_state(ax, findings, "infected")
    ax.set_ylabel("Elasticity of the infected")
    ax.legend(fontsize=8.5, ncols=2)


def sections(findings: Findings) -> Iterator[Section]:
    """Yield the sections after the answer."""
    states = findings.tables["elasticities"]["state"].unique()
    figure, panels = new_panels(len(states), row_height=2.4)
    for ax, state in zip(panels, states, strict=True):
        _draw_state(ax, findings, state, most_ticks=4)
        ax.set_title(state.capitalize())
    entries = panels[0].get_legend_handles_labels()
    figure.legend(*entries, loc="lower right", bbox_to_anchor=(0.95, 0.08), fontsize=9)
    figure.supylabel("Elasticity", fontsize=10, x=0.005)
    yield Section(
        "How does each state respond through time?",
        "The imported infections are in proportion to the travellers' risk, so its line is theirs "
        "too.",
        figure=figure,
    )
    yield Section(
        "Where do measures at home matter more, and where those on travel?",
        "Red is where the transmission at home has more influence than the travellers' risk, and "
        "blue the reverse. The star is this study. On the left are the two elasticities (the "
        "article's equation 29). On the right is its equation 31, which sets each slope against "
        "its mean from 0 and so favours whichever has the more curved effect.",
        figure=_map_figure(findings),
    )


def _draw_state(ax: Axes, findings: Findings, state: str, most_ticks: int = 8) -> None:
    rows = findings.tables["elasticities"]
    draw_elasticities(ax, rows[rows["state"] == state], most_ticks)


def _map_figure(findings: Findings) -> Figure:
    figure, panels = new_panels(2, row_height=3.2)
    figure.subplots_adjust(right=0.95)
    grid = findings.tables["map"].set_index(["traveller_risk", "transmission"])
    for ax, (measure, title) in zip(panels, _MEASURES.items(), strict=True):
        lead = (grid[f"{measure}_transmission"] - grid[f"{measure}_traveller_risk"]).unstack()
        at = lead.columns, lead.index, np.ma.masked_invalid(lead.to_numpy())
        drawn = ax.contourf(*at, _LEVELS, cmap="RdBu_r", vmin=-1.5, vmax=1.5, extend="both")
        if lead.min(axis=None) < 0 < lead.max(axis=None):
            ax.contour(*at, [0], colors=INK, linewidths=1)
        study = findings.facts["transmission"], findings.facts["traveller_risk"]
        ax.plot(*study, "*", ms=13, mfc=COLOURS[5], mec=INK)
        ax.set(title=title, xlabel="Transmission rate at home, per day")
    panels[0].set_ylabel("Travellers' risk")
    figure.colorbar(drawn, ax=panels, fraction=0.03, pad=0.03, format="%g")
    return figure
