"""The report on a sensitivity analysis."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from abm_core.report.page import Section
from abm_core.report.parameters import draw_elasticities, label_range
from abm_core.report.style import COLOURS, MUTED, new_figure, new_panels
from abm_core.report.words import capitalised
from epiloom.commands.sensitivity.result import MOST_LISTED, SensitivityResult

_MOST_CURVES = 9  # parameters whose response is drawn
_MOST_POINTS_DRAWN = 1500  # in a panel
_MOST_VALUES_DRAWN = 200  # of a sweep


def sections(result: SensitivityResult) -> Iterator[Section]:
    """Yield the sections of the report, the answer first."""
    keys = result.summary()["parameter"][:MOST_LISTED]
    influence = new_figure(0.45 * len(keys) + 1, width=7.2, left=keys)
    result.plot(ax=influence.add_subplot())
    yield Section(*result._answer(), influence)
    text = "The points' means over their replicates. The other parameters vary too."
    if result._method == "sweep":
        text = "Means with their 95 % intervals. The dashed line is the study as it stands."
    elif result._method == "elasticity":
        text = "The elasticities on every day."
    if len(keys) > _MOST_CURVES:
        text += f" These are the {_MOST_CURVES} parameters with the most influence."
    yield Section("How does the outcome respond?", text, figure=_response_figure(result))


def _response_figure(result: SensitivityResult) -> Figure:
    keys = result.summary()["parameter"][:_MOST_CURVES]
    if result._method == "elasticity":
        figure, rows = new_figure(4), result.table("elasticities")
        draw_elasticities(ax := figure.add_subplot(), rows[rows["parameter"].isin(keys)])
        ax.set_ylabel("Elasticity")
        ax.legend(fontsize=9)
        return figure
    samples, ranges = result.samples, {r["key"]: r for r in result.manifest["ranges"]}
    figure, panels = new_panels(len(keys), row_height=2.6)
    for ax, key in zip(panels, keys, strict=True):
        if result._method == "sweep":
            rows = samples[samples["parameter"] == key]
            rows = rows.iloc[:: -(-len(rows) // _MOST_VALUES_DRAWN)]
            ax.axhline(samples["mean"].iloc[0], color=MUTED, lw=0.8, ls="--")
            ax.vlines(rows["value"], rows["ci_low"], rows["ci_high"], COLOURS[0])
            ax.plot(rows["value"], rows["mean"], "o-", ms=4, lw=1, color=COLOURS[0])
        else:
            rows = samples.iloc[:: -(-len(samples) // _MOST_POINTS_DRAWN)]
            ax.plot(rows[key], rows["mean"], "o", ms=2.5, mew=0, alpha=0.5, color=COLOURS[0])
        label_range(ax, "x", ranges[key])
        ax.grid(axis="y")
    limits = [limit for ax in panels for limit in ax.get_ylim()]
    for ax in panels:
        ax.set_ylim(min(limits), max(limits))
    figure.supylabel(capitalised(result._outcome), fontsize=10, x=0.005)
    return figure
