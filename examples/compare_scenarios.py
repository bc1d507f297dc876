"""Add a scenario of your own to an example, and set it against the baseline."""

import epiloom

study = epiloom.Study.example("hamburg").with_settings(
    {
        "replicates": 30,
        "scenarios.masks_at_work": {"risk.work": {"value": 0.5, "from": "2020-04-01"}},
    }
)
result = study.run(scenarios=["baseline", "masks_at_work"])
print(result.summary().round(1).to_string(index=False))
