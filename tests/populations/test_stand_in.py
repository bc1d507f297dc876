import numpy as np
import pytest

from abm_core import InputError
from abm_core.bundled import bundled
from populations import nace, stand_in_survey

REGIONS = bundled("germany")["regions"]


@pytest.mark.parametrize("region", REGIONS)
def test_it_meets_the_published_figures(region):
    survey, figures = stand_in_survey(region), REGIONS[region]
    people = survey.people.assign(weight=survey.weights[survey.people.household])
    by_cell = people.groupby(["sex", np.minimum(people.age // 5, 17)], observed=True).weight.sum()
    np.testing.assert_allclose(by_cell, figures["men"] + figures["women"], rtol=1e-4)

    sizes = np.bincount(people.household)
    assert np.average(sizes, weights=survey.weights) == pytest.approx(
        figures["household_size"], 1e-4
    )
    alone = np.average(sizes == 1, weights=survey.weights)
    assert 100 * alone == pytest.approx(figures["living_alone"], 1e-4)

    # The published figures count those under 20 too, whose jobs and studies the model ignores.
    workers = people[people.work_hours > 0]
    in_industry = workers.nace_division.map(lambda d: nace.SECTIONS[nace.SECTION_OF[d]] in "BCDE")
    assert 100 * np.average(in_industry, weights=workers.weight) == pytest.approx(
        figures["industries"][1], abs=0.5
    )
    assert 0.8 < 100 * survey._role_shares["student"] / figures["students"] < 1


@pytest.mark.parametrize("region", REGIONS)
def test_families_are_believable(region):
    people = stand_in_survey(region).people
    oldest = people.groupby("household").age.transform("max")
    assert oldest.min() >= 18
    assert (oldest - people.age)[people.age < 18].min() >= 18
    toddlers_homes = people[people.household.isin(people.household[people.age < 3])]
    assert toddlers_homes[toddlers_homes.age >= 18].groupby("household").age.min().max() < 65


def test_an_unknown_region_lists_the_known():
    with pytest.raises(InputError, match=r"no stand-in.*Saarland"):
        stand_in_survey("Oregon")
