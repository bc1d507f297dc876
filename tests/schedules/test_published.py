"""Published tables, read as the values of levers."""

import re
import tomllib
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm_core import InputError
from abm_core.inputs import Inputs
from abm_core.levers import YES_OR_NO, Lever
from abm_core.settings import Settings, validate
from schedules.catalogue import LeverCatalogue
from schedules.mapping import centred_mean
from schedules.settings import TimetableSetting
from schedules.sources import load_timetable
from schedules.timeline import LeverOverride, Timeline

LEVERS = [Lever("open.school"), Lever("open.work"), Lever("quarantine", 0, 1, YES_OR_NO)]
COUNTIES = {"04011": "Bremen", "04012": "Bremerhaven", "09162": "München", "11000": "Berlin"}
CATALOGUE = LeverCatalogue(LEVERS, list(COUNTIES), list(COUNTIES.values()))
START = date(2020, 3, 16)
RANKS = {"levels": {0: 1, 1: 0.8, 2: 0.5, 3: 0}}
PER_CENT = {"linear": {-100: 0, 0: 1}}


class Study(Settings):
    timetable: TimetableSetting


class Read:
    """A timetable of a study from `START`."""

    def __init__(self, setting, folder, days=6, start=START):
        setting = validate(Study, {"timetable": setting}, "study", folder).timetable
        timetable = load_timetable(
            setting, CATALOGUE, (start, start + timedelta(days - 1)), Inputs()
        )
        self._timeline, self._days = Timeline(CATALOGUE, start, days, timetable.courses, []), days
        self.description = " ".join(timetable.descriptions.values())
        self.warnings = " ".join(timetable.warnings)

    def daily(self, lever="open.school", region="09162"):
        values = (self._timeline.values_at(24 * day) for day in range(self._days))
        return [own.in_region(region)[lever] for own in values]


@pytest.fixture
def read(tmp_path):
    def read(text, rule=RANKS, column="level", days=6, **keys):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        levers = {"open.school": {"column": column, **rule}}
        return Read({"file": "t.csv", "levers": levers, **keys}, tmp_path, days)

    return read


def day(offset):
    return START + timedelta(offset)


def series(*values, first=0, title="level"):
    return f"date,{title}\n" + "".join(f"{day(n)},{v}\n" for n, v in enumerate(values, first))


def wide(**countries):
    count = len(next(iter(countries.values())))
    rows = [["", "country_code", "country_name", *(f"{day(n):%d%b%Y}" for n in range(count))]]
    rows += [[40 + n, c, c.title(), *own] for n, (c, own) in enumerate(countries.items())]
    return "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in rows)


LEVELS, FLAGS = [0, 2, 2, 3, 1, 3], ["NA", 0, 1, 0, 0, 0]
COUNTED_AS = [
    (1, [1, 0.5, 0.5, 0, 0.8, 0]),
    ("level below", [1, 0.8, 0.5, 0.5, 1, 0.5]),
    ("last nationwide", [1, 1, 0.5, 0.5, 0.8, 0.8]),
    (0.2, [1, 0.9, 0.5, 0.8, 0.96, 0.8]),
]
LONG = "CountryName,RegionName,Jurisdiction,Date,C1M_School closing,C1M_Flag,C2M_Flag,Cases\n"
LONG += "".join(
    f"Germany,,NAT_TOTAL,{day(n):%Y%m%d},{level:.2f},{flag},1,{43900 + n}\n"
    f"Germany,Bavaria,STATE_TOTAL,{day(n):%Y%m%d},3.00,1,1,43900\n"
    f"Italy,,NAT_TOTAL,{day(n):%Y%m%d},1.00,1,1,43900\n"
    for n, (level, flag) in enumerate(zip(LEVELS, FLAGS, strict=True))
).replace(",NA,", ",,")
NATIONAL = {"CountryName": "Germany", "RegionName": ""}


@pytest.mark.parametrize(("partial", "expected"), COUNTED_AS)
def test_flags_in_another_file_or_column(read, tmp_path, partial, expected):
    (tmp_path / "flags.csv").write_text(wide(ITA=[1] * 7, DEU=[*FLAGS, 1]))
    rule, where = RANKS | {"partial": partial}, {"country_code": "DEU"}
    text = wide(DEU=LEVELS, ITA=[3] * 6)
    across = read(text, rule | {"flag_file": "flags.csv"}, None, where=where)
    down = read(LONG, rule, "C1M_School closing", where=NATIONAL)
    assert across.daily() == down.daily() == expected
    assert across.warnings == down.warnings == ""


def test_flags_that_are_ignored_or_missing_are_named(read, tmp_path):
    assert 'flags in "C1M_Flag"' in read(LONG, RANKS, "C1M_School closing", where=NATIONAL).warnings
    assert read(wide(DEU=LEVELS), column=None).warnings == ""
    (tmp_path / "t_flag.csv").write_text(wide(DEU=FLAGS[:4]))
    assert "set flag_file to t_flag.csv" in read(wide(DEU=LEVELS), column=None).warnings
    short = read(wide(DEU=LEVELS), RANKS | {"flag_file": "t_flag.csv", "partial": 0}, None)
    assert "missing for 2 levels, first on 2020-03-20" in short.warnings


def test_the_where_that_an_error_offers_settles_it(read):
    with pytest.raises(InputError, match=r"row 3.*2020-03-16 already has") as error:
        read(LONG, column="C1M_School closing")
    offered = tomllib.loads(re.search(r"where = \{.*\}", str(error.value))[0])
    assert offered["where"] == NATIONAL
    with pytest.raises(InputError, match=r'\{ CountryName = "Germany", RegionName = "" \}'):
        read(LONG, column="C1M_School closing", where={"CountryName": "Germany"})


def test_a_missing_value_changes_nothing(read):
    assert read(series(3, "NA", "", "0E+00", "n/a", 2)).daily() == [0, 0, 0, 1, 1, 0.5]


def test_words_as_levels_and_as_values(tmp_path):
    (tmp_path / "t.csv").write_text(series("None", "REQUIRED", "Advised", title="isolation"))
    rule = {"column": "Isolation", "levels": {"none": "no", "advised": "30 %", "required": "yes"}}
    found = Read({"file": "t.csv", "levers": {"quarantine": rule}}, tmp_path, 3)
    assert found.daily("quarantine") == [0, 1, 0.3]


def test_a_line_goes_on_until_the_levers_range_ends(read):
    rule = {"linear": {0: 1, -20: 0.9, -50: 0.3}}
    found = read(series(12, 0, -10, -35, "-60 %", -90), rule)
    assert found.daily() == [1, 1, 0.95, 0.6, 0.1, 0]
    assert "2 beyond the lever's range" in found.description


def test_smoothing_removes_the_weekdays_and_shifts_nothing(read):
    amounts = [-2 * n - [0, 0, 0, 0, 0, 21, -21][n % 7] for n in range(-7, 21)]
    found = read(series(*amounts, first=-7), PER_CENT | {"smooth_days": 7}, days=14)
    assert found.daily() == pytest.approx([1 - 0.02 * n for n in range(14)])


@settings(max_examples=30)
@given(st.dictionaries(st.integers(0, 30), st.integers(-99, 99), min_size=1), st.integers(0, 5))
def test_a_centred_mean_is_that_of_pandas(amounts, reach):
    known = pd.Series(amounts, dtype=float).sort_index()
    means = known.reindex(range(31)).rolling(2 * reach + 1, center=True, min_periods=1).mean()
    days = np.datetime64(START) + known.index.to_numpy()
    found = centred_mean(days, known.to_numpy(), 2 * reach + 1)
    assert found == pytest.approx(means[known.index].to_numpy(), abs=1e-9)


def test_an_even_window_takes_half_of_each_end():
    days = np.datetime64(START) + np.arange(3)
    assert centred_mean(days, np.array([4.0, 0, 8]), 2)[1] == 3


def test_files_continue_each_other_in_any_order_and_form(tmp_path):
    (tmp_path / "a.csv").write_text(series(-10, -20.5, -30))
    (tmp_path / "b.csv").write_text("Level;Datum\n-30;18.03.2020\n-40,5;19.03.2020\n")
    levers = {"open": {"school": {"column": "level", **PER_CENT}}}  # as TOML without quotes
    found = Read({"file": ["b.csv", "a.csv"], "levers": levers}, tmp_path, 4)
    assert found.daily() == [0.9, 0.795, 0.7, 0.595]
    (tmp_path / "a.csv").write_text(series(-10, -20, -31))
    with pytest.raises(InputError, match=r'a\.csv, row 4.*has "-30", in .*b\.csv, row 2'):
        Read({"file": ["b.csv", "a.csv"], "levers": levers}, tmp_path)


STATES = "state,date,level\n" + "".join(
    f"{state},{day(n)},{level}\n"
    for state, levels in {"Bremen": "33", "DE-BY": [2, ""], "Hesse": "00", "": "10"}.items()
    for n, level in enumerate(levels)
)


def test_a_state_stands_for_its_counties_and_its_rows_beat_the_countrys(read):
    found = read(STATES, region_column="state", days=2)
    assert [found.daily(region=key) for key in COUNTIES] == [[0, 0], [0, 0], [0.5, 0.5], [0.8, 1]]
    assert "left out: Hesse" in found.description
    assert "no rows for 11000" in found.warnings
    counties = read("region,date,level\nBremen,2020-03-16,3\nBerlin,2020-03-16,2\n", days=1)
    assert [counties.daily(region=key)[0] for key in COUNTIES] == [0, 1, 1, 0.5]


def test_a_state_in_a_written_timetable_and_in_an_override(tmp_path):
    (tmp_path / "t.csv").write_text("date,region,open.school\n2020-03-16,Bayern,0\n")
    assert [Read("t.csv", tmp_path).daily(region=key)[0] for key in COUNTIES] == [1, 1, 0, 1]
    override = "open.school", LeverOverride(value=0, region="DE-HB"), ""
    values = Timeline(CATALOGUE, START, 1, {}, [override]).values_at(0)
    assert values.by_name["open.school"].tolist() == [0, 0, 1, 1]


SPELLS = """Country,Response_measure,date_start,date_end
Germany,ClosPrimPartial,2020-03-17,2020-03-19
Germany,ClosPrim,2020-03-18,2020-03-18
Germany,Masks,2020-03-01,NA
Germany,ClosPrim,2020-03-21,NA
Italy,ClosPrim,2020-03-05,9999-12-31
"""


def test_the_strictest_spell_holds_until_its_last_day(read):
    rule = {"levels": {"ClosPrim": 0, "ClosPrimPartial": 0.5}}
    found = read(SPELLS, rule, "Response_measure", 7, where={"Country": "Germany"})
    assert found.daily() == [1, 0.5, 0, 0.5, 1, 0, 0]
    assert "left out: Masks" in found.description
    found = read(SPELLS, rule, "Response_measure", where={"Country": "Italy"})
    assert found.daily() == [0] * 6
    assert "has no ClosPrimPartial" in found.warnings
    with pytest.raises(InputError, match=r'another place.*where = \{ Country = "Germany" \}'):
        read(SPELLS, rule, "Response_measure")


def test_spells_of_weeks_and_of_regions(read):
    text = "region,from,to,level\n,2020-W12,2020-W12,2\n,2020-W13,2020-W13,NA\n"
    found = read(text + "Berlin,2020-03-17,2020-03-17,3\n", days=15)
    assert found.daily() == [0.5] * 14 + [1]
    assert found.daily(region="11000")[:3] == [0.5, 0, 0.5]


@pytest.mark.parametrize(
    ("text", "days", "warning"),
    [
        (series(*[1] * 6), 6, "^$"),
        (series(*[1] * 5, "NA"), 6, "end on 2020-03-20"),
        (series(*[1] * 6, first=1), 6, "begin on 2020-03-17"),
        (series(1, 1, *[""] * 8, 1, 1), 12, "no value between 2020-03-17 and 2020-03-26"),
        (series(1, 1, *[""] * 7, 1, 1), 11, "^$"),
        ("week,level\n2020-W12,1\n2020-W13,2\n", 14, "^$"),
        ("week,level\n2020-W12,1\n2020-W13,2\n", 15, "end on 2020-03-23"),
        ("date,level\n2020-03-18,1\n2020-04-27,2\n", 99, "^$"),
        ("date,level\n2019-03-18,1\n2019-04-27,2\n", 99, "end on 2019-04-27"),
    ],
)
def test_days_without_values_are_named(read, text, days, warning):
    assert re.search(warning, read(text, days=days).warnings)


@pytest.mark.parametrize(
    ("combine", "expected"), [("stricter", [0.8, 0.5, 0.5]), ("multiply", [0.8, 0.4, 0.25])]
)
def test_two_sources_of_one_lever_follow_their_rule_in_any_order(tmp_path, combine, expected):
    (tmp_path / "ranks.csv").write_text(series(1, 1, 2))
    (tmp_path / "own.csv").write_text("date,open.*\n2020-03-17,0.5\n")
    rule = {"column": "level", **RANKS}
    with pytest.raises(InputError, match=r"timetable\.0.*timetable\.1.*set open\.school.*combine"):
        Read(["own.csv", {"file": "ranks.csv", "levers": {"open.school": rule}}], tmp_path)
    both = [
        "own.csv",
        {"file": "ranks.csv", "levers": {"open.school": rule | {"combine": combine}}},
    ]
    for sources in (both, both[::-1]):
        found = Read(sources, tmp_path, 3)
        assert (found.daily(), found.daily("open.work")) == (expected, [1, 0.5, 0.5])


def test_a_named_lever_beats_its_family_on_every_day(tmp_path):
    (tmp_path / "t.csv").write_text("date,a,b\n2020-03-16,0.1,0.5\n2020-03-17,0.2,\n")
    levers = {"open.school": {"column": "b"}, "open.*": {"column": "a"}}
    found = Read({"file": "t.csv", "levers": levers}, tmp_path, 2)
    assert (found.daily(), found.daily("open.work")) == ([0.5, 0.5], [0.1, 0.2])


@pytest.mark.parametrize(
    ("text", "rule", "keys", "message"),
    [
        (series(0, 4, 5, 4), RANKS, {}, r"row 3.*first holds on 2020-03-17\. Add 4, 5 to timet"),
        (series("NA", ""), RANKS, {}, "has no value"),
        (series(-20), {}, {}, 'row 2.*found "-20".*from 0 to 1'),
        (series("low"), PER_CENT, {}, 'row 2.*found "low"'),
        (series(1), {"levels": {1: 2}}, {}, r"open\.school\.levels\.1.*from 0 to 1"),
        (series(1), {"levels": {1: "0 to 1"}}, {}, "is a range"),
        (series(1), {"levels": {"1": 0, "01": 1}}, {}, "two spellings"),
        (series(1), {"linear": {0: {5: 1}, 1: 0}}, {}, "quotes around a key"),
        (series(1), {"linear": {0: 1}}, {}, "two or more"),
        (series(1), RANKS | PER_CENT, {}, "either"),
        (series(1), RANKS | {"smooth_days": 7}, {}, "have no mean"),
        (series(1), RANKS | {"flag_column": "level"}, {}, "Set `partial`"),
        (series(1), RANKS | {"partial": "below"}, {}, 'Write "level below"'),
        (series(1), RANKS | {"partial": 0.5}, {}, "needs flags.*flag_column"),
        (series(1), {"levles": {1: 0}}, {}, 'Did you mean "levels"'),
        (series(1), RANKS, {"column": "levle"}, 'no column "levle".*"level"'),
        (series(1), RANKS, {"column": None}, "a `column`.*Choose from: level"),
        (wide(DEU=LEVELS), RANKS, {}, "Remove `column`"),
        (wide(DEU=LEVELS, ITA=[3] * 6), RANKS, {"column": None}, 'country_code = "DEU"'),
        ("date,level\n2020-03-16,1\n2020-03-16,NA\n", RANKS, {}, "No other column"),
        ("country,date,level\nA,2020-03-16,1\nB,2020-03-17,2\n", RANKS, {}, "another place"),
        ("region,date,level\nOhio,2020-03-16,1\n", RANKS, {}, "has Ohio.*no such region"),
        ("region,date,level\n9162,2020-03-16,1\nMünchen,2020-03-16,2\n", RANKS, {}, "same region"),
        ("a,b,level\n2020-03-16,2020-03-17,1\n", RANKS, {}, "date_column to one of a, b"),
        ("start,end,level\n2020-03-16,2020-03-15,1\n", RANKS, {}, "row 2.*ends before it begins"),
    ],
)
def test_mistakes_are_named(read, text, rule, keys, message):
    with pytest.raises(InputError, match=message):
        read(text, rule, **keys)


@settings(max_examples=30)
@given(
    levels=st.lists(st.sampled_from([0, 1, 2, 3, "NA", ""]), min_size=5, max_size=5),
    order=st.permutations(range(12)),
    across=st.booleans(),
)
def test_layout_order_and_other_rows_change_nothing(levels, order, across):
    levels, expected = [2, *levels], []
    for level in levels:
        expected.append(RANKS["levels"][level] if level in RANKS["levels"] else expected[-1])
    rows = [f"DEU,{day(n)},{level},x{n}" for n, level in enumerate(levels)]
    rows += [f"ITA,{day(n)},9,y" for n in range(6)]
    down = "\n".join(["country_code,date,level,other", *(rows[at] for at in order)])
    text = wide(ITA=[9] * 6, DEU=levels) if across else down
    inputs, rule = Inputs(), RANKS | {"column": None if across else "level"}
    file = inputs.hold("t.csv", text.encode())
    keys = {"file": file, "where": {"country_code": "DEU"}, "levers": {"open.school": rule}}
    timetable = load_timetable(Study(timetable=keys).timetable, CATALOGUE, (START, day(5)), inputs)
    (course,) = timetable.courses["open.school"]
    assert course.on(np.datetime64(START) + np.arange(6)).tolist() == expected


def test_oxcgrt_with_its_flags(real_data):
    def on(file, rule, *dates):
        keys = {"file": file, "where": {"country_code": "DEU"}, "levers": {"open.school": rule}}
        found = Read(keys, real_data / "measures/oxcgrt", 1100, date(2020, 1, 1))
        daily = found.daily()
        return [daily[(date.fromisoformat(d) - date(2020, 1, 1)).days] for d in dates], found

    index = {"linear": {0: 0, 100: 1}}
    values, found = on("stringency_index.csv", index, "2020-03-22", "2020-11-02", "2020-12-16")
    assert values == [0.7685, 0.6204, 0.8241]
    assert "end on 2022-12-31" in found.warnings
    dates = "2020-02-25", "2020-02-26", "2020-06-18", "2021-08-23"
    values, found = on("c1_school_closing.csv", RANKS, *dates)
    assert values == [1, 0.5, 0, 0]
    assert "ignores the flags in c1_flag.csv" in found.warnings
    flagged = RANKS | {"flag_file": "c1_flag.csv", "partial": "level below"}
    assert on("c1_school_closing.csv", flagged, *dates)[0] == [1, 0.8, 0.5, 0.5]


def test_googles_mobility_for_the_country_and_its_states(real_data):
    folder = real_data / "measures/google"
    files = [f"{year}_DE_Region_Mobility_Report.csv" for year in (2020, 2021, 2022)]
    columns = {"open.school": "transit_stations", "open.work": "workplaces"}
    levers = {
        k: {"column": f"{v}_percent_change_from_baseline", **PER_CENT} for k, v in columns.items()
    }
    keys, first = {"file": files, "levers": levers}, date(2020, 3, 25)
    with pytest.raises(InputError, match=r'timetable\.where = \{ sub_region_1 = "" \}'):
        Read(keys, folder)
    found = Read(keys | {"where": {"sub_region_1": ""}}, folder, 1, first)
    assert (found.daily(), found.daily("open.work")) == ([0.44], [0.57])
    assert "974 values" in found.description
    table = pd.concat(pd.read_csv(folder / file) for file in files).set_index("date")
    bremen = table[table.iso_3166_2_code == "DE-HB"].workplaces_percent_change_from_baseline
    expected = (1 + bremen.ffill()[str(first) :] / 100).clip(upper=1).tolist()
    for column in ("sub_region_1", "iso_3166_2_code"):
        found = Read(keys | {"region_column": column}, folder, len(expected), first)
        assert found.daily("open.work", "04012") == pytest.approx(expected)
        assert "no rows" not in found.warnings
