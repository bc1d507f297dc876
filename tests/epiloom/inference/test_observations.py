from datetime import date, timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epiloom
from epiloom.inference.observations import load_target
from tests.support.studies import small

CUMULATIVE = [10, 30, 60, 100]


def target_of(folder, text, **keys):
    (folder / "cases.csv").write_text(text)
    changes = {"observed": folder / "cases.csv", "lag_days": 0} | keys
    return load_target(
        small({f"calibration.{key}": value for key, value in changes.items()})._prepared
    )


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("date,cumulative_cases\n2020-03-21,100\n2020-03-18,10\n2020-03-19,30\n2020-03-20,60", {}),
        (
            "Datum;Neue Fälle\n17.3.2020;4\n18.3.2020;6\n19.3.2020;20\n20.3.2020;30\n21.3.2020;40",
            {},
        ),
        (
            "Tag,n\n18 Mar 2020,10\n19 Mar 2020,20\n20 Mar 2020,30\n21 Mar 2020,40\nSum,100",
            {"counts": "daily"},
        ),
        (
            "date,DE-HB,DE-HH\n2020-03-18,1,10\n2020-03-19,1,20\n2020-03-20,1,30\n2020-03-21,1,40",
            {"counts": "daily"},
        ),
        (
            "date,A,B,Total\n2020-03-18,9,1,10\n2020-03-19,9,11,20\n2020-03-20,9,21,30\n"
            "2020-03-21,9,31,40",
            {"counts": "daily", "region": "all"},
        ),
        (
            "Province/State,Country/Region,Lat,Long,3/18/20,3/19/20,3/20/20,3/21/20\n"
            'A,"Korea, South",1,1,9,20,40,70\nB,"Korea, South",1,1,1,10,20,30\n,Peru,1,1,5,5,5,5',
            {"region": "korea, south"},
        ),
        (
            "0,737502,737503,737504,737505\n11001,9,10,20,30\n11002,1,10,10,10\n2000,7,7,7,7",
            {"region": 11000, "counts": "daily"},
        ),
        (
            "data,sigla_provincia,totale_casi\n2020-03-18T17:00:00,NA,9\n2020-03-18T17:00:00,RM,1\n"
            "2020-03-19T17:00:00,NA,29\n2020-03-20T17:00:00,NA,50\n2020-03-20T17:00:00,RM,10\n"
            "2020-03-21T17:00:00,NA,90\n2020-03-21T17:00:00,MI,500",
            {"region": ["NA", "RM"]},
        ),
        (
            "Bundesland,AnzahlFall,Meldedatum,NeuerFall\nHamburg,4,2020/03/02 00:00:00,0\n"
            "Hamburg,6,2020/03/18 00:00:00,0\nHamburg,20,2020/03/19 00:00:00,1\n"
            "Hamburg,-3,2020/03/19 00:00:00,-1\nBayern,8,2020/03/19 00:00:00,0\n"
            "Hamburg,30,2020/03/20 00:00:00,0\nHamburg,39,2020/03/21 00:00:00,0\n"
            "Hamburg,1,2020/03/21 00:00:00,0",
            {},
        ),
        (
            "when,where,deaths,ill\n2020-03-18,x,0,10\n2020-03-19,x,0,30\n2020-03-20,x,1,60\n"
            "2020-03-21,x,1,100\n2020-03-21,y,0,1",
            dict(
                date_column="when",
                region_column="where",
                count_column="ill",
                region="x",
                counts="cumulative",
            ),
        ),
    ],
    ids=[
        "long",
        "daily",
        "odd titles",
        "by state",
        "all",
        "JHU",
        "RKI",
        "provinces",
        "line list",
        "named",
    ],
)
def test_every_shape_gives_the_same_reports(tmp_path, text, keys):
    target = target_of(tmp_path, text, **keys)
    assert (target.days.tolist(), target.cases.tolist()) == ([0, 1, 2, 3], CUMULATIVE)
    assert target.per_100k[-1] == pytest.approx(100 / 18.46152)


@pytest.mark.parametrize("lag", [0, 1, 5])
def test_a_lag_moves_a_report_back_exactly_so_many_days(tmp_path, lag):
    table = target_of(tmp_path, "date,total_cases\n2020-03-30,5", lag_days=lag).table().to_pandas()
    assert table.date[0].date() == date(2020, 3, 30) - timedelta(lag)


@pytest.mark.parametrize("lag", [0, 1])
def test_daily_counts_without_a_history_are_added_to_the_earlier_cases(tmp_path, lag):
    (tmp_path / "new.csv").write_text("date,new_cases\n2020-03-19,0\n2020-03-20,5")
    changes = {"calibration.observed": tmp_path / "new.csv", "calibration.lag_days": lag}
    target = load_target(small(changes | {"people.reported_before": 47})._prepared)
    assert target.per_100k[0] == pytest.approx(47 / 3000 * 100_000)


@settings(max_examples=20)
@given(st.lists(st.integers(0, 90_000), min_size=2, max_size=20), st.booleans())
def test_daily_and_cumulative_files_agree(tmp_path, counts, wide):
    days = [str(date(2020, 3, 18) + timedelta(n)) for n in range(len(counts))]
    found = []
    for kind, values in (("daily", counts), ("cumulative", np.cumsum(counts))):
        columns = [["date", *days], ["cases", *map(str, values)]]
        if wide:
            columns = list(zip(["region", *days], ["Hamburg", *map(str, values)], strict=True))
        text = "\n".join(map(",".join, zip(*columns, strict=True)))
        found.append(target_of(tmp_path, text, counts=kind).cases.tolist())
    assert found == [np.cumsum(counts).tolist()] * 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,cases\n2020-03-19,1\n2020-03-20,2", "whether the counts are cumulative or daily"),
        ("date,new_cases\n2020-03-25,1\n2020-03-26,2", "begin on 2020-03-25, after the study"),
        ("date,total_cases\n2021-03-19,1", "none within the study"),
        ("date,total_cases\n2020-03-19,1\n2020-03-19,2", "row 3.*has a row already"),
        ("date,total_cases\n2020-03-19,many", 'row 2, column "total_cases": found "many"'),
        ("date,state,new_cases\n2020-03-19,Bremen,1\n2020-03-19,Hessen,1", 'no region "Hamburg"'),
        ("date,state,a,b\n2020-03-19,Hamburg,1,2", "calibration.count_column"),
        ("date,cumulative_cases_per_100k\n2020-03-19,1", "calibration.count_column"),
        ("2020-03-19,1\n2020-03-20,2", "no heading"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, text, message):
    with pytest.raises(epiloom.InputError, match=message):
        target_of(tmp_path, text)


@pytest.mark.parametrize(
    ("file", "region", "day", "cases"),
    [
        ("germany/rki/cases_daily_by_state.csv", "Hamburg", "2020-05-10", 4975),
        ("germany/rki/cases_daily_by_county.csv", "Saarland", "2020-05-10", 2603),
        ("germany/rki/cases_daily_by_county.csv", "Germany", "2020-06-12", 186_450),
        ("germany/rki/cases_2020-06-13.csv", "all", None, 185_993),
        ("germany/rki/RKI_COVID19_2020-05-11.csv.gz", "all", None, 169_575),
        ("germany/rki/RKI_COVID19_2020-05-11_Hamburg_Saarland.csv", "Saarland", None, 2665),
        ("jhu/time_series_covid19_confirmed_global.csv", "Germany", "2020-04-21", 143_457),
        ("regions/us/time_series_covid19_confirmed_US.csv", "Florida", "2020-06-12", 70_971),
        ("regions/italy/dpc-covid19-ita-province.csv", "all", "2020-06-12", 236_305),
    ],
)
def test_published_files_give_their_documented_totals(real_data, file, region, day, cases):
    changes = {"calibration.observed": real_data / file, "calibration.region": region}
    target = load_target(small(changes | {"days": 100})._prepared)
    assert target.cases[target.dates == np.datetime64(day or target.dates[-1])] == cases


def test_a_rising_wave_is_not_taken_for_cumulative_counts(tmp_path):
    weeks = [f"{date(2020, 3, 19) + timedelta(7 * week)},{10 * 2**week}" for week in range(8)]
    with pytest.raises(epiloom.InputError, match="cannot tell whether"):
        target_of(tmp_path, "\n".join(["date,Casos", *weeks]))
    for title in ("Weekly cases", "Cases per week"):
        cases = target_of(tmp_path, "\n".join([f"date,{title}", *weeks])).cases
        assert cases[:3].tolist() == [10, 30, 70]
