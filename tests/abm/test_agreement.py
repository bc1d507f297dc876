"""The kernel against the authors' program, and against the slow model.

EPILOOM_SLOW_RUNS raises the number of slow runs, and so narrows the tolerances. Use `-s` to see
the means.
"""

import os
from datetime import date

import numpy as np
import pytest

import epiloom
import populations
from tests.support.slow_people import SlowModel
from tests.support.slow_society import SlowSociety, belonging
from tests.support.studies import outbreak, standard_error

SLOW_RUNS = int(os.environ.get("EPILOOM_SLOW_RUNS", "6"))
DAYS = [7, 14, 28, 56, 99]
SCENARIOS = ["baseline", "no_quarantine"]

# Kaffai and Heiberger's program on the made-up survey: mean cumulative cases, their standard
# errors, and the share of cases aged 60 or more.
AUTHORS = {
    "baseline": ([138.0, 195.9, 248.2, 303.1, 337.1], [0.5, 1.1, 2.5, 5.5, 9.8], 0.124),
    "no_quarantine": ([140.7, 207.6, 332.3, 635.6, 1486.3], [0.6, 1.4, 4.7, 15.7, 44.8], 0.080),
}


@pytest.fixture(scope="module")
def made_up(real_data):
    return real_data / "surveys/made-up-soep-layout.csv"


@pytest.fixture(scope="module")
def result(made_up):
    changes = {
        "replicates": 400,
        "people.size": 10_000,
        "people.survey": made_up,
        "people.layout": "soep",
        "people.reported_before": 50,
        "people.infection_probability": 0.06,
        "people.quarantine_delay_hours": 29,
    }
    return (
        epiloom.Study.example("baden-wuerttemberg").with_settings(changes).run(scenarios=SCENARIOS)
    )


def kernel_cases(result, scenario, days=DAYS):
    rows = result.daily[result.daily.scenario == scenario]
    by_day = rows.pivot(index="replicate", columns="date", values="cumulative_cases")
    return by_day.to_numpy()[:, np.array(days) - 1]


def slow_cases(file, scenario, ticks_a_day, delay):
    survey = populations.read_survey(file, "soep")
    settings = dict(probability=0.06, quarantine=scenario == "baseline", delay=delay)
    models = (
        SlowModel(survey, 10_000, date(2020, 3, 21), **settings, ticks_a_day=ticks_a_day, rng=seed)
        for seed in range(SLOW_RUNS)
    )
    return 50 + np.array([model.cases_after(DAYS) for model in models])


def show(title, cases):
    print(f"\n{title}: {cases.mean(axis=0).round(1)} ({standard_error(cases).round(1)})")


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_kernel_agrees_with_the_authors_program(made_up, result, scenario):
    means, errors, share_old = AUTHORS[scenario]
    cases = kernel_cases(result, scenario)
    show(f"kernel, {scenario}", cases)
    allowed = 0.10 * np.array(means) + 2 * np.hypot(errors, standard_error(cases))
    assert (abs(cases.mean(axis=0) - means) <= allowed).all()

    ages = result.table("ages").query("scenario == @scenario").groupby("age_group").new_cases.sum()
    # The program also counts the 50 cases reported before, with the ages of 50 random people.
    survey, earlier = populations.read_survey(made_up, "soep"), 50 * len(cases)
    old = ages[["60-69", "70-79", "80+"]].sum() + earlier * survey._shares @ (
        survey.people.age >= 60
    )
    share = old / (ages.sum() + earlier)
    print(f"share aged 60 or more: {share:.3f}")
    assert share == pytest.approx(share_old, rel=0.10)


@pytest.mark.long
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_slow_model_without_nights_agrees_with_the_authors_program(made_up, scenario):
    means, errors, _ = AUTHORS[scenario]
    cases = slow_cases(made_up, scenario, ticks_a_day=18, delay=22)
    show(f"slow model without nights, {scenario}", cases)
    # The spread of 87 of the authors' runs is known better than that of a few of ours.
    error = np.array(errors) * np.sqrt(1 + 87 / SLOW_RUNS)
    assert (abs(cases.mean(axis=0) - means) <= 0.02 * np.array(means) + 3 * error).all()


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_kernel_agrees_with_the_slow_model(made_up, result, scenario):
    slow, fast = slow_cases(made_up, scenario, 24, delay=29), kernel_cases(result, scenario)
    show(f"slow model, {scenario}", slow)
    error = fast.std(axis=0, ddof=1) * np.sqrt(1 / len(slow) + 1 / len(fast))
    assert (abs(slow.mean(axis=0) - fast.mean(axis=0)) <= 3 * error).all()


def test_kernel_agrees_with_the_slow_model_in_every_place():
    """A small, fast outbreak that begins before the lockdown, so that every rule matters."""
    start, days, places = date(2020, 3, 5), [7, 14, 21], ["home", "kindergarten", "school"]
    places += ["work", "university", "shop"]
    survey = populations.stand_in_survey("Hamburg")
    settings = dict(probability=0.12, delay=12, quarantine=True, ticks_a_day=24)
    slow = []
    for seed in range(10 * SLOW_RUNS):
        model = SlowModel(survey, 2000, start, **settings, rng=seed)
        slow.append(model.cases_after(days) + [model.cases_by_place()[place] for place in places])

    changes = {"start": start, "days": 21, "replicates": 600, "calibration.observed": None}
    changes |= {"levers.quarantine": "yes", "people.size": 2000, "people.reported_before": 0}
    changes |= {"people.infection_probability": 0.12, "people.quarantine_delay_hours": 12}
    changes |= {"people.places.school.size": 22, "people.places.kindergarten.size": 15}
    result = epiloom.Study.example("hamburg").with_settings(changes).run(scenarios="baseline")
    by_place = result.table("places").groupby(["replicate", "place"]).new_cases.sum().unstack()
    fast = np.hstack([kernel_cases(result, "baseline", days), by_place[places]])
    show("slow model by day and place", np.array(slow))
    show("kernel by day and place", fast)
    assert (abs(np.mean(slow, axis=0) - fast.mean(axis=0)) <= 3 * standard_error(slow, fast)).all()


@pytest.mark.long
@pytest.mark.parametrize(
    "levers", [{}, {"open.leisure": 0.4, "open.school": 0.5, "home_office": 1, "risk.visit": 0.5}]
)
def test_kernel_agrees_with_the_slow_model_in_the_german_society(tmp_path, levers):
    outbreak({"people.size": 2000}).population(tmp_path / "people")
    changes = {"people.population": tmp_path / "people", "people.hospitals": None, "days": 10}
    changes |= {"people.initial_infections": 150, "scenarios": {}, "levers": levers}
    study = outbreak(changes | {"replicates": 600})
    places, rooms = ["home", *study.get("people.places")], belonging(study)
    counts = (
        SlowSociety(study, rooms, seed).infections_by_place(10) for seed in range(10 * SLOW_RUNS)
    )
    slow = np.array([[count[place] for place in places] for count in counts])
    by_place = study.run().table("places").groupby(["replicate", "place"]).new_infections.sum()
    fast = by_place.unstack()[places].to_numpy()
    slow, fast = (np.column_stack([own, own.sum(axis=1)]) for own in (slow, fast))
    show(f"slow model in {places} and in all", slow)
    show("kernel", fast)
    error = fast.std(axis=0, ddof=1) * np.sqrt(1 / len(slow) + 1 / len(fast))
    assert (abs(slow.mean(axis=0) - fast.mean(axis=0)) <= 3.5 * error).all()  # for 22 comparisons
