import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from abm_core.bundled import bundled
from populations import (
    InputError,
    draw_people,
    read_survey,
    reweight,
    stand_in_survey,
    who_lives_with_whom,
)
from populations.conditions import as_range
from populations.raking import rake


@pytest.fixture(scope="module")
def survey():
    people = draw_people(stand_in_survey(), 3000)
    return read_survey(people[["household", "age", "sex"]])


def fitted(folder, survey, text, **options):
    (folder / "totals.csv").write_text(text, encoding="utf-8")
    keys = {key: options.pop(key) for key in ("zone", "dimensions") if key in options}
    return reweight(survey, {"file": folder / "totals.csv", **keys}, **options)


@given(st.integers(0, 10**6))
def test_totals_that_can_be_met_are_met(seed):
    generator = np.random.default_rng(seed)
    counts, start = generator.poisson(0.7, (40, 6)).astype(float), generator.uniform(0.1, 9, 40)
    counts = np.column_stack([counts, counts[:, 0] + counts[:, 1]])  # one that others imply
    totals = generator.lognormal(3, 1.5, 40) @ counts
    np.testing.assert_allclose(rake(start, counts, totals) @ counts, totals, rtol=1e-6)


def test_the_weights_are_those_of_least_relative_entropy():
    generator = np.random.default_rng(1)
    counts, start = generator.poisson(1, (12, 3)).astype(float), generator.uniform(1, 2, 12)
    totals = generator.uniform(1, 3, 12) @ counts
    best = optimize.minimize(
        lambda w: (w * np.log(w / start) - w).sum(),
        start,
        bounds=[(1e-9, None)] * 12,
        constraints=optimize.LinearConstraint(counts.T, totals, totals),
        tol=1e-12,
    )
    np.testing.assert_allclose(rake(start, counts, totals), best.x, rtol=1e-4)


@pytest.mark.parametrize(
    ("label", "words"),
    [
        ("0\u20134", "from 0 to 4"),
        ("5 to 9 years", "from 5 to 9"),
        ("85+", "from 85"),
        ("unter 1 Jahr", "below 1"),
        ("17-Jährige", "17"),
        ("6 bis unter 15 Jahre", "from 6 below 15"),
        ("6 Personen und mehr", "from 6"),
        ("05-Sep", "None"),
        ("2020-05-09", "None"),
        ("9-5", "None"),
    ],
)
def test_labels(label, words):
    assert str(as_range(label)) == words


@pytest.mark.parametrize(
    "text",
    [
        "sex,age,people\nmale,0-39,2100\nfemale,0-39,2000\nm,40+,2400\nf,40+,3000\n",
        "Age;Men;Women;Total;Notes\nunder 40;2.100;2.000;4.100;\n40 and over;2.400;3.000;5.400;x\n",
        "region,sex,under 40,40+,percent\nBremen,m,1,1,9\nHamburg,m,2100,2400,47\n"
        ",f,2000,3000,53\n",
        "region,year,sex,age,count\nHamburg,2019,m,<40,2100\nHamburg,2019,f,<40,2000\n"
        "Hamburg,2019,m,40+,2400\nHamburg,2019,f,40+,3000\nHamburg,2021,f,40+,1\nBremen,2019,f,40+,1\n",
        "Tabelle 1\nBevölkerung: Länder, Geschlecht;;;;;\n;;Bremen;;Hamburg;\n"
        ";;männlich;weiblich;männlich;weiblich\n"
        "31.12.2018;unter 40 Jahre;1;1;1;1\n31.12.2019;unter 40 Jahre;1;1;2100;2000\n"
        ';40 Jahre und mehr;1;1;2400;3000\n;Insgesamt;2;2;4500;5000\n______\n"Zwei\nZeilen"\n',
    ],
    ids=["list", "sexes across", "ages across", "regions and years", "Destatis"],
)
def test_every_shape_gives_the_same_weights(tmp_path, survey, text):
    result = fitted(tmp_path, survey, text, region="Hamburg", on="2020-03-01")
    people = survey.people.assign(weight=result.weights[survey.people.household])
    found = people.groupby([people.age >= 40, "sex"], observed=True).weight.sum()
    np.testing.assert_allclose(found, [2100, 2000, 2400, 3000], rtol=1e-6)


def test_people_households_and_shares_at_once(survey):
    people = pd.DataFrame({"age": ["0-19", "20+"], "people": [2000, 8000]})
    sizes = pd.DataFrame({"size": ["1", "2", "3+"], "households": ["50 %", "30 %", "20 %"]})
    result = reweight(survey, [people, sizes])
    size = survey.people.groupby("household").size()
    assert result.stands_for == pytest.approx(10_000)
    assert np.average(size == 1, weights=result.weights) == pytest.approx(0.5)
    np.testing.assert_allclose(result.fit.weighted, result.fit.target, rtol=1e-6)
    assert result.effective_size < survey.effective_size == len(size)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "age,people\n0-109,900\n110+,5\n",
            r"row 3.*5 people \(age from 110\): the survey has none",
        ),
        (
            "sex,people\nmale,500\nfemale,500\ntotal,1500\n",
            r"3 of 3 totals(.*\n)+.*row 4.*conflicts",
        ),
        (
            "size,people,households\n1,100,300\n",
            r"300 households \(household_size 1\): it conflicts",
        ),
        ("age,people\n05-Sep,900\n", "row 2.*write 5 to 9"),
        ("income,people\nlow,900\n", 'no column "income"'),
        ("role,people\nstudents,900\n", 'row 2, column "role".*Did you mean "student"'),
        ("age,people\n0+,-4\n", 'found "-4"'),
        ("size,n\n1,4\n", "whether it counts people or households"),
        ("zone,age,people\na,0+,4\n,0+,4\n", "has no zone, and others have"),
        ("region,people\nBremen,4\nHessen,4\n", "several regions"),
        ("age,people\n0-20,5\n20+,5\n", "age 20 ends one range and begins another"),
        ("zone,people\na,5\na,6\n", "row 3.*a second time for zone a"),
        ("size,households\n1,0.4\n2+,0.6\n", "If these are shares"),
        (",Hamburg\n1,550\n2,200\n", "Name them all in `dimensions`"),
        ("people\n0\n", "no household with any weight"),
    ],
)
def test_impossible_conflicting_and_wrong_totals_are_named(tmp_path, survey, text, message):
    with pytest.raises(InputError, match=message):
        fitted(tmp_path, survey, text)


def test_zones_of_two_tables_are_matched_or_refused(survey):
    people = pd.DataFrame({"zone": ["01", "North", "Total (all)"], "people": [900, 2100, 3000]})
    homes = pd.DataFrame({"zone": ["1", "north"], "households": [400, 1000]})
    assert reweight(survey, [people, homes]).stands_for == pytest.approx(3000)
    with pytest.raises(InputError, match='the zone "North" is not in every table'):
        reweight(survey, [people, homes.head(1)])


def test_a_workbooks_rounded_percentages_are_shares(tmp_path, survey):
    book = openpyxl.Workbook()
    book.active.append(["size", "households"])
    for row, (size, share) in enumerate([(1, 0.42), (2, 0.33), ("3+", 0.24)], start=2):
        book.active.append([size, share])
        book.active.cell(row, 2).number_format = "0%"
    book.save(tmp_path / "sizes.xlsx")
    fit = reweight(survey, tmp_path / "sizes.xlsx").fit
    np.testing.assert_allclose(fit.weighted / fit.weighted.sum(), np.array([42, 33, 24]) / 99)


def test_a_compromise_lies_between_totals_that_conflict(tmp_path, survey):
    result = fitted(tmp_path, survey, "sex,people\nmale,500\nfemale,500\n,1500\n", compromise=True)
    assert 1000 < result.stands_for < 1500


@settings(max_examples=20)
@given(
    st.lists(st.tuples(st.integers(0, 300), st.integers(0, 300)), min_size=1, max_size=5),
    st.integers(0, 99),
)
def test_each_zone_gets_its_due(survey, counts, seed):
    counts = [(1, 1), *counts]
    rows = [
        (f"0{zone}", size, count)
        for zone, pair in enumerate(counts)
        for size, count in enumerate(pair, 1)
    ]
    rows += [(f"0{zone}", "3+", 0) for zone in range(len(counts))]
    result = reweight(survey, pd.DataFrame(rows, columns=["zone", "size", "households"]))
    people = draw_people(result, "all", seed=seed).drop_duplicates("household")
    drawn = people.groupby(["zone", "household_size"], observed=False).size().unstack()
    assert list(drawn.index) == [f"0{zone}" for zone in range(len(counts))]
    assert drawn.to_numpy().tolist() == [list(pair) for pair in counts]


def shares(people):
    ages = people.groupby(["sex", np.minimum(people.age // 5, 17)], observed=False).size()
    sizes = (
        np.minimum(people.drop_duplicates("household").household_size, 6)
        .value_counts()
        .sort_index()
    )
    return 100 * ages.to_numpy() / len(people), 100 * sizes.to_numpy() / sizes.sum()


@pytest.mark.parametrize("state", ["Saarland", "Hamburg"])
def test_the_mikrozensus_of_2002_can_stand_for_a_state_today(real_data, mikrozensus, state):
    figures = bundled("germany")["regions"][state]
    sizes = pd.DataFrame({"size": [*"12345", "6+"], "households_share": figures["sizes_2011"]})
    tables = [real_data / "surveys/published-tables/12411-0013.csv", sizes]
    result = reweight(
        read_survey(mikrozensus, "mikrozensus"), tables, region=state, on="2020-03-01"
    )
    ages = np.array(figures["men"] + figures["women"])
    assert result.stands_for == pytest.approx(ages.sum(), rel=1e-3)
    by_age, by_size = shares(draw_people(result, 100_000))
    misses = abs(by_age - 100 * ages / ages.sum()).max(), abs(by_size - figures["sizes_2011"]).max()
    print(state, np.round(misses, 3), round(result.effective_size))
    assert max(misses) < 0.5


def test_oregon_meets_its_tract_totals_and_doubles_nobody(real_data, tmp_path):
    folder = real_data / "surveys/acs-oregon"
    (tmp_path / "layout.toml").write_text(
        'based_on = "acs"\nextra = { workers = "NWESR", type = "HTYPE" }'
    )
    survey = read_survey(
        folder / "per_sample.csv",
        tmp_path / "layout.toml",
        households=folder / "seed_households.csv",
    )
    assert (len(survey.people), len(survey.weights)) == (10_051, 4213)
    assert survey.weights.sum() == pd.read_csv(folder / "seed_households.csv").WGTP.sum()

    workers, types = [f"HHWORK{n}" for n in range(4)], ["SF", "MF", "MH", "DUP"]
    households = {title: {"workers": n if n < 3 else {"min": 3}} for n, title in enumerate(workers)}
    households |= {title: {"type": n} for n, title in enumerate(types, start=1)} | {"HHBASE": {}}
    file = folder / "control_totals_tract.csv"
    table = {
        "file": file,
        "zone": "TRACTGEOID",
        "households": households,
        "people": {"POPBASE": {}},
    }
    people = draw_people(reweight(survey, table), "all")

    first, wanted = people.drop_duplicates("household"), pd.read_csv(file)
    drawn = [
        pd.crosstab(first.zone, np.minimum(first.workers, 3)),
        pd.crosstab(first.zone, first.type),
    ]
    drawn = pd.concat([*drawn, first.zone.value_counts(), people.zone.value_counts()], axis=1)
    drawn = drawn.loc[wanted.TRACTGEOID.astype(str)].to_numpy()
    wanted = wanted[[*workers, *types, "HHBASE", "POPBASE"]].to_numpy()
    print(
        len(people),
        abs(drawn - wanted).sum() / wanted.sum(),
        abs(drawn - wanted).sum(0) / wanted.sum(0),
    )
    assert abs(drawn - wanted).sum() / wanted.sum() < 0.01


def test_who_lives_with_whom_by_hand():
    people = pd.DataFrame(
        {"household": [7, 7, 7, 2], "role": ["worker", "pupil", "pupil", "worker"]}
    )
    company = who_lives_with_whom(people).loc[["pupil", "worker"], ["pupil", "worker"]]
    assert company.to_numpy().tolist() == [[2, 1], [1, 1]]


def test_the_stand_in_is_close_to_real_households(mikrozensus):
    real = reweight(read_survey(mikrozensus, "mikrozensus"), "published")
    tables = [who_lives_with_whom(draw_people(s, 1_000_000)) for s in (stand_in_survey(), real)]
    print(*(table.round(2) for table in tables), sep="\n")
    assert abs(tables[0] - tables[1]).mean(axis=None) < 0.1
    assert abs(tables[0] - tables[1]).max(axis=None) < 0.35
