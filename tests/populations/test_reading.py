import pytest

from abm_core import InputError
from abm_core.bundled import bundled
from populations import nace, read_survey
from tests.support.studies import SOEP_HEADING

MIKROZENSUS = """\
ef1;ef3;ef4;ef30;ef32;ef72;ef129;ef141;ef506;ef751g
9;1;1;40;1;;45;40;1;10.5
9;2;1;23;2;6;52;10;1;30.25
9;1;1;17;2;4;55;38;1;11.5
9;1;2;80;2;;;;3;12.25
2;3;1;50;1;;80;20;1;5.25
"""


def read(tmp_path, text, layout="soep", **options):
    file = tmp_path / "survey.csv"
    file.write_text(f"{SOEP_HEADING}\n{text}" if layout == "soep" else text)
    return read_survey(file, layout, **options)


def test_mikrozensus_households_roles_weights_and_industries(tmp_path):
    survey = read(tmp_path, MIKROZENSUS, "mikrozensus", region="Bayern")
    people = survey.people
    assert people.household.tolist() == [0, 0, 1]
    assert people.role.tolist() == ["worker", "pupil", "student"]
    assert people.work_hours.tolist() == [40, 0, 10]
    assert [nace.SECTIONS[nace.SECTION_OF[d]] for d in people.nace_division[[0, 2]]] == ["F", "G"]
    assert survey.weights.tolist() == [11, 30.25]
    assert survey.changes["left out by the layout's filter"] == 1


def test_missing_answers_are_filled_in_or_dropped_and_counted(tmp_path):
    survey = read(
        tmp_path,
        "1,8,40,1,8,47,0,2,1\n2,8,40,1,6,47,0,0,1\n3,8,40,1,-1,0,0,-5,1\n"
        "4,8,70,2,-1,-1,0,1,1\n5,8,-1,1,0,-1,0,1,1\n5,8,30,1,0,-1,0,1,1\n",
    )
    assert survey.people.work_hours.tolist() == [40, 30, 35, 0]
    assert survey.people.shopping_hours.tolist() == [2, 0, 1, 1]
    assert list(survey.changes.values()) == [2, 1, 1, 1]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,8,400,1,8,47,0,1,1", 'row 2, column "age": found "400".*0 to 125'),
        ("1,8,40,3,8,47,0,1,1", 'column "gender": found "3". Write 1 for male'),
        ("1,8,40,1,40,47,0,1,1", 'column "computed_work_hours_day": found "40"'),
        ("1,8,40,1,8,48,0,1,1", 'column "nace2": found "48". That is no division'),
        ("1,8,40,1,8,47,0,1,-20", 'column "bhhhrf": found "-20"'),
        (",8,40,1,8,47,0,1,1", 'column "hid": the cell is empty'),
        ("-1,8,40,1,8,47,0,1,1", 'column "hid": found "-1"'),
        ("1,8,40,1,8,47,0,1,0", "no complete household with a weight above 0"),
        ("", "no complete household"),
    ],
)
def test_wrong_cells_are_named(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, row)


def test_the_wrong_layout_or_region_says_what_would_fit(tmp_path):
    with pytest.raises(InputError, match='fits the layout "soep"'):
        read(tmp_path, f"{SOEP_HEADING}\n1,8,40,1,8,47,0,1,1", "mikrozensus")
    with pytest.raises(InputError, match=r"nobody from Hamburg.*Baden-Württemberg"):
        read(tmp_path, "1,8,40,1,8,47,0,1,1", region="Hamburg")
    with pytest.raises(InputError, match='Did you mean "Bavaria"'):
        read(tmp_path, "1,8,40,1,8,47,0,1,1", region="Bavria")


@pytest.mark.parametrize("name", ["nace rev. 1", "us census"])
def test_a_bundled_crosswalk_leads_to_real_divisions(name):
    targets = [to if isinstance(to, dict) else [to] for to in bundled("crosswalks")[name].values()]
    reached = {int(division) for target in targets for division in target}
    assert reached <= set(nace.DIVISIONS)
    assert len(reached) >= 84


@pytest.mark.parametrize(
    ("region", "households", "people"),
    [(None, 11_655, 24_881), ("Bavaria", 1762, 3898), ("Saarland", 150, 307)],
)
def test_the_real_mikrozensus_has_its_documented_counts(mikrozensus, region, households, people):
    survey = read_survey(mikrozensus, "mikrozensus", region=region)
    assert (len(survey.weights), len(survey.people)) == (households, people)
    assert (survey.people.nace_division[survey.people.work_hours > 0] > 0).all()
