import copy
import json

import numpy as np
import pandas as pd
import pytest

import epiloom
from aggregate.travel.analysis.calibration import make_likelihood, seven_day_r
from aggregate.travel.solver import HOME
from tests.support import slow_travel
from tests.support.regions import by_region
from tests.support.studies import finished

STATES = ["susceptible", "exposed", "infected", "recovered", "dead"]
DESTINATIONS = """\
country,population,June 2020,Jul,2020-08-01,transmission_1,transmission_2,detection
Spain,47000000,22000,3300000,4400000,0.12,0.19,0.3
Austria,8900000,3100000,6400000,7800000,0.135,0.11,0.3
"""


def small(folder, changes=None, destinations=DESTINATIONS, **section):
    (folder / "abroad.csv").write_text(destinations)
    section = {"destinations": folder / "abroad.csv", "poor_recoveries": []} | section
    own = {f"travel.{key}": value for key, value in section.items()}
    return epiloom.Study.example("travel").with_settings(own | (changes or {}))


def real(real_data, changes=None):
    reports = {"travel.reports": real_data / "jhu/vintage_2021-04"}
    return epiloom.Study.example("travel").with_settings(reports | (changes or {}))


def blueprint_of(study):
    return study._prepared.scenario("baseline").blueprints["travel"]


def at_home(study, scenario=None):
    return finished(study, scenario).daily.query("region == 'all'").reset_index()


def jhu_files(folder, confirmed, deaths, recovered):
    """Write the same cumulative counts for three countries, from 1 April 2020 on."""
    dates = pd.date_range("2020-04-01", periods=len(confirmed)).strftime("%m/%d/%y")
    for name, counts in dict(confirmed=confirmed, deaths=deaths, recovered=recovered).items():
        table = pd.DataFrame(
            [counts] * 3, pd.Index(["Germany", "Spain", "Austria"], name="Country/Region"), dates
        )
        table.to_csv(folder / f"{name}.csv")
    return folder


@pytest.mark.parametrize("delay", [9.0, 12.37])
def test_the_solver_is_of_fourth_order_against_the_method_of_steps(tmp_path, delay):
    days = np.arange(100)
    active = 50_000 + 600 * days
    reports = jhu_files(tmp_path, 9000 * days + active, 100 * days, 8900 * days)
    section = dict(reports=reports, transmission=[0.3, 0.12], days_to_death=delay, fatality=0.1)
    section |= dict(change_points="2020-06-20", detection=0.5, exposed_ratio=2, traveller_risk=0)
    study = small(tmp_path, {"days": 40}, **section)
    start = epiloom.Model(study).regions["Germany"].counts
    assert (start["infected"], start["exposed"], start["dead"]) == (
        2 * active[61],
        4 * active[61],
        6100,
    )
    expected = slow_travel.solve(
        83_019_213,
        [start[state] for state in STATES],
        lambda t: 2 * np.interp(61 + t, days, active),
        np.where(days < 18, 0.3, 0.12),
        lambda _: 0,
        0.1,
        delay,
        40,
    )
    errors = [
        np.abs(
            at_home(study.with_settings({"travel.steps_per_day": n}))[STATES] / expected - 1
        ).max(axis=None)
        for n in (1, 2, 4)
    ]
    assert errors[0] < 1e-3
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx([4, 4], abs=0.5)


def test_imports_follow_equation_3_and_the_lever(tmp_path):
    closed = {"levers": {"travel": {"value": 0.5, "region": "Spain", "from": "2020-08-01"}}}
    model = epiloom.Model(small(tmp_path, closed, steps_per_day=2))
    when_travel_begins = {key: region.counts["infected"] for key, region in model.regions.items()}
    model.run()
    daily = model.daily
    infected, imported = by_region(daily, "infected"), by_region(daily, "imported").Germany.diff()
    infected = infected.fillna(when_travel_begins)
    midday = (infected + infected.shift()) / 2
    abroad = {
        "2020-06-14": (0, 0),
        "2020-06-15": (0.12 * 22_000 * 12 / 16, 0.135 * 3.1e6 * 12 / 16),
        "2020-07-20": (0.19 * 3.3e6 * 12 / 31, 0.11 * 6.4e6 * 12 / 31),
        "2020-09-10": (0.19 * 2.2e6 * 12 / 31, 0.11 * 7.8e6 * 12 / 31),
    }
    for day, (spain, austria) in abroad.items():
        expected = 2.97 * (spain * midday.Spain[day] / 47e6 + austria * midday.Austria[day] / 8.9e6)
        assert imported[day] == pytest.approx(expected, rel=0.01)
    whole, home = (
        daily[daily.region == region].drop(columns="region") for region in ("all", "Germany")
    )
    pd.testing.assert_frame_equal(whole, home.set_axis(whole.index))
    modelled = daily.dropna(subset="susceptible")
    assert np.allclose(modelled[STATES].sum(axis=1), modelled.population, rtol=1e-12)


def test_stepping_jumping_branching_and_restoring_agree(tmp_path):
    study = small(tmp_path, {"days": 25})
    jumping, stepping, early = (epiloom.Model(study) for _ in range(3))
    jumping.run()
    while stepping.running:
        stepping.step()
    early.run(hours=400)
    branch, fresh = copy.deepcopy(early), epiloom.Model(study)
    fresh.run(hours=400)
    fresh.cohorts["travel"].arrays["tracks"][:] = 0
    fresh.cohorts["travel"].restore(early.cohorts["travel"].save())
    for model in (stepping, branch, fresh):
        model.run()
        pd.testing.assert_frame_equal(model.daily, jumping.daily, check_exact=True)


def test_the_loss_is_smooth_in_the_delay(real_data):
    blueprint = blueprint_of(real(real_data))
    fit = make_likelihood(blueprint, {HOME: blueprint.countries[HOME]})
    delays = np.linspace(24, 27, 3001)
    values = np.array([[0.087, 0.137, 0.5, 0.005, delay, 0.1] for delay in delays])
    slopes = np.diff(fit.loss(values))
    # A kink would put a visible part of the slope's whole range between two neighbours.
    assert np.abs(np.diff(slopes)).max() < 0.005 * np.ptp(slopes)


QUICK = {"calibration.samples": 400, "calibration.chains": 2}


def test_known_parameters_are_recovered_and_the_fitted_study_replays_the_fit(tmp_path):
    section = dict(
        stand_in_noise=0.02, hold="detection", destination_detection=0.3, noise="estimated"
    )
    study = small(tmp_path, {"calibration.samples": 3000}, **section)
    result = study.calibrate(tmp_path / "fit", workers=1)
    rows = result.table("estimates").query("model == 'B'").set_index("parameter")
    truth = [np.ravel(study.get(f"travel.{name}"))[0] for name in rows.index]
    assert rows.converged.all()
    assert (
        np.abs(rows.best - truth) < 4 * rows.sd + 0.02 * rows.best
    ).all()  # the latter from abroad
    assert (rows.sd / rows.best < 0.2).all()
    assert rows.pointwise.to_numpy() == pytest.approx(1.96 * rows.sd.to_numpy(), rel=0.25)
    abroad = result.table("destinations").query("parameter.str.startswith('transmission')")
    assert (np.abs(abroad.best - [0.12, 0.19, 0.135, 0.11]) < 4 * abroad.sd).all()
    assert result.summary().set_index("model").bic.idxmin() == "B"

    assert json.loads((tmp_path / "fit/fit.json").read_text())["loss"] == result.loss
    course = result.table("courses").query("model == 'B'").set_index("course")
    for scenario, name in (
        ("baseline", "with travel"),
        ("no_travel", "no travel"),
        ("no_travel_in_september", "travel ends"),
    ):
        replayed = at_home(result.study, scenario)
        assert replayed.new_cases.to_numpy() == pytest.approx(
            course.new_cases[name].to_numpy(), rel=1e-7
        )


def test_model_a_comes_back_on_the_release_that_the_authors_saw(real_data):
    study = real(real_data, QUICK)
    germany = epiloom.Model(study.with_settings({"travel.detection": 1})).regions["Germany"].counts
    assert (germany["infected"], germany["recovered"], germany["dead"]) == (9407, 165_632, 8555)
    assert "Netherlands, Serbia, Spain, Sweden" in study.check()["Reports"]
    result = study.calibrate(workers=1)
    model = result.fit["models"]["A"]
    assert model["loss"] <= 0.45
    assert model["parameters"]["transmission_1"] == pytest.approx(0.0865, rel=0.1)
    assert model["parameters"]["transmission_2"] == pytest.approx(0.139, rel=0.1)
    assert result.table("destinations").country.nunique() == 55
    assert any("have not converged" in warning for warning in result.warnings)


def test_elasticities_agree_with_finite_differences_of_whole_runs(tmp_path):
    study = small(
        tmp_path,
        reports=jhu_files(
            tmp_path, *(np.arange(99) * n + m for n, m in ((900, 9000), (9, 0), (891, 0)))
        ),
    )
    result = study.sensitivity(tmp_path / "out")
    found = (
        result.table("elasticities")
        .set_index(["parameter", "state"])
        .elasticity.sort_index(kind="stable")
    )
    for key in ("transmission", "traveller_risk", "fatality", "days_to_death", "detection"):
        value = np.ravel(study.get(f"travel.{key}"))[0]
        high, low = (
            at_home(study.with_settings({f"travel.{key}": value * f})) for f in (1.001, 1 / 1.001)
        )
        for state in STATES:
            expected = np.log(high[state] / low[state]) / (2 * np.log(1.001))
            assert found[f"travel.{key}", state].to_numpy() == pytest.approx(
                expected.to_numpy(), abs=1e-4
            )
    grid = result.table("map")
    slow = grid.query("transmission < 0.1 and traveller_risk < 1")  # so few that they are linear
    assert slow.variation_by_traveller_risk.to_numpy() == pytest.approx(1, abs=0.02)
    lead = grid.elasticity_to_transmission - grid.elasticity_to_traveller_risk
    assert lead[grid.transmission < 0.02].median() < 0 < lead[grid.transmission > 0.12].min()
    assert (tmp_path / "out/sensitivity.csv").read_text().startswith("parameter,influence")


def test_the_seven_day_r_is_equation_24():
    assert seven_day_r(2.0 ** np.arange(12), 3)[9:].tolist() == [8, 8, 8]


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ({"transmission": [0.1, 0.1, 0.1]}, "one more than `change_points`"),
        ({"traveller_risk": [1, 2]}, "each of the 3 months"),
        ({"home": "Spain"}, "lists the home"),
        ({"poor_recoveries": "Span"}, 'Did you mean "Spain"'),
        ({"reports": "nowhere"}, "is none"),
        ({"destinations": DESTINATIONS.replace("Jul", "Oct")}, "no column for 2020-07"),
        ({"destinations": "country,population\nSpain,5"}, "has no travellers"),
        ({"destinations": DESTINATIONS.replace("0.3\n", "3\n")}, "from 0.001 to 1"),
        ({"fatality": 1, "days_to_death": 50}, "falls below 0"),
    ],
)
def test_wrong_settings_are_refused(tmp_path, section, message):
    with pytest.raises(epiloom.InputError, match=message):
        small(tmp_path, **section).run()


def test_reports_that_lack_a_country_or_the_dates_are_refused(tmp_path):
    reports = jhu_files(tmp_path, *[np.arange(70)] * 3)
    with pytest.raises(epiloom.InputError, match="needs at least 2020-05-25 to 2020-06-14"):
        small(tmp_path, reports=reports).check()
    with pytest.raises(epiloom.InputError, match=r"no reports for Deutschland.*such as Germany"):
        small(tmp_path, reports=reports, home="Deutschland").check()


def test_a_later_start_or_opening_leaves_the_daily_travellers_as_they_are(tmp_path):
    def on_5_august(changes=None, **section):
        calendar = blueprint_of(small(tmp_path, changes, **section)).calendar
        return calendar.abroad[0, calendar.dates.get_loc("2020-08-05")]

    expected = pytest.approx(4_400_000 * 12 / 31)
    assert on_5_august() == expected
    assert on_5_august(travel_from="2020-08-04") == expected
    assert on_5_august({"start": "2020-08-03"}, travel_from=None) == expected


def test_what_the_destinations_lack_is_said(tmp_path):
    text = "country,population,06/2019,Agust\nSpain,47000000,5,6\nAustria,8900000,5,6\n"
    days = np.arange(200)
    reports = jhu_files(tmp_path, 9000 * days + 50_000, 100 * days, 8900 * days)
    warnings = small(tmp_path, destinations=text, reports=reports).check()["Warnings"]
    assert all(words in warnings for words in ("end with June 2019", "Agust", "are guesses"))


def test_a_fit_needs_travellers_and_a_method_needs_parameters(tmp_path):
    late = "country,population,2020-07,2020-08,2020-09\nSpain,47000000,0,0,900\n"
    with pytest.raises(epiloom.InputError, match="nobody travels up to 2020-08-31"):
        small(tmp_path, destinations=late, fit_until="2020-08-31").calibrate()
    with pytest.raises(epiloom.InputError, match="nothing to vary"):
        small(tmp_path, {"sensitivity.method": "sobol"}).sensitivity()


def test_a_fit_says_that_it_misses_the_held_out_days_and_what_it_ignores(tmp_path):
    days = np.arange(200)
    confirmed = 50_000 + 900 * days + 20_000 * np.maximum(days - 152, 0)  # from September on
    reports = jhu_files(tmp_path, confirmed, 9 * days, 891 * days)
    changes = {"calibration.method": "metropolis", "calibration.samples": 40}
    changes |= {
        "calibration.hold_out_from": "2020-08-01",
        "scenarios.baseline.travel.fatality": 0.01,
    }
    study = small(tmp_path, changes, reports=reports, fit_until="2020-08-31")
    result = study.calibrate(workers=1)
    assert "Both miss the reports badly on the held-out days" in repr(result)
    assert "have not converged" in repr(result)
    warnings = "\n".join(result.warnings)
    assert "Model B misses the reported cases badly" in warnings
    assert "ignores calibration.hold_out_from." in warnings
    assert "sets travel.fatality itself" in warnings


def test_a_fit_leaves_out_what_the_reports_cannot_tell(tmp_path):
    no_july = DESTINATIONS.replace("3300000", "0").replace("6400000", "0")
    changes = {"calibration.method": "metropolis", "calibration.samples": 40}
    section = dict(hold="fatality", fatality=0, fit_until=None)
    result = small(tmp_path, changes, no_july, **section).calibrate(tmp_path / "out", workers=1)
    models = result.fit["models"]
    assert [name for name in models["C"]["parameters"] if "risk" in name] == [
        "traveller_risk_1",
        "traveller_risk_3",
    ]
    assert "In model B the loss does not depend on days_to_death," in "".join(result.warnings)
    assert models["A"]["cases_from_travel"] is None
    assert models["B"]["cases_from_travel"] > 0
    assert result.summary().forecast_with_travel.isna().all()
    assert "NaN" not in (tmp_path / "out/fit.json").read_text()


@pytest.mark.parametrize(
    ("key", "bound", "inside"), [("detection", 1, 0.9999), ("days_to_death", 1, 1.0001)]
)
def test_the_homes_elasticities_can_be_taken_at_a_bound(tmp_path, key, bound, inside):
    at_bound, nearby = (
        small(tmp_path, **{key: value}).sensitivity().summary().set_index("parameter")
        for value in (bound, inside)
    )
    pd.testing.assert_frame_equal(at_bound, nearby, check_like=True, atol=1e-3)


def test_an_elasticity_at_0_is_pointed_out(tmp_path):
    result = small(tmp_path, traveller_risk=0).sensitivity()
    assert "travel.traveller_risk is 0, so its elasticity is 0" in result.warnings[-1]
