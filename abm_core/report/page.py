"""A report's parts, and how they become one HTML file."""

import base64
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_JOINTS = re.compile(r"(?<=[._])(?=[^\W\d])")

_MOST_BYTES, _MOST_BYTES_OF_TEXT = 4_800_000, 1_000_000
_MOST_BYTES_A_FIGURE = 1_500_000
_DPI, _MOST_PIXELS = 110, 8_000_000
_THE_REST = "The tables beside this file have the rest."


class _Limits(NamedTuple):
    """How much a page shows. `entries` are sections, warnings, topics, or a table's columns."""

    rows: int
    entries: int
    characters: int


_LIMITS = (_Limits(500, 40, 2000), _Limits(50, 30, 500), _Limits(10, 10, 100))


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
        """Write the page. Everything in it is escaped, and figures are images that cannot act.

        The file stays under 5 MB. What has no room is left out, with a sentence that says so.
        """
        import jinja2

        environment = jinja2.Environment(
            loader=jinja2.FileSystemLoader(Path(__file__).parent),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        template = environment.get_template("page.html")
        for limits in _LIMITS:
            page = self._within(limits)
            parts = template.generate(page=page, images=[""] * len(page.sections), joints=_JOINTS)
            if (size := _size_of(parts)) <= _MOST_BYTES_OF_TEXT:
                break
        images = _images([section.figure for section in page.sections], _MOST_BYTES - size)
        path.write_text(template.render(page=page, images=images, joints=_JOINTS), encoding="utf-8")

    def _within(self, limits: _Limits) -> "Page":
        """Return the page with every list and text cut to the limits."""
        most = limits.entries

        def cut(text: str) -> str:
            return text if len(text) <= limits.characters else text[: limits.characters] + "\u2026"

        def cut_section(section: Section) -> Section:
            text, table = cut(section.text), section.table
            if table:
                if len(table.rows) > limits.rows or len(table.titles) > most:
                    text += (
                        f" This is the beginning of a table of {len(table.rows):,} rows and "
                        f"{len(table.titles):,} columns. {_THE_REST}"
                    )
                titles, *rows = (
                    [cut(cell) for cell in row[:most]]
                    for row in (table.titles, *table.rows[: limits.rows])
                )
                table = replace(table, titles=titles, rows=rows)
            return Section(cut(section.title), text, table, section.figure)

        sections = [cut_section(section) for section in self.sections[:most]]
        if more := self.sections[most:]:
            titles = cut(" ".join(section.title for section in more))
            sections.append(Section(f"Sections left out: {len(more):,}", f"{titles} {_THE_REST}"))
        warnings = [cut(warning) for warning in self.warnings[:most]]
        if left := len(self.warnings) - len(warnings):
            warnings.append(f"manifest.json has {left:,} more of these warnings.")
        topics = list(self.manifest["understood"].items())
        understood = {cut(topic): cut(str(text)) for topic, text in topics[:most]}
        if len(topics) > most:
            understood["And more"] = f"manifest.json has all {len(topics):,} topics."
        manifest = {**self.manifest, "understood": understood}
        return Page(cut(self.title), self.subject, sections, manifest, warnings)


def _size_of(parts: Iterator[str]) -> int:
    """Count the bytes of a text, but only until there are too many."""
    size = 0
    for part in parts:
        if (size := size + len(part.encode())) > _MOST_BYTES_OF_TEXT:
            break
    return size


def _images(figures: Sequence["Figure | None"], room: int) -> list[str]:
    """Return an address for each figure, or "" if even its pixels have no room in so many bytes."""
    images = [_as_data_address(figure, "svg") if figure else "" for figure in figures]
    # From the smallest up, so that each leaves to the others what it does not need.
    order = sorted(range(len(images)), key=lambda index: len(images[index]))
    for done, index in enumerate(order):
        share = min(room // (len(order) - done), _MOST_BYTES_A_FIGURE)
        if (figure := figures[index]) and len(images[index]) > share:
            images[index] = next((image for image in _smaller(figure) if len(image) <= share), "")
        room -= len(images[index])
    return images


def _smaller(figure: "Figure") -> Iterator[str]:
    """Yield ever smaller images: first with the data as pixels, and then with the text too."""
    for ax in figure.axes:
        for artist in (*ax.lines, *ax.collections, *ax.patches):
            artist.set_rasterized(True)
    yield _as_data_address(figure, "svg")
    for dpi in (_DPI, 75, 50):
        yield _as_data_address(figure, "png", dpi)


def _as_data_address(figure: "Figure", kind: str, dpi: float = _DPI) -> str:
    from abm_core.report.style import drawing

    file, (width, height) = io.BytesIO(), figure.get_size_inches()
    dpi = min(dpi, (_MOST_PIXELS / (width * height)) ** 0.5)
    unstamped = {"Date": None, "Creator": None} if kind == "svg" else {"Software": None}
    with drawing():
        figure.savefig(file, format=kind, dpi=dpi, metadata=unstamped)
    media = "image/svg+xml" if kind == "svg" else "image/png"
    return f"data:{media};base64,{base64.b64encode(file.getvalue()).decode()}"
