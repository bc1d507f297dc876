"""A lever that does nothing, or far less than it says, is pointed out."""

import pytest

import epiloom
from tests.support.models import study_of
from tests.support.studies import assert_share, member, plain, survey_of


def warnings_of(study):
    return study.check().get("Warnings", "")


def trigger(level, **others):
    return {"triggers.t": {"levels": [{"above": 10} | level], **others}}


@pytest.mark.parametrize(
    "settings",
    [
        {"levers.open.shop": 0.1},
        {"levers.open.*": 0.1},
        {"scenarios.late": {"open.shop": {"value": 0.1, "from": "2020-03-20"}}},
        trigger({"open.shop": 0.1}),
    ],
)
def test_the_share_who_still_go_is_given_however_the_lever_is_moved(settings):
    assert "open.shop = 0.1 keeps up to 77 % of a day's visits" in warnings_of(plain(settings))


def test_the_advice_gives_the_share_that_the_lever_says(tmp_path):
    settings = survey_of(tmp_path, [member(70, shopping=1)]) | {"levers.open.shop": 0.5}
    study = plain(settings | {"people.activities.shopping.drawn": "once a day"})
    assert "open.shop" not in warnings_of(study)
    model, went = epiloom.Model(study), False
    for _ in range(24):
        model.step()
        went |= model.people.frame().place == "shop"
    assert_share(went, 0.5)


@pytest.mark.parametrize("settings", [{"open.shop": 0}, {"open.shop": 1}, {"open.school": 0.5}])
def test_a_lever_that_does_what_it_says_is_not_mentioned(settings):
    assert "open." not in warnings_of(plain({"levers": settings}))


@pytest.mark.parametrize(
    ("kind", "settings", "words"),
    [
        ("people", {"levers": {"tracing": 1}}, "The lever tracing has no effect"),
        ("people", {"people.stages.symptomatic.symptoms": False}, "quarantine has no effect"),
        ("people", {"levers": {"tests.*": 1}}, "people.vaccination has no effect"),
        ("people", {"people.stages.symptomatic.infectiousness": 50}, "counts as only 11.1"),
        (
            "people",
            {"people.hospitals": None, "people.vaccination.severity": 0},
            "people.vaccination.severity has no effect",
        ),
        ("people", {"levers.risk.*": 0.3}, "the timetable is always at least as strict"),
        ("people", trigger({"open.work": 0}, active_at_start=True), "active_at_start has no"),
        ("hybrid", {"levers.quarantine": {"value": 1, "region": "02"}}, "no effect in 02"),
        ("hybrid", trigger({"risk.work": 0}, indicator="carriers"), "does not see [people]"),
        ("hybrid", {"levers.open.shop": 0}, "open.shop acts only on [people]"),
        ("hybrid", {"levers.open.other": 0.5}, "open.other = 0.5 keeps up to 100 %"),
        ("commuting", {"levers.commuter_tests": 5, "commuting.commuter_factor": 0}, "nobody comm"),
        ("exact", {"levers.lockdown": 1, "containment.r_lockdown": 1.14}, "lockdown has no effect"),
        ("travel", {"levers.travel": 0, "travel.traveller_risk": 0}, "travel has no effect"),
    ],
)
def test_a_lever_without_its_effect_is_pointed_out(tmp_path, kind, settings, words):
    assert words in warnings_of(study_of(kind, tmp_path, settings))
    assert words not in warnings_of(study_of(kind, tmp_path))


def test_an_industry_in_which_nobody_works_is_pointed_out(tmp_path):
    levers = {"levers": {"open.work.47": 0, "open.work.G": 0, "open.work.56": 0, "open.work.I": 0}}
    said = warnings_of(plain(survey_of(tmp_path, [member(40, 8, 47)]) | levers))
    assert 'the industries of "open.work.56", "open.work.I".' in said
