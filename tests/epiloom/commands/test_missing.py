"""What a scenario or a region does not model is missing, not 0."""

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest
from matplotlib import pyplot as plt

import epiloom
from epiloom.commands.result import write_report
from epiloom.commands.run.report import sections
from tests.support.hybrids import city
from tests.support.regions import three_regions
from tests.support.reports import report_in, sections_of
from tests.support.studies import finished, plain

OWN_COLUMNS = ["hospital", "dead", "diagnosed", "vaccinated"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    care = {"people.hospitals": {}, "people.testing": {}, "people.vaccination": {}}
    care |= {"triggers.masks": {"levels": [{"above": 1, "risk.shop": 0.9}]}}
    scenarios = {"care": care, "wide_ages": {"people.age_groups": [0, 50, 70]}}
    folder = tmp_path_factory.mktemp("missing")
    plain({"days": 90, "scenarios": scenarios}).run(folder, workers=1)
    return folder


def test_a_column_of_one_scenario_is_missing_in_the_others(folder):
    daily = epiloom.Result.load(folder).daily
    has_care = daily.scenario == "care"
    assert daily.loc[has_care, OWN_COLUMNS].notna().all(axis=None)
    assert daily.loc[~has_care, OWN_COLUMNS].isna().all(axis=None)
    assert pq.read_table(folder / "daily.parquet")["dead"].null_count == (~has_care).sum()
    assert (daily.loc[~has_care, ["triggered_regions", "triggered_days"]] == 0).all(axis=None)
    assert set(daily[["new_cases", "recovered", "triggered_regions"]].dtypes) == {np.dtype("int64")}


def test_a_scenario_without_the_outcome_has_no_mean_no_difference_and_no_line(folder):
    result = epiloom.Result.load(folder)
    summary = result.summary("dead").set_index("scenario")
    assert summary.index[0] == "care" and summary["mean"].care > 0
    assert summary.iloc[1:].drop(columns="replicates").isna().all(axis=None)
    assert summary.filter(like="difference").isna().all(axis=None)
    ax = result.plot("dead")
    assert len(ax.lines) == 1
    assert "Not modelled in baseline, wide_ages" in [text.get_text() for text in ax.texts]
    plt.close()


def test_age_groups_that_do_not_split_at_an_age_have_no_share_above_it(folder):
    words = sections_of(report_in(folder))["What share of cases were 60 or older?"]
    assert words.endswith("in wide_ages.")


def test_a_part_is_not_passed_off_as_the_whole(tmp_path):
    study = city(tmp_path, {"people.size": 3000, "days": 10})
    known = finished(study).daily.set_index("region").notna().groupby("region").all()
    assert known.dead.to_dict() == {"01": False, "02": True, "03": True, "all": False}
    assert known.symptomatic.to_dict() == {"01": True, "02": False, "03": False, "all": False}
    assert known[["exposed", "recovered", "incidence"]].all(axis=None)

    result = study.run(tmp_path / "out", workers=1)
    assert result.summary("dead")["mean"].isna().all()
    with pytest.raises(epiloom.InputError, match='No scenario models the column "dead"'):
        result.plot("dead")
    words = sections_of(report_in(tmp_path / "out"))["How full were the hospitals?"]
    assert words == "This is not modelled, or not for everyone, in any scenario."


def test_a_scenario_that_adds_a_model_shares_the_tables(tmp_path):
    (tmp_path / "regions.csv").write_text("key,population\na,4000\nb,2000\n")
    added = {"containment.regions": tmp_path / "regions.csv", "containment.initial_infected": 30}
    changes = {"scenarios.both": added, "people.inhabitants": 3000, "days": 8}
    result = plain(changes).run(tmp_path / "out", workers=1)
    whole = result.daily.query("region == 'all'").groupby("scenario")
    assert whole.exposed.count().to_dict() == {"baseline": 24, "both": 0}
    assert not whole.restriction_days.count().any()
    assert result.daily.susceptible.dtype == np.int64
    words = sections_of(report_in(tmp_path / "out"))["How are the days in lockdown shared out?"]
    assert "not for everyone" in words and " %" not in words


def test_a_supplier_of_imports_leaves_the_whole_population_its_columns():
    changes = {"people": {"size": 2000}, "imports.back": {"daily": "travel", "regions": "people"}}
    study = epiloom.Study.example("travel").with_settings(changes | {"days": 5})
    whole = finished(study).daily.query("region == 'all'")
    assert whole.symptomatic.notna().all() and whole.imported.isna().all()


def test_the_outcomes_region_is_found_where_it_is_a_scenarios_only_one(tmp_path):
    changes = {"outcome_region": "City", "scenarios.alone": {"commuting.only": "City"}, "days": 5}
    for order in (["alone", "baseline"], ["baseline", "alone"]):
        result = three_regions(tmp_path, changes).run(scenarios=order, workers=1)
        sizes = result.summary("population").set_index("scenario")["mean"]
        pd.testing.assert_series_equal(sizes, pd.Series(500_000.0, sizes.index, name="mean"))


def test_a_report_ranks_only_the_scenarios_that_have_the_outcome(tmp_path):
    """The tables of a run, as they are when the outcome is missing in its baseline."""
    scenarios = {"care": {"people.hospitals": {}}}
    run = plain({"days": 60, "scenarios": scenarios}).run(workers=1)
    study = run.manifest["study"] | {"outcome": "dead"}
    result = type(run)(run.manifest | {"study": study}, run._tables)
    write_report(result, "scenarios compared", sections(result, {}), tmp_path)
    (headline, words), *_ = sections_of(report_in(tmp_path)).items()
    assert headline.startswith("care: ")
    assert "no differences, as baseline lacks the outcome" in words
    assert "nan" not in words.split()


def test_a_destination_has_only_its_cases_until_travel_begins():
    study = epiloom.Study.example("travel").with_settings({"travel.travel_from": "2020-06-15"})
    daily = study.run(scenarios=study.scenarios[0], workers=1).daily.set_index("date")
    spain, everyone = daily.query("region == 'Spain'"), daily.query("region == 'all'")
    before, after = spain[:"2020-06-14"], spain["2020-06-15":]
    assert before[["new_infections", "dead"]].isna().all(axis=None) and spain.imported.isna().all()
    assert before.new_cases.gt(0).all() and after.new_infections.gt(0).all()
    assert everyone[["new_infections", "dead", "imported"]].notna().all(axis=None)


def test_the_outcome_can_be_one_that_only_some_scenarios_model():
    study = plain({"scenarios.care": {"people.hospitals": {}}, "outcome": "hospital"})
    summary = study.run(workers=1).summary().set_index("scenario")
    assert summary["mean"].isna().to_dict() == {"care": False, "baseline": True}
