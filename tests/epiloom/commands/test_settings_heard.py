"""A setting that is accepted has its effect, or the user hears why not."""

import pickle
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import epiloom
from epiloom.cli import _parse_change
from tests.support.regions import three_regions
from tests.support.studies import member, plain, run_epiloom, small, survey_of

STUDY = "format = 1\nstart = 2020-03-02\ndays = 10\n{top}\n[people]\n{people}\n{rest}\n"
TRIGGER = {"levels": [{"above": 10, "open.school": 0}]}


def written(folder, top="", people="size = 1000", rest=""):
    (folder / "study.toml").write_text(STUDY.format(top=top, people=people, rest=rest))
    return epiloom.Study.load(folder)


def warnings_of(study, **options):
    return study.check(**options).get("Warnings", "")


def idle_keys(study):
    return set(re.findall(r"Setting (\S+) has no effect", warnings_of(study)))


def example(name, changes):
    return epiloom.Study.example(name).with_settings(changes)


# Mistyped names


def test_a_mistyped_scenario_is_pointed_out_in_the_terminal(tmp_path):
    written(tmp_path, rest='[scenarios.open_schools]\n"open.school" = 1')
    done = run_epiloom("check", tmp_path, "--set", "scenarios.open_school.open.shop=0.5")
    assert done.returncode == 0
    assert re.search(r"Note:.*open_schools", done.stdout)


@pytest.mark.parametrize(
    ("before", "change", "near"),
    [
        ({}, {"scenarios.basline.open.shop": 0}, "baseline"),
        ({"imports.airport.daily": 1}, {"imports.airprot.daily": 2}, "airport"),
        ({"triggers.schools": TRIGGER}, {"triggers.Schools": TRIGGER}, "schools"),
        ({}, {"people.places.shool.size": 9}, "school"),
        ({}, {"people.stages.symptomatik.infectiousness": 0.5}, "symptomatic"),
        ({}, {"people.activities.shoping": {"place": "shop", "start": 9, "hours": 1}}, "shopping"),
        ({"grid.shops.shut": {"open.shop": 0}}, {"grid.shop.few": {"risk.shop": 0}}, "shops"),
        ({"grid.shops.shut": {"open.shop": 0}}, {"grid.shops.shutt.open.shop": 0}, "shut"),
        ({}, {"scenarios.a": {"people.places.shool.size": 9}}, "school"),
        ({"imports.airport.daily": 1}, {"scenarios.a.imports.airprot.daily": 2}, "airport"),
        ({"imports.airport.daily": 1}, {"grid": {"imports.airprot.daily": [2, 3]}}, "airport"),
    ],
)
def test_a_new_entry_beside_a_near_one_is_pointed_out(before, change, near):
    study = plain(before).with_settings(change).with_settings({"seed": 2})
    assert f'Did you mean "{near}"?' in warnings_of(study)


def test_a_new_measure_is_pointed_out_in_the_report(tmp_path):
    changes = {"planning.measures.event_bans": {"effect": 0.01, "cost": 1}}
    result = example("ruhr-plan", changes).run(tmp_path / "out", workers=1)
    assert any("beside event_ban." in note for note in result.warnings)
    assert "beside event_ban." in (tmp_path / "out/report.html").read_text(encoding="utf-8")


def test_a_new_entry_that_is_incomplete_names_the_near_one():
    with pytest.raises(epiloom.InputError, match=r'is missing.*Did you mean "shopping"'):
        plain({"people.activities.shoping.hours": 2})


def test_new_entries_and_levers_that_are_meant_get_no_warning():
    study = small().with_settings(
        {
            "scenarios.masks.risk.shop": 0.5,
            "scenarios.open_schools.open.shop": 0,
            "people.stages.presymptomatic.branches.symptomatic.100": 1,
            "levers.open.work.G": 0,
        }
    )
    assert "Did you mean" not in warnings_of(study.with_settings({"levers.open.work.I": 0}))


# Keys that others leave idle


@pytest.mark.parametrize(
    "changes",
    [
        {"people.layout": "soep"},
        {"people.compromise": True},
        {"people.vaccination": {}},
        {"people.quarantine_days": 7},
        {"people.stages.recovered.sd_days": 3},
        {"calibration.dispersion": 3},
        {"calibration.hold_out_from": "2020-03-20"},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_an_idle_key_of_people_or_calibration_is_named(changes):
    assert idle_keys(plain(changes)) - idle_keys(plain()) == set(changes)


def test_keys_beside_a_saved_population_are_named(tmp_path):
    (tmp_path / "people.csv").write_text("household,age,sex\n1,30,f\n2,40,m\n")
    keys = 'population = "people.csv"\ninitial_infections = 1\n'
    assert not idle_keys(study := written(tmp_path, people=keys))
    assert idle_keys(study.with_settings({"people.size": 100_000})) == {
        "people.size"
    }  # the default
    study = written(tmp_path, people=keys + 'size = 9\ntotals = "published"')
    assert idle_keys(study) == {"people.size", "people.totals"}
    assert sum("has no effect" in note for note in study.population().warnings) == 2


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("commuter-testing", "commuting.population_column", "adults"),
        ("commuter-testing", "commuting.counts", "daily"),
        ("hamburg-in-germany", "commuting.red_incidence", 200),
        ("hamburg-in-germany", "commuting.carriers_incidences", [5, 9]),
        ("hamburg-in-germany", "people.inhabitants", 5000),
        ("ruhr-plan", "planning.contact_rate", 0.3),
        ("ruhr-plan", "planning.data", "public"),
        ("ruhr-plan", "planning.cap_covers", "horizon"),
        ("travel", "travel.poor_recoveries", "Spain"),
        ("local-containment", "triggers.lockdown.renew", False),
    ],
)
def test_an_idle_key_of_a_regional_model_is_named(name, key, value):
    assert idle_keys(example(name, {key: value})) == {key}


@pytest.mark.parametrize("name", epiloom.Study.examples())
def test_no_example_has_an_idle_key_or_a_doubtful_name(name):
    assert not re.search("has no effect|Did you mean", warnings_of(epiloom.Study.example(name)))


def test_a_key_is_idle_only_if_it_is_in_every_scenario_that_has_it(tmp_path):
    alike = three_regions(tmp_path, {"commuting.red_share": 0, "commuting.red_incidence": 200})
    assert idle_keys(alike) == {"commuting.red_incidence"}
    assert not idle_keys(alike.with_settings({"scenarios.red": {"commuting.red_share": 0.5}}))
    own = three_regions(tmp_path, {"scenarios.a": {"commuting.test_sensitivity": 0.9}})
    assert 'test_sensitivity has no effect in the scenario "a"' in warnings_of(own)
    assert not idle_keys(own.with_settings({"scenarios.a.commuter_tests": 2}))


def test_a_key_is_not_idle_beside_one_that_is_varied(tmp_path):
    changes = {"red_share": 0, "red_incidence": 200, "test_sensitivity": 0.9}
    study = three_regions(tmp_path, {f"commuting.{key}": v for key, v in changes.items()})
    assert idle_keys(study) == {"commuting.red_incidence", "commuting.test_sensitivity"}
    ranges = {"commuting.red_share": [0, 1], "commuter_tests": [0, 2]}
    assert not idle_keys(study.with_settings({"sensitivity.parameters": ranges}))


def test_a_change_to_what_is_switched_off_is_named():
    off = plain({"triggers.schools": TRIGGER}).with_settings({"triggers.schools.enabled": False})
    assert "triggers.schools.delay_days" in idle_keys(
        off.with_settings({"triggers.schools.delay_days": 3})
    )
    assert "triggers.schools.enabled" not in idle_keys(off)


def test_a_region_that_the_survey_cannot_be_cut_down_to_is_named(tmp_path):
    (tmp_path / "survey.csv").write_text("household,age,sex\n1,30,f\n")
    study = plain({"people.survey": tmp_path / "survey.csv"})
    assert 'cannot be cut down to the region "Hamburg"' in warnings_of(study)
    assert "cut down" not in warnings_of(study.with_settings({"people.survey_region": "all"}))
    assert "cut down" not in warnings_of(plain(survey_of(tmp_path, [member(30)])))


# A point between thousands


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("saarland", "people.size=100.000"),
        ("saarland", "replicates=1.000"),
        ("saarland", "people.inhabitants=986.887"),
        ("saarland", "people.places.shop.size=1.000"),
        ("saarland", "scenarios.a.people.initial_infections=1.000"),
        ("saarland", 'grid={"people.size" = [5.000, 10.000]}'),
        ("saarland", 'calibration.parameters={"people.initial_infections" = [1.000, 2.000]}'),
        ("travel", "travel.population=520.000"),
        ("local-containment", "containment.max_size=200.000"),
        ("commuter-testing", "commuting.red_incidence=1.000 to 1.200"),
        ("ruhr-plan", "planning.infection_cost=1.500"),
    ],
)
def test_a_point_between_thousands_is_not_read_as_a_decimal_point(name, change):
    key, value = _parse_change(change)
    with pytest.raises(epiloom.InputError, match=r"\d\.\d{3} could be [\d.]+ or \d{4,}") as error:
        example(name, {key: value}).check()
    assert re.findall(r"(\w+)(?:=|\" =)", change)[-1] in str(error.value)


@pytest.mark.parametrize(
    "parts",
    [
        {"people": "size = 100.000"},
        {"people": "inhabitants = 100.000"},
        {"people": "places.shop.who.income.min = 100.000"},
        {"top": "replicates = 100.000"},
        {"rest": "[imports.a]\ndaily = 100.000"},
        {"rest": "[triggers.a]\nlevels = [{above = 100.000}]"},
        {"rest": "[people.vaccination]\n[scenarios.a]\ndoses_per_100k = 100.000"},
        {"rest": '[scenarios.a]\n"people.size" = 100.000'},
        {"rest": '[people.vaccination]\n[levers]\ndoses_per_100k = "100.000"'},
        {
            "rest": "[people.vaccination]\n[triggers.a]\n"
            "levels = [{above = 1, doses_per_100k = 100.000}]"
        },
    ],
)
def test_nor_is_it_in_a_study_file(tmp_path, parts):
    with pytest.raises(epiloom.InputError, match=r"100\.000 could be 100 or 100000"):
        written(tmp_path, **parts).with_settings({"seed": 2}).check()


def test_nor_is_it_in_a_table_of_parameter_sets(tmp_path):
    (tmp_path / "sets.csv").write_text("people.size,people.quarantine_days\n100.000,7\n")
    with pytest.raises(epiloom.InputError, match="could be 100 or 100000"):
        plain({"parameter_sets": tmp_path / "sets.csv"}).check()


def test_three_decimals_stay_decimals_where_nothing_is_counted(tmp_path):
    people = "size = 1000.0\nquarantine_days = 7.000\nplaces.work.size = 12.345"
    study = written(tmp_path, people=people, rest='[levers]\n"open.school" = 1.000')
    study = pickle.loads(pickle.dumps(study))
    keys = "size", "quarantine_days", "places.work.size"
    assert [study.get(f"people.{key}") for key in keys] == [1000, 7, 12.345]
    assert epiloom.Model(study).lever("open.school") == 1


@given(st.integers(1, 10**8), st.sampled_from([".", ",", "_", " ", ""]))
def test_a_size_is_read_rightly_or_refused(size, mark):
    try:
        study = example("saarland", {"people.size": f"{size:,}".replace(",", mark)})
    except epiloom.InputError:
        assert size >= 1000 and mark in (".", ",", " ")
    else:
        assert study.get("people.size") == size


# Newcomers' slips


def test_a_folder_without_a_study_is_called_a_folder(tmp_path):
    (tmp_path / "results").mkdir()
    done = run_epiloom("run", "results", cwd=tmp_path)
    assert done.returncode == 2
    assert "results is a folder without a study.toml" in done.stderr
    (tmp_path / "mine.toml").touch()
    with pytest.raises(epiloom.InputError, match=r"Did you mean .*mine\.toml"):
        epiloom.Study.load(tmp_path)


@pytest.mark.parametrize(
    ("key", "meant"),
    [
        ("size", "people.size"),
        ("region", "people.region"),
        ("places.school.size", "people.places.school.size"),
        ("uptake", "people.vaccination.uptake"),
        ("people.uptake", "people.vaccination.uptake"),
        ("people.samples", "calibration.samples"),
        ("replicats", "replicates"),
        ("open.school", "levers.open.school"),
    ],
)
def test_a_key_without_its_section_is_pointed_to_that_section(key, meant):
    with pytest.raises(epiloom.InputError, match=re.escape(meant)):
        small({key: 1000})


def test_so_is_one_at_the_top_of_a_study_file(tmp_path):
    with pytest.raises(epiloom.InputError, match=r'line 4.*Did you mean "people\.size"'):
        written(tmp_path, top="size = 1000", people="")


@pytest.mark.parametrize("name", ["closed_schools", "open_shops", "masks_80"])
def test_an_ordinary_new_name_is_not_taken_for_a_slip(name):
    study = plain({"scenarios": {"open_schools": {}, "masks_50": {}}})
    said = study.with_settings({f"scenarios.{name}.open.school": 0}).check()
    assert "Did you mean" not in said["Warnings"]
