"""Tables in their publishers' shapes, with made-up numbers. Most have 100 new cases a day."""

from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import epiloom

DAYS = [date(2020, 11, 2) + timedelta(n) for n in range(42)]  # from a Monday to a Sunday
SHARES = {"Ash": 13, "Birch": 21, "Cedar": 29, "Elm": 37}


def text_of(heading, *rows, days=DAYS):
    """Write each row for each day. `{n}` is the day's number from 1, and `{n*5}` five times it."""
    lines = [
        eval(f"f'''{row}'''", {"date": day, "n": n, "timedelta": timedelta})
        for n, day in enumerate(days, start=1)
        for row in rows
    ]
    return "\n".join([heading, *lines]) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text, name="table.csv", **keys):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return epiloom.read_series(tmp_path / name, **keys)

    return read


def last_week(series):
    total = series.total()
    if series.kind == "cumulative":
        return total.iloc[-1] - total.iloc[-8]
    return total.iloc[-1] if series.kind in ("weekly", "rolling") else total.iloc[-7:].sum()


def regions(pattern):
    return [pattern.replace("NAME", name).replace("N", str(n)) for name, n in SHARES.items()]


@pytest.mark.parametrize(
    ("heading", "row", "kind"),
    [
        ("Date,Tests,ConfirmedCases,Deaths", "{date},{2000*n},{100*n},{5*n}", "cumulative"),
        ("Datum,Todesfaelle_gesamt,Faelle_gesamt,Anteil", "{date},{n},{100*n},0.01", "cumulative"),
        ("data,tamponi,nuovi_positivi,totale_positivi", "{date},900,100,{7*n}", "daily"),
        ("fecha,fallecidos,casos nuevos,uci", "{date},4,100,50", "daily"),
        ("date,new_cases_per_million,newCasesByPublishDate", "{date},2.5,100", "daily"),
        ("date,daily cases lower,daily cases,daily cases upper", "{date},90,100,110", "daily"),
        ("date,new_probable_cases,new cases reported,new_deaths", "{date},9,100,2", "daily"),
        ("date,Faelle_7-Tage,Inzidenz_7-Tage", "{date},700,35.5", "rolling"),
        ("Dato,Kumulativt antall,Nye tilfeller", "{date},{100*n},100", "daily"),
        ("date,theme,metric,metric_value", "{date},infectious_disease,newCases,100", "daily"),
        ("period,cases", "{date - timedelta(6)} to {date},700", "rolling"),
        ("date,weekly_cases", "{date},700", "rolling"),
        ("date,population,year,new cases", "{date},83000000,2020,100", "daily"),
    ],
)
def test_the_column_of_cases_is_found_among_other_things(read, heading, row, kind):
    series = read(text_of(heading, row))
    assert (series.quantity, series.kind, last_week(series)) == ("cases", kind, 700)


def test_another_quantity_is_read_on_request(read):
    text = text_of("date,new_cases,new_deaths,icu_patients", "{date},100,3,{40+n%3}")
    assert last_week(read(text, quantity="deaths")) == 21
    assert read(text, quantity="intensive care").kind == "stock"


def test_a_column_can_say_what_each_row_counts(read):
    text = text_of("date,type,value", "{date},daily deaths,5", "{date},daily cases,100")
    assert last_week(series := read(text)) == 700
    assert 'left out: the rows whose type is "daily deaths"' in series.description
    assert last_week(read(text, quantity="deaths")) == 35


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", text_of("date,indicator,value", "{date},Hospital occupancy,9"), "where = {"),
        ("a.csv", text_of("date,beds,new_deaths", "{date},90,1"), "has beds.*count_column"),
        ("deaths.csv", text_of("date,value", "{date},{n}"), 'quantity = "deaths"'),
        ("a.csv", text_of("date,cases_pcr,cases_rapid", "{date},9,1"), "cannot tell which column"),
        ("a.csv", text_of("date,model,new_cases", "{date},x,9", "{date},y,8"), '"model" = "x"'),
        ("a.csv", text_of("date,rank", "{date},{n//15}"), "levels of a measure"),
    ],
    ids=["beds in rows", "beds in a column", "by name", "two candidates", "strata", "ranks"],
)
def test_what_is_no_single_series_of_cases_is_refused_with_the_key(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(epiloom.InputError, match=message):
        epiloom.estimate_rt(tmp_path / name)


def test_a_stock_or_a_rate_is_no_input_for_r_even_if_it_is_named(tmp_path):
    (file := tmp_path / "a.csv").write_text(text_of("date,beds,rate,deaths", "{date},9,1.5,{n}"))
    for column, words in (("beds", "is a stock"), ("rate", "is a rate")):
        with pytest.raises(epiloom.InputError, match=words):
            epiloom.estimate_rt(file, count_column=column)
    assert "counts deaths" in epiloom.estimate_rt(file, count_column="deaths").warnings[0]


NESTED = {
    "a word": ("date,region,new_cases", *regions("{date},NAME,N"), "{date},Total,100"),
    "a name": ("date,region,new_cases", "{date},Arden,100", *regions("{date},NAME,N")),
    "with unassigned cases": (
        *("date,code,new_cases", "{date},AR,100", "{date},AR01,40", "{date},AR02,50"),
    ),
    "a blank": (
        "date,country,sub_region_1,place_id,new_cases",
        "{date},Arden,,p0,100",
        *regions("{date},Arden,NAME,pN,N"),
    ),
    "continents": (
        "continent,location,date,new_cases",
        *("Europe,Ash,{date},60", "Europe,Birch,{date},30", "Asia,Cedar,{date},10"),
        *(",Asia,{date},10", ",Europe,{date},90", ",World,{date},100", ",Rich,{date},70"),
    ),
    "tiers": (
        "Area name,Area type,date,new_cases",
        *("Arden,Nation,{date},100", "Up,Region,{date},34", "Low,Region,{date},66"),
        *regions("NAME,Local authority,{date},N"),
    ),
    "tiers without a top": (
        "name,area type,date,new_cases",
        *("Up,Region,{date},34", "Low,Region,{date},66"),
        *regions("NAME,County,{date},N"),
    ),
    "names alone": (
        "date,name,new_cases",
        *("{date},Ash,{10+n%7}", "{date},Cedar,{20+n*n%7}", "{date},Birch,{25-n*n%7+n%2}"),
        *("{date},Elm,{45-n%7-n%2}", "{date},Up,{35+n%7-n*n%7+n%2}"),
        "{date},Low,{65+n*n%7-n%7-n%2}",
    ),
    "totals of states": (
        "date,state,county,new_cases",
        *("{date},Up,Ash,13", "{date},Up,Birch,21", "{date},Up,All,35"),
        *("{date},Low,Cedar,29", "{date},Low,Elm,36", "{date},Low,All,65"),
    ),
    "a mainland is no total": (
        *("date,country,province,new_cases", "{date},Arden,,95"),
        *("{date},Arden,Isle,3", "{date},Arden,Cape,2"),
    ),
    "a city without a key is no total": (
        *("date,county,state,fips,new_cases", "{date},City,Up,,54"),
        *("{date},Ash,Up,39001,15", "{date},Elm,Low,48002,11", "{date},Fir,Low,48003,9"),
        *("{date},Oak,Far,49001,7", "{date},Yew,Far,49002,4"),
    ),
    "ages": (
        *("date,age_group,new_cases", "{date},00+,100"),
        *("{date},00-59,70", "{date},60+,28", "{date},60-79,20", "{date},80+,8"),
    ),
    "ages, sexes and states": (
        "date,state,age,sex,new_cases",
        *(
            f"{{date}},{state},{age},{sex},{a * b * c // 100}"
            for state, a in (("Up", 3), ("Low", 2), ("Far", 5), ("Arden", 10))
            for age, b in (("0-59", 6), ("60+", 4), ("all", 10))
            for sex, c in (("f", 50), ("m", 50), ("Total", 100))
        ),
    ),
    "ages and sexes, but not by both": (
        *("date,age,sex,new_cases", "{date},0-59,all,70", "{date},60+,all,30"),
        *("{date},all,f,52", "{date},all,m,45"),
    ),
    "codes of ages": (
        *("date,dep,cl_age90,new_cases", "{date},2A,09,{30+n%7}", "{date},2A,19,{69-n%7}"),
        "{date},2A,0,100",
    ),
    "groups across continents": (
        "continent,location,date,new_cases",
        *("Europe,Ash,{date},{20+n%7}", "Europe,Birch,{date},{33-n*n%7}"),
        *("Asia,Cedar,{date},{20+n*n%7}", "Asia,Elm,{date},{27-n%7}"),
        *(",Europe,{date},{53+n%7-n*n%7}", ",Asia,{date},{47-n%7+n*n%7}"),
        ",Rich,{date},{40+n%7+n*n%7}",
    ),
    "columns": ("date,Ash,Birch,Cedar,Arden", "{date},{20+n%7},30,{50-n%7},100"),
    "columns of ages": ("date,new_cases_0_59,new_cases_60_plus", "{date},70,30"),
    "a new name": (
        *("date,code,name,new_cases", "{date},A1,{'Ash' if n < 30 else 'Ashe'},60"),
        "{date},B1,Birch,40",
    ),
}


@pytest.mark.parametrize("shape", NESTED)
def test_nothing_is_counted_twice(read, shape):
    series = read(text_of(*NESTED[shape]), counts="daily")
    assert last_week(series) == 700
    in_table = series.table.groupby("date").value.sum().iloc[-7:].sum()
    assert 630 <= in_table <= 700  # the finest rows, which lack what is unassigned


def test_a_sum_by_coincidence_is_named_and_can_be_denied(read):
    text = text_of("date,region,new_cases", "{date},A,20", "{date},B,30", "{date},C,50")
    assert "total_regions = []" in read(text).warnings[0]
    assert last_week(read(text, total_regions=[])) == 700


def test_a_region_that_may_be_a_total_is_refused_until_the_user_says(read):
    rows = "{date},A,{40+n%7}", "{date},B,{52-n%5}", "{date},C,100"
    text = text_of("date,region,new_cases", *rows)
    with pytest.raises(epiloom.InputError, match=r'total_regions = \["C"\]'):
        read(text)
    assert last_week(read(text, total_regions="C")) == 700


def test_overlapping_ages_are_not_added_up(read):
    with pytest.raises(epiloom.InputError, match='"5-17" and "12-30" overlap'):
        read(text_of("date,age,new_cases", "{date},5-17,9", "{date},12-30,9"))


@pytest.mark.parametrize(
    ("heading", "rows", "where"),
    [
        ("date,county,state,new_cases", ("Maple,Ohio", "Maple,Texas"), {"state": "Texas"}),
        ("date,name,code,new_cases", ("Maple,09162", "Maple,09184"), {"code": "09184"}),
    ],
)
def test_two_regions_of_one_name_are_not_added_up(read, heading, rows, where):
    text = text_of(heading, f"{{date}},{rows[0]},30", f"{{date}},{rows[1]},100")
    with pytest.raises(epiloom.InputError, match=f'where = {{ "{min(where)}" ='):
        read(text, region="Maple")
    assert last_week(read(text, region="Maple", where=where)) == 700


def test_rates_are_kept_apart(read):
    series = read(text_of("date,age,share", "{date},18+,40", "{date},60+,80"), count_column="share")
    assert series.table.value.tolist() == [40, 80] * 42
    with pytest.raises(epiloom.InputError, match="cannot be added up"):
        read(text_of("date,state,rate", "{date},A,4", "{date},B,8"), count_column="rate").total()


@pytest.mark.parametrize(
    ("title", "weeks", "last_days"),
    [
        ("year_week", ["2020-W52", "2020-W53", "2021-W01"], "2020-12-27"),
        ("KW", ["2020-KW52", "2020-KW53", "2021-KW01"], "2020-12-27"),
        ("year_week", ["2020-52", "2020-53", "2021-01"], "2020-12-27"),
        ("Woche", ["52/2020", "53/2020", "1/2021"], "2020-12-27"),
        ("year,week", ["2020,52", "2020,53", "2021,1"], "2020-12-27"),
        ("epiweek", ["202052", "202053", "202101"], "2020-12-26"),
        ("Week commencing", ["2020-12-21", "2020-12-28", "2021-01-04"], "2020-12-27"),
        ("week", ["2020-12-21", "2020-12-28", "2021-01-04"], "2020-12-27"),
        ("week_ending", ["2020-12-26", "2021-01-02", "2021-01-09"], "2020-12-26"),
        ("start_date,end_date", [f"{d},{d + timedelta(6)}" for d in DAYS[:15:7]], "2020-11-08"),
    ],
)
def test_a_week_is_dated_by_its_last_day(read, title, weeks, last_days):
    series = read("\n".join([f"{title},new_cases", *(f"{week},700" for week in weeks)]))
    assert series.kind == "weekly"
    assert series.total().index.tolist() == pd.date_range(last_days, periods=3, freq="7D").tolist()


def test_weeks_that_may_be_dated_by_their_first_day_are_pointed_out(read):
    text = text_of("date,new_cases", "{date},700", days=DAYS[::7])
    assert 'week_dated_by = "first day"' in read(text).warnings[0]
    assert read(text, week_dated_by="first day").total().index[-1].date() == DAYS[-1]
    assert not read(text_of("date,cumulative_cases", "{date},{n*700}", days=DAYS[::7])).warnings
    with pytest.raises(epiloom.InputError, match="no week of that year"):
        read("week,new_cases\n2021-W52,1\n2021-W53,1")


@pytest.mark.parametrize(
    ("written", "keys"),
    [
        ("{date - timedelta(1)}T23:00:00.000Z", {}),
        ("{date - timedelta(1)}T2{2 + (n > 20)}:00:00Z", {}),
        ("{date}T05:00:00Z", {}),
        ("{date - timedelta(n < 20)}T{'23' if n < 20 else '00'}:00:00Z", {}),
        ("{date}T23:00:00", {}),
        ("{date}T00:00:00+01:00", {}),
        ("{(date.toordinal() - 719163) * 86400000 - 3600000}", {}),
        ("{date - timedelta(1)}T15:00:00Z", {"time_zone": "Asia/Tokyo"}),
    ],
)
def test_local_midnight_keeps_its_day(read, written, keys):
    series = read(text_of("date,new_cases", f"{written},100"), **keys)
    assert (series.total().index[-1].date(), series.warnings) == (DAYS[-1], [])


def test_a_time_that_may_be_midnight_in_asia_is_pointed_out(read):
    assert "time_zone" in read(text_of("date,new_cases", "{date}T15:00:00Z,100")).warnings[0]


def test_versions_are_kept_apart(read):
    text = "as_of,date,new_cases\n2021-01-03,2021-01-01,5\n2021-01-03,2021-01-02,2\n"
    series = read(text + "2021-01-10,2021-01-02,7\n2021-01-10,2021-01-03,4\n")
    assert series.total().tolist() == [5, 7, 4]
    assert series.total(as_of="2021-01-09").tolist() == [5, 2]
    assert series.table.columns.tolist() == ["date", "region", "age_group", "as_of", "value"]


def test_only_in_a_list_of_events_does_no_row_mean_none(read):
    cases = read("id,date,sex\na,2021-01-01,f\nb,2021-01-01,f\nc,2021-01-03,m\nd,,m")
    assert (cases.kind, cases.total().tolist()) == ("events", [2, 0, 1])
    assert "left out: 1 row without a date" in cases.description
    listed = (
        "case_id,date,age,contacts\n17,2021-01-01,<50,3\n18,2021-01-01,20-29,5\n19,2021-01-02,9,1"
    )
    assert read(listed).total().tolist() == [2, 1]
    series = read("date,state,new_cases\n2021-01-01,A,50\n2021-01-01,B,70\n2021-01-02,A,50")
    assert np.isnan(series.total().iloc[-1])


def test_the_description_shows_a_misreading_at_a_glance(read):
    text = text_of("date,state,new_cases,deaths", "{date},Up,100,1", "{date},Low,5,0")
    assert read(text, where={"state": "Up"}).description == (
        'table.csv: daily cases in Up, from the column "new_cases", dated by "date"; 42 of 84 '
        "rows, from 2020-11-02 to 2020-12-13; 4,200 in all; left out: 42 rows whose "
        '"state" is not Up, the columns deaths'
    )


@settings(max_examples=40)
@given(st.data())
def test_a_total_another_order_or_another_column_changes_nothing_or_is_refused(data):
    rng = np.random.default_rng(data.draw(st.integers(0, 1000)))
    names = [f"Shire {letter}" for letter in "ABCDEFG"[: data.draw(st.integers(2, 7))]]
    counts = pd.DataFrame(rng.poisson(rng.uniform(5, 300, len(names)), (20, len(names))))
    title = data.draw(st.sampled_from(["new_cases", "cumulative_cases"]))
    counts = (counts if title == "new_cases" else counts.cumsum()).set_axis(names, axis=1)
    counts.index, expected = pd.Index(DAYS[:20], name="date"), counts.sum(axis=1).tolist()
    if total := data.draw(st.sampled_from([None, "Total", "Arden"])):
        counts[total] = expected
    rows = counts.melt(var_name="region", value_name=title, ignore_index=False).reset_index()
    if other := data.draw(st.sampled_from([None, "deaths", "temperature", "note", "lab"])):
        rows[other] = rng.choice(["x", "y"], len(rows)) if other in ("note", "lab") else 3
    rows = rows.sample(frac=1, random_state=rng)[data.draw(st.permutations(list(rows)))]
    try:
        assert epiloom.read_series(rows).total().tolist() == expected
    except epiloom.InputError as error:
        assert "total_regions" in str(error)


def r_after_three_weeks(tmp_path, text):
    (tmp_path / "cases.csv").write_text(text)
    result = epiloom.estimate_rt(tmp_path / "cases.csv")
    rows = result.summary()[14:]
    assert rows.reliable.sum() >= 3
    return rows["mean"][rows.reliable], " ".join(result.warnings)


TWO = "date,region,new_cases", "{date},Up,100"
GAPS = {
    "blank days": ("date,new_cases", "{date},{'NA' if n in (21, 22, 31) else 100}"),
    "one region's blank": (*TWO, "{date},Low,{'' if n == 31 else 900}"),
    "a code for missing": ("date,new_cases", "{date},{-999 if n == 30 else 100}"),
    "a region stops": (*TWO, "{date},Low,{'' if n > 30 else 100}"),
    "a region joins": (
        *("date,region,cumulative_cases", "{date},Up,{100*n}"),
        "{date},Low,{'' if n < 30 else 4000+100*n}",
    ),
    "daily, then weekly": ("date,new_cases", "{date},{100 if n < 22 else '' if n % 7 else 700}"),
    "weekly, with zeros": ("date,new_cases", "{date},{100 if n < 22 else 0 if n % 7 else 700}"),
    "Mondays catch up": ("date,new_cases", "{date},{[300,100,100,100,100,'',''][(n-1)%7]}"),
}


@pytest.mark.parametrize("gap", GAPS)
def test_a_steady_epidemic_has_an_r_of_one_whatever_is_missing(tmp_path, gap):
    means, warnings = r_after_three_weeks(tmp_path, text_of(*GAPS[gap]))
    assert means.tolist() == pytest.approx([1] * len(means), abs=0.05)  # the bound for `reliable`
    assert "missing" in warnings or "weekly reports" in warnings


def test_a_series_that_begins_in_mid_epidemic_has_no_reliable_first_estimates():
    result = epiloom.estimate_rt(pd.Series(100, pd.DatetimeIndex(DAYS)))
    rows = result.summary()
    assert rows["mean"].max() > 1.4 > 1.06 > rows["mean"][rows.reliable].max()
    assert "mid-epidemic" in result.warnings[0]


@pytest.mark.parametrize(
    "table",
    [
        ("dates,local,imported", "{date},{50+n%2*6},{50+n%2*6}"),
        ("date,new_cases,new_imported_cases", "{date},100,50"),
        ("date,origin,new_cases", "{date},local,50", "{date},imported,50"),
    ],
    ids=["beside", "within", "in rows"],
)
def test_imported_cases_infect_but_were_not_infected_here(tmp_path, table):
    means, _ = r_after_three_weeks(tmp_path, text_of(*table))
    assert means.tolist() == pytest.approx([0.5] * len(means), rel=0.05)


@pytest.fixture
def steady(tmp_path):
    """A study with 100 cases a day among 100 million people."""
    (tmp_path / "country.csv").write_text("key,population\nArden,100000000\n")
    (tmp_path / "study.toml").write_text(
        "format = 1\nstart = 2020-11-02\ndays = 42\nreplicates = 1\n[containment]\n"
        'regions = "country.csv"\nmean_field = true\nr0 = 1\ninitial_infected = 700\n'
        '[calibration]\nobserved = "cases.csv"\nsamples = 40\nfresh_replicates = 1\n'
        'parameters = { "containment.r0" = [0.8, 1.2] }\n'
    )

    def fitted(text, **keys):
        (tmp_path / "cases.csv").write_text(text)
        changes = {f"calibration.{key}": value for key, value in keys.items()}
        return epiloom.Study.load(tmp_path).with_settings(changes).calibrate(workers=1)

    return fitted


@pytest.mark.parametrize("loss", ["rmse", "poisson"])
def test_no_loss_takes_a_missing_count_as_zero(steady, loss):
    text = text_of("date,new_cases", "{date},{'NA' if n % 7 in (6, 0) else 100}")
    fit = steady(text, loss=loss)
    assert fit.parameters["containment.r0"] == pytest.approx(1, abs=0.01)  # a hypercube's slice
    assert len(fit.table("observed")) == 30
    assert "counts are missing" in " ".join(fit.warnings)


def test_the_first_report_counts_in_a_count_loss(steady):
    weeks = "date,new_cases\n2020-11-08,{}\n2020-11-15,700\n2020-11-22,700\n"
    usual, odd = (steady(weeks.format(first), loss="poisson").loss for first in (700, 7000))
    assert odd > usual + 1000


def at_the_start(tmp_path, text):
    (tmp_path / "regions.csv").write_text("key,population\nUp,900000\nLow,900000\n")
    (tmp_path / "cases.csv").write_text(text)
    (tmp_path / "study.toml").write_text(
        'format = 1\nstart = 2020-12-14\ndays = 1\n[containment]\nregions = "regions.csv"\n'
        'cases = "cases.csv"\n'
    )
    study = epiloom.Study.load(tmp_path)
    infected = [region.counts["infected"] for region in epiloom.Model(study).regions.values()]
    return infected, study.check()["Warnings"]


@pytest.mark.parametrize(
    "rows",
    [
        (*TWO, "{date},Low,{'' if n in (35, 36, 40) else 100}"),
        GAPS["a region stops"],
        ("date,region,total_cases", "{date},Up,{100*n}", "{date},Low,{'' if n > 30 else 100*n}"),
        ("date,region,total_cases", "{date},Up,{100*n}", "{date},Low,{'' if n < 36 else 100*n}"),
        (*TWO, "{date},Far,100"),
    ],
    ids=["gaps", "stops", "totals stop", "totals begin late", "absent"],
)
def test_a_model_does_not_start_from_missing_counts_as_zero(tmp_path, rows):
    infected, warnings = at_the_start(tmp_path, text_of(*rows))
    assert infected == pytest.approx([1400, 1400], abs=1)
    assert "Low" in warnings


def test_a_model_starts_from_each_case_once_and_counts_those_left_out(tmp_path):
    rows = "{date},Up,Up,{100*n}", "{date},Low,Low,{50*n}", "{date},All,All,{155*n}"
    rows += ("{date},Unknown Up,,{2*n}", "{date},Unknown Low,,{3*n}")
    infected, warnings = at_the_start(tmp_path, text_of("date,name,key,total_cases", *rows))
    assert infected == [1400, 700]
    assert "210 cases belong to no region" in warnings


GERMANY, HUB = "germany/2020-2022/", "forecast-hub/"
FIRST_HUB = HUB + "germany-poland-2020-2021/"
ADULTS = dict(count_column="faelle_covid_aktuell", where={"behandlungsgruppe": "Erwachsene"})


@pytest.mark.parametrize(
    ("file", "keys", "days", "expected"),
    [
        ("cases_by_age.csv", {}, "2020-12-31", 1_734_266),
        ("cases_by_age.csv", dict(count_column="Faelle_neu"), "..2021-12-31", 7_164_660),
        ("cases_deaths_by_state.csv.gz", {}, "2020-12-31", 1_754_014),
        ("cases_deaths_by_state.csv.gz", dict(quantity="deaths"), "..2020-12-31", 51_229),
        ("cases_deaths_as_published.csv", {}, "2020-12-31", 1_719_737),
        ("cases_deaths_as_published.csv", dict(quantity="deaths"), "2020-12-31", 33_071),
        ("deaths_by_age.csv", {}, "2021-01-03", 34_052),
        ("deaths_by_age.csv", dict(where={"Altersgruppe": "80+"}), "2021-01-03", 23_427),
        ("deaths_by_state.csv", dict(count_column="Todesfaelle"), "2021-01-17", 6045),
        ("onsets_by_state_age.csv.gz", {}, "..2022-01-01", 4_536_477),
        ("hospital_by_state_age.csv.gz", {}, "2020-12-24", 13_087),
        ("hospital_as_of.csv.gz", dict(as_of="2021-11-22"), "2021-11-22", 4390),
        ("icu.csv", ADULTS, "2021-01-03", 5745),
        ("icu_by_state.csv.gz", ADULTS, "2021-01-03", 5745),
        ("vaccine_doses_by_state.csv.gz", dict(where={"Impfserie": 1}), "..2021-12-31", 62_755_563),
        ("vaccine_doses_by_state.csv.gz", dict(where={"Impfserie": 3}), "..2021-12-31", 34_332_222),
        (
            "vaccine_coverage_by_age.csv.gz",
            dict(count_column="impf_quote_min1_alter_60plus"),
            "2021-07-01",
            82.6,
        ),
        ("tests.csv", dict(count_column="tests_total"), "2020-11-08", 1_634_729),
        ("nowcast_r.csv", dict(count_column="PS_7_Tage_R_Wert"), "2020-10-15", 1.38),
        (HUB + "truth_JHU-Incident Cases.csv", {}, "2020-12-13..2020-12-19", 170_722),
        (HUB + "truth_JHU-Incident Deaths.csv", {}, "2020-12-13..2020-12-19", 4174),
        (FIRST_HUB + "truth_deaths.csv", {}, "2021-01-10..2021-01-16", 6096),
        (
            FIRST_HUB + "daily-incidence-deaths_2021-02-01.csv.gz",
            {},
            "2021-01-10..2021-01-16",
            6096,
        ),
        ("regions/italy/dpc-covid19-ita-province.csv", {}, "2020-06-12", 236_305),
    ],
)
def test_a_published_series_meets_its_documented_check(real_data, file, keys, days, expected):
    total = epiloom.read_series(
        real_data / (file if "/" in file else GERMANY + file), **keys
    ).total()
    first, last = days.split("..") if ".." in days else (days, days)
    assert total[first or None : last].sum() == pytest.approx(expected, abs=0.5 * (expected > 100))


@pytest.mark.parametrize(
    ("file", "column"),
    [("variants.csv", "Alpha_Anteil (%)"), ("VOC_VOI_Tabelle.xlsx#VOC", "Alpha*%)")],
)
def test_alpha_passes_half_in_the_published_week(real_data, file, column):
    shares = epiloom.read_series(real_data / (GERMANY + file), count_column=column).total()
    assert (shares > 50).idxmax().isocalendar()[:2] == (2021, 9)


@pytest.mark.parametrize("quantity", ["Cases", "Deaths"])
def test_the_hubs_version_of_20_december_2021_ends_on_the_16th(real_data, quantity):
    file = real_data / HUB / f"europe-2021-2022/truth_JHU-Incident {quantity}_as_of.csv.gz"
    series = epiloom.read_series(file)
    assert (series.quantity, series.table.as_of.nunique()) == (quantity.lower(), 57)
    assert series.total(as_of="2021-12-20").index[-1] == pd.Timestamp("2021-12-16")


def test_beds_by_age_are_read_from_their_columns(real_data):
    beds = epiloom.read_series(real_data / GERMANY / "icu_by_age.csv")
    assert (beds.kind, beds.table.age_group.nunique()) == ("stock", 9)


@pytest.mark.parametrize(
    "file",
    [
        *(GERMANY + name for name in ("cases_deaths_as_published.csv", "nowcast_r.csv")),
        GERMANY + "cases_by_age.csv",
        FIRST_HUB + "daily-incidence-cases_2021-02-01.csv.gz",
    ],
)
def test_germany_had_about_171_000_cases_in_the_week_to_19_december(real_data, file):
    rows = epiloom.estimate_rt(real_data / file, start="2020-12-19", end="2020-12-19").summary()
    assert rows.cases.item() == pytest.approx(171_000, rel=0.01)  # they date cases differently
