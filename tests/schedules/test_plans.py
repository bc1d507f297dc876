"""Where people are, hour by hour, in cases that can be worked out by hand."""

import pytest

import epiloom
from tests.support.studies import assert_share, member, plain, survey_of


def day_of(folder, person, changes=None, size=2000, day=0):
    """Return, for many copies of one person, the first letter of their place in each hour."""
    settings = {"people.size": size, "people.initial_infections": 0} | (changes or {})
    model = epiloom.Model(plain(survey_of(folder, [person]) | settings))
    model.run(days=day)
    letters = ""
    for _ in range(24):
        model.step()
        letters += model.people.frame().place.astype(str).str[0].replace("h", ".")
    return letters


@pytest.mark.parametrize(
    ("person", "changes", "days"),
    [
        (member(4), {}, {"........kkkkk..........."}),
        (member(13, shopping=1), {"levers.open.school": 0}, {"........................"}),
        (member(70, shopping=2.5), {}, {"........sss............."}),
        (member(22, student=1, shopping=0.5), {}, {"........uuuu.s.........."}),
        (
            member(40, 7.7, 47, shopping=1),
            {},
            {"........wwwwwwww.s......", ".................s......"},
        ),
        (
            member(40, 2, 47, shopping=1),
            {"people.activities.work.hours": 6, "levers.open.work": 0},
            {"." * 15 + "s" + "." * 8},
        ),
        (member(22, 2, 47, 1, 1), {"levers.open.work": 0}, {"...........uuuu.s......."}),
        (member(40, 12, 47, shopping=5), {"levers.open.work": 0}, {".....................sss"}),
        (member(40, 13, 47, shopping=1), {"levers.open.work": 0}, {"........................"}),
    ],
)
def test_a_weekday(tmp_path, person, changes, days):
    assert set(day_of(tmp_path, person, changes, size=300)) == days


def test_weekends_are_at_home(tmp_path):
    assert set(day_of(tmp_path, member(22, 4, 47, 1, 1), size=50, day=5)) == {"." * 24}


def test_levers_on_work_multiply(tmp_path):
    levers = {"open.work": 0.9, "open.work.I": 0.8, "open.work.56": 0.7, "open.work.G": 0}
    levers |= {"home_office": 0.5, "short_time": "yes"}
    days = day_of(tmp_path, member(40, 8, 56), {"levers": levers}, size=40_000)
    assert_share(days.str[8] == "w", 0.9 * 0.8 * 0.7 * (1 - (0.083 + 0.390) / 2) * (1 - 0.323))


@pytest.mark.parametrize(
    ("drawn", "chance"), [("once a day", 0.1), ("every free hour", 1 - 0.9**14)]
)
def test_a_chance_is_drawn_once_or_every_free_hour(tmp_path, drawn, chance):
    changes = {"levers.open.university": 0.1, "people.activities.university.drawn": drawn}
    assert_share(day_of(tmp_path, member(22, student=1), changes).str.contains("u"), chance)


def test_a_new_place_and_activity_need_only_settings(tmp_path):
    changes = {
        "people.places.pub": {"who": {"age": {"min": 18}}, "size": 30},
        "people.activities.night_out": {
            "place": "pub",
            "days": ["Sat"],
            "start": 20,
            "hours": 3,
            "chance": 0.5,
        },
        "levers.open.pub": 0.6,
    }
    days = day_of(tmp_path, member(30), changes, day=5)
    assert set(days) == {"." * 24, "." * 20 + "ppp."}
    assert_share(days.str.contains("p"), 0.3)


def test_a_lever_moved_at_noon_does_not_rewrite_the_morning(tmp_path):
    changes = {"people.size": 1, "people.initial_infections": 0}
    model = epiloom.Model(plain(survey_of(tmp_path, [member(15, shopping=1)]) | changes))
    model.run(hours=10)
    model.impose({"open.school": 0, "open.shop": 0})
    model.run(hours=2)
    assert model.people[0].place == "school"
    model.run(hours=4)
    model.lift()
    model.step()
    assert model.people[0].place == "shop"
