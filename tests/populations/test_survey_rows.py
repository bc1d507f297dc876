"""Which rows of a survey or a table of totals are read, and which belong together."""

import pandas as pd
import pytest

from populations import InputError, read_survey, reweight, stand_in_survey
from tests.support.studies import plain


def waves(title):
    """Two years or regions, in each of which households are numbered from 1."""
    homes = [1, 1, 2, 2, 3, 3]
    return pd.DataFrame({title: [19] * 6 + [20] * 6, "household": homes * 2, "age": 40, "sex": "f"})


def layout(folder, keys):
    (file := folder / "layout.toml").write_text(f'based_on = "plain"\n{keys}')
    return file


@pytest.mark.parametrize("title", ["region", "year"])
def test_numbers_that_start_again_are_refused_and_the_advice_works(tmp_path, title):
    key = f'household = ["{title}", "household"]'
    with pytest.raises(InputError, match='found "20"') as error:
        read_survey(waves(title))
    assert key in str(error.value)
    assert len(read_survey(waves(title), layout(tmp_path, key)).weights) == 6
    for survey in (
        read_survey(waves(title), where={title: 20}),
        read_survey(waves(title), layout(tmp_path, f"where = {{ {title} = {{ min = 20 }} }}")),
        read_survey(waves(title), layout(tmp_path, f"keep = {{ {title} = 20 }}")),
    ):
        assert survey.people.household_size.tolist() == [2] * 6


def test_numbers_that_start_again_under_any_title_are_noticed():
    assert "6 groups of rows" in read_survey(waves("v001")).assumptions[0]


def test_one_slip_in_the_region_is_no_restart():
    people = waves("region").assign(household=[n // 2 for n in range(12)])
    people.loc[0, "region"] = 20
    assert len(read_survey(people).weights) == 6


def test_keys_of_two_columns_do_not_run_together(tmp_path):
    keys = {"area": [1, 12], "household": [23, 3]}
    people = pd.DataFrame(keys | {"age": 40, "sex": "f"})
    homes = pd.DataFrame(keys | {"weight": [5, 7]})[::-1]
    file = layout(tmp_path, 'household = ["area", "household"]')
    assert read_survey(people, file, households=homes).weights.tolist() == [5, 7]


def test_where_holds_for_each_file_that_has_the_column():
    homes = waves("year")[::2][["year", "household"]].assign(weight=range(1, 7), urban=[1, 0] * 3)
    survey = read_survey(waves("year"), households=homes, where={"year": 20, "urban": 0})
    assert survey.weights.tolist() == [4, 6]
    with pytest.raises(InputError, match='no column "yaer"'):
        read_survey(waves("year"), households=homes, where={"yaer": 20})


@pytest.mark.parametrize(
    ("grades", "students"),
    [
        (["15", "16", "6", "7"], [21, 27]),
        (["", "", "06", "07"], []),
        (["0", "5", "6", "7"], [55, 58]),
    ],
)
def test_the_acs_grades_are_read_in_the_files_own_coding(grades, students):
    people = {"SERIALNO": "A", "AGEP": [21, 27, 55, 58], "SCHG": grades}
    survey = read_survey(pd.DataFrame(people).assign(SEX=1, ESR=6, WGTP=9), "acs")
    assert survey.people.query("role == 'student'").age.tolist() == students


@pytest.mark.parametrize(
    ("weight", "keys", "is_flagged"),
    [(25_000, {}, True), (1.1, {}, False), (25_000, {"people.inhabitants": 9000}, False)],
)
def test_weights_that_may_give_the_inhabitants_are_pointed_out(tmp_path, weight, keys, is_flagged):
    (file := tmp_path / "survey.csv").write_text(
        f"household,age,sex,weight,year\n1,40,f,{weight},1\n2,70,m,{weight},1\n3,9,m,1,0\n"
    )
    own = {"people.survey": file, "people.region": None, "people.size": 500}
    own |= {"people.inhabitants": None}
    check = plain(own | {"people.layout": layout(tmp_path, "where = { year = 1 }")} | keys).check()
    assert ("people.inhabitants = 50000" in check["Warnings"]) == is_flagged
    assert check["Survey files"].startswith("survey.csv: 2 of 3 rows, the columns household, age")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    survey, file = stand_in_survey(), tmp_path_factory.mktemp("totals") / "totals.csv"

    def fit(text, **keys):
        file.write_text(text)
        return reweight(survey, {"file": file} | keys)

    return fit


YEARS = "year,age,people\n" + "".join(
    f"{year},{age},{count + year - 2018}\n"
    for year in (2018, 2019, 2020)
    for age, count in (("0-39", 400), ("40+", 600), ("10-49", 5000))
)


def test_totals_are_chosen_by_conditions(fitted):
    survey = fitted(YEARS, where={"year": {"max": 2019}, "age": {"none_of": ["10-49"]}})
    assert survey.fit["target"].tolist() == [401, 601]
    with pytest.raises(InputError, match=r'no totals for age 10-48. Did you mean "10-49"'):
        fitted(YEARS, where={"age": {"none_of": ["10-48"]}})


def test_a_zone_of_zones_is_not_added_to_them(fitted):
    survey = fitted("zone,people\n01,700\n01001,300\n01002,400\n02,50\n")
    assert survey.stands_for == pytest.approx(750)


def test_rates_are_not_taken_for_people(fitted):
    text = "age,men,women\n0-29,66.6,64.7\n30-59,88.9,77.1\n60+,10.2,5.2\n"
    with pytest.raises(InputError, match="per cent of each group"):
        fitted(text)
    assert fitted(text, counts="people").stands_for == pytest.approx(312.7)
