import pickle
from datetime import date

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epiloom
from epiloom.config.examples import example_file
from epiloom.config.writing import write_study
from tests.support.models import study_of
from tests.support.studies import finished, member, small, survey_of

MINIMAL = "format = 1\nstart = 2020-03-02\ndays = 10\n"


def load(folder, text, encoding="utf-8"):
    (folder / "study.toml").write_bytes(text.encode(encoding))
    return epiloom.Study.load(folder / "study.toml")


@pytest.mark.parametrize("name", epiloom.Study.examples())
def test_a_copied_example_checks_like_the_original(tmp_path, name):
    topics = epiloom.Study.new(name, tmp_path / "copy").check()
    assert topics == epiloom.Study.example(name).check()
    assert len(topics["Scenarios"].split(", ")) == len(epiloom.Study.example(name).scenarios) > 0
    with pytest.raises(epiloom.InputError, match="already exists"):
        epiloom.Study.new(name, tmp_path / "copy")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_file_saved_on_windows(tmp_path, encoding):
    text = (MINIMAL + 'name = "Württemberg"\n[people]\n').replace("\n", "\r\n")
    assert load(tmp_path, text, encoding).name == "Württemberg"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[people]\nsise = 5", r'study.toml, line 5: the key "people.sise" is unknown.*"size"'),
        ("[peple]", 'Did you mean "people"'),
        ("[people.places.school]\nsiz = 5", 'Did you mean "size"'),
        ("[people]\nsize = 0", 'line 5: people.size is "0".*greater than or equal to 1'),
        ("[people]\nsize = true", "Write a number"),
        ("[people]\nsize = 300_000_000", "less than or equal to 200000000"),
        ("[people]\nsize = 10", "`initial_infections` is 50, but `size` is only 10"),
        ("[people]\ninfection_probability = nan", "finite"),
        ("[people]\ninfection_probability = 0,05", "not valid TOML.*line 5.*decimal point"),
        ('[people]\nsurvey = "s.csv"', "s.csv does not exist"),
        ('[people]\nregion = "Hamburk"', 'Did you mean "Hamburg"'),
        ('[people.stages.exposed]\nnext = "sick"', 'stages.exposed leads to "sick"'),
        ("[people.stages.incidence]", '"incidence" is a column of every result'),
        (
            "[people.stages.exposed]\nbranches = {recovered = 0.6, symptomatic = 0.6}",
            "add up to 1.2",
        ),
        ("[people.places.school]\nenabled = false", "activities.school.place: there is no place"),
        ('[people.places.school]\nwho = {role = "pupils"}', 'Did you mean "pupil"'),
        ("[people.places.school]\nwho = {aeg = 3}", 'people have no "aeg"'),
        ('[people]\n[scenarios.a]\n"open.schol" = 1', r'scenarios.a.*Did you mean "open.school"'),
        ('[people]\n[scenarios.a]\n"open.home" = 1', "nothing in this study reads"),
        ('[people]\n[scenarios.a]\n"open.school" = 2', 'open.school: found "2'),
        ('[people]\n[scenarios.a]\n"open.school" = {value = 1, until = 2020-03-03}', '"until"'),
        ('[people]\n[scenarios.a]\n"people.sise" = 1', 'Scenario "a".*"people.sise" is unknown'),
        ('outcome = "cases"\n[people]', 'the outcome "cases" is no column'),
        ('baseline = "x"\n[people]', "which is no scenario"),
        ("end = 2020-04-01\n[people]", "either `days` or `end`"),
        (
            "[people]\n[scenarios.a]\ninfection_probability = 0.1",
            "Write people.infection_probability",
        ),
        ('[people]\nlayout = "sopp"', 'Did you mean "soep"'),
        ("[people.activities.work]\nhours = 30", 'hours is "30".*less than or equal to 24'),
        ("", "nobody to simulate"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    with pytest.raises(epiloom.InputError, match=message):
        load(tmp_path, MINIMAL + text).check()


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"levers.open.school": {"value": 0, "from": "2021-04-01"}}, "dates outside the study"),
        ({"people.places.pub": {"size": 9}}, "place pub: it has no activity"),
        ({"people.activities.school.start": 1}, "school lies outside people.waking_hours"),
        ({"people.stages.presymptomatic.branches.symptomatic": 0}, "to the stage symptomatic"),
        ({"people.region": "Bavaria"}, "Bavaria has 13,124,737"),
        ({"people.size": 10_000}, "starts from 470 cases per 100,000, and the reports from 47"),
    ],
)
def test_settings_that_look_wrong_are_called_out(changes, warning):
    study = epiloom.Study.example("hamburg")
    assert warning not in study.check()["Warnings"]
    assert warning in study.with_settings(changes).check()["Warnings"]


def test_tables_change_settings_alike_in_a_section_and_a_scenario(tmp_path):
    keys = (
        "places.school.who = { age = { max = 19 } }\nstages.dead = { away = true }\n"
        "stages.presymptomatic.branches = { dead = 0.1 }\n"
        "stages.exposed.branches.recovered = { 0 = 0.1, 60 = 0.3 }\n"
    )
    own = load(tmp_path, f"{MINIMAL}[people]\n{keys}")._prepared.scenario("baseline")
    scenario = load(
        tmp_path, f"{MINIMAL}[people]\n[scenarios.a.people]\n{keys}"
    )._prepared.scenario("a")
    settings = own.blueprints["people"].settings
    assert settings == scenario.blueprints["people"].settings
    assert list(settings.places["school"].who) == ["age"]
    assert settings.stages["presymptomatic"].successors == ["symptomatic", "dead", "asymptomatic"]


def test_a_file_that_was_edited_is_read_again(tmp_path):
    study = epiloom.Study.new("hamburg", tmp_path)
    assert epiloom.Model(study).lever("open.shop") == 1
    (tmp_path / "timetable.csv").write_text("date,open.shop\n2020-01-01,0.5\n")
    assert epiloom.Model(study).lever("open.shop") == 0.5


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    with pytest.raises(epiloom.InputError, match="newer epiloom"):
        load(tmp_path, MINIMAL.replace("1", "2", 1) + "[people]")


def test_a_study_that_memory_cannot_hold_is_refused_at_once(monkeypatch):
    monkeypatch.setattr("abm_core.limits.free_memory", lambda: 10**9)
    study = small({"people.size": 83_000_000})
    for start in (study.check, study.run, lambda: epiloom.Model(study)):
        with pytest.raises(epiloom.InputError, match=r"GB of memory, and 1.0 GB are free"):
            start()


def test_scenarios_replace_the_timetable_between_their_dates():
    model, values = epiloom.Model(small({"days": 100}), "open_schools"), {}
    while model.running:
        values[model.now.date()] = model.lever("open.school")
        model.run(days=1)
    closed = [day for day, value in values.items() if value == 0]
    assert (len(closed), closed[0], closed[13], closed[-1]) == (
        27,
        date(2020, 4, 6),
        date(2020, 4, 19),
        date(2020, 6, 14),
    )
    assert set(values.values()) == {0, 1}


def test_a_scenario_can_change_settings_and_the_timetable(tmp_path, monkeypatch):
    (tmp_path / "shut.csv").write_text("date,open.shop\n2020-01-01,0\n")
    study = load(
        tmp_path,
        MINIMAL + "[people]\nsize = 500\n[scenarios.a]\npeople.initial_infections = 7\n"
        'timetable = "shut.csv"\nopen.school = 0.5',
    )
    monkeypatch.chdir(tmp_path.parent)
    model = epiloom.Model(study.with_settings({"scenarios.a.open.work": 0.25}), "a")
    assert [model.lever(f"open.{place}") for place in ("shop", "school", "work")] == [0, 0.5, 0.25]
    assert (model.people.frame().stage != "susceptible").sum() == 7


def test_changed_paths_are_relative_to_the_working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    survey_of(tmp_path, [member(33)])
    study = small({"people.survey": "survey.csv", "people.layout": "soep"})
    assert epiloom.Model(study).people[0].age == 33
    assert small().get("people.survey") == "stand-in"


def test_a_pickled_study_carries_its_files(tmp_path):
    study = small(survey_of(tmp_path, [member(33), member(3)]))
    sent = pickle.dumps(study)
    (tmp_path / "survey.csv").unlink()
    assert finished(pickle.loads(sent)).daily.equals(finished(study).daily)


def leaves(values, prefix=""):
    for key, value in values.items():
        yield f"{prefix}{key}"
        if isinstance(value, dict):
            yield from leaves(value, f"{prefix}{key}.")


_ODD = st.one_of(
    st.none(),
    st.booleans(),
    st.integers(-2, 30),
    st.floats(),
    st.text("a1 .%-", max_size=4),
    st.dates(),
)


@pytest.mark.parametrize("batch", range(4))
@given(data=st.data())
def test_any_value_for_any_key_runs_or_is_refused_cleanly(batch, data):
    study = small({"people.size": 60, "days": 3})
    key = data.draw(st.sampled_from(sorted(leaves(study._prepared.settings.values()))[batch::4]))
    value = data.draw(_ODD | st.lists(_ODD, max_size=2) | st.dictionaries(st.just("value"), _ODD))
    try:
        changed = study.with_settings({key: value})
        changed.check()
    except epiloom.InputError as error:
        assert len(str(error)) > 20
    else:
        assert (finished(changed).daily.region == "all").sum() == changed._prepared.settings.length


@pytest.mark.parametrize("kind", ["hybrid", "exact", "travel", "planning"])
@given(data=st.data())
def test_any_value_for_any_key_of_the_other_models(kind, tmp_path, data):
    study = study_of(kind, tmp_path, {"days": 20, "imports.a.daily": 1, "sensitivity": {}})
    keys = [
        key
        for key in leaves(study._prepared.settings.values())
        if not key.startswith("people.stages")
    ]
    key = data.draw(st.sampled_from(sorted(keys)))
    value = data.draw(_ODD | st.lists(_ODD, max_size=2))
    try:
        changed = study.with_settings({key: value})
        changed.check()
        daily = finished(changed).daily
    except epiloom.InputError as error:
        assert len(str(error)) > 20
    else:
        # A destination of travel is not modelled until its own epidemic starts.
        has_begun = daily.new_infections.notna().groupby(daily.region).cummax()
        is_modelled = has_begun | (daily.region == "all") | (kind != "travel")
        assert np.isfinite(daily.new_infections[is_modelled]).all()


@given(data=st.data())
def test_a_mangled_study_file_is_read_or_refused_cleanly(tmp_path, data):
    lines = (
        example_file(data.draw(st.sampled_from(["hamburg-in-germany", "commuter-testing"])))
        .read_text()
        .split("\n")
    )
    for _ in range(data.draw(st.integers(1, 3))):
        at, other = (data.draw(st.integers(0, len(lines) - 1)) for _ in range(2))
        cut = data.draw(st.integers(0, 30))
        lines[at] = (
            lines[at][:cut] + data.draw(st.sampled_from(["", *"[]\"'.=\0é"])) + lines[other][cut:]
        )
    try:
        study = load(tmp_path, "\n".join(lines))
    except epiloom.InputError as error:
        assert len(str(error)) > 20
    else:
        write_study(
            study._prepared.settings, study._prepared.inputs, tmp_path / "again.toml", tmp_path, ""
        )
        assert (
            epiloom.Study.load(tmp_path / "again.toml")._prepared.settings
            == study._prepared.settings
        )


@pytest.mark.parametrize("name", epiloom.Study.examples())
def test_an_example_warns_only_of_stand_ins_and_of_the_articles_universities(name):
    warnings = epiloom.Study.example(name).check().get("Warnings", "").splitlines()
    others = [warning[:38] for warning in warnings if "generated" not in warning]
    is_the_articles = name in ("baden-wuerttemberg", "bavaria", "hamburg", "saarland")
    assert others == ["open.university = 0.1 keeps up to 77 %"] * is_the_articles


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"start": "2021-11-01"}, "The timetable ends on 2020-06"),
        ({"timetable": "typo.csv"}, "has 2019-04-10 after 2020-03-25, out of order"),
        ({"people.region": "Elm", "people.totals": "town.csv"}, "the survey's region has 9,000"),
        ({"parameter_sets": {"people.rest_hours": [1, 1]}}, "Only one parameter set"),
        ({"parameter_sets": {"people.rest_hours": [1, 2]}}, "chance can hide the spread"),
        (
            {"parameter_sets": {"people.rest_hours": [1]}, "people.rest_hours": 2},
            "Setting people.rest_hours has no effect",
        ),
    ],
)
def test_what_is_likely_a_slip_gets_a_note(changes, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "town.csv").write_text("age,people\n0-39,4000\n40+,5000\n")
    (tmp_path / "typo.csv").write_text(
        "date,open.school\n2020-03-20,1\n2020-03-25,0\n2019-04-10,1\n2020-04-15,0\n"
    )
    assert words in small(changes).check()["Warnings"]


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ("[calibration]\nparameter_sets = 'a.csv'", "belongs at the top"),
        ("[scenarios.no masks]", "needs quotes"),
        (
            "[triggers.masks]\nlevels = [{ above = 9, 'risk.*' = 0 }]\n"
            "[scenarios.off]\n'triggers.mask.enabled' = false",
            'Did you mean "masks"',
        ),
    ],
)
def test_a_newcomers_mistake_gets_its_mend(lines, words, tmp_path):
    head = "format = 1\nstart = 2020-03-02\ndays = 9\npeople.size = 100\n"
    (tmp_path / "study.toml").write_text(head + lines)
    with pytest.raises(epiloom.InputError, match=words):
        epiloom.Study.load(tmp_path)
