import re

import pandas as pd
import pytest

import epiloom
from tests.support.regions import three_regions

REGIONS = "key,name,population\n01,North,9000\n02,South,4000\nNA,Naples,2000\n"
LONG = """Area name,Area code,Specimen date,Cumulative lab-confirmed cases
North,01,2020-05-20,10
North,01,2020-06-02,14
North,01,2020-06-12,17
North,01,2020-06-13,99
South,02,2020-05-29,8
South,02,2020-06-05,6
Naples,NA,2020-06-01,3
Abroad,99,2020-06-01,5
"""


def study_of(**section):
    changes = {f"containment.{key}": value for key, value in section.items()}
    return epiloom.Study.example("local-containment").with_settings(
        changes | {"containment.max_size": ""}
    )


def written(folder, cases, **section):
    (folder / "regions.csv").write_text(REGIONS)
    (folder / "cases.csv").write_text(cases)
    return study_of(regions=folder / "regions.csv", cases=folder / "cases.csv", **section)


def start(study, state):
    return {key: region.counts[state] for key, region in epiloom.Model(study).regions.items()}


def test_a_long_table_with_missing_days_corrections_and_strangers_loads(tmp_path):
    study = written(tmp_path, LONG)
    assert start(study, "infected") == {"01": 7, "02": 0, "NA": 3}
    assert start(study, "removed") == {"01": 10, "02": 6, "NA": 0}
    assert epiloom.Model(study).regions["01"].incidence == pytest.approx(3 / 0.09)
    warnings = study.check()["Warnings"]
    assert "5 cases belong to no region with inhabitants, and are left out: 99" in warnings
    assert "Corrections outweigh the last days' cases in South" in warnings


@pytest.mark.parametrize(
    ("cases", "message"),
    [
        ("date,key,new_cases\n2020-06-11,01,3\n2020-06-12,01,3", "needs those of the 14 days"),
        ("date,key,new_cases\n2020-05-05,01,3\n2020-06-11,01,3", "to 2020-06-11, and the study"),
        ("date,key,new_cases\n2020-05-05,7,3\n2020-06-12,8,3", "has 7, 8, and none is a region"),
        ("date,key,new_cases\n2020-05-05,02,3000\n2020-06-12,02,3000", "more cases than .* South"),
        ("date,new_cases\n2020-05-05,3\n2020-06-12,3", "does not say in which region"),
    ],
)
def test_cases_that_cannot_give_the_start_are_refused(tmp_path, cases, message):
    with pytest.raises(epiloom.InputError, match=message):
        written(tmp_path, cases).check()


def test_the_commuting_model_starts_from_cases_too(tmp_path):
    rows = "".join(f"2021-04-{day:02},{day},0,1\n" for day in range(1, 20))
    (tmp_path / "cases.csv").write_text(f"date,01,02,03\n{rows}")
    changes = {"commuting.cases": tmp_path / "cases.csv", "commuting.counts": "daily"}
    model = epiloom.Model(three_regions(tmp_path, changes))
    expected = [sum(range(8, 15)) / 5, 0, 7 / 0.26]
    assert [region.incidence for region in model.regions.values()] == pytest.approx(expected)
    model.run(days=1)
    first = model.daily.iloc[0]
    assert first.cumulative_cases - first.new_cases == pytest.approx(sum(range(15)) + 14)


def test_germany_loads_with_berlins_districts_added_up(real_data):
    daily = study_of(data="public", cases=real_data / "germany/rki/cases_daily_by_county.csv")
    assert sum(start(daily, "infected").values()) == 4785
    assert sum(start(daily, "removed").values()) == 186_450 - 4785
    assert start(daily, "removed")["11000"] > 6000
    public = study_of(data="public")
    assert sum(start(public, "infected").values()) == 4525 + 1  # one county's net count is -1
    assert "Corrections" in public.check()["Warnings"]


def test_the_rkis_line_list_loads_by_county(real_data):
    study = study_of(data="public", cases=real_data / "germany/rki/RKI_COVID19_2020-05-11.csv.gz")
    assert (
        epiloom.Model(study.with_settings({"start": "2020-05-11"}))
        ._counts()
        .course("cumulative_cases", "all")[0]
        == 169_575
    )


def test_italy_loads_and_names_its_unassigned_cases(real_data):
    folder = real_data / "regions/italy"
    topics = study_of(regions=folder / "population.csv", cases=next(folder.glob("dpc*"))).check()
    assert topics["Regions"].startswith("107 regions with 59,641,488 inhabitants")
    assert f"{236_305 - 3217:,} before the start" in topics["Start"]
    assert "3,217 cases belong to no region" in topics["Warnings"]


def test_two_states_load_from_jhus_files_and_new_york_city_is_named(real_data):
    files = {
        key: real_data / f"regions/us/time_series_covid19_{name}_US.csv"
        for key, name in (("regions", "deaths"), ("cases", "confirmed"))
    }
    florida = study_of(**files, only="Florida").check()
    assert florida["Regions"].startswith("67 regions with 21,477,737")
    assert "100 cases belong to no region" in florida["Warnings"]
    boroughs = ["36005", "36047", "36081", "36085"]
    doubled = study_of(**files, only="New York").check()["Warnings"]
    assert f"without = {boroughs}".replace("'", '"') in doubled
    mended = study_of(**files, only="New York", without=boroughs).check()
    assert mended["Regions"].startswith("58 regions with 19,453,561")
    assert "381,714 before the start" in mended["Start"]


def totals_until_the_start(changed=lambda day, total: total):
    days = pd.date_range("2020-05-20", "2020-06-12")
    rows = ((day, changed(day, 500 + 10 * index)) for index, day in enumerate(days))
    lines = (f"{day:%Y-%m-%d},01,{total}\n{day:%Y-%m-%d},02,0\n" for day, total in rows)
    return "date,key,cumulative_cases\n" + "".join(lines)


@pytest.mark.parametrize("dip", ["2020-05-29", "2020-06-05"])
def test_a_total_that_dips_for_a_day_is_passed_over(tmp_path, dip):
    cases = totals_until_the_start(lambda day, total: total * (day != pd.Timestamp(dip)))
    assert 140 <= start(written(tmp_path, cases), "infected")["01"] <= 150


@pytest.mark.parametrize(
    ("days", "words"), [(range(10, 13), "begin only"), (range(13, 32), "end a")]
)
def test_reports_that_begin_or_end_near_the_start_are_named(tmp_path, days, words):
    cases = totals_until_the_start(lambda day, total: total if day.day in days else "")
    assert re.search(f"reports {words}.* North", written(tmp_path, cases).check()["Warnings"])


def test_cases_by_age_are_added_up(tmp_path):
    rows = [
        f"{day},{age},01,{n}"
        for day in ("2020-05-01", "2020-06-12")
        for age, n in (("a", 1), ("b", 2))
    ]
    study = written(tmp_path, "\n".join(["date,age_group,key,new_cases", *rows]))
    assert start(study, "infected")["01"] == 3


def test_a_name_that_two_states_have_is_refused(real_data, tmp_path):
    (tmp_path / "own.csv").write_text("name,population\nOrange,1400000\nAlachua,269000\n")
    cases = real_data / "regions/us/time_series_covid19_confirmed_US.csv"
    with pytest.raises(epiloom.InputError, match='"Orange" in each of Florida'):
        study_of(regions=tmp_path / "own.csv", cases=cases).check()
    with pytest.raises(epiloom.InputError, match="needs real regions"):
        study_of(cases=cases).check()
