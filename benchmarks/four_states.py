"""Fit the four states on the stand-in and on the Mikrozensus, and run the nine scenarios.

It prints the tables of docs/validation.md. EPILOOM_DATA has to name the folder of public data.
"""

import os
import sys
from pathlib import Path

import abm

STATES = ("baden-wuerttemberg", "bavaria", "hamburg", "saarland")
MIKROZENSUS = "surveys/mikrozensus-2002/mz02_cf_model_columns.csv"
ARTICLES_CRITERION = 20


def main() -> bool:
    """Return whether any fit misses the article's criterion on fresh replicates."""
    file = Path(os.environ["EPILOOM_DATA"]) / MIKROZENSUS
    surveys = {
        "stand-in": {},
        "Mikrozensus": {"people.survey": file, "people.layout": "mikrozensus"},
    }
    missed, summaries = False, {}
    for state in STATES:
        for survey, changes in surveys.items():
            fit = abm.Study.example(state).with_settings(changes).calibrate(progress=False)
            probability, delay = fit.parameters.values()
            fresh = fit.fit["fresh_rmse"]
            missed |= fresh >= ARTICLES_CRITERION
            cells = state, survey, f"{probability:.5f}", delay, f"{fresh:.1f}"
            print("|", *(f"{cell} |" for cell in cells), flush=True)
            print(*fit.warnings, sep="\n", file=sys.stderr)
            summaries[state, survey] = fit.study.run(progress=False).summary().set_index("scenario")
    for scenario in fit.study.scenarios:
        rows = (summary.loc[scenario] for summary in summaries.values())
        print(f"| `{scenario}` |", *(f"{row['mean']:,.0f} ({row.sd:,.0f}) |" for row in rows))
    return missed


if __name__ == "__main__":
    sys.exit(main())
