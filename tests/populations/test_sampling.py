import pytest
from hypothesis import given
from hypothesis import strategies as st

from populations import draw_people, read_survey, stand_in_survey
from tests.support.studies import assert_share, finished, member, small, survey_of


def survey(folder, *households, weights=None):
    return read_survey(survey_of(folder, *households, weights=weights)["people.survey"], "soep")


def test_households_are_drawn_by_weight(tmp_path):
    households = [[member(age)] for age in (30, 31, 32, 33, 34)]
    ages = draw_people(survey(tmp_path, *households, weights=[0, 1, 0, 3, 0]), 40_000).age
    assert set(ages) == {31, 33}
    assert_share(ages == 31, 0.25)


@given(sizes=st.lists(st.integers(1, 11), min_size=1, max_size=6), size=st.integers(1, 200))
def test_households_stay_whole_and_just_reach_the_size(tmp_path, sizes, size):
    households = [[member(20 * i + j) for j in range(count)] for i, count in enumerate(sizes)]
    drawn = draw_people(survey(tmp_path, *households), size).groupby("household").age.agg(list)
    for ages in drawn:
        assert ages == [ages[0] + j for j in range(sizes[ages[0] // 20])]
    assert sum(map(len, drawn[:-1])) < size <= sum(map(len, drawn))


def test_an_unknown_industry_is_drawn_afresh_like_the_known_ones(tmp_path):
    households = [member(30, 8, 47)], [member(40, 8, 85)], [member(50, 8, 0)]
    drawn = survey(tmp_path, *households, weights=[1, 3, 4])
    people = draw_people(drawn, 20_000)
    assert_share(people.nace_division[people.age == 50] == 47, 0.25)
    assert set(people.nace_division) == {47, 85}


@pytest.mark.parametrize("replicate", [0, 3])
def test_they_are_the_people_of_that_replicate(replicate):
    people = draw_people(stand_in_survey("Hamburg"), 3000, replicate=replicate)
    assert finished(small(), replicate=replicate).people.frame()[people.columns].equals(people)
