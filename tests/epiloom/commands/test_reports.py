"""A report lists the values that were run, and stays small and readable."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt
from matplotlib.figure import Figure

from abm_core.report.page import Page, Section, TextTable
from tests.support.curves import curve_study
from tests.support.regions import three_regions
from tests.support.reports import figure_texts, report_in, sections_of
from tests.support.studies import plain

MOST_BYTES = 5_000_000
BRIEF = {"days": 4, "replicates": 4, "people.size": 500}


def understood(changes, **options):
    return plain(BRIEF | changes).run(workers=1, **options).manifest["understood"]


def test_parameter_sets_are_listed_in_place_of_the_values_that_they_replace(tmp_path):
    sets = {"people.infection_probability": [0.04, 0.02], "levers.risk.work": [0.3, 0.6]}
    changes = {"people.infection_probability": 0.0777, "levers": {"risk.work": 0.888}}
    result = plain(BRIEF | changes | {"parameter_sets": sets}).run(tmp_path, workers=1)
    page = report_in(tmp_path)
    words = sections_of(page)["How this was made"]
    assert "probability 0.02 to 0.04 an hour" in words and "risk.work = 0.3 to 0.6" in words
    assert not re.search(r"0\.0777|0\.888", words)
    (lever,) = result.table("levers").itertuples()
    assert (lever.low, lever.high, np.isnan(lever.value)) == (0.3, 0.6, True)
    assert any("0.3 to 0.6" in texts for texts in figure_texts(page))


def test_a_levers_range_is_listed_with_its_middle():
    levers = {"risk.work": ["0.6 to 0.8", {"value": 0.5, "from": "2020-03-04"}]}
    rows = plain(BRIEF | {"levers": levers}).run(workers=1).table("levers")
    assert np.allclose(rows[["low", "value", "high"]], [[0.6, 0.7, 0.8], [0.5, 0.5, 0.5]])


def test_a_topic_in_which_scenarios_differ_names_its_scenario():
    scenarios = {"fast": {"people.infection_probability": 0.09}, "tests": {"people.testing": {}}}
    topics = understood({"scenarios": scenarios})
    assert topics["Infection"].endswith("(in baseline; other scenarios differ)")
    assert topics["Testing"].endswith("(in tests, not in baseline)")
    assert "differ" not in topics["People"]


def test_a_scenario_that_is_run_alone_has_its_own_timetable_and_levers(tmp_path):
    for name in ("usual", "other"):
        (tmp_path / f"{name}.csv").write_text("date,open.school\n2020-03-03,0\n")
    own = {"timetable": tmp_path / "other.csv", "risk.*": 0.5}
    own |= {"open.shop": {"value": 1, "from": "2020-03-04"}}
    changes = {"timetable": tmp_path / "usual.csv", "scenarios.own": own}
    topics = understood(changes | {"levers": {"risk.work": 0.9, "open.shop": 0.2}}, scenarios="own")
    assert topics["Timetable"].startswith("other.csv")
    assert topics["Levers"] == "open.shop = 0.2"


def test_a_scenarios_description_gives_way_to_what_was_changed():
    scenarios = {
        "half": {"description": "Half open", "open.school": 0.5},
        "bare": {"quarantine": 1},
    }
    changes = {"scenarios.half.open.school": 0.9}
    changes |= {"parameter_sets": {"scenarios.bare.quarantine": [0.2, 0.4]}}
    study = plain(BRIEF | {"scenarios": scenarios, "baseline": "bare"}).with_settings(changes)
    assert study.run(workers=1).manifest["scenarios"] == {
        "bare": "quarantine from the parameter sets",
        "half": "Half open; run with open.school = 0.9",
    }


def test_the_maps_are_those_of_the_scenario_that_was_run(tmp_path):
    changes = {"commuting.red_share": "0.3 to 0.4", "commuting.maps": 2, "days": 5}
    changes |= {"scenarios.redder": {"commuting.red_share": "0.65 to 0.95"}}
    changes |= {"triggers.masks": {"levels": [{"above": 1, "risk.work": 0.9}]}}
    three_regions(tmp_path, changes).run(tmp_path / "out", scenarios="redder", workers=1)
    texts = set().union(*figure_texts(report_in(tmp_path / "out")))
    assert {"65 %", "95 %"} <= texts and "30 %" not in texts


def test_a_report_of_many_scenarios_shows_both_ends_and_says_where_the_rest_is(
    tmp_path, monkeypatch
):
    grid = {"damping": [n / 400 for n in range(400)]}
    changes = {"grid": grid, "baseline": "damping=0.25", "replicates": 2, "curve.noise": 4}
    result = (
        curve_study(tmp_path, monkeypatch).with_settings(changes).run(tmp_path / "o", workers=1)
    )
    page = report_in(tmp_path / "o")
    assert len(page.encode()) < MOST_BYTES / 5
    assert "summary.csv and daily.parquet have them all" in page
    names = [row[0].partition("\n")[0] for row in result._answer().table.rows]
    assert len(names) == 20
    assert {"#1 damping=0.9975", "#300 damping=0.25", "#400 damping=0.0"} < set(names)
    assert set(names) <= figure_texts(page)[0]
    assert len(pd.read_csv(tmp_path / "o/summary.csv")) == 400
    ax = result.plot()
    assert len(ax.lines) >= 400 and {text.get_text() for text in ax.texts} == set(names)
    plt.close()


def page_of(sections, understood=None, warnings=()):
    manifest = {"understood": understood or {}, "seeds": {}, "versions": {}}
    return Page("Title", "test", sections, manifest, warnings)


def test_any_page_cuts_what_has_no_room_and_says_so(tmp_path):
    table = TextTable(["<" * 3000] * 50, [["&" * 3000] * 50] * 600)
    topics = {f"Topic {number}": '"' * 5000 for number in range(1000)}
    page = page_of(
        [Section("Title", "Text.", table)] * 2 + [Section("A", "B")] * 98, topics, ["!"] * 900
    )
    page.write(tmp_path / "report.html")
    text = report_in(tmp_path)
    assert len(text.encode()) < MOST_BYTES
    for words in ("600 rows", " more of these warnings", "1,000 topics", "Sections left out"):
        assert words in text


def test_a_heavy_figure_becomes_pixels_and_keeps_its_text(tmp_path):
    figure, days = Figure(), np.arange(36_525)
    ax = figure.add_subplot(title="A century")
    for level in range(4):
        ax.fill_between(days, level + np.sin(days / 300), level + 2 + np.cos(days / 500))
    page_of([Section("Title", "Text.", figure=figure)]).write(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < MOST_BYTES / 5
    assert "A century" in figure_texts(report_in(tmp_path))[0]


def test_a_figure_that_cannot_be_made_small_enough_is_left_out(tmp_path, monkeypatch):
    monkeypatch.setattr("abm_core.report.page._MAX_BYTES", 6000)
    figure = Figure()
    figure.add_subplot().imshow(np.random.default_rng(1).random((99, 99)))
    page_of([Section("Title", "Text.", figure=figure)]).write(tmp_path / "report.html")
    assert (tmp_path / "report.html").stat().st_size < 6000
    assert "too large for this page" in report_in(tmp_path)


@pytest.mark.long
def test_the_report_of_a_century_with_many_scenarios_is_small(tmp_path, monkeypatch):
    changes = {"grid": {"damping": [n / 23 for n in range(23)]}, "days": 36_525}
    study = curve_study(tmp_path, monkeypatch)
    study.with_settings(changes | {"replicates": 2, "curve.noise": 4}).run(
        tmp_path / "o", workers=1
    )
    page = report_in(tmp_path / "o")
    assert len(page.encode()) < MOST_BYTES and "too large" not in page
