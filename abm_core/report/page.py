"""A report's parts, and how they become one HTML file."""

import base64
import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_JOINTS = re.compile(r"(?<=[._])(?=[^\W\d])")


@dataclass(frozen=True)
class Grid:
    """A table of text.

    Attributes:
        titles: The heading.
        rows: The cells. A line break in one puts the rest in small type underneath.
        text_columns: How many columns, from the left, hold words and not numbers.
    """

    titles: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1


class Answer(NamedTuple):
    """What a report opens with, and the terminal prints."""

    headline: str
    caption: str
    table: Grid


@dataclass(frozen=True)
class Section:
    """A heading with some words, then a table, a figure or both."""

    title: str
    text: str
    table: Grid | None = None
    figure: "Figure | None" = None


@dataclass(frozen=True)
class Page:
    """A report: the answer first, then the rest, then how it was made.

    Attributes:
        title: The study's name.
        subject: What kind of report it is.
        sections: The first of them is the answer.
        manifest: That of the result.
        warnings: What the reader has to know before trusting the answer.
    """

    title: str
    subject: str
    sections: Sequence[Section]
    manifest: Mapping[str, Any]
    warnings: Sequence[str] = field(default_factory=list)

    def write(self, path: Path) -> None:
        """Write the page. Everything in it is escaped, and figures are images that cannot act."""
        import jinja2

        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        template = environment.get_template("page.html")
        html = template.render(page=self, image=_as_data_address, joints=_JOINTS)
        path.write_text(html, encoding="utf-8")


def _as_data_address(figure: "Figure") -> str:
    from abm_core.report.style import drawing

    svg = io.BytesIO()
    with drawing():
        figure.savefig(svg, format="svg", dpi=110, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()
