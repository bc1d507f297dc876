"""A DataFrame reads like the same table in a clean CSV."""

import io
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abm_core.errors import InputError
from abm_core.inputs import Source
from abm_core.tables.table import read_table
from locations.commuters import read_commuters
from locations.contacts import read_contacts
from populations.regions import read_regions

CSV = "date,region,cases\n2020-03-28,01,1\n2020-03-29,02,20\n2020-03-30,01,\n"
DAYS = pd.date_range("2020-03-28", periods=3)


def frame(**columns):
    return pd.read_csv(io.StringIO(CSV), dtype={"region": str}).assign(**columns)


def cells(given):
    source = Source("a.csv", given.encode()) if isinstance(given, str) else Source.of(given)
    table = read_table(source, lambda _: False)
    return [table.titles, *table.body.rows(0, len(table))]


FRAMES = {
    "plain": frame(),
    "named index": frame().set_index("date"),
    "index that is a column too": frame().set_index("date", drop=False),
    "unnamed dates": frame().drop(columns="date").set_axis(DAYS),
    "unnamed periods": frame().drop(columns="date").set_axis(DAYS.to_period()),
    "filtered": frame().set_axis([7, 3, 12]),
    "joined": frame().set_axis([0, 1, 0]),
    "two levels": frame().set_index(["date", "region"]),
    "row numbers as a level": frame().set_index("date", append=True),
    "series": frame().set_index(["date", "region"])["cases"],
    "categories": frame(date=DAYS).astype("category"),
    "nullable": frame().convert_dtypes(),
    "backed by arrow": frame(date=DAYS).convert_dtypes(dtype_backend="pyarrow"),
    "objects": frame(date=DAYS.date, cases=np.array([1, "20", None], object)),
    "single precision": frame().astype({"cases": "float32"}),
    "sparse": frame().astype({"cases": "Sparse[float]"}),
    "summer time": frame(date=DAYS.tz_localize("Europe/Berlin")),
    "far east": frame(date=DAYS.tz_localize("Pacific/Auckland")),
    "arrow": pa.Table.from_pandas(frame(date=DAYS.date)),
}


@pytest.mark.parametrize("name", FRAMES)
def test_a_frame_has_the_cells_of_its_csv(name):
    assert cells(FRAMES[name]) == cells(CSV)


@pytest.mark.parametrize("days", [DAYS, DAYS.date, DAYS.to_period(), DAYS.tz_localize("Japan")])
def test_dates_may_label_the_columns(days):
    long = pd.DataFrame({"region": "01", "date": days, "cases": [1, 2, 3]})
    wide = cells("region,2020-03-28,2020-03-29,2020-03-30\n01,1,2,3\n")
    assert cells(long.pivot(index="region", columns="date", values="cases")) == wide
    assert cells(long.pivot(index="region", columns="date")) == wide


def test_months_and_weeks_are_named_as_in_files():
    periods = {"month": [pd.Period("2020-07")], "week": [pd.Period(date(2021, 1, 1), "W")]}
    assert cells(pd.DataFrame(periods))[1] == ("2020-07", "2020-W53")


@given(st.lists(st.floats(-1e12, 1e12) | st.sampled_from([1.234, 100.125]), min_size=1))
def test_numbers_arrive_exactly(numbers):
    for values in (numbers, np.array([*numbers, "NA"], object)):
        table = read_table(Source.of(pd.DataFrame({"a": "x", "b": values})), lambda t: t == "b")
        assert table.column("b").numbers(prefer_whole=True)[: len(numbers)].tolist() == numbers


KEYS, FLOWS = ["1001", "1002", "1003"], np.array([[0, 1.234, 3], [40, 0, 6], [7, 80, 0]])
LABELLED = pd.DataFrame(FLOWS, KEYS, KEYS)
NUMBERED = pd.DataFrame(FLOWS, [1001, 1002, 1003], [1001, 1002, 1003])
MATRICES = {
    "no labels": pd.DataFrame(FLOWS),
    "labels": LABELLED.iloc[::-1],
    "numbers as labels": NUMBERED.iloc[::-1],
    "unlabelled rows": pd.DataFrame(FLOWS, columns=KEYS),
    "unlabelled columns": pd.DataFrame(FLOWS[::-1, ::-1], KEYS[::-1]),
    "a column of labels": LABELLED.reset_index(names="home"),
    "by place of work": LABELLED.T.rename_axis(index="work", columns="home"),
    "pairs": LABELLED.stack().rename_axis(["home", "work"]),
}


@pytest.mark.parametrize("name", MATRICES)
def test_a_matrix_of_commuters(name):
    regions = read_regions(Source.of(pd.DataFrame({"key": KEYS, "population": 1000})))
    read, matrix = read_commuters(Source.of(MATRICES[name]), regions), np.zeros((3, 3))
    matrix[read.home, read.work] = read.people
    assert matrix.tolist() == FLOWS.tolist()


@pytest.mark.parametrize("rows", [None, ["0-14", "15-59", "60+"]])
@pytest.mark.parametrize("columns", [None, ["0-14", "15-59", "60+"]])
def test_a_matrix_of_contacts(rows, columns):
    read = read_contacts(Source.of(pd.DataFrame(FLOWS, rows, columns)), (0, 15, 60))
    assert read == pytest.approx(FLOWS)


def test_what_is_no_table_is_refused():
    with pytest.raises(InputError, match="path of a file or a DataFrame"):
        Source.of([1, 2])
