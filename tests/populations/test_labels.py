"""Surveys whose codes have value labels."""

import pandas as pd
import pyreadstat
import pytest

import populations
from abm_core import InputError

LAYOUT = 'based_on = "plain"\n'


def read(folder, layout="", **labels):
    rows = {"household": [1, 2], "age": [30, 99], "sex": [1, 2], "employed": [1, 2]}
    labels = {"employed": {1: "yes", 2: "no"}} | labels
    file = folder / "survey.sav"
    pyreadstat.write_sav(pd.DataFrame(rows), str(file), variable_value_labels=labels)
    (folder / "layout.toml").write_text(LAYOUT + layout)
    return populations.read_survey(file, folder / "layout.toml").people


@pytest.mark.parametrize(
    ("first", "second", "layout", "sex"),
    [
        ("Male", "Female", "", "male"),
        ("Female", "Male", "", "female"),
        ("[1] Femme", "[2] Homme", "", "female"),
        ("H", "M", "", "male"),
        ("K", "E", 'sex = { column = "sex", female = "K", male = "E" }', "female"),
        ("f", "m", 'sex = { column = "sex", male = 1, female = 2, recode = {1=2, 2=1} }', "female"),
    ],
)
def test_labels_tell_the_sexes(tmp_path, first, second, layout, sex):
    sexes = read(tmp_path, layout, sex={1: first, 2: second})["sex"]
    assert sexes[0] == sex != sexes[1]


def test_labels_tell_yes_from_no(tmp_path):
    assert read(tmp_path)["role"][0] == "worker"
    assert read(tmp_path, employed={1: "No", 2: "Yes"})["role"][0] != "worker"


def test_a_labelled_age_is_a_number_unless_it_numbers_a_band(tmp_path):
    assert read(tmp_path, age={99: "99 or more"})["age"].tolist() == [30, 99]
    with pytest.raises(InputError, match=r"stands for 40-49.*recode"):
        read(tmp_path, age={30: "40-49"})
    layout = 'age = { column = "age", recode = { "40-49" = 45 } }'
    assert read(tmp_path, layout, age={30: "40-49"})["age"].tolist() == [45, 99]
