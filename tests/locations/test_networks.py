"""The tables about regions: inhabitants, commuters, contacts and shapes."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from abm_core.errors import InputError
from abm_core.inputs import Source
from locations import stand_in
from locations.commuters import read_commuters
from locations.contacts import read_contacts
from locations.shapes import read_shapes
from populations.ages import group_names, regrouping, years_in
from populations.regions import read_regions
from tests.support.regions import COMMUTERS, THREE, three_regions

GROUPS = (0, 5, 15, 35, 60, 80)
MATRIX = [[0, 9000, 0], [30000, 0, 0], [2500, 1500, 0]]


def source(text):
    return Source("file", text.encode())


def as_matrix(commuters, size=3):
    matrix = np.zeros((size, size))
    matrix[commuters.home, commuters.work] = commuters.people
    return matrix.tolist()


@pytest.fixture(scope="module")
def regions():
    return read_regions(source(THREE))


@pytest.mark.parametrize(
    "text",
    [
        "AGS;Name;Einwohner;unter 15;15 bis unter 65;65 und mehr\n1001;A;1.000;100;600;300\n",
        '[{"ID_County": 1001, "name": "A", "<15": 100, "15-64 years": 600, ">64 years": 300}]',
        "key,name,A65+,A00-A14,A15-A64\n01001,A,300,100,600\ntotal,,300,100,600\n",
        "fips,name,age_0_15,age_15_65,age_65+,pop2020\n1001.0,A,99,594,297,1000\n",
        "ags,name,age,count\n1001,A,0-14,100\n1001,A,15-64,600\n1001,A,65+,300\n1001,A,total,1000",
    ],
)
def test_regions_read_alike_in_every_shape(text):
    regions = read_regions(source(text))
    assert (regions.keys, regions.names) == (("01001",), ("A",))
    assert regions.in_groups((0, 15, 65))[0] == pytest.approx([100, 600, 300])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("key,population\n1,5\n01,6", "row 3.*has a row already"),
        ("key,population\n1,5\n,6", "needs a key"),
        ("key,population\nall,5", "stands for all"),
        ("key,population\n1,-5", "from 0"),
        ("key,population\n1,5\n2,", "number of inhabitants"),
        ("key,age,count\n1,0-9,5\n1,10+,5\n2,10+,5", 'row 4 has no row for the ages "0-9"'),
        ("key,size\n1,5", "which column holds the inhabitants"),
        ("key,pop2019,pop2020\n1,5,6", "population_column"),
        ("key,0-9,20+\n1,5,6", "leave a gap"),
        ("key,0-19,10-29,30+\n1,5,6,7", "overlap"),
        ("key,0-19,20-39\n1,5,6", "Add the older ones"),
        ("key,population,0-19,20+\n1,50,6,7", "over 10 %"),
    ],
)
def test_wrong_regions_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_regions(source(text))


first_ages = st.sets(st.integers(1, 110), max_size=8).map(lambda ages: (0, *sorted(ages)))


@given(classes=first_ages, groups=first_ages)
def test_regrouping_keeps_everyone_within_their_ages(classes, groups):
    shares = regrouping(classes, groups)
    assert shares.sum(axis=1) == pytest.approx(1)
    for row, label in zip(shares, group_names(classes), strict=True):
        overlaps = [bool({*years_in(label)} & {*years_in(name)}) for name in group_names(groups)]
        assert (row > 0).tolist() == overlaps


def test_41_per_cent_of_those_over_74_are_under_80():
    assert regrouping((0, 75), (0, 80))[1, 0] == pytest.approx(0.41, abs=0.005)


@pytest.mark.parametrize(
    "text",
    [
        COMMUTERS,
        "Wohnort;Arbeitsort;Pendler\n2;1;30.000\n1;2;9.000\n3;1;2.500\n3;2;1.500\n1;1;77.000\n",
        "origin,destination,n\nSuburb,City,30000\nCity,Suburb,9000\nVillage,City,2500\n03,02,1500",
        "work\\home,01,02,03\n01,0,30000,2500\n02,9000,0,1500\n03,0,0,0\n",
        "0 9e3 0\n3.0e+04  0 0\n2500 1500 0 \n",
        "Commuters in 2020\n0,9000,0\n30000,5,0\n2500,1500,0\n",
        ",03,01,02\n02,,30000,\n03,0,2500,1500\n01,-,0,9000\n",
        "home,01,02,03,total\n01,0,9000,0,9000\n02,30000,0,0,30000\n03,2500,1500,0,4000\n",
    ],
)
def test_commuters_read_alike_in_every_shape(regions, text):
    assert as_matrix(read_commuters(source(text), regions)) == MATRIX


@given(
    cells=st.lists(st.integers(0, 10**7).map(lambda n: n / 16), min_size=9, max_size=9),
    separator=st.sampled_from([" ", "   ", ",", ";", "\t"]),
)
def test_any_bare_matrix_comes_back(regions, cells, separator):
    matrix = np.reshape(cells, (3, 3)) * (1 - np.eye(3))
    text = "\n".join(separator.join(f"{cell:.4f}" for cell in row) for row in matrix)
    assert as_matrix(read_commuters(source(text), regions)) == matrix.tolist()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("home,work,count\n01,02,5\n07,01,5\n08,01,5\n", 'row 3.*"07".*Nor has it 08.*01, 02, 03'),
        (",01,02,09\n01,0,1,2\n", 'column 4: found "09"'),
        (",01,02\n01,0,1\n03,1,1\n", '"03". That region has no column'),
        ("home,01,02\n", "is no matrix"),
        ("home,work,count\n01,02,5\n1,2,6\n", "has a row already"),
        ("home,work,count\n01,02,-5\n", "from 0"),
        ("0 1\n1 0\n", "2 rows of 2 numbers, and there are 3 regions"),
        ("0,1,2\n1,0,x\n1,1,0\n", 'row 2, column 3: found "x"'),
        ("home,work,distance_km\n01,02,5\n", 'no column "commuters"'),
        ("a,b\nc,d\n", "neither a list"),
    ],
)
def test_wrong_commuters_are_refused(regions, text, message):
    with pytest.raises(InputError, match=message):
        read_commuters(source(text), regions)


def test_contacts_are_regrouped_by_their_labels():
    labelled = source("age;20+;[0,20)\n0-19;3;6\n20+;7;1\n")
    assert read_contacts(labelled, (0, 20)).tolist() == [[6, 3], [1, 7]]
    assert read_contacts(labelled, GROUPS).sum(axis=1)[[0, 1, 3, 5]] == pytest.approx([9, 9, 8, 8])
    with pytest.raises(InputError, match="there are 6 age groups"):
        read_contacts(source("6 3\n1 7\n"), GROUPS)


def geojson(*keys):
    square = {"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [1, 1], [0, 0]]]}
    features = [{"properties": {"n": 1, "code": key}, "geometry": square} for key in keys]
    return json.dumps({"type": "FeatureCollection", "features": features, "source": "Ours"})


def test_shapes_find_their_key_and_name_those_without_a_partner(regions, tmp_path):
    assert [key for key, _ in read_shapes(source(geojson(3, "2")), regions).rings] == ["03", "02"]
    (tmp_path / "map.json").write_text(geojson("01", "02", "99"))
    warnings = three_regions(tmp_path, {"commuting.shapes": tmp_path / "map.json"}).check()[
        "Warnings"
    ]
    assert "maps lack 03" in warnings
    assert "shapes 99 belong to no region" in warnings
    for text, message in (
        (geojson(1)[:50], "cut short"),
        ("[1]", "not a GeoJSON"),
        (geojson(), "no polygon"),
    ):
        with pytest.raises(InputError, match=message):
            read_shapes(source(text), regions)


def test_the_stand_in_resembles_the_real_counties(real_data):
    table = real_data / "germany/counties.csv"
    real, ours = read_regions(Source.open(table)), stand_in.stand_in_regions()
    assert real.sizes == pytest.approx(pd.read_csv(table).population_2019)
    assert (len(ours), ours.sizes.sum()) == (len(real), pytest.approx(real.sizes.sum()))
    assert np.log(ours.sizes).std() == pytest.approx(np.log(real.sizes).std(), rel=0.1)
    matrix = real_data / "germany/mobility/commuter_migration_scaled.txt"
    flows = read_commuters(Source.open(matrix), real), stand_in.stand_in_commuters()
    matrices = np.array([as_matrix(commuters, 401) for commuters in flows])
    assert matrices[0, real.find("Pinneberg"), real.find("02000")] == pytest.approx(51_725, abs=1)
    assert matrices[1].sum() == pytest.approx(matrices[0].sum(), rel=0.1)
    top_five = np.median(np.sort(matrices)[..., -5:].sum(axis=2) / matrices.sum(axis=2), axis=1)
    assert top_five[1] == pytest.approx(top_five[0], abs=0.05)


def test_the_published_contacts_are_the_standard_ones(real_data, tmp_path):
    files = {
        p: next(real_data.glob(f"germany/contacts/*{p}*"))
        for p in ("home", "school", "work", "other")
    }
    own = three_regions(tmp_path, {"commuting.contacts": files})
    assert own.check()["Contacts"] == three_regions(tmp_path).check()["Contacts"]


def test_a_running_number_is_not_taken_for_the_key(regions):
    features = json.loads(geojson(3, 1, 2))
    for number, feature in enumerate(features["features"], start=1):
        feature["properties"]["n"] = number
    text = json.dumps(features)
    assert [key for key, _ in read_shapes(source(text), regions).rings] == ["03", "01", "02"]
    with pytest.raises(InputError, match="they disagree"):
        read_shapes(source(text.replace("code", "other")), regions)
