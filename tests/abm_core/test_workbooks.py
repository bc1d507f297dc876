"""Merged cells and failed formulas, in each kind of table that users bring."""

import io
import zipfile
from datetime import date

import openpyxl
import pandas as pd
import pytest

import epiloom
import populations
from tests.support.regions import COMMUTERS, THREE, three_regions
from tests.support.studies import plain

CLOSING = [
    ["date", "open.school", "open.kindergarten"],
    [date(2020, 3, 2), 0, 0],
    [date(2020, 3, 4), 1, 1],
]
PEOPLE = [["household", "age", "sex", "weight"], [1, 30, "f", 2], [1, 3, "m", 2], [2, 70, "m", 5]]


def workbook(folder, rows, *merged, **cells):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for reference in merged:
        book.active.merge_cells(reference)
    for reference, value in cells.items():
        book.active[reference] = value
    book.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def rows_of(text):
    return [line.split(",") for line in text.splitlines()]


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        (CLOSING, ["B2:C2"]),
        ([["lever", "2020-03-02"], ["open.school", 0], ["open.kindergarten"]], ["B2:B3"]),
        ([CLOSING[0], [date(2020, 3, 2), 0], [None, None, 0]], ["A2:A3"]),
        (
            [["Measures"], CLOSING[0], ["First wave"], *CLOSING[1:], ["Source: the ministry"]],
            ["A1:C1", "A3:C3", "B4:C4", "A6:C6"],
        ),
        (
            [["date", "Places"], [None, *CLOSING[0][1:]], *CLOSING[1:]],
            ["A1:A2", "B1:C1", "B3:C3"],
        ),
        (
            [[first, second, None, third] for first, second, third in CLOSING],
            ["B1:C1", "B2:C2", "B3:C3"],
        ),
    ],
    ids=["across", "down", "date", "captions", "two headings", "only wider"],
)
def test_a_merged_cell_holds_for_every_lever_under_it(tmp_path, rows, merged):
    model = epiloom.Model(plain({"timetable": workbook(tmp_path, rows, *merged)}))
    assert [model.lever("open.school"), model.lever("open.kindergarten")] == [0, 0]


def test_a_merged_cell_answers_for_every_member_of_a_household(tmp_path):
    survey = populations.read_survey(workbook(tmp_path, PEOPLE, "A2:A3", "D2:D3"))
    assert survey.people["household"].tolist() == [0, 0, 1]
    assert survey.weights.tolist() == [2, 5]


def test_a_merged_label_holds_for_every_total_beside_it(tmp_path):
    rows = [["sex", "age", "people"], ["male", "0-39", 10], [None, "40+", 30], ["female", None, 50]]
    survey = populations.reweight(populations.stand_in_survey(), workbook(tmp_path, rows, "A2:A3"))
    assert survey.stands_for == pytest.approx(90)


@pytest.mark.parametrize(
    ("rows", "merged"),
    [
        ([["age", "people"], ["0-19", 10], ["20-64", 30], ["65+", 50]], "B2:B3"),
        ([[None, "male", "female"], ["0-39", 10, 20], ["40+", 30, 40]], "B2:C2"),
    ],
)
def test_a_merged_total_is_refused(tmp_path, rows, merged):
    with pytest.raises(epiloom.InputError, match="is merged with another"):
        populations.reweight(populations.stand_in_survey(), workbook(tmp_path, rows, merged))


MATRIX = [["home", "01", "02", "03"], ["01", 0, 5, 6], ["02", 7, 0, 8], ["03", 9, 4, 0]]
CASES = [["date", "01", "02", "03"], *([date(2021, 4, day), day, day, day] for day in range(1, 16))]
TABLES = {
    "commuting.regions": rows_of(THREE),
    "commuting.commuters": MATRIX,
    "commuting.cases": CASES,
}


@pytest.mark.parametrize("key", TABLES)
def test_a_merged_count_is_refused(tmp_path, key):
    study = three_regions(tmp_path, {key: workbook(tmp_path, TABLES[key], "C2:D2")})
    with pytest.raises(epiloom.InputError, match=r"row 2.*is merged with another"):
        study.check()


@pytest.mark.parametrize("cell", ["A3", "C3", "C1"])
@pytest.mark.parametrize("key", TABLES)
def test_a_failed_formula_in_a_regional_table_is_named(tmp_path, key, cell):
    study = three_regions(tmp_path, {key: workbook(tmp_path, TABLES[key], **{cell: "#N/A"})})
    with pytest.raises(epiloom.InputError, match=r'"#N/A"\. A formula has failed'):
        study.check()


def test_a_failed_formula_in_a_column_that_nothing_reads_does_no_harm(tmp_path):
    rows = [[*row, "density" if row[0] == "key" else "#DIV/0!"] for row in rows_of(THREE)]
    study = three_regions(tmp_path, {"commuting.regions": workbook(tmp_path, rows)})
    assert study.check()["Regions"].startswith("3 regions with 646,000")


@pytest.mark.parametrize(
    "error", ["#N/A", "#NV", "#REF!", "#DIV/0!", "#¡VALOR!", "Err:502", "####"]
)
def test_a_failed_formula_in_a_timetable_is_named(tmp_path, error):
    (export := tmp_path / "export.csv").write_text(
        f"date,open.school\n2020-03-04,{error}\n", "utf-8"
    )
    for file in (export, workbook(tmp_path, CLOSING, B3=error)):
        with pytest.raises(epiloom.InputError, match=f'"{error}". A formula has failed'):
            plain({"timetable": file}).check()


@pytest.mark.parametrize("column", ["zone", "region", "age", "people"])
def test_a_failed_formula_among_totals_is_named(column):
    totals = pd.DataFrame({"zone": "a", "region": "b", "age": ["0-39", "40+"], "people": "9"})
    totals.loc[1, column] = "#N/A"
    with pytest.raises(epiloom.InputError, match="A formula has failed"):
        populations.reweight(populations.stand_in_survey(), totals, region="b")


def test_in_a_survey_only_a_lookup_that_found_nothing_is_no_answer(tmp_path):
    survey = populations.read_survey(workbook(tmp_path, PEOPLE, B4="#N/A"))
    assert survey.people["age"].tolist() == [30, 3]
    assert 'row 4, column "age": the failed formula #N/A' in survey.assumptions[0]
    for cells in ({"B4": "#REF!"}, {"A4": "#REF!"}):
        with pytest.raises(epiloom.InputError, match="A formula has failed"):
            populations.read_survey(workbook(tmp_path, PEOPLE, **cells))


@pytest.mark.parametrize("is_computed", [False, True])
def test_a_result_of_0_counts_only_if_a_program_computed_it(tmp_path, is_computed):
    """XlsxWriter stores 0 for every formula, and asks the next program to compute them."""
    file = workbook(tmp_path, CLOSING, B2="=1-1")
    with zipfile.ZipFile(io.BytesIO(file.read_bytes())) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            part = old.read(name).replace(b"<v />", b"<v>0</v>").replace(b"<v></v>", b"<v>0</v>")
            part = part.replace(b"<v/>", b"<v>0</v>")
            new.writestr(name, part.replace(b'fullCalcOnLoad="1"', b"") if is_computed else part)
    study = plain({"timetable": file})
    if is_computed:
        assert epiloom.Model(study).lever("open.school") == 0
    else:
        with pytest.raises(epiloom.InputError, match=r"cell B2.*no stored result"):
            study.check()


@pytest.mark.parametrize(
    "tables",
    [
        {"regions": "key,population\n01,500.000\n02,120.000\n03,950\n"},
        {"regions": "key,population,lat\n01,500.000,53.55\n02,120.000,53.1\n03,26.000,54\n"},
        {"commuters": COMMUTERS.replace("30000", "30.123")},
    ],
)
def test_counts_with_a_point_between_commas_are_not_taken_for_decimals(tmp_path, tables):
    with pytest.raises(epiloom.InputError, match="It could be"):
        three_regions(tmp_path, **tables).check()


def test_a_bare_matrix_of_commuters_has_thousands(tmp_path):
    study = three_regions(tmp_path, commuters="0\t9.000\t0\n30.000\t0\t0\n2.500\t500\t0\n")
    assert study.check()["Commuters"].startswith("42,000 a day")


def test_doses_with_a_point_in_a_timetable_are_not_taken_for_decimals(tmp_path):
    (file := tmp_path / "doses.csv").write_text(
        "date,open.shop,doses_per_100k\n2020-03-04,0.5,1.000"
    )
    with pytest.raises(epiloom.InputError, match="It could be 1 or 1000"):
        plain({"timetable": file, "people.vaccination": {}}).check()
