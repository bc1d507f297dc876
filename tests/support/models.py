"""A small study of every kind of cohort."""

import epiloom
from tests.support.hybrids import city
from tests.support.regions import three_regions
from tests.support.studies import small

KINDS = [
    "people",
    "compartments",
    "commuting",
    "exact",
    "mean field",
    "travel",
    "planning",
    "hybrid",
]
PROGRAMMES = {"people.testing": {"delay_days": 2}, "people.tracing": {}, "people.hospitals": {}}
PROGRAMMES |= {"people.vaccination": {"delay_days": 3}, "people.infection_log": True}
PROGRAMMES |= {"levers": {"tests.*": 0.1, "tracing": 0.5, "doses_per_100k": 1234}}
TRIGGER = {"levels": [{"above": 30, "risk.*": "0.5 to 0.7"}], "delay_days": 2, "minimum_days": 4}


def study_of(kind, folder, changes=None):
    days = {"days": 30, "end": None} | (changes or {})
    if kind in ("people", "compartments"):
        own = {"people.resolution": kind, "people.infection_probability": 0.09}
        return small(PROGRAMMES | own | {"triggers.masks": TRIGGER} | days)
    if kind in ("commuting", "hybrid"):
        own = {"triggers.masks": TRIGGER} | days
        return city(folder, PROGRAMMES | own) if kind == "hybrid" else three_regions(folder, own)
    if kind in ("exact", "mean field"):
        own = {"containment.only": "Saarland", "containment.mean_field": kind != "exact"}
        own |= {"containment.initial_infected": 400}
        return epiloom.Study.example("local-containment").with_settings(own | days)
    return epiloom.Study.example({"travel": "travel", "planning": "ruhr-plan"}[kind]).with_settings(
        days
    )
