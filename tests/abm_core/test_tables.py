import csv
import gzip
import io
import unicodedata
from datetime import date, datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abm_core import InputError
from abm_core.inputs import Source
from abm_core.tables.table import plain_name, read_table

CLEAN = "date,region,share\n2020-03-16,NA,0.3\n2020-04-05,01001,\n2020-05-04,Köln,1234.5\n"
DATES = [date(2020, 3, 16), date(2020, 4, 5), date(2020, 5, 4)]
FRAME = pd.DataFrame(
    {"date": pd.to_datetime(DATES), "region": ["NA", "01001", "Köln"], "share": [0.3, None, 1234.5]}
)
GERMAN = "date;region;share\n16.03.2020;NA;0,3\n5.4.2020;01001;\n04.05.20;Köln;1.234,5\n"


def table_of(data, sheet=None):
    source = Source("t.csv", data.encode() if isinstance(data, str) else data, sheet)
    return read_table(source, lambda title: plain_name(title) in ("date", "region", "share", "x"))


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows": GERMAN.replace("\n", "\r\n").encode("cp1252"),
    "accents apart": unicodedata.normalize("NFD", CLEAN),
    "two encodings": "Überblick\n".encode() + CLEAN.encode("cp1252"),
    "pasted with a fence": f"```csv\n{CLEAN}```\n",
    "commas in the title": "Shares by date, region, x;;\n" + GERMAN,
    "old Mac": CLEAN.replace("\n", "\r"),
    "hint for Excel": "sep=;\n" + GERMAN,
    "case and spaces": CLEAN.replace("date,region", " DATE , Region ").replace(",0.3", ", 0.3 "),
    "spaces before quotes": CLEAN.replace(",1234.5", ',  "1,234.5"').replace("Köln", "Köln\xa0"),
    "title and footer": "Measures, by date\n\n" + CLEAN + "\nSource: the ministry\n",
    "comments": "# made on 2020-01-01, by hand\n" + CLEAN.replace("0.3\n", "0.3\n# later\n"),
    "empty rows and columns": ",,,,\n" + "".join(f",{r},\n,,,,\n" for r in CLEAN.splitlines()),
    "short row": CLEAN.replace("01001,", "01001"),
    "per cent": CLEAN.replace("0.3", "30 %").replace("1234.5", '"1,234.5"'),
    "missing marks": CLEAN.replace("01001,", "01001,n/a"),
    "American": "date,region,share\n3/16/20,NA,.3\n4/5/20,01001,\n5/4/20,Köln,1.2345E+3",
    "British": "date,region,share\n16/03/2020,NA,0.3\n05/04/2020,01001,\n04/05/2020,Köln,1234.5",
    "words": 'date,region,share\n16 Mar 2020,NA,0.3\n"April 5, 2020",01001,\n43955,Köln,1234.5',
    "gzip": gzip.compress(GERMAN.encode()),
    "workbook": saved(lambda file: FRAME.to_excel(file, index=False, startrow=2, startcol=1)),
    "Parquet": saved(FRAME.to_parquet),
    "Stata": saved(lambda file: FRAME.to_stata(file, write_index=False, version=118)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_one(form):
    table = table_of(FORMS[form])
    assert table.column("date").dates() == DATES
    assert table.column("region").text() == ["NA", "01001", "Köln"]
    np.testing.assert_array_equal(table.column("share").numbers(), [0.3, np.nan, 1234.5])


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("x,y\n1.234,1\n", {}, 1.234),
        ("x;y\n1.234;1\n0.5;1\n", {}, 1.234),
        ("x;y\n1.234;0,5\n", {}, 1234),
        ("x;y\n1,234;0,5\n", {}, 1.234),
        ("x;y\n1.234;1\n", {"whole": True}, 1234),
        ("x;y\n41.000;1\n", {"prefer_whole": True}, 41_000),
        ("x;y\n1.000;1\n", {"high": 1}, 1),
        ('x,y\n"1,234",1\n', {"prefer_whole": True}, 1234),
        ("x;y\n1.501E+03;1\n", {"prefer_whole": True}, 1501),
        ("x;y\n1\u202f234;1\n", {}, 1234),
        ("x;y\n\u221232,3 %;1\n", {}, -0.323),
        (workbook(a=[["x", "y"], [1.234, "0,5"]]), {}, 1.234),
    ],
)
def test_three_digits_after_a_mark_are_settled_by_a_clue(text, options, expected):
    assert table_of(text).column("x").numbers(**options)[0] == expected


@pytest.mark.parametrize(
    ("data", "read", "message"),
    [
        ("x;y\n1.234;1\n", "numbers", r"row 2, column \"x\": found \"1.234\".*1.234 or 1234"),
        ("T\n\nx,y\n1,1\nlots,1\n", "numbers", r't.csv, row 5, column "x": found "lots". Write'),
        ("x,y\ninf,1\n", "numbers", 'found "inf"'),
        ("x,y\n04/05/2020,1\n", "dates", "could be 2020-04-05 or 2020-05-04"),
        ("x,y\n16/03/2020,1\n03/17/2020,1\n", "dates", "row 3.*month first"),
        ("x,y\n2020-02-30,1\n", "dates", "not a date"),
        ("x,y\n1,0,5\n", "numbers", "row 2, column 3.*no title"),
        ('x,y\n1,"a\n2,b\n', "numbers", "row 2: a quotation mark is never closed"),
        ('x,y\n1,"a"\n2,"b\n', "numbers", "row 3: a quotation mark is never closed"),
        ('x,y\n1,"a\n2,"b"\n', "numbers", "row 2: a quotation mark is never closed"),
        ("x,X\n1,2\n", "numbers", '2 columns are called "x"'),
        ("date,xx\n1,2\n", "numbers", 'no column "x"'),
        ("\n \n", "numbers", "is empty"),
        (b"\x00\x01\x02\x81" * 9 + b"\x00", "numbers", "not text"),
        ("x,y\n1,Москва\n".encode("cp1251"), "numbers", "Save it again as UTF-8"),
        (gzip.compress(CLEAN.encode())[:30], "numbers", "damaged gzip"),
        (FORMS["workbook"][:900], "numbers", "cannot be read as an .xlsx"),
        (b"\xd0\xcf\x11\xe0 old", "numbers", "cannot be read as an .xls workbook"),
        (workbook(a=[["x", "y"], ["=1+1", 2]]), "numbers", "cell A2.*no stored result"),
        (workbook(a=[["x", "y"], [1, 2]], b=[["x", "y"], [3, 4]]), "numbers", "t.csv#a or t.csv#b"),
    ],
    ids=lambda value: value if isinstance(value, str) else "bytes",
)
def test_what_is_wrong_or_ambiguous_is_named(data, read, message):
    with pytest.raises(InputError, match=message):
        getattr(table_of(data).column("x"), read)()


def test_the_sheet_is_found_or_named():
    data = workbook(
        notes=[["About this"]], a=[["x", "date"], [1, datetime(2020, 4, 5)]], b=[["x"], [3]]
    )
    assert table_of(data).column("date").dates() == [date(2020, 4, 5)]
    assert table_of(data, sheet="b").column("x").numbers() == [3]


def test_a_very_long_cell_is_read():
    text = "x,shape\n" + "1,a\n" * 300 + f'2,"{"a" * 3_000_000}"\n3\n'
    assert table_of(text).column("x").text() == ["1"] * 300 + ["2", "3"]


def test_limits_are_refused(monkeypatch):
    monkeypatch.setattr("abm_core.tables.sheet.MAX_FILE_BYTES", 1000)
    for data in (gzip.compress(b"x\n" + b"1\n" * 1000), FORMS["workbook"]):
        with pytest.raises(InputError, match="unpacks to more than the limit"):
            table_of(data)
    monkeypatch.setattr("abm_core.tables.sheet.MAX_TABLE_ROWS", 2)
    with pytest.raises(InputError, match="The limits are 2 rows"):
        table_of(CLEAN)


def test_a_missing_file_suggests_its_neighbour(tmp_path):
    (tmp_path / "timetable.csv").touch()
    with pytest.raises(InputError, match=r'does not exist. Did you mean "timetable.csv"'):
        Source.open(tmp_path / "timetabel.csv")


@given(
    rows=st.lists(
        st.tuples(
            st.dates(date(1970, 1, 1), date(2060, 1, 1)),
            st.text('abÖ0 ,;|\t"\n', min_size=1).map(lambda text: f"<{text}>"),
            st.integers(-(10**9), 10**9).map(lambda number: number / 100),
        ),
        min_size=1,
        max_size=8,
    ),
    delimiter=st.sampled_from(",;\t|"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"]),
    date_form=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", "%Y/%m/%d %H:%M"]),
    marks=st.sampled_from([",.", ".,", " ,"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    title=st.booleans(),
)
def test_what_was_saved_is_read_back(rows, delimiter, encoding, date_form, marks, quoting, title):
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting)
    writer.writerows([["A title"], []] * title + [["date", "region", "share"]])
    for day, region, number in rows:
        writer.writerow(
            [
                day.strftime(date_form),
                region,
                f"{number:,.2f}".translate(str.maketrans(",.", marks)),
            ]
        )
    table = table_of(text.getvalue().encode(encoding))
    found = (
        table.column("date").dates(),
        table.column("region").text(),
        table.column("share").numbers(),
    )
    assert list(zip(*found, strict=True)) == rows


@given(st.one_of(st.binary(max_size=60), st.text('x1,;."\n\t #-/', max_size=40)))
def test_anything_is_read_or_refused_cleanly(data):
    try:
        table = table_of(data)
        lengths = {len(table.column(i).numbers()) for i in range(len(table.titles))}
    except InputError as error:
        assert "t.csv" in str(error)
    else:
        assert lengths == {len(table)}
