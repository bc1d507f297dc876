"""Another disease: an influenza, with closed schools against a vaccine for the old."""

import epiloom

study = epiloom.Study.example("hamburg").with_settings(
    {
        "name": "An influenza",
        "start": "2024-01-08",
        "replicates": 10,
        "timetable": None,
        "calibration": {},
        "outcome": "dead",
        "people.size": 50_000,
        "people.reported_before": 0,
        "people.infection_probability": 0.07,
        "people.stages": {  # illustrative values, laid over the default stages
            "exposed": {"mean_days": 1.5, "sd_days": 0.5},
            "presymptomatic": {"mean_days": 0.5, "sd_days": 0.2, "branches": {"symptomatic": 0.67}},
            "symptomatic": {"mean_days": 4, "sd_days": 1},
            "asymptomatic": {"mean_days": 4, "sd_days": 1, "infectiousness": 0.5, "case": False},
        },
        "people.hospitals": {"hospital_share": {0: 0.005, 65: 0.09}, "hospital_days": 6},
        "people.vaccination": {"priority": 60, "uptake": 0.7, "susceptibility": 0.6},
        "scenarios": {
            "schools_closed": {"open.school": 0, "open.kindergarten": 0},
            "vaccine": {"doses_per_100k": 1000},
        },
    }
)
result = study.run()
print(result.summary())
print(result.summary("cumulative_cases_per_100k"))
