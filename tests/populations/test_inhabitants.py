"""Tables of inhabitants as statistical offices publish them: with tiers, sexes, ages and years."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import epiloom
from abm_core.errors import InputError
from abm_core.inputs import Source
from locations import stand_in
from locations.commuters import read_commuter_table, read_commuters
from populations.regions import read_regions
from populations.tiers import find_tiers

UK = """Code,Name,Geography,All ages
K02000001,UNITED KINGDOM,Country,1500
K03000001,GREAT BRITAIN,Country,1400
K04000001,ENGLAND AND WALES,Country,1150
E92000001,ENGLAND,Country,1000
E12000001,UPLANDS,Region,300
E06000001,Ashton,Unitary Authority,110
E10000001,Birchshire,County,190
E07000001,Birch East,District,60
E07000002,Birch West,District,130
E12000002,LOWLANDS,Region,700
E06000002,Cedar,Unitary Authority,320
E06000003,Elm,Unitary Authority,380
W92000004,WALES,Country,150
W06000001,Cwm,Unitary Authority,70
W06000002,Bryn,Unitary Authority,80
S92000003,SCOTLAND,Country,250
S12000001,Glen,Council Area,105
S12000002,Loch,Council Area,145
N92000002,NORTHERN IRELAND,Country,100
N09000001,Lough,District,45
N09000002,Down,District,55
"""
NUTS = {"EU27_2020": 9000, "DE": 900, "DE1": 700, "DE11": 300, "DE12": 400, "DE3": 200}
NUTS |= {"DE30": 200, "LU": 50, "LU0": 50, "LU00": 50}
CENSUS = """SUMLEV,REGION,STATE,COUNTY,STNAME,CTYNAME,POPESTIMATE2019
040,3,01,000,Alabama,Alabama,500
050,3,01,001,Alabama,Maple County,200
050,3,01,003,Alabama,Oak County,300
040,3,10,000,Columbia,Columbia,70
050,3,10,001,Columbia,Columbia,70
040,2,39,000,Ohio,Ohio,900
050,2,39,001,Ohio,Maple County,350
050,2,39,003,Ohio,Pine County,550
"""
WORLD = """Country Name,Country Code,2019,2020
Arab World,ARB,1,410
Egypt,EGY,1,400
Europe & Central Asia,ECS,1,830
Germany,DEU,1,800
High income,HIC,1,805
South Africa,ZAF,1,590
World,WLD,1,1790
"""
VINTAGES = "AGS,Altersgruppe,GueltigAb,Einwohner\n" + "".join(
    f"{key},{age},{since},{count * factor}\n"
    for key in ("11001", "11002")
    for since, factor in (("2020-01-01", 1), ("2021-08-26", 2))
    for age, count in (("A00+", 100), ("A00-A79", 93), ("A80+", 7))
)


def read(text, *columns):
    return read_regions(Source("file", text.encode()), *columns)


def sizes(regions):
    return dict(zip(regions.keys, regions.sizes.tolist(), strict=True))


def study(folder, text, **keys):
    (folder / "regions.csv").write_text(text)
    (folder / "study.toml").write_text(
        "format = 1\nstart = 2021-04-15\ndays = 3\nreplicates = 1\n[containment]\n"
        'regions = "regions.csv"\ninitial_infected = 1\n'
    )
    changes = {f"containment.{key}": value for key, value in keys.items()}
    return epiloom.Study.load(folder / "study.toml").with_settings(changes)


def eurostat():
    ages = {"TOTAL": 1, "Y_LT15": 0.2, "Y15-64": 0.5, "Y_GE65": 0.3, "Y65-79": 0.2, "Y_GE80": 0.1}
    return "freq,sex,age,geo,TIME_PERIOD,OBS_VALUE\n" + "".join(
        f"A,{sex},{age},{geo},2020,{round(size * share * part)}\n"
        for geo, size in NUTS.items()
        for sex, part in (("F", 0.6), ("M", 0.4), ("T", 1))
        for age, share in (ages | {"UNK": 0}).items()
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (eurostat(), {"DE11": 300, "DE12": 400, "DE30": 200, "LU00": 50}),
        (CENSUS, {"01001": 200, "01003": 300, "10001": 70, "39001": 350, "39003": 550}),
        (
            "key,population\nDG,400\n01,340\n01001,90\n01002,250\n02,60\n",
            {"01001": 90, "01002": 250, "02": 60},
        ),
        ("name,parent,pop\nA,N,10\nN,,30\nB,N,20\nC,,5\n", {"A": 10, "B": 20, "C": 5}),
        ("key,name,pop\n0,Total,30\n1,A,10\n2,B,20\n", {"1": 10, "2": 20}),
        ("name,pop\nA,123457\nLand,358025\nB,234568\n", {"A": 123457, "B": 234568}),
        ("key,sex,count\nA,m,4\nA,f,5\nB,m,1\nB,f,2\nB,total,3\n", {"A": 9, "B": 3}),
        ("id,name,sex,count\n1,A,0,9\n2,A,1,4\n3,A,2,5\n", {"A": 9}),
        ("id,name,year,pop\n1,A,2011,4\n2,B,2021,5\n", {"1": 4, "2": 5}),
        (
            "note,state,county,pop\n,1,1,4\n,2,1,5\n,2,2,7\nTotal,,,20\n",
            {"01001": 4, "02001": 5, "02002": 7},
        ),
        ("key,male,female\nA,4,5\n", {"A": 9}),
        ("key,A00+,A00-A59,A60+\nA,9,4,5\n", {"A": 9}),
        ("key,age,count\nA,0-59,4\nA,60+,4\nA,unknown,2\n", {"A": 10}),
        ("county,state,pop\nMaple,Ohio,3\nMaple,Texas,7\n", {"Maple, Ohio": 3, "Maple, Texas": 7}),
    ],
)
def test_everyone_counts_once(text, expected):
    assert sizes(read(text)) == pytest.approx(expected)


@pytest.mark.parametrize(
    "text",
    [
        "key,pop\nA,100000\nB,200000\nC,300000\n",
        "key,pop\n" + "".join(f"{n},1000\n" for n in range(1, 11)),
        "key,pop\n" + "".join(f"R{n},{9000 // n}\n" for n in range(1, 120)),
        "key,state,pop\nA,N,10\nB,N,20\nC,N,30\nD,S,10\nE,S,20\nF,S,30\n",
        "name,state,pop\nBremen,Bremen,567559\nBremerhaven,Bremen,113643\n",
        "code,name,pop\nDE,Germany,83166711\nBE,Belgium,11522440\nBY,Belarus,9408400\n",
        "name,pop\nAll Saints,12001\nEast,19007\nWest,11003\n",
        "name,pop\nEU,447319916\nUS,331449281\nChina,1411778724\n",
        "key,0-59,60+\nCity,401001,99003\n"
        + "".join(f"{k},7900{n},1900{n}\n" for n, k in enumerate("ABCDE")),
    ],
)
def test_a_coincidence_makes_no_total(text):
    assert len(read(text)) == text.count("\n") - 1


def test_many_plain_regions_have_no_totals():
    regions = stand_in.stand_in_regions()
    tiers = find_tiers(regions.people, regions.keys, regions.names, {})
    assert (tiers.parts, tiers.doubtful) == ({}, [])


@given(st.integers(0, 10**6), st.lists(st.integers(1, 5), min_size=2, max_size=5))
def test_totals_and_the_order_of_rows_change_nothing(seed, counties):
    random = np.random.default_rng(seed)
    finest = {
        f"{state:02}{county:03}": int(random.integers(10**4, 10**6))
        for state, count in enumerate(counties, start=1)
        for county in range(1, count + 1)
    }
    rows = finest | {"XX": sum(finest.values())}
    for key, size in finest.items():
        rows[key[:2]] = rows.get(key[:2], 0) + size
    lines = random.permutation([f"{key},{size}\n" for key, size in rows.items()])
    assert sizes(read("key,population\n" + "".join(lines))) == finest


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({}, "11 regions with 1,500"),
        ({"only": "England"}, "5 regions with 1,000"),
        ({"only": "Great Britain", "without": ["E12000001", "Wales"]}, "4 regions with 950"),
        ({"only": "Region"}, "2 regions with 1,000"),
        ({"where": {"Geography": "Region"}}, "2 regions with 1,000"),
        ({"without": ["Country", "Region", "Birchshire"]}, "11 regions with 1,500"),
    ],
)
def test_a_total_stands_for_the_regions_within_it(tmp_path, keys, expected):
    assert study(tmp_path, UK, **keys).check()["Regions"].startswith(expected)


def test_a_tier_of_totals_can_be_simulated_unless_they_overlap(tmp_path):
    assert (
        study(tmp_path, CENSUS, without="050").check()["Regions"].startswith("3 regions with 1,470")
    )
    with pytest.raises(InputError, match='"GREAT BRITAIN" overlaps another total'):
        study(tmp_path, UK, only="Country").check()


def test_a_list_of_all_the_totals_leaves_out_just_them(tmp_path):
    check = study(tmp_path, CENSUS, without=["01000", "10000", "39000"]).check()
    assert check["Regions"].startswith("5 regions with 1,470")
    assert "STATE, COUNTY, CTYNAME, POPESTIMATE2019" in check["Regions"]
    assert "totals of other rows: Alabama, Columbia, Ohio" in check["Regions"]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("key,pop\nDE,900\nDE1,700\nDE11,300\nDE2,200\n", '300 of the 700 inhabitants of "DE1"'),
        ("key,pop\nA,300\nB,400\nTotal,900\n", '700 of the 900 inhabitants of "Total"'),
        ("key,pop\nR1,300\nR11,100\nR12,200\nR2,50\n", "inhabitants of R1 may be the sum"),
        ("key,pop\nA,100\nB,200\nC,300\n", "inhabitants of C may be the sum"),
        (
            "name,area type,pop\nLand,Country,900\nA,County,300\nB,County,400\n",
            '700 of the 900 inhabitants of "Land"',
        ),
    ],
)
def test_doubts_about_totals_are_stated(tmp_path, text, warning):
    assert warning in study(tmp_path, text).check()["Warnings"]


def test_groups_of_countries_are_not_added_to_them(tmp_path):
    assert sizes(read(WORLD, None, "2020")) == {"Egypt": 400, "Germany": 800, "South Africa": 590}
    with pytest.raises(InputError, match="does not say which regions lie within"):
        study(tmp_path, WORLD, population_column="2020", only="High income").check()
    text = WORLD.replace("High income", "Rich")
    with pytest.raises(InputError, match=r"2,595 inhabitants, and it has 1,790.*Rich, Germany"):
        study(tmp_path, text, population_column="2020").check()
    assert (
        "1,790"
        in study(tmp_path, text, population_column="2020", without="Rich").check()["Regions"]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (VINTAGES, 'has "2020-01-01", "2021-08-26", so set where = { GueltigAb = "2021-08-26" }'),
        ("id,name,year,pop\n1,A,2019,5\n2,A,2020,6\n", 'where = { year = "2020" }'),
        ("key,sex,count\nA,m,4\nA,f,5\nB,m,1\n", "row 4.*neither one row for both sexes"),
        ("name,pop\nMaple,3\nMaple,7\n", "has a row already"),
        ("key,pop\nA,3\nB,-\n", r"where = { pop = { min = 0 } }"),
        ("idx,id_region,size,value\n0,7,1,50\n1,7,2,30\n", "id_region.*key_column"),
        (WORLD, 'population_column = "2020"'),
    ],
)
def test_what_is_no_whole_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_where_holds_for_the_table_that_has_the_column(tmp_path):
    (cases := tmp_path / "cases.csv").write_text(
        "date,region,kind,new_cases\n"
        + "".join(f"2021-{m}-{d:02},11001,all,0\n" for m in ("03", "04") for d in range(1, 31))
    )
    where = {"GueltigAb": "2021-08-26", "kind": "all"}
    check = study(tmp_path, VINTAGES, where=where, cases=cases, initial_infected=None).check()
    assert check["Regions"].startswith("2 regions with 400")
    assert "6 of 12 rows" in check["Regions"]
    with pytest.raises(InputError, match=r'neither .*regions.csv nor .*cases.csv.*"kind"'):
        study(tmp_path, VINTAGES, where={"kinds": "all"}, cases=cases).check()


def test_berlins_districts_have_their_published_inhabitants(tmp_path, real_data):
    text = (real_data / "districts/population.csv").read_text()
    with pytest.raises(InputError, match=r"2021-08-26.*where = { GueltigAb"):
        read(text)
    check = study(tmp_path, text, where={"GueltigAb": "2021-08-26"}).check()
    assert check["Regions"].startswith("12 regions with 3,664,088")


TIERED = "key,population\n01,300\n01001,100\n01002,200\n"


@pytest.mark.parametrize(
    "text",
    [
        "0 5\n7 0\n",
        "0 7 5\n5 0 5\n7 7 0\n",
        "home,work,count\n01001,01002,5\n01002,01001,7\n01001,01,5\nAll,01001,7\n",
        "home,work,sex,n\n01001,01002,m,2\n01001,01002,f,3\n01002,01001,total,7\n01002,01001,m,1",
        "home,01,01001,01002,All\n01,0,7,5,12\n01001,5,0,5,5\n01002,7,7,0,7\nAll,1,7,5,12\n",
    ],
)
def test_commuters_of_totals_are_left_out(text):
    assert read_commuters(Source("file", text.encode()), read(TIERED)).people.tolist() == [5, 7]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("home,work,year,n\n1001,1002,2019,5\n1001,1002,2020,6\n", 'where = { year = "2020" }'),
        ("home,work,n\n01,01,5\n", "only about totals"),
    ],
)
def test_commuters_that_are_no_whole_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        read_commuters(Source("file", text.encode()), read(TIERED))


@pytest.mark.parametrize(
    ("cells", "is_missing"), [(",", False), ("-,0", False), (",0", True), ("NA,4", True)]
)
def test_a_missing_count_of_commuters_is_named(cells, is_missing):
    text = f"home,A,B,C\nA,0,{cells}\nB,1,0,2\nC,3,4,0\n"
    table = read_commuter_table(Source("file", text.encode()), read("key,pop\nA,7\nB,8\nC,9\n"))
    assert ['row 2, column "B"' in text for text in table.warnings] == [True] * is_missing
