"""A report's parts, and how they become one HTML file."""

import base64
import io
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:  # the terminal uses this module, and must not wait for Matplotlib or Jinja
    from matplotlib.figure import Figure

_BREAK_POINTS = re.compile(r"(?<=[._])(?=[^\W\d])")  # where a long key may wrap

_MAX_BYTES, _MAX_BYTES_OF_TEXT = 4_800_000, 1_000_000
_MAX_BYTES_PER_FIGURE = 1_500_000
_DPI, _MAX_PIXELS = 110, 8_000_000
_SEE_THE_TABLES = "The tables beside this file have the rest."


class _Limits(NamedTuple):
    """How much a page shows. `entries` are sections, warnings, topics, or a table's columns."""

    rows: int
    entries: int
    characters: int


_LIMITS = (_Limits(500, 40, 2000), _Limits(50, 30, 500), _Limits(10, 10, 100))


@dataclass(frozen=True)
class TextTable:
    """A table of text.

    Attributes:
        titles: The columns' headings.
        rows: The cells. A line break in one puts the rest in small type underneath.
        text_columns: How many columns, from the left, hold words and not numbers.
    """

    titles: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1


class Answer(NamedTuple):
    """The headline, caption and table that open a report, and that the terminal prints."""

    headline: str
    caption: str
    table: TextTable


@dataclass(frozen=True)
class Section:
    """A heading with some words, then a table, a figure or both."""

    title: str
    text: str
    table: TextTable | None = None
    figure: "Figure | None" = None


@dataclass(frozen=True)
class Page:
    """A report: the answer first, then the rest, then how it was made.

    Attributes:
        title: The study's name.
        subject: What kind of report it is.
        sections: The first of them is the answer.
        manifest: The result's manifest, for the section on how it was made.
        warnings: What the reader has to know before trusting the answer.
    """

    title: str
    subject: str
    sections: Sequence[Section]
    manifest: Mapping[str, Any]
    warnings: Sequence[str] = field(default_factory=list)

    def write(self, path: Path) -> None:
        """Write the page. Everything in it is escaped, and figures are images that run no scripts.

        The file stays under 5 MB. What does not fit is left out, with a sentence that says so.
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
            page = self._truncated(limits)
            parts = template.generate(
                page=page, images=[""] * len(page.sections), break_points=_BREAK_POINTS
            )
            if (size := _size_of(parts)) <= _MAX_BYTES_OF_TEXT:
                break
        images = _images([section.figure for section in page.sections], _MAX_BYTES - size)
        path.write_text(
            template.render(page=page, images=images, break_points=_BREAK_POINTS), encoding="utf-8"
        )

    def _truncated(self, limits: _Limits) -> "Page":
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
                        f"{len(table.titles):,} columns. {_SEE_THE_TABLES}"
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
            sections.append(
                Section(f"Sections left out: {len(more):,}", f"{titles} {_SEE_THE_TABLES}")
            )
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
        if (size := size + len(part.encode())) > _MAX_BYTES_OF_TEXT:
            break
    return size


def _images(figures: Sequence["Figure | None"], room: int) -> list[str]:
    """Return a data URL for each figure, within `room` bytes in all, or "" if one does not fit."""
    images = [_as_data_url(figure, "svg") if figure else "" for figure in figures]
    # From the smallest up, so that each leaves to the others what it does not need.
    order = sorted(range(len(images)), key=lambda index: len(images[index]))
    for done, index in enumerate(order):
        share = min(room // (len(order) - done), _MAX_BYTES_PER_FIGURE)
        if (figure := figures[index]) and len(images[index]) > share:
            images[index] = next((image for image in _smaller(figure) if len(image) <= share), "")
        room -= len(images[index])
    return images


def _smaller(figure: "Figure") -> Iterator[str]:
    """Yield ever smaller images: SVG with the data rasterised, then PNG at falling resolution."""
    for ax in figure.axes:
        for artist in (*ax.lines, *ax.collections, *ax.patches):
            artist.set_rasterized(True)
    yield _as_data_url(figure, "svg")
    for dpi in (_DPI, 75, 50):
        yield _as_data_url(figure, "png", dpi)


def _as_data_url(figure: "Figure", kind: str, dpi: float = _DPI) -> str:
    from abm_core.report.style import drawing

    file, (width, height) = io.BytesIO(), figure.get_size_inches()
    dpi = min(dpi, (_MAX_PIXELS / (width * height)) ** 0.5)
    no_timestamp = {"Date": None, "Creator": None} if kind == "svg" else {"Software": None}
    with drawing():
        figure.savefig(file, format=kind, dpi=dpi, metadata=no_timestamp)
    media = "image/svg+xml" if kind == "svg" else "image/png"
    return f"data:{media};base64,{base64.b64encode(file.getvalue()).decode()}"
