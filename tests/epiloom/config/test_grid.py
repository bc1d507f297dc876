import pytest

import epiloom

HEAD = "format = 1\nstart = 2020-03-19\ndays = 5\nreplicates = 1\npeople.size = 500\n"


def study_of(folder, text):
    (folder / "study.toml").write_text(HEAD + text)
    return epiloom.Study.load(folder)


def test_a_grid_has_a_scenario_for_each_combination(tmp_path):
    study = study_of(
        tmp_path,
        "[grid]\npeople.initial_infections = [1, 20]\n"
        '[grid.schools]\nopen = {}\nshut = {open.school = 0, description = "No school"}\n',
    )
    names = [f"initial_infections={n} {schools}" for n in (1, 20) for schools in ("open", "shut")]
    assert study.scenarios == ("baseline", *names)
    models = [epiloom.Model(study, name) for name in names]
    assert [model.lever("open.school") for model in models] == [1, 0, 1, 0]
    assert [(m.people.frame().stage != "susceptible").sum() for m in models] == [1, 1, 20, 20]
    assert study.with_settings({"seed": 2}).scenarios == study.scenarios


def test_an_options_files_are_relative_to_the_study(tmp_path):
    (tmp_path / "shut.csv").write_text("date,open.school\n2020-03-01,0\n")
    study = study_of(
        tmp_path, 'baseline = "a"\n[grid.plan]\na = {}\nb = {timetable = "shut.csv"}\n'
    )
    assert study.scenarios == ("a", "b")
    assert epiloom.Model(study, "b").lever("open.school") == 0


def test_a_range_is_drawn_by_each_replicate_and_shared_by_scenarios(tmp_path):
    study = study_of(
        tmp_path, '[levers]\n"risk.*" = "0.6 to 0.8"\n[scenarios.other]\nquarantine = 1\n'
    )
    drawn = [epiloom.Model(study, replicate=k).lever("risk.shop") for k in range(5)]
    assert len(set(drawn)) == 5
    assert 0.6 < min(drawn) < max(drawn) < 0.8
    assert epiloom.Model(study, "other", 3).lever("risk.home") == drawn[3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[grid.a]\nx = {quarantine = 1}\n[grid.b]\ny = {quarantine = 0}", "Two axes"),
        ("[grid.a]\nx = {}\n[scenarios.x]\nquarantine = 1", 'a scenario "x" too'),
        ("[grid]\nquarantine = []", "at least 1"),
        ("[grid]\nquarantine = 1", "table of keys"),
        ("[grid]\nquarantin = [0, 1]", 'Did you mean "quarantine"'),
        ('[grid]\n"people.size" = [100, -1]', "size=-1"),
        ("[grid]\n" + "".join(f'"risk.{i}" = [0, 1]\n' for i in range(14)), "16,384 scenarios"),
    ],
)
def test_wrong_grids_are_refused(tmp_path, text, message):
    with pytest.raises(epiloom.InputError, match=message):
        study_of(tmp_path, text).check()


def test_a_named_lever_beats_its_family_in_any_order(tmp_path):
    study = study_of(tmp_path, '[grid]\n"risk.home" = [0.5]\n"risk.*" = [0.3]\n')
    model = epiloom.Model(study, "risk.home=0.5 risk.*=0.3")
    assert (model.lever("risk.home"), model.lever("risk.shop")) == (0.5, 0.3)
    with pytest.raises(epiloom.InputError, match="is several"):
        model.lever("risk.*")


def test_settings_and_triggers_that_can_do_nothing_are_named():
    study = epiloom.Study.example("local-containment")
    changes = {"triggers.lockdown.scope": "local", "triggers.lockdown.levels.0.lockdown": "no"}
    warnings = study.with_settings(changes).check()["Warnings"]
    assert "triggers.lockdown.scope has no effect" in warnings
    assert "moves no lever" in warnings
    higher = study.with_settings({"triggers.lockdown.levels.1.above": 50})
    assert len(higher.get("triggers.lockdown.levels")) == 2
