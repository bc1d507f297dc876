"""Archives, the kinds of workbook, and JSON."""

import bz2
import gzip
import json
import lzma
import struct
import tracemalloc
import zipfile
from contextlib import suppress
from datetime import date

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm_core import InputError
from abm_core.inputs import Source
from abm_core.tables.table import read_table
from tests.support.files import contents, ods, ods_of_xml, table_of, xls, xlsx, zipped

CSV = b"date,x\n2020-03-16,5\n"
ROWS = [["date", "x"], [date(2020, 3, 16), 5]]
READ = {"date": ["2020-03-16"], "x": ["5"]}
COMPRESSIONS = {
    "gzip": gzip.compress,
    "bz2": bz2.compress,
    "xz": lambda data: lzma.compress(data, preset=0),
    "zstd": lambda data: pa.compress(data, "zstd", asbytes=True),
    "zip": lambda data: zipped({"a.csv": data}),
}
each_compression = pytest.mark.parametrize("pack", COMPRESSIONS.values(), ids=COMPRESSIONS)
each_workbook = pytest.mark.parametrize("book", [xlsx, xls, ods])


@each_compression
def test_a_packed_table_is_read_and_a_damaged_one_refused(pack):
    assert contents(table_of(pack(CSV))) == READ
    assert contents(table_of(zipped({"inner.gz": pack(CSV)}))) == READ
    with pytest.raises(InputError, match=r"is a damaged|cannot be read as a zip"):
        table_of(pack(CSV * 50)[:-9])


@each_compression
def test_too_much_is_refused_without_being_held(pack, monkeypatch):
    monkeypatch.setattr("abm_core.tables.sheet.MAX_FILE_BYTES", 4_000_000)
    monkeypatch.setattr("abm_core.tables.archives._BLOCK", 10_000)
    bomb = pack(bytes(5_000_000))
    tracemalloc.start()
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        table_of(bomb)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2_000_000
    assert len(table_of(pack(b"x\n" + b"1\n" * 100_000))) == 100_000


def test_the_limit_is_on_all_members_together(monkeypatch):
    monkeypatch.setattr("abm_core.tables.sheet.MAX_FILE_BYTES", 1500)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        table_of(zipped({name: gzip.compress(CSV * 50) for name in ("a.gz", "b.gz")}))


@pytest.mark.parametrize(
    "others",
    [
        {"__MACOSX/._a.csv": b"\0\5", ".DS_Store": b"\0", "data/": b""},
        {"README.txt": CSV, "ACS_readme.csv": CSV, "LICENSE": CSV},
        {"codebook.pdf": b"%PDF\0", "import.do": CSV},
        {"codes.csv": b"code,meaning\n1,one\n"},
    ],
)
def test_the_table_of_an_archive_is_found(others):
    table = table_of(zipped({**others, "data/a.csv": CSV}))
    assert (table.name, contents(table)) == ("t#a.csv", READ)


def test_each_of_several_tables_can_be_named_as_the_message_says(tmp_path):
    members = {"2020/a.csv": CSV, "2021/a.csv": CSV, "b.xlsx": xlsx(one=ROWS, two=ROWS)}
    (file := tmp_path / "all.zip").write_bytes(zipped(members))
    names = [f"{file}#{own}" for own in ("2020!a.csv", "2021!a.csv", "b.xlsx!one", "b.xlsx!two")]
    with pytest.raises(InputError) as error:
        read_table(Source.open(file), "x".__eq__)
    assert str(error.value).endswith(f"Write {' or '.join(names)}.")
    assert [read_table(Source.open(name), "x".__eq__).name for name in names] == names
    with pytest.raises(InputError, match=r'no member "b.xls". Did you mean "b.xlsx"'):
        read_table(Source.open(f"{file}#b.xls"), "x".__eq__)


def with_directory_entry(offset, value):
    data = bytearray(zipped({"a.csv": CSV}))
    struct.pack_into("<H", data, data.index(b"PK\1\2") + offset, value)
    return bytes(data)


def ods_run(rows, columns, text="1"):
    return (
        f'<table:table-row table:number-rows-repeated="{rows}"><table:table-cell '
        f'table:number-columns-repeated="{columns}"><text:p>{text}</text:p></table:table-cell>'
        "</table:table-row>"
    )


FORMULA = '<table:table-row><table:table-cell table:formula="of:=1+1"/></table:table-row>'
LOCKED_XLS = xls(a=ROWS).replace(b"\xe1\0\2\0\xb0\4", b"\x2f\0\2\0\0\0", 1)  # a FILEPASS record
REFUSED = {
    "locked zip": (with_directory_entry(8, 1), "password"),
    "locked xls": (LOCKED_XLS, "password"),
    "locked xlsx": (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "password"),
    "locked ods": (ods_of_xml("<manifest:encryption-data/>"), "password"),
    "false size": (with_directory_entry(24, 9), "cannot be read as a zip"),
    "method": (zipped({"a.csv": CSV}, zipfile.ZIP_BZIP2), 'Unpack "a.csv" first'),
    "only notes": (zipped({"readme.md": CSV}), "holds no table"),
    "bad member": (zipped({"a.csv": CSV, "b.csv": 'x\n"'}), r"t#b.csv.*never closed.*name it"),
    "many rows": (ods_of_xml(a=ods_run(10**9, 1)), "The limits are"),
    "many cells": (ods_of_xml(a=ods_run(10**6, 10**4)), "The limits are"),
    "far down": (ods_of_xml(a=ods_run(10**12, 1, "") + ods_run(1, 1)), "The limits are"),
    "many columns": (ods_of_xml(a=ods_run(1, 10**8)), "more columns than the limit"),
    "much text": (ods_of_xml(a=ods_run(10**6, 10, "a" * 999)), "unpacks to more"),
    "uncomputed": (ods_of_xml(a=FORMULA), r'row 1, column 1: the formula "=1\+1" has no stored'),
    "no records": ('{"date": ["2020-03-16"], "x": [5]}', "holds no list of records"),
    "broken line": ('{"x": 1}\n{"x": }\n', "cannot be read as JSON.*line 2"),
    "two lists": ('{"a": [{"x": 1}], "b": {"c": [{"x": 2}]}}', "Write t#a or t#b.c"),
    "one page": ('{"exceededTransferLimit": true, "features": [{"x": 1}]}', "only the first part"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_cannot_be_read_is_named(case):
    data, message = REFUSED[case]
    with pytest.raises(InputError, match=message):
        table_of(data)


@each_workbook
def test_workbooks_agree_on_values_and_rows(book):
    rows = [["Title"], [], [None, "date", "share", "x"], [None, date(2020, 4, 5), "30%", 1.234]]
    table = table_of(zipped({"book": book(a=rows)}))
    assert contents(table) == {"date": ["2020-04-05"], "share": ["30%"], "x": ["1.2340"]}
    assert table.column("x").locate(0) == 't#book!a, row 4, column "x"'


@each_workbook
def test_a_hidden_sheet_is_read_only_by_name(book):
    data = book(a=ROWS, hidden=[ROWS[0], [date(2020, 3, 16), 6]])
    assert contents(table_of(data)) == READ
    assert table_of(data, "hidden").column("x").text() == ["6"]
    with pytest.raises(InputError, match=r'no sheet "hiden". Did you mean "hidden"'):
        table_of(data, "hiden")


@each_workbook
def test_merged_cells_and_failed_formulas(book):
    table = table_of(book((1, 2, 0, 0), a=[["x", "share"], [7, 1], [None, "#REF!"]]))
    assert table.column("x").text() == ["7", "7"]
    with pytest.raises(InputError, match="is merged with another"):
        table.column("x").numbers()
    with pytest.raises(InputError, match=r'row 3.*"#REF!". A formula has failed'):
        table.column("share").numbers()


def test_runs_of_cells_are_expanded_unless_they_are_empty():
    rows = (
        ods_run(1, 1, "x") + ods_run(3, 9, "") + ods_run(2, 1, "a<text:s/><text:span>b</text:span>")
    )
    table = table_of(ods_of_xml(a=rows + ods_run(1_048_570, 16_384, "")))
    assert (contents(table), table.body.row_numbers.tolist()) == ({"x": ["a b"] * 2}, [5, 6])


@pytest.mark.parametrize("data", [xls(a=ROWS), ods(a=ROWS), zipped({"a": CSV})], ids="123")
@settings(max_examples=30)
@given(place=st.floats(0, 1), junk=st.binary(min_size=1, max_size=4))
def test_damage_raises_nothing_but_an_input_error(data, place, junk):
    at = int(place * min(len(data), 2000))
    with suppress(InputError):
        table_of(data[:at] + junk + data[at + len(junk) :])


RECORD = {"date": "2020-03-16", "x": 5}


@pytest.mark.parametrize(
    "document",
    [
        {"records": [RECORD]},
        {"help": "", "result": {"fields": [{"id": "date"}], "data": [RECORD]}},
        [RECORD | {"tags": ["a"]}],
        {"fields": [{"x": 1}], "features": [{"attributes": RECORD, "geometry": {"x": 9}}]},
        {"type": "FeatureCollection", "features": [{"properties": RECORD, "geometry": None}]},
    ],
)
def test_the_records_of_a_document_are_found(document):
    assert contents(table_of(json.dumps(document, indent=1))) == READ


def test_a_layer_of_arcgis_has_dates_and_answers_to_full_titles():
    fields = [{"name": "date", "type": "esriFieldTypeDate"}]
    features = [{"attributes": {"date": 1605394800000, "x": 5}}]
    table = table_of(json.dumps({"fields": fields, "features": features}))
    assert table.column("attributes.date").dates() == [date(2020, 11, 15)]


@given(st.lists(st.none() | st.integers() | st.just([1]), max_size=5), st.booleans())
def test_nested_records_are_flattened(values, as_lines):
    records = [{"x": 0, "a": None}, *({"x": 1, "a": {"b": {"c": v}}} for v in [7, *values])]
    text = "\n".join(map(json.dumps, records)) if as_lines else json.dumps(records)
    texts = ["" if v is None else "[...]" if v == [1] else str(v) for v in [None, 7, *values]]
    assert contents(table_of(text)) == {"x": ["0", *"1" * (len(values) + 1)], "a.b.c": texts}


def test_berlins_nested_reports(real_data):
    file = Source.open(real_data / "districts/berlin_corona_cases.json.gz")
    table = read_table(file, "date".__eq__)
    day = table.take(table.column("date").meaning("2020-12-31"))
    assert day.column("counts_per_district.lor_08.case_count").numbers() == [12_070]
