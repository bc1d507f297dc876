"""Fit the four states on the stand-in and on the Mikrozensus, and run the nine scenarios.

It prints the tables of docs/validation.md. EPILOOM_DATA has to name the folder of public data.
"""

import os
import sys
from pathlib import Path

import abm

STATES = ("baden-wuerttemberg", "bavaria", "hamburg", "saarland")
MIKROZENSUS = "surveys/mikrozensus-2002/mz02_cf_model_columns.csv"
PROBABILITY = "people.infection_probability"
ARTICLES_CRITERION = 20


def main() -> bool:
    """Return whether any fit misses the article's criterion on fresh replicates."""
    file = Path(os.environ["EPILOOM_DATA"]) / MIKROZENSUS
    real = {"people.survey": file, "people.layout": "mikrozensus"}
    errors, summaries = [], []
    for state in STATES:
        for survey, changes in (("stand-in", {}), ("Mikrozensus", real)):
            study = abm.Study.example(state).with_settings(changes)
            only = {PROBABILITY: study.get("calibration.parameters")[PROBABILITY]}
            held = study.with_settings({"calibration.parameters": only, "calibration.samples": 60})
            cells = [state, survey]
            for fit in (study.calibrate(progress=False), held.calibrate(progress=False)):
                errors.append(fit.fit["fresh_rmse"])
                delay = fit.study.get("people.quarantine_delay_hours")
                cells += [f"{fit.parameters[PROBABILITY]:.4f}; {delay:g}", f"{errors[-1]:.1f}"]
            print("|", " | ".join(cells), "|", flush=True)
            summaries.append(fit.study.run(progress=False).summary().set_index("scenario"))
    for scenario in study.scenarios:
        rows = (summary.loc[scenario] for summary in summaries)
        print(f"| `{scenario}` |", *(f"{row['mean']:,.0f} ({row.sd:,.0f}) |" for row in rows))
    return max(errors) >= ARTICLES_CRITERION


if __name__ == "__main__":
    sys.exit(main())
