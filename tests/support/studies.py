"""Small studies, surveys and commands for tests."""

import subprocess
import sys

import numpy as np

import epiloom

SOEP_HEADING = (
    "hid,federal_state,age,gender,computed_work_hours_day,nace2,student,hours_shopping_mi,bhhhrf"
)


def small(changes=None):
    """Hamburg's example with 3,000 people and 30 days."""
    base = {"people.size": 3000, "days": 30, "replicates": 3, "calibration.observed": None}
    base |= {"calibration.parameters": {}, "people.reported_before": 0}
    return epiloom.Study.example("hamburg").with_settings(base | (changes or {}))


def plain(changes=None):
    """The same without any measure, from a Monday."""
    return small({"timetable": None, "scenarios": {}, "start": "2020-03-02"} | (changes or {}))


def outbreak(changes=None):
    """The example `outbreak` at 5,000 people, at a fixed scale that gives an R0 of about 3."""
    base = {"people.size": 5000, "days": 30, "replicates": 3, "people.inhabitants": None}
    base |= {"people.r0": None, "people.infection_probability": 0.8}
    return epiloom.Study.example("outbreak").with_settings(base | (changes or {}))


def member(age, hours=0, nace=-1, student=0, shopping=0):
    return f"{age},1,{hours},{nace},{student},{shopping}"


def survey_of(folder, *households, weights=None):
    """Write a survey, and return the settings that use it."""
    rows = [
        f"{number},2,{person},{weights[number] if weights else 1}"
        for number, household in enumerate(households)
        for person in household
    ]
    file = folder / "survey.csv"
    file.write_text("\n".join([SOEP_HEADING, *rows]) + "\n")
    return {"people.survey": file, "people.layout": "soep"}


def finished(study, *args, **kwargs):
    model = epiloom.Model(study, *args, **kwargs)
    model.run()
    return model


def stages_by_hour(model):
    """Step to the end, and return everyone's stage after each hour."""
    stages = []
    while model.running:
        model.step()
        stages.append(model.people.save()["health.stage"])
    return np.array(stages)


def standard_error(*samples):
    """That of a mean, or of the difference between two."""
    return np.sqrt(sum(np.var(sample, axis=0, ddof=1) / len(sample) for sample in samples))


def assert_share(hits, chance):
    """Allow four standard errors of a binomial share."""
    hits = np.asarray(hits)
    assert abs(hits.mean() - chance) <= 4 * np.sqrt(chance * (1 - chance) / hits.size)


def command(*arguments):
    return [sys.executable, "-m", "epiloom", *map(str, arguments)]


def run_epiloom(*arguments, **options):
    return subprocess.run(command(*arguments), capture_output=True, text=True, **options)
