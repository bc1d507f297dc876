"""`epiloom validate`: its counts on made-up logs and diaries, and the properties of the presets."""

import gzip

import numpy as np
import pandas as pd
import pytest

import epiloom
from abm_core.inputs import Source
from epiloom.commands.everyday_life import without_measures
from epiloom.commands.validate import measuring, properties
from populations.contact_survey import files_of, read_contact_survey
from tests.support.studies import finished, outbreak, plain, run_epiloom, standard_error

AIMS = {
    "household_attack_rate": (0.2, 0.35),
    "generation_interval": (4.5, 6),
    "presymptomatic_share": (0.35, 0.65),
    "dispersion_k": (0.25, 0.8),
    "asymptomatic_offspring_ratio": (0, 1),
    "r0": (2.85, 3.15),
    "doubling_time": (2.5, 4.5),
    "infection_fatality_ratio": (0.006, 0.013),
    "contact_time_home": (0.39, 0.55),
    "contact_time_work": (0.12, 0.28),
    "contact_time_school": (0.05, 0.21),
    "contact_time_elsewhere": (0.12, 0.28),
    "contact_correlation": (0.9, 1),
    "contact_correlation_of_logs": (0.85, 1),
    "pupils_contacts_same_age": (0.75, 1),
    "old_contacts_under_60": (0.35, 0.7),
    "weekend_ratio": (0.6, 0.9),
}


def values_of(study, **options):
    return study.validate(**options).properties.set_index("property").value


def read(folder, country=None):
    return read_contact_survey([Source.open(file) for file in files_of(folder)], country, "country")


def test_the_counts_of_a_log_worked_out_by_hand():
    rows = [  # day, person, infector, household, day of onset
        (0, 0, None, 0, 3),
        (2, 1, 0, 1, 7),
        (3, 5, 0, 2, None),
        (6, 2, 1, 1, 10),
        (8, 6, 1, 3, None),
        (9, 7, 5, 4, 12),
        (11, 3, 2, 1, None),  # by a chain within the household
        (12, 4, 7, 1, None),  # from outside it
    ]
    log = pd.DataFrame(rows, columns=["time", "person", "infected_by", "household", "onset"])
    for column in ("time", "onset"):
        log[column] = pd.Timestamp("2020-01-01") + pd.to_timedelta(log[column], "D")
    sums = measuring.count_early_infections(log, 2, np.array([1, 4, 2, 1, 1]))
    values = properties.estimate([sums, sums], properties.of_outbreaks)
    expected = {"r0": 1.5, "household_attack_rate": 2 / 4, "household_attack_rate_4": 2 / 3}
    expected |= {"generation_interval": 16 / 3, "serial_interval": 3, "incubation_period": 5}
    expected |= {"presymptomatic_share": 0.5, "asymptomatic_offspring_ratio": 0.5}
    assert {name: values[name][0] for name in expected} == pytest.approx(expected)
    assert np.isnan(values["dispersion_k"][0])  # as the offspring vary less than Poisson's


def test_contact_time_is_hours_times_the_others_present_up_to_a_limit():
    model = finished(outbreak({"days": 7, "people.initial_infections": 0, "people.size": 2000}))
    counted = measuring.count_contacts(model.people)["contact_time"].sum()
    model, total = epiloom.Model(model.study), 0
    limits = {
        name: own["contacts_at_once"] for name, own in model.study.get("people.places").items()
    }
    limits["home"] = model.study.get("people.home.contacts_at_once")
    for hour in range(7 * 24):
        model.step()
        if 7 <= hour % 24 < 22:
            for (place, _), size in model.people.frame().value_counts(["place", "room"]).items():
                total += size * min(size - 1, limits[place]) / 7
    assert counted == pytest.approx(total)


def test_polymod_gives_its_published_figures(real_data):
    survey = read(real_data / "contacts/polymod", "Germany")
    assert len(read(real_data / "contacts/polymod", "de").participants) == len(survey.participants)
    assert 1278 <= len(survey.participants) <= 1341  # with an age and a day, and all
    hours = (survey.contacts.hours * survey.contacts.weight).groupby(survey.contacts.setting).sum()
    # Its children are oversampled, which the published 47, 20, 13 and 20 % are corrected for.
    assert (hours / hours.sum()).tolist() == pytest.approx([0.47, 0.2, 0.13, 0.2], abs=0.05)
    for country, message in ((None, "several countries. Set country"), ("FR", 'nobody of "FR"')):
        with pytest.raises(epiloom.InputError, match=message):
            read(real_data / "contacts/polymod", country)


def test_diaries_are_read_however_they_mark_places_and_ages(tmp_path):
    (tmp_path / "a_participant_common.csv").write_text("part_id;part_age\n1;5\n2;NA\n3;30\n4;31\n")
    contacts = (
        "part_id,cnt_age_exact,cnt_age_est_min,cnt_age_est_max,cnt_home,cnt_work,cnt_school,"
        "duration_multi\n1,30,,,TRUE,TRUE,FALSE,5\n1,NA,35,24,NA,false,true,4\n2,9,,,1,0,0,5\n"
        "3,,60,,0,0,0,3\n3,,,,0,1,0,5\n"
    )
    (tmp_path / "a_contact_common.csv.gz").write_bytes(gzip.compress(contacts.encode()))
    hours = read(tmp_path).matrices(np.minimum(np.arange(126) // 30, 2))
    assert (hours[0, 0, 1], hours[2, 0, 0], hours[3, 1, 2]) == (6, 2.5, 37.5 / 60 / 2)
    assert np.nansum(hours) == 8.5 + 37.5 / 120 and np.isnan(hours[:, 2]).all()
    (tmp_path / "a_contact_common.csv.gz").unlink()
    with pytest.raises(epiloom.InputError, match=r"ends in contact_common\.csv"):
        plain({"validation.contacts": tmp_path})


def test_a_scenario_does_not_bring_its_own_start_into_the_measuring():
    scenario = {"people.initial_infections": 900, "open.school": 0}
    study = without_measures(outbreak({"scenarios.a": scenario})._current(), {}, unless="a")
    assert study.scenario_changes == {"a": {"open.school": 0}}


def test_the_articles_report_says_where_it_is_unlike_the_world(tmp_path):
    for study, name in ((plain({"days": 3}), "article"), (outbreak({"days": 3}), "real")):
        study.run(tmp_path / name, scenarios="baseline", workers=1)
        page = (tmp_path / name / "report.html").read_text("utf-8")
        assert ("unlike the world" in page) == (name == "article")


@pytest.mark.long
def test_the_command_says_so_too(tmp_path):
    done = run_epiloom("validate", "hamburg", "--set", "validation.replicates=8", "--out", tmp_path)
    assert "unlike the world" in done.stdout
    table = pd.read_csv(tmp_path / "properties.csv")
    assert " ".join(table) == "property value ci_low ci_high published_low published_high source"
    verdicts = epiloom.Result.load(tmp_path).summary().set_index("property").verdict
    assert verdicts["household_attack_rate"] == verdicts["dispersion_k"] == "too high"
    assert "infection_fatality_ratio" not in verdicts


@pytest.mark.long
@pytest.mark.parametrize("survey", ["stand-in", "mikrozensus"])
def test_the_example_meets_its_aims(real_data, mikrozensus, survey):
    changes = {"validation.contacts": real_data / "contacts/polymod", "validation.country": "DE"}
    changes |= (
        {} if survey == "stand-in" else {"people.survey": mikrozensus, "people.layout": survey}
    )
    values = values_of(epiloom.Study.example("outbreak").with_settings(changes))
    assert {n: values[n] for n, (low, high) in AIMS.items() if not low <= values[n] <= high} == {}
    assert values[list(properties.BY_SIZE)].is_monotonic_decreasing


@pytest.mark.long
@pytest.mark.parametrize("disease", ["influenza", "measles"])
def test_the_other_diseases_meet_their_figures(disease):
    changes = {"people.disease": disease, "validation.replicates": 20}
    summary = epiloom.Study.example("outbreak").with_settings(changes).validate().summary()
    own = summary[~summary.source.str.contains("POLYMOD")]
    assert len(own) >= 4 and not own.verdict.str.startswith("too").any()


@pytest.mark.long
def test_a_lockdown_leaves_a_quarter_to_a_half_of_the_people_met():
    lockdown = {"open.school": 0, "open.leisure": 0, "open.visit": 0.2, "home_office": "maximum"}
    study = outbreak({"scenarios.lockdown": lockdown, "validation.replicates": 2})
    assert (
        0.25 < values_of(study, scenario="lockdown").people_met / values_of(study).people_met < 0.5
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("r0", "size"), [(0.8, 20_000), (1.5, 100_000), (3, 400_000), (5, 400_000)]
)
def test_early_infections_infect_r0_others_at_any_size(r0, size):
    """Counted in the log as a user would, without `validate`."""
    changes = {"people.r0": r0, "people.size": size, "people.infection_log": True, "days": 80}
    study, offspring = epiloom.Study.example("outbreak").with_settings(changes), []
    for replicate in range(2000):
        model = epiloom.Model(study, replicate=replicate)
        while model.running and (not model.hour or model.daily.new_infections.sum() < size / 500):
            model.run(days=1)
        model.run(days=min(21, 80 - model.hour // 24))
        log = model.table("infections")
        early = log[log.infected_by.notna() & (log.time < "2027-03-01")].person[: size // 500]
        offspring += log.infected_by.value_counts().reindex(early, fill_value=0).tolist()
        if len(offspring) > 12_000:
            break
    assert standard_error(offspring) < 0.02 * r0
    assert np.mean(offspring) == pytest.approx(r0, rel=0.05)
