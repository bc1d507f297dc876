from datetime import timedelta

import numpy as np
import pytest

import epiloom
from tests.support.hybrids import city
from tests.support.models import KINDS, study_of
from tests.support.regions import by_region, three_regions
from tests.support.studies import finished, plain

NO_SPREAD = {"commuting.transmission": 0}


@pytest.mark.parametrize("kind", KINDS)
def test_every_cohort_takes_imports_on_their_date(kind, tmp_path):
    study = study_of(kind, tmp_path)
    inhabitants = sum(
        plan.inhabitants
        for plan in study._prepared.scenario(study.scenarios[0]).blueprints.values()
    )
    day_3 = study.get("start") + timedelta(3)
    (tmp_path / "imports.csv").write_text(
        f"Datum;Infections\n{day_3:%d.%m.%Y};{inhabitants // 10}\n"
    )
    before, after = (
        finished(own).daily.query("region == 'all'")
        for own in (study, study.with_settings({"imports.x.daily": tmp_path / "imports.csv"}))
    )
    extra = ((after.new_infections - before.new_infections) / after.population).to_numpy()
    assert not extra[:3].any()
    assert 0.099 < extra[3] < 0.2  # each can infect at most about one other on that day
    assert (before.susceptible - after.susceptible).iloc[3] / after.population.iloc[
        3
    ] == pytest.approx(extra[3])


def test_imports_are_shared_out_by_inhabitants_and_add_up(tmp_path):
    imports = {
        "everywhere": {"daily": 64.6},
        "rural": {"daily": 73, "regions": ["02", "Village"], "factor": 2},
    }
    daily = finished(three_regions(tmp_path, NO_SPREAD | {"imports": imports})).daily
    assert np.allclose(by_region(daily, "new_infections"), [50, 12 + 120, 2.6 + 26])


def test_fractions_of_a_person_are_right_on_average():
    changes = {"people.infection_probability": 0, "people.inhabitants": 30_000, "days": 400}
    new = finished(plain(changes | {"imports.x.daily": 13})).daily.new_infections
    assert set(new) == {1, 2}
    assert new.mean() == pytest.approx(1.3, abs=4 * np.sqrt(0.3 * 0.7 / 400))


def test_the_travel_model_supplies_its_imports_by_head_and_is_not_counted(tmp_path):
    travel = epiloom.Study.example("travel")
    changes = {key: travel.get(key) for key in ("travel", "start")} | {"days": 60} | NO_SPREAD
    changes |= {"imports.holidays.daily": "travel", "scenarios.closed": {"travel": 0}}
    study = three_regions(tmp_path, changes)
    daily = finished(study).daily.query("region == 'all'")
    so_far = finished(travel).daily.query("region == 'all'").imported.to_numpy()[:59]
    assert so_far[-1] > 100 and (daily.population == 646_000).all()
    share = 646_000 / travel.get("travel.population")
    assert np.allclose(daily.new_infections.cumsum(), share * np.append(0, so_far))
    assert not finished(study, "closed").daily.query("region == 'all'").new_infections.any()
    hybrid = city(
        tmp_path, changes | {"imports.holidays.factor": 300, "people.infection_probability": 0}
    )
    in_the_city = by_region(finished(hybrid).daily, "new_infections")["01"].sum()
    expected = 300 * so_far[-1] * 500_000 / travel.get("travel.population")
    assert in_the_city == pytest.approx(expected, abs=4 * 50 * np.sqrt(60 / 4))


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ("date,infections\n2020-03-02,1\n2020-03-02,2\n", "row 3.*has a row already"),
        ("date,infections\n2020-03-02,-1\n", "row 2"),
        ("date,infections\n2019-03-02,1\n", "no date within the study"),
        ("date,people\n2020-03-02,1\n", 'no column "infections"'),
        ("travel", "a section of this study that counts imports"),
        (-1, "greater than or equal to 0"),
    ],
)
def test_wrong_imports_are_refused(tmp_path, given, words):
    if "\n" in str(given):
        (tmp_path / "imports.csv").write_text(given)
        given = tmp_path / "imports.csv"
    with pytest.raises(epiloom.InputError, match=words):
        plain({"imports.x.daily": given}).check()
