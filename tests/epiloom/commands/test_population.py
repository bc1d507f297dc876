import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt

import epiloom
from tests.support.studies import finished, member, plain, run_epiloom, small, survey_of


def test_the_command_writes_people_rooms_and_fit(tmp_path):
    ran = run_epiloom("population", "hamburg", "--set=people.size=5000", "--out", tmp_path)
    assert (ran.returncode, ran.stderr) == (0, "")
    people = pd.read_parquet(tmp_path / "people.parquet")
    columns = ["household", "age", "sex", "role", "work_hours", "nace_division"]
    first = epiloom.Model(small({"people.size": 5000})).people.frame()
    assert people[columns].equals(first[columns].reset_index(drop=True))

    rooms = pd.read_parquet(tmp_path / "rooms.parquet")
    assert sorted(rooms.query("place == 'school'").person) == list(
        people.query("role == 'pupil'").person
    )
    fit = pd.read_csv(tmp_path / "fit.csv").set_index("total")
    assert fit.target["age from 0 to 4, sex male"] == pytest.approx(51_184, abs=1)
    assert len(epiloom.Result.load(tmp_path).plot().patches) > 30
    plt.close()


def test_a_saved_population_is_every_replicates_people(tmp_path):
    (tmp_path / "zones.csv").write_text("zone,people\n01,1000\nNA,2000\n")
    study = small({"people.totals": tmp_path / "zones.csv", "people.survey_region": "Hamburg"})
    saved = study.population(tmp_path / "people")
    again = small({"people.population": tmp_path / "people", "people.size": 77})
    assert finished(again).daily.equals(finished(study).daily)
    assert "generated stand-in" in again.check()["Warnings"]

    unknown = again.with_settings({"people.inhabitants": None, "people.region": None})
    assert unknown._prepared.scenario("baseline").blueprints["people"].inhabitants == 1_846_152

    other = again.with_settings({"seed": 5}).population()
    assert other.rooms.equals(saved.rooms)
    assert other.people.astype(str).equals(saved.people.astype(str))
    assert not finished(again, replicate=1).daily.new_cases.equals(finished(again).daily.new_cases)


def test_extra_columns_can_decide_activities(tmp_path):
    (tmp_path / "s.csv").write_text(
        "household,age,sex,Sings,Choir hours\n1,70,f,yes,3\n1,71,m,no,1\n"
    )
    changes = {
        "people.survey": tmp_path / "s.csv",
        "people.places.choir": {"who": {"sings": "yes"}, "size": 30},
        "people.activities.singing": {
            "place": "choir",
            "start": 18,
            "hours": {"column": "choir_hours"},
        },
    }
    result = plain(changes).population()
    monday = result.table("hours").query("place == 'choir' and weekday == 0 and share > 0")
    assert monday[["hour", "share"]].to_numpy().tolist() == [[18, 0.5], [19, 0.5], [20, 0.5]]
    assert epiloom.Model(plain(changes)).people[0].answer("sings") == "yes"
    assert any("no hours of work" in warning for warning in result.warnings)


@pytest.mark.parametrize(("scenario", "at_school"), [(None, 25), ("closed", 0)])
def test_contacts_that_can_be_worked_out_by_hand(tmp_path, scenario, at_school):
    """A pupil lives with two old people, and is at school for 25 of the week's 126 waking hours."""
    changes = survey_of(tmp_path, [member(8), member(71), member(72)]) | {
        "scenarios.closed.open.school": 0
    }
    result = plain(changes).population(tmp_path / "out", scenario=scenario)
    contacts = (
        7 * result.table("contacts").set_index(["place", "age_group", "with_age_group"]).contacts
    )
    at_home = 126 - at_school
    expected = {
        ("home", "0-9", "70-79"): at_home,
        ("home", "70-79", "0-9"): at_home / 2,
        ("home", "70-79", "70-79"): at_home / 2 + at_school,
        ("school", "0-9", "0-9"): at_school,
    }
    np.testing.assert_allclose(contacts[list(expected)], list(expected.values()))
    assert contacts.sum() == pytest.approx(sum(expected.values()))


def test_totals_make_a_whole_survey_stand_for_the_region(mikrozensus):
    changes = {"people.survey": mikrozensus, "people.layout": "mikrozensus", "people.size": 100_000}
    result = small(changes | {"people.totals": "published"}).population()
    assert result.manifest["survey"]["households"] == 11_655
    by_unit = result.fit.groupby("counts").target.transform("sum")
    assert (100 * abs(result.fit.drawn - result.fit.target) / by_unit).max() < 0.5
