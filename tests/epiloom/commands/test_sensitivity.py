import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot as plt

import epiloom
from tests.support.curves import curve_study
from tests.support.studies import run_epiloom, small

LINEAR = {"curve.idle": [0, 1], "curve.level": [0, 100], "curve.slope": [0, 1]}


@pytest.fixture
def study(tmp_path, monkeypatch):
    return curve_study(tmp_path, monkeypatch)


def analyse(study, method, parameters, changes=None, **options):
    changes = {"sensitivity.method": method, "sensitivity.parameters": parameters} | (changes or {})
    return study.with_settings(changes).sensitivity(workers=1, **options)


@pytest.mark.parametrize("method", ["sweep", "morris"])
def test_effects_on_a_linear_model_are_exact_in_spite_of_shared_noise(study, method, tmp_path):
    result = analyse(
        study, method, LINEAR, {"curve.noise": 50, "replicates": 3}, out=tmp_path / "o"
    )
    summary = result.summary()
    assert summary.parameter.tolist() == ["curve.level", "curve.slope", "curve.idle"]
    for column in ("influence", "ci_low", "ci_high"):
        np.testing.assert_allclose(summary[column], [2000, 190, 0], atol=1e-6)
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "o/sensitivity.csv"), summary, check_dtype=False
    )
    assert [label.get_text() for label in result.plot().get_yticklabels()] == list(
        summary.parameter
    )
    plt.close()


def test_sobol_recovers_the_indices_of_the_ishigami_function(study, tmp_path):
    ranges = {f"curve.x{i}": [-np.pi, np.pi] for i in (1, 2, 3)}
    changes = {"outcome": "ishigami", "days": 1, "sensitivity.samples": 512}
    found = (
        analyse(study, "sobol", ranges, changes, out=tmp_path / "o")
        .summary()
        .sort_values("parameter")
    )
    assert found.influence.between(found.ci_low, found.ci_high).all()
    for low, high, exact in (
        (found.ci_low, found.ci_high, [0.5576, 0.4424, 0.2437]),
        (found.first_order_ci_low, found.first_order_ci_high, [0.3139, 0.4424, 0]),
    ):
        assert ((low < exact) & (high > exact) & (high - low < 0.4)).all()


def test_a_sweep_keeps_failed_points_and_the_other_methods_refuse_them(study):
    result = analyse(study, "sweep", {"curve.level": [-5, 10, 20]})
    assert result.samples.difference.tolist()[2:] == [0, 200]
    assert result.summary().influence.tolist() == [200]
    assert "1 point of 4 failed" in result.warnings[0]
    with pytest.raises(epiloom.InputError, match="the method needs all"):
        analyse(study, "morris", {"curve.level": [-5, 20]})
    with pytest.raises(epiloom.InputError, match="power of two"):
        analyse(study, "sobol", LINEAR, {"sensitivity.samples": 100})


def test_the_articles_sweeps_from_the_command(tmp_path):
    ran = run_epiloom(
        "sensitivity",
        "bavaria",
        "--set=people.size=20000",
        "--set=replicates=30",
        "--out",
        tmp_path,
    )
    assert ran.returncode == 0
    ranking = pd.read_csv(tmp_path / "sensitivity.csv")
    assert (len(ranking), ranking.parameter[0]) == (5, "people.places.work.size")
    assert ranking.ci_low[0] > 0
    as_it_stands = epiloom.Result.load(tmp_path).samples.query("value == 10").difference
    assert as_it_stands.tolist() == [0]


def test_elasticities_are_those_of_the_closed_form(tmp_path, monkeypatch):
    ranges = {"curve.level": [0, 50], "curve.slope": [0, 5]}
    changes = {"sensitivity": {"method": "elasticity", "parameters": ranges}}
    study = curve_study(tmp_path, monkeypatch).with_settings(changes)
    result = study.sensitivity(tmp_path / "out", workers=1)
    days = np.arange(20)  # the cases so far are (t + 1) (level + slope t / 2)
    by_day = result.table("elasticities").query("parameter == 'curve.level'").elasticity
    assert by_day.to_numpy() == pytest.approx(10 / (10 + days))
    assert result.summary().influence.tolist() == pytest.approx([19 / 29, 10 / 29])
    with pytest.raises(epiloom.InputError, match="can move a little"):
        study.with_settings({"sensitivity.parameters": {"curve.steps": [0, 5]}}).sensitivity()


@pytest.mark.parametrize("dated", [False, True])
def test_a_lever_that_replaces_its_timetable_is_named(dated):
    changes = {"sensitivity.parameters": {"open.school": [0, 1]}, "replicates": 2}
    changes |= {"levers": {"open.school": {"value": 1, "from": "2020-04-01"}} if dated else {}}
    warnings = small(changes).sensitivity(workers=1).warnings
    assert any("replaces the timetable's values" in warning for warning in warnings) != dated


def travel_elasticity(key, value, **changes):
    analysis = {"method": "elasticity", "parameters": {key: [0.1, 1]}}
    changes |= {key: value, "sensitivity": analysis}
    return epiloom.Study.example("travel").with_settings(changes).sensitivity(workers=1)


@pytest.mark.parametrize(
    ("key", "bound", "inside"),
    [
        ("travel.detection", 1.0, 0.999),
        ("travel.days_to_death", 1.0, 1.001),
        ("levers.travel", 1, 0.999),
    ],
)
def test_an_elasticity_can_be_taken_at_a_bound(key, bound, inside):
    at_bound, nearby = (travel_elasticity(key, v).summary().influence[0] for v in (bound, inside))
    assert at_bound == pytest.approx(nearby, rel=0.02)
    assert at_bound != 0


def test_elasticities_that_mislead_are_pointed_out():
    assert "is 0, so its" in travel_elasticity("travel.traveller_risk", 0.0).warnings[-1]
    # Below 2 days the solver takes a second step a day, and its error changes at a stroke.
    assert "not smooth in" in travel_elasticity("travel.latent_days", 2.0).warnings[-1]


@pytest.mark.parametrize("method", ["sweep", "morris", "sobol", "elasticity"])
def test_a_parameter_that_moves_no_outcome_is_named(study, method):
    samples = {} if method == "elasticity" else {"sensitivity.samples": 4}
    result = analyse(study, method, LINEAR, {"curve.idle": 0.5} | samples)
    assert len(result.warnings) == 1
    assert "curve.idle" in result.warnings[0]
    assert not (result.summary().ci_low < 0).any()


def test_the_report_gives_no_value_for_what_was_varied(tmp_path):
    ranges = {"people.infection_probability": [0.01, 0.3], "risk.shop": [0, 1]}
    own = {"people.infection_probability": 0.0777, "levers": {"risk.shop": 0.4321}}
    own |= {"people.initial_infections": 1, "sensitivity.samples": 2, "timetable": None}
    result = analyse(small(own), "morris", ranges, out=tmp_path / "out")
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "0.0777" not in page
    assert "0.4321" not in page
    assert "probability [varied] an hour; 1 infected" in page
    assert (result.samples.ci_high > 2 * result.samples["mean"]).any()
    assert result.samples.ci_low.min() >= 0


def test_an_elasticitys_report_gives_the_values_and_not_the_unused_ranges():
    topic = travel_elasticity("travel.detection", 0.4).manifest["understood"]["Sensitivity"]
    assert topic.startswith("travel.detection at 0.4;")


@pytest.mark.parametrize(
    "key", ["people.activities.school.latest_start", "scenarios.open_schools.people.rest_hours"]
)
def test_a_whole_number_that_is_unset_or_a_scenarios_is_varied_in_whole_steps(key):
    changes = {
        "scenarios.open_schools.people.rest_hours": 1,
        "sensitivity.scenario": "open_schools",
    }
    study = small(changes | {"sensitivity.parameters": {key: [8, 11]}})
    assert "from 8 to 11 (integer)" in study.check()["Sensitivity"]


def test_a_sweep_in_which_every_point_fails_is_refused(study):
    with pytest.raises(epiloom.InputError, match="Every point failed"):
        analyse(study, "sweep", {"curve.slope": [0, 1]}, {"curve.level": -1})
