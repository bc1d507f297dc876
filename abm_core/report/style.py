"""The look that all figures share."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

INK, MUTED, FAINT = "#1c2530", "#566270", "#e6eaee"

# Paul Tol's "muted" scheme, which readers with any common colour blindness can tell apart.
COLOURS = (
    "#332288", "#cc6677", "#117733", "#4f9fd0", "#882255", "#b59f3b", "#44aa99", "#aa4499",
    "#777777",
)  # fmt: skip
# With lighter and darker ones of his, for areas side by side, such as all kinds of place.
AREA_COLOURS = (*COLOURS, "#ddcc77", "#bbccee", "#661100")
_DASHES = ("solid", (0, (5, 2)), (0, (1.5, 1.5)))

_SETTINGS: Any = {
    "agg.path.chunksize": 10_000,  # or a very long line cannot be drawn as pixels
    "axes.edgecolor": MUTED,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "axes.titley": 1.0,
    "axes.axisbelow": True,
    "font.size": 10,
    "grid.color": FAINT,
    "legend.frameon": False,
    "svg.fonttype": "none",  # the browser sets the text, in any script
    "svg.hashsalt": "epiloom",
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "text.usetex": False,
    "xtick.color": MUTED,
    "ytick.color": MUTED,
}


@contextmanager
def drawing() -> Iterator[None]:
    """Apply our style to what is drawn inside, and leave the user's settings as they were."""
    with mpl.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def new_figure(
    height: float,
    width: float = 9.0,
    *,
    left: Iterable[str] = (),
    right: Iterable[str] = (),
    top: float = 0.15,
) -> Figure:
    """Return a figure, in inches, with margins for the names that will stand beside its axes.

    Matplotlib could work out the margins, but that would double the time that a report takes.
    """

    def room(names: Iterable[str]) -> float:
        font = FontProperties(size=10)
        widths = (text_to_path.get_text_width_height_descent(short(n), font, False) for n in names)
        return max((points / 72 + 0.2 for points, _, _ in widths), default=0.0)

    figure = Figure(figsize=(width, height))
    figure.subplots_adjust(
        left=(room(left) or 0.95) / width,
        right=1 - (room(right) + 0.2) / width,
        bottom=0.5 / height,
        top=1 - top / height,
        wspace=0.3,
        hspace=0.45,
    )
    return figure


def new_panels(count: int, row_height: float, most_across: int = 3) -> tuple[Figure, list[Axes]]:
    """Return a figure with so many panels, row by row."""
    across = min(count, most_across)
    down = -(-count // across)
    figure = new_figure(row_height * down + (1.2 if down == 1 else 0.5), top=0.3)
    return figure, [figure.add_subplot(down, across, index + 1) for index in range(count)]


def line_styles(names: Sequence[str], baseline: str) -> dict[str, dict[str, Any]]:
    """Return a colour and dashes for each scenario. The baseline is black."""
    others = [name for name in names if name != baseline]
    return {baseline: {"color": INK, "linestyle": "solid"}} | {
        name: {"color": COLOURS[i % len(COLOURS)], "linestyle": _DASHES[i // len(COLOURS) % 3]}
        for i, name in enumerate(others)
    }


def short(name: str, limit: int = 38) -> str:
    """Return a name that fits in a figure."""
    return name if len(name) <= limit else name[: limit - 1] + "\u2026"


def date_axis(ax: Axes, most_ticks: int = 8) -> None:
    """Put readable dates on the horizontal axis."""
    low, high = ax.get_xlim()
    locator: Any = dates.AutoDateLocator(minticks=2, maxticks=most_ticks)
    if high - low <= 7:
        locator = dates.DayLocator(interval=1 if most_ticks > high - low else 3)
    ax.xaxis.set_major_locator(locator)
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=most_ticks > 5))


def count_axis(ax: Axes) -> None:
    """Start the vertical axis at 0, with thousands separators and a faint grid."""
    ax.set_ylim(bottom=0)
    ax.yaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.10g}"))
    ax.grid(axis="y", color=FAINT)


def label_line_ends(ax: Axes, ends: dict[str, float], styles: dict[str, dict[str, Any]]) -> None:
    """Name lines at the right edge, moved apart where they would overlap."""
    low, high = ax.get_ylim()
    names = sorted((name for name in ends if np.isfinite(ends[name])), key=ends.__getitem__)
    at = np.array([(ends[name] - low) / (high - low) for name in names])
    gap = min(0.045, 1 / max(len(names), 1))
    steps = gap * np.arange(len(names))
    pushed_up = np.maximum.accumulate(at - steps)
    pushed_down = np.minimum.accumulate((at - steps)[::-1])[::-1]
    placed = np.clip((pushed_up + pushed_down) / 2, 0, 1 - gap * (len(names) - 1)) + steps
    for name, true, shown in zip(names, at, placed, strict=True):
        colour = styles[name]["color"]
        ax.annotate(
            short(name),
            (1, true),
            (1.035, shown),
            xycoords="axes fraction",
            color=colour,
            fontsize=min(9.5, 210 * gap),
            va="center",
            arrowprops={
                "arrowstyle": "-",
                "color": colour,
                "lw": 0.6,
                "relpos": (0, 0.5),
                "shrinkB": 0,
            },
        )
