"""Fit the four states on the stand-in and on the Mikrozensus, and run the nine scenarios.

It prints the tables of docs/validation.md. EPILOOM_DATA has to name the folder of public data.
"""

import os
import sys
from pathlib import Path

import epiloom

PUBLISHED_DELAYS = {"baden-wuerttemberg": 28, "bavaria": 31, "hamburg": 35, "saarland": 31}
MIKROZENSUS = "surveys/mikrozensus-2002/mz02_cf_model_columns.csv"
PROBABILITY, DELAY = "people.infection_probability", "people.quarantine_delay_hours"
ARTICLES_CRITERION = 20


def fresh_error(study: epiloom.Study) -> float:
    """Return the RMSE of the 240 replicates after the calibration's 60."""
    result = study.with_settings({"replicates": 300}).run(scenarios="baseline", progress=False)
    column = "cumulative_cases_per_100k"
    simulated = result.daily.query("replicate >= 60").groupby("date")[column].mean()
    return float(
        ((result.table("observed").set_index("date")[column] - simulated) ** 2).mean() ** 0.5
    )


def main() -> bool:
    """Return whether any fit misses the article's criterion on fresh replicates."""
    file = Path(os.environ["EPILOOM_DATA"]) / MIKROZENSUS
    real = {"people.survey": file, "people.layout": "mikrozensus"}
    errors, summaries = [], []
    for state, published in PUBLISHED_DELAYS.items():
        for survey, changes in (("stand-in", {}), ("Mikrozensus", real)):
            fit = epiloom.Study.example(state).with_settings(changes).calibrate(progress=False)
            # The data leave the delay open, so we take the good point nearest the article's.
            good = fit.accepted[fit.accepted["loss"] <= 1.5 * fit.loss]
            near = good.loc[(good[DELAY] - published).abs().idxmin()]
            chosen = fit.study.with_settings(
                {PROBABILITY: round(near[PROBABILITY], 5), DELAY: near[DELAY]}
            )
            errors += [fit.fit["fresh_rmse"], fresh_error(chosen)]
            cells = [state, survey]
            for study, error in zip((fit.study, chosen), errors[-2:], strict=True):
                cells += [f"{study.get(PROBABILITY):.5f}; {study.get(DELAY):g}", f"{error:.1f}"]
            print("|", " | ".join(cells), "|", flush=True)
            summaries.append(chosen.run(progress=False).summary().set_index("scenario"))
    for scenario in chosen.scenarios:
        rows = (summary.loc[scenario] for summary in summaries)
        print(f"| `{scenario}` |", *(f"{row['mean']:,.0f} ({row.sd:,.0f}) |" for row in rows))
    return max(errors) >= ARTICLES_CRITERION


if __name__ == "__main__":
    sys.exit(main())
