"""Print the tables in which `docs/validation.md` sets the regional models beside their articles.

It needs the public data sets, from the folder that EPILOOM_DATA names.
"""

import os
import sys
from pathlib import Path

import pandas as pd

import epiloom

DATA = Path(os.environ["EPILOOM_DATA"])
_US = {
    "regions": DATA / "regions/us/time_series_covid19_deaths_US.csv",
    "cases": DATA / "regions/us/time_series_covid19_confirmed_US.csv",
}
COUNTRIES = {
    "Germany": {
        "regions": DATA / "germany/counties.csv",
        "cases": DATA / "germany/rki/cases_daily_by_county.csv",
    },
    "Italy": {
        "regions": DATA / "regions/italy/population.csv",
        "cases": DATA / "regions/italy/dpc-covid19-ita-province.csv",
    },
    "New York": _US | {"only": "New York", "without": ["36005", "36047", "36081", "36085"]},
    "Florida": _US | {"only": "Florida"},
}


def commuting() -> None:
    """Print the medians of every strategy over 25 maps, and of two over severe starts."""
    study = epiloom.Study.example("commuter-testing").with_settings({"commuting.data": "public"})
    for shares, maps, replicates, scenarios in (
        ("0.02 to 0.2", 25, 250, None),
        (0.42, 5, 50, ["L+ T5 D1W", "L T2 D3W"]),
        (0.6, 5, 50, ["L+ T5 D1W", "L T2 D3W"]),
    ):
        changes = {"commuting.red_share": shares, "commuting.maps": maps, "replicates": replicates}
        daily = study.with_settings(changes).run(scenarios=scenarios).daily
        daily["day"] = (daily["date"] - daily["date"].min()).dt.days + 1
        days = daily[daily["day"].isin([1, 30, 60])].groupby(["scenario", "day"])
        print(f"\nRed at the start: {shares}")
        print(days[["incidence", "triggered_regions", "times_triggered"]].median().unstack())


def containment() -> None:
    """Print the days in lockdown in the settings of the article's Figures 1 to 3."""

    def show(title: str, section: dict, threshold: float = 10, **trigger: object) -> None:
        changes = {f"containment.{key}": value for key, value in section.items()}
        changes |= {f"triggers.lockdown.{key}": value for key, value in trigger.items()}
        changes |= {"triggers.lockdown.levels.0.above": threshold, "replicates": 40}
        summary = epiloom.Study.example("local-containment").with_settings(changes).run().summary()
        means = (f"{r.scenario} {r.mean:.0f} ({r.sd:.0f})" for r in summary.itertuples())
        print(f"{title:<50}", *sorted(means, reverse=True), flush=True)

    germany = COUNTRIES["Germany"]
    for leakiness in (0.32, 0.01):
        show(f"Leakiness {leakiness}", germany | {"leakiness": leakiness})
    show("Leakiness 0.01, mean field", germany | {"mean_field": True})
    for size in (None, 200_000, 100_000):
        show(f"R 1.29, split at {size}", germany | {"r0": 1.29, "max_size": size})
    show("R 1.29, absolute", germany | {"r0": 1.29, "max_size": None}, indicator="infected")
    for name, files in COUNTRIES.items():
        rt = epiloom.estimate_rt(files["cases"], region=files.get("only"), end="2020-06-12")
        for size in (None, 200_000):
            section = files | {"r_lockdown": rt.in_lockdown, "max_size": size}
            show(f"{name}, R {rt.in_lockdown:.3f}, split at {size}", section, 5, below_days=28)


def travel() -> None:
    """Print the fits to the release that the article's authors saw."""
    study = epiloom.Study.example("travel")
    published = pd.read_csv(study.get("travel.destinations"), comment="#", index_col=0)
    study = study.with_settings({"travel.reports": DATA / "jhu/vintage_2021-04"})
    for changes in ({}, {"travel.hold": "detection"}, {"travel.noise": "estimated"}):
        result = study.with_settings(changes).calibrate()
        estimates, abroad = result.table("estimates"), result.table("destinations")
        print(f"\n{changes}\n{result.summary().round(3).to_string()}")
        print(
            estimates.set_index(["model", "parameter"]).iloc[:, [0, 3, 4, 5]].map("{:.3g}".format)
        )
        best = abroad.pivot(index="country", columns="parameter", values="best")
        print(best.corrwith(published).dropna().map("{:.2f}".format).to_dict())
        print("Destinations that converged:", abroad.groupby("country")["converged"].all().sum())


if __name__ == "__main__":
    pd.set_option("display.width", 200, "display.max_columns", 20, "display.precision", 1)
    for findings in (commuting, containment, travel):
        if findings.__name__ in sys.argv or not sys.argv[1:]:
            findings()
