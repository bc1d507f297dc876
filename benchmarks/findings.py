"""Print the tables in which `docs/validation.md` sets the regional models beside their articles.

It needs the public data sets, from the folder that EPILOOM_DATA names.
"""

import sys

import pandas as pd

import abm


def commuting() -> None:
    """Print the medians of every strategy over 25 maps, and of two over severe starts."""
    study = abm.Study.example("commuter-testing").with_settings({"commuting.data": "public"})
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


if __name__ == "__main__":
    pd.set_option("display.width", 200, "display.max_columns", 20, "display.precision", 1)
    for name in sys.argv[1:] or ["commuting"]:
        globals()[name]()
