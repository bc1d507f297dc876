"""Write small files in the formats that the table reader takes."""

import io
import struct
import zipfile
from datetime import date
from xml.sax.saxutils import escape

from abm_core.inputs import Source
from abm_core.tables.table import plain_name, read_table


def table_of(data, sheet=None, **keys):
    source = Source("t", data.encode() if isinstance(data, str) else data, sheet, **keys)
    return read_table(source, lambda title: plain_name(title) in ("date", "region", "share", "x"))


def contents(table):
    return {title: table.column(at).text() for at, title in enumerate(table.titles)}


def zipped(members, method=zipfile.ZIP_DEFLATED):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return file.getvalue()


# In the rows of a workbook, text that ends in % is a percentage, and one with # a failed formula.
# `merged` has first and last rows and columns, from 0. Sheets called "hidden" are hidden.


def xlsx(merged=None, **sheets):
    import openpyxl

    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in rows:
            sheet.append(row)
        for cell in (cell for row in sheet for cell in row if str(cell.value).endswith("%")):
            cell.value, cell.number_format = float(cell.value[:-1]) / 100, "0%"
        if merged:
            sheet.merge_cells(None, *(merged[at] + 1 for at in (0, 2, 1, 3)))
    book.save(file)
    return file.getvalue()


def xls(merged=None, **sheets):
    import xlwt

    book, file = xlwt.Workbook(), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        sheet.visibility = int(name == "hidden")
        for at, row in enumerate(rows):
            for column, value in enumerate(row):
                style = "DD.MM.YY" if isinstance(value, date) else "General"
                if str(value).endswith("%"):
                    value, style = float(value[:-1]) / 100, "0%"
                if str(value).startswith("#"):
                    sheet.row(at).set_cell_error(column, value)
                elif value is not None:
                    sheet.write(at, column, value, xlwt.easyxf(num_format_str=style))
        sheet.merged_ranges.extend([merged] if merged else [])
    book.save(file)
    return file.getvalue()


def ods(merged=None, **sheets):
    def cell(value, at, column):
        keys = 'office:value-type="string"'
        if value is None:
            return "<table:table-cell/>"
        if isinstance(value, date):
            keys, value = f'office:value-type="date" office:date-value="{value}"', "Monday"
        elif not isinstance(value, str):
            keys, value = f'office:value-type="float" office:value="{value}"', round(value)
        elif value.endswith("%"):
            keys = f'office:value-type="percentage" office:value="{float(value[:-1]) / 100}"'
        elif value.startswith("#"):
            keys += ' office:string-value="" calcext:value-type="error" table:formula="of:=A0"'
        if merged and (at, column) == merged[::2]:
            keys += f' table:number-rows-spanned="{merged[1] - at + 1}"'
            keys += f' table:number-columns-spanned="{merged[3] - column + 1}"'
        return f"<table:table-cell {keys}><text:p>{escape(str(value))}</text:p></table:table-cell>"

    def row(values, at):
        cells = "".join(cell(value, at, column) for column, value in enumerate(values))
        return f"<table:table-row>{cells}</table:table-row>"

    return ods_of_xml(
        **{name: "".join(map(row, rows, range(len(rows)))) for name, rows in sheets.items()}
    )


def ods_of_xml(manifest="<manifest/>", **sheets):
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "style", "table", "text")
    )
    tables = "".join(
        f'<table:table table:name="{name}" table:style-name="{name}">{rows}</table:table>'
        for name, rows in sheets.items()
    )
    content = (
        f"<office:document-content {spaces} "
        'xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0">'
        '<office:automatic-styles><style:style style:name="hidden">'
        '<style:table-properties table:display="false"/></style:style></office:automatic-styles>'
        f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
        "</office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return zipped({"mimetype": kind, "content.xml": content, "META-INF/manifest.xml": manifest})


# R's serialisation, after "R Internals", section 1.8.


def _integers(*numbers):
    return struct.pack(f">{len(numbers)}i", *numbers)


def _r_string(text):
    if text is None:
        return _integers(9, -1)
    flags, data = (0, text) if isinstance(text, bytes) else (8, text.encode())
    return _integers(9 | flags << 12, len(data)) + data


def r_pairs(**values):
    pairs = (
        _integers(0x402, 1) + _r_string(name.strip("_")) + value for name, value in values.items()
    )
    return b"".join(pairs) + _integers(254)


def r_vector(values, kind=None, **attributes):
    """Serialise text (bytes have no stated encoding), integers or floats, with None for NA."""
    if kind:
        body = b"".join(values)
    elif any(isinstance(value, str | bytes) for value in values):
        kind, body = 16, b"".join(map(_r_string, values))
    elif any(isinstance(value, float) for value in values):
        floats = (float("nan") if value is None else value for value in values)
        kind, body = 14, struct.pack(f">{len(values)}d", *floats)
    else:
        kind, body = 13, _integers(*(-(2**31) if value is None else value for value in values))
    own = {name: v if isinstance(v, bytes) else r_vector(v) for name, v in attributes.items()}
    return _integers(kind | 0x200 * bool(own), len(values)) + body + r_pairs(**own) * bool(own)


def r_sequence(length):
    """Serialise `1:length` in its compact form."""
    kind = b"".join(_integers(2, 1) + _r_string(name) for name in ("compact_intseq", "base"))
    kind += _integers(2) + r_vector([13]) + _integers(254)
    return _integers(238) + kind + r_vector([float(length), 1.0, 1.0]) + _integers(254)


def r_frame(**columns):
    vectors = [own if isinstance(own, bytes) else r_vector(own) for own in columns.values()]
    return r_vector(vectors, 19, names=list(columns), class_=["data.frame"])


def rds(value, encoding="UTF-8"):
    return b"X\n" + _integers(3, 0x40300, 0x30500, len(encoding)) + encoding.encode() + value


def rdata(**objects):
    return b"RDX3\n" + rds(r_pairs(**objects))
