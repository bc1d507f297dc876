import numpy as np
import pytest
from scipy import stats

import epiloom
from populations import nace
from tests.support.studies import plain


@pytest.fixture(scope="module")
def model():
    return epiloom.Model(plain({"people.size": 20_000, "people.places.school.size": 25}))


def rosters(model, place):
    rooms = model.people._state.rooms
    index = model.people._blueprint.membership.names.index(place)
    numbers = range(rooms.first[index, 0], rooms.first[index, -1] + rooms.number[index, -1])
    return [
        rooms.roster[rooms.roster_start[room] : rooms.roster_start[room + 1]] for room in numbers
    ]


def test_every_pupil_is_in_one_class_at_random(model):
    pupils = model.people.frame().query("role == 'pupil'").index
    classes = rosters(model, "school")
    assert len(classes) == len(pupils) // 25
    assert sorted(np.concatenate(classes)) == list(pupils)
    assert 1e-3 < stats.chisquare(list(map(len, classes))).pvalue < 1 - 1e-3


def test_workplaces_keep_to_a_section(model):
    workers = model.people.frame().query("work_hours > 0")
    section = nace.SECTION_OF[model.people.frame().nace_division]
    workplaces = rosters(model, "work")
    counts = np.bincount(section[workers.index], minlength=21)
    assert len(workplaces) == np.maximum(counts // 10, 1).sum()
    assert all(len(set(section[members])) <= 1 for members in workplaces)


def test_shoppers_draw_two_shops_and_are_listed_once_in_each(model):
    shops = rosters(model, "shop")
    assert len(shops) == 20
    assert all(len(set(members)) == len(members) for members in shops)
    listed = np.bincount(np.concatenate(shops), minlength=len(model.people))
    is_shopper = model.people.frame().age.to_numpy() >= 14
    assert ((listed > 0) == is_shopper).all()
    assert stats.binomtest((listed == 1).sum(), is_shopper.sum(), 1 / 20).pvalue > 1e-3


def test_people_go_to_a_room_that_lists_them():
    model = epiloom.Model(plain())
    model.run(hours=9)
    out, rooms = model.people.frame().query("place != 'home'"), model.people._state.rooms
    assert set(out.place) == {"kindergarten", "school", "work", "university", "shop"}
    for person, room in out.room.items():
        assert person in rooms.roster[rooms.roster_start[room] : rooms.roster_start[room + 1]]


def test_more_seats_than_rosters_can_index_are_refused(monkeypatch):
    monkeypatch.setattr("locations.rooms.MAX_ROOM_ENTRIES", 5000)
    with pytest.raises(epiloom.InputError, match="rooms between them, and the limit is 5,000"):
        epiloom.Model(plain())
