from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abm_core import InputError
from abm_core.inputs import Inputs
from abm_core.levers import YES_OR_NO, Lever
from schedules.catalogue import LeverCatalogue
from schedules.settings import TimetableSettings
from schedules.timeline import LeverOverride, LeversInForce, Timeline
from schedules.timetable import LeverChange, WrittenSource, courses_of

LEVERS = [Lever("open.school"), Lever("open.work.1"), Lever("quarantine", 0, 1, YES_OR_NO)]
CATALOGUE = LeverCatalogue(LEVERS, ["02000", "NA"])
START = date(2020, 3, 1)
EXPECTED = {
    LeverChange(date(2020, 3, 16), "open.school", None, 0),
    LeverChange(date(2020, 3, 16), "quarantine", None, 1),
    LeverChange(date(2020, 4, 20), "open.school", None, 0.3),
}


def source_of(file, inputs, year=None, **keys):
    return WrittenSource(TimetableSettings(file=file, **keys), CATALOGUE, inputs, year, "timetable")


def read(text, **keys):
    inputs = Inputs()
    return source_of(inputs.hold("t.csv", text.encode()), inputs, 2020, **keys).changes


@pytest.mark.parametrize(
    "text",
    [
        "date,open.school,quarantine\n2020-03-16,0,yes\n2020-04-20,0.3,\n",
        "Plan\nDatum;Open.School;QUARANTINE;Notes\n20.04.2020;30 %;;some\n16.03.2020;0;Yes;\n",
        ",open.school,quarantine\n3/16/20,0,1\n4/20/20,0.3,\n",
        ",date,open.school,quarantine\n0,16.03.,0,yes\n1,20.04.,0.3,\n",
        "lever,2020-03-16,2020-04-20\nopen.school,0,0.3\nquarantine,yes,\n",
        "Table 1\n,16 Mar,20 Apr\nEducation,,\nopen.school,0,0.3\nquarantine,yes\n",
        "week,open.school,quarantine\n2020-W12,0,yes\n2020w17,0.3,\n",
        "year_week,open.school,quarantine\n2020-12,0,yes\n2020-17,0.3,\n",
        "lever,2020-W12,2020-KW17\nopen.school,0,0.3\nquarantine,yes,\n",
    ],
)
def test_both_orientations_in_several_forms(text):
    assert set(read(text)) == EXPECTED


@pytest.mark.parametrize("across", [False, True])
def test_workbooks(tmp_path, across):
    days = [datetime(2020, 3, 16), datetime(2020, 4, 20)]
    frame = pd.DataFrame({"open.school": [0, 0.3], "quarantine": ["yes", None]}, days)
    (frame.T if across else frame).to_excel(tmp_path / "t.xlsx")
    assert set(source_of(tmp_path / "t.xlsx", Inputs()).changes) == EXPECTED


@pytest.mark.parametrize(
    "text",
    [
        "plan,when,area,open.school\nA,2020-W53,NA,0\nB,2020-W53,NA,1\n",
        "plan,lever,area,2020-12-28\nA,open.school,NA,0\nB,open.school,NA,1\n",
    ],
)
def test_keys_choose_the_rows_and_name_the_columns(text):
    changes = read(text, where={"plan": "A"}, date_column="when", region_column="area")
    assert changes == [LeverChange(date(2020, 12, 28), "open.school", "NA", 0)]


def test_regions_before_and_leading_zeros():
    assert read("lever,region,before\nopen.work.01,NA,0.5\nopen.school,2000,0\n") == [
        LeverChange(date.min, "open.work.1", "NA", 0.5),
        LeverChange(date.min, "open.school", "02000", 0),
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,open.schol\n2020-03-16,0\n", r'row 1, column 2.*Did you mean "open.school"'),
        ("x,2020-03-16\nopen.schol,0\n", r'row 2, column "x".*Did you mean "open.school"'),
        ("date,open.school\n2020-03-16,30\n", r'row 2, column "open.school": found "30".*30 %'),
        ("x,2020-03-16\nquarantine,maybe\n", r'row 2, column "2020-03-16": found "maybe".*or yes'),
        ("date,open.school\n,0\n", 'row 2, column "date": the cell is empty'),
        ("date,open.school\n2020-03-16,0\n2020-03-16,1\n", "row 3.*already set to 0"),
        ("date,region,open.school\n2020-03-16,Rome,0\n", 'no region "Rome"'),
        (
            "date,open.school\n2020-03-16,0\n2020-04-20;0.5\n2020-05-20,1\n",
            "row 3.*another separator",
        ),
        ("x;2020-03-16\nopen.school;0\nquarantine,yes\n", "row 3.*another separator"),
        ("x,16 Mar\nopen.school,0\nx,6 May,8 May,9 May\nopen.school,1,0,1\n", "row 2.*is above it"),
        ("date,quarantine\n2020-03-16,none\n", 'found "none"'),
        ("date,quarantine\nMar-20,1\n", "not a date"),
        ("start,end,open.school\n2020-03-16,2020-04-01,0\n", 'row 1, column 2.*lever "end"'),
        ("date,quarantine\n2021-W53,1\n", "row 2.*2021 has no ISO week 53"),
        ("date,quarantine\n2020-03,1\n", "not a date"),
        ("date,C1_School\n2020-03-16,1\n", "map its columns to levers under `timetable.levers`"),
        ("code,name,01Jan2020\nDEU,Germany,1\n", 'found "name".*`timetable.levers`'),
        ("open.school,quarantine\n0,1\n", "found no dates"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


_DAYS = st.integers(-3, 13).map(lambda offset: START + timedelta(offset))
_VALUES, _REGIONS = st.sampled_from([0, 0.5, 1]), st.sampled_from([None, "02000", "NA"])


@given(
    changes=st.dictionaries(st.tuples(_DAYS, _REGIONS), _VALUES, max_size=6),
    spans=st.lists(
        st.tuples(st.lists(_DAYS, min_size=2, max_size=2), _REGIONS, _VALUES), max_size=3
    ),
)
def test_a_timeline_equals_the_rules_applied_day_by_day(changes, spans):
    timetable = [LeverChange(day, "open.school", region, v) for (day, region), v in changes.items()]
    overrides = [
        (
            "open.school",
            LeverOverride(value=v, first=min(days), last=max(days), region=region or "all"),
            "",
        )
        for days, region, v in spans
    ]
    timeline = Timeline(CATALOGUE, START, 10, courses_of(timetable, CATALOGUE), overrides)
    for region in CATALOGUE.regions:
        planned = 1
        for offset in range(-3, 10):
            day = START + timedelta(offset)
            expected = planned = changes.get((day, region), changes.get((day, None), planned))
            for days, where, value in spans:
                if min(days) <= day <= max(days) and where in (None, region):
                    expected = value
            for hour in (24 * offset, 24 * offset + 23) if offset >= 0 else ():
                assert timeline.values_at(hour).in_region(region)["open.school"] == expected


def test_imposed_levers_only_tighten():
    courses = courses_of([LeverChange(START, "open.school", "NA", 0.2)], CATALOGUE)
    board = LeversInForce(Timeline(CATALOGUE, START, 10, courses, []))
    before = board.values_at(0)
    board.impose("a", {"open.school": 1, "quarantine": "no"})
    assert board.values_at(1) is before
    board.impose("b", {"open.school": 0.5, "quarantine": "yes"})
    np.testing.assert_array_equal(board.values_at(2).by_name["open.school"], [0.5, 0.2])
    np.testing.assert_array_equal(board.values_at(2).by_name["quarantine"], [1, 1])
    board.lift("b")
    assert board.values_at(3).in_region("02000") == before.in_region("02000")


@given(
    changes=st.dictionaries(
        st.tuples(_DAYS, st.sampled_from(["open.school", "quarantine"])), _VALUES, min_size=1
    ),
    across=st.booleans(),
    separator=st.sampled_from(",;\t"),
    dates=st.sampled_from(["%Y-%m-%d", "%d.%m.%Y", "%d %B %Y"]),
    numbers=st.sampled_from(["{:g}", "{:.2f}", "{:.0%}"]),
)
def test_any_timetable_is_read_back_however_it_is_written(
    changes, across, separator, dates, numbers
):
    days, levers = (sorted(set(part)) for part in zip(*changes, strict=True))
    rows = [["date", *levers]]
    for day in days:
        cells = (numbers.format(changes[day, n]) if (day, n) in changes else "" for n in levers)
        rows.append(
            [f"{day:{dates}}", *(c.replace(".", ",") if separator == ";" else c for c in cells)]
        )
    text = "\n".join(map(separator.join, zip(*rows, strict=True) if across else rows))
    assert {(change.day, change.lever): change.value for change in read(text)} == changes


_CELLS = [
    "date",
    "region",
    "open.school",
    "before",
    "2020-03-16",
    "3/4/20",
    "NA",
    "",
    "1",
    "0,5",
    '"',
]


@given(st.lists(st.lists(st.sampled_from(_CELLS) | st.text(max_size=3), max_size=4), max_size=4))
def test_any_table_is_a_timetable_or_is_refused_cleanly(rows):
    try:
        changes = read("\n".join(map(",".join, rows)))
    except InputError as error:
        assert str(error).startswith("t.csv")
    else:
        assert all(0 <= change.value <= 1 for change in changes)
