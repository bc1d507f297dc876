"""Which rows of a table of destinations are destinations."""

import pytest

from abm_core.errors import InputError
from abm_core.inputs import Source
from aggregate.travel.tables import read_destinations


def read(text):
    return read_destinations(Source("file", text.encode()), 2020)


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("Spain,470,30\nWorld,1070,50\nItaly,600,20\n", {"Spain": 30, "Italy": 20}),
        ("Spain,470,30\nItaly,600,20\nTotal,1070,50\n", {"Spain": 30, "Italy": 20}),
        ("ES,470,30\nES70,20,9\n", {"ES": 30, "ES70": 9}),
    ],
)
def test_travellers_count_once(rows, expected):
    found = read(f"country,population,2020-07\n{rows}")
    assert dict(zip(found.regions.keys, found.travellers.iloc[:, 0], strict=True)) == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("country,population,2020-07-01,2020-07-02\nSpain,470,3,4\n", "by month"),
        ("country,sex,population,2020-07\nSpain,m,230,3\nSpain,f,240,4\n", "has a row already"),
        ("country,population,3-5 years\nSpain,470,3\n", "has no travellers"),
    ],
)
def test_other_tables_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
