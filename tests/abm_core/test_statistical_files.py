"""The files of SPSS, SAS, Stata and R, and their value labels."""

import bz2
import gzip
import io
import lzma
import struct
import tempfile
from datetime import date
from pathlib import Path

import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm_core import InputError
from abm_core.paths import RowCondition
from tests.support.files import contents, r_frame, r_sequence, r_vector, rdata, rds, table_of

FRAME = pd.DataFrame({"date": [date(2020, 3, 16)] * 2, "region": ["01", ""], "x": [1.234, None]})
READ = {"date": ["2020-03-16"] * 2, "region": ["01", ""], "x": ["1.2340", ""]}
R_FRAME = r_frame(
    date=r_vector([18337.0] * 2, class_=["Date"]),
    region=r_vector([2, None], levels=["9", "01"], class_=["factor"]),
    x=[1.234, None],
)


def written(write, frame, **options):
    with tempfile.TemporaryDirectory() as folder:
        write(frame, str(file := Path(folder, "file")), **options)
        return file.read_bytes()


def sav(frame, **options):
    return written(pyreadstat.write_sav, pd.DataFrame(frame), **options)


def dta(frame, **options):
    pd.DataFrame(frame).to_stata(file := io.BytesIO(), write_index=False, **options)
    return file.getvalue()


FILES = {
    "sav": sav(FRAME),
    "compressed sav": sav(FRAME, row_compress=True),
    "zsav": sav(FRAME, compress=True),
    "por": written(pyreadstat.write_por, FRAME),
    "xpt 5": written(pyreadstat.write_xport, FRAME, file_format_version=5),
    "xpt 8": written(pyreadstat.write_xport, FRAME),
    "rds": rds(R_FRAME),
    "rds with gzip": gzip.compress(rds(R_FRAME)),
    "RData with bzip2": bz2.compress(rdata(n=r_vector([1]), cases=R_FRAME)),
    "RData with xz": lzma.compress(rdata(cases=R_FRAME)),
}


@pytest.mark.parametrize("kind", FILES)
def test_each_kind_is_read_and_refused_if_cut_short(kind):
    assert {t.lower(): cells for t, cells in contents(table_of(FILES[kind])).items()} == READ
    with pytest.raises(InputError, match=r"cannot be read as|is a damaged"):
        table_of(FILES[kind][: -90 if kind == "por" else -20])


LABELLED = {
    "SPSS": lambda x, labels: sav({"x": x}, variable_value_labels={"x": labels}),
    "Stata 10": lambda x, labels: dta({"x": x}, value_labels={"x": labels}, version=114),
    "Stata 14": lambda x, labels: dta({"x": x}, value_labels={"x": labels}, version=118),
    "R": lambda x, labels: rds(
        r_frame(x=r_vector(x, labels=r_vector([*map(float, labels)], names=[*labels.values()])))
    ),
}


@pytest.mark.parametrize("program", LABELLED)
def test_a_code_answers_to_its_label_and_stays_a_number(program):
    data = LABELLED[program]([1.0, 2.0, 99.0, 5.0], {1: "[1] Männer", 2: "1", 99: "99 or more"})
    cells = table_of(data).column("x")
    assert cells.numbers().tolist() == [1, 2, 99, 5]
    assert cells.labelled().text() == ["Männer", "1", "99 or more", "5"]
    for text in ("1", "männer", "[1] Männer"):
        assert cells.are_one_of([text]).tolist() == [True, False, False, False]
    table = table_of(data, where=(RowCondition("x", "where", ("99 or more", "2")),))
    assert table.column("x").labelled().text() == ["1", "99 or more"]
    with pytest.raises(InputError, match='Did you mean "99 or more"'):
        table_of(data, where=(RowCondition("x", "where", ("99 and more",)),))


def test_codes_of_text_have_labels_too():
    data = sav({"x": ["H", "M"]}, variable_value_labels={"x": {"H": "homem", "M": "mulher"}})
    assert table_of(data).column("x").meaning("mulher").tolist() == [False, True]


def test_values_that_are_declared_missing_are_missing():
    x, ids = [4.0, 99.0, -2.0], [1.0, 2.0, 3.0]
    spss = sav({"x": x, "share": ids}, missing_ranges={"x": [99, {"lo": -9, "hi": -1}]})
    haven = rds(r_frame(x=r_vector(x, na_values=[99.0], na_range=[-9.0, -1.0]), share=ids))
    assert [table_of(data).column("x").text() for data in (spss, haven)] == [["4", "", ""]] * 2


def in_code_page(write, name, encoding):
    data = name.encode(encoding)
    return write("Q" * len(data)).replace(b"Q" * len(data), data)


TEXTS = {
    "SPSS": lambda text: sav({"x": [text]}),
    "SAS": lambda text: written(pyreadstat.write_xport, pd.DataFrame({"x": [text]})),
    "Stata 10": lambda text: dta({"x": [text]}, version=114),
    "Stata 14": lambda text: dta({"x": [text]}, version=118),
    "R": lambda text: rds(r_frame(x=[text.encode()])),
}


@pytest.mark.parametrize("program", TEXTS)
def test_text_is_decoded_or_refused(program):
    for name, page, key in [
        ("Łódź", "utf-8", "gbk"),
        ("Köln", "cp1252", None),
        ("上海", *["gbk"] * 2),
    ]:
        data = in_code_page(TEXTS[program], name, page)
        assert table_of(data, encoding=key).column("x").text() == [name]
    with pytest.raises(InputError, match=r"`encoding`.*cp1250.*Łódź"):
        table_of(in_code_page(TEXTS[program], "Łódź", "cp1250"))


def test_the_encoding_that_a_file_states_goes_first():
    spss = in_code_page(TEXTS["SPSS"], "Łódź", "cp852")
    spss = spss.replace(struct.pack("<i", 65001), struct.pack("<i", 852)).replace(
        b"UTF-8", b"CP852"
    )
    for data in (spss, rds(r_frame(x=["Łódź".encode("cp1250")]), "CP1250")):
        assert table_of(data, encoding="gbk").column("x").text() == ["Łódź"]


def test_labels_that_cannot_be_decoded_leave_the_codes():
    data = in_code_page(lambda text: LABELLED["Stata 10"]([1], {1: text}), "Москва", "cp1251")
    assert table_of(data).column("x").labelled().text() == ["1"]
    assert table_of(data, encoding="cp1251").column("x").labelled().text() == ["Москва"]


def test_data_frames_are_like_sheets():
    data = rdata(a=R_FRAME, b=r_vector([R_FRAME], 19, names=["c"]), other=r_frame(y=[1]))
    with pytest.raises(InputError, match=r"Write t#a or t#b\$c\."):
        table_of(data)
    assert contents(table_of(data, "b$c")) == READ


@pytest.mark.parametrize(("zone", "hour"), [("Asia/Tokyo", 15), ("", 23), ("UTC", 0)])
def test_a_time_in_r_keeps_its_local_day(zone, hour):
    seconds = 86_400.0 * (18_337 - bool(hour)) + 3600 * hour
    data = rds(r_frame(date=r_vector([seconds], class_=["POSIXct", "POSIXt"], tzone=[zone])))
    assert table_of(data).column("date").dates() == [date(2020, 3, 16)]


def test_compact_and_64_bit_integers_of_r():
    large = r_vector(
        struct.unpack(">2d", struct.pack(">2q", 2**60, -(2**63))), class_=["integer64"]
    )
    table = table_of(rds(r_frame(x=r_sequence(2), share=large)))
    assert contents(table) == {"x": ["1", "2"], "share": [str(2**60), ""]}


def with_number(data, offset, number):
    return data[:offset] + struct.pack("<i", number) + data[offset + 4 :]


REFUSED = {
    "claimed blocks": (with_number(FILES["zsav"], -8, 2**31 - 1), "unpacks to more"),
    "long sequence": (rds(r_frame(x=r_sequence(10**9))), "The limits are"),
    "locked": (b"\x1c" + bytes(7) + b"ENCRYPTEDSAV\x15" + bytes(99), "password"),
    "no frame": (rds(r_vector([1])), "holds no data frame"),
    "two tables": (FILES["xpt 5"] + FILES["xpt 5"][240:], "several tables"),
    "SAS": (bytes(12) + b"\xc2\xea\x81\x60" + bytes(999), "cannot be read as a SAS file"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_what_cannot_be_read_is_named(case):
    data, message = REFUSED[case]
    with pytest.raises(InputError, match=message):
        table_of(data)


@pytest.mark.parametrize("kind", FILES)
def test_too_many_rows_are_refused(kind, monkeypatch):
    monkeypatch.setattr("abm_core.tables.sheet.MAX_TABLE_ROWS", 1)
    with pytest.raises(InputError, match="The limits are 1 rows"):
        table_of(FILES[kind])


@settings(max_examples=25)
@given(st.lists(st.floats(-1e15, 1e15, allow_subnormal=False), min_size=1, max_size=5))
def test_numbers_are_read_back_exactly(numbers):
    for data in (sav({"x": numbers}), rds(r_frame(x=numbers))):
        assert table_of(data).column("x").numbers().tolist() == numbers
