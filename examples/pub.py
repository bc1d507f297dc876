"""A new place and a new activity: what do pubs at weekends add?"""

import epiloom

study = epiloom.Study.example("hamburg").with_settings(
    {
        "people.places.pub": {"who": {"age": {"min": 18}}, "size": 150},
        "people.activities.night_out": {
            "place": "pub",
            "days": ["friday", "saturday"],
            "start": 20,
            "hours": 3,
            "chance": 0.3,
        },
        "scenarios": {
            "baseline": {"open.pub": 0},
            "pubs_open": {},
            "pubs_with_distance": {"risk.pub": 0.5},
        },
        "replicates": 40,
    }
)
result = study.run()
print(result.summary())
print(result.table("places").query("place == 'pub'").groupby("scenario")["new_cases"].sum() / 40)
