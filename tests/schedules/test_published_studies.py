"""A mapped timetable in everything that a study does."""

import pickle
import re
import shutil
from pathlib import Path

import pytest

import epiloom
from epiloom.config.writing import write_study
from tests.support.studies import finished, plain

STUDY = """
format = 1
start = 2020-03-02
days = 14
replicates = 2
people = { size = 1000, infection_probability = 0.1, initial_infections = 20 }

[[timetable]]
file = "ranks.csv"
where = { country = "A" }
[timetable.levers.open.school]
column = "schools"
levels = { 0 = 1, 1 = 0.5, 2 = "closed" }
partial = "level below"

[[timetable]]
file = ["mobility.csv"]
levers."open.work" = { column = "work", linear = { -100 = 0, 0 = 1 } }

[scenarios.by_hand]
timetable = "by_hand.csv"

[scenarios.as_table]
timetable = { file = "by_hand.csv" }

[scenarios.elsewhere]
timetable.0.where.country = "B"
"""
FILES = {
    "study.toml": STUDY,
    "ranks.csv": "country,date,schools,schools_flag\n"
    "A,2020-03-03,2,0\nA,2020-03-06,2,1\nB,2020-03-03,0,\n",
    "mobility.csv": "date,work\n2020-03-02,4\n2020-03-04,-43\n2020-03-09,-71\n",
    "by_hand.csv": "date,open.school,open.work,notes\n"
    "2020-03-03,0.5,,\n2020-03-04,,0.57,\n2020-03-06,0,,all\n2020-03-09,,0.29,\n",
}
SLOPE = "timetable.1.levers.open.work.linear.-100"


@pytest.fixture
def study(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    return epiloom.Study.load(tmp_path / "study.toml")


def daily(result, scenario="baseline"):
    table = result.daily
    return table[table.scenario == scenario].drop(columns="scenario").reset_index(drop=True)


def test_it_gives_the_daily_table_of_the_same_timetable_written_by_hand(study):
    result = study.run(workers=1)
    assert daily(result).equals(daily(result, "by_hand"))
    assert daily(result).equals(daily(result, "as_table"))
    assert not daily(result).equals(daily(result, "elsewhere"))


def test_check_says_what_was_read_from_each_file(study):
    topics = study.check()
    ranks = topics["Timetable 0"]
    assert ranks.startswith("ranks.csv: 2020-03-03 to 2020-03-06, 2 of 3 rows, the columns date")
    assert 'whose "country" is not A' in ranks
    assert 'open.school is 0 to 0.5 by "schools"' in ranks
    assert "1 with the flag 0, as the level below" in ranks
    assert "-71 to 4" in topics["Timetable 1"]
    assert "open.work (0.29 to 0.57); 4 rows; remarks in notes" in topics["Timetable (by_hand)"]


def test_a_written_study_and_a_saved_model_keep_it(study, tmp_path):
    prepared = study._prepared
    write_study(prepared.settings, prepared.inputs, tmp_path / "again.toml", tmp_path, "")
    again = epiloom.Study.load(tmp_path / "again.toml")
    assert (again.get("timetable"), again.get("scenarios")) == (
        study.get("timetable"),
        study.get("scenarios"),
    )
    assert pickle.loads(pickle.dumps(prepared)).settings == prepared.settings  # as workers get it
    whole, model = finished(study), epiloom.Model(study)
    for _ in range(72):
        model.step()
    model.save(tmp_path / "model.epiloom")
    for name in FILES:
        (tmp_path / name).unlink()
    loaded = epiloom.Model.load(tmp_path / "model.epiloom")
    branch = loaded.branch(settings={SLOPE: 1})
    loaded.run()
    branch.run()
    assert loaded.daily.equals(whole.daily)
    assert not branch.daily.equals(whole.daily)


def test_a_mappings_number_is_a_parameter(study):
    sets = study.with_settings({"parameter_sets": {SLOPE: [0, 1]}, "replicates": 4})
    result = sets.run(scenarios="baseline", workers=1)
    last = result.table("levers").query("lever == 'open.work'").iloc[-1]
    assert (last.low, last.high) == (0.29, 1)
    varied = {"sensitivity.parameters": {SLOPE: [0, 1]}, "sensitivity.samples": 4}
    assert SLOPE in study.with_settings(varied).sensitivity(workers=1).summary().to_csv()


def test_a_timetable_that_begins_after_the_study_is_named(tmp_path):
    (tmp_path / "late.csv").write_text("date,open.school\n2021-03-03,0\n")
    result = plain({"timetable": tmp_path / "late.csv", "days": 2}).run(workers=1)
    assert "begins on 2021-03-03, after the study's end" in str(result.manifest["warnings"])


def test_the_manuals_mappings_read_the_published_files(real_data, tmp_path):
    for file in (real_data / "measures").glob("*/*.csv"):
        if file.name.startswith(("c1_", "202")):
            shutil.copy(file, tmp_path)
    (tmp_path / "tracker.csv").write_text(
        "CountryName,Jurisdiction,Date,C1M_School closing,C1M_Flag\n"
        "Germany,NAT_TOTAL,20200316,3,0\n"
    )
    (tmp_path / "response_measures.csv").write_text(
        "Country,Response_measure,date_start,date_end\nGermany,ClosPrim,2020-03-16,NA\n"
    )
    page = (Path(__file__).parents[2] / "docs/published-measures.md").read_text(encoding="utf-8")
    snippets = re.findall(r"^```toml\n(.*?)^```", page, re.M | re.S)
    assert len(snippets) == 4
    for text in snippets:
        model = "[commuting]" if "region_column" in text else "people.size = 1000"
        study = f"format = 1\nstart = 2020-03-19\ndays = 9\n{model}\n{text}"
        (tmp_path / "study.toml").write_text(study, encoding="utf-8")
        assert " is 0." in epiloom.Study.load(tmp_path / "study.toml").check()["Timetable 0"]
