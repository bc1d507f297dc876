"""Reading and reweighting a survey of 100,000 and of 1,000,000 rows, beside pandas reading it."""

import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Scorecard, median_seconds, one_core

import populations


def write_survey(file: Path, rows: int) -> None:
    """Write a survey in the Mikrozensus's layout and width, in which no two weights are alike."""
    people = populations.draw_people(populations.stand_in_survey(), rows)
    generator, works = np.random.default_rng(1), people["work_hours"] > 0
    columns = {
        "ef1": people["household"] % 16 + 1,
        "ef3": people["household"] // 10,
        "ef4": people["household"] % 10,
        "ef30": people["age"],
        "ef32": people["sex"].cat.codes + 1,
        "ef72": (people["role"] == "student") * 6,
        "ef129": works * generator.choice([29, 45, 52, 74, 75, 80, 85], len(people)),
        "ef141": people["work_hours"].astype(int),
        "ef506": 1,
        "ef751g": generator.uniform(20, 50, len(people)).round(9),
    }
    columns |= {f"other{n}": generator.integers(9, size=len(people)) for n in range(16)}
    pd.DataFrame(columns).to_csv(file, sep=";", index=False)


def write_totals(file: Path) -> None:
    """Write single years of age by sex, and household sizes: 188 totals."""
    people = populations.draw_people(populations.stand_in_survey("Hamburg"), 1_000_000)
    age = people["age"].astype(str).where(people["age"] < 90, "90+")
    size = people["household_size"].astype(str).where(people["household_size"] < 6, "6+")
    by_age = people.groupby([age, "sex"], observed=True).size().rename("people")
    by_size = people.groupby(size)["household"].nunique().rename("households")
    pd.concat([by_age.reset_index(), by_size.reset_index()]).to_csv(file, index=False)


def read_and_reweight(survey: Path, totals: Path) -> None:
    """Read the survey and rake it to the totals."""
    populations.reweight(populations.read_survey(survey, "mikrozensus"), totals)


def main() -> bool:
    """Time both sizes."""
    card, seconds = Scorecard("pandas"), {}
    with tempfile.TemporaryDirectory() as folder:
        survey, totals = Path(folder) / "survey.csv", Path(folder) / "totals.csv"
        write_totals(totals)
        for rows in (100_000, 1_000_000):
            write_survey(survey, rows)
            seconds[rows] = median_seconds(partial(read_and_reweight, survey, totals), 3)
            peer = median_seconds(partial(pd.read_csv, survey, sep=";"), 3)
            card.note(
                f"{rows:,} rows",
                f"{seconds[rows]:.2f} s, {seconds[rows] / peer:.1f} times read_csv",
            )
    card.at_most("seconds for 1,000,000 rows", seconds[1_000_000], 10)
    card.at_most(
        "time for ten times the rows (linear, to within a fifth)",
        seconds[1_000_000] / seconds[100_000],
        12,
    )
    return card.missed


if __name__ == "__main__":
    with one_core():
        sys.exit(main())
