import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from populations import InputError, read_survey

PEOPLE = """\
Area;Home;Years;Gender;Job;Hours;Sector;Diet;Lodger
1;1;B;F;yes;7,5;shop;veg;no
2;1;90;M;no;;;;no
1;1;A;M;no;;;meat;no
1;2;30;M;yes;99;150;meat;no
1;2;33;F;yes;4;Q;meat;yes
3;3;50;F;no;;;veg;no
"""
HOMES = "area,home,factor,cars,code\n01,1,2.5,1,007\n1,2,4,0,008\n2,1,8,2,009\n9,9,1,0,010\n"
LAYOUT = """\
format = 1
household = ["area", "home"]
missing = [99]
drop = { lodger = "yes" }
age = { column = "years", recode = { A = 3, B = 40 } }
sex = "gender"
weight = "factor"
employed = "job"
work_hours = { column = "hours", per = "day" }
extra = { diet = "diet", cars = "cars", code = "code" }
[industry]
column = "sector"
codes = "nace sections"
crosswalk = { shop = 47, "100-199" = { 10 = 1 } }
"""


def read(folder, people=PEOPLE, homes=HOMES, layout=LAYOUT):
    for name, text in (("people.csv", people), ("homes.csv", homes), ("layout.toml", layout)):
        (folder / name).write_text(text)
    return read_survey(
        folder / "people.csv", folder / "layout.toml", households=folder / "homes.csv"
    )


def test_a_layout_of_ones_own(tmp_path):
    survey = read(tmp_path)
    columns = ["household", "age", "work_hours", "nace_division", "cars", "code"]
    assert survey.people[columns].to_numpy().tolist() == [
        [0, 40, 37.5, 47, 1, "007"],
        [0, 3, 0, 0, 1, "007"],
        [1, 90, 0, 0, 2, "009"],
        [2, 30, 37.5, 10, 0, "008"],
    ]
    assert survey.people.diet.isna().tolist() == [False, False, True, False]
    assert survey.weights.tolist() == [2.5, 8, 4]
    assert survey.changes == {
        "dropped, as the household file lacks their household": 1,
        "left out by the layout's filter": 1,
        "given the mean work hours of their age and sex": 1,
    }


@pytest.mark.parametrize(("rule", "weight"), [("add weights", 3.5), ("keep first", 2.5)])
def test_repeated_household_rows_double_nobody(tmp_path, rule, weight):
    survey = read(
        tmp_path, homes=HOMES + "1,1,1,1,007\n", layout=f'repeated_households = "{rule}"\n{LAYOUT}'
    )
    assert (len(survey.people), survey.weights[0]) == (4, weight)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"homes": HOMES + "1,1,1,1,007\n"}, "homes.csv, row 6.*has a row already"),
        ({"homes": HOMES.replace("2.5", "lots")}, 'homes.csv, row 2, column "factor"'),
        ({"homes": "area,home,factor,cars,code\n7,7,1,1,1\n"}, "No household of"),
        ({"people": PEOPLE.replace("shop", "farm")}, 'row 2, column "Sector": found "farm"'),
        (
            {"people": PEOPLE.replace("3;3;50", "2,006E+12;3;50")},
            "spreadsheet has rounded this key",
        ),
        ({"people": PEOPLE.replace("M;no", "M;maybe")}, "Write yes or no"),
        ({"layout": LAYOUT.replace("weight =", "wieght =")}, r'line 7.*Did you mean "weight"'),
        ({"layout": LAYOUT.replace("47", "48")}, "to no division"),
        ({"layout": LAYOUT.replace("diet = ", "age = ")}, '"age" is not free to use'),
        ({"layout": 'based_on = "asc"'}, 'no layout "asc"'),
    ],
)
def test_mistakes_are_named(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **files)


def test_three_columns_are_enough_and_the_assumptions_are_stated():
    survey = read_survey(
        pd.DataFrame({"household": range(4000), "age": [10, 40, 40, 70] * 1000, "sex": "f"})
    )
    hours = survey.people.groupby("age").work_hours.mean()
    assert hours[[10, 70]].tolist() == [0, 0]
    assert abs(hours[40] / 40 - 0.75) < 4 * np.sqrt(0.75 * 0.25 / 2000)
    assert len(survey.assumptions) == 6
    assert not survey.changes


@pytest.mark.parametrize(
    "column", [{"nace_division": [47, None, 0]}, {"role": ["worker", "other", "other"]}]
)
def test_other_signs_of_who_works(column):
    frame = pd.DataFrame({"household": 1, "age": [66, 40, 85], "sex": "f", "region": ["A", "", ""]})
    assert read_survey(frame.assign(**column), region="A").people.work_hours.tolist() == [40, 0, 0]


def test_missing_hours_are_the_mean_of_age_and_sex(tmp_path):
    rows = "1,30,m,40\n2,30,m,0\n3,30,f,10\n4,30,m,\n"
    (tmp_path / "p.csv").write_text("household,age,sex,h\n" + rows)
    (tmp_path / "l.toml").write_text('based_on = "plain"\nwork_hours = "h"')
    assert read_survey(tmp_path / "p.csv", tmp_path / "l.toml").people.work_hours[3] == 20


def test_acs_files_in_todays_coding(tmp_path):
    (tmp_path / "p.csv").write_text(
        "SERIALNO,PUMA,PWGTP,AGEP,SEX,ESR,WKHP,INDP,SCHG\n2019GQ0000001,00600,9,20,1,6,,,15\n"
        "2019HU0000002,00600,9,45,2,1,38,8191,\n2019HU0000002,00600,9,66,1,6,20,0770,\n"
        "2019HU0000002,00600,9,22,1,2,12,8680,15\n2019HU0000002,00600,9,9,1,,,,06\n"
        "2019HU0000003,00700,9,30,1,4,60,9670,\n"
    )
    (tmp_path / "h.csv").write_text(
        "SERIALNO,WGTP\n2019GQ0000001,0\n2019HU0000002,71\n2019HU0000003,5\n2019HU0000004,8\n"
    )
    survey = read_survey(tmp_path / "p.csv", "acs", households=tmp_path / "h.csv", region="600")
    assert survey.people[["role", "work_hours", "nace_division"]].to_numpy().tolist() == [
        ["worker", 38, 86],
        ["other", 0, 0],
        ["student", 12, 56],
        ["pupil", 0, 0],
    ]
    assert survey.weights.tolist() == [71]


@given(
    st.lists(st.tuples(st.integers(0, 5), st.none() | st.integers(0, 99)), min_size=1, max_size=15)
)
def test_everyone_is_kept_or_counted(rows):
    frame = pd.DataFrame([(9, 50), *rows], columns=["household", "age"]).assign(sex="m")
    survey = read_survey(frame)
    assert len(survey.people) + sum(survey.changes.values()) == len(frame)
    complete = [
        list(ages) for _, ages in frame.groupby("household", sort=False).age if ages.notna().all()
    ]
    assert survey.people.groupby("household").age.agg(list).tolist() == complete


def test_the_layouts_codes_for_sex_go_before_the_usual_words(tmp_path):
    people = pd.DataFrame({"home": [1, 1, 2], "age": [30, 31, 32], "sex": ["H", "M", "female"]})
    layout = 'format = 1\nhousehold = "home"\nage = "age"\nsex = { column = "sex", male = "H", '
    (file := tmp_path / "layout.toml").write_text(layout + 'female = "M" }')
    assert read_survey(people, file).people.sex.tolist() == ["male", "female", "female"]
    file.write_text(layout + 'female = ["M", "h"] }')
    with pytest.raises(InputError, match="for both sexes"):
        read_survey(people, file)


def acs_files(puma="PUMA", blanks=("", "", "", "")):
    """200 made-up households. The first 50 are in the area 00100."""
    keys = [{"SERIALNO": f"2022HU{n:07}", puma: "00100" if n < 50 else "00200"} for n in range(200)]
    status, hours, industry, school = blanks
    members = (
        {"AGEP": 40, "ESR": "1", "WKHP": "40", "INDP": "0770", "SCHG": school},
        {"AGEP": 70, "ESR": "6", "WKHP": hours, "INDP": industry, "SCHG": school},
        {"AGEP": 13, "ESR": status, "WKHP": hours, "INDP": industry, "SCHG": "10"},
    )
    people = pd.DataFrame(key | member | {"SEX": 1} for key in keys for member in members)
    return {"file": people, "layout": "acs", "households": pd.DataFrame(keys).assign(WGTP=20)}


def test_the_acs_dictionarys_own_codes_for_blank_are_read():
    coded, empty = (
        read_survey(**acs_files(blanks=b)) for b in (("b", "bb", "bbbb", "bb"), [""] * 4)
    )
    assert set(coded.people["role"]) == {"worker", "other", "pupil"}
    assert coded.people.equals(empty.people)
    assert coded.changes == empty.changes


def test_a_region_that_cannot_be_applied_is_not_passed_over():
    assert len(read_survey(**acs_files(), region="00100").weights) == 50
    with pytest.raises(InputError, match=r'region "00100".*region = "PUMA20"'):
        read_survey(**acs_files("PUMA20"), region="00100")


def test_germany_is_picked_from_among_other_countries():
    people = pd.DataFrame({"household": [1, 2], "age": [30, 40], "sex": "f"})
    for regions, ages in ((["Germany", "France"], [30]), (["North", "South"], [30, 40])):
        survey = read_survey(people.assign(region=regions), region="Germany")
        assert survey.people["age"].tolist() == ages
