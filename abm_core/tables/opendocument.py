"""Read OpenDocument spreadsheets, .ods.

The format writes a run of equal rows or cells once, with a count. So the XML is streamed, and a run
is checked against the limits before it is expanded.
"""

import io
import re
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import IO
from xml.etree.ElementTree import Element, iterparse

from abm_core.errors import InputError
from abm_core.inputs import Source
from abm_core.tables.archives import password_error, read_member
from abm_core.tables.sheet import Sheet, check_size, check_unpacked_size, sheets_to_read
from abm_core.tables.workbooks import Area, cell_text, sheet_of_rows, uncomputed_formula_error

_OFFICE, _STYLE, _TABLE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{name}:1.0}}"
    for name in ("office", "style", "table", "text")
)
_CALC = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}"
_MOST_COLUMNS = 16_384  # as in spreadsheet programs


@dataclass
class _Worksheet:
    """The rows of a sheet, as far as they have been read."""

    name: str
    rows: list[list[str]] = field(default_factory=list)
    merged: list[Area] = field(default_factory=list)
    height: int = 0  # with the empty rows at the end
    width: int = 0
    characters: int = 0

    def add(self, row: Element) -> None:
        """Add a row, as often as it is repeated."""
        texts: list[str] = []
        position, repeats = 0, _count(row, "rows-repeated")
        for cell in row:
            end = position + _count(cell, "columns-repeated")
            if text := self._text(cell, position):
                self._grow(self.height + repeats, end, len(text) * (end - position) * repeats)
                texts += [""] * (position - len(texts)) + [text] * (end - position)
                down, across = _count(cell, "rows-spanned"), _count(cell, "columns-spanned")
                if down * across > 1:
                    columns = range(position, position + min(across, _MOST_COLUMNS))
                    tops = range(self.height + 1, self.height + repeats + 1)
                    self.merged += [(range(top, top + down), columns) for top in tops]
            position = end
        if texts:
            self.rows += [[]] * (self.height - len(self.rows)) + [texts] * repeats
        self.height += repeats

    def _grow(self, height: int, width: int, characters: int) -> None:
        self.width, self.characters = max(self.width, width), self.characters + characters
        check_size(self.name, height, self.width)
        check_unpacked_size(self.name, self.characters)
        if self.width > _MOST_COLUMNS:
            raise InputError(f"{self.name} has more columns than the limit, {_MOST_COLUMNS:,}.")

    def _text(self, cell: Element, position: int) -> str:
        if cell.tag != _TABLE + "table-cell":  # what a merged cell covers is not shown
            return ""
        kind, shown = cell.get(_OFFICE + "value-type"), cell.findall(_TEXT + "p")
        if cell.get(_CALC + "value-type") == "error":
            return "".join(map(_paragraph, shown)) or "#VALUE!"
        if kind in ("float", "currency", "percentage"):
            if cell.get(_TABLE + "formula") and shown and re.match("#[^#]", _paragraph(shown[0])):
                return _paragraph(shown[0])  # older programs store 0 for a failed formula
            return cell_text(float(cell.attrib[_OFFICE + "value"]), "0%" * (kind == "percentage"))
        if kind == "date":
            return cell_text(datetime.fromisoformat(cell.attrib[_OFFICE + "date-value"]))
        if kind == "boolean":
            return cell_text(cell.attrib[_OFFICE + "boolean-value"].lower() in ("true", "1"))
        if not kind and not shown and (formula := cell.get(_TABLE + "formula")):
            place = f"row {self.height + 1}, column {position + 1}"
            raise uncomputed_formula_error(self.name, place, formula.removeprefix("of:"))
        return cell_text("\n".join(map(_paragraph, shown)) or cell.get(_OFFICE + "string-value"))


def _count(element: Element, what: str) -> int:
    return max(int(element.get(f"{_TABLE}number-{what}", 1)), 1)


def _paragraph(element: Element) -> str:
    if element.tag == _TEXT + "s":
        return " " * min(int(element.get(_TEXT + "c", 1)), 100)
    if element.tag in (_TEXT + "tab", _TEXT + "line-break"):
        return "\t" if element.tag == _TEXT + "tab" else "\n"
    return (element.text or "") + "".join(_paragraph(part) + (part.tail or "") for part in element)


def read_ods(source: Source) -> list[Sheet]:
    """Read the visible sheets of a workbook, or the one that is named."""
    with zipfile.ZipFile(io.BytesIO(source.data)) as archive:
        check_unpacked_size(source.name, sum(part.file_size for part in archive.infolist()))
        if b"encryption-data" in read_member(source.name, archive, "META-INF/manifest.xml"):
            raise password_error(source.name)
        content = read_member(source.name, archive, "content.xml")
    sheets = dict(_read_worksheets(source, io.BytesIO(content)))
    read = {name: sheet for name, sheet in sheets.items() if sheet is not None}
    return [read[name] for name in sheets_to_read(source, list(sheets), list(read))]


def _hides(style: Element) -> bool:
    return any(part.get(_TABLE + "display") == "false" for part in style)


def _read_worksheets(source: Source, content: IO[bytes]) -> Iterator[tuple[str, Sheet | None]]:
    """Yield the name of each sheet, with the sheet if it is one to read."""
    hidden_styles, sheet = set(), None
    for event, element in iterparse(content, ("start", "end")):
        if element.tag == _TABLE + "table":
            name = element.get(_TABLE + "name", "")
            if event == "start":
                is_visible = element.get(_TABLE + "style-name", "") not in hidden_styles
                is_wanted = is_visible if source.sheet is None else name == source.sheet
                sheet = _Worksheet(f"{source.name}#{name}") if is_wanted else None
            else:
                yield name, sheet_of_rows(sheet.name, sheet.rows, sheet.merged) if sheet else None
                sheet = None
        elif event == "end" and element.tag == _TABLE + "table-row":
            if sheet:
                sheet.add(element)
            element.clear()
        elif event == "end" and element.tag == _STYLE + "style" and _hides(element):
            hidden_styles.add(element.get(_STYLE + "name"))
